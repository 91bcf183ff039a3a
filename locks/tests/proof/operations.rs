//! What the proofs need of a family of operations.

use std::fmt::Debug;

use tree::footprint::Footprint;
use tree::{Sandbox, WriteSet};

pub trait Operation: Debug + Sized {
    /// What the operations of this family run on.
    const DOCUMENT: &str;

    fn all() -> Vec<Self>;

    fn writes(&self) -> bool;

    /// `word` is what it writes as a name or a value.
    fn run(&self, sandbox: &Sandbox, word: &str) -> Run;

    fn sandbox(fragment_nodes: usize) -> Sandbox {
        let mut sandbox = Sandbox::new(fragment_nodes);
        sandbox.put("d.xml", Self::DOCUMENT).unwrap();
        sandbox
    }
}

pub struct Run {
    pub answer: String,
    pub footprint: Footprint,
    pub plan: Option<WriteSet>,
}

impl Run {
    /// Makes the change, if any, in a transaction that stays open, and gives the answer.
    pub fn apply(self, sandbox: &mut Sandbox, transaction: u64) -> String {
        self.plan.into_iter().for_each(|plan| sandbox.apply(transaction, plan).unwrap());
        self.answer
    }
}

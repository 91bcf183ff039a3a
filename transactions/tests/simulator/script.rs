//! A history as a list of steps, and the search for the shortest that still fails.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use locks::Isolation;

use crate::grammar::{Request, patch_text};
use crate::simulation::Simulation;
use crate::statistics::Statistics;
use crate::work::Action;
use crate::workload::{Subject, Workload};

/// How many requests can be under way.
pub const CLIENTS: usize = 5;
/// How many transactions clients can have open. Each begins with its first request, and the last one is read-only.
pub const TRANSACTIONS: usize = 4;

#[derive(Clone, Debug)]
pub struct Setup {
    pub documents: Vec<(&'static str, String)>,
    pub fragment_nodes: usize,
    pub cache_bytes: usize,
    pub locking: &'static str,
    pub lock_depth: Option<u32>,
    pub isolation: Isolation,
    /// Whether the transactions have nothing to do with each other, so that any wait for a lock is a fault.
    pub is_disjoint: bool,
    /// Which clients ask for indentation.
    pub indenting: [bool; CLIENTS],
    pub keeps_history: bool,
}

#[derive(Clone, Debug)]
pub struct Call {
    /// Without one, the request is a transaction of its own.
    pub transaction: Option<usize>,
    pub action: Action,
    pub for_update: bool,
    pub lock_timeout_ms: u64,
}

/// A step that does not fit the moment does nothing, so any step can be left out of a script.
#[derive(Clone, Debug)]
pub enum Step {
    /// A client that has no request under way sends one.
    Send(usize, Call),
    /// A client's request takes its next step.
    Advance(usize),
    /// It takes steps until it has to wait, or has its answer.
    Run(usize),
    HangUp(usize),
    /// A query in a serializable transaction of its own, which nobody overtakes. It does not wait for a lock.
    Probe(Action),
    RollBack(usize),
    /// Makes the state of so many versions ago, from summaries of `run` commits, and keeps it without reading it. A
    /// read-only transaction that begins next reads it too.
    Recall {
        age: u64,
        run: u64,
    },
    /// Runs a query on one of the past states that are kept, counted from the newest. Without a query, all of it is read.
    Revisit(usize, Option<Action>),
    KeepHistory(bool),
    /// The writer takes its next step: taking a batch, the database's commit, or learning of that.
    Write,
    /// The writer takes steps until it has nothing to do.
    Flush,
    /// So many milliseconds pass.
    Tick(u64),
    /// The write under way fails, and the collection is opened anew. A doubtful one may have been committed.
    FailWrite {
        is_doubtful: bool,
    },
    Crash,
}

#[derive(Clone)]
pub struct Script {
    pub setup: Setup,
    pub steps: Vec<Step>,
}

pub type Outcome = Result<Statistics, String>;

fn catching_panics(run: impl FnOnce() -> Outcome) -> Outcome {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(format!("it panicked: {}", message.unwrap_or_default()))
    })
}

impl Script {
    /// Runs the history of a seed, and notes its steps.
    pub fn generate(subject: Subject, seed: u64) -> (Script, Outcome) {
        let mut workload = Workload::new(subject, seed);
        let mut script = Script { setup: workload.setup(), steps: Vec::new() };
        let outcome = catching_panics(|| {
            let mut simulation = Simulation::new(&script.setup)?;
            while let Some(step) = workload.next_step(&simulation) {
                script.steps.push(step.clone());
                simulation.take(&step)?;
            }
            simulation.finish()
        });
        (script, outcome)
    }

    pub fn run(&self) -> Outcome {
        catching_panics(|| {
            let mut simulation = Simulation::new(&self.setup)?;
            self.steps.iter().try_for_each(|step| simulation.take(step))?;
            simulation.finish()
        })
    }

    /// Makes a failing script simpler for as long as it still fails.
    pub fn shrink(self, failure: String) -> (Script, String) {
        let mut best = (self, failure);
        loop {
            let length = best.0.steps.len();
            let mut stretch = length.next_power_of_two();
            while stretch > 0 {
                for start in (0..best.0.steps.len()).step_by(stretch).rev() {
                    try_change(&mut best, |script| {
                        drop(script.steps.drain(start..script.steps.len().min(start + stretch)))
                    });
                }
                stretch /= 2;
            }
            // Several small steps can then give way to one large one.
            for at in 0..best.0.steps.len() {
                let larger = match best.0.steps[at] {
                    Step::Advance(client) => Step::Run(client),
                    Step::Write => Step::Flush,
                    _ => continue,
                };
                try_change(&mut best, |script| script.steps[at] = larger);
            }
            try_change(&mut best, |script| script.setup.documents.truncate(1));
            try_change(&mut best, |script| script.setup.fragment_nodes = 256);
            try_change(&mut best, |script| script.setup.cache_bytes = usize::MAX);
            if best.0.steps.len() == length {
                return best;
            }
        }
    }
}

fn try_change(best: &mut (Script, String), change: impl FnOnce(&mut Script)) {
    let mut script = best.0.clone();
    change(&mut script);
    if let Err(failure) = script.run() {
        *best = (script, failure);
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Action::Request(Request::Query(text) | Request::Update(text)) => f.write_str(text),
            Action::Request(Request::Patch(name, operations)) => write!(f, "PATCH {name} {}", patch_text(operations)),
            Action::Expression(expression) => write!(f, "{expression}"),
            Action::Request(request) => write!(f, "{request:?}"),
            action => write!(f, "{action:?}"),
        }
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{:?}", self.setup)?;
        self.steps.iter().try_for_each(|step| match step {
            Step::Send(client, Call { transaction, action, for_update, lock_timeout_ms }) => {
                let place = transaction.map_or("alone".into(), |number| format!("in T{number}"));
                let for_update = if *for_update { ", for update" } else { "" };
                writeln!(f, "  Send({client}) {place}{for_update}, waiting up to {lock_timeout_ms} ms: {action}")
            }
            Step::Probe(query) => writeln!(f, "  Probe {query}"),
            Step::Revisit(kept, Some(query)) => writeln!(f, "  Revisit({kept}) {query}"),
            step => writeln!(f, "  {step:?}"),
        })
    }
}

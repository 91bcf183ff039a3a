//! The one step that needs no mutex: running a request's work on an immutable state, and working out its locks.

use std::sync::Arc;

use locks::{Isolation, Policy, Protocol};
use tree::footprint::{Footprint, Write};
use tree::{Budget, Context, Fault, Recording, State, View, WriteSet};

/// The memory of the lock on one label path, in the request and then in the table.
const LOCK_BYTES: usize = 1024;

/// What a request's work found, and what it wants to change.
pub struct Evaluated<T> {
    pub value: T,
    /// With the number of its update primitives, which is above 0.
    pub(crate) writes: Option<(WriteSet, usize)>,
}

impl<T> Evaluated<T> {
    pub fn read(value: T) -> Evaluated<T> {
        Evaluated { value, writes: None }
    }

    pub fn write(value: T, write_set: WriteSet, updates: usize) -> Evaluated<T> {
        Evaluated { value, writes: (updates > 0).then_some((write_set, updates)) }
    }

    pub fn write_set(&self) -> Option<&WriteSet> {
        self.writes.as_ref().map(|(write_set, _)| write_set)
    }
}

/// An error of a request's work.
pub trait WorkError: From<Fault> {
    /// Whether the data decided it. Such an error is an answer like any other, so what was read for it is locked.
    fn is_result(&self) -> bool;
}

/// What an evaluation starts from.
pub struct Input {
    pub(crate) context: Arc<Context>,
    pub(crate) working: State,
    pub(crate) committed: State,
    /// The state that snapshots see. A commit that it lacks still holds its locks.
    pub(crate) stored: State,
    pub(crate) protocol: &'static dyn Protocol,
    pub(crate) policy: Policy,
    pub(crate) may_write: bool,
    /// How many transactions had released write locks by then.
    pub(crate) releases: u64,
}

/// A request's result, which counts only once the request has the locks for it.
pub struct Evaluation<T, E> {
    pub(crate) result: Result<Evaluated<T>, E>,
    pub(crate) locks: locks::Request,
    pub(crate) releases: u64,
}

impl<T, E> Evaluation<T, E> {
    pub fn write_set(&self) -> Option<&WriteSet> {
        self.result.as_ref().ok().and_then(Evaluated::write_set)
    }
}

impl Input {
    /// Fails only with an error that is no result. It changes nothing, so it may be run again.
    pub fn evaluate<T, E: WorkError>(
        &self,
        budget: Budget,
        work: impl FnOnce(&View) -> Result<Evaluated<T>, E>,
    ) -> Result<Evaluation<T, E>, E> {
        let committed = Some(self.committed.clone());
        let view = View::new(self.context.clone(), self.working.clone(), committed, self.recording(), budget)
            .with_stored(self.stored.clone());
        let result = work(&view).and_then(|evaluated| {
            evaluated.write_set().map(|write_set| write_set.refuse_excess_paths(&view)).transpose()?;
            Ok(evaluated)
        });
        let mut footprint = view.footprint();
        match result {
            Err(error) if !error.is_result() => return Err(error),
            Err(_) => footprint.drop_unseen_writes(),
            Ok(_) => {}
        }
        view.budget().expect_roughly(written_paths(&footprint).min(view.guide().size()) * LOCK_BYTES)?;
        let locks = locks::request(self.protocol, &footprint, view.guide(), self.policy);
        Ok(Evaluation { result, locks, releases: self.releases })
    }

    fn recording(&self) -> Recording {
        match self.policy.isolation {
            _ if self.policy.for_update => Recording::ReadsForUpdate,
            Isolation::Uncommitted if !self.may_write => Recording::Nothing,
            Isolation::Repeatable => Recording::ReadsAndFinds,
            _ => Recording::Reads,
        }
    }
}

/// A write takes a lock for each label path that it touches.
fn written_paths(footprint: &Footprint) -> usize {
    let paths = |write: &Write| match write {
        Write::Insert { extents, .. } | Write::Delete { extents, .. } | Write::Document { extents, .. } => {
            extents.len()
        }
        Write::Value { removed, .. } => removed.len(),
        Write::Rename { before, after, .. } => before.len() + after.len(),
    };
    footprint.writes.iter().map(paths).sum()
}

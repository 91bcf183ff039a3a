//! What the manager hands to the writer, and how far the writer has come.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tree::history::{NewCommit, Record};
use tree::{Budget, Changes, Context, Fault, Recording, State, TransactionId, View};
use uuid::Uuid;

use crate::request::Authorship;

/// The most bytes of images in a commit whose record is made on a thread that must not block.
const SMALL_COMMIT_BYTES: usize = 256 << 10;

/// The number of commits that have changed a collection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version(pub u64);

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Batches are numbered in the order in which they are stored, from the opening of the collection on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BatchNumber(u64);

impl BatchNumber {
    pub(crate) fn next(self) -> BatchNumber {
        BatchNumber(self.0 + 1)
    }
}

/// A state that is committed and stored.
#[derive(Clone)]
pub struct Snapshot {
    pub state: State,
    pub version: Version,
}

impl Snapshot {
    /// A view that needs no locks.
    pub fn view(&self, context: &Arc<Context>, budget: Budget) -> View {
        View::new(context.clone(), self.state.clone(), None, Recording::Nothing, budget)
    }
}

/// A commit marker. It is stored with its commit, so it tells afterwards whether a doubtful commit happened.
#[derive(Clone)]
pub struct Outcome {
    pub key: String,
    /// Tells a repeated request from another one with the same key.
    pub fingerprint: Vec<u8>,
    /// The answer that the commit gave, as JSON.
    pub answer: String,
}

impl Outcome {
    /// The key of the marker of a transaction that a client began. The marker's answer is the commit's version.
    pub fn key_of(transaction: Uuid) -> String {
        format!("transaction {transaction}")
    }
}

/// A commit that goes into the history.
pub struct KeptCommit {
    pub version: Version,
    pub authorship: Authorship,
    pub commit: NewCommit,
    /// What is stored of it, if that has been worked out ahead of the writer.
    prepared: Mutex<Option<(Record, String)>>,
}

impl KeptCommit {
    pub(crate) fn new(version: Version, authorship: Authorship, commit: NewCommit) -> Arc<KeptCommit> {
        Arc::new(KeptCommit { version, authorship, commit, prepared: Mutex::default() })
    }

    /// Whether its record is soon made.
    pub fn is_small(&self) -> bool {
        self.commit.size() <= SMALL_COMMIT_BYTES
    }

    /// Does the work of [`KeptCommit::record`] now, if that is brief. The committing request has the time for it while
    /// the writer stores the batch before.
    pub fn prepare(&self, context: &Arc<Context>) {
        if self.is_small() {
            *self.prepared.lock() = self.record(context, Budget::brief(usize::MAX)).ok();
        }
    }

    /// Its record, and its changes as JSON.
    pub fn record(&self, context: &Arc<Context>, budget: Budget) -> Result<(Record, String), Fault> {
        if let Some(prepared) = self.prepared.lock().take() {
            return Ok(prepared);
        }
        let (record, commit) = (self.commit.record(self.version.0), &self.commit.commit);
        let view = View::new(context.clone(), commit.after.clone(), None, Recording::Nothing, budget);
        let changes = commit.describe(&view, &record.differences)?.to_json();
        Ok((record, changes))
    }
}

/// All that has happened since the batch before. It must be stored whole or not at all.
pub struct Batch {
    pub number: BatchNumber,
    pub changes: Changes,
    /// The version of the last commit so far.
    pub version: Version,
    pub outcomes: Vec<Outcome>,
    /// Oldest first.
    pub history: Vec<Arc<KeptCommit>>,
    /// The version with which the history now begins, because none was kept then.
    pub history_start: Option<Version>,
    /// The transactions that keep their locks until the batch is stored.
    pub(crate) commits: Vec<TransactionId>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.outcomes.is_empty() && self.commits.is_empty() && self.history_start.is_none()
    }

    /// What readers may see once the batch is stored.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { state: self.changes.committed.clone(), version: self.version }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    Pending,
    Stored,
    /// It is not stored and never will be.
    Lost,
    /// The database's answer was lost. Only a commit marker can tell.
    Unknown,
}

/// How far the writer has come. It stops for good at its first failure.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    stored: BatchNumber,
    /// After a failure, what became of the batch after the last stored one.
    failed: Option<Durability>,
}

impl Progress {
    pub fn note_stored(&mut self, batch: BatchNumber) {
        self.stored = batch;
    }

    /// `is_doubtful` says that the next batch may have been stored all the same.
    pub fn note_failure(&mut self, is_doubtful: bool) {
        self.failed.get_or_insert(if is_doubtful { Durability::Unknown } else { Durability::Lost });
    }

    pub fn durability(&self, batch: BatchNumber) -> Durability {
        match self.failed {
            _ if batch <= self.stored => Durability::Stored,
            None => Durability::Pending,
            Some(durability) if batch == self.stored.next() => durability,
            Some(_) => Durability::Lost,
        }
    }
}

//! A request's state between its steps, and what each step tells its caller to do next.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Fault, TransactionId};
use uuid::Uuid;

use crate::batch::{BatchNumber, Snapshot, Version};
use crate::error::{Error, Result};
use crate::evaluation::Input;

/// After so many outdated evaluations a request widens its locks, so that they cover its next evaluation too. Without
/// that, a slow insert among quick commits would never get through, because each evaluation makes new labels.
const OUTDATED_BEFORE_WIDENING: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RequestId {
    pub(crate) transaction: TransactionId,
    /// Counts the requests of one transaction.
    pub(crate) number: u64,
}

/// Who makes a commit, and why.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Authorship {
    pub author: Option<Arc<str>>,
    pub message: Option<Arc<str>>,
}

impl Authorship {
    /// Takes over what a later request of the same transaction says.
    pub(crate) fn update(&mut self, later: &Authorship) {
        self.author = later.author.clone().or(self.author.take());
        self.message = later.message.clone().or(self.message.take());
    }
}

/// The default is that of a commit, which evaluates nothing and asks for no lock.
#[derive(Clone, Default)]
pub struct RequestOptions {
    pub may_write: bool,
    /// Whether it rolls back those who are in its way, rather than wait. Only one such request may run at a time.
    pub overtakes: bool,
    /// Whether its reads take update locks.
    pub for_update: bool,
    /// The longest that it waits for locks, in all.
    pub lock_timeout: Duration,
    /// After this long, not counting waits, it is not evaluated again.
    pub timeout: Duration,
    /// The document whose revision it is answered with.
    pub document: Option<Arc<str>>,
    /// In a client's transaction, it counts once the request has written, or commits.
    pub authorship: Authorship,
}

/// A request that is under way. However it ends, it must be given to
/// [`end_request`](crate::TransactionManager::end_request).
pub struct Request {
    pub(crate) id: RequestId,
    /// The id of the transaction that a client began. Without one, the request is a transaction of its own.
    pub(crate) client_id: Option<Uuid>,
    pub(crate) options: RequestOptions,
    /// The time of its first evaluation.
    began: Option<Instant>,
    waited: Duration,
    pub(crate) waiting_since: Option<Instant>,
    pub(crate) outdated: usize,
    /// Whether it has its answer, and so nothing to undo.
    pub(crate) is_finished: bool,
}

/// The outcome of a step that may have to wait.
pub enum Step<T> {
    Ready(T),
    /// Take the step again when the request is among the [`Events::woken`](crate::Events), or at the deadline.
    Wait {
        deadline: Option<Instant>,
    },
}

pub enum Started {
    /// The transaction is read-only: run the work on this snapshot, and end the request.
    OnSnapshot(Snapshot),
    /// Evaluate, and then acquire.
    Locking(Input),
}

/// What a request does after it has asked for its locks.
pub enum Next<T> {
    /// It waits for locks, or its evaluation is outdated.
    StartAgain,
    /// It is a transaction of its own, which must now commit.
    Commit(T),
    Answer(T, Receipt),
}

/// What goes with a request's answer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Receipt {
    /// The version that a commit has made or, if its transaction changed nothing, the version that it read.
    pub version: Option<Version>,
    /// The revision of [`RequestOptions::document`] afterwards.
    pub revision: Option<u64>,
    /// Its revision just before the request's edits took effect, as the request's transaction saw it.
    pub base_revision: Option<u64>,
    /// The answer may be sent only once this batch is stored.
    pub batch: Option<BatchNumber>,
}

impl Request {
    pub(crate) fn new(id: RequestId, client_id: Option<Uuid>, options: RequestOptions) -> Request {
        Request {
            id,
            client_id,
            options,
            began: None,
            waited: Duration::ZERO,
            waiting_since: None,
            outdated: 0,
            is_finished: false,
        }
    }

    pub fn id(&self) -> RequestId {
        self.id
    }

    pub fn transaction(&self) -> TransactionId {
        self.id.transaction
    }

    /// Whether [`end_request`](crate::TransactionManager::end_request) would have nothing to do.
    pub fn has_ended(&self) -> bool {
        self.is_finished && self.client_id.is_none()
    }

    /// The error for a step that finds the request's transaction gone.
    pub(crate) fn gone(&self) -> Error {
        if self.client_id.is_some() { Error::NotOpen } else { Error::Closing }
    }

    pub(crate) fn time_left_to_wait(&self) -> Duration {
        self.options.lock_timeout.saturating_sub(self.waited)
    }

    pub(crate) fn widens_locks(&self) -> bool {
        // Wider locks would roll back more than need be, and each of its own rollbacks outdates an evaluation.
        self.outdated >= if self.options.overtakes { 4 * OUTDATED_BEFORE_WIDENING } else { OUTDATED_BEFORE_WIDENING }
    }

    pub(crate) fn start_afresh(&mut self) {
        (self.began, self.waited, self.outdated) = (None, Duration::ZERO, 0);
    }

    /// Ends a wait, if there was one, and fails if the request has no time left for another evaluation.
    pub(crate) fn begin_evaluation(&mut self, now: Instant) -> Result<()> {
        self.waited += self.waiting_since.take().map_or(Duration::ZERO, |since| now - since);
        let ran = (now - *self.began.get_or_insert(now)).saturating_sub(self.waited);
        if ran <= self.options.timeout {
            return Ok(());
        }
        let limit = self.options.timeout.as_millis();
        Err(Fault::Limit(format!("the request ran longer than {limit} ms (request_timeout_ms)")).into())
    }
}

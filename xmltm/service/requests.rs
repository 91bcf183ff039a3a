//! One request's way through the manager's steps: start, evaluate, acquire and apply, commit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use transactions::{Authorship, Evaluated, Next, Receipt, RequestOptions, Snapshot, Started, Version};
use tree::{Shortage, View, WriteSet};
use uuid::Uuid;

use super::idempotency::{Claim, Claimed, Idempotency, IdempotencyKeys, refuse_long_answer};
use super::transactions::Transactions;
use crate::error::{Code, Error, Result};
use crate::history::Moment;
use crate::manager::{RequestGuard, SharedManager};
use crate::metrics::METRICS;
use crate::relational::Attempts;
use crate::shared::Shared;
use crate::store::Lease;

/// A request's work. It may be run any number of times, and has no effect but its result.
pub trait Work<T>: Fn(&View) -> Result<Evaluated<T>> + Send + Sync + 'static {}

impl<T, F: Fn(&View) -> Result<Evaluated<T>> + Send + Sync + 'static> Work<T> for F {}

/// How a request is to be run.
#[derive(Clone, Default)]
pub struct Access {
    pub transaction: Option<Uuid>,
    /// The past state that a read is to see.
    pub at: Option<Moment>,
    pub authorship: Authorship,
    pub lock_timeout: Duration,
    pub for_update: bool,
    pub idempotency: Option<Idempotency>,
    /// Whether it goes without waiting for what SQL has done to the source.
    pub may_be_stale: bool,
    /// The memory that the request holds for its body while it runs.
    pub body_bytes: usize,
}

/// What a writing request is about.
#[derive(Clone, Default)]
pub struct Intent {
    /// The document whose revision is to be answered.
    pub document: Option<Arc<str>>,
}

/// A request's result. For one with an idempotency key, its JSON is stored.
#[derive(Serialize, Deserialize)]
pub struct Answer<T> {
    pub value: T,
    /// Only a request that is its own transaction has one.
    pub version: Option<Version>,
    /// That of the intent's document afterwards.
    pub revision: Option<u64>,
    /// Its revision just before the request's edits took effect.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub base_revision: Option<u64>,
}

pub struct Requests {
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
    pub(super) transactions: Arc<Transactions>,
    keys: IdempotencyKeys,
}

/// What only writing requests have.
struct Writing<T> {
    intent: Intent,
    claim: Option<Claim>,
    /// Makes the JSON of the answer that is stored for the claim.
    encode: fn(&Answer<&T>) -> String,
}

/// A request's result, once it holds its locks and has applied its writes.
enum Applied<T> {
    /// The request is a transaction of its own, which has yet to commit.
    Uncommitted(Result<T>),
    Answered(Result<T>, Receipt),
}

impl<T> Answer<T> {
    fn new(value: T, Receipt { version, revision, base_revision, .. }: Receipt) -> Answer<T> {
        Answer { value, version, revision, base_revision }
    }
}

impl Requests {
    pub(super) fn new(
        shared: Arc<Shared>,
        manager: Arc<SharedManager>,
        lease: Lease,
        transactions: Arc<Transactions>,
    ) -> Arc<Self> {
        Arc::new(Requests { keys: IdempotencyKeys::new(shared.store.clone(), lease), shared, manager, transactions })
    }

    /// Runs work that changes nothing. Outside a transaction it reads a snapshot, and the manager has no part.
    pub async fn read<T: Send + 'static>(&self, access: &Access, work: impl Work<T>) -> Result<Answer<T>> {
        if access.transaction.is_none() {
            let snapshot = self.transactions.snapshot(access.at, access.may_be_stale).await?;
            let receipt = Receipt { version: Some(snapshot.version), ..Receipt::default() };
            return Ok(Answer::new(self.on_snapshot(snapshot, access.body_bytes, work).await?, receipt));
        }
        if access.at.is_some() {
            return Err(
                Code::BadRequest.because("at cannot go with txn; begin a read-only transaction with at instead")
            );
        }
        // Boxed, or every request would carry room for it from layer to layer.
        Box::pin(async {
            let answer = self.run(access, None, work).await;
            self.transactions.explained(access.transaction, answer).await
        })
        .await
    }

    /// Runs work that may change something.
    pub async fn write<T>(&self, access: &Access, intent: Intent, work: impl Work<T>) -> Result<Answer<T>>
    where
        T: Serialize + DeserializeOwned + Send + 'static,
    {
        let claim = match &access.idempotency {
            Some(idempotency) => match Box::pin(self.keys.claim(idempotency, access.lock_timeout)).await? {
                Claimed::Answered(answer) => return Ok(answer),
                Claimed::First(claim) => Some(claim),
            },
            None => None,
        };
        let is_claimed = claim.is_some();
        let work = move |view: &View| {
            let evaluated = work(view)?;
            is_claimed.then(|| refuse_long_answer(&evaluated.value)).transpose()?;
            Ok(evaluated)
        };
        let encode = |answer: &Answer<&T>| serde_json::json!(answer).to_string();
        let writing = Writing { intent, claim, encode };
        let answer = Box::pin(self.run(access, Some(writing), work)).await;
        self.transactions.explained(access.transaction, answer).await
    }

    /// Fails unless a write could begin in the transaction, before a long upload is spent on it.
    pub(super) async fn ensure_writable(&self, id: Uuid) -> Result<()> {
        let options = RequestOptions { may_write: true, ..RequestOptions::default() };
        self.transactions.explained(Some(id), self.manager.open_request(Some(id), options).map(drop)).await
    }

    async fn run<T: Send + 'static>(
        &self,
        access: &Access,
        writing: Option<Writing<T>>,
        work: impl Work<T>,
    ) -> Result<Answer<T>> {
        let options = RequestOptions {
            may_write: writing.is_some(),
            overtakes: false,
            for_update: access.for_update,
            lock_timeout: access.lock_timeout,
            timeout: self.shared.scheduler.request_timeout,
            document: writing.as_ref().and_then(|writing| writing.intent.document.clone()),
            authorship: access.authorship.clone(),
        };
        let mut guard = self.manager.open_request(access.transaction, options)?;
        if !access.may_be_stale {
            self.transactions.refresh_for(&mut guard).await?;
        }
        let (work, mut attempts) = (Arc::new(work), Attempts::default());
        let id = guard.request.transaction();
        let is_waiting = || self.manager.step(|manager| Ok(manager.monitor().is_waiting(id))).unwrap_or(true);
        let (mut value, approval) = loop {
            let applied = attempts.during(self.apply(&mut guard, access.body_bytes, &work), is_waiting).await;
            if applied.as_ref().is_err_and(|error| error.code == Code::LockTimeout) {
                METRICS.lock_timeouts.inc();
            }
            let value = match applied? {
                Applied::Answered(result, receipt) => {
                    self.manager.stored(receipt.batch).await?;
                    return Ok(Answer::new(result?, receipt));
                }
                // After an error it has changed nothing, and the guard ends it.
                Applied::Uncommitted(result) => result?,
            };
            match self.transactions.source.approve(id, &mut attempts).await {
                Err(Error { code: Code::Overtaken, .. }) => attempts.note_setback(),
                approval => break (value, approval?),
            }
        };
        drop(attempts);
        // A shared reference could be held across the wait only if the value were `Sync`.
        let answered = &mut value;
        let marker = writing.and_then(|Writing { claim, encode, .. }| {
            Some((claim?, move |receipt| encode(&Answer::new(&*{ answered }, receipt))))
        });
        let receipt = self.transactions.commit_request(&mut guard, approval, marker).await?;
        Ok(Answer::new(value, receipt))
    }

    /// Opens a request that brings in what SQL has committed. It is given its work by [`Requests::apply_part`].
    pub(super) fn open_overtaking(&self, message: String) -> Result<RequestGuard<'_>> {
        let timeout = self.shared.scheduler.request_timeout;
        let authorship = Authorship { author: None, message: Some(message.into()) };
        let options = RequestOptions { lock_timeout: timeout, timeout, authorship, ..RequestOptions::default() };
        self.manager.open_request(None, RequestOptions { may_write: true, overtakes: true, ..options })
    }

    /// Adds the writes of some work to a request on its own. Nothing is added if it fails.
    pub(super) async fn apply_part(&self, guard: &mut RequestGuard<'_>, work: impl Work<()>) -> Result<()> {
        let applied = self.apply(guard, 0, &Arc::new(work)).await;
        self.manager.step(|manager| {
            manager.continue_request(&mut guard.request);
            Ok(())
        })?;
        let (Applied::Uncommitted(result) | Applied::Answered(result, _)) = applied?;
        result
    }

    /// Evaluates the work, again and again if need be, until the request holds the locks for an evaluation.
    async fn apply<T: Send + 'static>(
        &self,
        guard: &mut RequestGuard<'_>,
        body_bytes: usize,
        work: &Arc<impl Work<T>>,
    ) -> Result<Applied<T>> {
        loop {
            let work = work.clone();
            let input = match guard.wait_for(|manager, request| manager.start(request, Instant::now())).await? {
                Started::Locking(input) => input,
                Started::OnSnapshot(snapshot) => {
                    let result = self.on_snapshot(snapshot, body_bytes, move |view: &View| work(view)).await;
                    return Ok(Applied::Answered(result, Receipt::default()));
                }
            };
            let job = move |budget| input.evaluate(budget, &*work);
            let evaluation = self.shared.scheduler.evaluate_beside(body_bytes, job).await?;
            self.refuse_when_memory_is_full(evaluation.write_set())?;
            match guard.step(|manager, request| manager.acquire(request, evaluation, Instant::now()))? {
                Next::StartAgain => {}
                Next::Commit(result) => return Ok(Applied::Uncommitted(result)),
                Next::Answer(result, receipt) => return Ok(Applied::Answered(result, receipt)),
            }
        }
    }

    async fn on_snapshot<T: Send + 'static>(
        &self,
        snapshot: Snapshot,
        body_bytes: usize,
        work: impl Work<T>,
    ) -> Result<T> {
        let context = self.manager.context.clone();
        let job = move |budget| Ok(work(&snapshot.view(&context, budget))?.value);
        self.shared.scheduler.evaluate_beside(body_bytes, job).await
    }

    /// Locks and uncommitted images outlast their request and cannot leave memory, so their total has bounds.
    fn refuse_when_memory_is_full(&self, write_set: Option<&WriteSet>) -> Result<()> {
        let Shared { cache, scheduler, .. } = &*self.shared;
        // A document can be deleted even at the heap's ceiling, since that is how room is made.
        if !write_set.is_some_and(WriteSet::deletes) && !scheduler.memory().has_room(0) {
            return Err(Shortage::fault().into());
        }
        if write_set.is_some() && cache.pinned() > cache.budget() + scheduler.request_memory {
            let detail = "open transactions have changed more than fits in memory (cache_mb plus request_memory_mb)";
            return Err(Code::LimitExceeded.because(detail));
        }
        Ok(())
    }
}

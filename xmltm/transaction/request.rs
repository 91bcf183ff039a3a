//! One request's way through evaluating, locking, applying and storing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::{Acquired, Isolation, Owner, Policy, Request};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedMutexGuard, oneshot};
use tree::{Recording, State, View};
use uuid::Uuid;

use super::collection::Collection;
use super::desk::{Desk, Snapshot, Wake};
use super::evaluation::{Evaluated, Work};
use super::idempotency::{Claim, Claimed, Idempotency};
use crate::error::{Code, Error, Result};
use crate::store::SeenRow;

/// An evaluation that needs no new lock cannot be out of date. An insert needs new ones each time, and a slow one
/// among many quick commits would never get through. So after this many tries it takes locks that cover the next.
const OUTDATED_BEFORE_WIDENING: usize = 2;

/// How a request is to be run.
#[derive(Clone)]
pub struct Access {
    pub transaction: Option<Uuid>,
    pub lock_timeout: Duration,
    pub for_update: bool,
    pub idempotency: Option<Idempotency>,
    /// Of a write that takes in a row of the source, and so is not written back.
    pub source_row: Option<SeenRow>,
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
    pub version: Option<u64>,
    /// That of the intent's document afterwards.
    pub revision: Option<u64>,
}

/// A request's presence in its transaction. Dropping it undoes whatever the request has not finished.
pub(super) struct Visit<'a> {
    pub collection: &'a Collection,
    pub owner: Owner,
    /// Of a transaction that a client began: its id, and this request's turn in it.
    pub session: Option<(Uuid, OwnedMutexGuard<()>)>,
    pub finished: bool,
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        if self.finished && self.session.is_none() {
            return;
        }
        let left = self.collection.at_desk(|desk| {
            let Some(transaction) = desk.transactions.get_mut(&self.owner) else { return Ok(()) };
            let Some(session) = &mut transaction.session else { return desk.abort(self.owner, "") };
            (session.last_used, transaction.waiter) = (Instant::now(), None);
            if !self.finished {
                desk.table.end_request(self.owner, false);
            }
            Ok(())
        });
        // A closed collection has nothing left to undo.
        left.ok();
    }
}

/// What an evaluation starts from.
struct Start {
    working: State,
    committed: State,
    protocol: &'static dyn locks::Protocol,
    policy: Policy,
    release_count: u64,
}

/// What a request does after asking for its locks.
enum Next<T> {
    /// Answer, once this batch is stored.
    Answer(Result<Answer<T>>, u64),
    /// Commit, if the source agrees.
    WriteBack(T),
    Wait(oneshot::Receiver<Wake>),
    EvaluateAgain,
}

/// What only writing requests have.
struct Writing<'a, T> {
    intent: Intent,
    claim: Option<Claim<'a>>,
    source_row: Option<SeenRow>,
    encode: fn(&Answer<T>) -> String,
}

impl Collection {
    /// Runs work that changes nothing: on a snapshot, unless it is part of a locking transaction.
    pub async fn read<T: Send + 'static>(&self, access: &Access, work: impl Work<T>) -> Result<Answer<T>> {
        let Some(id) = access.transaction else {
            let snapshot = self.published.read().clone();
            let version = Some(snapshot.version);
            return Ok(Answer { value: self.on_snapshot(snapshot, work).await?.value, version, revision: None });
        };
        // Boxed, or every request would carry room for it from layer to layer.
        Box::pin(self.read_within(id, access, work)).await
    }

    async fn read_within<T: Send + 'static>(&self, id: Uuid, access: &Access, work: impl Work<T>) -> Result<Answer<T>> {
        match self.visit(id).await? {
            (_visit, Some(snapshot)) => {
                Ok(Answer { value: self.on_snapshot(snapshot, work).await?.value, version: None, revision: None })
            }
            (visit, None) => self.locking(visit, access, None, work).await,
        }
    }

    /// Runs work that may change something.
    pub async fn write<T>(&self, access: &Access, intent: Intent, work: impl Work<T>) -> Result<Answer<T>>
    where
        T: Serialize + DeserializeOwned + Send + 'static,
    {
        let (visit, claim) = match (access.transaction, &access.idempotency) {
            (Some(id), _) => (self.writing_visit(id).await?, None),
            (None, idempotency) => {
                let claim = match idempotency {
                    Some(idempotency) => match Box::pin(self.claim(idempotency, access.lock_timeout)).await? {
                        Claimed::Answered(answer) => return Ok(answer),
                        Claimed::First(claim) => Some(claim),
                    },
                    None => None,
                };
                let owner = self.at_desk(|desk| Ok(desk.open(None, Isolation::Serializable)))?;
                (Visit { collection: self, owner, session: None, finished: false }, claim)
            }
        };
        let encode = |answer: &Answer<T>| serde_json::json!(answer).to_string();
        let writing = Writing { intent, claim, source_row: access.source_row.clone(), encode };
        Box::pin(self.locking(visit, access, Some(writing), work)).await
    }

    pub(super) async fn writing_visit(&self, id: Uuid) -> Result<Visit<'_>> {
        match self.visit(id).await? {
            (visit, None) => Ok(visit),
            _ => Err(Code::ReadOnly.because(format!("transaction {id} is read-only"))),
        }
    }

    async fn on_snapshot<T: Send + 'static>(&self, snapshot: Snapshot, work: impl Work<T>) -> Result<Evaluated<T>> {
        let context = self.context.clone();
        let view = move |budget| View::new(context.clone(), snapshot.state.clone(), None, Recording::Nothing, budget);
        self.commons.evaluate(move |budget| work(&view(budget))).await
    }

    async fn locking<T: Send + 'static>(
        &self,
        mut visit: Visit<'_>,
        access: &Access,
        mut writing: Option<Writing<'_, T>>,
        work: impl Work<T>,
    ) -> Result<Answer<T>> {
        let (work, began, mut waited) = (Arc::new(work), Instant::now(), Duration::ZERO);
        let mut outdated = 0;
        loop {
            let start = self.at_desk(|desk| visit.start(desk, access))?;
            let since = start.release_count;
            let locks_reads =
                writing.is_some() || access.for_update || start.policy.isolation != Isolation::Uncommitted;
            let (evaluated, request) = self.attempt(start, locks_reads, work.clone()).await?;
            let request = if outdated >= OUTDATED_BEFORE_WIDENING { request.widened() } else { request };
            let may_wait = waited < access.lock_timeout;
            let next = self.at_desk(|desk| {
                let updates = visit.transaction(desk)?.updates;
                match desk.table.acquire(visit.owner, &request, updates, may_wait) {
                    Acquired::Refused(conflict) => Err(desk.timed_out(&conflict, access.lock_timeout)),
                    Acquired::Waiting => Ok(Next::Wait(desk.enqueue(visit.owner)?)),
                    Acquired::Granted if desk.releases.outdate(&request, since, &desk.guide) => Ok(Next::EvaluateAgain),
                    Acquired::Granted | Acquired::Held => self.finish(desk, &mut visit, evaluated, writing.as_mut()),
                }
            })?;
            match next {
                Next::Answer(answer, batch) => return self.stored(batch, visit.session.is_none()).await.and(answer),
                Next::WriteBack(value) => {
                    let owner = visit.owner;
                    let commit = |desk: &mut Desk| self.conclude(desk, &mut visit, Ok(value), 0, writing.as_mut());
                    let (answer, batch) = Box::pin(self.committing(owner, commit)).await?;
                    return self.stored(batch, true).await.and(answer);
                }
                Next::Wait(wake) => {
                    waited += visit.wait(wake, access.lock_timeout - waited, access.lock_timeout).await?
                }
                Next::EvaluateAgain => outdated += 1,
            }
            if began.elapsed().saturating_sub(waited) > self.commons.request_timeout() {
                let limit = self.commons.settings.request_timeout_ms;
                return Err(
                    Code::LimitExceeded.because(format!("the request ran longer than {limit} ms (request_timeout_ms)"))
                );
            }
        }
    }

    /// Evaluates on the working state, and works out the locks for what that read and would write.
    async fn attempt<T: Send + 'static>(
        &self,
        start: Start,
        locks_reads: bool,
        work: Arc<impl Work<T>>,
    ) -> Result<(Result<Evaluated<T>>, Request)> {
        let context = self.context.clone();
        let recording = match start.policy.isolation {
            _ if !locks_reads => Recording::Nothing,
            Isolation::Repeatable => Recording::ReadsAndFinds,
            _ => Recording::Reads,
        };
        let job = move |budget| {
            let view =
                View::new(context.clone(), start.working.clone(), Some(start.committed.clone()), recording, budget);
            let evaluated = work(&view);
            let mut footprint = view.footprint();
            match &evaluated {
                Err(error) if !error.is_result() => return Err(error.clone()),
                // The error must stay true, so what led to it is locked. What would have been written is not.
                Err(_) => footprint.writes.clear(),
                Ok(_) => {}
            }
            Ok((evaluated, locks::request(start.protocol, &footprint, &context.guide, start.policy)))
        };
        self.commons.evaluate(job).await
    }

    /// With the locks held: applies the plan and, for a request on its own, commits.
    fn finish<T>(
        &self,
        desk: &mut Desk,
        visit: &mut Visit,
        evaluated: Result<Evaluated<T>>,
        writing: Option<&mut Writing<T>>,
    ) -> Result<Next<T>> {
        let (owner, mut batch) = (visit.owner, 0);
        let value = match evaluated {
            Ok(Evaluated { value, plan: Some((plan, updates)) }) => {
                self.refuse_when_memory_is_pinned()?;
                match desk.ledger.apply(owner, plan).map_err(Error::from) {
                    Err(Error { code: Code::Interrupted, .. }) => return Ok(Next::EvaluateAgain),
                    applied => applied?,
                }
                visit.transaction(desk)?.updates += updates;
                let is_import = writing.as_ref().is_some_and(|writing| writing.source_row.is_some());
                if visit.session.is_none() && !is_import && self.follower().is_some() {
                    return Ok(Next::WriteBack(value));
                }
                batch = desk.next_batch();
                Ok(value)
            }
            Ok(Evaluated { value, plan: None }) => Ok(value),
            Err(error) => Err(error),
        };
        self.conclude(desk, visit, value, batch, writing).map(|(answer, batch)| Next::Answer(answer, batch))
    }

    /// Ends the request, and commits one that is on its own. The answer counts once the batch is stored.
    fn conclude<T>(
        &self,
        desk: &mut Desk,
        visit: &mut Visit,
        value: Result<T>,
        mut batch: u64,
        mut writing: Option<&mut Writing<T>>,
    ) -> Result<(Result<Answer<T>>, u64)> {
        let owner = visit.owner;
        visit.finished = true;
        let version = if visit.session.is_some() {
            desk.table.end_request(owner, true);
            None
        } else {
            let (version, commit_batch) = desk.commit(owner, self.published.read().version)?;
            batch = batch.max(commit_batch);
            Some(version)
        };
        if let Some(row) = writing.as_mut().and_then(|writing| writing.source_row.take()).filter(|_| value.is_ok()) {
            desk.queue.seen_rows.push(row);
            batch = desk.next_batch();
        }
        let state = if version.is_some() { desk.ledger.committed() } else { desk.ledger.working() };
        let document = writing.as_ref().and_then(|writing| state.document(writing.intent.document.as_ref()?));
        let answer = value.map(|value| Answer { value, version, revision: document.map(|document| document.revision) });
        if let (Ok(answer), Some(Writing { claim: Some(claim), encode, .. })) = (&answer, writing) {
            batch = claim.settle(desk, encode(answer));
        }
        Ok((answer, batch))
    }

    /// Uncommitted images cannot leave memory, so their total has a bound.
    fn refuse_when_memory_is_pinned(&self) -> Result<()> {
        let cache = &self.commons.cache;
        if cache.pinned() <= cache.budget() + self.commons.request_memory() {
            return Ok(());
        }
        Err(Code::LimitExceeded
            .because("open transactions have changed more than fits in memory (cache_mb plus request_memory_mb)"))
    }
}

impl Visit<'_> {
    fn start(&self, desk: &mut Desk, access: &Access) -> Result<Start> {
        let isolation = self.transaction(desk)?.isolation;
        Ok(Start {
            working: desk.ledger.working().clone(),
            committed: desk.ledger.committed().clone(),
            protocol: desk.protocol,
            policy: Policy { depth: desk.lock_depth, for_update: access.for_update, isolation },
            release_count: desk.releases.count(),
        })
    }
}

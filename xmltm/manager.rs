//! A collection's transaction manager under its mutex, with the means to wait for what it says to wait for.
//!
//! A request may be dropped at any `await`. Each step under the mutex is whole, the writer stores what has been
//! committed whether or not anyone waits, and a [`RequestGuard`] undoes the rest.

use std::mem::{replace, take};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;
use tokio::sync::{Notify, OwnedMutexGuard, oneshot, watch};
use transactions::{
    Batch, BatchNumber, Durability, Progress, Request, RequestId, RequestOptions, Snapshot, Step, TransactionManager,
    Version,
};
use tree::Context;
use uuid::Uuid;

use crate::error::{Code, Error, Result};
use crate::metrics::METRICS;
use crate::store::{Oldest, SeenRow};

/// What goes into the storage transaction of the next batch, and is no concern of the manager's.
#[derive(Default)]
pub struct Attachments {
    /// The collection's settings as JSON, if they have changed.
    pub settings: Option<String>,
    /// The rows of the source that the batch's commits have taken in.
    pub seen_rows: Vec<SeenRow>,
    /// The version before which the history is to be forgotten.
    pub oldest: Option<Oldest>,
    /// Idempotency keys. They stay locked until the answers that belong to them are stored.
    pub keys: Vec<OwnedMutexGuard<()>>,
}

struct State {
    manager: TransactionManager,
    attachments: Attachments,
    waiters: FxHashMap<RequestId, oneshot::Sender<()>>,
    /// Why the collection is closed. Every later step fails with this error.
    closed: Option<Error>,
}

pub struct SharedManager {
    /// The collection's name, for the log.
    pub name: Arc<str>,
    pub context: Arc<Context>,
    state: Mutex<State>,
    /// A copy of the manager's snapshot, so that reads without a transaction never wait for the mutex.
    published: RwLock<Snapshot>,
    /// Wakes the writer.
    pub wants_batch: Notify,
    /// How many steps have asked for a batch.
    arrivals: AtomicUsize,
    /// With the error at which the writer has stopped.
    progress: watch::Sender<(Progress, Option<Error>)>,
}

/// Ends a request when it is dropped, however far the request has come.
pub struct RequestGuard<'a> {
    manager: &'a SharedManager,
    pub request: Request,
}

impl State {
    fn close(&mut self, reason: Error) {
        self.closed.get_or_insert(reason);
        self.manager.close();
        self.attachments = Attachments::default();
    }
}

impl SharedManager {
    pub fn new(name: Arc<str>, context: Arc<Context>, manager: TransactionManager) -> Arc<SharedManager> {
        Arc::new(SharedManager {
            name,
            context,
            published: RwLock::new(manager.snapshot().clone()),
            state: Mutex::new(State {
                manager,
                attachments: Attachments::default(),
                waiters: FxHashMap::default(),
                closed: None,
            }),
            wants_batch: Notify::new(),
            arrivals: AtomicUsize::new(0),
            progress: watch::Sender::default(),
        })
    }

    pub fn snapshot(&self) -> Snapshot {
        self.published.read().clone()
    }

    /// Takes one step under the mutex.
    pub fn step<T>(&self, step: impl FnOnce(&mut TransactionManager) -> Result<T>) -> Result<T> {
        self.with_state(|state| step(&mut state.manager))
    }

    /// Takes a step that also adds to the next batch's attachments.
    pub fn step_attaching<T>(
        &self,
        step: impl FnOnce(&mut TransactionManager, &mut Attachments) -> Result<T>,
    ) -> Result<T> {
        self.with_state(|state| step(&mut state.manager, &mut state.attachments))
    }

    /// Fails if the collection is closed.
    pub fn ensure_open(&self) -> Result<()> {
        self.step(|_| Ok(()))
    }

    /// Whether the writer still runs. It stops soon after the collection is closed.
    pub fn is_open(&self) -> bool {
        self.progress.borrow().1.is_none()
    }

    /// Ends all transactions and refuses all requests. What is not stored yet is left to recovery.
    pub fn close(&self, reason: Error) {
        let mut state = self.state.lock();
        state.close(reason);
        self.dispatch_events(&mut state);
    }

    pub fn open_request(&self, transaction: Option<Uuid>, options: RequestOptions) -> Result<RequestGuard<'_>> {
        let request = self.step(|manager| Ok(manager.open_request(transaction, options, Instant::now())?))?;
        Ok(RequestGuard { manager: self, request })
    }

    /// Waits until a batch is stored.
    pub async fn stored(&self, batch: impl Into<Option<BatchNumber>>) -> Result<()> {
        self.durability(batch.into()).await.map_err(|(_, reason)| reason)
    }

    /// Waits until all that has happened so far is stored.
    pub async fn flush(&self) -> Result<()> {
        self.stored(self.step(|manager| Ok(manager.request_batch()))?).await
    }

    /// Waits until the batch of a commit is stored. If nobody can tell whether it was, the error says so.
    pub async fn committed(&self, batch: Option<BatchNumber>) -> Result<()> {
        self.durability(batch).await.map_err(|(durability, reason)| match durability {
            Durability::Unknown => Code::OutcomeUnknown.because(format!(
                "the commit may or may not have been stored ({reason}); ask for the transaction's state, or send the \
                 request again with its Idempotency-Key"
            )),
            _ => reason,
        })
    }

    /// Waits until a later version is stored, and gives the latest. Fails once the writer has stopped.
    pub async fn stored_after(&self, version: Version) -> Result<Version> {
        let mut progress = self.progress.subscribe();
        loop {
            let stopped = progress.borrow_and_update().1.clone();
            let latest = self.published.read().version;
            match stopped {
                _ if latest > version => return Ok(latest),
                Some(reason) => return Err(reason),
                None => progress.changed().await.expect("the sender is a field of self"),
            }
        }
    }

    async fn durability(&self, batch: Option<BatchNumber>) -> Result<(), (Durability, Error)> {
        let Some(batch) = batch else { return Ok(()) };
        let mut progress = self.progress.subscribe();
        let settled = progress.wait_for(|(progress, _)| progress.durability(batch) != Durability::Pending).await;
        match &*settled.expect("the sender is a field of self") {
            (progress, Some(reason)) if progress.durability(batch) != Durability::Stored => {
                Err((progress.durability(batch), reason.clone()))
            }
            _ => Ok(()),
        }
    }

    /// If a step finds an invariant broken, the collection closes.
    fn with_state<T>(&self, step: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        let mut state = self.state.lock();
        if let Some(reason) = &state.closed {
            return Err(reason.clone());
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| step(&mut state)));
        let outcome = outcome.unwrap_or_else(|_| Err(Code::Internal.because("a transaction step failed unexpectedly")));
        if let Err(error @ Error { code: Code::Internal, .. }) = &outcome {
            tracing::error!(collection = ?self.name, "closing the collection: {error}");
            state.close(Code::Unavailable.because(format!("the collection is being recovered: {error}")));
        }
        self.dispatch_events(&mut state);
        outcome
    }

    fn dispatch_events(&self, state: &mut State) {
        let events = state.manager.take_events();
        // Dropping a sender wakes its receiver.
        events.woken.iter().for_each(|request| drop(state.waiters.remove(request)));
        if events.deadlocks > 0 {
            METRICS.deadlocks.inc_by(events.deadlocks);
        }
        if events.wants_batch {
            self.arrivals.fetch_add(1, Relaxed);
            self.wants_batch.notify_one();
        }
    }
}

/// The writer's side.
impl SharedManager {
    pub fn arrivals(&self) -> usize {
        self.arrivals.load(Relaxed)
    }

    pub fn take_batch(&self) -> Result<(Batch, Attachments)> {
        self.step_attaching(|manager, attachments| Ok((manager.take_batch(), take(attachments))))
    }

    /// Shows a stored batch to readers, releases its locks, and lets its answers go. Fails if the collection is closed.
    pub fn note_stored(&self, batch: &Batch) -> Result<()> {
        // The old snapshot may be the last holder of much memory, so it is dropped after the mutex is released.
        let publish = || replace(&mut *self.published.write(), batch.snapshot());
        let released = self.step(|manager| {
            manager.stored(batch);
            Ok(publish())
        });
        // Whoever is told of a commit must then be able to read it, even from a collection that has just closed.
        let released = released.map(drop).inspect_err(|_| drop(publish()));
        self.progress.send_modify(|(progress, _)| progress.note_stored(batch.number));
        released
    }

    /// Closes the collection, and fails all who wait for a batch. `is_doubtful` says that the last may be stored.
    pub fn note_failure(&self, reason: Error, is_doubtful: bool) {
        self.close(reason.clone());
        self.progress.send_modify(|(progress, stopped)| {
            progress.note_failure(is_doubtful);
            stopped.get_or_insert(reason);
        });
    }
}

impl RequestGuard<'_> {
    /// Takes one of the request's steps.
    pub fn step<T>(
        &mut self,
        step: impl FnOnce(&mut TransactionManager, &mut Request) -> Result<T, transactions::Error>,
    ) -> Result<T> {
        self.manager.step(|manager| Ok(step(manager, &mut self.request)?))
    }

    /// Takes a step again and again until it need not wait.
    pub async fn wait_for<T>(
        &mut self,
        step: impl Fn(&mut TransactionManager, &mut Request) -> Result<Step<T>, transactions::Error>,
    ) -> Result<T> {
        loop {
            let ready = self.manager.with_state(|state| match step(&mut state.manager, &mut self.request)? {
                Step::Ready(value) => Ok(Ok(value)),
                Step::Wait { deadline } => {
                    let (waiter, woken) = oneshot::channel();
                    state.waiters.insert(self.request.id(), waiter);
                    Ok(Err((woken, deadline)))
                }
            })?;
            match ready {
                Ok(value) => return Ok(value),
                Err((woken, None)) => drop(woken.await),
                Err((woken, Some(deadline))) => {
                    let _timer = METRICS.lock_wait_seconds.start_timer();
                    drop(Box::pin(tokio::time::timeout_at(deadline.into(), woken)).await);
                }
            }
        }
    }
}

impl Drop for RequestGuard<'_> {
    fn drop(&mut self) {
        if self.request.has_ended() {
            return;
        }
        let ended = self.manager.with_state(|state| {
            state.waiters.remove(&self.request.id());
            Ok(state.manager.end_request(&self.request, Instant::now())?)
        });
        // A closed collection has nothing left to undo.
        ended.ok();
    }
}

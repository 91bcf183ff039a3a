//! One collection in memory, for one epoch. If a write fails it is closed, and the next request recovers a new one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, watch};
use tree::{Cache, Context, Ledger, Memory};

use super::desk::{Desk, Snapshot};
use super::follower::Follower;
use super::gate::Gate;
use super::keys::Keys;
use super::options::{Options, OptionsChange};
use super::threads::Threads;
use crate::error::{Code, Error, Result};
use crate::settings::Settings;
use crate::store::{Lease, Recovered, Store};

/// What all collections share.
pub(super) struct Commons {
    pub store: Store,
    pub settings: Settings,
    pub cache: Arc<Cache>,
    pub open_transactions: Arc<AtomicUsize>,
    pub threads: Arc<Threads>,
    pub memory: Arc<Memory>,
}

/// How far the writer has come.
#[derive(Clone, Default)]
pub(super) struct Progress {
    /// The number of the last batch that is stored.
    pub stored: u64,
    /// Set when the writer has stopped: the batch that may or may not be stored, if any, and why.
    pub stopped: Option<(Option<u64>, Error)>,
}

pub struct Collection {
    pub name: Arc<str>,
    pub sql_view: Option<String>,
    pub(super) lease: Lease,
    pub(super) commons: Arc<Commons>,
    pub(super) context: Arc<Context>,
    /// Snapshot reads need these two and no mutex, so they never wait for a writer.
    pub(super) published: RwLock<Snapshot>,
    options: RwLock<Arc<Options>>,
    desk: Mutex<Desk>,
    pub(super) gate: Arc<tokio::sync::Mutex<Gate>>,
    /// Of the source, if there is one. It is set under the desk's mutex.
    pub(super) follower: RwLock<Option<Arc<Follower>>>,
    pub(super) itself: Weak<Collection>,
    pub(super) keys: Keys,
    pub(super) has_work: Notify,
    /// How many steps have given the writer work.
    pub(super) arrivals: AtomicUsize,
    pub(super) progress: watch::Sender<Progress>,
}

impl Collection {
    pub(super) fn new(commons: Arc<Commons>, name: &str, recovered: Recovered) -> Result<Arc<Collection>> {
        let Recovered { lease, version, settings, guide, documents, exposure } = recovered;
        let (options, loader) = (Options::from_json(&settings)?, commons.store.loader(lease));
        let context =
            Context::new(guide, commons.cache.clone(), loader, lease.epoch as u64, commons.settings.max_depth);
        context.set_fragment_nodes(options.fragment_nodes);
        let ledger = Ledger::new(context.clone(), documents)?;
        let (protocol, gate) = (options.protocol()?, Gate { side_tables: exposure.side_tables, written_back: None });
        gate.offer(&context, ledger.committed());
        let collection = Arc::new_cyclic(|collection| Collection {
            sql_view: exposure.view,
            gate: Arc::new(gate.into()),
            follower: RwLock::new(exposure.source.map(Follower::new)),
            itself: collection.clone(),
            name: name.into(),
            lease,
            published: RwLock::new(Snapshot { state: ledger.committed().clone(), version }),
            desk: Mutex::new(Desk::new(ledger, context.guide.clone(), version, protocol, options.lock_depth)),
            options: RwLock::new(Arc::new(options)),
            commons,
            context,
            keys: Keys::default(),
            has_work: Notify::new(),
            arrivals: AtomicUsize::new(0),
            progress: watch::Sender::default(),
        });
        collection.follow();
        Ok(collection)
    }

    pub fn options(&self) -> Arc<Options> {
        self.options.read().clone()
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.context
    }

    /// An id that no other collection has had, even under the same name.
    pub fn id(&self) -> u64 {
        self.lease.collection as u64
    }

    pub(super) fn is_open(&self) -> bool {
        self.progress.borrow().stopped.is_none()
    }

    /// Takes one whole step under the mutex. If it finds an invariant broken, the collection closes.
    pub(super) fn at_desk<T>(&self, step: impl FnOnce(&mut Desk) -> Result<T>) -> Result<T> {
        let mut desk = self.desk.lock();
        if let Some(reason) = &desk.closed {
            return Err(reason.clone());
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let outcome = step(&mut desk);
            desk.wake_granted();
            outcome
        }));
        let outcome = outcome.unwrap_or_else(|_| Err(Code::Internal.because("a transaction step failed unexpectedly")));
        if let Err(error @ Error { code: Code::Internal, .. }) = &outcome {
            tracing::error!(collection = ?self.name, "closing the collection: {error}");
            desk.close(Code::Unavailable.because(format!("the collection is being recovered: {error}")));
        }
        if std::mem::take(&mut desk.has_work) {
            self.arrivals.fetch_add(1, Relaxed);
            self.has_work.notify_one();
        }
        outcome
    }

    /// Ends all transactions and refuses all requests. What is not stored yet is left to recovery.
    pub(super) fn close(&self, reason: Error) {
        self.desk.lock().close(reason);
        self.has_work.notify_one();
    }

    /// Waits until a batch is stored. Of a commit, not knowing is an error of its own.
    pub(super) async fn stored(&self, batch: u64, commits: bool) -> Result<()> {
        let mut progress = self.progress.subscribe();
        let reached = progress.wait_for(|progress| progress.stored >= batch || progress.stopped.is_some()).await;
        match reached.as_deref() {
            Ok(Progress { stored, stopped: Some((doubtful, reason)) }) if *stored < batch => {
                if commits && *doubtful == Some(batch) {
                    return Err(Code::OutcomeUnknown.because(format!(
                        "the commit may or may not have been stored ({reason}); ask for the transaction's state, or \
                         send the request again with its Idempotency-Key"
                    )));
                }
                Err(reason.clone())
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn change_options(&self, change: OptionsChange) -> Result<()> {
        let batch = self.at_desk(|desk| {
            let old = self.options();
            let new = old.changed(change)?;
            if (&new.locking, new.lock_depth) != (&old.locking, old.lock_depth) {
                desk.change_protocol(new.protocol()?, new.lock_depth)?;
            }
            desk.queue.settings = Some(new.to_json());
            self.context.set_fragment_nodes(new.fragment_nodes);
            *self.options.write() = Arc::new(new);
            Ok(desk.next_batch())
        })?;
        self.stored(batch, false).await
    }
}

//! Following a source. Whatever SQL has committed comes in under one snapshot of the table, as one transaction.
//!
//! ```text
//! a read, or the clock ─► look ─┬─► nothing is pending ──────────────────────────────────────────────► go on
//!                               └─► close the gate, flush ─► snapshot ─► import, commit ─► finish ───► go on
//! ```
//!
//! Those who ask together share one look. The *gate* keeps XMLTM's own commits out while rows come in, so the snapshot
//! has all of them, and the committed documents are exactly the rows as they were last seen.
//!
//! **Invariant.** The trigger's entries are deleted only after the commit that shows their rows is stored. So a look that
//! finds none proves that the latest snapshot has every SQL transaction, and whatever fails here is simply done again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::RwLock;
use rustc_hash::FxHashSet;
use tokio::sync::{Notify, OwnedRwLockReadGuard, watch};

use super::turns::Turns;
use crate::error::{Code, Error, Result};
use crate::manager::SharedManager;
use crate::shared::Shared;
use crate::store::{Lease, SeenRow, Source, SourceReading};
use crate::writer::Writer;

/// How often the table is looked at while nobody asks, for the sake of the SQL views, side tables and the feed.
const POLL: Duration = Duration::from_millis(150);

/// The collection, as the follower writes to it.
pub trait Importer: Send + Sync + 'static {
    /// Makes the documents what the rows are, in one commit, and waits until that is stored. `announce` is told of the
    /// rows while the commit still holds its locks. With `saves_memory`, documents are replaced rather than edited.
    fn import(
        &self,
        rows: &mut SourceReading,
        message: String,
        saves_memory: bool,
        announce: impl FnOnce(&[SeenRow]) + Send,
    ) -> impl Future<Output = Result<()>> + Send;
}

pub(super) struct Follower {
    pub source: RwLock<Source>,
    /// Commits take turns at each row.
    pub rows: Turns,
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
    lease: Lease,
    is_started: AtomicBool,
    /// A commit shares it from before it asks the table until it has committed in memory.
    gate: Arc<tokio::sync::RwLock<()>>,
    wake: Notify,
    /// How many looks have been asked for.
    asked: AtomicU64,
    /// How many of those have been answered, and what came of the last.
    answered: watch::Sender<(u64, Result<()>)>,
    /// The keys of the rows that are no documents.
    skipped: RwLock<FxHashSet<String>>,
}

/// Whether an error lies in the table's definition or privileges, and so lasts until somebody mends those.
pub(super) fn is_lasting(error: &Error) -> bool {
    error.code == Code::BadRequest
}

impl Follower {
    pub fn new(shared: Arc<Shared>, writer: &Writer, source: Source, skipped: Vec<String>) -> Arc<Follower> {
        Arc::new(Follower {
            source: source.into(),
            rows: Turns::default(),
            shared,
            manager: writer.manager.clone(),
            lease: writer.lease,
            is_started: AtomicBool::new(false),
            gate: Arc::default(),
            wake: Notify::new(),
            asked: AtomicU64::new(0),
            answered: watch::Sender::new((0, Ok(()))),
            skipped: RwLock::new(skipped.into_iter().collect()),
        })
    }

    /// Starts the task, which runs until the collection is closed.
    pub fn start(self: Arc<Self>, importer: Weak<impl Importer>) {
        self.is_started.store(true, SeqCst);
        tokio::spawn(self.run(importer));
    }

    pub fn is_started(&self) -> bool {
        self.is_started.load(SeqCst)
    }

    /// Why the last look failed.
    pub fn problem(&self) -> Option<String> {
        self.answered.borrow().1.as_ref().err().map(|error| error.detail.clone())
    }

    pub fn has_skipped(&self, key: &str) -> bool {
        self.skipped.read().contains(key)
    }

    /// Says that a commit has given these rows documents, or has deleted them.
    pub fn note_written(&self, keys: &[Arc<str>]) {
        let mut skipped = self.skipped.write();
        keys.iter().for_each(|key| _ = skipped.remove(&**key));
    }

    /// Waits until the collection has all that SQL has committed so far, but no longer than this.
    pub async fn catch_up(&self, patience: Duration) -> Result<()> {
        let wanted = self.asked.fetch_add(1, SeqCst) + 1;
        let mut answered = self.answered.subscribe();
        self.wake.notify_one();
        match tokio::time::timeout(patience, answered.wait_for(|answer| answer.0 >= wanted)).await {
            Ok(answer) => answer.expect("the sender is a field of self").1.clone(),
            Err(_) => Err(self.still_behind()),
        }
    }

    /// Keeps rows from coming in for as long as the guard is held.
    pub async fn pass_gate(&self) -> Result<OwnedRwLockReadGuard<()>> {
        let patience = self.shared.scheduler.request_timeout;
        tokio::time::timeout(patience, self.gate.clone().read_owned()).await.map_err(|_| self.still_behind())
    }

    /// Lets the commits and the import that are under way end, and keeps further ones off the table for as long as the
    /// guards are held.
    pub async fn pause(&self) -> Result<impl Send + use<>> {
        // A commit may wait for an import, so the commits come first.
        let guards = (self.rows.take_all().await, self.gate.clone().write_owned().await);
        self.manager.flush().await.map(|()| guards)
    }

    fn still_behind(&self) -> Error {
        Code::Unavailable
            .because(format!("the changes of the table {:?} are still coming in", self.source.read().table))
    }

    async fn run(self: Arc<Self>, importer: Weak<impl Importer>) {
        while let Some(importer) = importer.upgrade().filter(|_| self.manager.is_open()) {
            let mut asked = self.asked.load(SeqCst);
            let outcome = self.look(&*importer, &mut asked).await;
            drop(importer);
            if let Err(error) = &outcome
                && self.problem().as_ref() != Some(&error.detail)
            {
                tracing::warn!(collection = ?self.manager.name, "cannot follow the source: {error}");
            }
            drop(self.answered.send_replace((asked, outcome)));
            while self.asked.load(SeqCst) == asked && tokio::time::timeout(POLL, self.wake.notified()).await.is_ok() {}
        }
        let closed = self.manager.ensure_open().and(Err(Code::Unavailable.because("the collection is being closed")));
        drop(self.answered.send_replace((u64::MAX, closed)));
    }

    /// `asked` is raised to the looks that this one answers.
    async fn look(&self, importer: &impl Importer, asked: &mut u64) -> Result<()> {
        let store = &self.shared.store;
        if !store.look_at_source(self.lease).await? {
            return Ok(());
        }
        let _gate = self.gate.write().await;
        self.manager.flush().await?;
        *asked = self.asked.load(SeqCst);
        let mut reading = store.read_source(self.lease, self.shared.settings.max_document_mb << 20).await?;
        let message = format!("changed by SQL in {}", self.source.read().table);
        let announce = |rows: &[SeenRow]| {
            let mut skipped = self.skipped.write();
            for row in rows {
                _ = if row.problem.is_some() { skipped.insert(row.key.clone()) } else { skipped.remove(&row.key) };
            }
        };
        let saves_memory = matches!(&self.answered.borrow().1, Err(Error { code: Code::LimitExceeded, .. }));
        importer.import(&mut reading, message, saves_memory, announce).await?;
        reading.finish().await
    }
}

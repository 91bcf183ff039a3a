//! Following a source: rows that SQL has changed come in as requests of their own, under ordinary locks.
//!
//! A trigger notes the keys durably, and an entry is deleted only after the commit that shows its row. So whatever
//! fails here is simply tried again in the next sweep. A row whose document is locked waits apart from the others.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use tokio::sync::{Notify, watch};
use tree::{View, intake};

use crate::error::{Code, Error, Result};
use crate::manager::SharedManager;
use crate::precondition::Precondition;
use crate::shared::Shared;
use crate::store::{Lease, Noted, Reading, SeenRow, Source};
use crate::writer::Writer;

pub const DOCUMENT_NAME_BYTES: usize = 1024;
const POLL: Duration = Duration::from_millis(150);
/// One sweep in so many looks at the table's definition, even if no row has changed.
const SWEEPS_PER_INSPECTION: u64 = 5;
const MOST_WAITING: usize = 256;
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);

/// The collection, as the follower writes to it.
pub trait Importer: Send + Sync + 'static {
    /// Stores a row's document or, without `content`, deletes it. The row is noted as seen in the same commit.
    fn import(
        &self,
        row: SeenRow,
        content: Option<intake::Source>,
        check: impl Precondition,
        lock_timeout: Duration,
    ) -> impl Future<Output = Result<()>> + Send;
}

pub(super) struct Follower {
    pub source: Source,
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
    lease: Lease,
    is_started: AtomicBool,
    wake: Notify,
    /// How many sweeps have been asked for, and how many of those have been made.
    asked: AtomicU64,
    swept: watch::Sender<u64>,
    /// The keys of the rows that wait for a lock.
    waiting: Mutex<FxHashSet<String>>,
    /// Why the last sweep failed.
    problem: Mutex<Option<String>>,
}

/// A row, and the revision that its document had before the row was read.
struct Import {
    row: Noted,
    revision: Option<u64>,
}

impl Follower {
    pub fn new(shared: Arc<Shared>, writer: &Writer, source: Source) -> Arc<Follower> {
        Arc::new(Follower {
            source,
            shared,
            manager: writer.manager.clone(),
            lease: writer.lease,
            is_started: AtomicBool::new(false),
            wake: Notify::new(),
            asked: AtomicU64::new(0),
            swept: watch::Sender::default(),
            waiting: Mutex::default(),
            problem: Mutex::default(),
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

    pub fn problem(&self) -> Option<String> {
        self.problem.lock().clone()
    }

    /// Waits, but no longer than this, for a sweep that begins after now.
    pub async fn catch_up(&self, patience: Duration) {
        let wanted = self.asked.fetch_add(1, SeqCst) + 1;
        let mut swept = self.swept.subscribe();
        self.wake.notify_one();
        tokio::time::timeout(patience, swept.wait_for(|&swept| swept >= wanted)).await.ok();
    }

    async fn run(self: Arc<Self>, importer: Weak<impl Importer>) {
        for round in 0.. {
            let Some(importer) = importer.upgrade().filter(|_| self.manager.is_open()) else { return };
            let asked = self.asked.load(SeqCst);
            let inspects = round % SWEEPS_PER_INSPECTION == 0 || self.problem.lock().is_some();
            let problem = self.sweep(&importer, inspects).await.err().map(|error| error.detail);
            if std::mem::replace(&mut *self.problem.lock(), problem.clone()) != problem
                && let Some(problem) = problem
            {
                tracing::warn!(collection = ?self.manager.name, "cannot follow the source: {problem}");
            }
            drop(importer);
            self.swept.send_replace(asked);
            tokio::time::timeout(POLL, self.wake.notified()).await.ok();
        }
    }

    async fn sweep(self: &Arc<Self>, importer: &Arc<impl Importer>, inspects: bool) -> Result<()> {
        let store = &self.shared.store;
        let longest = self.shared.settings.max_document_mb << 20;
        let mut after = 0;
        let mut outcome = Ok(());
        loop {
            let waiting = self.waiting.lock().clone();
            let state = self.manager.snapshot().state;
            let held_back = waiting.iter().map(String::as_str).collect();
            let (rows, has_more) =
                store.read_source(self.lease, Reading { after, held_back, inspects, longest }).await?;
            after = rows.last().map_or(after, |row| row.entries[0]);
            let revision = |key: &str| state.document(key).map(|document| document.revision);
            let imports: Vec<Import> =
                rows.into_iter().map(|row| Import { revision: revision(&row.key), row }).collect();
            drop(state);
            let attempt = |import: Import| async { (self.take_in(&**importer, &import, Duration::ZERO).await, import) };
            // The rows are taken in concurrently, so that their commits share batches.
            let attempts = join_all(imports.into_iter().map(attempt)).await;
            let mut done = Vec::new();
            for (attempt, import) in attempts {
                match attempt {
                    Ok(()) => done.extend(import.row.entries),
                    Err(Error { code: Code::LockTimeout, .. }) => self.wait_apart(importer.clone(), import),
                    Err(Error { code: Code::PreconditionFailed, .. }) => {}
                    Err(error) => outcome = Err(error),
                }
            }
            if !done.is_empty() {
                store.settle_source_changes(self.lease.collection, &done).await?;
            }
            if !has_more || !self.manager.is_open() {
                return outcome;
            }
        }
    }

    /// Queues a row for its locks, so that a stream of other transactions cannot keep it out for ever.
    fn wait_apart(self: &Arc<Self>, importer: Arc<impl Importer>, import: Import) {
        let mut waiting = self.waiting.lock();
        if waiting.len() < MOST_WAITING && waiting.insert(import.row.key.clone()) {
            let follower = self.clone();
            tokio::spawn(async move {
                // If this succeeds, the next sweep deletes the row's entries. If not, that sweep tries again.
                follower.take_in(&*importer, &import, LOCK_TIMEOUT).await.ok();
                follower.waiting.lock().remove(&import.row.key);
                follower.wake.notify_one();
            });
        }
    }

    /// Stores a row as a document. If the row is gone or holds no acceptable XML, its document is deleted.
    async fn take_in(
        &self,
        importer: &impl Importer,
        Import { row, revision }: &Import,
        lock_timeout: Duration,
    ) -> Result<()> {
        if !row.differs {
            return Ok(());
        }
        let Shared { settings, scheduler, cache, .. } = &*self.shared;
        let seen = |problem| SeenRow { key: row.key.clone(), digest: row.digest.clone(), problem };
        let revision = *revision;
        // If the revision has changed, a commit has written the row since it was read, and this text is outdated.
        let check = move |view: &View, name: &str| match view.whole(name).map(|document| document.revision) {
            now if now == revision => Ok(()),
            _ => Err(Code::PreconditionFailed.because("the document has changed since its row was read")),
        };
        let problem = match (&row.text, row.bytes) {
            _ if row.digest.is_none() => None,
            _ if !(1..=DOCUMENT_NAME_BYTES).contains(&row.key.len()) || row.key.contains(char::is_control) => {
                Some(format!(
                    "its key is no document's name, which has 1 to {DOCUMENT_NAME_BYTES} bytes and no control characters"
                ))
            }
            (_, None) => Some("it is NULL".into()),
            (None, Some(bytes)) => Some(format!("it has {bytes} bytes, more than a document may (max_document_mb)")),
            (Some(text), _) => {
                let (bytes, limits) = (text.clone().into_bytes(), settings.intake_limits());
                let read = scheduler.elsewhere(move |_| Ok(intake::read(bytes, Some("utf-8"), &limits)?));
                let put = async { importer.import(seen(None), Some(read.await?), check, lock_timeout).await };
                match put.await {
                    Ok(()) => return Ok(()),
                    Err(Error { code: Code::MalformedXml, detail, position: Some((line, column)), .. }) => {
                        Some(format!("it is malformed at line {line}, column {column}: {detail}"))
                    }
                    // A limit counts as the row's own problem only if open transactions have not used the memory up.
                    Err(Error { code: Code::LimitExceeded, detail, .. }) if cache.pinned() <= cache.budget() => {
                        Some(detail)
                    }
                    Err(error) => return Err(error),
                }
            }
        };
        importer.import(seen(problem), None, check, lock_timeout).await
    }
}

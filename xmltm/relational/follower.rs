//! Following a source: rows that SQL has changed come in as requests of their own, under ordinary locks.
//!
//! A trigger notes the keys durably, and an entry is deleted only after the commit that shows its row. So whatever
//! fails here is simply tried again in the next sweep. A row whose document is locked waits apart from the others.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tree::{View, intake};

use crate::error::{Code, Error, Result};
use crate::manager::SharedManager;
use crate::precondition::Precondition;
use crate::shared::Shared;
use crate::store::{Lease, Noted, SeenRow, Source, SourceReading};
use crate::writer::Writer;

pub const DOCUMENT_NAME_BYTES: usize = 1024;
const POLL: Duration = Duration::from_millis(150);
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
        loop {
            let Some(importer) = importer.upgrade().filter(|_| self.manager.is_open()) else { return };
            let asked = self.asked.load(SeqCst);
            let problem = self.sweep(&importer).await.err().map(|error| error.detail);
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

    async fn sweep(self: &Arc<Self>, importer: &Arc<impl Importer>) -> Result<()> {
        let store = &self.shared.store;
        if !store.look_at_source(self.lease).await? {
            return Ok(());
        }
        let state = self.manager.snapshot().state;
        let mut reading: SourceReading =
            store.read_source(self.lease, self.shared.settings.max_document_mb << 20).await?;
        loop {
            let rows = reading.next().await?;
            if rows.is_empty() {
                return reading.finish().await;
            }
            let revision = |key: &str| state.document(key).map(|document| document.revision);
            let imports: Vec<Import> =
                rows.into_iter().map(|row| Import { revision: revision(&row.key), row }).collect();
            // The rows are taken in concurrently, so that their commits share batches.
            let attempts = join_all(imports.iter().map(|import| self.take_in(&**importer, import, LOCK_TIMEOUT))).await;
            match attempts.into_iter().collect() {
                Err(Error { code: Code::LockTimeout | Code::PreconditionFailed, .. }) => return Ok(()),
                outcome => outcome?,
            }
        }
    }

    /// Stores a row as a document. If the row is gone or holds no acceptable XML, its document is deleted.
    async fn take_in(
        &self,
        importer: &impl Importer,
        Import { row, revision }: &Import,
        lock_timeout: Duration,
    ) -> Result<()> {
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

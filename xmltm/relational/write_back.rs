//! The commits of a collection with a source. The table may refuse one, and a commit in memory cannot be taken back,
//! so the table is asked first. There are two ways to ask:
//!
//! ```text
//! together   lock the writer's state ─► SAVEPOINT, write the rows ──────────────────────────┬─► commit in memory
//! apart      BEGIN ─► (lock the rows, catch up) ─► write the rows ─► lock the writer's state ┘
//! ```
//!
//! Small commits go together, into the storage transaction of the next batch, and so share a flush. A large one goes
//! apart, so that it holds up nobody, and its transaction then becomes that of the next batch. So does one that finds SQL
//! ahead of it twice: with its rows locked, SQL cannot get ahead of it again.
//!
//! **Invariant.** A commit counts only if, with its rows locked, the collection was found to have all that SQL had
//! committed. Whatever SQL commits later comes after it.
//!
//! The transaction stays open and keeps its locks until it commits in memory. So it can be rolled back, or its request
//! dropped, at any point before. Whoever locks the writer's state next undoes the rows that no commit has confirmed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedMutexGuard, OwnedRwLockReadGuard};
use transactions::BatchNumber;
use tree::{Budget, Document, DocumentText, TransactionId};

use super::attempts::{Attempts, Held, OwnConnection};
use super::follower::{Follower, is_lasting};
use super::turns::Turn;
use crate::error::{Code, Error, Result};
use crate::scheduler::{blocking, to_the_end};
use crate::shared::Shared;
use crate::store::{StorageTransaction, Verdict, WriteBackOptions};
use crate::writer::{Writer, WriterState, WrittenBack};

/// How long a commit tries again while SQL transactions hold locks on its rows.
const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How often a commit finds SQL ahead of it before it gives up.
const MOST_TRIES: usize = 8;
/// A commit with more bytes or rows than this goes apart.
const TOGETHER_BYTES: u64 = 256 << 10;
const TOGETHER_ROWS: usize = 256;
/// Rows go to the database in statements of about this size, and of at most this number.
const PORTION_BYTES: usize = 8 << 20;
const PORTION_ROWS: usize = 5000;

/// The documents that a transaction changes, by name. A deleted one is `None`.
type Documents = BTreeMap<Arc<str>, Option<Arc<Document>>>;
type Unwritten = std::collections::btree_map::IntoIter<Arc<str>, Option<Arc<Document>>>;

#[derive(Clone)]
pub(super) struct WriteBack {
    pub shared: Arc<Shared>,
    pub writer: Arc<Writer>,
    pub follower: Arc<Follower>,
    pub transaction: TransactionId,
}

/// The table has taken a transaction's rows. They are undone unless this is confirmed.
pub struct Approval {
    write_back: WriteBack,
    keys: Vec<Arc<str>>,
    written: Written,
    _turn: Turn,
}

/// What keeps the writer and the follower away until the transaction has committed in memory.
struct Written {
    state: OwnedMutexGuard<WriterState>,
    _gate: OwnedRwLockReadGuard<()>,
    /// Whether the table, by a trigger for example, has stored other text than it was given.
    is_rewritten: bool,
}

/// An attempt to write the rows. The verdict of one that has failed is not [`Verdict::Written`].
type Attempt = Result<Written, Verdict>;

impl Approval {
    /// To be called once the transaction has committed in memory.
    pub async fn confirm(self, batch: Option<BatchNumber>) {
        let Approval { write_back: WriteBack { shared, writer, follower, .. }, keys, mut written, _turn } = self;
        if let Some(written) = &mut written.state.written_back {
            written.has_commits = true;
            written.is_unconfirmed = false;
        }
        follower.note_written(&keys);
        let is_rewritten = written.is_rewritten;
        drop((written, _turn));
        // So the feed and the views have the trigger's change by the time of the answer.
        if is_rewritten && writer.manager.stored(batch).await.is_ok() {
            follower.catch_up(shared.scheduler.request_timeout).await.ok();
        }
    }
}

impl WriteBack {
    /// Writes a transaction's documents to the table. If the table refuses them, the transaction is rolled back.
    pub async fn ask(self, attempts: &mut Attempts) -> Result<Approval> {
        let documents = self.preview()?;
        let size = |document: &Option<Arc<Document>>| document.as_ref().map_or(0, |document| document.bytes);
        documents.iter().try_for_each(|(name, document)| self.refuse_large_document(name, size(document) as usize))?;
        let is_large = documents.len() > TOGETHER_ROWS || documents.values().map(size).sum::<u64>() > TOGETHER_BYTES;
        let keys = Vec::from_iter(documents.into_keys());
        let (turn, mut locked) = match attempts.take_held(&keys) {
            Some(Held { turn, connection, .. }) => (turn, Some(connection)),
            None => (self.follower.rows.take(&keys).await, None),
        };

        let (mut tries, mut busy_since, mut pause) = (0, None, Duration::from_millis(1));
        let reason = loop {
            let attempt = if !self.follower.is_started() || !is_large && !attempts.must_lock() {
                self.together().await?
            } else if !attempts.must_lock() {
                self.apart(self.connect().await?, &keys, true).await?
            } else {
                let locked = match locked.take() {
                    Some(connection) => Ok(connection),
                    None => self.lock_and_catch_up(&keys).await?,
                };
                match (locked, self.ensure_standing()) {
                    (Ok(connection), Ok(())) => self.apart(connection, &keys, false).await?,
                    (Ok(connection), Err(overtaken)) => {
                        attempts.hold(Held { keys, turn, connection });
                        return Err(overtaken);
                    }
                    (Err(verdict), _) => Err(verdict),
                }
            };
            match attempt {
                Ok(written) => return Ok(Approval { write_back: self, keys, written, _turn: turn }),
                Err(Verdict::Behind) if tries == MOST_TRIES => break "its rows are not as they were last seen".into(),
                Err(Verdict::Behind) => {
                    tries += 1;
                    attempts.note_setback();
                    if !attempts.must_lock()
                        && let Some(reason) = self.catch_up().await?
                    {
                        break reason;
                    }
                }
                Err(Verdict::Busy) if busy_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE => {
                    tokio::time::sleep(pause).await;
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                Err(Verdict::Refused(reason)) => break reason,
                Err(_) => break format!("an SQL transaction has held a lock for {} s", PATIENCE.as_secs()),
            }
        };
        let reason = format!("the table {:?} did not take the commit: {reason}", self.follower.source.read().table);
        self.writer.manager.step(|manager| Ok(manager.abort(self.transaction, &reason)?))?;
        Err(Code::Conflict.because(format!("{reason}; the transaction was rolled back")))
    }

    /// What the transaction would make of its documents. It fails if SQL has overtaken the transaction.
    fn preview(&self) -> Result<Documents> {
        self.writer.manager.step(|manager| Ok(manager.preview(self.transaction)?))
    }

    fn ensure_standing(&self) -> Result<()> {
        self.writer.manager.step(|manager| Ok(manager.ensure_standing(self.transaction)?))
    }

    /// Gives the reason if the table cannot be read.
    async fn catch_up(&self) -> Result<Option<String>> {
        match self.follower.catch_up(self.shared.scheduler.request_timeout).await {
            Err(error) if is_lasting(&error) => Ok(Some(error.detail)),
            Err(error) => Err(Code::Unavailable.because(error.detail)),
            Ok(()) => Ok(None),
        }
    }

    async fn together(&self) -> Result<Attempt> {
        let gate = self.follower.pass_gate().await?;
        let (mut state, this) = (self.writer.lock().await, self.clone());
        to_the_end(async move {
            let manager = &this.writer.manager;
            let documents = this.preview()?;
            // Attaching the source may have failed while this commit waited for the writer's state.
            if !this.follower.is_started() {
                return Ok(Ok(Written { state, _gate: gate, is_rewritten: false }));
            }
            let has_commits = state.written_back.as_ref().is_some_and(|written| written.has_commits);
            let verdict = async {
                let first = this.read_portion(documents.into_iter()).await?;
                let mut storage = match state.take_written_back().await? {
                    Some(storage) => storage,
                    None => this.shared.store.begin_storage(this.writer.lease).await?,
                };
                let verdict = this.write_rows(&mut storage, first, true).await?;
                if has_commits || matches!(verdict, Verdict::Written { .. }) {
                    state.written_back = Some(WrittenBack { storage, has_commits, is_unconfirmed: true });
                }
                Ok::<_, Error>(verdict)
            };
            let verdict = verdict.await;
            // The writer ends the storage transaction, whatever becomes of this request.
            manager.wants_batch.notify_one();
            if let (Err(error), true) = (&verdict, has_commits) {
                // The storage transaction has failed, and with it the rows of earlier commits, which memory already has.
                manager.close(error.clone());
            }
            Ok(match verdict? {
                Verdict::Written { is_rewritten } => Ok(Written { state, _gate: gate, is_rewritten }),
                refused => Err(refused),
            })
        })
        .await
    }

    async fn connect(&self) -> Result<OwnConnection> {
        let permit = self.shared.commits_apart.clone().acquire_owned().await.expect("the semaphore is never closed");
        // The storage transaction of the next batch may still hold some of the rows.
        drop(self.writer.lock_flushed().await?);
        Ok(OwnConnection { storage: self.shared.store.begin_unfenced(self.writer.lease).await?, _permit: permit })
    }

    async fn lock_and_catch_up(&self, keys: &[Arc<str>]) -> Result<Result<OwnConnection, Verdict>> {
        let mut connection = self.connect().await?;
        let locked = connection.storage.lock_rows(&Vec::from_iter(keys.iter().map(ToString::to_string))).await;
        let problem = match locked {
            Ok(true) => connection.storage.keeping_alive(self.catch_up()).await??,
            Ok(false) => return Ok(Err(Verdict::Busy)),
            Err(error) if is_lasting(&error) => Some(error.detail),
            Err(error) => return Err(error),
        };
        Ok(problem.map_or(Ok(connection), |reason| Err(Verdict::Refused(reason))))
    }

    async fn apart(&self, connection: OwnConnection, keys: &[Arc<str>], must_be_current: bool) -> Result<Attempt> {
        let OwnConnection { mut storage, _permit } = connection;
        let (revisions, documents) = (self.revisions(keys)?, self.preview()?);
        let first = self.read_portion(documents.into_iter()).await?;
        let is_rewritten = match self.write_rows(&mut storage, first, must_be_current).await? {
            Verdict::Written { is_rewritten } => is_rewritten,
            refused => return Ok(Err(refused)),
        };
        let handover = async { Ok::<_, Error>((self.follower.pass_gate().await?, self.writer.lock_flushed().await?)) };
        let (gate, mut state) = storage.keeping_alive(handover).await??;
        // Rows that have come in meanwhile may have overtaken the transaction, or be missing from the texts.
        self.ensure_standing()?;
        if self.revisions(keys)? != revisions {
            return Ok(Err(Verdict::Behind));
        }
        storage.fence().await?;
        state.written_back = Some(WrittenBack { storage, has_commits: false, is_unconfirmed: true });
        self.writer.manager.wants_batch.notify_one();
        Ok(Ok(Written { state, _gate: gate, is_rewritten }))
    }

    /// The committed revisions of the documents.
    fn revisions(&self, keys: &[Arc<str>]) -> Result<Vec<Option<u64>>> {
        let committed = self.writer.manager.step(|manager| Ok(manager.versions().committed().clone()))?;
        Ok(keys.iter().map(|key| Some(committed.document(key)?.revision)).collect())
    }

    /// A document goes to its row in one piece, and is copied on the way.
    fn refuse_large_document(&self, name: &str, bytes: usize) -> Result<()> {
        tree::refuse_unstorable("a document of the source", bytes)?;
        if bytes <= self.shared.scheduler.memory().limit() / 2 {
            return Ok(());
        }
        Err(Code::LimitExceeded.because(format!(
            "writing the {bytes} bytes of {name:?} to the source needs too much memory (total_request_memory_mb)"
        )))
    }

    /// With `must_be_current`, the rows are refused if SQL has committed anything that has not come in.
    async fn write_rows(
        &self,
        storage: &mut StorageTransaction,
        mut portion: Portion,
        must_be_current: bool,
    ) -> Result<Verdict> {
        storage.begin_write_back().await?;
        let mut was_rewritten = false;
        loop {
            // Only the last statement holds the locks on all the rows.
            let is_last = portion.rest.len() == 0;
            let options = WriteBackOptions { is_last, must_be_current: must_be_current && is_last };
            match storage.write_back(&portion.keys, &portion.texts, options).await? {
                Verdict::Written { is_rewritten } => was_rewritten |= is_rewritten,
                refused => return Ok(refused),
            }
            if is_last {
                return Ok(Verdict::Written { is_rewritten: was_rewritten });
            }
            portion = self.read_portion(portion.rest).await?;
        }
    }

    async fn read_portion(&self, mut rest: Unwritten) -> Result<Portion> {
        let context = self.writer.manager.context.clone();
        blocking(move || {
            let (mut keys, mut texts, mut bytes) = (Vec::new(), Vec::new(), 0);
            while bytes < PORTION_BYTES
                && keys.len() < PORTION_ROWS
                && let Some((name, document)) = rest.next()
            {
                let mut text = document.as_ref().map(|document| String::with_capacity(document.bytes as usize));
                if let Some((document, text)) = document.zip(text.as_mut()) {
                    DocumentText::new(context.clone(), document).read(usize::MAX, &Budget::unlimited(), text)?;
                    bytes += text.len();
                }
                keys.push(name.to_string());
                texts.push(text);
            }
            Ok(Portion { keys, texts, rest })
        })
        .await
    }
}

/// The rows of one statement, of which those without a text are deleted, and the documents after them.
struct Portion {
    keys: Vec<String>,
    texts: Vec<Option<String>>,
    rest: Unwritten,
}

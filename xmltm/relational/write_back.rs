//! The commits of a collection with a source. The table may refuse one, and a commit in memory cannot be taken back,
//! so the table is asked first:
//!
//! ```text
//! with the writer's state locked:   SAVEPOINT, write the rows ─┬─► commit in memory    the writer adds the batch
//!                                                              └─► undo, roll back     and commits them all
//! ```
//!
//! The transaction stays open and keeps its locks until it commits in memory. So it can be rolled back, or its request
//! dropped, at any point before. Whoever locks the writer's state next undoes the rows that no commit has confirmed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::OwnedMutexGuard;
use transactions::BatchNumber;
use tree::{Budget, Document, DocumentText, TransactionId};

use super::follower::Follower;
use crate::error::{Code, Result};
use crate::scheduler::{blocking, to_the_end};
use crate::shared::Shared;
use crate::store::{Verdict, WriteBackOptions};
use crate::writer::{Writer, WriterState, WrittenBack};

/// How long a commit tries again while SQL transactions hold locks on its rows.
const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How long an answer is held back so that the client's next request finds the row's new text.
const CATCHING_UP: Duration = Duration::from_secs(1);
/// Rows go to the database in statements of about this size, and of at most this number.
const PORTION_BYTES: usize = 8 << 20;
const PORTION_ROWS: usize = 2000;

/// The documents that a transaction changes, by name. A deleted one is `None`.
type Documents = std::collections::btree_map::IntoIter<Arc<str>, Option<Arc<Document>>>;

#[derive(Clone)]
pub(super) struct WriteBack {
    pub shared: Arc<Shared>,
    pub writer: Arc<Writer>,
    pub follower: Arc<Follower>,
}

/// The table has taken a transaction's rows. They are undone unless this is confirmed.
pub struct Approval {
    write_back: WriteBack,
    state: OwnedMutexGuard<WriterState>,
    /// Whether the table, by a trigger for example, has stored other text than it was given.
    is_rewritten: bool,
}

impl Approval {
    /// To be called once the transaction has committed in memory.
    pub async fn confirm(mut self, batch: Option<BatchNumber>) {
        if let Some(written) = &mut self.state.written_back {
            written.has_commits = true;
            written.is_unconfirmed = false;
        }
        drop(self.state);
        if self.is_rewritten && self.write_back.writer.manager.stored(batch).await.is_ok() {
            self.write_back.follower.catch_up(CATCHING_UP).await;
        }
    }
}

impl WriteBack {
    /// Writes a transaction's documents to the table. If the table refuses them, the transaction is rolled back.
    pub async fn ask(self, transaction: TransactionId) -> Result<Approval> {
        let began = Instant::now();
        let mut pause = Duration::from_millis(1);
        let reason = loop {
            let state = self.writer.lock().await;
            let (state, verdict) = to_the_end(self.clone().write_rows(state, transaction)).await?;
            match verdict {
                Verdict::Written { is_rewritten } => return Ok(Approval { write_back: self, state, is_rewritten }),
                Verdict::Busy if began.elapsed() < PATIENCE => drop(state),
                Verdict::Busy => break format!("an SQL transaction has held a lock for {} s", PATIENCE.as_secs()),
                Verdict::Behind => break "a row has been changed by SQL meanwhile".into(),
                Verdict::Refused(reason) => break reason,
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        };
        let reason = format!("the table {:?} did not take the commit: {reason}", self.follower.source.table);
        self.writer.manager.step(|manager| Ok(manager.abort(transaction, &reason).map(drop)?))?;
        self.follower.catch_up(CATCHING_UP).await;
        Err(Code::Conflict.because(format!("{reason}; the transaction was rolled back")))
    }

    async fn write_rows(
        self,
        mut state: OwnedMutexGuard<WriterState>,
        transaction: TransactionId,
    ) -> Result<(OwnedMutexGuard<WriterState>, Verdict)> {
        let manager = &self.writer.manager;
        let documents = manager.step(|manager| Ok(manager.preview(transaction)?))?;
        // Attaching the source may have failed while this commit waited for the writer's state.
        if !self.follower.is_started() {
            return Ok((state, Verdict::Written { is_rewritten: false }));
        }
        for (name, document) in &documents {
            self.refuse_large_document(name, document.as_ref().map_or(0, |document| document.bytes as usize))?;
        }
        let has_commits = state.written_back.as_ref().is_some_and(|written| written.has_commits);
        let verdict = self.write_documents(&mut state, has_commits, documents.into_iter()).await;
        // The writer ends the storage transaction, whatever becomes of this request.
        manager.wants_batch.notify_one();
        if let (Err(error), true) = (&verdict, has_commits) {
            // The storage transaction has failed, and with it the rows of earlier commits, which memory already has.
            manager.close(error.clone());
        }
        Ok((state, verdict?))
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

    async fn write_documents(
        &self,
        state: &mut WriterState,
        has_commits: bool,
        mut documents: Documents,
    ) -> Result<Verdict> {
        let (mut keys, mut texts);
        (keys, texts, documents) = self.read_portion(documents).await?;
        let mut storage = match state.take_written_back().await? {
            Some(storage) => storage,
            None => self.shared.store.begin_storage(self.writer.lease).await?,
        };
        storage.begin_write_back().await?;
        let mut was_rewritten = false;
        let verdict = loop {
            match storage
                .write_back(&keys, &texts, WriteBackOptions { is_last: documents.len() == 0, must_be_current: false })
                .await?
            {
                Verdict::Written { is_rewritten } => was_rewritten |= is_rewritten,
                refused => break refused,
            }
            if documents.len() == 0 {
                break Verdict::Written { is_rewritten: was_rewritten };
            }
            (keys, texts, documents) = self.read_portion(documents).await?;
        };
        if has_commits || matches!(verdict, Verdict::Written { .. }) {
            state.written_back = Some(WrittenBack { storage, has_commits, is_unconfirmed: true });
        }
        Ok(verdict)
    }

    async fn read_portion(&self, mut documents: Documents) -> Result<(Vec<String>, Vec<Option<String>>, Documents)> {
        let context = self.writer.manager.context.clone();
        blocking(move || {
            let (mut keys, mut texts, mut bytes) = (Vec::new(), Vec::new(), 0);
            while bytes < PORTION_BYTES
                && keys.len() < PORTION_ROWS
                && let Some((name, document)) = documents.next()
            {
                let mut text = document.as_ref().map(|document| String::with_capacity(document.bytes as usize));
                if let Some((document, text)) = document.zip(text.as_mut()) {
                    DocumentText::new(context.clone(), document).read(usize::MAX, &Budget::unlimited(), text)?;
                    bytes += text.len();
                }
                keys.push(name.to_string());
                texts.push(text);
            }
            Ok((keys, texts, documents))
        })
        .await
    }
}

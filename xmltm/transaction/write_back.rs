//! Commits of a collection with a source. The table may refuse one, and the ledger cannot take a commit back, so the
//! table is asked first:
//!
//! ```text
//! holding the gate:   preview ─► SAVEPOINT, write the rows ─┬─► commit in the ledger     the writer adds the batch
//!                                                           └─► undo, abort              and commits them all
//! ```
//!
//! The transaction stays open and keeps its locks until the ledger's step, so it can be rolled back, or its request
//! dropped, at any point before. Rows that no commit has confirmed are undone by whoever takes the gate next.

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::Owner;
use tokio::sync::OwnedMutexGuard;
use tree::{Budget, Document, DocumentText};

use super::collection::Collection;
use super::desk::Desk;
use super::gate::{Gate, WrittenBack, blocking, to_the_end};
use crate::error::{Code, Result};
use crate::store::Verdict;

/// How long a commit tries again while SQL transactions hold locks on its rows.
const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How long an answer is held back so that the client's next request finds the row's new text.
const CATCHING_UP: Duration = Duration::from_secs(1);
/// Rows go to the database in statements of about this size, or this number.
const PORTION: (usize, usize) = (8 << 20, 2000);

type Previewed = std::collections::btree_map::IntoIter<Arc<str>, Option<Arc<Document>>>;

impl Collection {
    /// Runs the step that commits a transaction, once the source, if there is one, has taken its documents.
    pub(super) async fn committing<T>(&self, owner: Owner, commit: impl FnOnce(&mut Desk) -> Result<T>) -> Result<T> {
        let changes = |desk: &mut Desk| Ok(desk.transactions.get(&owner).is_some_and(|open| open.updates > 0));
        let Some(follower) = self.follower() else { return self.at_desk(commit) };
        if !self.at_desk(changes)? {
            return self.at_desk(commit);
        }
        let (began, mut pause) = (Instant::now(), Duration::from_millis(1));
        let reason = loop {
            let (gate, collection) =
                (self.gate.clone().lock_owned().await, self.itself.upgrade().expect("a collection in use is alive"));
            let (mut gate, verdict) = to_the_end(collection.write_rows(gate, owner)).await?;
            match verdict {
                Verdict::Written { is_rewritten } => {
                    let (committed, batch) = self.at_desk(|desk| {
                        if !changes(desk)? {
                            return Err(Code::TransactionEnded.because("the transaction ended during its commit"));
                        }
                        Ok((commit(desk)?, desk.next_batch()))
                    })?;
                    if let Some(written) = &mut gate.written_back {
                        (written.has_commits, written.is_unconfirmed) = (true, false);
                    }
                    drop(gate);
                    if is_rewritten && self.stored(batch, true).await.is_ok() {
                        follower.catch_up(CATCHING_UP).await;
                    }
                    return Ok(committed);
                }
                Verdict::Busy if began.elapsed() < PATIENCE => drop(gate),
                Verdict::Busy => break format!("an SQL transaction has held a lock for {} s", PATIENCE.as_secs()),
                Verdict::Refused(reason) => break reason,
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        };
        let reason = format!("the table {:?} did not take the commit: {reason}", follower.source.table);
        let documents = self.at_desk(|desk| {
            let documents = desk.ledger.preview(owner)?;
            desk.abort(owner, &reason).map(|()| documents)
        })?;
        let keys: Vec<&str> = documents.keys().map(|name| &**name).collect();
        if self.commons.store.note_source_changes(self.lease.collection, &keys).await.is_ok() {
            follower.catch_up(CATCHING_UP).await;
        }
        Err(Code::Conflict.because(format!("{reason}; the transaction was rolled back")))
    }

    /// Writes a transaction's documents to the table, unconfirmed.
    async fn write_rows(
        self: Arc<Self>,
        mut gate: OwnedMutexGuard<Gate>,
        owner: Owner,
    ) -> Result<(OwnedMutexGuard<Gate>, Verdict)> {
        let documents = self.at_desk(|desk| Ok(desk.ledger.preview(owner)?))?;
        // Attaching may have failed while this waited for the gate.
        if self.follower().is_none() {
            return Ok((gate, Verdict::Written { is_rewritten: false }));
        }
        let has_commits = gate.written_back.as_ref().is_some_and(|written| written.has_commits);
        let verdict = self.write_documents(&mut gate, has_commits, documents.into_iter()).await;
        // The writer ends the storage transaction, whatever becomes of this request.
        self.has_work.notify_one();
        if let (Err(error), true) = (&verdict, has_commits) {
            // The rows of the commits before this one are lost with it.
            self.close(error.clone());
        }
        Ok((gate, verdict?))
    }

    async fn write_documents(&self, gate: &mut Gate, has_commits: bool, mut documents: Previewed) -> Result<Verdict> {
        let (mut keys, mut texts);
        (keys, texts, documents) = self.read_portion(documents).await?;
        let mut storing = match gate.take_written_back().await? {
            Some(storing) => storing,
            None => self.commons.store.storing(self.lease).await?,
        };
        storing.begin_write_back().await?;
        let mut was_rewritten = false;
        let verdict = loop {
            match storing.write_back(&keys, &texts, documents.len() == 0).await? {
                Verdict::Written { is_rewritten } => was_rewritten |= is_rewritten,
                refused => break refused,
            }
            if documents.len() == 0 {
                break Verdict::Written { is_rewritten: was_rewritten };
            }
            (keys, texts, documents) = self.read_portion(documents).await?;
        };
        if has_commits || matches!(verdict, Verdict::Written { .. }) {
            gate.written_back = Some(WrittenBack { storing, has_commits, is_unconfirmed: true });
        }
        Ok(verdict)
    }

    async fn read_portion(&self, mut documents: Previewed) -> Result<(Vec<String>, Vec<Option<String>>, Previewed)> {
        let context = self.context.clone();
        blocking(move || {
            let (mut keys, mut texts, mut bytes) = (Vec::new(), Vec::new(), 0);
            while bytes < PORTION.0
                && keys.len() < PORTION.1
                && let Some((name, document)) = documents.next()
            {
                let mut text = document.as_ref().map(|_| String::new());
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

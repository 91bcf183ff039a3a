//! The one task that stores a collection's changes, in order. All that came in during one write goes into the next.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::MutexGuard;
use tree::{RowChanges, SideTable as _, State};

use super::collection::Collection;
use super::desk::{Queue, Snapshot};
use super::gate::Gate;
use super::gathering::Gathering;
use crate::error::{Code, Error, Result};
use crate::store::{Batch, SideTable, Storing, Writer};

/// How long the writer keeps its connection while it has nothing to write.
const LINGER: Duration = Duration::from_millis(20);

pub(super) async fn run(collection: Arc<Collection>) {
    let mut writer = collection.commons.store.writer(collection.lease, collection.context.guide.clone());
    let (mut gathering, arrivals) = (Gathering::default(), || collection.arrivals.load(Relaxed));
    loop {
        if !writer.has_connection() {
            collection.has_work.notified().await;
        } else if tokio::time::timeout(LINGER, collection.has_work.notified()).await.is_err() {
            writer.rest();
            continue;
        }
        if let Some((count, deadline)) = gathering.awaited(arrivals(), Instant::now()) {
            let notified = || tokio::time::timeout_at(deadline.into(), collection.has_work.notified());
            while arrivals() < count && notified().await.is_ok() {}
            gathering.waited(arrivals(), Instant::now());
        }
        let (mut gate, began) = (collection.gate.lock().await, (arrivals(), Instant::now()));
        if collection.write_batch(&mut gate, &mut writer).await.is_err() {
            return;
        }
        gathering.written(began, (arrivals(), Instant::now()));
    }
}

impl Collection {
    /// Stores all that waits. After a failure the collection is closed.
    pub(super) async fn write_batch(&self, gate: &mut Gate, writer: &mut Writer) -> Result<()> {
        let written = AssertUnwindSafe(self.try_batch(gate, writer)).catch_unwind().await;
        let panicked = |_| Err((Some(self.progress.borrow().stored + 1), Error::panicked()));
        let Err((doubtful, reason)) = written.unwrap_or_else(panicked) else { return Ok(()) };
        gate.written_back = None;
        self.close(reason.clone());
        self.progress.send_modify(|progress| {
            progress.stopped.get_or_insert((doubtful, reason.clone()));
        });
        Err(reason)
    }

    /// On failure, gives the batch's number if it may have been stored.
    async fn try_batch(&self, gate: &mut Gate, writer: &mut Writer) -> Result<(), (Option<u64>, Error)> {
        let taken = self.at_desk(|desk| {
            desk.batches += 1;
            let Queue { outcomes, settings, seen_rows, commits, keys } = std::mem::take(&mut desk.queue);
            let batch =
                Batch { changes: desk.ledger.take_changes(), version: desk.version, outcomes, settings, seen_rows };
            Ok((desk.batches, batch, commits, keys))
        });
        let (number, batch, commits, _keys) = taken.map_err(|reason| (None, reason))?;
        let has_side_tables = !gate.side_tables.is_empty();
        if !batch.is_empty() || !commits.is_empty() || gate.written_back.is_some() {
            self.store(gate, writer, &batch).await.map_err(|error| {
                tracing::warn!(collection = ?self.name, "a write failed, so the collection will be recovered: {error}");
                let reason = Code::Unavailable.because(format!("{error}; open transactions were rolled back"));
                // Before the keys go: whoever gets one next must not find this epoch open.
                self.close(reason.clone());
                ((error.code == Code::OutcomeUnknown).then_some(number), reason)
            })?;
        }
        // Snapshots see a commit before its locks go, so no reader's version is behind what it has read.
        let snapshot = Snapshot { state: batch.changes.committed.clone(), version: batch.version };
        let _old = std::mem::replace(&mut *self.published.write(), snapshot);
        if has_side_tables {
            gate.offer(&self.context, &batch.changes.committed);
        }
        let released = self.at_desk(|desk| {
            desk.ledger.stored(&batch.changes);
            commits.into_iter().for_each(|owner| desk.release(owner));
            Ok(())
        });
        self.progress.send_modify(|progress| progress.stored = number);
        released.map_err(|reason| (None, reason))
    }

    /// One round trip, unless rows of side tables or of the source go with the batch.
    async fn store(&self, gate: &mut Gate, writer: &mut Writer, batch: &Batch) -> Result<()> {
        let mut storing = gate.take_written_back().await?;
        if !gate.side_tables.is_empty() && batch.version > self.published.read().version {
            self.keep_side_tables(gate, &batch.changes.committed, &mut storing, writer).await?;
        }
        writer.write(batch, storing).await
    }

    /// The gate, at a moment when no write-back holds the lease row. One that does is stored here and now.
    pub(super) async fn quiet_gate(&self) -> Result<MutexGuard<'_, Gate>> {
        let mut gate = self.gate.lock().await;
        if gate.written_back.is_some() {
            let mut writer = self.commons.store.writer(self.lease, self.context.guide.clone());
            self.write_batch(&mut gate, &mut writer).await?;
        }
        self.at_desk(|_| Ok(gate))
    }

    /// The changes that bring tables from one state to another.
    pub(super) fn row_changes(&self, tables: &[Arc<SideTable>], old: State, new: State) -> RowChanges {
        RowChanges::new(self.context.clone(), old, new, tables.iter().map(|table| table.mapping().clone()).collect())
    }

    /// Commits a transaction that memory must follow. If that may or may not have happened, memory is dropped.
    pub(super) async fn commit_or_close(&self, storing: Storing) -> Result<()> {
        storing.commit().await.inspect_err(|error| self.close(error.clone()))
    }
}

//! The one task that stores a collection's batches, in order. All that comes in during one write goes into the next.
//!
//! Side tables are made, and a source's rows are written, by other tasks. They lock the [`WriterState`] for that. The
//! writer holds it from taking a batch until it has published it, so any other holder finds the database and the
//! published snapshot in the same state.

mod group_commit;
mod history_rows;
mod side_rows;

use std::mem::take;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::{Mutex, OwnedMutexGuard};
use transactions::Batch;

use self::group_commit::GroupCommit;
use self::history_rows::history_rows;
pub use self::side_rows::{KeptTables, next_portion, row_changes};
use crate::error::{Code, Error, Result};
use crate::manager::{Attachments, SharedManager};
use crate::store::{BatchRows, BatchWriter, Lease, Oldest, SideTable, StorageTransaction, Store};
use crate::timestamp::Timestamp;

/// How long the writer keeps its connection while it has nothing to write.
const LINGER: Duration = Duration::from_millis(20);

pub struct Writer {
    pub manager: Arc<SharedManager>,
    pub lease: Lease,
    store: Store,
    state: Arc<Mutex<WriterState>>,
    /// As it is stored.
    oldest: parking_lot::Mutex<Oldest>,
}

pub struct WriterState {
    pub side_tables: KeptTables,
    pub written_back: Option<WrittenBack>,
    /// That of the last commit. The times of commits never fall, even if the clock does.
    time: Timestamp,
}

/// An open storage transaction with rows of the source in it. The next batch, which has their commits, joins it.
pub struct WrittenBack {
    pub storage: StorageTransaction,
    /// Whether any of the rows belong to a transaction that has committed in memory.
    pub has_commits: bool,
    /// Whether the transaction that wrote the latest rows has yet to commit in memory.
    pub is_unconfirmed: bool,
}

struct Failure {
    reason: Error,
    /// Whether the batch may have been stored all the same.
    is_doubtful: bool,
}

impl From<Error> for Failure {
    fn from(reason: Error) -> Failure {
        Failure { reason, is_doubtful: false }
    }
}

impl WriterState {
    /// Takes the open storage transaction, after undoing the rows in it that no commit has confirmed.
    pub async fn take_written_back(&mut self) -> Result<Option<StorageTransaction>> {
        let Some(mut written) = self.written_back.take().filter(|written| written.has_commits) else { return Ok(None) };
        if written.is_unconfirmed {
            written.storage.undo_write_back().await?;
        }
        Ok(Some(written.storage))
    }
}

impl Writer {
    /// Starts the task, which runs until the collection is closed.
    pub fn start(
        manager: Arc<SharedManager>,
        store: Store,
        lease: Lease,
        side_tables: Vec<Arc<SideTable>>,
        (oldest, time): (Oldest, Timestamp),
    ) -> Arc<Writer> {
        let state =
            WriterState { side_tables: KeptTables::new(manager.clone(), side_tables), written_back: None, time };
        let writer = Arc::new(Writer { manager, lease, store, state: Arc::new(state.into()), oldest: oldest.into() });
        tokio::spawn(writer.clone().run());
        writer
    }

    /// How far back the history reaches. Its version may be published a moment after this.
    pub fn oldest(&self) -> Oldest {
        *self.oldest.lock()
    }

    pub async fn lock(&self) -> OwnedMutexGuard<WriterState> {
        self.state.clone().lock_owned().await
    }

    /// Locks the state for a caller that begins a storage transaction of its own. An open one would hold the lease row
    /// against it, so that is stored first.
    pub async fn lock_flushed(&self) -> Result<OwnedMutexGuard<WriterState>> {
        let mut state = self.lock().await;
        if state.written_back.is_some() {
            self.write_batch(&mut state, &mut self.connection()).await?;
        }
        self.manager.ensure_open().map(|()| state)
    }

    /// Commits a storage transaction that memory must follow. If it is unclear whether it did, the collection closes.
    pub async fn commit_or_close(&self, storage: StorageTransaction) -> Result<()> {
        storage.commit().await.inspect_err(|error| self.manager.close(error.clone()))
    }

    fn connection(&self) -> BatchWriter {
        self.store.batch_writer(self.lease, self.manager.context.guide.clone())
    }

    async fn run(self: Arc<Self>) {
        let manager = &self.manager;
        let mut connection = self.connection();
        let mut group = GroupCommit::default();
        loop {
            if !connection.has_connection() {
                manager.wants_batch.notified().await;
            } else if tokio::time::timeout(LINGER, manager.wants_batch.notified()).await.is_err() {
                connection.rest();
                continue;
            }
            if let Some((count, deadline)) = group.awaited(manager.arrivals(), Instant::now()) {
                let notified = || tokio::time::timeout_at(deadline.into(), manager.wants_batch.notified());
                while manager.arrivals() < count && notified().await.is_ok() {}
                group.waited(manager.arrivals(), Instant::now());
            }
            let mut state = match self.state.try_lock() {
                Ok(state) => state,
                Err(_) => {
                    // The state's holder may need this connection before it can go on.
                    connection.rest();
                    self.state.lock().await
                }
            };
            let began = (manager.arrivals(), Instant::now());
            if self.write_batch(&mut state, &mut connection).await.is_err() {
                return;
            }
            group.written(began, (manager.arrivals(), Instant::now()));
        }
    }

    /// Stores all that waits. After a failure the collection is closed.
    async fn write_batch(&self, state: &mut WriterState, connection: &mut BatchWriter) -> Result<()> {
        let written = AssertUnwindSafe(self.try_batch(state, connection)).catch_unwind().await;
        let panicked = |_| Err(Failure { reason: Error::panicked(), is_doubtful: true });
        let Err(Failure { reason, is_doubtful }) = written.unwrap_or_else(panicked) else { return Ok(()) };
        state.written_back = None;
        self.manager.note_failure(reason.clone(), is_doubtful);
        Err(reason)
    }

    async fn try_batch(&self, state: &mut WriterState, connection: &mut BatchWriter) -> Result<(), Failure> {
        let (mut batch, mut attachments) = self.manager.take_batch()?;
        let had_side_tables = !state.side_tables.is_empty();
        if let Err(error) = self.store(state, connection, &mut batch, &mut attachments).await {
            tracing::warn!(collection = ?self.manager.name, "a write failed, so the collection will be recovered: {error}");
            let reason = Code::Unavailable.because(format!("{error}; open transactions were rolled back"));
            // The batch's idempotency keys are unlocked on return. Whoever gets one next must find this epoch closed.
            self.manager.close(reason.clone());
            return Err(Failure { reason, is_doubtful: error.code == Code::OutcomeUnknown });
        }
        if had_side_tables {
            state.side_tables.offer(&batch.changes.committed);
        }
        Ok(self.manager.note_stored(&batch)?)
    }

    /// This is one round trip, unless rows of side tables or of the source go with the batch.
    async fn store(
        &self,
        state: &mut WriterState,
        connection: &mut BatchWriter,
        batch: &mut Batch,
        attachments: &mut Attachments,
    ) -> Result<()> {
        let Attachments { settings, seen_rows, oldest, .. } = attachments;
        let has_attachments = settings.is_some() || !seen_rows.is_empty() || oldest.is_some();
        if batch.is_empty() && !has_attachments && state.written_back.is_none() {
            return Ok(());
        }
        // No reader sees the states between the commits of one batch, so all have one time.
        if batch.version > self.manager.snapshot().version {
            state.time = state.time.max(Timestamp::now());
        }
        let start = batch.history_start.map(|version| Oldest { version, time: state.time });
        let oldest = [start, *oldest].into_iter().flatten().fold(self.oldest(), Oldest::max);
        let commits = take(&mut batch.history);
        let history = history_rows(&self.manager.context, &commits, connection).await?;
        let rows = BatchRows {
            changes: &batch.changes,
            version: batch.version,
            time: state.time,
            oldest,
            history,
            outcomes: &batch.outcomes,
            settings: settings.take(),
            seen_rows: take(seen_rows),
        };
        let mut storage = state.take_written_back().await?;
        if !state.side_tables.is_empty() {
            state.side_tables.write_rows(batch.snapshot(), &mut storage, connection).await?;
        }
        // The states that the commits have kept are freed while the database works.
        tokio::join!(biased; connection.write(&rows, storage), async { drop(commits) }).0?;
        *self.oldest.lock() = oldest;
        Ok(())
    }
}

//! Writing the documents of a commit back to their rows.

use sqlx::postgres::{PgDatabaseError, PgSeverity};
use sqlx::{Row, query};

use crate::error::Result;
use crate::store::statements::call;
use crate::store::transaction::refusal;
use crate::store::{StorageTransaction, Store};

/// A lock that is not to be had, a deadlock, and a row that is being moved to another partition.
const IN_THE_WAY: [&str; 3] = ["55P03", "40P01", "40001"];

#[derive(Clone, Copy)]
pub struct WriteBackOptions {
    /// Whether these are the commit's last rows, after which deferred constraints are checked.
    pub is_last: bool,
    /// Whether all other rows must be as last seen too, once these are locked.
    pub must_be_current: bool,
}

/// What the table says to rows.
pub enum Verdict {
    Written {
        /// The table's triggers or cascades have changed rows, these or others, which are now pending.
        is_rewritten: bool,
    },
    /// SQL has changed rows, which must be taken in first.
    Behind,
    /// An SQL transaction holds a lock that they need.
    Busy,
    Refused(String),
}

impl Store {
    /// Has rows taken in that may have been changed without the trigger firing.
    async fn note_source_changes(&self, collection: i64, keys: &[String]) -> Result<()> {
        let statement = query(self.sql.note_source_changes()).bind(collection).bind(keys);
        self.within_reason(async { Ok(statement.execute(&self.pool).await.map(drop)?) }).await
    }
}

impl StorageTransaction {
    /// Locks rows as an update would, and queues a short while for them. Says `false`, and locks none, if an SQL
    /// transaction is in the way. Like any storage transaction, this one is ended if it is idle for a few seconds.
    pub async fn lock_rows(&mut self, keys: &[String]) -> Result<bool> {
        let statement = query(self.store.sql.lock_source_rows()).bind(self.lease.collection).bind(keys);
        Ok(self.attempt(statement).await?.map_err(refusal)?.try_get(0)?)
    }

    /// Marks the point that [`StorageTransaction::undo_write_back`] goes back to.
    pub async fn begin_write_back(&mut self) -> Result<()> {
        self.command(self.store.sql.begin_write_back()).await
    }

    pub async fn undo_write_back(&mut self) -> Result<()> {
        self.command(self.store.sql.undo_write_back()).await
    }

    /// Writes rows of one commit; those without a text are deleted. Unless they are written, the write-back must be
    /// undone.
    pub async fn write_back(
        &mut self,
        keys: &[String],
        texts: &[Option<String>],
        options: WriteBackOptions,
    ) -> Result<Verdict> {
        let statement = call!(
            self.store.sql,
            write_back,
            c = self.lease.collection,
            keys = keys,
            bodies = texts,
            is_last = options.is_last,
            must_be_current = options.must_be_current
        );
        let row = match self.attempt(statement).await? {
            Ok(row) => row,
            Err(error) => return verdict_of(error),
        };
        let verdict: &str = row.try_get(0)?;
        if verdict != "behind" {
            return Ok(Verdict::Written { is_rewritten: verdict == "rewritten" });
        }
        // The entries must outlast this transaction. Without them the next attempt meets the same rows and notes them
        // again, so a failure here need not cost the commits that the transaction holds already.
        let stale: Vec<String> = row.try_get(1)?;
        if !stale.is_empty() {
            self.store.note_source_changes(self.lease.collection, &stale).await.ok();
        }
        Ok(Verdict::Behind)
    }
}

/// A trigger may raise any code, so only the loss of the session counts as the database's own failure.
fn verdict_of(error: sqlx::Error) -> Result<Verdict> {
    let raised = error.as_database_error().and_then(|error| error.try_downcast_ref::<PgDatabaseError>());
    match raised.filter(|raised| raised.severity() == PgSeverity::Error) {
        Some(raised) if IN_THE_WAY.contains(&raised.code()) => Ok(Verdict::Busy),
        Some(raised) => Ok(Verdict::Refused(raised.message().into())),
        None => Err(error.into()),
    }
}

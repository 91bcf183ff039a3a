//! Reading the rows that SQL has changed, all under one snapshot.

use sqlx::{AssertSqlSafe, Executor, Postgres, Row, Transaction, query, query_scalar, raw_sql};

use crate::error::{Code, Result};
use crate::store::statements::call;
use crate::store::transaction::refusal;
use crate::store::{Lease, Store};

/// A portion ends after this many rows, or once it has this many bytes.
const PORTION_ROWS: i32 = 500;
const PORTION_BYTES: i32 = 4 << 20;
/// How often a reading begins again because the table was altered just then.
const MOST_BEGINNINGS: usize = 10;

/// A row that is not as last seen, or that was no document and is to be tried again.
pub struct Noted {
    pub key: String,
    /// `None` if there is no such row.
    pub digest: Option<Vec<u8>>,
    /// `None` for NULL.
    pub bytes: Option<usize>,
    /// Unless it is too long.
    pub text: Option<String>,
}

/// One snapshot of a source. Dropping it changes nothing.
pub struct SourceReading {
    store: Store,
    collection: i64,
    transaction: Transaction<'static, Postgres>,
    longest: usize,
    is_at_end: bool,
}

impl Store {
    /// Whether there is anything to take in. It waits for no lock on the table, and fails if the epoch is over.
    pub async fn look_at_source(&self, lease: Lease) -> Result<bool> {
        let statement = query_scalar(self.sql.look_at_source()).bind(lease.collection).bind(lease.epoch);
        self.within_reason(async { Ok(statement.fetch_one(&self.pool).await?) }).await
    }

    /// Checks the source, mends its trigger, and takes a snapshot. Texts of more than `longest` bytes are left out.
    pub async fn read_source(&self, lease: Lease, longest: usize) -> Result<SourceReading> {
        for _ in 0..MOST_BEGINNINGS {
            let begun = self.within_reason(async { self.begin_reading(lease).await.map_err(refusal) }).await?;
            if let Some(transaction) = begun {
                let (store, collection) = (self.clone(), lease.collection);
                return Ok(SourceReading { store, collection, transaction, longest, is_at_end: false });
            }
        }
        Err(Code::Conflict.because("an SQL session is in the way: it keeps altering the table"))
    }

    async fn begin_reading(&self, lease: Lease) -> sqlx::Result<Option<Transaction<'static, Postgres>>> {
        let prepare = query_scalar(self.sql.prepare_reading()).bind(lease.collection);
        let table: Option<String> = prepare.fetch_one(&self.reading_pool).await?;
        let mut transaction = self.reading_pool.begin_with(self.sql.begin_reading()).await?;
        // A function would take the snapshot before the lock. PostgreSQL has quoted the name.
        if let Some(table) = table {
            transaction.execute(raw_sql(AssertSqlSafe(format!("LOCK TABLE {table} IN ACCESS SHARE MODE")))).await?;
        }
        let open = query_scalar(self.sql.open_reading()).bind(lease.collection).bind(lease.epoch);
        let is_open: bool = open.fetch_one(&mut *transaction).await?;
        Ok(is_open.then_some(transaction))
    }
}

impl SourceReading {
    /// The next rows, in the order of their keys. There are none only at the end.
    pub async fn next(&mut self) -> Result<Vec<Noted>> {
        let mut portion = Vec::new();
        while portion.is_empty() && !self.is_at_end {
            let statement = call!(
                self.store.sql,
                read_portion,
                longest = self.longest as i64,
                most_rows = PORTION_ROWS,
                most_bytes = PORTION_BYTES
            );
            let rows = async { statement.fetch_all(&mut *self.transaction).await.map_err(refusal) };
            for row in self.store.within_reason(rows).await? {
                let Some(key) = row.try_get(0)? else {
                    self.is_at_end = true;
                    break;
                };
                let bytes = row.try_get::<Option<i32>, _>(2)?.map(|bytes| bytes as usize);
                portion.push(Noted { key, digest: row.try_get(1)?, bytes, text: row.try_get(3)? });
            }
        }
        Ok(portion)
    }

    /// Notes that all in the snapshot has been dealt with. The commit that shows the rows must be stored by now.
    pub async fn finish(self) -> Result<()> {
        let SourceReading { store, collection, mut transaction, .. } = self;
        let finish = async {
            query(store.sql.finish_reading()).bind(collection).execute(&mut *transaction).await?;
            transaction.commit().await
        };
        store.within_reason(async { finish.await.map_err(refusal) }).await
    }
}

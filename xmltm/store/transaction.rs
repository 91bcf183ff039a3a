//! A storage transaction of several statements, for what goes beyond one call of `store`: side tables, sources and
//! modules.

use std::pin::pin;
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{Postgres, Row, Transaction, query, raw_sql};
use tokio::sync::OwnedSemaphorePermit;

use super::{Lease, Store};
use crate::error::{Code, Error, Result};

pub type Statement<'a> = Query<'a, Postgres, PgArguments>;

/// Well within the time after which the database ends an idle storage transaction.
const KEEP_ALIVE: Duration = Duration::from_secs(1);

/// An open PostgreSQL transaction that writes to one collection. Dropping it rolls it back.
pub struct StorageTransaction {
    pub(super) store: Store,
    pub(super) lease: Lease,
    transaction: Transaction<'static, Postgres>,
    _permit: OwnedSemaphorePermit,
}

/// The class of an error that PostgreSQL has raised: the first two characters of its SQLSTATE.
fn class(error: &sqlx::Error) -> Option<String> {
    Some(error.as_database_error()?.code()?.get(..2)?.to_owned())
}

/// Explains the failure of a statement on a user's tables, whose cause may be the user's names, privileges or locks.
pub(super) fn refusal(error: sqlx::Error) -> Error {
    let message = error.as_database_error().map_or("", |error| error.message());
    match class(&error).as_deref() {
        Some("0A" | "22" | "3F" | "42" | "54") => Code::BadRequest.because(message),
        Some("2B") => Code::Conflict.because(format!("{message}: drop those by SQL first")),
        Some("23" | "40" | "55") => Code::Conflict.because(format!("an SQL session is in the way: {message}")),
        _ => error.into(),
    }
}

impl Store {
    /// Begins a transaction that holds the lease row, so that no later epoch can begin before it ends.
    pub async fn begin_storage(&self, lease: Lease) -> Result<StorageTransaction> {
        let mut storage = self.begin_unfenced(lease).await?;
        storage.fence().await?;
        Ok(storage)
    }

    /// Begins a transaction that does not hold the lease row until it stores a batch or is fenced.
    pub async fn begin_unfenced(&self, lease: Lease) -> Result<StorageTransaction> {
        self.within_reason(async {
            let _permit = self.storage_permits.clone().acquire_owned().await.expect("the semaphore is never closed");
            Ok(StorageTransaction { store: self.clone(), lease, transaction: self.begin().await?, _permit })
        })
        .await
    }
}

impl StorageTransaction {
    /// Locks the lease row, and fails if the epoch is over. A long transaction repeats this, so that the database does
    /// not end it as idle.
    pub async fn fence(&mut self) -> Result<()> {
        let statement = query(self.store.sql.fence()).bind(self.lease.collection).bind(self.lease.epoch);
        self.run(statement).await.map(drop)
    }

    /// Waits for something else, and keeps the database from ending this transaction as idle meanwhile.
    pub async fn keeping_alive<T>(&mut self, other: impl Future<Output = T>) -> Result<T> {
        let mut other = pin!(other);
        loop {
            match tokio::time::timeout(KEEP_ALIVE, &mut other).await {
                Ok(value) => return Ok(value),
                Err(_) => self.command(self.store.sql.ping()).await?,
            }
        }
    }

    /// Runs a statement that gives one row. The outer error means that the database did not answer in time.
    pub(super) async fn attempt(&mut self, statement: Statement<'_>) -> Result<sqlx::Result<PgRow>> {
        self.store.within_reason(async { Ok(statement.fetch_one(&mut *self.transaction).await) }).await
    }

    pub(super) async fn run(&mut self, statement: Statement<'_>) -> Result<PgRow> {
        Ok(self.attempt(statement).await??)
    }

    /// Runs a statement that gives no row.
    pub(super) async fn execute(&mut self, statement: Statement<'_>) -> Result<()> {
        self.store.within_reason(async { Ok(statement.execute(&mut *self.transaction).await.map(drop)?) }).await
    }

    /// Runs a statement that gives a text or NULL.
    pub async fn ask(&mut self, statement: Statement<'_>) -> Result<Option<String>> {
        Ok(self.run(statement).await?.try_get(0)?)
    }

    pub(super) async fn command(&mut self, sql: sqlx::SqlStr) -> Result<()> {
        let done = async { Ok(sqlx::Executor::execute(&mut *self.transaction, raw_sql(sql)).await.map(drop)?) };
        self.store.within_reason(done).await
    }

    /// After an error the transaction may or may not have committed.
    pub async fn commit(self) -> Result<()> {
        self.store.within_reason(async { Ok(self.transaction.commit().await?) }).await
    }
}

//! The connection pool, and what a failure of the database means for a request.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPool, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, Postgres, Transaction};

use super::migrations;
use super::statements::Statements;
use crate::error::{Code, Error, Result};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// A connection that has been idle for longer is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct Store {
    pub(super) pool: PgPool,
    pub(super) sql: Arc<Statements>,
    /// One connection apart, so that a busy pool does not look like a lost database.
    probe: PgPool,
}

impl Store {
    /// Connects, and brings the schema up to date.
    pub async fn connect(database: PgConnectOptions, schema: &str, connections: u32) -> anyhow::Result<Store> {
        let database = database.application_name("xmltm").disable_statement_logging();
        let sql = Arc::new(Statements::new(schema));
        let mut first =
            database.connect().await.map_err(|error| anyhow::anyhow!("cannot connect to PostgreSQL: {error}"))?;
        migrations::run(&mut first, &sql, schema).await?;
        first.close().await?;
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .test_before_acquire(false)
            .before_acquire(|connection, about| {
                Box::pin(async move { Ok(about.idle_for < TRUSTED_IDLE || connection.ping().await.is_ok()) })
            })
            .connect_lazy_with(database.clone());
        let probe =
            PgPoolOptions::new().max_connections(1).acquire_timeout(PING_TIMEOUT / 4).connect_lazy_with(database);
        Ok(Store { pool, sql, probe })
    }

    pub async fn ping(&self) -> Result<()> {
        let answer = tokio::time::timeout(PING_TIMEOUT, sqlx::query(self.sql.ping()).execute(&self.probe)).await;
        answer.map_err(|_| silent())??;
        Ok(())
    }

    /// Gives up on a database that has gone silent, which no connection error would report for many minutes.
    pub async fn within_reason<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let silence = async {
            let mut missed = 0;
            while missed < 2 {
                tokio::time::sleep(PING_TIMEOUT).await;
                missed = if self.ping().await.is_ok() { 0 } else { missed + 1 };
            }
        };
        tokio::select! {
            biased;
            done = tokio::time::timeout(LONGEST_STATEMENT, work) => done.unwrap_or_else(|_| Err(silent())),
            () = silence => Err(silent()),
        }
    }

    pub(super) async fn begin(&self) -> Result<Transaction<'static, Postgres>> {
        let mut transaction = self.pool.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        sqlx::query(self.sql.settle_session()).execute(&mut *transaction).await?;
        Ok(transaction)
    }

    pub async fn close(&self) {
        tokio::join!(self.pool.close(), self.probe.close());
    }
}

fn silent() -> Error {
    Code::Unavailable.because("the database does not answer")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Error {
        Code::Unavailable.because(match error {
            sqlx::Error::PoolTimedOut => "the database cannot be reached".into(),
            sqlx::Error::Database(error) => format!("the database refused: {}", error.message()),
            error => format!("the database is unavailable: {error}"),
        })
    }
}

//! One connection apart from the pool, for what must not wait behind other work.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgConnection;
use sqlx::postgres::PgConnectOptions;

use super::connection::{connect_settled, silent};
use super::statements::Statements;
use crate::error::Result;

/// Connects when it is first used, and again after a failure.
pub struct DedicatedConnection {
    database: Arc<PgConnectOptions>,
    pub(super) sql: Arc<Statements>,
    patience: Duration,
    connection: Option<PgConnection>,
}

impl DedicatedConnection {
    pub(super) fn new(
        database: Arc<PgConnectOptions>,
        sql: Arc<Statements>,
        patience: Duration,
    ) -> DedicatedConnection {
        DedicatedConnection { database, sql, patience, connection: None }
    }

    /// Runs a statement that may be repeated. It gets the connection, and gives it back if all went well.
    pub(super) async fn run<T, F>(&mut self, statement: impl Fn(PgConnection) -> F) -> Result<T>
    where
        F: Future<Output = sqlx::Result<(T, PgConnection)>>,
    {
        let attempts = async {
            // That a kept connection is broken says nothing of the database now.
            if let Some(kept) = self.connection.take()
                && let Ok(done) = statement(kept).await
            {
                return Ok(done);
            }
            statement(connect_settled(&self.database, &self.sql).await?).await
        };
        let (value, connection) = tokio::time::timeout(self.patience, attempts).await.map_err(|_| silent())??;
        self.connection = Some(connection);
        Ok(value)
    }
}

//! An SQL connection that stays open, for a test that holds a transaction.

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::runtime::{Builder, Runtime};

use super::Database;

pub struct Session {
    connection: PgConnection,
    runtime: Runtime,
}

impl Session {
    /// Connects, and runs the first statements.
    #[track_caller]
    pub fn open(database: &Database, statements: &str) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let mut session =
            Self { connection: runtime.block_on(PgConnection::connect(database.url())).unwrap(), runtime };
        session.run(statements);
        session
    }

    #[track_caller]
    pub fn run(&mut self, statements: &str) {
        self.runtime.block_on(sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut self.connection)).unwrap();
    }
}

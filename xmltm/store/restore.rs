//! Running a backup's script in one transaction.
//!
//! `pg_restore` would run it as it stands, and that fits only a server like the one that it came from. Here it is fitted
//! to the target, which may have the schema already, be older than `pg_restore`, or lack lz4.

use anyhow::{Result, ensure};
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, query, raw_sql};
use tokio::io::AsyncBufRead;

use super::connection::connect_first;
use super::definers::{Definers, close_to_public};
use super::schema::{self, Standing, cannot};
use super::script::Script;
use super::statements::Statements;

const FEATURE_NOT_SUPPORTED: &str = "0A000";
/// The setting is unknown before PostgreSQL 17, and is off here already. The other two stand around large objects.
const LEFT_OUT: [&str; 3] = ["SET transaction_timeout = 0;", "BEGIN;", "COMMIT;"];
/// How a new schema keeps its images on a server without lz4.
const UNCOMPRESSED: &str = "SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160)";
/// The other tables that a new schema keeps uncompressed there.
const HISTORY_TABLES: [&str; 3] = ["history", "history_steps", "history_summaries"];

/// Dropping it rolls it back.
pub struct Restore {
    connection: PgConnection,
    /// None of those used here names a schema.
    sql: Statements,
    server_major: u32,
    schemas: Vec<String>,
    /// The schemas that were there already, as the script spells them.
    found: Vec<String>,
}

impl Restore {
    pub async fn begin(database: PgConnectOptions) -> Result<Restore> {
        let sql = Statements::new("");
        let (_, mut connection) = connect_first(database, &sql).await?;
        raw_sql("BEGIN; SET LOCAL synchronous_commit = on").execute(&mut connection).await?;
        let server_major = Standing::of(&mut connection, &sql, "").await?.server_major;
        Ok(Restore { connection, sql, server_major, schemas: Vec::new(), found: Vec::new() })
    }

    pub fn server_major(&self) -> u32 {
        self.server_major
    }

    /// Says whether the script was whole, as far as that can be seen from it.
    pub async fn run(&mut self, script: impl AsyncBufRead + Unpin) -> Result<bool> {
        let mut script = Script::new(script);
        while let Some(statement) = script.statement().await? {
            let text = statement.trim_end_matches(';');
            if let Some(schema) = text.strip_prefix("CREATE SCHEMA ") {
                self.provide_schema(schema).await?;
            } else if text.starts_with("COPY ") && text.ends_with(" FROM stdin") {
                self.copy(text, &mut script).await?;
            } else if let Some(column) = text.strip_suffix(" SET COMPRESSION lz4") {
                self.compress(column).await?;
            } else if !LEFT_OUT.contains(&&*statement) && !self.describes_found_schema(text) {
                self.execute(text).await?;
            }
        }
        // The script has left the privileges out, and PUBLIC may execute a function that has none of its own.
        close_to_public(&mut self.connection, &self.sql, Definers::JustMade).await?;
        Ok(!script.is_cut_short)
    }

    /// Gives the names of the schemas that the backup held.
    pub async fn commit(mut self) -> Result<Vec<String>> {
        raw_sql("COMMIT").execute(&mut self.connection).await?;
        self.connection.close().await.ok();
        Ok(self.schemas)
    }

    /// A role without the CREATE privilege on the database has had its schema made for it.
    async fn provide_schema(&mut self, spelt: &str) -> Result<()> {
        let quoted = spelt.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let schema = quoted.map_or_else(|| spelt.to_owned(), |name| name.replace("\"\"", "\""));
        // A server that starts meanwhile waits, and then finds the tables.
        query(self.sql.lock_migrations()).bind(&schema).execute(&mut self.connection).await?;
        let standing = Standing::of(&mut self.connection, &self.sql, &schema).await?;
        ensure!(
            !standing.has_format,
            "the schema {schema:?} has XMLTM's tables already; restore into a new data directory, or into a database \
             where that schema is empty or absent"
        );
        if standing.has_schema {
            self.found.push(spelt.to_owned());
        } else {
            schema::create(&mut self.connection, &Statements::new(&schema), &schema).await?;
        }
        self.schemas.push(schema);
        Ok(())
    }

    /// Such a schema keeps its own comment, which only its owner could change.
    fn describes_found_schema(&self, statement: &str) -> bool {
        self.found.iter().any(|schema| statement.starts_with(&format!("COMMENT ON SCHEMA {schema} IS ")))
    }

    async fn copy(&mut self, statement: &str, script: &mut Script<impl AsyncBufRead + Unpin>) -> Result<()> {
        let what = running(statement);
        let failed = cannot(&what, "the INSERT privilege");
        let mut copy = self.connection.copy_in_raw(statement).await.map_err(&failed)?;
        loop {
            let (rows, has_more) = script.rows().await?;
            copy.send(rows).await.map_err(&failed)?;
            if !has_more {
                return copy.finish().await.map(drop).map_err(&failed);
            }
        }
    }

    /// `column` is an `ALTER TABLE` up to the name of the column.
    async fn compress(&mut self, column: &str) -> Result<()> {
        let attempt = format!("SAVEPOINT lz4; {column} SET COMPRESSION lz4; RELEASE lz4");
        let Err(error) = raw_sql(AssertSqlSafe(attempt)).execute(&mut self.connection).await else { return Ok(()) };
        if error.as_database_error().and_then(|error| error.code()).is_none_or(|code| code != FEATURE_NOT_SUPPORTED) {
            return Err(cannot(&running(column), "the ownership of the table")(error));
        }
        self.execute("ROLLBACK TO lz4; RELEASE lz4").await?;
        if [".images ALTER ", ".before_images ALTER "].iter().any(|table| column.contains(table)) {
            self.execute(&format!("{column} {UNCOMPRESSED}")).await?;
        } else if HISTORY_TABLES.iter().any(|table| column.contains(&format!(".{table} ALTER "))) {
            self.execute(&format!("{column} SET STORAGE EXTERNAL")).await?;
        }
        Ok(())
    }

    async fn execute(&mut self, statement: &str) -> Result<()> {
        let done = raw_sql(AssertSqlSafe(statement)).execute(&mut self.connection).await;
        done.map(drop).map_err(|error| cannot(&running(statement), "the CREATE privilege on the schema")(error))
    }
}

fn running(statement: &str) -> String {
    format!("run `{}`", statement.lines().next().unwrap_or_default().trim_end_matches([' ', '(']))
}

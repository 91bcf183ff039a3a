//! What all changes of the schema share: its standing, its tables, taking turns, and naming a missing privilege.

use anyhow::{Result, anyhow, ensure};
use sqlx::{Connection, PgConnection, Postgres, Transaction, query, query_as, raw_sql};

use super::statements::Statements;

const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// What a server and a schema are like, before anything is changed.
pub(super) struct Standing {
    pub server_major: u32,
    pub has_fsync: bool,
    pub has_schema: bool,
    /// Whether the schema has XMLTM's tables.
    pub has_format: bool,
}

impl Standing {
    /// Fails if XMLTM cannot work there.
    pub async fn of(connection: &mut PgConnection, sql: &Statements, schema: &str) -> Result<Standing> {
        let (encoding, release, has_fsync, has_schema, may_use, has_format): (String, i32, _, _, bool, _) =
            query_as(sql.server()).bind(schema).fetch_one(connection).await?;
        let server_major = release.cast_unsigned() / 10_000;
        ensure!(server_major >= 14, "PostgreSQL {server_major} is too old: XMLTM needs 14 or later");
        ensure!(
            encoding == "UTF8",
            "the database's encoding is {encoding}, which cannot hold all of XML; use one made with \
             CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
        );
        ensure!(may_use, "the role lacks the USAGE privilege on the schema {schema:?}");
        Ok(Standing { server_major, has_fsync, has_schema, has_format })
    }
}

pub(super) async fn create(connection: &mut PgConnection, sql: &Statements, schema: &str) -> Result<()> {
    let what = format!("create the schema {schema:?}");
    let failed = cannot(&what, "the CREATE privilege on the database, or a schema made for the role");
    raw_sql(sql.create_schema()).execute(connection).await.map(drop).map_err(failed)
}

/// One of XMLTM's tables.
pub(super) struct Table {
    pub oid: i64,
    pub name: String,
    /// The privileges that the role lacks on it.
    pub lacking: Vec<String>,
    pub is_by_collection: bool,
}

/// The table of leases comes first.
pub(super) async fn tables(connection: &mut PgConnection, sql: &Statements, schema: &str) -> sqlx::Result<Vec<Table>> {
    let rows = query_as(sql.own_tables()).bind(schema).fetch_all(connection).await?;
    Ok(rows
        .into_iter()
        .map(|(oid, name, lacking, is_by_collection)| Table { oid, name, lacking, is_by_collection })
        .collect())
}

/// Says what could not be done and, if privileges were the cause, what it needs.
pub(super) fn cannot<'a>(what: &'a str, needs: &'a str) -> impl Fn(sqlx::Error) -> anyhow::Error + 'a {
    move |error| match error.as_database_error() {
        Some(refusal) if refusal.code().as_deref() == Some(INSUFFICIENT_PRIVILEGE) => {
            anyhow!("cannot {what} ({}): that needs {needs}", refusal.message())
        }
        Some(refusal) => anyhow!("cannot {what}: {}", refusal.message()),
        None => anyhow!("cannot {what}: {error}"),
    }
}

/// A transaction beside which nobody else changes the schema.
pub(super) async fn alone<'a>(
    connection: &'a mut PgConnection,
    sql: &Statements,
    schema: &str,
) -> sqlx::Result<Transaction<'a, Postgres>> {
    let mut transaction = connection.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
    query(sql.lock_migrations()).bind(schema).execute(&mut *transaction).await?;
    Ok(transaction)
}

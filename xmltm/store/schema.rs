//! What all changes of the schema share: its tables, taking turns, and naming a missing privilege.

use anyhow::anyhow;
use sqlx::{Connection, PgConnection, Postgres, Transaction, query, query_as};

use super::statements::Statements;

const INSUFFICIENT_PRIVILEGE: &str = "42501";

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

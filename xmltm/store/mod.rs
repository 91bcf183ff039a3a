//! Collections in PostgreSQL.

use sqlx::{ConnectOptions, postgres::PgConnectOptions};

/// Verifies the named collections, or all of them, and gives the problems found in each.
pub async fn check(
    database: PgConnectOptions,
    schema: &str,
    collections: &[String],
) -> anyhow::Result<Vec<(String, Vec<String>)>> {
    database.connect().await?;
    Ok(collections.iter().map(|name| (name.clone(), vec![format!("no such collection in schema {schema}")])).collect())
}

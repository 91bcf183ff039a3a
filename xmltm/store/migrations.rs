//! The version of the stored format, and the way from each to the next. A released migration never changes.

use anyhow::{Context, Result, ensure};
use sqlx::{Connection, PgConnection, query, query_as, query_scalar, raw_sql};

use super::statements::{Statements, in_schema};

const MIGRATIONS: &[&str] = &[include_str!("../../migrations/0001_collections.sql")];

pub async fn run(connection: &mut PgConnection, sql: &Statements, schema: &str) -> Result<()> {
    let mut transaction = connection.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
    query(sql.lock_migrations()).bind(schema).execute(&mut *transaction).await?;
    let (encoding, release, fsync, has_schema): (String, i32, bool, bool) =
        query_as(sql.server()).bind(schema).fetch_one(&mut *transaction).await?;
    ensure!(release >= 140_000, "PostgreSQL {} is too old: XMLTM needs 14 or later", release / 10_000);
    ensure!(
        encoding == "UTF8",
        "the database's encoding is {encoding}, which cannot hold all of XML; use one made with \
         CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
    );
    if !fsync {
        tracing::warn!("PostgreSQL runs with fsync off: commits will not survive a crash of its machine");
    }
    if !has_schema {
        let needs = || format!("cannot create the schema {schema:?}: that needs the CREATE privilege on the database");
        raw_sql(sql.create_schema()).execute(&mut *transaction).await.with_context(needs)?;
    }
    let needs = || format!("cannot create tables: that needs the USAGE and CREATE privileges on the schema {schema:?}");
    raw_sql(sql.create_migrations()).execute(&mut *transaction).await.with_context(needs)?;
    let stored: i32 = query_scalar(sql.format_version()).fetch_one(&mut *transaction).await?;
    ensure!(
        stored as usize <= MIGRATIONS.len(),
        "the schema {schema:?} has format {stored}, from a later release of XMLTM; this one reads up to {}",
        MIGRATIONS.len()
    );
    for (version, migration) in (1..).zip(MIGRATIONS).skip(stored as usize) {
        let failed = || format!("cannot bring the schema {schema:?} to format {version}");
        raw_sql(in_schema(migration, schema)).execute(&mut *transaction).await.with_context(failed)?;
        query(sql.note_migration()).bind::<i32>(version).execute(&mut *transaction).await?;
    }
    Ok(transaction.commit().await?)
}

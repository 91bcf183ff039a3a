//! The version of the stored format, and the way from each to the next.
//!
//! Migrations make tables and types, and what a released one makes never changes. They call none of XMLTM's functions,
//! which are replaced after the last of them.

use anyhow::{Result, ensure};
use sqlx::{PgConnection, query, query_scalar, raw_sql};

use super::definers::{Definers, close_to_public};
use super::schema::{self, Standing, alone, cannot, tables};
use super::statements::{Statements, in_schema};
use super::{citus, functions};

const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_collections.sql"),
    include_str!("../../migrations/0002_instances.sql"),
    include_str!("../../migrations/0003_side_tables.sql"),
    include_str!("../../migrations/0004_sources.sql"),
    include_str!("../../migrations/0005_tuning.sql"),
    include_str!("../../migrations/0006_aliases_and_modules.sql"),
    include_str!("../../migrations/0007_history.sql"),
];

pub(super) const FORMAT: i32 = MIGRATIONS.len() as i32;

/// The formats from this one on keep documents in rows that the latest can read, so they are checked as they are.
const OLDEST_READ: i32 = 4;

/// The first format that has the tables of the history.
pub(super) const FIRST_WITH_HISTORY: i32 = 7;

/// With the format up to date, this needs no right to change anything.
pub async fn run(connection: &mut PgConnection, sql: &Statements, schema: &str, migrates: bool) -> Result<()> {
    let mut transaction = alone(connection, sql, schema).await?;
    let Standing { has_fsync, has_schema, has_format, .. } = Standing::of(&mut transaction, sql, schema).await?;
    ensure!(has_format || migrates, "the database has no tables of XMLTM in the schema {schema:?} (database_schema)");
    if !has_fsync {
        tracing::warn!("PostgreSQL runs with fsync off: commits will not survive a crash of its machine");
    }
    if !has_schema {
        schema::create(&mut transaction, sql, schema).await?;
    }
    let create = format!("the CREATE privilege on the schema {schema:?}");
    if !has_format {
        raw_sql(sql.create_migrations()).execute(&mut *transaction).await.map_err(cannot("create tables", &create))?;
    }
    let failed = cannot("read the format", "the SELECT privilege on the schema's tables");
    let stored: i32 = query_scalar(sql.format_version()).fetch_one(&mut *transaction).await.map_err(failed)?;
    ensure!(
        stored <= FORMAT,
        "the schema {schema:?} has format {stored}, from a later release of XMLTM; this one reads up to {FORMAT}"
    );
    if migrates {
        close_to_public(&mut transaction, sql, Definers::OwnIn(schema)).await?;
    }
    if stored == FORMAT || !migrates && stored >= OLDEST_READ {
        return Ok(transaction.commit().await?);
    }
    ensure!(migrates, "the schema {schema:?} has the earlier format {stored}; `xmltm serve` brings it up to date");
    let is_distributed = citus::prepare(&mut transaction, sql, schema).await?.is_some_and(|it| it.has_leases);
    let needs = format!("{create}, and the ownership of its tables and functions");
    for (version, migration) in (1..).zip(MIGRATIONS).skip(stored as usize) {
        let what = format!("bring the schema {schema:?} to format {version}");
        raw_sql(in_schema(migration, schema)).execute(&mut *transaction).await.map_err(cannot(&what, &needs))?;
        query(sql.note_migration()).bind::<i32>(version).execute(&mut *transaction).await?;
    }
    let what = format!("bring the functions in the schema {schema:?} to format {FORMAT}");
    functions::replace(&mut transaction, schema).await.map_err(cannot(&what, &needs))?;
    // Replacing `store` has brought back the setting that Citus cannot work with, so this comes last.
    if is_distributed {
        citus::spread(&mut transaction, sql, schema).await?;
    }
    Ok(transaction.commit().await?)
}

impl super::Store {
    /// Fails now, with the privilege's name, what would otherwise fail some later request.
    pub async fn require_privileges(&self, schema: &str) -> Result<()> {
        let tables = tables(&mut *self.pool.acquire().await?, &self.sql, schema).await?;
        let lacking = tables.iter().filter(|table| !table.lacking.is_empty() && table.name != "migrations");
        let lacking: Vec<_> = lacking.map(|table| format!("{} on {}", table.lacking.join(", "), table.name)).collect();
        ensure!(lacking.is_empty(), "the role lacks privileges in the schema {schema:?}: {}", lacking.join("; "));
        Ok(())
    }
}

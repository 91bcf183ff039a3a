//! The version of the stored format, and the way from each to the next. A released migration never changes.

use anyhow::{Result, ensure};
use sqlx::{PgConnection, query, query_as, query_scalar, raw_sql};

use super::citus;
use super::schema::{alone, cannot, tables};
use super::statements::{Statements, in_schema};

const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_collections.sql"),
    include_str!("../../migrations/0002_instances.sql"),
    include_str!("../../migrations/0003_side_tables.sql"),
    include_str!("../../migrations/0004_sources.sql"),
    include_str!("../../migrations/0005_tuning.sql"),
];

/// The formats from this one on differ only in how they are tuned, so they can be read as they are.
const OLDEST_READ: i32 = 4;

/// With the format up to date, this changes nothing and needs no right to.
pub async fn run(connection: &mut PgConnection, sql: &Statements, schema: &str, migrates: bool) -> Result<()> {
    let mut transaction = alone(connection, sql, schema).await?;
    let (encoding, release, fsync, has_schema, may_use, has_format): (String, i32, bool, bool, bool, bool) =
        query_as(sql.server()).bind(schema).fetch_one(&mut *transaction).await?;
    ensure!(release >= 140_000, "PostgreSQL {} is too old: XMLTM needs 14 or later", release / 10_000);
    ensure!(
        encoding == "UTF8",
        "the database's encoding is {encoding}, which cannot hold all of XML; use one made with \
         CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
    );
    ensure!(may_use, "the role lacks the USAGE privilege on the schema {schema:?}");
    ensure!(has_format || migrates, "the database has no tables of XMLTM in the schema {schema:?} (database_schema)");
    if !fsync {
        tracing::warn!("PostgreSQL runs with fsync off: commits will not survive a crash of its machine");
    }
    if !has_schema {
        let what = format!("create the schema {schema:?}");
        let failed = cannot(&what, "the CREATE privilege on the database, or a schema made for the role");
        raw_sql(sql.create_schema()).execute(&mut *transaction).await.map_err(failed)?;
    }
    let create = format!("the CREATE privilege on the schema {schema:?}");
    if !has_format {
        raw_sql(sql.create_migrations()).execute(&mut *transaction).await.map_err(cannot("create tables", &create))?;
    }
    let failed = cannot("read the format", "the SELECT privilege on the schema's tables");
    let stored: i32 = query_scalar(sql.format_version()).fetch_one(&mut *transaction).await.map_err(failed)?;
    ensure!(
        stored as usize <= MIGRATIONS.len(),
        "the schema {schema:?} has format {stored}, from a later release of XMLTM; this one reads up to {}",
        MIGRATIONS.len()
    );
    if stored as usize == MIGRATIONS.len() || !migrates && stored >= OLDEST_READ {
        return Ok(transaction.commit().await?);
    }
    ensure!(migrates, "the schema {schema:?} has the earlier format {stored}; `xmltm serve` brings it up to date");
    let is_distributed = citus::prepare(&mut transaction, sql, schema).await?.is_some_and(|it| it.has_leases);
    for (version, migration) in (1..).zip(MIGRATIONS).skip(stored as usize) {
        let what = format!("bring the schema {schema:?} to format {version}");
        let needs = format!("{create}, and the ownership of its tables");
        raw_sql(in_schema(migration, schema)).execute(&mut *transaction).await.map_err(cannot(&what, &needs))?;
        query(sql.note_migration()).bind::<i32>(version).execute(&mut *transaction).await?;
    }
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

//! Spreading the tables over the workers of a Citus cluster.
//!
//! No list of tables is kept here: every table whose key begins with the collection is distributed by it, beside the
//! leases. The catalog, the instances and the side tables stay on the coordinator.

use anyhow::{Context, Result, ensure};
use sqlx::postgres::PgConnectOptions;
use sqlx::{PgConnection, query, query_as, query_scalar, raw_sql};

use super::Store;
use super::schema::{alone, cannot, tables};
use super::statements::Statements;

pub(super) struct Cluster {
    workers: i64,
    /// Whether the leases are distributed, as all that belongs to a collection then must be.
    pub has_leases: bool,
}

pub struct Distributed {
    pub workers: i64,
    /// Each table, and whether it had been distributed before.
    pub tables: Vec<(String, bool)>,
}

/// Readies a transaction for changes of the schema. `None` without Citus.
pub(super) async fn prepare(transaction: &mut PgConnection, sql: &Statements, schema: &str) -> Result<Option<Cluster>> {
    if !query_scalar::<_, bool>(sql.has_citus()).fetch_one(&mut *transaction).await? {
        return Ok(None);
    }
    // A function or schema that is made on the workers is seen only by the connection that made it.
    raw_sql(sql.citus_in_turn()).execute(&mut *transaction).await?;
    let (workers, distributed): (i64, Vec<i64>) = query_as(sql.citus_layout()).fetch_one(&mut *transaction).await?;
    let leases = tables(transaction, sql, schema).await?.into_iter().find(|table| table.name == "leases");
    Ok(Some(Cluster { workers, has_leases: leases.is_some_and(|leases| distributed.contains(&leases.oid)) }))
}

/// Distributes what is not distributed yet.
pub(super) async fn spread(transaction: &mut PgConnection, sql: &Statements, schema: &str) -> Result<Distributed> {
    // Two schemas that are distributed at once deadlock in Citus's own tables. No schema has the empty name.
    query(sql.lock_migrations()).bind("").execute(&mut *transaction).await?;
    let (workers, distributed): (i64, Vec<i64>) = query_as(sql.citus_layout()).fetch_one(&mut *transaction).await?;
    let mut tables = tables(transaction, sql, schema).await?;
    tables.retain(|table| table.is_by_collection);
    let leases = tables.first().context("the schema has no tables")?.oid;
    for table in tables.iter().filter(|table| !distributed.contains(&table.oid)) {
        let what = format!("distribute the table {}", table.name);
        let failed = cannot(&what, "the role that owns it, which every worker must know");
        query(sql.distribute_table()).bind(table.oid).bind(leases).execute(&mut *transaction).await.map_err(&failed)?;
        query(sql.drop_local_rows()).bind(table.oid).execute(&mut *transaction).await.map_err(&failed)?;
    }
    let failed = cannot("distribute the function that stores", "the role that owns it");
    raw_sql(sql.plan_store_anew()).execute(&mut *transaction).await.map_err(&failed)?;
    query(sql.distribute_store()).bind(leases).execute(transaction).await.map_err(failed)?;
    let tables = tables.into_iter().map(|table| (table.name, distributed.contains(&table.oid))).collect();
    Ok(Distributed { workers, tables })
}

/// Makes the schema if need be, and distributes it in one transaction.
pub async fn distribute(database: PgConnectOptions, schema: &str) -> Result<Distributed> {
    let store = Store::connect(database, schema, 1).await?;
    let mut connection = store.pool.acquire().await?.detach();
    let mut transaction = alone(&mut connection, &store.sql, schema).await?;
    let cluster = prepare(&mut transaction, &store.sql, schema).await?;
    let cluster = cluster.context("the database has no Citus: a superuser must run CREATE EXTENSION citus in it")?;
    ensure!(cluster.workers > 0, "Citus has no workers: add them with citus_add_node");
    let distributed = spread(&mut transaction, &store.sql, schema).await?;
    transaction.commit().await?;
    Ok(distributed)
}

//! Making, writing, searching and dropping one side table.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use sqlx::{PgConnection, Row, query, query_as, query_scalar};
use tokio::runtime::Handle;
use tree::{Fault, Label, Mapping, RowChange, ValueRange};

use super::Definition;
use super::rows::Writes;
use super::values::Test;
use crate::error::Result;
use crate::node_id::label_in;
use crate::store::storing::{Statement, Storing, refusal};
use crate::store::{Lease, Store};

/// With more candidates than this, a scan is taken to be faster.
const MOST_CANDIDATES: i32 = 20_000;

/// A side table as the database has it.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SideTable")]
pub struct Described {
    pub name: String,
    pub(super) table: String,
    #[serde(flatten)]
    pub definition: Definition,
    /// Why it is no longer kept.
    pub problem: Option<String>,
    #[serde(skip)]
    stamp: u64,
    #[serde(skip)]
    pub(super) doubts: String,
}

pub struct SideTable {
    name: String,
    stamp: i64,
    definition: Definition,
    mapping: Mapping,
    store: Store,
    lease: Lease,
    runtime: Handle,
}

impl Store {
    /// By name.
    pub async fn side_tables(&self, collection: i64) -> Result<Vec<Described>> {
        self.within_reason(async { self.read_side_tables(&mut *self.pool.acquire().await?, collection).await }).await
    }

    pub(super) async fn read_side_tables(
        &self,
        connection: &mut PgConnection,
        collection: i64,
    ) -> Result<Vec<Described>> {
        let rows: Vec<(String, i64, String, String, String, Option<String>)> =
            query_as(self.sql.read_side_tables()).bind(collection).fetch_all(connection).await?;
        let described = rows.into_iter().map(|(name, stamp, json, table, doubts, problem)| {
            let definition = serde_json::from_str(&json)
                .map_err(|error| Fault::Damaged(format!("the side table {name:?}: {error}")))?;
            Ok(Described { name, table, definition, problem, stamp: stamp as u64, doubts })
        });
        described.collect()
    }

    /// The side tables that are still kept.
    pub(in crate::store) async fn open_side_tables(&self, lease: Lease) -> Result<Vec<Arc<SideTable>>> {
        let sound = self.side_tables(lease.collection).await?.into_iter().filter(|table| table.problem.is_none());
        sound.map(|table| self.side_table(lease, table.name, table.stamp, table.definition)).collect()
    }

    /// Checks a definition. It makes nothing yet.
    pub fn side_table(&self, lease: Lease, name: String, stamp: u64, definition: Definition) -> Result<Arc<SideTable>> {
        let (mapping, store, runtime) = (definition.mapping()?, self.clone(), Handle::current());
        Ok(Arc::new(SideTable { name, stamp: stamp as i64, definition, mapping, store, lease, runtime }))
    }
}

impl SideTable {
    fn statement(&self, sql: sqlx::SqlStr) -> Statement<'_> {
        query(sql).bind(self.lease.collection).bind(self.stamp)
    }

    /// `None` if there is nothing to write.
    fn writing(&self, sql: sqlx::SqlStr, gone: &[Arc<str>], changes: &[RowChange]) -> Option<Statement<'_>> {
        let [rows, doubts] = Writes::of(&self.definition, self.lease.collection as u64, changes);
        (!gone.is_empty() || !rows.is_empty() || !doubts.is_empty()).then(|| {
            let gone: Vec<&str> = gone.iter().map(|name| &**name).collect();
            self.statement(sql).bind(self.definition.names()).bind(gone).bind(rows.to_json()).bind(doubts.to_json())
        })
    }

    /// Makes the empty table, in a transaction that does not hold the lease row. Nobody else sees it until that ends.
    pub async fn create(&self) -> Result<Storing> {
        let mut storing = self.store.unfenced(self.lease).await?;
        let types: Vec<&str> = self.definition.columns.iter().map(|column| column.kind.sql()).collect();
        let statement = self.statement(self.store.sql.begin_side_table()).bind(self.definition.names()).bind(types);
        storing.attempt(statement).await?.map_err(refusal)?;
        Ok(storing)
    }

    /// Writes to the table in the transaction that has made it.
    pub async fn fill(&self, storing: &mut Storing, gone: &[Arc<str>], changes: &[RowChange]) -> Result<()> {
        if let Some(statement) = self.writing(self.store.sql.fill_side_table(), gone, changes) {
            storing.attempt(statement).await?.map_err(refusal)?;
        }
        Ok(())
    }

    pub async fn index(&self, storing: &mut Storing) -> Result<()> {
        let indexed = self.definition.columns.iter().filter(|column| column.index).map(|column| &*column.name);
        let statement = self.statement(self.store.sql.index_side_table()).bind(indexed.collect::<Vec<_>>());
        storing.attempt(statement).await?.map(drop).map_err(refusal)
    }

    /// Gives the table its name, which another may have to give up.
    pub async fn adopt(&self, storing: &mut Storing) -> Result<()> {
        let statement = query(self.store.sql.adopt_side_table()).bind(self.lease.collection).bind(&self.name);
        let statement = statement.bind(self.stamp).bind(serde_json::json!(self.definition).to_string());
        storing.attempt(statement).await?.map(drop).map_err(refusal)
    }

    /// The statement that writes a batch's changes, if there are any. It answers why the table is given up, or NULL.
    pub fn changes(&self, gone: &[Arc<str>], changes: &[RowChange]) -> Option<Statement<'_>> {
        Some(self.writing(self.store.sql.store_side_table(), gone, changes)?.bind(&self.name))
    }
}

impl Storing {
    /// Says whether there was one.
    pub async fn drop_side_table(&mut self, name: &str) -> Result<bool> {
        let statement = query(self.store.sql.drop_side_table()).bind(self.lease.collection).bind(name);
        Ok(self.attempt(statement).await?.map_err(refusal)?.try_get(0)?)
    }
}

impl tree::SideTable for SideTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    fn serves(&self, column: usize, range: &ValueRange) -> Option<bool> {
        let column = &self.definition.columns[column];
        column.kind.can_test(range).then_some(column.index)
    }

    fn candidates(
        &self,
        number: usize,
        range: &ValueRange,
        and: Option<&ValueRange>,
        document: Option<&str>,
    ) -> Result<Option<Vec<Label>>, Fault> {
        let (column, Lease { collection, epoch }) = (&self.definition.columns[number], self.lease);
        let Test { one_of, low, high } = column.kind.test(range, column.index);
        let second = and.map(|and| column.kind.test(and, column.index)).unwrap_or_default();
        let statement = (query_scalar(self.store.sql.side_candidates()).bind(collection).bind(epoch))
            .bind(&self.name)
            .bind(self.stamp)
            .bind(number as i16)
            .bind(&column.name)
            .bind(column.kind.sql())
            .bind(one_of)
            .bind(low.or(second.low))
            .bind(high.or(second.high))
            .bind(document)
            .bind(MOST_CANDIDATES);
        let asked = self.store.within_reason(async { Ok(statement.fetch_one(&self.store.pool).await?) });
        let ids: Option<Vec<String>> =
            self.runtime.block_on(asked).map_err(|error| Fault::Unavailable(error.detail))?;
        Ok(ids.and_then(|ids| ids.iter().map(|id| label_in(collection as u64, id)).collect()))
    }
}

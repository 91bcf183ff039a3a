//! Making, writing, searching and dropping one side table.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use sqlx::{PgConnection, Row, query, query_as};
use tokio::runtime::Handle;
use tree::{Fault, Label, Mapping, RowChange, ValueRange};

use super::Definition;
use super::rows::Writes;
use super::values::Test;
use crate::error::Result;
use crate::node_id::label_in;
use crate::store::statements::call;
use crate::store::transaction::{Statement, StorageTransaction, refusal};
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
        self.kept_side_tables(lease, self.side_tables(lease.collection).await?)
    }

    pub(super) fn kept_side_tables(&self, lease: Lease, all: Vec<Described>) -> Result<Vec<Arc<SideTable>>> {
        let sound = all.into_iter().filter(|table| table.problem.is_none());
        sound.map(|table| self.side_table(lease, table.name, table.stamp, table.definition)).collect()
    }

    /// Checks a definition. It makes nothing yet.
    pub fn side_table(&self, lease: Lease, name: String, stamp: u64, definition: Definition) -> Result<Arc<SideTable>> {
        let (mapping, store, runtime) = (definition.mapping()?, self.clone(), Handle::current());
        Ok(Arc::new(SideTable { name, stamp: stamp as i64, definition, mapping, store, lease, runtime }))
    }
}

impl SideTable {
    /// What to write to the table and to its doubts, or `None` if that is nothing.
    fn writes(&self, gone: &[Arc<str>], changes: &[RowChange]) -> Option<[Writes; 2]> {
        let writes = Writes::of(&self.definition, self.lease.collection as u64, changes);
        (!gone.is_empty() || !writes.iter().all(Writes::is_empty)).then_some(writes)
    }

    /// Makes the empty table, in a transaction that does not hold the lease row. Nobody else sees it until that ends.
    pub async fn create(&self) -> Result<StorageTransaction> {
        let mut storage = self.store.begin_unfenced(self.lease).await?;
        let types: Vec<&str> = self.definition.columns.iter().map(|column| column.kind.sql()).collect();
        let statement = call!(
            self.store.sql,
            begin_side_table,
            c = self.lease.collection,
            stamp = self.stamp,
            names = self.definition.names(),
            types = types
        );
        storage.attempt(statement).await?.map_err(refusal)?;
        Ok(storage)
    }

    /// Writes to the table in the transaction that has made it.
    pub async fn fill(&self, storage: &mut StorageTransaction, gone: &[Arc<str>], changes: &[RowChange]) -> Result<()> {
        let Some([rows, doubts]) = self.writes(gone, changes) else { return Ok(()) };
        let statement = call!(
            self.store.sql,
            fill_side_table,
            c = self.lease.collection,
            stamp = self.stamp,
            columns = self.definition.names(),
            gone = Vec::from_iter(gone.iter().map(|name| &**name)),
            side = rows.to_json(),
            doubts = doubts.to_json()
        );
        storage.attempt(statement).await?.map(drop).map_err(refusal)
    }

    pub async fn index(&self, storage: &mut StorageTransaction) -> Result<()> {
        let indexed = self.definition.columns.iter().filter(|column| column.index).map(|column| &*column.name);
        let statement = call!(
            self.store.sql,
            index_side_table,
            c = self.lease.collection,
            stamp = self.stamp,
            indexed = Vec::from_iter(indexed)
        );
        storage.attempt(statement).await?.map(drop).map_err(refusal)
    }

    /// Gives the table its name, which another may have to give up.
    pub async fn adopt(&self, storage: &mut StorageTransaction) -> Result<()> {
        let statement = call!(
            self.store.sql,
            adopt_side_table,
            c = self.lease.collection,
            side = &self.name,
            stamp = self.stamp,
            new_definition = serde_json::json!(self.definition).to_string()
        );
        storage.attempt(statement).await?.map(drop).map_err(refusal)
    }

    /// The statement that writes a batch's changes, if there are any. It answers why the table is given up, or NULL.
    pub fn changes(&self, gone: &[Arc<str>], changes: &[RowChange]) -> Option<Statement<'_>> {
        let [rows, doubts] = self.writes(gone, changes)?;
        Some(call!(
            self.store.sql,
            store_side_table,
            c = self.lease.collection,
            stamp = self.stamp,
            columns = self.definition.names(),
            gone = Vec::from_iter(gone.iter().map(|name| &**name)),
            side = rows.to_json(),
            doubts = doubts.to_json(),
            side_table = &self.name
        ))
    }
}

impl StorageTransaction {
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
        let statement = call!(
            self.store.sql,
            side_candidates,
            c = collection,
            own_epoch = epoch,
            side = &self.name,
            stamp = self.stamp,
            column_number = number as i16,
            column_name = &column.name,
            column_type = column.kind.sql(),
            one_of = one_of,
            low = low.or(second.low),
            high = high.or(second.high),
            only_document = document,
            most = MOST_CANDIDATES
        );
        let asked = self.store.within_reason(async { Ok(statement.fetch_one(&self.store.pool).await?.try_get(0)?) });
        let ids: Option<Vec<String>> =
            self.runtime.block_on(asked).map_err(|error| Fault::Unavailable(error.detail))?;
        Ok(ids.and_then(|ids| ids.iter().map(|id| label_in(collection as u64, id)).collect()))
    }
}

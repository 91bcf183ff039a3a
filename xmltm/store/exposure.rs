//! What a collection has in the database beside its fragments: its views, its side tables and its source.

use std::sync::Arc;

use sqlx::{PgConnection, SqlStr, query, query_scalar};

use super::transaction::refusal;
use super::{Lease, SideTable, Source, Store};
use crate::error::Result;

pub struct Exposure {
    /// Its name as SQL writes it, unless it could not be made.
    pub view: Option<String>,
    /// The same for the view of the history.
    pub history_view: Option<String>,
    pub side_tables: Vec<Arc<SideTable>>,
    /// With the keys of its rows that are no documents.
    pub source: Option<(Source, Vec<String>)>,
}

impl Store {
    /// Also makes the views, of a new collection or in place of those that were dropped.
    pub(super) async fn expose(&self, lease: Lease) -> Result<Exposure> {
        let view = self.make_view(self.sql.make_view(), lease, "a collection").await?;
        let history_view = self.make_view(self.sql.make_history_view(), lease, "a collection's history").await?;
        let (side_tables, source) = (self.open_side_tables(lease).await?, self.open_source(lease.collection).await?);
        Ok(Exposure { view, history_view, side_tables, source })
    }

    /// A role that may not make views must still be able to open the collection.
    async fn make_view(&self, statement: SqlStr, lease: Lease, subject: &str) -> Result<Option<String>> {
        match query_scalar(statement).bind(lease.collection).fetch_one(&self.pool).await {
            Err(sqlx::Error::Database(error)) => {
                tracing::warn!("cannot make the SQL view of {subject}: {}", error.message());
                Ok(None)
            }
            name => Ok(name?),
        }
    }

    pub(super) async fn withdraw(&self, transaction: &mut PgConnection, collection: i64) -> Result<()> {
        query(self.sql.drop_sql_objects()).bind(collection).execute(transaction).await.map(drop).map_err(refusal)
    }
}

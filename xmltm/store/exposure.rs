//! What a collection has in the database beside its fragments: its view, its side tables and its source.

use std::sync::Arc;

use sqlx::{PgConnection, query, query_scalar};

use super::transaction::refusal;
use super::{Lease, SideTable, Source, Store};
use crate::error::Result;

pub struct Exposure {
    /// Its name as SQL writes it, unless it could not be made.
    pub view: Option<String>,
    pub side_tables: Vec<Arc<SideTable>>,
    pub source: Option<Source>,
}

impl Store {
    /// Also makes the view, of a new collection or in place of one that was dropped.
    pub(super) async fn expose(&self, lease: Lease) -> Result<Exposure> {
        let view = match query_scalar(self.sql.make_view()).bind(lease.collection).fetch_one(&self.pool).await {
            Err(sqlx::Error::Database(error)) => {
                tracing::warn!("cannot make the SQL view of a collection: {}", error.message());
                None
            }
            view => view?,
        };
        let (side_tables, source) = (self.open_side_tables(lease).await?, self.open_source(lease.collection).await?);
        Ok(Exposure { view, side_tables, source })
    }

    pub(super) async fn withdraw(&self, transaction: &mut PgConnection, collection: i64) -> Result<()> {
        query(self.sql.drop_sql_objects()).bind(collection).execute(transaction).await.map(drop).map_err(refusal)
    }
}

//! The texts of a collection's library modules.

use sqlx::{PgConnection, query, query_as};

use super::{StorageTransaction, Store};
use crate::error::Result;

impl Store {
    /// Each module's name and text.
    pub(super) async fn read_modules(
        &self,
        connection: &mut PgConnection,
        collection: i64,
    ) -> Result<Vec<(String, String)>> {
        Ok(query_as(self.sql.read_modules()).bind(collection).fetch_all(connection).await?)
    }
}

impl StorageTransaction {
    pub async fn put_module(&mut self, name: &str, text: &str) -> Result<()> {
        self.execute(query(self.store.sql.put_module()).bind(self.lease.collection).bind(name).bind(text)).await
    }

    pub async fn delete_module(&mut self, name: &str) -> Result<()> {
        self.execute(query(self.store.sql.delete_module()).bind(self.lease.collection).bind(name)).await
    }
}

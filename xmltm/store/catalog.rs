//! Which collections there are.

use rustc_hash::{FxHashMap, FxHashSet};
use sqlx::{query, query_as, query_scalar};
use uuid::Uuid;

use super::transaction::refusal;
use super::{Source, Store};
use crate::error::Result;

/// A collection's committed sizes.
pub struct Listed {
    pub name: String,
    /// JSON.
    pub settings: String,
    pub version: u64,
    pub documents: u64,
    pub bytes: u64,
}

impl Store {
    pub async fn find_collection(&self, name: &str) -> Result<Option<i64>> {
        Ok(query_scalar(self.sql.find_collection()).bind(name).fetch_optional(&self.pool).await?)
    }

    /// Says `false` if the name is taken. If the source will not do, no collection is made.
    pub async fn create_collection(
        &self,
        name: &str,
        settings: &str,
        source: Option<&Source>,
        owner: Uuid,
    ) -> Result<bool> {
        let mut transaction = self.begin().await?;
        let id = query_scalar(self.sql.create_collection()).bind(name).fetch_optional(&mut *transaction).await?;
        if let Some(id) = id {
            query(self.sql.create_lease()).bind(id).bind(settings).bind(owner).execute(&mut *transaction).await?;
            if let Some(source) = source {
                self.attach_source(id, source).execute(&mut *transaction).await.map_err(refusal)?;
            }
        }
        transaction.commit().await?;
        Ok(id.is_some())
    }

    /// Says whether the collection was still the owner's to delete. `close` is called once no object of a user's can
    /// stand in the way any more.
    pub async fn delete_collection(&self, id: i64, owner: Uuid, close: impl FnOnce()) -> Result<bool> {
        let mut transaction = self.begin().await?;
        // The lease goes first: that waits for a write under way, whose rows the later statements then see.
        if query(self.sql.delete_lease()).bind(id).bind(owner).execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(false);
        }
        self.withdraw(&mut transaction, id).await?;
        close();
        for statement in [self.sql.delete_history(), self.sql.delete_contents(), self.sql.delete_collection()] {
            query(statement).bind(id).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        Ok(true)
    }

    pub(super) async fn collection_names(&self) -> Result<Vec<(String, i64)>> {
        Ok(query_as(self.sql.collection_names()).fetch_all(&self.pool).await?)
    }

    pub async fn list_collections(&self) -> Result<Vec<Listed>> {
        let sizes: Vec<(i64, String, i64, i64, i64)> =
            query_as(self.sql.collection_sizes()).fetch_all(&self.pool).await?;
        let mut sizes: FxHashMap<i64, _> = sizes.into_iter().map(|row| (row.0, row)).collect();
        let listed = self.collection_names().await?.into_iter().filter_map(|(name, id)| {
            let (_, settings, version, documents, bytes) = sizes.remove(&id)?;
            Some(Listed { name, settings, version: version as u64, documents: documents as u64, bytes: bytes as u64 })
        });
        Ok(listed.collect())
    }

    /// The collections that have rows of transactions that did not end.
    pub async fn interrupted_collections(&self) -> Result<Vec<String>> {
        self.names_of(query_scalar(self.sql.interrupted_collections()).fetch_all(&self.pool).await?).await
    }

    pub(super) async fn names_of(&self, ids: Vec<i64>) -> Result<Vec<String>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let ids = FxHashSet::from_iter(ids);
        Ok(self.collection_names().await?.into_iter().filter(|row| ids.contains(&row.1)).map(|row| row.0).collect())
    }
}

//! Opening a collection, which is the one way to recover: after a restart, a failed write or a lost connection.
//!
//! One transaction raises the epoch, puts the before-images back and drops the documents that never got a name. It
//! can be cut off anywhere and run again. What is read afterwards cannot change, for only the new epoch may write.

use dataguide::{Guide, GuideId, Kind};
use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use sqlx::{PgConnection, query, query_as};
use tree::{Fault, Identity, StoredDocument, Summary};
use uuid::Uuid;

use super::Store;
use super::exposure::Exposure;
use crate::error::Result;

/// The right to write to a collection, until a later epoch begins.
#[derive(Clone, Copy, Debug)]
pub struct Lease {
    pub collection: i64,
    pub epoch: i64,
}

pub struct Recovered {
    pub lease: Lease,
    pub version: u64,
    /// JSON.
    pub settings: String,
    pub guide: Guide,
    pub documents: Vec<StoredDocument>,
    pub exposure: Exposure,
}

impl Store {
    /// `None` if the collection has been deleted, or has another owner.
    pub async fn recover(&self, collection: i64, owner: Uuid, max_paths: usize) -> Result<Option<Recovered>> {
        let mut transaction = self.begin().await?;
        let raised: Option<(i64, i64, String)> =
            query_as(self.sql.raise_epoch()).bind(collection).bind(owner).fetch_optional(&mut *transaction).await?;
        let Some((epoch, version, settings)) = raised else { return Ok(None) };
        for statement in [self.sql.restore_before_images(), self.sql.purge_unnamed()] {
            query(statement).bind(collection).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;

        let exposure = self.expose(Lease { collection, epoch }).await?;
        let mut connection = self.pool.acquire().await?;
        let guide = self.read_guide(&mut connection, collection, max_paths).await?;
        let documents = self.read_documents(&mut connection, collection).await?;
        let mut documents: FxHashMap<u64, _> = documents.into_iter().map(|row| (row.identity.id, row)).collect();
        let mut rows = query_as::<_, (i64, i64, Vec<u8>, Vec<u8>)>(self.sql.read_fragments())
            .bind(collection)
            .fetch(&mut *connection);
        while let Some((document, id, start, summary)) = rows.try_next().await? {
            if let Some(document) = documents.get_mut(&(document as u64)) {
                document.fragments.push((id as u64, start, Summary::from_bytes(&summary)));
            }
        }
        let (lease, documents) = (Lease { collection, epoch }, documents.into_values().collect());
        Ok(Some(Recovered { lease, version: version as u64, settings, guide, documents, exposure }))
    }

    /// The stored guide, with room for `max_paths` or for what it has, whichever is more.
    pub(super) async fn read_guide(
        &self,
        connection: &mut PgConnection,
        collection: i64,
        max_paths: usize,
    ) -> Result<Guide> {
        let rows: Vec<(i32, i32, i16, String, String)> =
            query_as(self.sql.read_paths()).bind(collection).fetch_all(connection).await?;
        let guide = Guide::new(max_paths.max(rows.len() + 1));
        for (id, parent, kind, namespace, name) in rows {
            let kind = Kind::from_number(kind).filter(|_| (parent as usize) < guide.size());
            let added = kind.and_then(|kind| guide.child(GuideId(parent as u32), kind, &namespace, &name).ok());
            if added != Some(GuideId(id as u32)) {
                return Err(
                    Fault::Damaged(format!("path {id} of the DataGuide does not follow from those before it")).into()
                );
            }
        }
        Ok(guide)
    }

    /// The committed documents, without their fragments.
    pub(super) async fn read_documents(
        &self,
        connection: &mut PgConnection,
        collection: i64,
    ) -> Result<Vec<StoredDocument>> {
        let rows: Vec<(i64, String, i64, i64, Option<String>)> =
            query_as(self.sql.read_documents()).bind(collection).fetch_all(connection).await?;
        let document = |(id, name, revision, bytes, doctype): (i64, String, i64, i64, Option<String>)| {
            let doctype = doctype.map(|json| serde_json::from_str(&json)).transpose();
            let doctype = doctype.map_err(|error| Fault::Damaged(format!("the entities of {name:?}: {error}")))?;
            let identity = Identity { id: id as u64, name: name.into(), doctype: doctype.unwrap_or_default() };
            Ok(StoredDocument { identity, revision: revision as u64, bytes: bytes as u64, fragments: Vec::new() })
        };
        rows.into_iter().map(document).collect()
    }
}

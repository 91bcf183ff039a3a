//! Opening a collection, which is the one way to recover: after a restart, a failed write or a lost connection.
//!
//! One transaction raises the epoch, puts the before-images back and drops the documents that never got a name. It
//! can be cut off anywhere and run again. What is read afterwards cannot change, for only the new epoch may write.

use dataguide::Guide;
use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use sqlx::{PgConnection, query, query_as};
use transactions::Version;
use tree::{Fault, Identity, StoredDocument, Summary};
use uuid::Uuid;

use super::Store;
use super::exposure::Exposure;
use super::past::Oldest;
use crate::error::Result;
use crate::timestamp::Timestamp;

/// The right to write to a collection, until a later epoch begins.
#[derive(Clone, Copy, Debug)]
pub struct Lease {
    pub collection: i64,
    pub epoch: i64,
}

pub struct Recovered {
    pub lease: Lease,
    pub version: Version,
    /// The collection's settings, as JSON.
    pub settings: String,
    pub guide: Guide,
    pub documents: Vec<StoredDocument>,
    pub exposure: Exposure,
    /// The name and text of each library module.
    pub modules: Vec<(String, String)>,
    /// How far back the history reaches, and the time of the last commit.
    pub history: (Oldest, Timestamp),
}

/// `doctype` is the JSON in the document's row.
pub(super) fn identity(id: i64, name: String, doctype: Option<String>) -> Result<Identity> {
    let doctype = doctype.map(|json| serde_json::from_str(&json)).transpose();
    let doctype = doctype.map_err(|error| Fault::Damaged(format!("the entities of {name:?}: {error}")))?;
    Ok(Identity { id: id as u64, name: name.into(), doctype: doctype.unwrap_or_default() })
}

impl Store {
    /// Begins a new epoch and reads the collection. Gives `None` if it has been deleted, or has another owner.
    pub async fn recover(&self, collection: i64, owner: Uuid, max_paths: usize) -> Result<Option<Recovered>> {
        let mut transaction = self.begin().await?;
        let Some((epoch, version, settings)) = self.begin_epoch(&mut transaction, collection, Some(owner)).await?
        else {
            return Ok(None);
        };
        query(self.sql.purge_unnamed()).bind(collection).execute(&mut *transaction).await?;
        transaction.commit().await?;

        let guide = self.open_guide(Lease { collection, epoch }, max_paths).await?;
        let exposure = self.expose(Lease { collection, epoch }).await?;
        let mut connection = self.pool.acquire().await?;
        let history = self.read_oldest(&mut connection, collection).await?;
        let modules = self.read_modules(&mut connection, collection).await?;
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
        Ok(Some(Recovered {
            lease,
            version: Version(version as u64),
            settings,
            guide,
            documents,
            exposure,
            modules,
            history,
        }))
    }

    /// Raises the epoch and undoes all edits that are not committed. Gives the epoch, the version and the settings.
    pub(super) async fn begin_epoch(
        &self,
        transaction: &mut PgConnection,
        collection: i64,
        owner: Option<Uuid>,
    ) -> Result<Option<(i64, i64, String)>> {
        let raise = query_as(self.sql.raise_epoch()).bind(collection).bind(owner);
        let Some(raised) = raise.fetch_optional(&mut *transaction).await? else { return Ok(None) };
        query(self.sql.restore_before_images()).bind(collection).execute(&mut *transaction).await?;
        Ok(Some(raised))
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
            let identity = identity(id, name, doctype)?;
            Ok(StoredDocument { identity, revision: revision as u64, bytes: bytes as u64, fragments: Vec::new() })
        };
        rows.into_iter().map(document).collect()
    }
}

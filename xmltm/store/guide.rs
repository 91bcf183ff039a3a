//! The stored DataGuide: reading it, and making it anew without the paths that no document has any more.

use std::collections::BTreeMap;
use std::time::Duration;

use dataguide::{Guide, GuideId, Kind};
use sqlx::{PgConnection, Row, query, query_as};
use tree::{Fault, Identity};

use super::images::image;
use super::{Lease, Store};
use crate::error::{Code, Result};

/// A collection whose guide is beyond its limit is opened anew once that has gained this many paths.
pub const SPARE_PATHS: usize = 32 << 10;
/// Requests wait while a collection is opened, so a guide that takes longer than this to make anew stays as it is.
const REBUILD_TIME: Duration = Duration::from_secs(60);
const IMAGES_PER_READ: i64 = 256;
const PATHS_PER_WRITE: usize = 10_000;

/// The guide that rows of paths make, with no room for a further path.
pub(super) fn guide_of(rows: Vec<(i32, i32, i16, String, String)>) -> Result<Guide> {
    let guide = Guide::new(rows.len() + 1);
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

impl Store {
    /// The guide for a new epoch, in which nothing is written yet. Beside the `max_paths` that documents may have, it
    /// has room for as many that they no longer have.
    pub(super) async fn open_guide(&self, lease: Lease, max_paths: usize) -> Result<Guide> {
        let stored = async || self.read_guide(&mut *self.pool.acquire().await?, lease.collection).await;
        let mut guide = stored().await?;
        if guide.size() > max_paths {
            drop(guide);
            let mut transaction = self.begin().await?;
            query(self.sql.fence()).bind(lease.collection).bind(lease.epoch).execute(&mut *transaction).await?;
            let rebuilt = tokio::time::timeout(REBUILD_TIME, async {
                query(self.sql.keep_paths()).bind(lease.collection).execute(&mut *transaction).await?;
                self.rebuild_guide(&mut transaction, lease.collection).await
            });
            match rebuilt.await.unwrap_or_else(|_| Err(Code::Internal.because("making it anew takes too long"))) {
                Ok(()) => transaction.commit().await?,
                Err(error) => {
                    tracing::warn!("the DataGuide keeps its unused paths: {error}");
                    transaction.rollback().await?;
                }
            }
            guide = stored().await?;
        }
        let capacity = guide.size().max(max_paths) + max_paths + SPARE_PATHS;
        Ok(guide.with_room(max_paths, capacity))
    }

    /// The stored guide, with no room for a further path.
    pub(super) async fn read_guide(&self, connection: &mut PgConnection, collection: i64) -> Result<Guide> {
        guide_of(query_as(self.sql.read_paths()).bind(collection).fetch_all(connection).await?)
    }

    /// Numbers the paths of all images anew, and sets the summaries to match. The transaction holds the lease row, and
    /// the collection has no before-images. Past documents keep the summaries that they have.
    pub(super) async fn rebuild_guide(&self, transaction: &mut PgConnection, collection: i64) -> Result<()> {
        let documents = self.read_documents(transaction, collection).await?.into_iter();
        let identities: BTreeMap<i64, Identity> = documents.map(|it| (it.identity.id as i64, it.identity)).collect();
        let (guide, mut last) = (Guide::new(usize::MAX), (-1, -1));
        loop {
            let next = query(self.sql.read_next_images()).bind(collection).bind(last.0).bind(last.1);
            let rows = next.bind(IMAGES_PER_READ).fetch_all(&mut *transaction).await?;
            if rows.is_empty() {
                break;
            }
            let (mut documents, mut ids, mut summaries) = (Vec::new(), Vec::new(), Vec::new());
            for row in rows {
                last = (row.try_get::<i64, _>(0)?, row.try_get::<i64, _>(1)?);
                let (Some(identity), Some(image)) = (identities.get(&last.0), image(&row, 2)?) else { continue };
                summaries.push(tree::summarize(&guide, identity, image)?.to_bytes());
                documents.push(last.0);
                ids.push(last.1);
            }
            let statement = query(self.sql.set_summaries()).bind(collection).bind(documents).bind(ids).bind(summaries);
            statement.execute(&mut *transaction).await?;
            // The history may keep far more documents than the present has.
            let Some((&named, _)) = identities.range(last.0..).next() else { break };
            last = last.max((named, -1));
        }
        query(self.sql.delete_paths()).bind(collection).execute(&mut *transaction).await?;
        for ids in Vec::from_iter(1..guide.size() as i32).chunks(PATHS_PER_WRITE) {
            let paths = || ids.iter().map(|&id| guide.node(GuideId(id as u32)));
            let statement = (query(self.sql.insert_paths()).bind(collection).bind(ids))
                .bind(Vec::from_iter(paths().map(|path| path.parent.map(|parent| parent.0 as i32))))
                .bind(Vec::from_iter(paths().map(|path| path.kind as i16)))
                .bind(Vec::from_iter(paths().map(|path| &*path.name.namespace)))
                .bind(Vec::from_iter(paths().map(|path| &*path.name.local)));
            statement.execute(&mut *transaction).await?;
        }
        Ok(())
    }
}

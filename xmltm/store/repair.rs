//! `xmltm check --repair`: storing damaged documents anew, all of one collection in one transaction.
//!
//! The repair is an epoch of its own, like that of an owner. So its stamps are new, no server's write can land beside
//! it, and the next server to open the collection reads all of it afresh.

use std::cell::Cell;
use std::time::Duration;

use serde::Deserialize;
use sqlx::{PgConnection, query, query_scalar};
use tree::{Context, RedoLog, Repaired};
use uuid::Uuid;

use super::{Lease, Store};
use crate::error::{Code, Result};
use crate::timestamp::Timestamp;

/// Longer than the term of an instance, which has to run out if that has died.
const OWNER_WAIT: Duration = Duration::from_secs(8);
const OWNER_POLL: Duration = Duration::from_millis(200);

/// The one setting of a collection that a repair needs.
#[derive(Deserialize)]
struct Cutting {
    fragment_nodes: usize,
}

impl Store {
    /// Mends what it can, and says what it has done. Undo steps go by the labels that a repair changes, so the history
    /// ends with it. A damaged history is ended too.
    pub(super) async fn repair(&self, collection: i64, has_damaged_history: bool) -> Result<Vec<String>> {
        let served = || Code::Conflict.because("a running server has the collection open; stop it, and repair again");
        let owner = tokio::time::timeout(OWNER_WAIT, self.former_owner(collection)).await.map_err(|_| served())??;
        let mut transaction = self.begin().await?;
        query(self.sql.allow_long_pauses()).execute(&mut *transaction).await?;
        let (epoch, _, settings) = self.begin_epoch(&mut transaction, collection, owner).await?.ok_or_else(served)?;
        let size =
            serde_json::from_str(&settings).map_or(Context::DEFAULT_FRAGMENT_NODES, |it: Cutting| it.fragment_nodes);
        let guide = self.read_guide(&mut transaction, collection).await?;
        let stamps = Cell::new(Context::first_stamp(epoch as u64));
        let stamp = || stamps.replace(stamps.get() + 1);
        let (mut mended, mut report) = (Vec::new(), Vec::new());
        for document in self.read_documents(&mut transaction, collection).await? {
            let identity = &document.identity;
            let rows = self.fragment_rows(&mut transaction, collection, identity.id).await?;
            if tree::verify(&guide, &RedoLog::default(), identity, document.bytes, rows).is_empty() {
                continue;
            }
            let rows = self.fragment_rows(&mut transaction, collection, identity.id).await?;
            let name = &identity.name;
            let repaired = tree::repair(identity, rows, size, stamp()).map_err(|fault| {
                Code::Conflict.because(format!("{name:?} must first be replaced or deleted: {fault}"))
            })?;
            self.replace_fragments(&mut transaction, collection, identity.id, &repaired, &stamp).await?;
            let Repaired { relabelled, recovered, .. } = repaired;
            report.push(format!(
                "{name:?} is repaired; new ids: {relabelled}; nodes put back into its text: {recovered}"
            ));
            mended.push(identity.id);
        }
        if mended.is_empty() && !has_damaged_history {
            return Ok(report);
        }
        if !mended.is_empty() {
            self.rebuild_guide(&mut transaction, collection).await?;
            self.refill_side_tables(&mut transaction, Lease { collection, epoch }, &mended).await?;
            query(self.sql.count_commit()).bind(collection).execute(&mut *transaction).await?;
        }
        if self.has_history_tables(&mut transaction).await? {
            report.extend(self.end_history(&mut transaction, collection, has_damaged_history).await?);
        }
        query(self.sql.purge_all_unnamed()).bind(collection).execute(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(report)
    }

    /// Makes the present version the oldest, and says so unless there was no history to lose. The rows are not left
    /// for trimming, which would miss those that claim a later version.
    async fn end_history(
        &self,
        transaction: &mut PgConnection,
        collection: i64,
        is_damaged: bool,
    ) -> Result<Option<String>> {
        let ended = query_scalar(self.sql.end_history()).bind(collection).bind(Timestamp::now());
        let version: i64 = ended.fetch_one(&mut *transaction).await?;
        let commits = query(self.sql.delete_history()).bind(collection).execute(transaction).await?.rows_affected();
        Ok((commits > 0 || is_damaged)
            .then(|| format!("the history is deleted, and begins anew with version {version}")))
    }

    /// The collection's last owner, once that has stopped or its term is over.
    async fn former_owner(&self, collection: i64) -> Result<Option<Uuid>> {
        loop {
            let Some(owner) = self.owner(collection).await? else { return Ok(None) };
            if self.instances(Some(owner)).await?.is_empty() || self.evict(owner, false).await? {
                return Ok(Some(owner));
            }
            tokio::time::sleep(OWNER_POLL).await;
        }
    }

    async fn replace_fragments(
        &self,
        transaction: &mut PgConnection,
        collection: i64,
        document: u64,
        repaired: &Repaired,
        stamp: &impl Fn() -> u64,
    ) -> Result<()> {
        let statement = |sql| query(sql).bind(collection).bind(document as i64).bind(stamp() as i64);
        statement(self.sql.empty_document()).bind(repaired.bytes as i64).execute(&mut *transaction).await?;
        for (start, image) in &repaired.fragments {
            let insert = (statement(self.sql.insert_fragment()).bind(start.as_bytes()))
                .bind(image.own.start as i32)
                .bind(image.own.end as i32)
                .bind(&image.piece.marks)
                .bind(&image.piece.xml);
            insert.execute(&mut *transaction).await?;
        }
        Ok(())
    }
}

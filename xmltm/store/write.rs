//! Storage transactions: all that waits to be written for one collection, in one call of a function.
//! A large batch takes several calls, of which each checks the epoch, and commits once after the last.

use std::sync::Arc;

use dataguide::{Guide, GuideId};
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgDatabaseError, PgSeverity};
use sqlx::{Postgres, query, query_as};
use transactions::{Authorship, Outcome, Version};
use tree::Changes;

use super::parts::Part;
use super::statements::call;
use super::transaction::{Statement, StorageTransaction};
use super::{Lease, Oldest, SeenRow, Store};
use crate::error::{Code, Result};
use crate::timestamp::Timestamp;

/// All that one storage transaction writes for a batch.
pub struct BatchRows<'a> {
    pub changes: &'a Changes,
    pub version: Version,
    /// That of its commits.
    pub time: Timestamp,
    pub oldest: Oldest,
    pub history: HistoryRows,
    pub outcomes: &'a [Outcome],
    /// The collection's settings as JSON, if they have changed.
    pub settings: Option<String>,
    /// The rows of the source that the batch's commits have taken in.
    pub seen_rows: Vec<SeenRow>,
}

#[derive(Default)]
pub struct HistoryRows {
    pub commits: Vec<CommitRow>,
    pub steps: Vec<StepRow>,
    pub gone: Vec<PastDocumentRow>,
}

pub struct CommitRow {
    pub version: Version,
    pub authorship: Authorship,
    pub changes: String,
    pub touched: Vec<u8>,
    /// Its first undo step.
    pub undo: Option<Vec<u8>>,
}

pub struct StepRow {
    pub version: Version,
    pub number: i32,
    pub undo: Vec<u8>,
}

pub struct PastDocumentRow {
    pub id: u64,
    pub name: Arc<str>,
    pub until: Version,
}

/// Keeps its connection between batches that follow closely, which saves a round trip for each.
pub struct BatchWriter {
    store: Store,
    lease: Lease,
    guide: Arc<Guide>,
    connection: Option<PoolConnection<Postgres>>,
}

fn column<'a, T, C>(rows: &'a [T], value: impl Fn(&'a T) -> C) -> Vec<C> {
    rows.iter().map(value).collect()
}

/// Whether the database has rolled the statement back. A pooler reports a lost server as an error too, in classes of
/// its choice.
fn is_refusal(error: &sqlx::Error) -> bool {
    let error = error.as_database_error().and_then(|error| error.try_downcast_ref::<PgDatabaseError>());
    error.is_some_and(|error| {
        error.severity() == PgSeverity::Error
            && !["08", "40003", "57", "XX"].iter().any(|class| error.code().starts_with(class))
    })
}

impl Store {
    pub fn batch_writer(&self, lease: Lease, guide: Arc<Guide>) -> BatchWriter {
        BatchWriter { store: self.clone(), lease, guide, connection: None }
    }

    pub async fn outcome(&self, collection: i64, key: &str) -> Result<Option<Outcome>> {
        let row = query_as(self.sql.read_outcome()).bind(collection).bind(key).fetch_optional(&self.pool);
        let row = self.within_reason(async { Ok(row.await?) }).await?;
        Ok(row.map(|(fingerprint, answer)| Outcome { key: key.into(), fingerprint, answer }))
    }

    /// Deletes the outcomes that are more than a day old.
    pub async fn trim_outcomes(&self) -> Result<()> {
        self.within_reason(async { Ok(query(self.sql.trim_outcomes()).execute(&self.pool).await.map(drop)?) }).await
    }
}

impl BatchWriter {
    /// Stores a batch, with what `storage` has written so far. After [`Code::OutcomeUnknown`] they may or may not be
    /// stored. After any other error they are not.
    pub async fn write(&mut self, batch: &BatchRows<'_>, storage: Option<StorageTransaction>) -> Result<()> {
        let parts = batch.parts(&self.guide);
        if let ([whole], None, []) = (&parts[..], &storage, &batch.seen_rows[..]) {
            return self.write_alone(batch, whole).await;
        }
        self.rest();
        let mut storage = match storage {
            Some(storage) => storage,
            None => self.store.begin_unfenced(self.lease).await?,
        };
        for part in &parts {
            storage.run(self.statement(batch, part)).await?;
        }
        if !batch.seen_rows.is_empty() {
            storage.note_rows(&batch.seen_rows).await?;
        }
        storage.commit().await.map_err(|lost| Code::OutcomeUnknown.because(lost.detail))
    }

    async fn write_alone(&mut self, batch: &BatchRows<'_>, whole: &Part<'_>) -> Result<()> {
        let pool = &self.store.pool;
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.store.within_reason(async { Ok(pool.acquire().await?) }).await?,
        };
        let answer =
            self.store.within_reason(async { Ok(self.statement(batch, whole).execute(&mut *connection).await) });
        let written = match answer.await {
            Ok(Err(error)) if is_refusal(&error) => Err(error.into()),
            answer => answer.and_then(|done| Ok(done?)).map_err(|lost| Code::OutcomeUnknown.because(lost.detail)),
        };
        if written.is_err() {
            drop(connection.detach());
        } else if pool.num_idle() > 0 || pool.size() < pool.options().get_max_connections() {
            self.connection = Some(connection);
        }
        written.map(drop)
    }

    /// Begins a transaction of several statements. This writer's own connection goes back to the pool first.
    pub async fn begin_storage(&mut self) -> Result<StorageTransaction> {
        self.rest();
        self.store.begin_storage(self.lease).await
    }

    pub fn has_connection(&self) -> bool {
        self.connection.is_some()
    }

    /// Gives the connection back to the pool.
    pub fn rest(&mut self) {
        self.connection = None;
    }

    fn statement<'a>(&'a self, batch: &'a BatchRows<'_>, part: &Part<'a>) -> Statement<'a> {
        let Part { documents, fragments, images, before_images, redo, outcomes, settled, dropped, .. } = *part;
        let ids: Vec<i32> = part.paths.clone().map(|id| id as i32).collect();
        let paths = column(&ids, |&id| self.guide.node(GuideId(id as u32)));
        call!(
            self.store.sql,
            store,
            c = self.lease.collection,
            own_epoch = self.lease.epoch,
            new_version = batch.version.0 as i64,
            new_settings = &batch.settings,
            new_time = batch.time,
            new_oldest = batch.oldest.version.0 as i64,
            new_oldest_time = batch.oldest.time,
            path_id = &ids,
            path_parent = column(&paths, |path| path.parent.map(|parent| parent.0 as i32)),
            path_kind = column(&paths, |path| path.kind as i16),
            path_namespace = column(&paths, |path| &*path.name.namespace),
            path_name = column(&paths, |path| &*path.name.local),
            document_id = column(documents, |(document, _)| document.identity.id as i64),
            document_name = column(documents, |(document, is_listed)| is_listed.then_some(&*document.identity.name)),
            document_revision = column(documents, |(document, _)| document.revision as i64),
            document_bytes = column(documents, |(document, _)| document.bytes as i64),
            document_doctype = column(documents, |(document, _)| batch.doctype(document)),
            fragment_document = column(fragments, |(address, _)| address.document as i64),
            fragment_id = column(fragments, |(address, _)| address.id as i64),
            fragment_start = column(fragments, |(address, _)| address.start.as_bytes()),
            fragment_summary = column(fragments, |(_, summary)| summary.to_bytes()),
            image_document = column(images, |(address, _)| address.document as i64),
            image_fragment = column(images, |(address, _)| address.id as i64),
            image_start = column(images, |(_, image)| image.own().start as i32),
            image_end = column(images, |(_, image)| image.own().end as i32),
            image_marks = column(images, |(_, image)| &image.piece().marks[..]),
            image_xml = column(images, |(_, image)| image.piece().xml.as_str()),
            before_document = column(before_images, |(address, _)| address.document as i64),
            before_fragment = column(before_images, |(address, _)| address.id as i64),
            before_start = column(before_images, |(_, image)| image.own().start as i32),
            before_end = column(before_images, |(_, image)| image.own().end as i32),
            before_marks = column(before_images, |(_, image)| &image.piece().marks[..]),
            before_xml = column(before_images, |(_, image)| image.piece().xml.as_str()),
            redo_transaction = column(redo, |record| record.transaction.0 as i64),
            redo_stamp = column(redo, |record| record.sequence.0 as i64),
            redo_step = column(redo, |record| record.sequence.1 as i32),
            redo_edits = column(redo, |record| record.encode()),
            outcome_key = column(outcomes, |outcome| outcome.key.as_str()),
            outcome_fingerprint = column(outcomes, |outcome| &outcome.fingerprint[..]),
            outcome_answer = column(outcomes, |outcome| outcome.answer.as_str()),
            commit_version = column(part.commits, |commit| commit.version.0 as i64),
            commit_author = column(part.commits, |commit| commit.authorship.author.as_deref()),
            commit_message = column(part.commits, |commit| commit.authorship.message.as_deref()),
            commit_changes = column(part.commits, |commit| commit.changes.as_str()),
            commit_touched = column(part.commits, |commit| &commit.touched[..]),
            commit_undo = column(part.commits, |commit| commit.undo.as_deref()),
            step_version = column(part.steps, |step| step.version.0 as i64),
            step_number = column(part.steps, |step| step.number),
            step_undo = column(part.steps, |step| &step.undo[..]),
            gone_id = column(part.gone, |document| document.id as i64),
            gone_name = column(part.gone, |document| &*document.name),
            gone_until = column(part.gone, |document| document.until.0 as i64),
            settled_document = column(settled, |address| address.document as i64),
            settled_fragment = column(settled, |address| address.id as i64),
            dropped_document = column(dropped, |address| address.document as i64),
            dropped_fragment = column(dropped, |address| address.id as i64),
            ended = column(part.ended, |transaction| transaction.0 as i64),
            purged = column(part.purged, |&document| document as i64),
        )
    }
}

//! Storage transactions: all that waits to be written for one collection, in one call of a function.

use std::sync::Arc;

use dataguide::{Guide, GuideId};
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgDatabaseError, PgSeverity};
use sqlx::{Postgres, query, query_as};
use tree::{Address, Changes, Document, Image};

use super::storing::{Statement, Storing};
use super::{Lease, SeenRow, Store};
use crate::error::{Code, Result};

/// The most images that `store_edits` is faster for.
const FEW_IMAGES: usize = 64;

/// A commit marker, with the answer that the commit gave.
pub struct Outcome {
    pub key: String,
    /// Tells a repeated request from another one with the same key.
    pub fingerprint: Vec<u8>,
    /// JSON.
    pub answer: String,
}

pub struct Batch {
    pub changes: Changes,
    pub version: u64,
    pub outcomes: Vec<Outcome>,
    /// JSON, if they have changed.
    pub settings: Option<String>,
    /// The rows of the source that its commits have taken in.
    pub seen_rows: Vec<SeenRow>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.outcomes.is_empty() && self.settings.is_none() && self.seen_rows.is_empty()
    }

    fn has_only_edits(&self) -> bool {
        let is_small = self.changes.images.len().max(self.changes.documents.len()) <= FEW_IMAGES;
        is_small && self.changes.are_in_place() && self.outcomes.is_empty() && self.settings.is_none()
    }
}

/// Keeps its connection between batches that follow closely, which saves a round trip for each.
pub struct Writer {
    store: Store,
    lease: Lease,
    guide: Arc<Guide>,
    connection: Option<PoolConnection<Postgres>>,
}

fn column<'a, T, C>(rows: &'a [T], value: impl Fn(&'a T) -> C) -> Vec<C> {
    rows.iter().map(value).collect()
}

fn bind_addresses<'a>(statement: Statement<'a>, addresses: impl Iterator<Item = &'a Arc<Address>>) -> Statement<'a> {
    let (documents, ids): (Vec<i64>, Vec<i64>) =
        addresses.map(|address| (address.document as i64, address.id as i64)).unzip();
    statement.bind(documents).bind(ids)
}

fn bind_documents<'a>(statement: Statement<'a>, documents: &'a [(Arc<Document>, bool)]) -> Statement<'a> {
    (statement.bind(column(documents, |row| row.0.identity.id as i64)))
        .bind(column(documents, |row| row.1.then_some(&*row.0.identity.name)))
        .bind(column(documents, |row| row.0.revision as i64))
        .bind(column(documents, |row| row.0.bytes as i64))
}

fn bind_images<'a>(statement: Statement<'a>, images: &'a [(Arc<Address>, Arc<Image>)]) -> Statement<'a> {
    bind_addresses(statement, images.iter().map(|row| &row.0))
        .bind(column(images, |row| row.1.own().start as i32))
        .bind(column(images, |row| row.1.own().end as i32))
        .bind(column(images, |row| &row.1.piece().marks[..]))
        .bind(column(images, |row| row.1.piece().xml.as_str()))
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
    pub fn writer(&self, lease: Lease, guide: Arc<Guide>) -> Writer {
        Writer { store: self.clone(), lease, guide, connection: None }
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

impl Writer {
    /// Stores a batch, with what `storing` has written so far. After [`Code::OutcomeUnknown`] they may or may not be
    /// stored. After any other error they are not.
    pub async fn write(&mut self, batch: &Batch, storing: Option<Storing>) -> Result<()> {
        if storing.is_none() && batch.seen_rows.is_empty() {
            return self.write_alone(batch).await;
        }
        self.rest();
        let mut storing = match storing {
            Some(storing) => storing,
            None => self.store.unfenced(self.lease).await?,
        };
        storing.run(self.statement(batch)).await?;
        if !batch.seen_rows.is_empty() {
            storing.note_rows(&batch.seen_rows).await?;
        }
        storing.commit().await.map_err(|lost| Code::OutcomeUnknown.because(lost.detail))
    }

    async fn write_alone(&mut self, batch: &Batch) -> Result<()> {
        let pool = &self.store.pool;
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.store.within_reason(async { Ok(pool.acquire().await?) }).await?,
        };
        let answer = self.store.within_reason(async { Ok(self.statement(batch).execute(&mut *connection).await) });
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

    /// Begins a transaction of several statements. The pool may have no other connection for it than this writer's.
    pub async fn storing(&mut self) -> Result<Storing> {
        self.rest();
        self.store.storing(self.lease).await
    }

    pub fn has_connection(&self) -> bool {
        self.connection.is_some()
    }

    /// Gives the connection back.
    pub fn rest(&mut self) {
        self.connection = None;
    }

    fn statement<'a>(&'a self, batch: &'a Batch) -> Statement<'a> {
        let Batch { changes, version, outcomes, settings, .. } = batch;
        let fenced = |sql| query(sql).bind(self.lease.collection).bind(self.lease.epoch).bind(*version as i64);
        if batch.has_only_edits() {
            return bind_images(
                bind_documents(fenced(self.store.sql.store_edits()), &changes.documents),
                &changes.images,
            );
        }
        let ids: Vec<i32> = changes.paths.clone().map(|id| id as i32).collect();
        let paths = column(&ids, |&id| self.guide.node(GuideId(id as u32)));
        let doctype = |(document, _): &(Arc<Document>, bool)| {
            let identity = &document.identity;
            (!identity.doctype.is_empty() && changes.staged.contains(&identity.id))
                .then(|| serde_json::json!(identity.doctype).to_string())
        };
        let (documents, redo) = (&changes.documents, &changes.redo);
        let statement = fenced(self.store.sql.store())
            .bind(settings)
            .bind(&ids)
            .bind(column(&paths, |path| path.parent.map(|parent| parent.0 as i32)))
            .bind(column(&paths, |path| path.kind as i16))
            .bind(column(&paths, |path| &*path.name.namespace))
            .bind(column(&paths, |path| &*path.name.local));
        let statement = bind_documents(statement, documents).bind(column(documents, doctype));
        let statement = bind_addresses(statement, changes.fragments.iter().map(|row| &row.0))
            .bind(column(&changes.fragments, |row| row.0.start.as_bytes()))
            .bind(column(&changes.fragments, |row| row.1.to_bytes()));
        let statement = bind_images(bind_images(statement, &changes.images), &changes.before_images)
            .bind(column(redo, |record| record.transaction as i64))
            .bind(column(redo, |record| record.sequence.0 as i64))
            .bind(column(redo, |record| record.sequence.1 as i32))
            .bind(column(redo, |record| record.encode()))
            .bind(column(outcomes, |outcome| outcome.key.as_str()))
            .bind(column(outcomes, |outcome| &outcome.fingerprint[..]))
            .bind(column(outcomes, |outcome| outcome.answer.as_str()));
        bind_addresses(bind_addresses(statement, changes.settled.iter()), changes.dropped.iter())
            .bind(column(&changes.ended, |&transaction| transaction as i64))
            .bind(column(&changes.purged, |&document| document as i64))
    }
}

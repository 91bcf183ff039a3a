//! The table that a collection stands in front of: reading the rows that SQL has changed, and writing rows back.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::postgres::PgDatabaseError;
use sqlx::{FromRow, Row, query, query_as, query_scalar};
use tree::Fault;

use super::statements::call;
use super::transaction::{Statement, StorageTransaction, refusal};
use super::{Lease, Store};
use crate::error::Result;

/// One reading of changes ends after this many entries, or once it has this many bytes.
const PAGE: (usize, usize) = (256, 16 << 20);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub table: String,
    key: String,
    column: String,
}

/// A row as a commit shows it.
#[derive(Clone)]
pub struct SeenRow {
    pub key: String,
    /// `None` if there is no such row.
    pub digest: Option<Vec<u8>>,
    /// Why it is no document.
    pub problem: Option<String>,
}

/// A key that the trigger has noted, with its row as it is now.
pub struct Noted {
    pub entries: Vec<i64>,
    pub key: String,
    /// False if the row is as last seen, as it is after a write-back.
    pub differs: bool,
    pub digest: Option<Vec<u8>>,
    /// `None` for NULL.
    pub bytes: Option<usize>,
    /// Only if it differs and is not too long.
    pub text: Option<String>,
}

/// Where a reading of changes goes on.
pub struct Reading<'a> {
    pub after: i64,
    pub held_back: Vec<&'a str>,
    /// Whether to look at the table's definition even if nothing has changed.
    pub inspects: bool,
    pub longest: usize,
}

#[derive(Serialize, JsonSchema)]
pub struct Backlog {
    pub pending: i64,
    skipped: i64,
    /// The first by key.
    skipped_rows: Vec<Skipped>,
}

#[derive(Serialize, JsonSchema)]
struct Skipped {
    key: String,
    reason: String,
}

/// What the table says to rows.
pub enum Verdict {
    Written {
        /// A trigger has made something else of one.
        is_rewritten: bool,
    },
    /// An SQL transaction holds a lock that they need.
    Busy,
    Refused(String),
}

impl Store {
    /// The statement that checks the table, puts the triggers on it, and notes all its rows as changed.
    pub(super) fn attach_source<'a>(&self, collection: i64, source: &'a Source) -> Statement<'a> {
        call!(
            self.sql,
            attach_source,
            c = collection,
            definition = serde_json::json!(source).to_string(),
            given_table = &source.table,
            key_column = &source.key,
            xml_column = &source.column
        )
    }

    /// Has the rows looked at again that were no documents, for the limits may be others now.
    pub(super) async fn open_source(&self, collection: i64) -> Result<Option<Source>> {
        let json = query_scalar::<_, String>(self.sql.read_source_definition()).bind(collection);
        let Some(json) = json.fetch_optional(&self.pool).await? else { return Ok(None) };
        query(self.sql.retry_source_rows()).bind(collection).execute(&self.pool).await?;
        Ok(serde_json::from_str(&json).map_err(|error| Fault::Damaged(format!("a collection's source: {error}")))?)
    }

    pub async fn source_collections(&self) -> Result<Vec<String>> {
        self.within_reason(async { Ok(query_scalar(self.sql.source_collections()).fetch_all(&self.pool).await?) }).await
    }

    /// The next changes, and whether there may be more.
    pub async fn read_source(&self, lease: Lease, reading: Reading<'_>) -> Result<(Vec<Noted>, bool)> {
        let statement = call!(
            self.sql,
            read_source,
            c = lease.collection,
            own_epoch = lease.epoch,
            after = reading.after,
            held_back = reading.held_back,
            inspects = reading.inspects,
            longest = reading.longest as i64,
            most_entries = PAGE.0 as i32,
            most_bytes = PAGE.1 as i32
        );
        let statement = statement.try_map(|row| FromRow::from_row(&row));
        let rows = self.within_reason(async { statement.fetch_all(&self.pool).await.map_err(refusal) }).await?;
        let noted =
            rows.into_iter().map(|(entries, key, differs, digest, bytes, text): (_, _, _, _, Option<i32>, _)| Noted {
                entries,
                key,
                differs,
                digest,
                bytes: bytes.map(|bytes| bytes as usize),
                text,
            });
        let noted: Vec<Noted> = noted.collect();
        let entries: usize = noted.iter().map(|row| row.entries.len()).sum();
        let bytes: usize = noted.iter().flat_map(|row| &row.text).map(String::len).sum();
        Ok((noted, entries >= PAGE.0 || bytes >= PAGE.1))
    }

    /// Deletes entries that have been dealt with.
    pub async fn settle_source_changes(&self, collection: i64, entries: &[i64]) -> Result<()> {
        let statement = query(self.sql.settle_source_changes()).bind(collection).bind(entries);
        self.within_reason(async { Ok(statement.execute(&self.pool).await.map(drop)?) }).await
    }

    /// Has rows looked at, in case they were changed while the triggers were off.
    pub async fn note_source_changes(&self, collection: i64, keys: &[&str]) -> Result<()> {
        let statement = query(self.sql.note_source_changes()).bind(collection).bind(keys);
        self.within_reason(async { Ok(statement.execute(&self.pool).await.map(drop)?) }).await
    }

    pub async fn source_backlog(&self, collection: i64) -> Result<Backlog> {
        self.within_reason(async {
            let pending = query_scalar(self.sql.count_source_changes()).bind(collection).fetch_one(&self.pool).await?;
            let rows: Vec<(String, String, i64)> =
                query_as(self.sql.skipped_source_rows()).bind(collection).fetch_all(&self.pool).await?;
            let skipped = rows.first().map_or(0, |row| row.2);
            let skipped_rows = rows.into_iter().map(|(key, reason, _)| Skipped { key, reason }).collect();
            Ok(Backlog { pending, skipped, skipped_rows })
        })
        .await
    }
}

impl StorageTransaction {
    pub async fn attach(&mut self, source: &Source) -> Result<()> {
        let statement = self.store.attach_source(self.lease.collection, source);
        self.attempt(statement).await?.map(drop).map_err(refusal)
    }

    pub(super) async fn note_rows(&mut self, rows: &[SeenRow]) -> Result<()> {
        let statement = call!(
            self.store.sql,
            note_source_rows,
            c = self.lease.collection,
            keys = Vec::from_iter(rows.iter().map(|row| row.key.as_str())),
            digests = Vec::from_iter(rows.iter().map(|row| row.digest.as_deref())),
            problems = Vec::from_iter(rows.iter().map(|row| row.problem.as_deref()))
        );
        self.run(statement).await.map(drop)
    }

    /// Marks the point that [`StorageTransaction::undo_write_back`] goes back to.
    pub async fn begin_write_back(&mut self) -> Result<()> {
        self.command(self.store.sql.begin_write_back()).await
    }

    pub async fn undo_write_back(&mut self) -> Result<()> {
        self.command(self.store.sql.undo_write_back()).await
    }

    /// Writes rows of one commit; those without a text are deleted. Deferred constraints are checked after the last.
    /// Unless they are written, the write-back must be undone.
    pub async fn write_back(&mut self, keys: &[String], texts: &[Option<String>], is_last: bool) -> Result<Verdict> {
        let statement = call!(
            self.store.sql,
            write_back,
            c = self.lease.collection,
            keys = keys,
            bodies = texts,
            is_last = is_last
        );
        let error = match self.attempt(statement).await? {
            Ok(row) => return Ok(Verdict::Written { is_rewritten: row.try_get(0)? }),
            Err(error) => error,
        };
        // A trigger may raise any code, so only the loss of the session counts as the database's own failure.
        let raised = error.as_database_error().and_then(|error| error.try_downcast_ref::<PgDatabaseError>());
        match raised.filter(|raised| raised.severity() == sqlx::postgres::PgSeverity::Error) {
            Some(raised) if raised.code() == "55P03" => Ok(Verdict::Busy),
            Some(raised) => Ok(Verdict::Refused(raised.message().into())),
            None => Err(error.into()),
        }
    }
}

//! The table that a collection stands in front of: which it is, and what has been seen of its rows.

mod check;
mod reading;
mod writing;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::{Row, query, query_as, query_scalar};
use tree::Fault;

pub use self::reading::{Noted, SourceReading};
pub use self::writing::{Verdict, WriteBackOptions};
use super::Store;
use super::statements::call;
use super::transaction::{Statement, StorageTransaction, refusal};
use crate::error::{Code, Result};

/// The most rows that one statement notes.
const NOTES_PER_STATEMENT: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub table: String,
    key: SourceKey,
    column: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "the key must be the name of a column, or a list of such names")]
enum SourceKey {
    /// Its value is the document's name.
    Column(String),
    /// Their values, with `%` and `/` percent-encoded, are joined by `/`.
    Columns(Vec<String>),
}

impl SourceKey {
    fn columns(&self) -> &[String] {
        match self {
            SourceKey::Column(column) => std::slice::from_ref(column),
            SourceKey::Columns(columns) => columns,
        }
    }
}

/// Binds a statement whose arguments are a collection and a source.
macro_rules! call_with_source {
    ($sql:expr, $statement:ident, $collection:expr, $source:expr) => {
        call!(
            $sql,
            $statement,
            c = $collection,
            definition = serde_json::json!($source).to_string(),
            given_table = &$source.table,
            key_columns = $source.key.columns(),
            is_escaped = matches!($source.key, SourceKey::Columns(_)),
            xml_column = &$source.column
        )
    };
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

impl Store {
    /// The statement that checks the table and puts the trigger on it. All its rows are then pending.
    pub(super) fn attach_source<'a>(&self, collection: i64, source: &'a Source) -> Statement<'a> {
        call_with_source!(self.sql, attach_source, collection, source)
    }

    /// Gives a collection's source with the keys of the rows that are no documents. Those are to be looked at again, for
    /// the limits may be others now.
    pub(super) async fn open_source(&self, collection: i64) -> Result<Option<(Source, Vec<String>)>> {
        let json = query_scalar::<_, String>(self.sql.open_source()).bind(collection);
        let Some(json) = json.fetch_optional(&self.pool).await? else { return Ok(None) };
        query(self.sql.retry_source_rows()).bind(collection).execute(&self.pool).await?;
        let source =
            serde_json::from_str(&json).map_err(|error| Fault::Damaged(format!("a collection's source: {error}")))?;
        let skipped = query_scalar(self.sql.skipped_source_keys()).bind(collection).fetch_all(&self.pool).await?;
        Ok(Some((source, skipped)))
    }

    pub async fn source_collections(&self) -> Result<Vec<String>> {
        self.within_reason(async { Ok(query_scalar(self.sql.source_collections()).fetch_all(&self.pool).await?) }).await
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

    /// Points the source at a renamed table or at other columns. All its rows are then pending. No reading may be open.
    pub async fn repoint(&mut self, source: &Source) -> Result<()> {
        let statement = call_with_source!(self.store.sql, repoint_source, self.lease.collection, source);
        match self.attempt(statement).await?.map_err(refusal)?.try_get::<Option<&str>, _>(0)? {
            None => Ok(()),
            Some(former) => Err(Code::Conflict.because(format!(
                "the collection has another source, the table {former}, which is still there; delete the collection first"
            ))),
        }
    }

    /// Of several notes on one key, the last counts.
    pub async fn note_rows(&mut self, rows: &[SeenRow]) -> Result<()> {
        for rows in rows.chunks(NOTES_PER_STATEMENT) {
            let statement = call!(
                self.store.sql,
                note_source_rows,
                c = self.lease.collection,
                keys = Vec::from_iter(rows.iter().map(|row| row.key.as_str())),
                digests = Vec::from_iter(rows.iter().map(|row| row.digest.as_deref())),
                problems = Vec::from_iter(rows.iter().map(|row| row.problem.as_deref()))
            );
            self.run(statement).await?;
        }
        Ok(())
    }
}

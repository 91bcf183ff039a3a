//! The rows of the history, as its feed reads them.

use rustc_hash::FxHashMap;
use sqlx::query_as;
use transactions::Version;

use super::Store;
use crate::error::Result;
use crate::timestamp::Timestamp;

/// The versions after one version, up to and with another.
#[derive(Clone, Copy)]
pub struct Span {
    pub after: Version,
    pub until: Version,
}

impl Span {
    pub fn len(self) -> u64 {
        self.until.0.saturating_sub(self.after.0)
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }
}

/// Which commits to read.
pub struct CommitSearch<'a> {
    pub span: Span,
    pub is_newest_first: bool,
    pub most_commits: usize,
    /// The commit that reaches this size is the last.
    pub most_bytes: usize,
    pub author: Option<&'a str>,
    /// All commits that changed this document are found, and perhaps some that only mention its name.
    pub document: Option<&'a str>,
}

pub struct StoredCommit {
    pub version: Version,
    pub time: Timestamp,
    pub author: Option<String>,
    pub message: Option<String>,
    pub changes: String,
    /// The names of the documents that the commit has deleted or replaced, by their ids.
    pub ended: FxHashMap<u64, String>,
}

impl Store {
    /// The commits, and the part of the span in which there are no others to find.
    pub async fn read_commits(&self, collection: i64, search: &CommitSearch<'_>) -> Result<(Vec<StoredCommit>, Span)> {
        type Row = (i64, i64, Option<String>, Option<String>, String, Option<Vec<i64>>, Option<Vec<String>>);
        let CommitSearch { span, is_newest_first, most_commits, most_bytes, author, document } = *search;
        let statement = if is_newest_first { self.sql.read_newest_commits() } else { self.sql.read_oldest_commits() };
        let read = query_as(statement)
            .bind(collection)
            .bind(span.after.0 as i64)
            .bind(span.until.0 as i64)
            .bind(most_commits as i64)
            .bind(most_bytes as i64)
            .bind(author)
            .bind(document.map(|name| serde_json::Value::from(name).to_string()));
        let rows: Vec<Row> = self.within_reason(async { Ok(read.fetch_all(&self.pool).await?) }).await?;
        let rows = rows.into_iter().map(|(version, time, author, message, changes, ids, names)| {
            let ended = ids.into_iter().flatten().map(|id| id as u64).zip(names.into_iter().flatten()).collect();
            StoredCommit { version: Version(version as u64), time: Timestamp(time), author, message, changes, ended }
        });
        let rows: Vec<StoredCommit> = rows.collect();
        let bytes: usize = rows.iter().map(|row| row.changes.len() + row.message.as_ref().map_or(0, String::len)).sum();
        let searched = match rows.last().filter(|_| rows.len() >= most_commits || bytes >= most_bytes) {
            Some(last) if is_newest_first => Span { after: Version(last.version.0 - 1), ..span },
            Some(last) => Span { until: last.version, ..span },
            None => span,
        };
        Ok((rows, searched))
    }
}

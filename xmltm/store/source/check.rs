//! Comparing a collection with the table that it stands in front of.

use futures_util::TryStreamExt;
use sqlx::{PgConnection, query, query_as};
use tree::intake::{self, Limits};

use crate::error::Result;
use crate::store::Store;

/// The most rows that are named one by one.
const MOST_NAMED: usize = 100;

#[derive(Default)]
pub struct SourceFindings {
    pub problems: Vec<String>,
    /// The rows that the copy has wrong.
    pub keys: Vec<String>,
}

/// Reading a row may rewrite it, as it does the declaration of another encoding. Whether a row is over the default
/// limits says nothing of the server's, so such a row is given the benefit of the doubt.
fn reads_as(row: String, document: &str) -> bool {
    intake::read(row.into_bytes(), Some("utf-8"), &Limits::default()).map_or(true, |read| read.text == document)
}

impl Store {
    /// Rows that are pending are not counted as wrong.
    pub(in crate::store) async fn source_findings(
        &self,
        snapshot: &mut PgConnection,
        collection: i64,
    ) -> Result<SourceFindings> {
        let mut found = SourceFindings::default();
        let mut rows = query_as(self.sql.check_source()).bind(collection).fetch(snapshot);
        while let Some(row) = rows.try_next().await? {
            let (key, problem, row, document): (Option<String>, Option<String>, Option<String>, Option<String>) = row;
            if row.zip(document).is_some_and(|(row, document)| reads_as(row, &document)) {
                continue;
            }
            let problem = problem.as_deref().unwrap_or("the document's text is not that of its row");
            let Some(key) = key else {
                found.problems.push(format!("the source cannot be compared: {problem}"));
                continue;
            };
            if found.keys.len() < MOST_NAMED {
                found.problems.push(format!("{key:?}: {problem}"));
            }
            found.keys.push(key);
        }
        if found.keys.len() > MOST_NAMED {
            found.problems.push(format!("further rows of the source that differ: {}", found.keys.len() - MOST_NAMED));
        }
        Ok(found)
    }

    /// Has the collection's owner take rows in again, and says so. This may run beside a server.
    pub(in crate::store) async fn distrust_rows(&self, collection: i64, keys: &[String]) -> Result<String> {
        query(self.sql.distrust_source_rows()).bind(collection).bind(keys).execute(&self.pool).await?;
        Ok(format!("rows that the server will take in again from the source: {}", keys.len()))
    }
}

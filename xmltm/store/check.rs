//! Verifying what is stored. It reads one snapshot and changes nothing, so it can run beside a server.

use sqlx::postgres::PgConnectOptions;
use sqlx::{PgConnection, Row, query, query_as, query_scalar};
use tree::{FragmentRows, RedoLog, Summary};

use super::Store;
use super::images::image;
use crate::error::{Code, Result};

/// Verifies the named collections, or all of them, and gives the problems found in each.
pub async fn check(
    database: PgConnectOptions,
    schema: &str,
    collections: &[String],
) -> anyhow::Result<Vec<(String, Vec<String>)>> {
    let store = Store::inspect(database, schema).await?;
    let known = store.collection_names().await?;
    let all: Vec<String> = known.iter().map(|row| row.0.clone()).collect();
    let mut findings = Vec::new();
    for name in if collections.is_empty() { &all } else { collections } {
        let Some(&(_, id)) = known.iter().find(|row| row.0 == *name) else {
            findings.push((name.clone(), vec![format!("no such collection in schema {schema}")]));
            continue;
        };
        let mut snapshot = store.pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        let problems = match store.problems(&mut snapshot, id).await {
            Err(damage) if damage.code == Code::Internal => vec![damage.detail],
            other => other?,
        };
        findings.push((name.clone(), problems));
    }
    store.close().await;
    Ok(findings)
}

impl Store {
    async fn problems(&self, snapshot: &mut PgConnection, collection: i64) -> Result<Vec<String>> {
        let strays: Vec<(String, i64)> =
            query_as(self.sql.check_strays()).bind(collection).fetch_all(&mut *snapshot).await?;
        let mut problems: Vec<String> =
            strays.into_iter().filter(|row| row.1 > 0).map(|(what, count)| format!("{what}: {count}")).collect();
        let guide = self.read_guide(snapshot, collection, 0).await?;
        let redo: Vec<Vec<u8>> = query_scalar(self.sql.check_redo()).bind(collection).fetch_all(&mut *snapshot).await?;
        let log = RedoLog::decode(redo.iter().map(Vec::as_slice))?;
        for document in self.read_documents(snapshot, collection).await? {
            let statement = query(self.sql.check_fragments()).bind(collection).bind(document.identity.id as i64);
            let mut rows = Vec::new();
            for row in statement.fetch_all(&mut *snapshot).await? {
                let (start, summary) = (row.try_get(0)?, Summary::from_bytes(row.try_get(1)?));
                rows.push(FragmentRows { start, summary, image: image(&row, 2)?, before_image: image(&row, 6)? });
            }
            let found = tree::verify(&guide, &log, &document.identity, document.bytes, rows);
            problems.extend(found.into_iter().map(|problem| format!("{:?}: {problem}", document.identity.name)));
        }
        if problems.is_empty() {
            problems = self.side_problems(snapshot, collection).await?;
        }
        Ok(problems)
    }
}

//! Verifying what is stored. It reads one snapshot and changes nothing, so it can run beside a server.

use serde::Serialize;
use sqlx::postgres::PgConnectOptions;
use sqlx::{PgConnection, Row, query, query_as, query_scalar};
use tree::{FragmentRows, RedoLog, Summary};

use super::Store;
use super::images::image;
use super::migrations::FIRST_WITH_HISTORY;
use crate::error::{Code, Result};

/// What a check has found in one collection.
#[derive(Serialize)]
pub struct Findings {
    pub name: String,
    /// Those that remain.
    pub problems: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub repairs: Vec<String>,
}

/// Verifies the named collections, or all of them. With `repairs`, it first mends what it can of those with problems.
pub async fn check(
    database: PgConnectOptions,
    schema: &str,
    collections: &[String],
    repairs: bool,
) -> anyhow::Result<Vec<Findings>> {
    let store = Store::inspect(database, schema).await?;
    let known = store.collection_names().await?;
    let all: Vec<String> = known.iter().map(|row| row.0.clone()).collect();
    let mut findings = Vec::new();
    for name in if collections.is_empty() { &all } else { collections } {
        let mut found = Findings { name: name.clone(), problems: Vec::new(), repairs: Vec::new() };
        match known.iter().find(|row| row.0 == *name) {
            None => found.problems.push(format!("no such collection in schema {schema}")),
            Some(&(_, id)) => {
                let mut verdict = store.verify(id).await?;
                if repairs && !verdict.wrong_rows.is_empty() {
                    found.repairs.push(store.distrust_rows(id, &verdict.wrong_rows).await?);
                    verdict = store.verify(id).await?;
                }
                found.problems = verdict.problems;
                if repairs && !found.problems.is_empty() {
                    match store.repair(id, verdict.has_damaged_history).await {
                        Ok(done) => {
                            found.repairs.extend(done);
                            found.problems = store.verify(id).await?.problems;
                        }
                        Err(error) => found.problems.push(format!("nothing was repaired: {error}")),
                    }
                }
            }
        }
        findings.push(found);
    }
    store.close().await;
    Ok(findings)
}

#[derive(Default)]
struct Verdict {
    problems: Vec<String>,
    has_damaged_history: bool,
    /// The keys of the source's rows that the collection does not show as they are.
    wrong_rows: Vec<String>,
}

impl Store {
    async fn verify(&self, collection: i64) -> Result<Verdict> {
        let mut snapshot = self.pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        match self.problems(&mut snapshot, collection).await {
            Err(damage) if damage.code == Code::Internal => {
                Ok(Verdict { problems: vec![damage.detail], ..Verdict::default() })
            }
            other => other,
        }
    }

    /// A check also reads the formats from before there was a history.
    pub(super) async fn has_history_tables(&self, connection: &mut PgConnection) -> Result<bool> {
        Ok(query_scalar::<_, i32>(self.sql.format_version()).fetch_one(connection).await? >= FIRST_WITH_HISTORY)
    }

    pub(super) async fn fragment_rows(
        &self,
        connection: &mut PgConnection,
        collection: i64,
        document: u64,
    ) -> Result<Vec<FragmentRows>> {
        let statement = query(self.sql.check_fragments()).bind(collection).bind(document as i64);
        let rows = statement.fetch_all(connection).await?.into_iter().map(|row| {
            let (start, summary) = (row.try_get(0)?, Summary::from_bytes(row.try_get(1)?));
            Ok(FragmentRows { start, summary, image: image(&row, 2)?, before_image: image(&row, 6)? })
        });
        rows.collect()
    }

    async fn problems(&self, snapshot: &mut PgConnection, collection: i64) -> Result<Verdict> {
        let strays: Vec<(String, i64)> =
            query_as(self.sql.check_strays()).bind(collection).fetch_all(&mut *snapshot).await?;
        let mut problems: Vec<String> =
            strays.into_iter().filter(|row| row.1 > 0).map(|(what, count)| format!("{what}: {count}")).collect();
        let guide = self.read_guide(snapshot, collection).await?;
        let redo: Vec<Vec<u8>> = query_scalar(self.sql.check_redo()).bind(collection).fetch_all(&mut *snapshot).await?;
        let log = RedoLog::decode(redo.iter().map(Vec::as_slice))?;
        for document in self.read_documents(snapshot, collection).await? {
            let rows = self.fragment_rows(snapshot, collection, document.identity.id).await?;
            let found = tree::verify(&guide, &log, &document.identity, document.bytes, rows);
            problems.extend(found.into_iter().map(|problem| format!("{:?}: {problem}", document.identity.name)));
        }
        let mut of_history = Vec::new();
        let mut wrong_rows = Vec::new();
        if problems.is_empty() {
            problems = self.side_problems(snapshot, collection).await?;
            if self.has_history_tables(snapshot).await? {
                of_history = self.history_problems(snapshot, collection).await?;
                // The functions that compare a source came with the same format as the history.
                let of_source = self.source_findings(snapshot, collection).await?;
                problems.extend(of_source.problems);
                wrong_rows = of_source.keys;
            }
        }
        Ok(Verdict {
            has_damaged_history: !of_history.is_empty(),
            problems: [problems, of_history].concat(),
            wrong_rows,
        })
    }
}

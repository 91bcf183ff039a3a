//! The statements that take rows out of the history. Each is short, and can be repeated.

use sqlx::{Encode, Postgres, SqlStr, Type, query, query_as, query_scalar};
use transactions::Version;
use tree::history::StepId;
use uuid::Uuid;

use super::past::signed;
use super::{Lease, Oldest, Store};
use crate::error::{Code, Result};
use crate::timestamp::Timestamp;

/// The most rows that one statement deletes.
pub const ROWS_PER_DELETE: usize = 1000;
/// The most commits whose times one statement looks at.
const COMMITS_PER_EXPIRY: i64 = 10_000;
/// The most commits that one statement rewrites.
const COMMITS_PER_ERASURE: usize = 128;

/// Rows that are deleted a portion at a time.
#[derive(Clone, Copy)]
pub enum Expired<'a> {
    /// Each of these five is given the oldest version that is kept.
    Commits(Version),
    Steps(Version),
    Summaries(Version),
    Paths(Version),
    ForgottenNames(Version),
    /// These two are given the ids of documents.
    Images(&'a [u64]),
    Fragments(&'a [u64]),
}

/// A document that the commit `until` has deleted or replaced.
#[derive(Clone, Copy, Default)]
pub struct Gone {
    pub id: u64,
    pub until: Version,
}

/// A document's past before `oldest` is to be erased, and the commits up to `erased` are done.
pub struct Erasure {
    pub name: String,
    pub oldest: Version,
    pub erased: Version,
}

/// The parts of a commit's row that erasing a document needs.
pub struct NamingCommit {
    pub version: u64,
    pub changes: String,
    pub touched: Vec<u8>,
}

/// What is left of a commit's row without one document.
pub struct ErasedCommit {
    pub row: NamingCommit,
    pub changes: String,
    pub keeps_undo: bool,
}

impl Store {
    async fn bounded<T>(&self, statement: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        self.within_reason(async { Ok(statement.await?) }).await
    }

    /// The names of the collections with rows to delete, but for those of other running instances.
    pub async fn collections_to_trim(&self, own_id: Uuid) -> Result<Vec<String>> {
        self.within_reason(async {
            let running = self.instances(None).await?.into_iter().filter(|it| it.in_term && it.id != own_id);
            let due = query_scalar(self.sql.collections_to_trim()).bind(Vec::from_iter(running.map(|it| it.id)));
            self.names_of(due.fetch_all(&self.pool).await?).await
        })
        .await
    }

    /// A commit after the oldest version that is older than `history_days`. It is the last such one, unless there are many.
    pub async fn expired_commit(&self, collection: i64) -> Result<Option<Oldest>> {
        let statement = query_as::<_, (i64, Timestamp)>(self.sql.last_expired_commit());
        let row = self.bounded(statement.bind(collection).bind(COMMITS_PER_EXPIRY).fetch_optional(&self.pool)).await?;
        Ok(row.map(|(version, time)| Oldest { version: Version(version as u64), time }))
    }

    /// Makes a later version the oldest of a collection that its owner has not opened. Says whether it did.
    pub async fn advance_unopened(&self, collection: i64, owner: Uuid, oldest: Oldest) -> Result<bool> {
        let statement = query(self.sql.advance_unopened()).bind(collection).bind(owner);
        let statement = statement.bind(oldest.version.0 as i64).bind(oldest.time);
        Ok(self.bounded(statement.execute(&self.pool)).await?.rows_affected() > 0)
    }

    pub async fn stored_oldest(&self, collection: i64) -> Result<Version> {
        let read = async { self.read_oldest(&mut *self.pool.acquire().await?, collection).await };
        Ok(self.within_reason(read).await?.0.version)
    }

    /// Deletes the first of the rows that are left from a place on, which is 0 at first. Gives the place to go on from,
    /// or `None` if there were no rows.
    pub async fn delete_expired(&self, collection: i64, rows: Expired<'_>, from: i64) -> Result<Option<i64>> {
        let (statement, oldest) = match rows {
            Expired::Commits(oldest) => (self.sql.trim_commits(), oldest),
            Expired::Steps(oldest) => (self.sql.trim_steps(), oldest),
            Expired::Summaries(oldest) => (self.sql.trim_summaries(), oldest),
            Expired::Paths(oldest) => (self.sql.trim_past_paths(), oldest),
            Expired::ForgottenNames(oldest) => (self.sql.trim_forgotten(), oldest),
            Expired::Images(ids) => return self.trim(self.sql.trim_images(), collection, from, listed(ids)).await,
            Expired::Fragments(ids) => {
                return self.trim(self.sql.trim_fragments(), collection, from, listed(ids)).await;
            }
        };
        self.trim(statement, collection, from, oldest.0 as i64).await
    }

    async fn trim(
        &self,
        statement: SqlStr,
        collection: i64,
        from: i64,
        selection: impl for<'a> Encode<'a, Postgres> + Type<Postgres>,
    ) -> Result<Option<i64>> {
        let statement = query_scalar(statement).bind(collection).bind(from).bind(selection);
        self.bounded(statement.bind(ROWS_PER_DELETE as i64).fetch_one(&self.pool)).await
    }

    /// The next of the documents that no version from `oldest` on has.
    pub async fn expired_documents(&self, collection: i64, after: Gone, oldest: Version) -> Result<Vec<Gone>> {
        let statement = (query_as::<_, (i64, i64)>(self.sql.expired_documents()).bind(collection))
            .bind(after.until.0 as i64)
            .bind(after.id as i64)
            .bind(oldest.0 as i64)
            .bind(ROWS_PER_DELETE as i64);
        let rows = self.bounded(statement.fetch_all(&self.pool)).await?;
        Ok(rows.into_iter().map(|(id, until)| Gone { id: id as u64, until: Version(until as u64) }).collect())
    }

    /// Their images and fragments must have been deleted.
    pub async fn delete_past_documents(&self, collection: i64, ids: &[u64]) -> Result<()> {
        let statement = query(self.sql.delete_past_documents()).bind(collection).bind(listed(ids));
        self.bounded(statement.execute(&self.pool)).await.map(drop)
    }

    /// From now on no past read gives the document as it was before `oldest`, and its erasure is due.
    pub async fn note_forgotten(&self, lease: Lease, name: &str, oldest: Version) -> Result<()> {
        self.within_reason(async {
            let mut transaction = self.begin().await?;
            let statement = query(self.sql.note_forgotten()).bind(lease.collection).bind(lease.epoch);
            if statement.bind(name).bind(oldest.0 as i64).execute(&mut *transaction).await?.rows_affected() == 0 {
                return Err(Code::Unavailable.because("the collection was opened anew during the request"));
            }
            Ok(transaction.commit().await?)
        })
        .await
    }

    pub async fn unfinished_erasures(&self, collection: i64) -> Result<Vec<Erasure>> {
        let statement = query_as::<_, (String, i64, i64)>(self.sql.unfinished_erasures()).bind(collection);
        let rows = self.bounded(statement.fetch_all(&self.pool)).await?.into_iter();
        let version = |number: i64| Version(number as u64);
        Ok(rows
            .map(|(name, oldest, erased)| Erasure { name, oldest: version(oldest), erased: version(erased) })
            .collect())
    }

    /// The ids of the documents that have or had a name, each with the commit that ended it.
    pub async fn documents_of_name(&self, collection: i64, name: &str) -> Result<Vec<(u64, Option<Version>)>> {
        let statement = query_as::<_, (i64, Option<i64>)>(self.sql.documents_of_name()).bind(collection).bind(name);
        let rows = self.bounded(statement.fetch_all(&self.pool)).await?.into_iter();
        Ok(rows.map(|(id, until)| (id as u64, until.map(|until| Version(until as u64)))).collect())
    }

    /// The entities of a document are part of its text.
    pub async fn erase_doctypes(&self, collection: i64, ids: &[u64]) -> Result<()> {
        let statement = query(self.sql.erase_doctypes()).bind(collection).bind(listed(ids));
        self.bounded(statement.execute(&self.pool)).await.map(drop)
    }

    /// The first of the commits between two versions that may have changed a document, and the version up to which
    /// that was searched.
    pub async fn commits_naming(
        &self,
        collection: i64,
        name: &str,
        after: u64,
        until: u64,
    ) -> Result<(Vec<NamingCommit>, u64)> {
        let statement = (query_as::<_, (i64, String, Vec<u8>)>(self.sql.commits_naming()).bind(collection))
            .bind(after as i64)
            .bind(until as i64)
            .bind(serde_json::json!(name).to_string())
            .bind(COMMITS_PER_ERASURE as i64);
        let rows = self.bounded(statement.fetch_all(&self.pool)).await?;
        let searched = rows.get(COMMITS_PER_ERASURE - 1).map_or(until, |last| last.0 as u64);
        let commit =
            |(version, changes, touched): (i64, _, _)| NamingCommit { version: version as u64, changes, touched };
        Ok((rows.into_iter().map(commit).collect(), searched))
    }

    pub async fn erase_steps(&self, collection: i64, steps: &[StepId]) -> Result<()> {
        let statement = (query(self.sql.erase_steps()).bind(collection))
            .bind(signed(steps.iter().map(|step| step.version)))
            .bind(Vec::from_iter(steps.iter().map(|step| step.number as i32)));
        self.bounded(statement.execute(&self.pool)).await.map(drop)
    }

    /// Says whether all rows were still as they had been read.
    pub async fn erase_changes(&self, collection: i64, commits: &[ErasedCommit]) -> Result<bool> {
        let statement = (query(self.sql.erase_changes()).bind(collection))
            .bind(signed(commits.iter().map(|commit| commit.row.version)))
            .bind(Vec::from_iter(commits.iter().map(|commit| commit.row.changes.as_str())))
            .bind(Vec::from_iter(commits.iter().map(|commit| commit.changes.as_str())))
            .bind(Vec::from_iter(commits.iter().map(|commit| commit.keeps_undo)));
        Ok(self.bounded(statement.execute(&self.pool)).await?.rows_affected() == commits.len() as u64)
    }

    pub async fn note_erased(&self, collection: i64, name: &str, erased: u64) -> Result<()> {
        let statement = query(self.sql.note_erased()).bind(collection).bind(name).bind(erased as i64);
        self.bounded(statement.execute(&self.pool)).await.map(drop)
    }
}

fn listed(ids: &[u64]) -> Vec<i64> {
    signed(ids.iter().copied())
}

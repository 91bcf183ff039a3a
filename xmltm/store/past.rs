//! Reading the history for the sake of past states, and writing its summaries.

use dataguide::Guide;
use futures_util::TryStreamExt;
use rustc_hash::{FxHashMap, FxHashSet};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, PgConnection, Postgres, Type, query, query_as, query_scalar};
use transactions::Version;
use tree::Summary;
use tree::history::{PastDocument, StepId};

use super::guide::guide_of;
use super::recovery::identity;
use super::{Lease, Store};
use crate::error::Result;
use crate::timestamp::Timestamp;

/// A read of many rows ends with the one that takes it past this size.
const READ_BYTES: i64 = 4 << 20;
/// PostgreSQL counts from the year 2000.
const POSTGRES_EPOCH_MS: i64 = 946_684_800_000;
const TIMESTAMPTZ: Oid = Oid(1184);

/// The oldest version that can be read, and the time from which it was the present one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Oldest {
    pub version: Version,
    pub time: Timestamp,
}

/// The `commits` commits up to `version`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub commits: u64,
    pub version: u64,
}

impl Run {
    /// The version before its first commit.
    pub fn start(self) -> u64 {
        self.version - self.commits
    }
}

impl Type<Postgres> for Timestamp {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(TIMESTAMPTZ)
    }
}

impl Encode<'_, Postgres> for Timestamp {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        Encode::<Postgres>::encode((self.0 - POSTGRES_EPOCH_MS) * 1000, buffer)
    }
}

impl Decode<'_, Postgres> for Timestamp {
    fn decode(value: PgValueRef) -> Result<Timestamp, BoxDynError> {
        Ok(Timestamp(<i64 as Decode<Postgres>>::decode(value)?.div_euclid(1000) + POSTGRES_EPOCH_MS))
    }
}

pub(super) fn signed(numbers: impl IntoIterator<Item = u64>) -> Vec<i64> {
    numbers.into_iter().map(|number| number as i64).collect()
}

impl Store {
    /// How far back the history reaches, and the time of the last commit that is known.
    pub(super) async fn read_oldest(
        &self,
        connection: &mut PgConnection,
        collection: i64,
    ) -> Result<(Oldest, Timestamp)> {
        let (version, time, latest): (i64, Timestamp, Timestamp) =
            query_as(self.sql.read_oldest()).bind(collection).fetch_one(connection).await?;
        Ok((Oldest { version: Version(version as u64), time }, latest))
    }

    /// The times of those of the commits that the history has, oldest first.
    pub async fn commit_times(&self, collection: i64, versions: Vec<u64>) -> Result<Vec<(u64, Timestamp)>> {
        let rows =
            query_as::<_, (i64, Timestamp)>(self.sql.read_commit_times()).bind(collection).bind(signed(versions));
        let rows = self.within_reason(async { Ok(rows.fetch_all(&self.pool).await?) }).await?;
        Ok(rows.into_iter().map(|(version, time)| (version as u64, time)).collect())
    }

    /// Which of these summaries have been written.
    pub async fn written_summaries(&self, collection: i64, runs: &[Run]) -> Result<Vec<Run>> {
        let rows = (query_as::<_, (i64, i64)>(self.sql.find_summaries()).bind(collection))
            .bind(signed(runs.iter().map(|run| run.commits)))
            .bind(signed(runs.iter().map(|run| run.version)));
        let rows = self.within_reason(async { Ok(rows.fetch_all(&self.pool).await?) }).await?;
        Ok(rows
            .into_iter()
            .map(|(commits, version)| Run { commits: commits as u64, version: version as u64 })
            .collect())
    }

    /// What the first of these runs of commits have touched, in their order. It ends before the first that is missing.
    /// A run of several commits is read from its summary.
    pub async fn read_touched(&self, collection: i64, runs: &[Run]) -> Result<Vec<Vec<u8>>> {
        let is_single = runs[0].commits == 1;
        let runs = &runs[..runs.iter().take_while(|run| (run.commits == 1) == is_single).count()];
        let follows = |pair: &[Run]| pair[0].version == pair[1].start();
        let runs = &runs[..1 + runs.windows(2).take_while(|pair| follows(pair)).count()];
        let statement = if is_single {
            let (first, last) = (runs[0].version as i64, runs[runs.len() - 1].version as i64);
            query_as(self.sql.read_touched()).bind(collection).bind(READ_BYTES).bind(first).bind(last)
        } else {
            (query_as(self.sql.read_summaries()).bind(collection).bind(READ_BYTES))
                .bind(signed(runs.iter().map(|run| run.commits)))
                .bind(signed(runs.iter().map(|run| run.version)))
        };
        let rows: Vec<(i64, Vec<u8>)> =
            self.within_reason(async { Ok(statement.fetch_all(&self.pool).await?) }).await?;
        let in_order = rows.into_iter().zip(runs).take_while(|((version, _), run)| *version as u64 == run.version);
        Ok(in_order.map(|((_, touched), _)| touched).collect())
    }

    /// The version up to which summaries of this length have been written.
    pub async fn summarized(&self, collection: i64, commits: u64) -> Result<u64> {
        let last = query_scalar::<_, Option<i64>>(self.sql.read_summarized()).bind(collection).bind(commits as i64);
        Ok(self.within_reason(async { Ok(last.fetch_one(&self.pool).await?) }).await?.unwrap_or(0) as u64)
    }

    pub async fn write_summary(&self, lease: Lease, run: Run, touched: &[u8]) -> Result<()> {
        let statement = (query(self.sql.write_summary()).bind(lease.collection).bind(lease.epoch))
            .bind(run.commits as i64)
            .bind(run.version as i64)
            .bind(touched);
        self.within_reason(async { Ok(statement.execute(&self.pool).await.map(drop)?) }).await
    }

    /// One entry for each step, in order. It may stop after any but the first.
    pub(super) async fn read_steps(&self, collection: i64, steps: &[StepId]) -> Result<Vec<Option<Vec<u8>>>> {
        let numbers = Vec::from_iter(steps.iter().map(|step| step.number as i32));
        let statement = query_scalar(self.sql.read_steps()).bind(collection).bind(READ_BYTES);
        Ok(statement.bind(signed(steps.iter().map(|step| step.version))).bind(numbers).fetch_all(&self.pool).await?)
    }

    /// Those of the deleted or replaced documents that the history still has.
    pub async fn past_documents(&self, collection: i64, ids: Vec<u64>) -> Result<Vec<PastDocument>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let ids = signed(ids);
        self.within_reason(async {
            let rows: Vec<(i64, String, Option<String>)> =
                query_as(self.sql.read_past_documents()).bind(collection).bind(&ids).fetch_all(&self.pool).await?;
            let mut documents = FxHashMap::default();
            for (id, name, doctype) in rows {
                documents.insert(id, PastDocument { identity: identity(id, name, doctype)?, fragments: Vec::new() });
            }
            let statement = query_as::<_, (i64, i64, Vec<u8>, Vec<u8>)>(self.sql.read_past_fragments());
            let mut rows = statement.bind(collection).bind(&ids).fetch(&self.pool);
            while let Some((document, id, start, summary)) = rows.try_next().await? {
                let fragment = (id as u64, start, Summary::from_bytes(&summary));
                documents.entry(document).and_modify(|document| document.fragments.push(fragment));
            }
            Ok(documents.into_values().collect())
        })
        .await
    }

    /// The documents of this name that are gone and may have had the revision, each with the commit that ended it.
    pub async fn past_namesakes(&self, collection: i64, name: &str, revision: u64) -> Result<Vec<(u64, u64)>> {
        let rows = query_as::<_, (i64, i64)>(self.sql.read_past_namesakes()).bind(collection).bind(name);
        let rows = self.within_reason(async { Ok(rows.bind(revision as i64).fetch_all(&self.pool).await?) }).await?;
        Ok(rows.into_iter().map(|(id, until)| (id as u64, until as u64)).collect())
    }

    /// The names of the documents that have been forgotten as they were at this version.
    pub async fn forgotten_at(&self, collection: i64, version: Version) -> Result<FxHashSet<String>> {
        let names = query_scalar(self.sql.read_forgotten()).bind(collection).bind(version.0 as i64);
        Ok(self.within_reason(async { Ok(names.fetch_all(&self.pool).await?) }).await?.into_iter().collect())
    }

    /// The DataGuide of a version, if the collection's has been made anew since.
    pub async fn past_guide(&self, collection: i64, version: Version) -> Result<Option<Guide>> {
        let rows = query_as(self.sql.read_past_paths()).bind(collection).bind(version.0 as i64);
        let rows = self.within_reason(async { Ok(rows.fetch_all(&self.pool).await?) }).await?;
        let guide = (!rows.is_empty()).then(|| guide_of(rows)).transpose()?;
        // A document that has gone since is read from its last images, which may have later paths.
        Ok(guide.map(|guide| guide.with_room(usize::MAX, usize::MAX)))
    }
}

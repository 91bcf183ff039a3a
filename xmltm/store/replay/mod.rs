//! Verifying a collection's history against its documents, within the snapshot of `xmltm check`.
//!
//! ```text
//! 1. survey     oldest ──────────────► present    the list of commits, and the documents that each names
//! 2. documents  oldest ◄────────────── present    a group of documents at a time, by every undo step
//! 3. summaries  each against the rows that it stands for
//! ```
//!
//! The survey puts the documents into groups that fit into memory, and notes which commits concern each group. So a
//! commit is read again only for the groups that it has changed.

mod documents;
mod summaries;
mod survey;

use sqlx::{PgConnection, query_as};

use self::survey::Survey;
use super::Store;
use crate::error::{Code, Result};
use crate::timestamp::Timestamp;

/// One damaged row can make every later commit look wrong, so only the first problems are named.
const MOST_PROBLEMS: usize = 20;

struct HistoryCheck<'a> {
    store: &'a Store,
    snapshot: &'a mut PgConnection,
    collection: i64,
    oldest: u64,
    present: u64,
    problems: Problems,
}

#[derive(Default)]
struct Problems {
    named: Vec<String>,
    unnamed: usize,
}

impl Problems {
    fn add(&mut self, problem: impl std::fmt::Display) {
        if self.named.len() < MOST_PROBLEMS {
            self.named.push(format!("history: {problem}"));
        } else {
            self.unnamed += 1;
        }
    }

    fn is_empty(&self) -> bool {
        self.named.is_empty()
    }
}

impl Store {
    /// The present documents must be sound, and the format must have a history.
    pub(super) async fn history_problems(&self, snapshot: &mut PgConnection, collection: i64) -> Result<Vec<String>> {
        let (oldest, time, present): (i64, Timestamp, i64) =
            query_as(self.sql.history_extent()).bind(collection).fetch_one(&mut *snapshot).await?;
        let (oldest, present, problems) = (oldest as u64, present as u64, Problems::default());
        let mut check = HistoryCheck { store: self, snapshot, collection, oldest, present, problems };
        match check.run(time).await {
            Err(damage) if damage.code == Code::Internal => check.problems.add(damage),
            other => other?,
        }
        let Problems { mut named, unnamed } = check.problems;
        named.extend((unnamed > 0).then(|| format!("history: further problems: {unnamed}")));
        Ok(named)
    }
}

impl HistoryCheck<'_> {
    /// `time` is that of the oldest version.
    async fn run(&mut self, time: Timestamp) -> Result<()> {
        let strays = query_as::<_, (String, i64)>(self.store.sql.history_strays()).bind(self.collection);
        let strays = strays.bind(self.oldest as i64).bind(self.present as i64).fetch_all(&mut *self.snapshot).await?;
        for (what, count) in strays.into_iter().filter(|row| row.1 > 0) {
            self.problems.add(format_args!("{what}: {count}"));
        }
        if self.oldest >= self.present {
            return Ok(());
        }
        let Survey { mut documents, groups, .. } = self.survey(time).await?;
        if !self.problems.is_empty() {
            return Ok(());
        }
        let mut guides = self.guides().await?;
        for group in groups {
            self.replay(group, &mut documents, &mut guides).await?;
        }
        self.compare_summaries().await
    }
}

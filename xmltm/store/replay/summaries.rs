//! Comparing each summary of the history with the rows that it stands for.

use std::collections::BTreeSet;

use futures_util::TryStreamExt;
use sqlx::{query_as, query_scalar};
use tree::history::Touched;

use super::HistoryCheck;
use crate::error::Result;
use crate::store::Run;

impl HistoryCheck<'_> {
    pub(super) async fn compare_summaries(&mut self) -> Result<()> {
        let rows = query_as::<_, (i64, i64)>(self.store.sql.list_history_summaries()).bind(self.collection);
        let rows = rows.bind(self.oldest as i64).fetch_all(&mut *self.snapshot).await?.into_iter();
        let mut runs = Vec::from_iter(rows.map(|row| Run { commits: row.0 as u64, version: row.1 as u64 }));
        runs.sort_unstable_by_key(|run| (run.commits, run.version));
        // The start and the end of each summary that is shorter than the one at hand, and has been found right.
        let mut shorter = BTreeSet::new();
        for run in runs {
            if self.summary(run).await? != self.summarize(run, &shorter).await? {
                let (first, last) = (run.start() + 1, run.version);
                self.problems.add(format_args!("the summary of the commits from {first} to {last} differs from them"));
                return Ok(());
            }
            shorter.insert((run.start(), run.version));
        }
        Ok(())
    }

    async fn summary(&mut self, run: Run) -> Result<Vec<u8>> {
        let row = query_scalar(self.store.sql.history_summary()).bind(self.collection);
        Ok(row.bind(run.commits as i64).bind(run.version as i64).fetch_one(&mut *self.snapshot).await?)
    }

    /// Makes a summary as its writer does: of the longest shorter ones that there are, and of commits between them.
    async fn summarize(&mut self, run: Run, shorter: &BTreeSet<(u64, u64)>) -> Result<Vec<u8>> {
        let (mut touched, mut from) = (Touched::default(), run.start());
        while from < run.version {
            if let Some(&(_, end)) = shorter.range((from, from)..=(from, run.version)).next_back() {
                touched.add_later(&self.summary(Run { commits: end - from, version: end }).await?, end)?;
                from = end;
                continue;
            }
            let end = shorter.range((from + 1, 0)..).next().map_or(run.version, |next| next.0.min(run.version));
            let rows = query_as::<_, (i64, Vec<u8>)>(self.store.sql.history_touched()).bind(self.collection);
            let mut rows = rows.bind(from as i64).bind(end as i64).fetch(&mut *self.snapshot);
            while let Some((version, row)) = rows.try_next().await? {
                touched.add_later(&row, version as u64)?;
            }
            from = end;
        }
        Ok(touched.encode(run.version))
    }
}

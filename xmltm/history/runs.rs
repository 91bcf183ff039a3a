//! Reading what a stretch of the history has touched, from as few rows as possible.
//!
//! ```text
//! 1,000       1,024         2,048   …   32,768                        65,536     65,540
//!   | commits   | summary     | summary   | summary                     | commits   |
//! ```
//!
//! A summary stands for 1,024 commits, or for 32 shorter summaries, and ends at a multiple of its length. One that has
//! not been written yet is read from the rows that it would stand for.

use std::sync::Arc;

use transactions::Version;
use tree::history::Touched;
use tree::{Budget, Fault};

use crate::error::Result;
use crate::shared::Shared;
use crate::store::Run;

/// The numbers of commits that one row can stand for.
pub(super) const LENGTHS: [u64; 6] = [1, 1 << 10, 1 << 15, 1 << 20, 1 << 25, 1 << 30];
/// How many rows are asked for at once.
const ROWS_PER_READ: usize = 2048;

#[derive(Clone)]
pub(super) struct Runs {
    pub shared: Arc<Shared>,
    pub collection: i64,
}

/// The fewest runs of less than `limit` commits that lead from one version to a later one.
pub(super) fn cover(mut from: u64, to: u64, limit: u64) -> Vec<Run> {
    let mut runs = Vec::new();
    while from < to {
        let fits = |&commits: &u64| commits < limit && from.is_multiple_of(commits) && from + commits <= to;
        let commits = LENGTHS.into_iter().rfind(fits).unwrap_or(1);
        from += commits;
        runs.push(Run { commits, version: from });
    }
    runs
}

impl Runs {
    /// Replaces each summary that has not been written by the longest runs that have. It gives at least the first few
    /// thousand of them, and leaves the others as they are.
    async fn resolve(&self, mut runs: Vec<Run>) -> Result<(Vec<Run>, usize)> {
        loop {
            let first = &runs[..runs.len().min(ROWS_PER_READ)];
            let summaries = Vec::from_iter(first.iter().copied().filter(|run| run.commits > 1));
            let written = match summaries[..] {
                [] => Vec::new(),
                _ => self.shared.store.written_summaries(self.collection, &summaries).await?,
            };
            let is_missing = |run: &Run| run.commits > 1 && !written.contains(run);
            match first.iter().position(is_missing) {
                None => {
                    let ready = first.len();
                    return Ok((runs, ready));
                }
                Some(0) => drop(runs.splice(..1, cover(runs[0].start(), runs[0].version, runs[0].commits))),
                Some(ready) => return Ok((runs, ready)),
            }
        }
    }

    /// The rows of the first of these runs, each with its version. They are taken out of `runs`.
    pub async fn next_rows(&self, runs: &mut Vec<Run>) -> Result<Vec<(u64, Vec<u8>)>> {
        let (mut rows, mut ready) = (Vec::new(), runs.iter().take_while(|run| run.commits == 1).count());
        if ready == 0 {
            (*runs, ready) = self.resolve(std::mem::take(runs)).await?;
        }
        let found = self.shared.store.read_touched(self.collection, &runs[..ready.min(ROWS_PER_READ)]).await?;
        if found.is_empty() {
            return Err(Fault::expired(runs[0].start()).into());
        }
        rows.extend(runs.drain(..found.len()).map(|run| run.version).zip(found));
        Ok(rows)
    }

    /// What these consecutive runs have touched.
    pub async fn read(&self, mut runs: Vec<Run>) -> Result<Touched> {
        let mut touched = Touched::default();
        while !runs.is_empty() {
            let rows = self.next_rows(&mut runs).await?;
            let add = move |budget: Budget| {
                rows.iter().try_for_each(|(version, row)| touched.add_later(row, *version))?;
                budget.allocate(touched.memory())?;
                Ok(touched)
            };
            touched = self.shared.scheduler.elsewhere(add).await?;
        }
        Ok(touched)
    }

    /// What the commits after one version, up to another, have touched.
    pub async fn between(&self, from: Version, to: Version) -> Result<Touched> {
        self.read(cover(from.0, to.0, u64::MAX)).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stretch_is_covered_by_few_runs_without_a_gap() {
        let (from, to) = (1000, 3_000_000_000);
        let runs = cover(from, to, u64::MAX);
        assert!(runs.len() < 2 * (1024 + 4 * 32));
        assert_eq!(runs.iter().try_fold(from, |end, run| (run.start() == end).then_some(run.version)), Some(to));
        assert!(runs.iter().all(|run| run.version.is_multiple_of(run.commits)));
        assert_eq!(cover(0, 1 << 15, 1 << 15).len(), 32);
    }
}

//! Finding a version at which a document had a revision. The revisions of one document rise, so the search goes back
//! through the summaries until it has passed the revision, and then into that summary.

use tree::history::{Earlier, Touched};

use super::runs::{Runs, cover};
use crate::error::Result;
use crate::store::Run;

/// How many single commits are read at once. Most who save have a recent base.
const COMMITS_PER_READ: usize = 128;

impl Runs {
    /// The commits from `from` to `to` must lie within the document's life, of which `to` may be the end.
    pub(super) async fn version_with(&self, document: u64, revision: u64, from: u64, to: u64) -> Result<Option<u64>> {
        if from >= to {
            return Ok(None);
        }
        // A summary would leave out a document that both came and went within it.
        let mut runs = [cover(from, to - 1, u64::MAX), cover(to - 1, to, u64::MAX)].concat();
        while let Some(&last) = runs.last() {
            let singles = runs.iter().rev().take_while(|run| run.commits == 1).take(COMMITS_PER_READ).count();
            let batch = runs.split_off(runs.len() - singles.max(1));
            let found = match singles {
                0 => vec![(last, self.read(batch).await?.earlier(document))],
                _ => self.each_commit(batch, document).await?,
            };
            let has_passed =
                |earlier: &Earlier| !matches!(*earlier, Earlier::Was { revision: then, .. } if then > revision);
            match found.into_iter().rev().find_map(|(run, earlier)| Some((run, earlier.filter(has_passed)?))) {
                Some((run, Earlier::Was { revision: then, .. })) if then == revision => return Ok(Some(run.start())),
                Some((Run { commits: 1, .. }, _)) => return Ok(None),
                Some((run, _)) => runs = cover(run.start(), run.version, run.commits),
                None => {}
            }
        }
        Ok(None)
    }

    /// What a document was before each of some commits, if that has touched it.
    async fn each_commit(&self, mut runs: Vec<Run>, document: u64) -> Result<Vec<(Run, Option<Earlier>)>> {
        let mut found = Vec::new();
        while !runs.is_empty() {
            let rows = self.next_rows(&mut runs).await?;
            let earlier = move |(version, row): (u64, Vec<u8>)| {
                Ok((Run { commits: 1, version }, Touched::decode(&row, version)?.earlier(document)))
            };
            let decode = move |_| rows.into_iter().map(earlier).collect::<Result<Vec<_>>>();
            found.append(&mut self.shared.scheduler.elsewhere(decode).await?);
        }
        Ok(found)
    }
}

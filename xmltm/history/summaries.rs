//! Writing the summaries of the history, some time after their commits. Nothing depends on them but speed.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

use super::runs::{LENGTHS, Runs, cover};
use crate::error::{Code, Result};
use crate::store::{Lease, Run};

const SHORTEST: u64 = LENGTHS[1];
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

pub(super) struct Summaries {
    runs: Runs,
    lease: Lease,
    /// The version up to which they are written, once that has been looked up. It is locked while some are written.
    written: Arc<Mutex<Option<u64>>>,
}

impl Summaries {
    pub fn new(runs: Runs, lease: Lease) -> Summaries {
        Summaries { runs, lease, written: Arc::default() }
    }

    /// Begins to write those that are due for the commits between two versions, unless that is under way.
    pub fn catch_up(&self, oldest: u64, latest: u64) {
        let (first, last) = (oldest.next_multiple_of(SHORTEST) + SHORTEST, latest - latest % SHORTEST);
        let Ok(mut written) = self.written.clone().try_lock_owned() else { return };
        if first > last || *written >= Some(last) {
            return;
        }
        let (runs, lease) = (self.runs.clone(), self.lease);
        tokio::spawn(async move {
            let caught_up = async {
                let next = match *written {
                    Some(written) => written + SHORTEST,
                    // The longer summaries that end with the last short one may be missing.
                    None => runs.shared.store.summarized(lease.collection, SHORTEST).await?,
                };
                for version in (next.max(first)..=last).step_by(SHORTEST as usize) {
                    write(&runs, lease, oldest, version).await?;
                    *written = Some(version);
                }
                *written = Some(last);
                Result::<()>::Ok(())
            };
            if let Err(error) = caught_up.await {
                tracing::debug!("the history's summaries are put off: {error}");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        });
    }
}

/// Writes the summaries that end with a version.
async fn write(runs: &Runs, lease: Lease, oldest: u64, version: u64) -> Result<()> {
    let is_due = |&commits: &u64| version.is_multiple_of(commits) && version - oldest >= commits;
    for run in LENGTHS[1..].iter().copied().filter(is_due).map(|commits| Run { commits, version }) {
        let touched = match runs.read(cover(run.start(), version, run.commits)).await {
            // A read of the past that needs so much is refused in the same way, and the later summaries are still of use.
            Err(error) if matches!(error.code, Code::LimitExceeded | Code::HistoryExpired | Code::Internal) => break,
            touched => touched?,
        };
        let bytes = runs.shared.scheduler.elsewhere(move |_| Ok(touched.encode(version))).await?;
        runs.shared.store.write_summary(lease, run, &bytes).await?;
    }
    Ok(())
}

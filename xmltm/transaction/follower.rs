//! How far a collection has followed its source, and the way to ask it to catch up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use tokio::sync::{Notify, watch};

use crate::store::Source;

pub(super) struct Follower {
    pub source: Source,
    pub wake: Notify,
    /// How many sweeps have been asked for, and how many of those wishes are fulfilled.
    pub asked: AtomicU64,
    pub swept: watch::Sender<u64>,
    /// The keys of the rows that wait for a lock.
    pub waiting: Mutex<FxHashSet<String>>,
    /// Why the last sweep failed.
    pub problem: Mutex<Option<String>>,
}

impl Follower {
    pub fn new(source: Source) -> Arc<Follower> {
        let (wake, asked, swept, waiting, problem) = Default::default();
        Arc::new(Follower { source, wake, asked, swept, waiting, problem })
    }

    /// Waits, but no longer than this, for a sweep that begins after now.
    pub async fn catch_up(&self, patience: Duration) {
        let (wish, mut swept) = (self.asked.fetch_add(1, SeqCst) + 1, self.swept.subscribe());
        self.wake.notify_one();
        tokio::time::timeout(patience, swept.wait_for(|&swept| swept >= wish)).await.ok();
    }
}

//! The latest commits of a feed, which all who follow it share.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use transactions::Version;

use super::entry::Entry;
use crate::error::Result;
use crate::store::Span;

pub(super) const TAIL_COMMITS: usize = 1024;
const TAIL_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Tail {
    kept: Mutex<Kept>,
    /// Its holder reads from the database, and the others then find what it has read.
    filling: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Kept {
    entries: BTreeMap<Version, Arc<Entry>>,
    bytes: usize,
    /// A read that began before a clearing may have rows that are forgotten now.
    clearings: u64,
}

impl Tail {
    /// The first commits of a span. If they are not here, one of those who ask for them gets them through `fill`.
    pub async fn entries<F>(&self, span: Span, fill: impl FnOnce() -> F) -> Result<Vec<Arc<Entry>>>
    where
        F: Future<Output = Result<Vec<Arc<Entry>>>>,
    {
        if let Some(entries) = self.find(span) {
            return Ok(entries);
        }
        let _turn = self.filling.lock().await;
        if let Some(entries) = self.find(span) {
            return Ok(entries);
        }
        let clearings = self.kept.lock().clearings;
        let mut entries = fill().await?;
        let mut kept = self.kept.lock();
        if kept.clearings == clearings {
            entries.iter().for_each(|entry| kept.add(entry.clone()));
        }
        entries.retain(|entry| entry.version <= span.until);
        Ok(entries)
    }

    pub fn clear(&self) {
        let mut kept = self.kept.lock();
        *kept = Kept { clearings: kept.clearings + 1, ..Kept::default() };
    }

    /// The commits that follow each other from the start of the span.
    fn find(&self, span: Span) -> Option<Vec<Arc<Entry>>> {
        let kept = self.kept.lock();
        let versions = (span.after.0 + 1..=span.until.0).map(Version);
        let entries: Vec<_> = versions.map_while(|version| kept.entries.get(&version).cloned()).collect();
        (!entries.is_empty()).then_some(entries)
    }
}

impl Kept {
    /// The latest commit stays even if it alone is too large.
    fn add(&mut self, entry: Arc<Entry>) {
        self.bytes += entry.bytes();
        self.bytes -= self.entries.insert(entry.version, entry).map_or(0, |replaced| replaced.bytes());
        while self.entries.len() > TAIL_COMMITS || (self.bytes > TAIL_BYTES && self.entries.len() > 1) {
            self.bytes -= self.entries.pop_first().map_or(0, |(_, oldest)| oldest.bytes());
        }
    }
}

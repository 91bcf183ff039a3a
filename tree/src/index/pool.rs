//! The one budget for the indexes of all collections.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

use super::{Inner, SLACK, Subject};

const ENTRY_BYTES: usize = 48;

pub struct IndexPool {
    pub(super) max_entries: usize,
    /// Counts lookups, to tell which index was used longest ago.
    pub(super) lookups: AtomicU64,
    /// The entries that builds under way have gathered. They may be as many again as those that are filed.
    gathered: AtomicUsize,
    members: Mutex<Vec<Weak<RwLock<Inner>>>>,
}

/// One build's part of [`IndexPool::gathered`].
pub(super) struct Gathered<'a> {
    pool: &'a IndexPool,
    pub entries: usize,
}

impl Gathered<'_> {
    /// Says whether there is room for the entries of all builds.
    pub fn add(&mut self, entries: usize) -> bool {
        self.entries += entries;
        self.pool.gathered.fetch_add(entries, Relaxed) + entries <= self.pool.max_entries
    }
}

impl Drop for Gathered<'_> {
    fn drop(&mut self) {
        self.pool.gathered.fetch_sub(self.entries, Relaxed);
    }
}

impl IndexPool {
    pub fn new(budget: usize) -> Arc<IndexPool> {
        let (lookups, gathered, members) = Default::default();
        Arc::new(IndexPool { max_entries: (budget / ENTRY_BYTES).max(5 * SLACK), lookups, gathered, members })
    }

    pub(super) fn join(&self) -> Arc<RwLock<Inner>> {
        let member = Arc::default();
        self.members.lock().push(Arc::downgrade(&member));
        member
    }

    pub(super) fn gather(&self) -> Gathered<'_> {
        Gathered { pool: self, entries: 0 }
    }

    /// Drops the indexes that were used longest ago, until the rest fit. No collection's indexes may be locked.
    pub fn trim(&self) {
        let mut members = self.members.lock();
        members.retain(|member| member.strong_count() > 0);
        let members: Vec<_> = members.iter().filter_map(Weak::upgrade).collect();
        let mut built: Vec<(u64, usize, usize, Subject)> = Vec::new();
        for (member, inner) in members.iter().enumerate() {
            let inner = inner.read();
            let indexes = inner.by_subject.iter().filter(|(_, index)| index.built.is_some());
            built.extend(
                indexes.map(|(&subject, index)| (index.last_used.load(Relaxed), index.size(), member, subject)),
            );
        }
        let mut entries: usize = built.iter().map(|index| index.1).sum();
        if entries <= self.max_entries {
            return;
        }
        built.sort_unstable_by_key(|index| index.0);
        for (_, size, member, subject) in built {
            if entries <= self.max_entries {
                break;
            }
            entries -= size;
            let mut inner = members[member].write();
            // It may have been dropped meanwhile, and one that is being built anew must not miss what comes in.
            let is_built = inner.by_subject.get(&subject).is_some_and(|index| index.built.is_some());
            let dropped = is_built.then(|| inner.by_subject.remove(&subject));
            // Freeing it takes long, and writers wait for the lock.
            drop(inner);
            drop(dropped);
        }
    }
}

#[cfg(test)]
mod tests {
    use dataguide::GuideId;

    use super::super::{Filing, INDEX_ENTRIES, Index};
    use super::*;

    #[test]
    fn the_indexes_that_were_used_longest_ago_go_whichever_collection_has_them() {
        let pool = IndexPool::new(0);
        let (members, each) = ([pool.join(), pool.join()], pool.max_entries / INDEX_ENTRIES * 3 / 4);
        for (last_used, member) in (0..).zip(&members) {
            let index = || Index { built: Some(0), last_used: AtomicU64::new(last_used), ..Index::default() };
            member.write().by_subject.extend((0..each as u32).map(|path| ((GuideId(path), Filing::Equality), index())));
        }
        pool.trim();
        assert_eq!(members.map(|member| member.read().by_subject.len()), [each / 3, each]);
    }

    #[test]
    fn builds_under_way_share_one_budget() {
        let pool = IndexPool::new(0);
        let (mut first, mut second) = (pool.gather(), pool.gather());
        assert!(first.add(pool.max_entries - 1) && !second.add(2));
        drop(first);
        assert!(second.add(2));
    }
}

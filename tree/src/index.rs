//! Equality indexes that need no set-up: from a value on a label path to the fragments that may hold it.
//!
//! A path's index is built by the first lookup, and from then on takes in every new image, committed or not. Nothing
//! is ever removed, so one index serves the working state and all snapshots since its making. **Invariant.**
//! Candidates may be too many, never too few. An index that has doubled is dropped, and built anew when needed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dataguide::GuideId;
use parking_lot::{Mutex, RwLock};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::budget::Budget;
use crate::cache::{Address, Fragment};
use crate::fault::Fault;
use crate::image::Image;
use crate::state::{Identity, State};
use crate::summary::Summary;
use crate::values::value_key;

/// Stands for the value of an element that goes on in the next fragment: it is a candidate for every lookup.
const UNKNOWN: u64 = 0;
const ENTRY_BYTES: usize = 48;
/// An index may grow by this many entries before its growth counts.
const SLACK: usize = 20_000;

/// The value's key, the document and the fragment.
type Key = (u64, u64, u64);

#[derive(Default)]
struct Index {
    entries: BTreeMap<Key, Arc<Address>>,
    /// It covers the states from this tick on.
    since: u64,
    /// Its size when it was built, once it is.
    built: Option<usize>,
    last_used: AtomicU64,
}

#[derive(Default)]
struct Inner {
    by_path: FxHashMap<GuideId, Index>,
    /// Paths with more values than the budget has room for.
    too_large: FxHashSet<GuideId>,
    /// The ledger's two states. They change together with the entries, so that a new index misses nothing.
    current: [State; 2],
}

pub(crate) struct Indexes {
    inner: RwLock<Inner>,
    building: Mutex<()>,
    lookups: AtomicU64,
    max_entries: usize,
}

/// Calls its second argument with the image of each fragment of the states that may hold one of the paths.
pub(crate) type Scan<'a> =
    &'a dyn Fn(&[State], &Summary, &mut dyn FnMut(&Identity, &Fragment, &Image) -> bool) -> Result<(), Fault>;

fn entries<'a>(
    identity: &'a Identity,
    address: &'a Address,
    image: &'a Image,
    indexed: impl Fn(GuideId) -> bool + 'a,
) -> impl Iterator<Item = (GuideId, Key)> + 'a {
    (image.first..image.guides.len()).filter(move |&node| indexed(image.guides[node])).map(|node| {
        let key = if image.continues(node) { UNKNOWN } else { value_key(&image.value(node, &identity.doctype)) };
        (image.guides[node], (key, address.document, address.id))
    })
}

impl Indexes {
    pub fn new(budget: usize) -> Indexes {
        let max_entries = (budget / ENTRY_BYTES).max(5 * SLACK);
        Indexes { inner: RwLock::default(), building: Mutex::new(()), lookups: AtomicU64::new(0), max_entries }
    }

    /// Takes in the ledger's new states, and the pinned fragments that are new in them.
    pub fn advance(&self, states: [State; 2], new: &[(Arc<Identity>, Arc<Fragment>)]) {
        let mut inner = self.inner.write();
        let _old = std::mem::replace(&mut inner.current, states);
        if inner.by_path.is_empty() {
            return drop(inner);
        }
        let paths = Summary::of(&inner.by_path.keys().copied().collect::<Vec<_>>());
        for (identity, fragment) in new.iter().filter(|(_, fragment)| fragment.summary.meets(&paths)) {
            let image = fragment.pinned_image();
            for (path, key) in entries(identity, &fragment.address, &image, |path| paths.may_hold(path)) {
                if let Some(index) = inner.by_path.get_mut(&path) {
                    index.entries.entry(key).or_insert_with(|| fragment.address.clone());
                }
            }
        }
        inner.by_path.retain(|_, index| index.built.is_none_or(|built| index.entries.len() <= 2 * built + SLACK));
        drop(inner);
    }

    /// Whether a lookup on these paths would have to build nothing.
    pub fn are_built(&self, paths: &[GuideId]) -> bool {
        self.inner.read().lacks(paths).next().is_none()
    }

    /// The fragments of `state` that may hold one of the values on one of the paths, in one document or all.
    /// `None` if no index can tell.
    pub fn candidates(
        &self,
        state: &State,
        (paths, keys): (&[GuideId], &[u64]),
        document: Option<u64>,
        (budget, scan): (&Budget, Scan),
    ) -> Result<Option<Vec<Arc<Address>>>, Fault> {
        // Held through the lookup: an index that another request built in place of ours might not cover our state.
        let _building;
        let mut own = Vec::new();
        if self.inner.read().lacks(paths).next().is_some() {
            budget.may_wait()?;
            _building = loop {
                match self.building.try_lock_for(Duration::from_millis(20)) {
                    Some(guard) => break guard,
                    None => budget.may_wait()?,
                }
            };
            own = self.build(state, paths, scan)?;
        }
        let inner = self.inner.read();
        let now = self.lookups.fetch_add(1, Relaxed);
        let (low, high) = document.map_or((0, u64::MAX), |id| (id, id));
        let mut found = Vec::new();
        for path in paths {
            let serves = |index: &&Index| index.built.is_some() && (index.since <= state.tick || own.contains(path));
            let Some(index) = inner.by_path.get(path).filter(serves) else { return Ok(None) };
            index.last_used.store(now, Relaxed);
            for &key in keys.iter().chain([&UNKNOWN]) {
                for (_, address) in index.entries.range((key, low, 0)..=(key, high, u64::MAX)) {
                    budget.work(1)?;
                    found.push(address.clone());
                }
            }
        }
        Ok(Some(found))
    }

    /// Builds the indexes that are missing, so that they also cover `state`, and returns their paths.
    fn build(&self, state: &State, paths: &[GuideId], scan: Scan) -> Result<Vec<GuideId>, Fault> {
        let mut inner = self.inner.write();
        let paths: Vec<GuideId> = inner.lacks(paths).collect();
        let [committed, working] = inner.current.clone();
        inner.by_path.extend(paths.iter().map(|&path| (path, Index { since: working.tick, ..Index::default() })));
        drop(inner);

        let mut found: FxHashMap<GuideId, Vec<(Key, Arc<Address>)>> =
            paths.iter().map(|&path| (path, vec![])).collect();
        let (summary, mut count) = (Summary::of(&paths), 0);
        let scanned = scan(&[working, committed, state.clone()], &summary, &mut |identity, fragment, image| {
            for (path, key) in entries(identity, &fragment.address, image, |path| summary.may_hold(path)) {
                if let Some(found) = found.get_mut(&path) {
                    found.push((key, fragment.address.clone()));
                    count += 1;
                }
            }
            count <= self.max_entries
        });
        let built: Vec<(GuideId, BTreeMap<_, _>)> =
            found.into_iter().map(|(path, entries)| (path, entries.into_iter().collect())).collect();

        let mut inner = self.inner.write();
        if scanned.is_err() || count > self.max_entries {
            inner.by_path.retain(|_, index| index.built.is_some());
            inner.too_large.extend(paths.iter().filter(|_| scanned.is_ok()));
            return scanned.map(|()| Vec::new());
        }
        for (path, mut entries) in built {
            let index = inner.by_path.entry(path).or_default();
            entries.extend(std::mem::take(&mut index.entries));
            (index.built, index.entries) = (Some(entries.len()), entries);
        }
        inner.make_room(self.max_entries, &paths);
        Ok(paths)
    }
}

impl Inner {
    fn lacks<'a>(&'a self, paths: &'a [GuideId]) -> impl Iterator<Item = GuideId> + 'a {
        let ready = |path: &GuideId| self.by_path.get(path).is_some_and(|index| index.built.is_some());
        paths.iter().copied().filter(move |path| !ready(path) && !self.too_large.contains(path))
    }

    /// Drops the indexes that were used longest ago.
    fn make_room(&mut self, max_entries: usize, keep: &[GuideId]) {
        while self.by_path.values().map(|index| index.entries.len()).sum::<usize>() > max_entries {
            let others = self.by_path.iter().filter(|(path, _)| !keep.contains(path));
            let Some((&oldest, _)) = others.min_by_key(|(_, index)| index.last_used.load(Relaxed)) else { break };
            self.by_path.remove(&oldest);
        }
    }
}

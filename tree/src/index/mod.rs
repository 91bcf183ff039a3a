//! Indexes that need no set-up: from the values on a label path to the fragments that may hold them.
//!
//! An index is built by a lookup, and from then on takes in every new image, committed or not. Nothing is ever
//! removed, so one index serves the working state and all snapshots since its making. **Invariant.** Candidates may be
//! too many, never too few. An index that has doubled is dropped, and built anew when needed.

mod entries;
mod pool;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dataguide::GuideId;
use parking_lot::{Mutex, RwLock};
use rustc_hash::{FxHashMap, FxHashSet};

use self::entries::{Entries, Harvest};
pub(crate) use self::entries::{Filing, Probe};
pub use self::pool::IndexPool;
use crate::budget::Budget;
use crate::fragment::cache::{Address, Fragment};
use crate::fragment::image::Image;
use crate::fragment::state::{Identity, State};
use crate::fragment::summary::Summary;
use crate::heap;
use crate::model::fault::Fault;

/// An empty index takes as much memory as this many entries.
const INDEX_ENTRIES: usize = 20;
/// An index may grow by this many entries before its growth counts.
const SLACK: usize = 20_000;
/// An ordered index is of no use to a wide range, and a range may be asked for only once. So this many are scanned for.
const SCANS_BEFORE_ORDER: u8 = 2;
/// A range that has more than this share of an index's entries, and more than a few, is faster scanned for.
const WIDE_SHARE: usize = 16;
const FEW_ENTRIES: usize = 16;

/// Names an index.
type Subject = (GuideId, Filing);

#[derive(Default)]
struct Index {
    entries: Entries,
    /// It covers the states from this tick on.
    since: u64,
    /// Its size when it was built, once it is.
    built: Option<usize>,
    /// Until then, what new images have brought.
    meanwhile: Harvest,
    last_used: AtomicU64,
}

impl Index {
    fn size(&self) -> usize {
        INDEX_ENTRIES + self.entries.weight()
    }
}

#[derive(Default)]
struct Inner {
    by_subject: FxHashMap<Subject, Index>,
    /// Those with more values than the budget has room for.
    too_large: FxHashSet<Subject>,
    /// The version store's two states. They change together with the entries, so that a new index misses nothing.
    current: [State; 2],
}

pub(crate) struct Indexes {
    inner: Arc<RwLock<Inner>>,
    building: Mutex<()>,
    /// How often an ordered index has been done without.
    missed: Mutex<FxHashMap<Subject, u8>>,
    pool: Arc<IndexPool>,
}

/// Calls its second argument with the image of each fragment of the states that may hold one of the paths.
pub(crate) type Scan<'a> =
    &'a dyn Fn(&[State], &Summary, &mut dyn FnMut(&Identity, &Fragment, &Image) -> bool) -> Result<(), Fault>;

impl Indexes {
    pub fn new(pool: Arc<IndexPool>) -> Indexes {
        Indexes { inner: pool.join(), building: Mutex::default(), missed: Mutex::default(), pool }
    }

    /// Takes in the version store's new states, and the pinned fragments that are new in them.
    pub fn advance(&self, states: [State; 2], new: &[(Arc<Identity>, Arc<Fragment>)]) {
        let mut inner = self.inner.write();
        let _old = std::mem::replace(&mut inner.current, states);
        if !new.is_empty() {
            inner.by_subject.retain(|&(path, filing), index| {
                for (identity, fragment) in new.iter().filter(|(_, fragment)| fragment.summary.may_hold(path)) {
                    index.meanwhile.gather(path, filing, identity, &fragment.address, &fragment.pinned_image());
                }
                let Some(built) = index.built else { return true };
                index.entries.file(std::mem::take(&mut index.meanwhile));
                index.entries.len() <= 2 * built + SLACK
            });
        }
        drop(inner);
    }

    /// Whether a lookup on these paths would have to build nothing.
    pub fn are_built(&self, paths: &[GuideId], filing: Filing) -> bool {
        self.inner.read().lacks(paths, filing).next().is_none()
    }

    /// The fragments of `state` that may hold one of the keys on one of the paths. Those of other documents than the
    /// given one may be left out. `None` if no index can tell, or a scan is better.
    pub fn candidates(
        &self,
        state: &State,
        (paths, probe @ Probe { filing, is_point, .. }): (&[GuideId], &Probe),
        document: Option<u64>,
        (budget, scan): (&Budget, Scan),
    ) -> Result<Option<Vec<Arc<Address>>>, Fault> {
        // Held through the lookup: an index that another request built in place of ours might not cover our state.
        let _building;
        let mut own = Vec::new();
        let lacking = self.inner.read().lacks(paths, *filing).next();
        if let Some(lacking) = lacking {
            if !is_point && self.does_without(lacking, budget) {
                return Ok(None);
            }
            budget.may_wait()?;
            _building = loop {
                match self.building.try_lock_for(Duration::from_millis(20)) {
                    Some(guard) => break guard,
                    None => budget.may_wait()?,
                }
            };
            own = heap::apart(|| self.build(state, paths, *filing, scan))?;
        }
        let inner = self.inner.read();
        let now = self.pool.lookups.fetch_add(1, Relaxed);
        let mut found = Vec::new();
        for subject in paths.iter().map(|&path| (path, *filing)) {
            let covers = |index: &Index| index.since <= state.tick || own.contains(&subject);
            let serves = |index: &&Index| index.built.is_some() && covers(index);
            let Some(index) = inner.by_subject.get(&subject).filter(serves) else { return Ok(None) };
            let matching = || index.entries.matching(probe, document);
            let most = FEW_ENTRIES.max(index.entries.len() / WIDE_SHARE);
            if !is_point && matching().nth(most).is_some() {
                return Ok(None);
            }
            index.last_used.store(now, Relaxed);
            found.extend(matching().take(budget.most_work()).cloned());
        }
        // Not while the indexes are locked: a request may have to wait for its turn here, and writers with it.
        drop(inner);
        budget.work(found.len())?;
        Ok(Some(found))
    }

    /// Counts a lookup that misses an ordered index, unless it is time to build it. A brief try counts for nothing.
    fn does_without(&self, subject: Subject, budget: &Budget) -> bool {
        let mut missed = self.missed.lock();
        let count = missed.entry(subject).or_default();
        if *count >= SCANS_BEFORE_ORDER {
            if !budget.is_brief() {
                missed.remove(&subject);
            }
            return false;
        }
        *count += u8::from(!budget.is_brief());
        true
    }

    /// Builds the indexes that are missing, so that they also cover `state`, and names them.
    fn build(&self, state: &State, paths: &[GuideId], filing: Filing, scan: Scan) -> Result<Vec<Subject>, Fault> {
        let mut inner = self.inner.write();
        let subjects: Vec<Subject> = inner.lacks(paths, filing).collect();
        let mut gathered = self.pool.gather();
        if !gathered.add(subjects.len() * INDEX_ENTRIES) {
            return Ok(Vec::new());
        }
        let [committed, working] = inner.current.clone();
        let empty = |&subject| (subject, Index { since: working.tick, ..Index::default() });
        inner.by_subject.extend(subjects.iter().map(empty));
        drop(inner);

        let paths: Vec<GuideId> = subjects.iter().map(|subject| subject.0).collect();
        let mut harvests: Vec<Harvest> = paths.iter().map(|_| Harvest::default()).collect();
        let mut has_room = true;
        let scanned =
            scan(&[working, committed, state.clone()], &Summary::of(&paths), &mut |identity, fragment, image| {
                for (&path, harvest) in
                    paths.iter().zip(&mut harvests).filter(|(path, _)| fragment.summary.may_hold(**path))
                {
                    let before = harvest.weight();
                    harvest.gather(path, filing, identity, &fragment.address, image);
                    has_room &= gathered.add(harvest.weight() - before);
                }
                has_room
            });
        if scanned.is_err() || !has_room {
            let mut inner = self.inner.write();
            inner.by_subject.retain(|_, index| index.built.is_some());
            // If it was another build that took the room, a later lookup tries again.
            inner.too_large.extend(subjects.iter().filter(|_| gathered.entries > self.pool.max_entries));
            return scanned.map(|()| Vec::new());
        }
        let mut built: Vec<Entries> = subjects.iter().map(|_| Entries::default()).collect();
        built.iter_mut().zip(harvests).for_each(|(entries, harvest)| entries.file(harvest));

        let mut inner = self.inner.write();
        for (&subject, mut entries) in subjects.iter().zip(built) {
            let index = inner.by_subject.entry(subject).or_default();
            entries.file(std::mem::take(&mut index.meanwhile));
            (index.built, index.entries) = (Some(entries.len()), entries);
            *index.last_used.get_mut() = self.pool.lookups.fetch_add(1, Relaxed);
        }
        drop(inner);
        self.pool.trim();
        Ok(subjects)
    }
}

impl Inner {
    fn lacks<'a>(&'a self, paths: &'a [GuideId], filing: Filing) -> impl Iterator<Item = Subject> + 'a {
        let ready = |subject: &Subject| self.by_subject.get(subject).is_some_and(|index| index.built.is_some());
        let subjects = paths.iter().map(move |&path| (path, filing));
        subjects.filter(move |subject| !ready(subject) && !self.too_large.contains(subject))
    }
}

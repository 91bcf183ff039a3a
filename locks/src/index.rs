//! Every lock, granted or waiting, filed so that a test meets only the locks that it may conflict with.
//!
//! ```text
//! resource ─▶ shelf (mode, granted or waiting) ─▶ by_key[k]  locks on a few values, under each of them
//!                                                 points     the same locks, for tests by an open range
//!                                                 open       all other locks
//! ```
//!
//! A test skips the shelves of compatible modes, picks the sets that its values can meet, and searches those by span.
//! Filing a lock under each of its values costs more than looking at a few locks, so a shelf begins without `by_key`.

use std::collections::hash_map::Entry as Slot;
use std::hash::Hash;
use std::ops::ControlFlow;

use rustc_hash::FxHashMap;
use tree::TransactionId;
use tree::footprint::Span;

use crate::intervals::{Id, Intervals, Spans};
use crate::lock::{Lock, Resource};
use crate::mode::Mode;

pub struct Entry {
    pub owner: TransactionId,
    pub granted: bool,
    pub lock: Lock,
}

#[derive(Default)]
struct Entries {
    slots: Vec<Option<Entry>>,
    free: Vec<Id>,
}

impl Entries {
    fn get(&self, id: Id) -> &Entry {
        self.slots[id as usize].as_ref().expect("an id is forgotten with its lock")
    }
}

impl Spans for Entries {
    fn span(&self, id: Id) -> &Span {
        &self.get(id).lock.span
    }
}

/// A shelf with more locks on a few values than this files them by key.
const FEW_POINTS: usize = 32;

/// An index that has become empty keeps the room for this many locks.
const SLOTS_KEPT: usize = 1024;

struct Shelf {
    mode: &'static Mode,
    granted: bool,
    by_key: Option<FxHashMap<u64, Intervals>>,
    points: Intervals,
    point_count: usize,
    open: Intervals,
}

#[derive(Default)]
pub struct Index {
    entries: Entries,
    shelves: FxHashMap<Resource, Vec<Shelf>>,
    /// Only the locks that were [claimed](Index::claim): most owners make one request, and never look theirs up.
    by_owner: FxHashMap<(TransactionId, Resource), Intervals>,
    claimed: Vec<bool>,
    /// The sum of all locks' [`Lock::detail_bytes`].
    pub detail_bytes: usize,
    /// How many locks the tests have looked at.
    #[cfg(test)]
    pub compared: std::cell::Cell<usize>,
}

fn unfile<K: Hash + Eq>(sets: &mut FxHashMap<K, Intervals>, key: K, id: Id, entries: &Entries) {
    if let Slot::Occupied(mut set) = sets.entry(key) {
        set.get_mut().remove(id, entries);
        if set.get().is_empty() {
            set.remove();
        }
    }
}

impl Index {
    pub fn get(&self, id: Id) -> &Entry {
        self.entries.get(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Id, &Entry)> {
        self.entries.slots.iter().enumerate().filter_map(|(id, slot)| Some((id as Id, slot.as_ref()?)))
    }

    pub fn resources(&self) -> impl Iterator<Item = &Resource> {
        self.shelves.keys()
    }

    pub fn insert(&mut self, entry: Entry) -> Id {
        let id = self.entries.free.pop().unwrap_or_else(|| {
            self.entries.slots.push(None);
            self.claimed.push(false);
            self.entries.slots.len() as Id - 1
        });
        self.detail_bytes += entry.lock.detail_bytes();
        self.entries.slots[id as usize] = Some(entry);
        let entries = &self.entries;
        let &Entry { granted, ref lock, .. } = entries.get(id);
        let shelves = self.shelves.entry(lock.resource.clone()).or_default();
        let at = shelves.iter().position(|shelf| shelf.holds(lock.mode, granted)).unwrap_or_else(|| {
            let (by_key, points, point_count, open) = Default::default();
            shelves.push(Shelf { mode: lock.mode, granted, by_key, points, point_count, open });
            shelves.len() - 1
        });
        let shelf = &mut shelves[at];
        if lock.values.are_points() {
            shelf.add_points(id, entries);
        } else {
            shelf.open.insert(id, entries);
        }
        id
    }

    /// Lets [`Index::owned`] find a lock.
    pub fn claim(&mut self, id: Id) {
        if !std::mem::replace(&mut self.claimed[id as usize], true) {
            let Entry { owner, lock, .. } = self.entries.get(id);
            self.by_owner.entry((*owner, lock.resource.clone())).or_default().insert(id, &self.entries);
        }
    }

    pub fn remove(&mut self, id: Id) -> Entry {
        let entries = &self.entries;
        let &Entry { owner, granted, ref lock } = entries.get(id);
        self.detail_bytes -= lock.detail_bytes();
        if std::mem::take(&mut self.claimed[id as usize]) {
            unfile(&mut self.by_owner, (owner, lock.resource.clone()), id, entries);
        }
        let shelves = self.shelves.get_mut(&lock.resource).expect("every lock is on a shelf");
        let at = shelves.iter().position(|shelf| shelf.holds(lock.mode, granted)).expect("every lock is on a shelf");
        let shelf = &mut shelves[at];
        if lock.values.are_points() {
            shelf.remove_points(id, entries);
        } else {
            shelf.open.remove(id, entries);
        }
        if shelf.points.is_empty() && shelf.open.is_empty() {
            shelves.swap_remove(at);
            if shelves.is_empty() {
                self.shelves.remove(&lock.resource);
            }
        }
        self.entries.free.push(id);
        let entry = self.entries.slots[id as usize].take().expect("it was there above");
        // Or each collection would keep the room for the most locks that it ever had.
        if self.shelves.is_empty() && self.entries.slots.len() > SLOTS_KEPT {
            *self = Index::default();
        }
        entry
    }

    /// Visits, perhaps more than once, the locks whose predicates overlap `lock`'s, on the shelves that `wanted`
    /// picks by their mode and by whether they are granted.
    pub fn meeting<'a, B>(
        &'a self,
        lock: &Lock,
        wanted: impl Fn(&Mode, bool) -> bool,
        mut visit: impl FnMut(Id, &'a Entry) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut test = |id| {
            #[cfg(test)]
            self.compared.set(self.compared.get() + 1);
            let entry = self.get(id);
            if lock.meets_within_spans(&entry.lock) { visit(id, entry) } else { ControlFlow::Continue(()) }
        };
        let mut search = |set: &Intervals| set.overlapping(&lock.span, &self.entries, &mut test);
        for shelf in self.shelves.get(&lock.resource).into_iter().flatten() {
            if wanted(shelf.mode, shelf.granted) {
                search(&shelf.open)?;
                match shelf.by_key.as_ref().filter(|_| lock.values.are_points()) {
                    Some(sets) => {
                        lock.values.sought_keys().iter().filter_map(|key| sets.get(key)).try_for_each(&mut search)?
                    }
                    None => search(&shelf.points)?,
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits an owner's claimed locks on `lock`'s resource whose spans overlap `lock`'s.
    pub fn owned<'a, B>(
        &'a self,
        owner: TransactionId,
        lock: &Lock,
        mut visit: impl FnMut(Id, &'a Lock) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let Some(set) = self.by_owner.get(&(owner, lock.resource.clone())) else { return ControlFlow::Continue(()) };
        set.overlapping(&lock.span, &self.entries, &mut |id| visit(id, &self.get(id).lock))
    }
}

impl Shelf {
    fn holds(&self, mode: &Mode, granted: bool) -> bool {
        self.granted == granted && std::ptr::eq(self.mode, mode)
    }

    fn add_points(&mut self, id: Id, entries: &Entries) {
        self.points.insert(id, entries);
        self.point_count += 1;
        let file = |sets: &mut FxHashMap<u64, Intervals>, id| {
            entries
                .get(id)
                .lock
                .values
                .filed_keys()
                .into_iter()
                .for_each(|key| sets.entry(key).or_default().insert(id, entries));
            until(false)
        };
        let _ = match &mut self.by_key {
            Some(sets) => file(sets, id),
            None if self.point_count > FEW_POINTS => {
                let sets = self.by_key.insert(FxHashMap::default());
                self.points.overlapping(&Span::everything(), entries, &mut |id| file(sets, id))
            }
            None => return,
        };
    }

    fn remove_points(&mut self, id: Id, entries: &Entries) {
        if let Some(sets) = &mut self.by_key {
            entries.get(id).lock.values.filed_keys().into_iter().for_each(|key| unfile(sets, key, id, entries));
        }
        self.points.remove(id, entries);
        self.point_count -= 1;
    }
}

/// Ends a search if `found`.
pub fn until(found: bool) -> ControlFlow<()> {
    if found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

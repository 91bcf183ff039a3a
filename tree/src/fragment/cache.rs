//! Fragments, and the byte budget for their images.
//!
//! A [`Fragment`] is one version of one key range. Its image may leave memory only while the database holds that very
//! version. So an image is *pinned* from its making until it is stored and committed, and again from the moment that
//! a newer version is made. It then lives as long as some state refers to it.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use dataguide::GuideId;
use parking_lot::{Mutex, MutexGuard};

use crate::fragment::image::Image;
use crate::fragment::past::{Derivation, Way};
use crate::fragment::summary::Summary;
use crate::fragment::tally::{Parent, Tallies, Tally};
use crate::heap;
use crate::model::label::Label;

/// What all versions of a fragment share: its row, and the key at which it starts. It ends where the next starts.
#[derive(Debug, PartialEq, Eq)]
pub struct Address {
    pub document: u64,
    pub id: u64,
    pub start: Label,
}

/// A fragment, its address, and its places in a directory and in the clock.
pub(crate) const FRAGMENT_BYTES: usize = size_of::<Fragment>() + size_of::<Address>() + 128;
/// What the heap may hold beyond the cache and the requests: connections, locks and the like.
const BASE_BYTES: usize = 32 << 20;
/// Fragments without their images may take this much, or a quarter of the budget, before new ones are made larger.
const DIRECTORY_BYTES: usize = 8 << 20;

/// The images in memory, of all collections.
pub struct Cache {
    budget: usize,
    /// While the whole heap is larger, images are evicted although they are within the budget.
    heap_limit: usize,
    /// Bytes, by [`Hold`].
    held: [AtomicUsize; 3],
    /// How many images may be evicted.
    evictable: AtomicUsize,
    /// How many fragments there are. Each takes some of the budget even without its image.
    fragments: AtomicUsize,
    /// Eviction gives a second chance to an image that was used since it last came round.
    clock: Mutex<VecDeque<Weak<Fragment>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Hold {
    Evictable,
    Pinned,
    /// Pinned, and kept by old snapshots alone.
    Retired,
}

impl Cache {
    pub fn new(budget: usize) -> Arc<Cache> {
        Cache::beside_requests(budget, usize::MAX)
    }

    /// A cache that shares the heap with requests, which may take so many bytes.
    pub fn beside_requests(budget: usize, requests: usize) -> Arc<Cache> {
        let (held, evictable, fragments, clock) = Default::default();
        let heap_limit = budget.saturating_add(requests).saturating_add(BASE_BYTES);
        Arc::new(Cache { budget, heap_limit, held, evictable, fragments, clock })
    }

    pub(crate) fn heap_limit(&self) -> usize {
        self.heap_limit
    }

    /// Whether the heap is so full that nobody should keep what can be loaded again.
    pub(crate) fn is_crowded(&self) -> bool {
        heap::charged() > self.heap_limit
    }

    /// How many more fragments there can be before they take more than their part of the budget.
    pub(crate) fn spare_fragments(&self) -> usize {
        ((self.budget / 4).max(DIRECTORY_BYTES) / FRAGMENT_BYTES).saturating_sub(self.fragments.load(Relaxed))
    }

    /// Drops the images that others have crowded out.
    pub fn trim(&self) {
        self.give_way(0);
    }

    /// Evicts images so that the heap can grow by so many bytes.
    pub(crate) fn give_way(&self, bytes: usize) {
        heap::apart(|| self.evict(&mut self.clock.lock(), bytes));
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    /// The bytes of all images in memory.
    pub fn resident(&self) -> usize {
        self.held.iter().map(|bytes| bytes.load(Relaxed)).sum()
    }

    /// The bytes of images that open transactions, or writes under way, keep in memory.
    pub fn pinned(&self) -> usize {
        self.held[Hold::Pinned as usize].load(Relaxed)
    }

    /// The bytes of images that only old snapshots keep in memory.
    pub fn retired(&self) -> usize {
        self.held[Hold::Retired as usize].load(Relaxed)
    }

    fn enlist(&self, fragment: &Arc<Fragment>) {
        let mut clock = self.clock.lock();
        clock.push_back(Arc::downgrade(fragment));
        if clock.len() > 2 * self.evictable.load(Relaxed) + 1024 {
            clock.retain(|fragment| fragment.strong_count() > 0);
        }
        self.evict(&mut clock, 0);
    }

    fn evict(&self, clock: &mut VecDeque<Weak<Fragment>>, wanted: usize) {
        for _ in 0..2 * clock.len() {
            // Pinned images and bare fragments crowd the others out, but never all of them.
            let used = self.resident() + self.fragments.load(Relaxed) * FRAGMENT_BYTES;
            let fits = used <= self.budget && heap::charged() + wanted <= self.heap_limit;
            if fits || self.held[Hold::Evictable as usize].load(Relaxed) <= self.budget / 8 {
                break;
            }
            let Some(fragment) = clock.pop_front().and_then(|fragment| fragment.upgrade()) else { continue };
            let mut cell = fragment.cell.lock();
            if cell.hold == Hold::Evictable && std::mem::take(&mut cell.used) {
                clock.push_back(Arc::downgrade(&fragment));
                continue;
            }
            cell.enlisted = false;
            if cell.hold == Hold::Evictable {
                cell.set(self, None, Hold::Evictable);
            }
        }
    }
}

pub(crate) struct Fragment {
    pub address: Arc<Address>,
    pub summary: Summary,
    /// Only a fragment of a past state has one.
    pub derivation: Option<Box<Derivation<Fragment>>>,
    cache: Arc<Cache>,
    cell: Mutex<Cell>,
}

struct Cell {
    image: Option<Arc<Image>>,
    hold: Hold,
    used: bool,
    enlisted: bool,
    /// How often it was pinned: a load that overlaps a pin may have read another version's row.
    pins: u32,
    tallies: Tallies<3>,
}

impl Cell {
    fn set(&mut self, cache: &Cache, image: Option<Arc<Image>>, hold: Hold) {
        if let Some(old) = &self.image {
            cache.held[self.hold as usize].fetch_sub(old.memory(), Relaxed);
            cache.evictable.fetch_sub(usize::from(self.hold == Hold::Evictable), Relaxed);
        }
        if let Some(new) = &image {
            cache.held[hold as usize].fetch_add(new.memory(), Relaxed);
            cache.evictable.fetch_add(usize::from(hold == Hold::Evictable), Relaxed);
        }
        (self.image, self.hold) = (image, hold);
    }
}

impl Fragment {
    /// A fragment that is in the database, and not in memory.
    pub fn stored(cache: &Arc<Cache>, address: Arc<Address>, summary: Summary) -> Arc<Fragment> {
        Fragment::without_image(cache, address, summary, None)
    }

    pub fn past(
        cache: &Arc<Cache>,
        address: Arc<Address>,
        summary: Summary,
        how: Derivation<Fragment>,
    ) -> Arc<Fragment> {
        Fragment::without_image(cache, address, summary, Some(Box::new(how)))
    }

    fn without_image(
        cache: &Arc<Cache>,
        address: Arc<Address>,
        summary: Summary,
        derivation: Option<Box<Derivation<Fragment>>>,
    ) -> Arc<Fragment> {
        let tallies = Tallies::default();
        let cell =
            Mutex::new(Cell { image: None, hold: Hold::Evictable, used: false, enlisted: false, pins: 0, tallies });
        cache.fragments.fetch_add(1, Relaxed);
        Arc::new(Fragment { address, summary, derivation, cache: cache.clone(), cell })
    }

    /// A new version, which is pinned.
    pub fn new(cache: &Arc<Cache>, address: Arc<Address>, image: Image) -> Arc<Fragment> {
        let fragment = Fragment::stored(cache, address, image.summary());
        fragment.pin(&Arc::new(image));
        fragment
    }

    pub fn start(&self) -> &Label {
        &self.address.start
    }

    /// Whether its image is read from the row at its address.
    pub fn has_row(&self) -> bool {
        self.derivation.as_ref().is_none_or(|derivation| matches!(derivation.way, Way::Stored))
    }

    /// The image if it is in memory, or else the ticket for [`Fragment::loaded`].
    pub fn image(&self) -> Result<Arc<Image>, u32> {
        let mut cell = self.cell.lock();
        cell.used = cell.image.is_some();
        cell.image.clone().ok_or(cell.pins)
    }

    pub fn tally(&self, path: GuideId, parent: Parent) -> Option<Tally> {
        self.cell.lock().tallies.get(path, parent)
    }

    pub fn keep_tally(&self, path: GuideId, parent: Parent, tally: Tally) {
        self.cell.lock().tallies.keep(path, parent, tally);
    }

    pub fn pinned_image(&self) -> Arc<Image> {
        self.cell.lock().image.clone().expect("the version store pins every image that it changes")
    }

    /// Takes an image read from the database, unless the row may have changed meanwhile.
    pub fn loaded(self: &Arc<Self>, ticket: u32, image: Image) -> Option<Arc<Image>> {
        let cell = self.cell.lock();
        if cell.image.is_some() || cell.pins != ticket {
            return cell.image.clone();
        }
        let image = Arc::new(image);
        self.make_evictable(Some(image.clone()), cell);
        Some(image)
    }

    pub fn pin(&self, image: &Arc<Image>) {
        let mut cell = self.cell.lock();
        cell.pins = cell.pins.wrapping_add(1);
        cell.set(&self.cache, Some(image.clone()), Hold::Pinned);
    }

    /// Says that a pinned version is neither the committed nor the working one any more.
    pub fn retire(&self) {
        let mut cell = self.cell.lock();
        let image = cell.image.clone();
        cell.set(&self.cache, image, Hold::Retired);
    }

    /// Says that the database holds this version.
    pub fn unpin(self: &Arc<Self>) {
        let mut cell = self.cell.lock();
        cell.used = true;
        self.make_evictable(cell.image.clone(), cell);
    }

    fn make_evictable(self: &Arc<Self>, image: Option<Arc<Image>>, mut cell: MutexGuard<Cell>) {
        cell.set(&self.cache, image, Hold::Evictable);
        if !std::mem::replace(&mut cell.enlisted, true) {
            // The clock is locked before any cell.
            drop(cell);
            self.cache.enlist(self);
        }
    }
}

impl Drop for Fragment {
    fn drop(&mut self) {
        self.cell.get_mut().set(&self.cache, None, Hold::Evictable);
        self.cache.fragments.fetch_sub(1, Relaxed);
    }
}

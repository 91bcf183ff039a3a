//! What all states of one collection share, and the way from a fragment to its image.

mod past;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use dataguide::{Guide, GuideId};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use crate::budget::Budget;
use crate::fragment::cache::{Address, Cache, Fragment};
use crate::fragment::image::Image;
use crate::fragment::past::StepId;
use crate::fragment::state::Identity;
use crate::fragment::text::{KeyRange, Outline, Piece};
use crate::heap;
use crate::index::{IndexPool, Indexes};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::side::SideTables;

/// An image as the database holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredImage {
    pub piece: Piece,
    pub own: Range<usize>,
}

/// Reads working images and undo steps from the database. It may block.
pub trait Loader: Send + Sync {
    /// One entry for each address, in order. It may stop after any but must give the first.
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault>;

    /// Likewise for the undo steps of the history, of which there are none unless this is overridden.
    fn load_steps(&self, steps: &[StepId]) -> Result<Vec<Option<Vec<u8>>>, Fault> {
        Ok(vec![None; steps.len()])
    }
}

/// A stamp is an epoch, and below it a counter of this many bits.
const COUNTER_BITS: u32 = 36;
/// Hours' worth, for the time until the collection is opened anew.
const SPARE_STAMPS: u64 = 1 << 30;
/// How many fragments a scan loads at once.
pub(crate) const READ_AHEAD: usize = 64;

pub struct Context {
    pub guide: Arc<Guide>,
    pub side_tables: SideTables,
    pub(crate) cache: Arc<Cache>,
    pub(crate) indexes: Indexes,
    pub(crate) max_depth: usize,
    /// Once the guide is beyond its limit: all paths that the documents have, and perhaps some that they had.
    pub(crate) paths_in_use: Mutex<Option<FxHashSet<GuideId>>>,
    loader: Box<dyn Loader>,
    stamps: AtomicU64,
    fragment_nodes: AtomicUsize,
}

/// A fragment, and the document whose entities its text may use.
pub(crate) type Wanted<'a> = (&'a Identity, &'a Arc<Fragment>);

impl Context {
    /// `epoch` must be higher than that of every earlier context of the collection.
    pub fn new(
        guide: Guide,
        cache: Arc<Cache>,
        indexes: Arc<IndexPool>,
        loader: Box<dyn Loader>,
        epoch: u64,
        max_depth: usize,
    ) -> Arc<Context> {
        Arc::new(Context {
            guide: Arc::new(guide),
            side_tables: SideTables::default(),
            indexes: Indexes::new(indexes),
            cache,
            max_depth,
            paths_in_use: Mutex::default(),
            loader,
            stamps: AtomicU64::new(Context::first_stamp(epoch)),
            fragment_nodes: AtomicUsize::new(Context::DEFAULT_FRAGMENT_NODES),
        })
    }

    pub const DEFAULT_FRAGMENT_NODES: usize = 256;

    pub fn first_stamp(epoch: u64) -> u64 {
        epoch << COUNTER_BITS
    }

    /// A number that is higher than all before it, across restarts.
    pub fn stamp(&self) -> u64 {
        self.stamps.fetch_add(1, Relaxed)
    }

    /// Whether the counter nears its end, past which it would give out the stamps of the next epoch.
    pub fn needs_new_epoch(&self) -> bool {
        self.stamps.load(Relaxed) % (1 << COUNTER_BITS) >= (1 << COUNTER_BITS) - SPARE_STAMPS
    }

    /// The size of the fragments for so many new nodes. A fragment takes memory even without its image, so a size
    /// below the default is kept to only while there is room for that.
    pub(crate) fn fragment_nodes(&self, nodes: usize) -> usize {
        let size = self.fragment_nodes.load(Relaxed);
        if nodes / size < self.cache.spare_fragments() { size } else { size.max(Context::DEFAULT_FRAGMENT_NODES) }
    }

    /// Takes effect for new documents, and for old fragments when they are next changed.
    pub fn set_fragment_nodes(&self, nodes: usize) {
        self.fragment_nodes.store(nodes, Relaxed);
    }

    pub(crate) fn make_image(&self, outline: Outline, range: &KeyRange, identity: &Identity) -> Result<Image, Fault> {
        outline.verify_labels(range)?;
        let own = outline.own(range);
        Image::new(outline, own, &self.guide, &identity.doctype)
    }

    /// The image of one range of an outline.
    pub(crate) fn clip(&self, outline: &Outline, range: &KeyRange, identity: &Identity) -> Result<Image, Fault> {
        self.make_image(Outline::scan(outline.clip(range), outline.base.clone())?, range, identity)
    }

    pub(crate) fn new_address(&self, identity: &Identity, start: &Label) -> Arc<Address> {
        Arc::new(Address { document: identity.id, id: self.stamp(), start: start.clone() })
    }

    /// A fragment's image. If it must be loaded, some of those `ahead` are loaded with it.
    pub(crate) fn image<'a>(
        &self,
        wanted: Wanted<'a>,
        ahead: impl IntoIterator<Item = Wanted<'a>>,
        budget: &Budget,
    ) -> Result<Arc<Image>, Fault> {
        wanted.1.image().or_else(|_| {
            let image = heap::apart(|| match wanted.1.has_row() {
                true => self.load_row(wanted, ahead.into_iter(), budget),
                false => self.derive(wanted, ahead.into_iter(), budget),
            })?;
            // The request keeps it even if it is evicted, and the next one is read beside it.
            budget.expect_roughly(3 * image.memory()).map(|()| image)
        })
    }

    fn load_row<'a>(
        &self,
        wanted: Wanted<'a>,
        ahead: impl Iterator<Item = Wanted<'a>>,
        budget: &Budget,
    ) -> Result<Arc<Image>, Fault> {
        let mut ahead = ahead.take(READ_AHEAD).filter(|next| next.1.has_row());
        loop {
            let ticket = match wanted.1.image() {
                Ok(image) => return Ok(image),
                Err(ticket) => ticket,
            };
            budget.may_wait()?;
            let mut missing = vec![(wanted, ticket)];
            missing.extend(ahead.by_ref().filter_map(|next| Some((next, next.1.image().err()?))));
            let addresses: Vec<&Address> = missing.iter().map(|(wanted, _)| &*wanted.1.address).collect();
            let mut first = None;
            for (((identity, fragment), ticket), stored) in missing.iter().zip(self.loader.load(&addresses)?) {
                let image = match stored {
                    // A newer version has replaced this one meanwhile, and the row with it.
                    _ if fragment.image().err() != Some(*ticket) => None,
                    Some(stored) => fragment.loaded(*ticket, self.restore(stored, identity, fragment)?),
                    None => {
                        return Err(match &fragment.derivation {
                            Some(derivation) => Fault::expired(derivation.version),
                            None => Fault::Damaged(format!("a fragment of '{}' is missing", identity.name)),
                        });
                    }
                };
                first.get_or_insert(image);
            }
            if let Some(Some(image)) = first {
                return Ok(image);
            }
        }
    }

    fn restore(&self, stored: StoredImage, identity: &Identity, fragment: &Fragment) -> Result<Image, Fault> {
        let outline = Outline::scan(stored.piece, Label::document(identity.id))?;
        let guide = fragment.derivation.as_ref().map_or(&self.guide, |derivation| &derivation.guide);
        Image::new(outline, stored.own, guide, &identity.doctype)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Empty;

    impl Loader for Empty {
        fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
            Ok(vec![None; addresses.len()])
        }
    }

    #[test]
    fn an_epoch_ends_before_its_stamps_reach_those_of_the_next() {
        let [this, next] = [7, 8]
            .map(|epoch| Context::new(Guide::new(1), Cache::new(0), IndexPool::new(0), Box::new(Empty), epoch, 1));
        let mut last = this.stamp();
        while !this.needs_new_epoch() {
            last = this.stamps.fetch_add(1 << 24, Relaxed);
        }
        assert!((1 << 29..1 << 31).contains(&(next.stamp() - last)));
    }
}

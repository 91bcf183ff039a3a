//! What a run of commits has touched. The encoding is stored, for each commit and for summaries of many.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use dataguide::GuideId;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::StepId;
use crate::fragment::summary::Summary;
use crate::fragment::text::{Decoder, Encoder, KeyRange};
use crate::model::fault::Fault;
use crate::model::label::Label;

const IS_GONE: u64 = 1;
const WAS_THERE: u64 = 2;

/// All that is needed to go from the state after the commits to the one before them.
#[derive(Default, Debug, PartialEq, Eq)]
pub struct Touched {
    pub(super) documents: BTreeMap<u64, TouchedDocument>,
}

/// A document before the commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Earlier {
    Absent,
    Was { revision: u64, bytes: u64 },
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct TouchedDocument {
    pub earlier: Earlier,
    /// Whether one of the commits has deleted or replaced it.
    pub is_gone: bool,
    /// The ranges of its fragments as the commits found them. They overlap where fragments have split or gone.
    pub ranges: FxHashMap<KeyRange, TouchedRange>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct TouchedRange {
    pub paths: ChangedPaths,
    /// Oldest first, and never empty.
    pub steps: SmallVec<[StepId; 2]>,
    /// Whether the last step is an image, after which no further one is listed.
    pub ends_in_image: bool,
}

/// Bits of a [`Summary`], in order. Each is doubled, and made odd if nodes on that path were lost, not just changed.
#[derive(Clone, Default, Debug, PartialEq, Eq)]
pub(super) struct ChangedPaths(SmallVec<[u16; 8]>);

impl ChangedPaths {
    pub fn lose(&mut self, path: GuideId) {
        self.add(2 * Summary::bit(path) + 1);
    }

    pub fn lose_seam(&mut self) {
        self.lose(GuideId::ROOT);
    }

    pub fn revalue(&mut self, path: GuideId) {
        self.add(2 * Summary::bit(path));
    }

    fn add(&mut self, entry: u16) {
        if let Err(place) = self.0.binary_search(&entry) {
            self.0.insert(place, entry);
        }
    }

    pub fn extend(&mut self, other: &ChangedPaths) {
        if self != other {
            other.0.iter().for_each(|&entry| self.add(entry));
        }
    }

    /// The paths that the range may have had beyond those that it has now.
    pub fn lost(&self) -> Summary {
        Summary::of_bits(self.0.iter().filter(|&entry| entry % 2 == 1).map(|entry| entry / 2))
    }

    /// The paths on which it may have had values that it has no longer.
    pub fn all(&self) -> Summary {
        Summary::of_bits(self.0.iter().map(|entry| entry / 2))
    }
}

impl TouchedRange {
    pub fn new(paths: ChangedPaths, step: StepId, is_image: bool) -> TouchedRange {
        TouchedRange { paths, steps: smallvec![step], ends_in_image: is_image }
    }

    /// The step that is an image, if one is.
    pub fn image(&self) -> Option<StepId> {
        self.steps.last().copied().filter(|_| self.ends_in_image)
    }
}

impl TouchedDocument {
    /// Leaves out the ranges that lie within one of which an earlier step is an image. Without that, a document that
    /// grows at one spot would list every fragment that it has ever had there.
    fn prune(&mut self) {
        let images = self.ranges.iter().filter_map(|(keys, range)| Some((keys.clone(), range.image()?)));
        let mut images: Vec<(KeyRange, StepId)> = images.collect();
        images.sort_unstable_by(|a, b| (&a.0.start, &b.0.end).cmp(&(&b.0.start, &a.0.end)));
        // The image that reaches furthest, among those that start no later than each. The earlier one wins a tie.
        let mut furthest: Vec<usize> = Vec::with_capacity(images.len());
        for (position, (keys, step)) in images.iter().enumerate() {
            let is_better = |&best: &usize| (&images[best].0.end, step) >= (&keys.end, &images[best].1);
            furthest.push(furthest.last().copied().filter(is_better).unwrap_or(position));
        }
        let cover = |keys: &KeyRange, range: &TouchedRange| {
            let candidates = images.partition_point(|(image, _)| image.start <= keys.start);
            let (image, step) = &images[*furthest[..candidates].last()?];
            (keys.end <= image.end && *step < range.steps[0]).then_some(image)
        };
        let covered: Vec<_> = self.ranges.extract_if(|keys, range| cover(keys, range).is_some()).collect();
        let mut orphans = Vec::new();
        for (keys, range) in covered {
            match cover(&keys, &range).and_then(|image| self.ranges.get_mut(image)) {
                Some(image) => image.paths.extend(&range.paths),
                None => orphans.push((keys, range)),
            }
        }
        self.ranges.extend(orphans);
    }
}

impl Touched {
    /// Reads the bytes that were stored for the commit of this version, or for a summary that ends with it.
    pub fn decode(bytes: &[u8], version: u64) -> Result<Touched, Fault> {
        let mut touched = Touched::default();
        touched.add_later(bytes, version).map(|()| touched)
    }

    /// What the commits did to a document, if they touched it.
    pub fn earlier(&self, document: u64) -> Option<Earlier> {
        self.documents.get(&document).map(|document| document.earlier)
    }

    /// The ids of the documents that were there before the commits, and that these have deleted or replaced.
    pub fn gone(&self) -> impl Iterator<Item = u64> {
        self.documents.iter().filter(|(_, document)| document.is_gone).map(|(&id, _)| id)
    }

    /// The undo steps that lead back, each with the id of its document, in no order.
    pub fn steps(&self) -> impl Iterator<Item = (u64, StepId)> {
        self.documents.iter().flat_map(|(&id, document)| {
            document.ranges.values().flat_map(move |range| range.steps.iter().map(move |&step| (id, step)))
        })
    }

    /// About how many bytes this takes, together with the past state that is made of it.
    pub fn memory(&self) -> usize {
        let ranges = self.documents.values().flat_map(|document| document.ranges.values());
        1024 * self.documents.len() + ranges.map(|range| 1024 + 2 * size_of_val(&range.steps[..])).sum::<usize>()
    }

    pub(super) fn add_document(&mut self, id: u64, earlier: Earlier, is_gone: bool) {
        match self.documents.entry(id) {
            Entry::Vacant(entry) => {
                entry.insert(TouchedDocument { earlier, is_gone, ranges: FxHashMap::default() });
            }
            // A document that has come and gone is in neither state, and no later commit can name it.
            Entry::Occupied(entry) if is_gone && entry.get().earlier == Earlier::Absent => drop(entry.remove()),
            Entry::Occupied(entry) => entry.into_mut().is_gone |= is_gone,
        }
    }

    /// The ranges of a document that was not there before the commits are of no use, and are dropped.
    pub(super) fn add_range(&mut self, document: u64, keys: KeyRange, later: TouchedRange) {
        let Some(document) = self.documents.get_mut(&document).filter(|it| it.earlier != Earlier::Absent) else {
            return;
        };
        match document.ranges.get_mut(&keys) {
            None => drop(document.ranges.insert(keys, later)),
            Some(range) => {
                range.paths.extend(&later.paths);
                if !range.ends_in_image {
                    range.steps.extend_from_slice(&later.steps);
                    range.ends_in_image = later.ends_in_image;
                }
            }
        }
    }

    /// Adds the stored bytes of the commits that follow these, up to `version`.
    pub fn add_later(&mut self, bytes: &[u8], version: u64) -> Result<(), Fault> {
        let (mut input, mut id) = (Decoder::new(bytes, Label::collection()), 0u64);
        while !input.is_done() {
            id = id.wrapping_add(input.number()?);
            let head = input.number()?;
            let earlier = match head & WAS_THERE {
                0 => Earlier::Absent,
                _ => Earlier::Was { revision: id.wrapping_add(input.number()?), bytes: input.number()? },
            };
            if id >> 62 != 0 {
                return Err(Decoder::unreadable());
            }
            self.add_document(id, earlier, head & IS_GONE != 0);
            input.last_key = Label::document(id);
            let whole = KeyRange::of_document(&input.last_key);
            for _ in 0..head >> 2 {
                let keys = KeyRange { start: input.key()?, end: input.key()? };
                if !whole.contains(&keys.start) || keys.end <= keys.start || keys.end > whole.end {
                    return Err(Decoder::unreadable());
                }
                self.add_range(id, keys, decode_range(&mut input, version)?);
            }
        }
        Ok(())
    }

    pub(super) fn prune(&mut self) {
        self.documents.values_mut().filter(|document| document.ranges.len() > 1).for_each(TouchedDocument::prune);
    }

    /// The bytes to store for commits that end with this version.
    pub fn encode(mut self, version: u64) -> Vec<u8> {
        self.prune();
        let (mut out, mut last_id) = (Encoder::default(), 0);
        for (&id, TouchedDocument { earlier, is_gone, ranges }) in &self.documents {
            out.number(id - std::mem::replace(&mut last_id, id));
            let flags = if *is_gone { IS_GONE } else { 0 } | if *earlier == Earlier::Absent { 0 } else { WAS_THERE };
            out.number((ranges.len() as u64) << 2 | flags);
            if let Earlier::Was { revision, bytes } = *earlier {
                out.number(revision.wrapping_sub(id));
                out.number(bytes);
            }
            let mut ranges = Vec::from_iter(ranges);
            ranges.sort_unstable_by_key(|(keys, _)| (&keys.start, &keys.end));
            out.last_key = Label::document(id);
            for (keys, range) in ranges {
                out.key(&keys.start);
                out.key(&keys.end);
                encode_range(range, &mut out, version);
            }
        }
        out.bytes
    }
}

fn encode_range(TouchedRange { paths, steps, ends_in_image }: &TouchedRange, out: &mut Encoder, mut version: u64) {
    out.count(paths.0.len());
    paths.0.iter().fold(0, |last, &entry| {
        out.count(usize::from(entry - last));
        entry
    });
    out.count(2 * steps.len() + usize::from(*ends_in_image));
    for step in steps.iter().rev() {
        out.number(2 * (std::mem::replace(&mut version, step.version) - step.version) + u64::from(step.number > 0));
        if step.number > 0 {
            out.number(step.number.into());
        }
    }
}

fn decode_range(input: &mut Decoder, mut version: u64) -> Result<TouchedRange, Fault> {
    let (mut paths, mut entry) = (ChangedPaths::default(), 0u64);
    for _ in 0..input.number()? {
        entry = entry.saturating_add(input.number()?);
        paths.add(entry.try_into().map_err(|_| Decoder::unreadable())?);
    }
    let (head, mut steps) = (input.number()?, SmallVec::<[StepId; 2]>::new());
    for _ in 0..head / 2 {
        let gap = input.number()?;
        version = version.checked_sub(gap / 2).ok_or_else(Decoder::unreadable)?;
        let number = if gap % 2 == 1 { input.number()? } else { 0 };
        steps.push(StepId { version, number: number.try_into().map_err(|_| Decoder::unreadable())? });
    }
    steps.reverse();
    if steps.is_empty() {
        Err(Decoder::unreadable())
    } else {
        Ok(TouchedRange { paths, steps, ends_in_image: head % 2 == 1 })
    }
}

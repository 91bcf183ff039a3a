//! A document's fragments in key order: a persistent B-tree, so that a snapshot is one pointer.
//!
//! Each branch has the union of the summaries below it. A search for a label path so skips whole branches.

use std::cmp::Reverse;
use std::sync::Arc;

use dataguide::GuideId;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::fragment::cache::{Address, Fragment};
use crate::fragment::summary::Summary;
use crate::fragment::tally::{Parent, Tallies, Tally};
use crate::model::label::Label;

const FAN_OUT: usize = 16;
const COUNTS_KEPT: usize = 8;

/// Never empty: the first fragment starts at the document's own label, and stays.
#[derive(Clone)]
pub(crate) enum Directory {
    Leaf(Arc<Fragment>),
    Branch(Arc<Branch>),
}

pub(crate) struct Branch {
    first: Arc<Address>,
    summary: Summary,
    count: usize,
    /// The [`head`] of each entry's start, so that a search seldom follows a pointer to compare.
    heads: [u128; FAN_OUT],
    entries: Vec<Directory>,
    counts: Mutex<Counts>,
}

/// What has been counted below a branch.
#[derive(Default)]
struct Counts {
    /// The nodes on some paths, for the latest few sets of them.
    nodes: Vec<(Arc<[GuideId]>, usize)>,
    children: Tallies<COUNTS_KEPT>,
}

/// The first bytes of a key. Where two heads differ, they are in the order of their keys.
fn head(key: &Label) -> u128 {
    let (mut bytes, key) = ([0; 16], key.as_bytes());
    bytes[..key.len().min(16)].copy_from_slice(&key[..key.len().min(16)]);
    u128::from_be_bytes(bytes)
}

impl Directory {
    pub fn new(fragments: Vec<Arc<Fragment>>) -> Option<Directory> {
        Directory::over(fragments.into_iter().map(Directory::Leaf).collect())
    }

    fn over(mut entries: Vec<Directory>) -> Option<Directory> {
        while entries.len() > 1 {
            entries = branches(entries);
        }
        entries.pop()
    }

    fn first(&self) -> &Arc<Address> {
        match self {
            Directory::Leaf(fragment) => &fragment.address,
            Directory::Branch(branch) => &branch.first,
        }
    }

    pub fn start(&self) -> &Label {
        &self.first().start
    }

    pub fn fragment(&self) -> Option<&Arc<Fragment>> {
        if let Directory::Leaf(fragment) = self { Some(fragment) } else { None }
    }

    pub fn summary(&self) -> &Summary {
        match self {
            Directory::Leaf(fragment) => &fragment.summary,
            Directory::Branch(branch) => &branch.summary,
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Directory::Leaf(_) => 1,
            Directory::Branch(branch) => branch.count,
        }
    }

    /// The fragment whose range holds the key.
    pub fn at(&self, key: &Label) -> &Arc<Fragment> {
        self.last_where(key, Label::le)
    }

    /// The last fragment that starts before the key.
    pub fn before(&self, key: &Label) -> Option<&Arc<Fragment>> {
        Some(self.last_where(key, Label::lt)).filter(|fragment| fragment.start() < key)
    }

    fn last_where(&self, key: &Label, relation: Relation) -> &Arc<Fragment> {
        let (mut directory, head) = (self, head(key));
        loop {
            match directory {
                Directory::Leaf(fragment) => return fragment,
                Directory::Branch(branch) => {
                    directory = &branch.entries[branch.starting(relation, key, head).saturating_sub(1)];
                }
            }
        }
    }

    /// The first fragment that starts after the key.
    pub fn after(&self, key: &Label) -> Option<&Arc<Fragment>> {
        self.following(key, None).next()
    }

    /// The fragments that start after the key and, if paths are wanted, may hold one of them.
    pub fn following<'a>(
        &'a self,
        key: &Label,
        wanted: Option<&'a Summary>,
    ) -> impl Iterator<Item = &'a Arc<Fragment>> + use<'a> {
        // The entries still to come on each level. Most read-ahead is never used, so the search waits to be asked.
        let (mut levels, mut key) = (SmallVec::<[&[Directory]; 6]>::new(), Some(key.clone()));
        std::iter::from_fn(move || {
            if let Some(key) = key.take() {
                let (mut holder, head) = (Some(self).filter(|all| *all.start() <= key), head(&key));
                levels.extend(holder.is_none().then_some(std::slice::from_ref(self)));
                while let Some(Directory::Branch(branch)) = holder {
                    let (passed, rest) = branch.entries.split_at(branch.starting(Label::le, &key, head));
                    levels.push(rest);
                    holder = passed.last();
                }
            }
            loop {
                match levels.last_mut()?.split_off_first() {
                    None => _ = levels.pop(),
                    Some(entry) if wanted.is_some_and(|wanted| !wanted.meets(entry.summary())) => {}
                    Some(Directory::Leaf(fragment)) => return Some(fragment),
                    Some(Directory::Branch(branch)) => levels.push(&branch.entries),
                }
            }
        })
    }

    /// The directory with other fragments, or none, in place of the one that holds the key.
    pub fn replace(&self, key: &Label, with: Vec<Arc<Fragment>>) -> Directory {
        Directory::over(self.replaced(key, with)).expect("a document keeps its first fragment")
    }

    /// Visits the fragments that only one of two directories has, by their starts, and says which has each.
    pub fn compare(pair: [Option<&Directory>; 2], mut visit: impl FnMut(usize, &Fragment)) {
        let mut stacks = pair.map(Vec::from_iter);
        loop {
            let side = match stacks.each_ref().map(|stack| stack.last().copied()) {
                [None, None] => return,
                [Some(a), Some(b)] if a.is(b) => {
                    stacks.iter_mut().for_each(|stack| stack.truncate(stack.len() - 1));
                    continue;
                }
                [Some(a), Some(b)] => usize::from(a.rank() > b.rank()),
                [a, _] => usize::from(a.is_none()),
            };
            match stacks[side].pop() {
                Some(Directory::Branch(branch)) => stacks[side].extend(branch.entries.iter().rev()),
                Some(Directory::Leaf(fragment)) => visit(side, fragment),
                None => {}
            }
        }
    }

    fn is(&self, other: &Directory) -> bool {
        match (self, other) {
            (Directory::Leaf(a), Directory::Leaf(b)) => Arc::ptr_eq(a, b),
            (Directory::Branch(a), Directory::Branch(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// Of two that start together, the one that may hold the other is opened first.
    fn rank(&self) -> (&Label, Reverse<usize>, bool) {
        (self.start(), Reverse(self.count()), matches!(self, Directory::Leaf(_)))
    }

    fn replaced(&self, key: &Label, with: Vec<Arc<Fragment>>) -> Vec<Directory> {
        match self {
            Directory::Leaf(_) => with.into_iter().map(Directory::Leaf).collect(),
            Directory::Branch(branch) => {
                let at = branch.starting(Label::le, key, head(key)).saturating_sub(1);
                let (old, mut entries) = (&branch.entries[at], branch.entries.clone());
                let new = old.replaced(key, with);
                let looks_the_same = matches!(&new[..], [new] if Arc::ptr_eq(new.first(), old.first())
                    && (new.count(), new.summary()) == (old.count(), old.summary()));
                entries.splice(at..=at, new);
                if !looks_the_same {
                    return branches(entries);
                }
                let (first, counts) = (branch.first.clone(), Mutex::default());
                vec![Directory::Branch(Arc::new(Branch { first, entries, counts, ..**branch }))]
            }
        }
    }
}

/// `<` or `<=`.
type Relation = fn(&Label, &Label) -> bool;

impl Branch {
    pub fn entries(&self) -> &[Directory] {
        &self.entries
    }

    /// The number of its nodes on the paths, which `count` finds unless it is known.
    pub fn counted<E>(&self, paths: &Arc<[GuideId]>, count: impl FnOnce() -> Result<usize, E>) -> Result<usize, E> {
        if let Some(known) = self.counts.lock().nodes.iter().find(|known| known.0 == *paths) {
            return Ok(known.1);
        }
        let count = count()?;
        let counts = &mut self.counts.lock().nodes;
        counts.truncate(COUNTS_KEPT - 1);
        counts.insert(0, (paths.clone(), count));
        Ok(count)
    }

    /// The tally of one element's children on a path, which `count` finds unless it is known.
    pub fn tallied<E>(
        &self,
        path: GuideId,
        parent: Parent,
        count: impl FnOnce() -> Result<Tally, E>,
    ) -> Result<Tally, E> {
        if let Some(known) = self.counts.lock().children.get(path, parent) {
            return Ok(known);
        }
        count().inspect(|&tally| self.counts.lock().children.keep(path, parent, tally))
    }

    /// How many entries have a start in that relation to the key, whose head this is.
    fn starting(&self, relation: Relation, key: &Label, head: u128) -> usize {
        let heads = &self.heads[..self.entries.len()];
        let (below, ties) = (heads.partition_point(|&it| it < head), heads.partition_point(|&it| it <= head));
        below + self.entries[below..ties].partition_point(|entry| relation(entry.start(), key))
    }
}

/// The fewest branches that hold the entries, filled evenly.
fn branches(entries: Vec<Directory>) -> Vec<Directory> {
    let size = entries.len().div_ceil(entries.len().div_ceil(FAN_OUT).max(1));
    let mut entries = entries.into_iter();
    std::iter::from_fn(|| {
        let entries: Vec<Directory> = entries.by_ref().take(size).collect();
        let first = entries.first()?.first().clone();
        let summary = entries.iter().fold(Summary::default(), |all, entry| all.union(entry.summary()));
        let count = entries.iter().map(Directory::count).sum();
        let heads = std::array::from_fn(|at| entries.get(at).map_or(0, |entry| head(entry.start())));
        Some(Directory::Branch(Arc::new(Branch { first, summary, count, heads, entries, counts: Mutex::default() })))
    })
    .collect()
}

//! Pairs the old children of an element with the new ones.
//!
//! 1. Equal nodes at both ends are paired.
//! 2. Between them, so are equal nodes that occur once on each side.
//! 3. Between those, so are elements whose key, or whose content but for its spelling, occurs once on each side.
//! 4. What is left between those is aligned at the least cost.
//! 5. An edited pair is given up if it is two different records, or if one of the two is more like a third node.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Held;
use super::anchors::{Pair, anchors};
use super::band::{Cost, Ties, UNPAIRED, cheapest};
use super::likeness::{HUGE_BYTES, Likeness, Profile, cost_of_value, key};
use super::nodes::{Node, Text};
use crate::model::fault::Fault;

/// When the profiles at hand take more than this, they are dropped.
const PROFILE_BYTES: usize = 8 << 20;
/// So many costs are remembered, which spares a list of look-alikes nearly all comparisons.
const REMEMBERED_COSTS: usize = 4096;
/// How many siblings on either side show what is common to the records of a list.
const NEIGHBOURS: usize = 3;
/// How many changed siblings on either side are tried as a better partner.
const RIVALS: usize = 8;

/// The siblings in a range of a text. Blank texts are left out: they say nothing of which node is which.
pub(super) struct Siblings<'a> {
    text: &'a Text<'a>,
    range: Range<usize>,
    pub nodes: Vec<Node>,
    /// The names that several of them have.
    repeated: OnceCell<FxHashSet<&'a str>>,
    _held: Held<'a>,
}

impl<'a> Siblings<'a> {
    pub fn list(text: &'a Text<'a>, range: Range<usize>) -> Result<Siblings<'a>, Fault> {
        let (mut nodes, mut held) = (Vec::new(), Held::new(text.budget));
        for node in text.nodes(range.clone()) {
            let node = node?;
            if !text.of(node).trim_ascii_start().is_empty() {
                held.push(&mut nodes, node)?;
            }
        }
        Ok(Siblings { text, range, nodes, repeated: OnceCell::new(), _held: held })
    }

    fn name(&self, at: usize) -> &'a str {
        self.text.name(self.nodes[at].start())
    }

    fn is_element(&self, at: usize) -> bool {
        self.text.is_element(self.nodes[at].start())
    }

    /// The white space before a sibling, or after the last.
    fn space(&self, at: usize) -> &'a str {
        let start = at.checked_sub(1).map_or(self.range.start, |before| self.nodes[before].end());
        &self.text.xml[start..self.nodes.get(at).map_or(self.range.end, |node| node.start())]
    }

    fn has_namesakes(&self, at: usize) -> bool {
        let repeated = self.repeated.get_or_init(|| {
            let mut seen = FxHashSet::default();
            (0..self.nodes.len()).map(|at| self.name(at)).filter(|name| !seen.insert(*name)).collect()
        });
        repeated.contains(self.name(at))
    }
}

/// A stretch of the old siblings and one of the new, which are yet to be aligned.
type Window = (Range<usize>, Range<usize>);

/// Pairs in order, of nodes that are equal or of one kind. Texts are paired only if they are equal.
pub(super) fn align<'a>(old: &Siblings<'a>, new: &Siblings<'a>) -> Result<Vec<Pair>, Fault> {
    let budget = old.text.budget;
    let mut held = Held::new(budget);
    held.add(old.nodes.len().min(new.nodes.len()) * size_of::<Pair>())?;
    let mut aligner = Aligner {
        old,
        new,
        pairs: Vec::new(),
        profiles: FxHashMap::default(),
        held: Held::new(budget),
        costs: FxHashMap::default(),
    };
    aligner.by_ends((0..old.nodes.len(), 0..new.nodes.len()))?;
    aligner.confirm()
}

struct Aligner<'s, 'a> {
    old: &'s Siblings<'a>,
    new: &'s Siblings<'a>,
    pairs: Vec<Pair>,
    /// By the hash of the element, and whether the profile is coarse.
    profiles: FxHashMap<(u64, bool), Rc<Profile>>,
    held: Held<'a>,
    /// By the hashes of the two nodes.
    costs: FxHashMap<(u64, u64), Option<Cost>>,
}

impl Aligner<'_, '_> {
    fn seem_equal(&self, (old, new): Pair) -> bool {
        self.old.nodes[old].hash == self.new.nodes[new].hash
    }

    fn by_ends(&mut self, (mut old, mut new): Window) -> Result<(), Fault> {
        // White space may be all that shows which of two equal neighbours went.
        let is_kept = |this: &Self, (old, new): Pair, side: usize| {
            this.seem_equal((old, new)) && this.old.space(old + side) == this.new.space(new + side)
        };
        while !old.is_empty() && !new.is_empty() && is_kept(self, (old.start, new.start), 0) {
            self.pairs.extend(old.next().zip(new.next()));
        }
        let tail = old.clone().rev().zip(new.clone().rev()).take_while(|pair| is_kept(self, *pair, 1)).count();
        let (old_end, new_end) = (old.end - tail, new.end - tail);
        self.by_bytes((old.start..old_end, new.start..new_end))?;
        self.pairs.extend((old_end..old.end).zip(new_end..new.end));
        Ok(())
    }

    fn by_bytes(&mut self, window: Window) -> Result<(), Fault> {
        if window.0.len() * window.1.len() <= 1 {
            return self.by_cost(window);
        }
        let (old, new) = (&self.old.nodes[window.0.clone()], &self.new.nodes[window.1.clone()]);
        let found = anchors(old.iter().map(|node| node.hash), new.iter().map(|node| node.hash), self.held.budget)?;
        self.between(window, found, Self::by_identity)
    }

    fn by_identity(&mut self, window: Window) -> Result<(), Fault> {
        if window.0.len() * window.1.len() <= 1 {
            return self.by_cost(window);
        }
        let mut held = Held::new(self.held.budget);
        held.add((window.0.len() + window.1.len()) * size_of::<u64>())?;
        let (old, new) = (self.identities(self.old, &window.0)?, self.identities(self.new, &window.1)?);
        let found = anchors(old.into_iter(), new.into_iter(), self.held.budget)?;
        self.between(window, found, Self::by_cost)
    }

    fn identities(&mut self, siblings: &Siblings, range: &Range<usize>) -> Result<Vec<u64>, Fault> {
        let identity = |at: usize| match siblings.nodes[at] {
            node if siblings.is_element(at) => {
                Ok(self.profile(siblings.text, node, is_huge(node))?.identity(siblings.name(at)))
            }
            node => Ok(node.hash),
        };
        range.clone().map(identity).collect()
    }

    /// Pairs the anchors, which count from the start of the window, and leaves what is between them to `align`.
    fn between(
        &mut self,
        (old, new): Window,
        anchors: Vec<Pair>,
        align: fn(&mut Self, Window) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut next = (old.start, new.start);
        for anchor in anchors.into_iter().map(|anchor| (old.start + anchor.0, new.start + anchor.1)) {
            align(self, (next.0..anchor.0, next.1..anchor.1))?;
            self.pairs.push(anchor);
            next = (anchor.0 + 1, anchor.1 + 1);
        }
        align(self, (next.0..old.end, next.1..new.end))
    }

    fn by_cost(&mut self, (old, new): Window) -> Result<(), Fault> {
        let placed = |pair: Pair| (old.start + pair.0, new.start + pair.1);
        match (old.len(), new.len()) {
            (0, _) | (_, 0) => {}
            (1, 1) if self.old.name(old.start) == self.new.name(new.start) => self.pairs.push(placed((0, 0))),
            lengths => {
                let pairs = cheapest(lengths, Ties::GiveUp, self.held.budget, |pair| self.cost(placed(pair)))?;
                self.pairs.extend(pairs.into_iter().map(placed));
            }
        }
        Ok(())
    }

    fn profile(&mut self, text: &Text, element: Node, is_coarse: bool) -> Result<Rc<Profile>, Fault> {
        if let Some(known) = self.profiles.get(&(element.hash, is_coarse)) {
            return Ok(known.clone());
        }
        let profile = Rc::new(Profile::of(text, element, is_coarse)?);
        if self.held.bytes > PROFILE_BYTES.max(4 * profile.bytes()) {
            self.profiles.clear();
            self.held = Held::new(self.held.budget);
        }
        self.held.add(profile.bytes())?;
        self.profiles.insert((element.hash, is_coarse), profile.clone());
        Ok(profile)
    }

    fn profiles(&mut self, (old, new): Pair) -> Result<(Rc<Profile>, Rc<Profile>), Fault> {
        let (old, new) = (self.old.nodes[old], self.new.nodes[new]);
        let is_coarse = is_huge(old) || is_huge(new);
        let profiles = (self.profile(self.old.text, old, is_coarse)?, self.profile(self.new.text, new, is_coarse)?);
        self.held.budget.work(1 + (profiles.0.len() + profiles.1.len()) / 8)?;
        Ok(profiles)
    }

    fn cost(&mut self, pair: Pair) -> Result<Option<Cost>, Fault> {
        let hashes = (self.old.nodes[pair.0].hash, self.new.nodes[pair.1].hash);
        if hashes.0 == hashes.1 {
            return Ok(Some(0));
        } else if let Some(known) = self.costs.get(&hashes) {
            return Ok(*known);
        } else if self.costs.len() == REMEMBERED_COSTS {
            self.costs.clear();
        }
        let cost = self.compare(pair)?;
        self.costs.insert(hashes, cost);
        Ok(cost)
    }

    fn compare(&mut self, pair: Pair) -> Result<Option<Cost>, Fault> {
        let (old, new) = (self.old.text.of(self.old.nodes[pair.0]), self.new.text.of(self.new.nodes[pair.1]));
        let names = (self.old.name(pair.0), self.new.name(pair.1));
        let (budget, is_renamed) = (self.held.budget, names.0 != names.1);
        let of_value = |old: &str, new: &str| {
            budget.work(old.len().min(new.len()) / 64)?;
            Ok(Some(cost_of_value(old, new)))
        };
        if !self.old.is_element(pair.0) || !self.new.is_element(pair.1) {
            return if is_renamed { Ok(None) } else { of_value(old, new) };
        }
        let profiles = self.profiles(pair)?;
        let likeness = Likeness::of(&profiles.0, &profiles.1);
        match likeness.cost(is_renamed) {
            _ if is_renamed && likeness.is_wrapped(names.0, names.1) => Ok(None),
            Some(UNPAIRED) if !is_renamed && likeness.is_of_text() => {
                let old = &self.old.text.xml[self.old.text.element(self.old.nodes[pair.0])?.content];
                of_value(old, &self.new.text.xml[self.new.text.element(self.new.nodes[pair.1])?.content])
            }
            cost => Ok(cost),
        }
    }

    /// Checks each pair, since hashes may collide and costs only compare alignments with each other.
    fn confirm(mut self) -> Result<Vec<Pair>, Fault> {
        let mut pairs = std::mem::take(&mut self.pairs);
        let mut held = Held::new(self.held.budget);
        let (mut changed, mut next) = (Changed::default(), (0, 0));
        for &pair in pairs.iter().chain([&(self.old.nodes.len(), self.new.nodes.len())]) {
            (next.0..pair.0).try_for_each(|old| held.push(&mut changed.old, (old, None)))?;
            (next.1..pair.1).try_for_each(|new| held.push(&mut changed.new, (new, None)))?;
            if pair.0 < self.old.nodes.len() && !self.seem_equal(pair) {
                held.push(&mut changed.old, (pair.0, Some(pair.1)))?;
                held.push(&mut changed.new, (pair.1, Some(pair.0)))?;
            }
            next = (pair.0 + 1, pair.1 + 1);
        }
        held.add((changed.old.len() + changed.new.len()) * 2 * size_of::<u64>())?;
        changed.old_hashes = changed.old.iter().map(|(old, _)| self.old.nodes[*old].hash).collect();
        changed.new_hashes = changed.new.iter().map(|(new, _)| self.new.nodes[*new].hash).collect();
        let mut kept = 0;
        for at in 0..pairs.len() {
            if self.holds(pairs[at], &changed)? {
                pairs[kept] = pairs[at];
                kept += 1;
            }
        }
        pairs.truncate(kept);
        Ok(pairs)
    }

    fn holds(&mut self, pair: Pair, changed: &Changed) -> Result<bool, Fault> {
        let (old, new) = (self.old.nodes[pair.0], self.new.nodes[pair.1]);
        if old.hash == new.hash {
            self.held.budget.work(1 + old.range().len() / 256)?;
            return Ok(self.old.text.of(old) == self.new.text.of(new));
        }
        let is_moved = changed.new_hashes.contains(&old.hash) || changed.old_hashes.contains(&new.hash);
        let name = self.old.name(pair.0);
        let is_renamed = name != self.new.name(pair.1);
        if !self.old.is_element(pair.0) || !self.new.is_element(pair.1) {
            return Ok(!is_moved && !is_renamed && !name.is_empty());
        }
        let (old_siblings, new_siblings) = (self.old, self.new);
        let has_namesakes = || old_siblings.has_namesakes(pair.0) || new_siblings.has_namesakes(pair.1);
        let keys = (key(self.old.text, old), key(self.new.text, new));
        if is_huge(old) && !is_renamed && keys.0 == keys.1 && !has_namesakes() {
            return Ok(true);
        }
        let profiles = self.profiles(pair)?;
        let likeness = Likeness::of(&profiles.0, &profiles.1);
        let is_same_record = match likeness.has_other_key() {
            Some(false) => true,
            Some(true) => {
                let neighbours = self.neighbours(pair.0, is_huge(old) || is_huge(new))?;
                likeness.is_rekeyed(&neighbours.iter().map(Rc::as_ref).collect::<Vec<_>>())
            }
            None => !likeness.is_unlike(has_namesakes),
        };
        Ok(is_same_record && !is_moved && !self.has_rival(pair, changed)?)
    }

    /// The profiles of the old namesakes around an element.
    fn neighbours(&mut self, at: usize, is_coarse: bool) -> Result<Vec<Rc<Profile>>, Fault> {
        let old = self.old;
        (at.saturating_sub(NEIGHBOURS)..old.nodes.len().min(at + NEIGHBOURS + 1))
            .filter(|other| *other != at && old.name(*other) == old.name(at))
            .map(|other| self.profile(old.text, old.nodes[other], is_coarse || is_huge(old.nodes[other])))
            .collect()
    }

    /// Whether one of the two and a third element are more like each other than either is like its partner.
    fn has_rival(&mut self, pair: Pair, changed: &Changed) -> Result<bool, Fault> {
        if changed.old.len() + changed.new.len() == 2 {
            return Ok(false);
        }
        let own = self.cost(pair)?.unwrap_or(Cost::MAX);
        if own < UNPAIRED {
            return Ok(false);
        }
        let olds = around(&changed.old, pair.0).map(|(old, partner)| ((old, pair.1), partner.map(|new| (old, new))));
        let news = around(&changed.new, pair.1).map(|(new, partner)| ((pair.0, new), partner.map(|old| (old, new))));
        for (rival, present) in olds.chain(news) {
            if !self.old.is_element(rival.0) || self.old.name(rival.0) != self.new.name(rival.1) {
                continue;
            }
            let Some(cost) = self.cost(rival)?.filter(|cost| *cost < own) else { continue };
            let present = present.map(|present| self.cost(present)).transpose()?.flatten();
            let profiles = self.profiles(rival)?;
            if present.is_none_or(|present| cost < present) && Likeness::of(&profiles.0, &profiles.1).shared() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The siblings that are not paired with an equal one, each with the position of its partner.
#[derive(Default)]
struct Changed {
    old: Vec<(usize, Option<usize>)>,
    new: Vec<(usize, Option<usize>)>,
    old_hashes: FxHashSet<u64>,
    new_hashes: FxHashSet<u64>,
}

fn around(changed: &[(usize, Option<usize>)], sibling: usize) -> impl Iterator<Item = (usize, Option<usize>)> {
    let at = changed.partition_point(|(other, _)| *other < sibling);
    let near = &changed[at.saturating_sub(RIVALS)..changed.len().min(at + RIVALS + 1)];
    near.iter().copied().filter(move |(other, _)| *other != sibling)
}

fn is_huge(node: Node) -> bool {
    node.range().len() >= HUGE_BYTES
}

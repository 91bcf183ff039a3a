//! The children of an element on both sides, and what it costs to take one for an edit of another.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Held;
use super::anchors::Pair;
use super::band::{Cost, UNPAIRED};
use super::likeness::{Likeness, Profile, cost_of_value};
use super::nodes::{Node, Text};
use crate::model::fault::Fault;

/// An element of this size is known by the hashes of its children alone.
const HUGE_BYTES: usize = 64 << 10;
/// When the profiles at hand take more than this, they are dropped.
const PROFILE_BYTES: usize = 8 << 20;
/// So many costs are remembered, which spares a list of look-alikes nearly all comparisons.
const REMEMBERED_COSTS: usize = 4096;

pub(super) fn is_huge(node: Node) -> bool {
    node.range().len() >= HUGE_BYTES
}

/// The siblings in a range of a text. Blank texts are left out: they say nothing of which node is which.
pub(super) struct Siblings<'a> {
    pub text: &'a Text<'a>,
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

    pub fn name(&self, at: usize) -> &'a str {
        self.text.name(self.nodes[at].start())
    }

    pub fn is_element(&self, at: usize) -> bool {
        self.text.is_element(self.nodes[at].start())
    }

    /// The white space before a sibling, or after the last.
    pub fn space(&self, at: usize) -> &'a str {
        let start = at.checked_sub(1).map_or(self.range.start, |before| self.nodes[before].end());
        &self.text.xml[start..self.nodes.get(at).map_or(self.range.end, |node| node.start())]
    }

    pub fn has_namesakes(&self, at: usize) -> bool {
        let repeated = self.repeated.get_or_init(|| {
            let mut seen = FxHashSet::default();
            (0..self.nodes.len()).map(|at| self.name(at)).filter(|name| !seen.insert(*name)).collect()
        });
        repeated.contains(self.name(at))
    }
}

/// Compares old siblings with new ones, and remembers some of what it has found.
pub(super) struct Judge<'s, 'a> {
    pub old: &'s Siblings<'a>,
    pub new: &'s Siblings<'a>,
    /// By the hash of the element, and whether the profile is coarse.
    profiles: FxHashMap<(u64, bool), Rc<Profile>>,
    held: Held<'a>,
    /// The size of the largest profile so far, which must not be made anew for every small one.
    largest: usize,
    /// By the hashes of the two nodes.
    costs: FxHashMap<(u64, u64), Option<Cost>>,
}

impl<'s, 'a> Judge<'s, 'a> {
    pub fn new(old: &'s Siblings<'a>, new: &'s Siblings<'a>) -> Judge<'s, 'a> {
        let held = Held::new(old.text.budget);
        Judge { old, new, profiles: FxHashMap::default(), held, largest: 0, costs: FxHashMap::default() }
    }

    pub fn seem_equal(&self, (old, new): Pair) -> bool {
        self.old.nodes[old].hash == self.new.nodes[new].hash
    }

    pub fn profile(&mut self, text: &Text, element: Node, is_coarse: bool) -> Result<Rc<Profile>, Fault> {
        if let Some(known) = self.profiles.get(&(element.hash, is_coarse)) {
            return Ok(known.clone());
        }
        let profile = Rc::new(Profile::of(text, element, is_coarse)?);
        self.largest = self.largest.max(profile.bytes());
        if self.held.bytes > PROFILE_BYTES + 4 * self.largest {
            self.profiles.clear();
            self.held = Held::new(self.held.budget);
        }
        self.held.add(profile.bytes())?;
        self.profiles.insert((element.hash, is_coarse), profile.clone());
        Ok(profile)
    }

    pub fn profiles(&mut self, (old, new): Pair) -> Result<(Rc<Profile>, Rc<Profile>), Fault> {
        let (old, new) = (self.old.nodes[old], self.new.nodes[new]);
        let is_coarse = is_huge(old) || is_huge(new);
        let profiles = (self.profile(self.old.text, old, is_coarse)?, self.profile(self.new.text, new, is_coarse)?);
        self.held.budget.work(1 + profiles.0.len().min(profiles.1.len()) / 4)?;
        Ok(profiles)
    }

    pub fn cost(&mut self, pair: Pair) -> Result<Option<Cost>, Fault> {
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
}

//! Gives up the pairs of an alignment that a merge must not rely on.
//!
//! The cheapest alignment pairs a removed record with the one that was added in its place, however unlike they are, and
//! it knows nothing of moves. Another writer's edit of the one would then land in the other.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::Held;
use super::anchors::Pair;
use super::band::{Cost, UNPAIRED};
use super::likeness::{Likeness, Profile, key};
use super::nodes::{Node, Text};
use super::siblings::{Judge, is_huge};
use crate::model::fault::Fault;

/// How many siblings on either side show what is common to the records of a list.
const NEIGHBOURS: usize = 3;
/// How many changed siblings on either side are tried as a better partner.
const RIVALS: usize = 8;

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

/// Whether the smaller of two elements is more like a child of the larger than like the larger itself.
pub(super) fn is_wrapped(mut elements: [(&Text, Node); 2]) -> Result<bool, Fault> {
    elements.sort_by_key(|(_, node)| node.range().len());
    let [(own_text, own), (text, outer)] = elements;
    if key(own_text, own.start()).is_some_and(|own| Some(own) == key(text, outer.start())) {
        return Ok(false);
    }
    let (mut held, mut known) = (Held::new(text.budget), None);
    for child in text.nodes(text.element(outer)?.content) {
        let child = child?;
        if text.name(child.start()) != own_text.name(own.start()) || 2 * child.range().len() < own.range().len() {
            continue;
        }
        if known.is_none() {
            let profiles = (Profile::of(own_text, own, false)?, Profile::of(text, outer, false)?);
            held.add(profiles.0.bytes() + 2 * profiles.1.bytes())?;
            let likeness = Likeness::of(&profiles.0, &profiles.1);
            let bar = (likeness.shared().max(1), likeness.cost(false));
            known = Some((profiles.0, bar));
        }
        let Some((profile, (shared, cost))) = &known else { continue };
        let inner = Profile::of(text, child, false)?;
        let likeness = Likeness::of(profile, &inner);
        let is_better = likeness.shared() >= *shared && likeness.cost(false) < *cost;
        if is_better && (own_text.of(own) == text.of(child) || !has_child_as_like(own_text, own, &inner, *cost)?) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether an element has a namesake as its child that costs no more than this to pair with another. Where such
/// elements were nested all along, each is much like the one within it, and nothing has been wrapped.
fn has_child_as_like(text: &Text, element: Node, other: &Profile, cost: Option<Cost>) -> Result<bool, Fault> {
    for child in text.nodes(text.element(element)?.content) {
        let child = child?;
        if text.name(child.start()) == text.name(element.start())
            && 3 * child.range().len() >= element.range().len()
            && Likeness::of(&Profile::of(text, child, false)?, other).cost(false) <= cost
        {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Judge<'_, '_> {
    /// Keeps the pairs that hold. Those with equal hashes must have equal bytes.
    pub fn confirm(mut self, mut pairs: Vec<Pair>) -> Result<Vec<Pair>, Fault> {
        let mut held = Held::new(self.old.text.budget);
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
        self.drop_contested(&mut pairs)?;
        Ok(pairs)
    }

    fn holds(&mut self, pair: Pair, changed: &Changed) -> Result<bool, Fault> {
        let (old, new) = (self.old.nodes[pair.0], self.new.nodes[pair.1]);
        if old.hash == new.hash {
            self.old.text.budget.work(1 + old.range().len() / 256)?;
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
        let keys = (key(self.old.text, old.start()), key(self.new.text, new.start()));
        if is_wrapped([(self.old.text, old), (self.new.text, new)])? {
            return Ok(false);
        }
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

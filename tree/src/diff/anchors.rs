//! Pairs the items of two lists whose key occurs once in each.

use rustc_hash::FxHashMap;

use super::Held;
use crate::budget::Budget;
use crate::model::fault::Fault;

/// A position in the old list and one in the new.
pub(super) type Pair = (usize, usize);

const NONE: u32 = u32::MAX;
const MANY: u32 = u32::MAX - 1;
/// What the map and the lists below take for each item, at most.
const ITEM_BYTES: usize = 64;

/// The most such pairs that are in the same order in both lists.
pub(super) fn anchors<K: std::hash::Hash + Eq>(
    old: impl ExactSizeIterator<Item = K>,
    new: impl ExactSizeIterator<Item = K>,
    budget: &Budget,
) -> Result<Vec<Pair>, Fault> {
    let mut held = Held::new(budget);
    held.add(old.len() * ITEM_BYTES)?;
    budget.work(old.len() + new.len())?;
    // For each old item, the new one with its key.
    let mut partners = vec![NONE; old.len()];
    let mut places = FxHashMap::default();
    for (at, key) in old.enumerate() {
        places.entry(key).and_modify(|place| *place = MANY).or_insert(at as u32);
    }
    for (at, key) in new.enumerate() {
        if let Some(&place) = places.get(&key).filter(|place| **place != MANY) {
            let partner = &mut partners[place as usize];
            *partner = if *partner == NONE { at as u32 } else { MANY };
        }
    }
    drop(places);
    Ok(longest_rising(&partners))
}

/// Patience sorting: `tails[n]` ends the rising run of length `n + 1` that ends lowest.
fn longest_rising(partners: &[u32]) -> Vec<Pair> {
    let (mut tails, mut previous) = (Vec::<u32>::new(), vec![NONE; partners.len()]);
    for (at, &partner) in partners.iter().enumerate().filter(|(_, partner)| **partner < MANY) {
        let is_lower = |tail: &u32| partners[*tail as usize] < partner;
        let length = if tails.last().is_none_or(is_lower) { tails.len() } else { tails.partition_point(is_lower) };
        previous[at] = length.checked_sub(1).map_or(NONE, |shorter| tails[shorter]);
        match tails.get_mut(length) {
            Some(tail) => *tail = at as u32,
            None => tails.push(at as u32),
        }
    }
    let run = std::iter::successors(tails.last().copied(), |at| Some(previous[*at as usize]).filter(|at| *at != NONE));
    let mut pairs: Vec<Pair> = run.map(|at| (at as usize, partners[at as usize] as usize)).collect();
    pairs.reverse();
    pairs
}

//! Answers a predicate that a loop asks again and again from an index of its keys: a hash table for equal strings, a
//! sorted array for numbers.
//!
//! The index reads every key, and so locks them all. It is therefore built only once the path has been walked a few
//! times, and much later if the view has an index of its own for the predicate.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use tree::Comparison;

use super::Context;
use super::paths::{Itinerary, Layout};
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::compare::is_relational;
use crate::model::memory::{Charge, Text};
use crate::model::sequence::{Flow, Item, Seq, Sink, feed};
use crate::syntax::{Comparator, Expr, Join, Path};

const SCANS_BEFORE_INDEX: usize = 2;
const LOOKUPS_BEFORE_INDEX: usize = 512;

pub enum State {
    Walked(usize),
    Indexed(Rc<Index>),
    /// The keys fail, or are of a type that the index does not hold.
    Unfit,
}

impl Default for State {
    fn default() -> State {
        State::Walked(0)
    }
}

pub struct Index {
    candidates: Seq,
    /// Each key with the position of its candidate.
    keys: Vec<(Atomic, u32)>,
    all_text: bool,
    all_numbers: bool,
    by_text: OnceCell<FxHashMap<Text, SmallVec<[u32; 2]>>>,
    by_number: OnceCell<Vec<(f64, u32)>>,
    _charge: Charge,
}

impl Index {
    /// Adds the candidates with a key that compares so with the value. False if the index cannot tell.
    fn probe(&self, how: Comparison, value: &Atomic, found: &mut Vec<u32>) -> bool {
        match value.as_text() {
            Some(text) if how == Comparison::Equal && self.all_text => {
                let by_text = self.by_text.get_or_init(|| {
                    let mut by_text: FxHashMap<Text, SmallVec<_>> = FxHashMap::default();
                    for (key, position) in
                        self.keys.iter().filter_map(|(key, position)| Some((key.as_text()?, *position)))
                    {
                        by_text.entry(key.clone()).or_default().push(position);
                    }
                    by_text
                });
                found.extend(by_text.get(text).into_iter().flatten());
            }
            Some(_) if !is_relational(how) && !self.all_numbers => return false,
            None if !matches!(value, Atomic::Number(..)) => return false,
            _ => found.extend(self.numbers(how, value.number()).iter().map(|(_, position)| position)),
        }
        true
    }

    fn numbers(&self, how: Comparison, bound: f64) -> &[(f64, u32)] {
        let sorted = self.by_number.get_or_init(|| {
            let numbers = self.keys.iter().map(|(key, position)| (key.number(), *position));
            let mut sorted: Vec<_> = numbers.filter(|(key, _)| !key.is_nan()).collect();
            sorted.sort_by(|(a, _), (b, _)| a.total_cmp(b));
            sorted
        });
        let (from, to) =
            (sorted.partition_point(|(key, _)| *key < bound), sorted.partition_point(|(key, _)| *key <= bound));
        match how {
            _ if bound.is_nan() => &[],
            Comparison::Less => &sorted[..from],
            Comparison::LessOrEqual => &sorted[..to],
            Comparison::Greater => &sorted[to..],
            Comparison::GreaterOrEqual => &sorted[from..],
            _ => &sorted[from..to],
        }
    }
}

impl Context<'_> {
    /// `None` if the path is to be walked as usual.
    pub(super) fn join(&self, path: &Path, join: &Join, is_ordered: bool, sink: Sink) -> Res<Option<Flow>> {
        let hop = &path.hops[join.hop];
        let Some((Comparator::General(how), key, bound)) = hop.predicates[join.predicate].test.comparison() else {
            return Ok(None);
        };
        let is_looked_up =
            hop.lookup.as_ref().is_some_and(|lookup| lookup.is_equality && lookup.predicate >= join.predicate);
        let patience = if is_looked_up { LOOKUPS_BEFORE_INDEX } else { SCANS_BEFORE_INDEX };
        let cell = self.remembered(&join.memo)?;
        let state = std::mem::take(&mut cell.borrow_mut().join);
        let state = match state {
            State::Walked(times) if times < patience => State::Walked(times + 1),
            State::Walked(_) => match self.index(path, join, key) {
                Ok(Some(index)) => State::Indexed(Rc::new(index)),
                Err(failure) if failure.is_fault() => return Err(failure),
                _ => State::Unfit,
            },
            settled => settled,
        };
        let index = if let State::Indexed(index) = &state { Some(index.clone()) } else { None };
        cell.borrow_mut().join = state;
        let Some(index) = index else { return Ok(None) };

        let mut found = Vec::new();
        let values = if index.candidates.is_empty() { Seq::Empty } else { self.value(bound)? };
        for value in values.iter() {
            let before = found.len();
            if !index.probe(how, &value.atomize(self.view)?, &mut found) {
                return Ok(None);
            }
            self.budget().work(1 + (found.len() - before) / 4)?;
            if found.len() > 2 * index.keys.len() {
                found.sort_unstable();
                found.dedup();
            }
        }
        found.sort_unstable();
        found.dedup();
        let mut matches = |sink: Sink| feed(&found, |position| sink(index.candidates[*position as usize].clone()));
        let mut passed = |sink: Sink| self.filter(&mut matches, &hop.predicates[join.predicate + 1..], &[], sink);
        let layout = if found.len() > 1 { Layout::Unknown } else { Layout::One };
        self.walk(&mut passed, layout, Itinerary::whole(&path.hops[join.hop + 1..], is_ordered), sink).map(Some)
    }

    fn index(&self, path: &Path, join: &Join, key: &Expr) -> Res<Option<Index>> {
        let before = Itinerary { hops: &path.hops[..=join.hop], cut: join.predicate, is_ordered: true };
        let candidates = Seq::collect(self.budget(), |sink| self.travel(&path.start, before, sink))?;
        let (mut keys, mut charge) = (Vec::new(), Charge::default());
        for (candidate, position) in candidates.iter().zip(0..) {
            self.on(candidate, 1, 1).each_unordered(key, &mut |key: Item| {
                charge.grow(self.budget(), 128)?;
                keys.push((key.atomize(self.view)?, position));
                Ok(Flow::More)
            })?;
        }
        let texts = keys.iter().filter(|(key, _)| key.as_text().is_some()).count();
        let numbers = keys.iter().filter(|(key, _)| matches!(key, Atomic::Number(..))).count();
        let (all_text, all_numbers) = (texts == keys.len(), numbers == keys.len());
        let (by_text, by_number) = Default::default();
        Ok((texts + numbers == keys.len()).then_some(Index {
            candidates,
            keys,
            all_text,
            all_numbers,
            by_text,
            by_number,
            _charge: charge,
        }))
    }
}

//! Answers a predicate that a loop asks again and again from an index of its keys: a hash table for equal strings, a
//! sorted array for numbers and for the order of strings. Where a comparison could fail or be ambiguous, it is not used.
//!
//! The index reads every key, and so locks them all. It is therefore built only once the path has been walked a few
//! times, and much later if the view has an index of its own for the predicate.

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use tree::Comparison;

use super::Context;
use super::ambiguity::is_year;
use super::comparisons::plain_text;
use super::lookup::Tested;
use super::paths::{Itinerary, Layout};
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::compare::is_relational;
use crate::model::dialect::Dialect;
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
    dialect: Dialect,
    all_text: bool,
    all_numbers: bool,
    by_text: OnceCell<FxHashMap<Text, SmallVec<[u32; 2]>>>,
    in_text_order: OnceCell<Vec<(Text, u32)>>,
    /// `None` if a key has no plain reading as a number.
    in_number_order: OnceCell<Option<Vec<(f64, u32)>>>,
    _charge: Charge,
}

/// The double that stands for a value in every comparison with a number, unless that may fail or be ambiguous.
fn plain_number(value: &Atomic, dialect: Dialect) -> Option<f64> {
    match value {
        Atomic::Number(number, _) | Atomic::Double(number) => Some(*number),
        Atomic::Integer(..) if !value.is_long_integer() => Some(value.number()),
        Atomic::Untyped(text) if dialect.is_strict() => tree::double(text),
        Atomic::Untyped(text) | Atomic::String(text, _) if !dialect.is_strict() => {
            Some(tree::number(text)).filter(|number| !number.is_nan() || tree::double(text).is_none())
        }
        _ => None,
    }
}

/// The entries of a sorted array whose keys compare so with a bound.
fn within<K>(sorted: &[(K, u32)], how: Comparison, order: impl Fn(&K) -> Ordering) -> impl Iterator<Item = u32> {
    let from = sorted.partition_point(|(key, _)| order(key).is_lt());
    let to = sorted.partition_point(|(key, _)| order(key).is_le());
    let part = match how {
        Comparison::Less => &sorted[..from],
        Comparison::LessOrEqual => &sorted[..to],
        Comparison::Greater => &sorted[to..],
        Comparison::GreaterOrEqual => &sorted[from..],
        _ => &sorted[from..to],
    };
    part.iter().map(|(_, position)| *position)
}

impl Index {
    fn texts(&self) -> impl Iterator<Item = (Text, u32)> {
        self.keys.iter().filter_map(|(key, position)| Some((key.as_text()?.clone(), *position)))
    }

    /// Adds the candidates with a key that compares so with the value. `None` if the index cannot tell.
    fn probe(&self, how: Comparison, value: &Atomic, found: &mut Vec<u32>) -> Option<()> {
        match plain_text(value) {
            Some(text) if how == Comparison::Equal && self.all_text => {
                let by_text = self.by_text.get_or_init(|| {
                    let mut by_text: FxHashMap<Text, SmallVec<_>> = FxHashMap::default();
                    self.texts().for_each(|(key, position)| by_text.entry(key).or_default().push(position));
                    by_text
                });
                found.extend(by_text.get(text).into_iter().flatten());
            }
            Some(text) if self.all_text && self.dialect.is_strict() => {
                let sorted = self.in_text_order.get_or_init(|| {
                    let mut sorted: Vec<_> = self.texts().collect();
                    sorted.sort_by(|(a, _), (b, _)| (**a).cmp(b));
                    sorted
                });
                found.extend(within(sorted, how, |key| (**key).cmp(text)));
            }
            Some(text) if !self.all_numbers && (self.dialect.is_strict() || !is_relational(how) || is_year(text)) => {
                return None;
            }
            text => {
                let bound = plain_number(value, self.dialect)
                    .filter(|bound| !bound.is_nan() || text.is_none() || self.all_numbers)?;
                let sorted = self.in_number_order.get_or_init(|| {
                    let numbers =
                        self.keys.iter().map(|(key, position)| Some((plain_number(key, self.dialect)?, *position)));
                    let mut sorted: Vec<_> = numbers.collect::<Option<_>>()?;
                    sorted.retain(|(key, _)| !key.is_nan());
                    sorted.sort_by(|(a, _), (b, _)| a.total_cmp(b));
                    Some(sorted)
                });
                let sorted = if bound.is_nan() { &sorted.as_ref()?[..0] } else { sorted.as_ref()? };
                found.extend(within(sorted, how, |key| key.partial_cmp(&bound).unwrap_or(Ordering::Equal)));
            }
        }
        Some(())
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
        let mut probed = |value: Atomic| {
            let before = found.len();
            if index.probe(how, &value, &mut found).is_none() {
                return Ok(Flow::Stop);
            }
            self.budget().work(1 + (found.len() - before) / 4)?;
            if found.len() > 2 * index.keys.len() {
                found.sort_unstable();
                found.dedup();
            }
            Ok(Flow::More)
        };
        // If the bound fails, walking the path shows whether it is reached.
        let bound = || self.machine.ambiguities.testing(|| self.value(bound));
        match if index.candidates.is_empty() { Ok(Seq::Empty) } else { bound() }
            .and_then(|all| self.values(&all, &mut probed))
        {
            Ok(Flow::More) => {}
            Err(failure) if failure.is_fault() => return Err(failure),
            _ => return Ok(None),
        }
        found.sort_unstable();
        found.dedup();
        let mut matches =
            |sink: Sink| feed(&found, |position| sink(index.candidates.held()[*position as usize].clone()));
        let mut passed =
            |sink: Sink| self.filter(&mut matches, &hop.predicates[join.predicate + 1..], &Tested::default(), sink);
        let layout = if found.len() > 1 { Layout::Unknown } else { Layout::One };
        self.walk(&mut passed, layout, Itinerary::whole(&path.hops[join.hop + 1..], is_ordered), sink).map(Some)
    }

    fn index(&self, path: &Path, join: &Join, key: &Expr) -> Res<Option<Index>> {
        let before = Itinerary { hops: &path.hops[..=join.hop], cut: join.predicate, is_ordered: true };
        let candidates = Seq::collect(self.budget(), |sink| self.travel(&path.start, before, sink))?;
        let (mut keys, mut charge) = (Vec::new(), Charge::default());
        for (candidate, position) in candidates.held().iter().zip(0..) {
            let mut add = |key: Atomic| {
                charge.grow(self.budget(), 128 + key.long_bytes())?;
                keys.push((key, position));
                Ok(Flow::More)
            };
            let mut add_all = |key: Item| key.atomize(self.view, self.dialect, &mut add);
            self.machine.ambiguities.testing(|| self.on(candidate, 1, 1).each_unordered(key, &mut add_all))?;
        }
        let texts = keys.iter().filter(|(key, _)| plain_text(key).is_some() && self.compares_codepoints()).count();
        let numbers = keys.iter().filter(|(key, _)| key.is_numeric()).count();
        let (all_text, all_numbers) = (texts == keys.len(), numbers == keys.len());
        let (by_text, in_text_order, in_number_order) = Default::default();
        Ok((texts + numbers == keys.len()).then_some(Index {
            candidates,
            keys,
            dialect: self.dialect,
            all_text,
            all_numbers,
            by_text,
            in_text_order,
            in_number_order,
            _charge: charge,
        }))
    }
}

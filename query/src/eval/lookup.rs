//! Turns a predicate into ranges of values, for the view to test while it selects. They also become its locks.
//!
//! **Invariant.** A range holds every value on which the predicate is true, fails, or is ambiguous. The view says when it
//! has met one of the last two kinds, and from then on the predicate is tested again on each node. So the result, the
//! error and the hints are those of testing every node, and whoever writes a value that would change them must wait.
//! In XPath 1.0 alone, as released, a node that a lookup leaves out does not reach the predicates before it either.
//!
//! ```text
//! [@n > 5]   xpath-1.0    7 is a match   1e3 is ambiguous   abc is outside
//!            xquery-3.1   7 is a match   1e3 is a match     abc fails
//! ```

use std::cell::Cell;
use std::sync::Arc;

use dataguide::{Kind, Pattern};
use datatypes::TemporalType;
use smallvec::SmallVec;
use tree::{CastType, Comparison, Constraint, Origin, ValueRange};

use super::Context;
use super::ambiguity::is_year;
use super::comparisons::plain_text;
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::compare::is_relational;
use crate::model::sequence::{Flow, Item, Seq, Sink, feed};
use crate::syntax::{Comparator, Expr, Lookup, Predicate};

/// The most strings in one range, which is searched from end to end.
const STRINGS_PER_RANGE: usize = 256;

/// What the source of a sequence has seen to already.
#[derive(Default)]
pub struct Tested {
    /// Plain predicates that hold for each item, for as long as there are no doubts.
    predicates: SmallVec<[usize; 2]>,
    may_doubt: bool,
    has_doubts: Cell<bool>,
}

impl Tested {
    #[inline]
    pub fn covers(&self, predicate: usize) -> bool {
        !self.has_doubts.get() && self.predicates.contains(&predicate)
    }

    #[inline]
    pub fn covers_all(&self, count: usize) -> bool {
        self.predicates.len() == count && !self.may_doubt
    }

    fn add(&mut self, predicate: usize, ranges: &Ranges) {
        self.predicates.push(predicate);
        self.may_doubt |=
            ranges.is_loose || ranges.all.iter().any(|it| matches!(it, ValueRange::Number(..) | ValueRange::Cast(..)));
        *self.has_doubts.get_mut() |= ranges.is_loose;
    }
}

/// The ranges of which a key must be in one.
#[derive(Default)]
struct Ranges {
    all: Vec<ValueRange>,
    /// They hold more than the predicate is true of, even among ordinary values.
    is_loose: bool,
}

impl Ranges {
    /// The types whose casts can fail.
    fn casts(&self) -> impl Iterator<Item = CastType> {
        let has = |wanted: &CastType| self.all.iter().any(|it| matches!(it, ValueRange::Cast(to, ..) if to == wanted));
        [CastType::Double, CastType::Date, CastType::DateTime].into_iter().filter(has)
    }

    /// Adds a range of numbers or dates. Of two that are open to the same side, the wider is enough.
    fn add(&mut self, range: ValueRange) {
        use ValueRange::{Cast, Number, Text};
        let is_wider =
            |how: Comparison, is_less: bool| is_less == matches!(how, Comparison::Greater | Comparison::GreaterOrEqual);
        let replaces = match (self.all.last(), &range) {
            (Some(Number(old, a)), Number(how, b)) if old == how && is_relational(*how) => {
                a.is_nan() || !b.is_nan() && is_wider(*how, b < a)
            }
            (Some(Cast(from, old, a)), Cast(to, how, b)) if from == to && old == how && is_relational(*how) => {
                a.is_nan() || !b.is_nan() && is_wider(*how, b < a)
            }
            (Some(Text(old, a)), Text(how, b)) if old == how => is_wider(*how, b < a),
            _ => return self.all.push(range),
        };
        if replaces {
            self.all.pop();
            self.all.push(range);
        }
    }
}

/// The comparison that still holds when its bound has been rounded.
fn widened(how: Comparison) -> Option<Comparison> {
    match how {
        Comparison::Less => Some(Comparison::LessOrEqual),
        Comparison::Greater => Some(Comparison::GreaterOrEqual),
        Comparison::NotEqual => None,
        other => Some(other),
    }
}

/// A step with a lookup, where it starts.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub origin: Origin,
    pub pattern: &'a Pattern,
    pub predicates: &'a [Predicate],
    pub lookup: &'a Lookup,
}

impl Context<'_> {
    /// The constraints of which a node must meet one, unless every node has to be tested.
    pub(super) fn constraints(&self, search: Search, tested: &mut Tested) -> Res<Option<Vec<Constraint>>> {
        let Search { predicates, lookup, .. } = search;
        let Some(ranges) = self.ranges(search, lookup.predicate, &lookup.key)? else { return Ok(None) };
        if !self.is_safe_to_skip(search, 0..lookup.predicate)? {
            return Ok(None);
        }
        if let [range] = &ranges.all[..]
            && !lookup.rivals.is_empty()
            && let Some((rival, ranges, constraint)) = self.narrowest(search, range)?
        {
            tested.add(rival, &ranges);
            return Ok(Some(vec![constraint]));
        }
        tested.add(lookup.predicate, &ranges);
        let mut and = None;
        if let Some(opposite) =
            lookup.opposite.filter(|opposite| predicates.get(*opposite).is_some_and(|it| !it.test.needs.root))
            && let Some(other) = self.ranges(search, opposite, &lookup.key)?
            && let [range] = &other.all[..]
            && ranges.all.iter().all(|own| is_read_alike(own, range))
            && self.is_safe_to_skip(search, lookup.predicate + 1..opposite)?
        {
            and = Some(range.clone());
            tested.add(opposite, &other);
        }
        let constraint = |range| Constraint { key: lookup.key.clone(), range, and: and.clone() };
        Ok(Some(ranges.all.into_iter().map(constraint).collect()))
    }

    /// The nodes that meet a constraint.
    pub(super) fn matches(&self, search: Search, constraint: &Constraint, tested: &Tested, sink: Sink) -> Res<Flow> {
        let mut selection = self.view.select(search.origin, search.pattern, Some(constraint))?;
        while let Some(node) = selection.next() {
            if selection.has_doubts() {
                tested.has_doubts.set(true);
            }
            if sink(node?.into())? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::More)
    }

    /// Whether none of these predicates can fail on any node, so that a later one may keep nodes from them.
    fn is_safe_to_skip(&self, search: Search, predicates: std::ops::Range<usize>) -> Res<bool> {
        let guards = search.lookup.guards.iter().filter(|(index, _)| predicates.contains(index));
        let flow = feed(guards, |(index, key)| {
            let is_at_hand = !search.predicates[*index].test.needs.root;
            let Some(ranges) = is_at_hand.then(|| self.ranges(search, *index, key)).transpose()?.flatten() else {
                return Ok(Flow::Stop);
            };
            feed(ranges.casts(), |to| {
                let failing = Constraint::new(key.clone(), ValueRange::Cast(to, Comparison::Equal, f64::NAN));
                self.matches(search, &failing, &Tested::default(), &mut |_| Ok(Flow::Stop))
            })
        })?;
        Ok(flow == Flow::More)
    }

    /// The rival of a lookup's equality that locks fewer nodes than it does, if there is one.
    fn narrowest(&self, search: Search, own: &ValueRange) -> Res<Option<(usize, Ranges, Constraint)>> {
        let Search { origin, pattern, predicates, lookup } = search;
        let (mut rivals, mut constraints) = (Vec::new(), vec![Constraint::new(lookup.key.clone(), own.clone())]);
        let end = lookup.rivals.last().map_or(0, |last| last.0 + 1);
        for (index, Predicate { test, .. }) in predicates.iter().enumerate().take(end) {
            let rival = lookup.rivals.iter().find(|rival| rival.0 == index).map(|rival| &rival.1);
            // One that ranges cannot express may fail, and whether it does must not depend on the choice.
            let ranges = (!test.needs.root).then(|| self.ranges(search, index, rival.unwrap_or(&lookup.key)));
            let Some(ranges) = ranges.transpose()?.flatten() else { break };
            // The same holds for a cast to a date in XPath 1.0, where the plan has no guards.
            if !self.is_strict() && ranges.casts().next().is_some() {
                break;
            }
            if let (Some(key), [range]) = (rival, &ranges.all[..]) {
                constraints.push(Constraint::new(key.clone(), range.clone()));
                rivals.push((index, ranges));
            }
        }
        // A view that takes no locks has computed the bounds all the same, since one of them may give a hint.
        let has_choice = !rivals.is_empty() && self.view.records();
        let best = if has_choice { self.view.narrowest(origin, pattern, &constraints)? } else { 0 };
        if best == 0 || !self.is_safe_to_skip(search, lookup.predicate..rivals[best - 1].0)? {
            return Ok(None);
        }
        let (index, ranges) = rivals.swap_remove(best - 1);
        Ok(Some((index, ranges, constraints.swap_remove(best))))
    }

    /// The values of a bound, unless it fails or is ambiguous. The predicate is then left to be tested node by node, so
    /// that this happens only if a node reaches it.
    fn bound(&self, bound: &Expr) -> Res<Option<Seq>> {
        let ambiguities = &self.machine.ambiguities;
        let before = ambiguities.count();
        match ambiguities.testing(|| self.value(bound)).and_then(|values| self.atomize(&values)) {
            Err(failure) if failure.is_fault() => Err(failure),
            Ok(values) if !ambiguities.has_grave_since(before) => Ok(Some(values)),
            _ => {
                ambiguities.forget_since(before);
                Ok(None)
            }
        }
    }

    /// The ranges for a predicate, if ranges can say what it does.
    fn ranges(&self, search: Search, predicate: usize, key: &Pattern) -> Res<Option<Ranges>> {
        let last = key.steps().last().or(search.pattern.steps().last()).and_then(|step| step.test.kind);
        let is_untyped = !self.is_strict() || matches!(last, Some(Kind::Element | Kind::Attribute | Kind::Text));
        let (mut ranges, mut strings) = (Ranges::default(), Vec::<Arc<str>>::new());
        for (comparator, _, bound) in
            search.predicates[predicate].test.alternatives().iter().filter_map(Expr::comparison)
        {
            let Some(values) = self.bound(bound)? else { return Ok(None) };
            let (Comparator::General(how) | Comparator::Value(how) | Comparator::Node(how)) = comparator;
            let is_general = comparator == Comparator::General(how);
            if values.len() > 1 && (how == Comparison::NotEqual || !is_general)
                || values.len() > 1 << 16 && values.held().is_empty()
            {
                return Ok(None);
            }
            for item in values.iter() {
                let Item::Atomic(value) = item else { continue };
                match (plain_text(&value), how) {
                    (Some(_), _) if !self.compares_codepoints() => return Ok(None),
                    (Some(text), Comparison::Equal) => strings.push(text.share()),
                    (Some(text), Comparison::NotEqual) => ranges.all.push(ValueRange::Not(text.share())),
                    (Some(text), _) if self.is_strict() => ranges.add(ValueRange::Text(how, text.share())),
                    _ => match self.range_of(how, &value).filter(|_| is_general && is_untyped) {
                        Some((range, is_loose)) => {
                            ranges.add(range);
                            // In XPath 1.0 a year is a number, but dates beside it are ambiguous.
                            let year = value.as_text().filter(|text| is_year(text));
                            ranges.all.extend(year.map(|year| ValueRange::Text(how, year.share())));
                            ranges.is_loose |= is_loose || year.is_some();
                        }
                        None => return Ok(None),
                    },
                }
            }
        }
        strings.sort_unstable();
        strings.dedup();
        ranges.all.extend(strings.chunks(STRINGS_PER_RANGE).map(|strings| ValueRange::OneOf(strings.into())));
        Ok(Some(ranges))
    }

    /// The range for a bound that makes a key's text be read as a number or a date, and whether it is loose.
    fn range_of(&self, how: Comparison, bound: &Atomic) -> Option<(ValueRange, bool)> {
        let numbers = |how, bound| match self.is_strict() {
            true => ValueRange::Cast(CastType::Double, how, bound),
            false => ValueRange::Number(how, bound),
        };
        match (bound.as_temporal(), bound.as_text()) {
            _ if bound.is_long_integer() => Some((numbers(widened(how)?, bound.number()), true)),
            _ if bound.is_numeric() => Some((numbers(how, bound.number()), false)),
            (Some(moment), _) => {
                let to = match moment.kind() {
                    TemporalType::Date => CastType::Date,
                    TemporalType::DateTime => CastType::DateTime,
                    _ => return None,
                };
                Some((ValueRange::Cast(to, widened(how)?, moment.epoch_seconds()?), true))
            }
            (None, Some(text)) if !self.is_strict() => Some(match tree::double(text) {
                // No key matches, but those that would as strings are ambiguous.
                None => (ValueRange::Text(how, text.share()), true),
                Some(number) => (numbers(how, number), tree::number(text).is_nan()),
            }),
            _ => None,
        }
    }
}

/// Whether the doubtful values of one range are those of the other. Only then can one selection test both.
fn is_read_alike(one: &ValueRange, other: &ValueRange) -> bool {
    match (one, other) {
        (ValueRange::Cast(one, ..), ValueRange::Cast(other, ..)) => one == other,
        _ => std::mem::discriminant(one) == std::mem::discriminant(other),
    }
}

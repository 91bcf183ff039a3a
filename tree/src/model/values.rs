//! Ranges of string values, by the rules of both dialects.
//!
//! A range stands for a predicate in a search and in a lock. **Invariant.** It holds every value for which the
//! predicate is true, raises an error or is ambiguous. The last two kinds are *doubtful*: whoever meets one must
//! evaluate the predicate itself.
//!
//! ```text
//!                          "3"   "7"   "1e3"      "abc"
//! Number(>, 5)              -    in    doubtful    -           only XQuery reads 1e3 as a number
//! Cast(Double, >, 5)        -    in    in         doubtful     the cast of abc is an error
//! Text(>, "5")              -    in     -         in
//! ```

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use crate::model::bounds::{Bounds, Prefix, ordinal};
use crate::model::casts::{CastType, double, number};

/// A range of dates or times reaches this many seconds beyond its bound, so that fractions need not be read.
const MARGIN: f64 = 1.0;

/// A hash that two values share if they are equal as strings, or as numbers in either dialect. It is never stored.
pub fn value_key(value: &str) -> u64 {
    match double(value) {
        Some(number) if !number.is_nan() => number_key(number),
        _ => FxBuildHasher.hash_one(value),
    }
}

/// The [`value_key`] of the values that are this number.
pub fn number_key(number: f64) -> u64 {
    FxBuildHasher.hash_one(ordinal(number))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    #[inline]
    fn holds<T: PartialOrd>(self, value: T, bound: T) -> bool {
        match self {
            Comparison::Equal => value == bound,
            Comparison::NotEqual => value != bound,
            Comparison::Less => value < bound,
            Comparison::LessOrEqual => value <= bound,
            Comparison::Greater => value > bound,
            Comparison::GreaterOrEqual => value >= bound,
        }
    }

    fn symbol(self) -> &'static str {
        ["=", "!=", "<", "<=", ">", ">="][self as usize]
    }

    /// The ordinals of the casts that compare so with a bound, unless they lie on both sides of it.
    fn ordinals(self, to: CastType, bound: f64) -> Option<RangeInclusive<u64>> {
        let (least, greatest) = (ordinal(f64::NEG_INFINITY), ordinal(f64::INFINITY));
        let (margin, step) = if to == CastType::Double { (0.0, 1) } else { (MARGIN, 0) };
        let (low, high) = (ordinal(bound - margin), ordinal(bound + margin));
        Some(match self {
            Comparison::NotEqual => return None,
            _ if bound.is_nan() => greatest..=least,
            Comparison::Equal => low..=high,
            Comparison::Less => least..=high - step,
            Comparison::LessOrEqual => least..=high,
            Comparison::Greater => low + step..=greatest,
            Comparison::GreaterOrEqual => low..=greatest,
        })
    }
}

/// How a value stands to a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Outside,
    Inside,
    /// Inside, but the predicate may be false, ambiguous or an error.
    Doubtful,
}

impl Verdict {
    #[inline]
    fn plain(is_inside: bool) -> Verdict {
        if is_inside { Verdict::Inside } else { Verdict::Outside }
    }

    /// Of a value and a [`ValueRange::Number`], given what [`number`] makes of the value.
    #[inline]
    fn of_number(value: &str, number: f64, comparison: Comparison, bound: f64) -> Verdict {
        let is_inside = comparison.holds(number, bound);
        match number.is_nan().then(|| double(value)).flatten() {
            Some(cast) if !cast.is_nan() && (is_inside || comparison.holds(cast, bound)) => Verdict::Doubtful,
            _ => Verdict::plain(is_inside),
        }
    }

    /// Of the cast of a value and a [`ValueRange::Cast`].
    #[inline]
    fn of_cast(cast: Option<f64>, to: CastType, comparison: Comparison, bound: f64) -> Verdict {
        let Some(cast) = cast else { return Verdict::Doubtful };
        Verdict::plain(match to {
            CastType::Double => comparison.holds(cast, bound),
            _ => comparison.ordinals(to, bound).is_none_or(|ordinals| ordinals.contains(&ordinal(cast))),
        })
    }
}

/// A set of string values.
#[derive(Clone, Debug)]
pub enum ValueRange {
    /// Equal, as a string, to one of these.
    OneOf(Arc<[Arc<str>]>),
    /// Not equal to this string.
    Not(Arc<str>),
    /// Compares so with this number when it is read by [`number`] or by [`double`]. NaN is only ever "not equal".
    /// A value in it is doubtful if it is a number only to [`double`].
    Number(Comparison, f64),
    /// Compares so with this string, by code points.
    Text(Comparison, Arc<str>),
    /// Its cast compares so with this number, or fails, which makes it doubtful. Nothing but a failure is equal to NaN.
    ///
    /// For dates and times the number is in seconds since 1970, with UTC where there is no zone. Such a range also
    /// holds the values within a second of its bound, and those are not marked as doubtful.
    Cast(CastType, Comparison, f64),
}

impl ValueRange {
    pub fn equal(value: &str) -> ValueRange {
        ValueRange::OneOf(Arc::new([value.into()]))
    }

    pub fn contains(&self, value: &str) -> bool {
        self.judge(value) != Verdict::Outside
    }

    #[inline]
    pub(crate) fn judge(&self, value: &str) -> Verdict {
        match *self {
            ValueRange::OneOf(ref values) => Verdict::plain(values.iter().any(|one| **one == *value)),
            ValueRange::Not(ref other) => Verdict::plain(**other != *value),
            ValueRange::Number(comparison, bound) => Verdict::of_number(value, number(value), comparison, bound),
            ValueRange::Text(comparison, ref bound) => Verdict::plain(comparison.holds(value, bound)),
            ValueRange::Cast(to, comparison, bound) => Verdict::of_cast(to.read(value), to, comparison, bound),
        }
    }

    /// Judges a value by this range and another, and reads it only once if they read it alike.
    #[inline]
    pub(crate) fn judge_with(&self, other: &ValueRange, value: &str) -> (Verdict, Verdict) {
        match (self, other) {
            (&ValueRange::Number(one, first), &ValueRange::Number(other, second)) => {
                let number = number(value);
                (Verdict::of_number(value, number, one, first), Verdict::of_number(value, number, other, second))
            }
            (&ValueRange::Cast(to, one, first), &ValueRange::Cast(same, other, second)) if to == same => {
                let cast = to.read(value);
                (Verdict::of_cast(cast, to, one, first), Verdict::of_cast(cast, to, other, second))
            }
            _ => (self.judge(value), other.judge(value)),
        }
    }

    /// Where its values lie, if they are next to each other in some order.
    pub(crate) fn bounds(&self) -> Option<Bounds> {
        let (to, comparison, bound, with_failures) = match *self {
            ValueRange::OneOf(_) | ValueRange::Not(_) => return None,
            ValueRange::Number(comparison, bound) => (CastType::Double, comparison, bound, false),
            ValueRange::Cast(to, comparison, bound) => (to, comparison, bound, true),
            ValueRange::Text(comparison, ref bound) => {
                let bound = Prefix::of(bound);
                return Some(Bounds::Text(match comparison {
                    Comparison::NotEqual => return None,
                    Comparison::Equal => bound..=bound,
                    Comparison::Less => Prefix::LEAST..=bound.below(),
                    Comparison::LessOrEqual => Prefix::LEAST..=bound,
                    Comparison::Greater => bound.above()..=Prefix::GREATEST,
                    Comparison::GreaterOrEqual => bound..=Prefix::GREATEST,
                }));
            }
        };
        Some(Bounds::Cast { to, ordinals: comparison.ordinals(to, bound)?, with_failures })
    }

    /// The [`value_key`] of every value in the range, if those can be listed.
    pub fn keys(&self) -> Option<Vec<u64>> {
        match self {
            ValueRange::OneOf(values) => Some(values.iter().map(|value| value_key(value)).collect()),
            ValueRange::Number(Comparison::Equal, number) => Some(vec![number_key(*number)]),
            _ => None,
        }
    }

    /// Whether a value may be in both ranges. Two casts to one type do not meet in the values that both fail on:
    /// those are not what either of them looks for, and they would make all such ranges meet.
    pub fn may_meet(&self, other: &ValueRange) -> bool {
        match (self, other) {
            (ValueRange::OneOf(values), range) | (range, ValueRange::OneOf(values)) => {
                values.iter().any(|value| range.contains(value))
            }
            _ => {
                let both = self.bounds().zip(other.bounds()).and_then(|(own, other)| own.narrowed(&other));
                both.is_none_or(|both| both.has_keys())
            }
        }
    }
}

impl PartialEq for ValueRange {
    fn eq(&self, other: &ValueRange) -> bool {
        match (self, other) {
            (ValueRange::OneOf(a), ValueRange::OneOf(b)) => a == b,
            (ValueRange::Not(a), ValueRange::Not(b)) => a == b,
            (ValueRange::Number(a, x), ValueRange::Number(b, y)) => a == b && x.to_bits() == y.to_bits(),
            (ValueRange::Text(a, x), ValueRange::Text(b, y)) => a == b && x == y,
            (ValueRange::Cast(s, a, x), ValueRange::Cast(t, b, y)) => (s, a, x.to_bits()) == (t, b, y.to_bits()),
            _ => false,
        }
    }
}

impl Eq for ValueRange {}

impl Hash for ValueRange {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            ValueRange::OneOf(values) => values.hash(state),
            ValueRange::Not(value) => value.hash(state),
            ValueRange::Number(comparison, number) => (comparison, number.to_bits()).hash(state),
            ValueRange::Text(comparison, bound) => (comparison, bound).hash(state),
            ValueRange::Cast(to, comparison, number) => (to, comparison, number.to_bits()).hash(state),
        }
    }
}

impl fmt::Display for ValueRange {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            ValueRange::OneOf(values) if values.len() == 1 => write!(f, ". = {:?}", values[0]),
            ValueRange::OneOf(values) => {
                write!(f, ". = ({})", values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(", "))
            }
            ValueRange::Not(value) => write!(f, ". != {value:?}"),
            ValueRange::Number(comparison, number) => write!(f, ". {} {number}", comparison.symbol()),
            ValueRange::Text(comparison, bound) => write!(f, ". {} {bound:?}", comparison.symbol()),
            ValueRange::Cast(to, Comparison::Equal, number) if number.is_nan() => write!(f, "not an {to}"),
            ValueRange::Cast(to, comparison, number) => {
                write!(f, ". {} {} or not an {to}", comparison.symbol(), to.spell(*number))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Comparison::*;
    use super::Verdict::*;
    use super::*;

    #[test]
    fn a_range_holds_what_is_true_ambiguous_or_an_error() {
        let judged = |range: ValueRange| ["3", "7", "1e3", "+1", "NaN", "abc"].map(|value| range.judge(value));
        let cast = |comparison, bound| judged(ValueRange::Cast(CastType::Double, comparison, bound));
        assert_eq!(judged(ValueRange::Number(Greater, 5.0)), [Outside, Inside, Doubtful, Outside, Outside, Outside]);
        assert_eq!(judged(ValueRange::Number(NotEqual, 1.0)), [Inside, Inside, Doubtful, Doubtful, Inside, Inside]);
        assert_eq!(judged(ValueRange::Text(Greater, "5".into())), [Outside, Inside, Outside, Outside, Inside, Inside]);
        assert_eq!(cast(Greater, 5.0), [Outside, Inside, Inside, Outside, Outside, Doubtful]);
        assert_eq!(cast(Equal, f64::NAN), [Outside, Outside, Outside, Outside, Outside, Doubtful]);
    }

    #[test]
    fn equal_numbers_share_a_key() {
        for zero in ["-0.00", "+0", "0e5"] {
            assert_eq!(ValueRange::Number(Equal, 0.0).keys(), Some(vec![value_key(zero)]));
        }
    }

    #[test]
    fn ranges_are_shown_as_predicates() {
        let shown = [
            (ValueRange::Text(GreaterOrEqual, "2024".into()), r#". >= "2024""#),
            (ValueRange::Cast(CastType::Double, Less, 2.5), ". < 2.5 or not an xs:double"),
            (ValueRange::Cast(CastType::Date, Equal, 86_400.0), ". = 1970-01-02 or not an xs:date"),
            (ValueRange::Cast(CastType::Date, Equal, f64::NAN), "not an xs:date"),
            (ValueRange::Cast(CastType::DateTime, Less, -0.5), ". < 1969-12-31T23:59:59Z or not an xs:dateTime"),
            (ValueRange::Cast(CastType::Date, Less, f64::INFINITY), ". < inf or not an xs:date"),
        ];
        shown.iter().for_each(|(range, text)| assert_eq!(range.to_string(), *text));
    }
}

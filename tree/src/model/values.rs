//! Ranges of string values, by the rules of XPath 1.0's comparisons.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

/// XPath 1.0's `number()` of a string: digits with an optional minus and point, else NaN.
pub fn number(text: &str) -> f64 {
    let text = text.trim_matches([' ', '\t', '\r', '\n']);
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if unsigned.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        text.parse().unwrap_or(f64::NAN)
    } else {
        f64::NAN
    }
}

/// A hash that two values share if they are equal as strings or as numbers.
pub fn value_key(value: &str) -> u64 {
    match number(value) {
        number if number.is_nan() => FxBuildHasher.hash_one(value),
        number => number_key(number),
    }
}

fn number_key(number: f64) -> u64 {
    FxBuildHasher.hash_one((number + 0.0).to_bits())
}

/// An integer that is in the order of the numbers. That of NaN means nothing, and no other is 0.
pub(crate) fn ordinal(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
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
    pub(crate) fn holds(self, value: f64, bound: f64) -> bool {
        match self {
            Comparison::Equal => value == bound,
            Comparison::NotEqual => value != bound,
            Comparison::Less => value < bound,
            Comparison::LessOrEqual => value <= bound,
            Comparison::Greater => value > bound,
            Comparison::GreaterOrEqual => value >= bound,
        }
    }
}

/// A set of string values.
#[derive(Clone, Debug)]
pub enum ValueRange {
    /// Equal, as a string, to one of these.
    OneOf(Arc<[Arc<str>]>),
    /// Not equal to this string.
    Not(Arc<str>),
    /// `number(value)` compares so with this number. NaN is only ever "not equal".
    Number(Comparison, f64),
}

impl ValueRange {
    pub fn equal(value: &str) -> ValueRange {
        ValueRange::OneOf(Arc::new([value.into()]))
    }

    pub fn contains(&self, value: &str) -> bool {
        match self {
            ValueRange::OneOf(values) => values.iter().any(|one| **one == *value),
            ValueRange::Not(other) => **other != *value,
            ValueRange::Number(comparison, bound) => comparison.holds(number(value), *bound),
        }
    }

    /// The [`ordinal`] of every value in the range, and perhaps of its bound, if it is all numbers on one side of one.
    pub(crate) fn ordinals(&self) -> Option<RangeInclusive<u64>> {
        match *self {
            ValueRange::Number(Comparison::Less | Comparison::LessOrEqual, bound) if !bound.is_nan() => {
                Some(ordinal(f64::NEG_INFINITY)..=ordinal(bound))
            }
            ValueRange::Number(Comparison::Greater | Comparison::GreaterOrEqual, bound) if !bound.is_nan() => {
                Some(ordinal(bound)..=ordinal(f64::INFINITY))
            }
            _ => None,
        }
    }

    /// The [`value_key`] of every value in the range, if it is an equality.
    pub fn keys(&self) -> Option<Vec<u64>> {
        match self {
            ValueRange::OneOf(values) => Some(values.iter().map(|value| value_key(value)).collect()),
            ValueRange::Number(Comparison::Equal, number) => Some(vec![number_key(*number)]),
            _ => None,
        }
    }
}

impl PartialEq for ValueRange {
    fn eq(&self, other: &ValueRange) -> bool {
        match (self, other) {
            (ValueRange::OneOf(a), ValueRange::OneOf(b)) => a == b,
            (ValueRange::Not(a), ValueRange::Not(b)) => a == b,
            (ValueRange::Number(a, x), ValueRange::Number(b, y)) => a == b && x.to_bits() == y.to_bits(),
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
            ValueRange::Number(comparison, number) => {
                write!(f, ". {} {number}", ["=", "!=", "<", "<=", ">", ">="][*comparison as usize])
            }
        }
    }
}

/// A set of values, kept in eight bytes each. It may seem to meet a range that none of them is in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ValueDigest {
    /// Their [`value_key`]s, in order once it is finished.
    keys: Vec<u64>,
    /// The bits of the least and the greatest of those that are numbers.
    extremes: Option<[u64; 2]>,
}

impl ValueDigest {
    pub(crate) fn add(&mut self, value: &str) {
        self.keys.push(value_key(value));
        let number = number(value);
        if !number.is_nan() {
            let [least, greatest] = self.extremes.map_or([number; 2], |bits| bits.map(f64::from_bits));
            self.extremes = Some([least.min(number), greatest.max(number)].map(f64::to_bits));
        }
    }

    pub(crate) fn finish(&mut self) {
        self.keys.sort_unstable();
        self.keys.dedup();
        self.keys.shrink_to_fit();
    }

    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn may_meet(&self, range: &ValueRange) -> bool {
        match (range, range.keys()) {
            (_, Some(keys)) => keys.iter().any(|key| self.keys.binary_search(key).is_ok()),
            (&ValueRange::Number(comparison, bound), _) if comparison != Comparison::NotEqual => {
                self.extremes.iter().flatten().any(|&bits| comparison.holds(f64::from_bits(bits), bound))
            }
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_those_of_xpath_1() {
        assert_eq!([" 5.20\n", "-.5", "7."].map(number), [5.2, -0.5, 7.0]);
        assert!(["", ".", "-", "1e3", "+1", "inf", "1.2.3", "1 2"].into_iter().all(|text| number(text).is_nan()));
    }

    #[test]
    fn what_is_no_number_is_only_unequal() {
        assert!(ValueRange::Number(Comparison::NotEqual, 1.0).contains("x"));
        assert!(!ValueRange::Number(Comparison::LessOrEqual, f64::INFINITY).contains("x"));
    }

    #[test]
    fn ordinals_are_in_the_order_of_the_numbers() {
        let rising = [f64::NEG_INFINITY, -1e300, -1.0, -5e-324, 0.0, 5e-324, 2.5, f64::INFINITY].map(ordinal);
        assert!(rising[0] > 0 && rising.is_sorted_by(|a, b| a < b) && ordinal(-0.0) == ordinal(0.0));
    }

    #[test]
    fn a_digest_meets_every_range_that_one_of_its_values_is_in() {
        use Comparison::*;
        let values = ["x", "", "-3", "0", " 7.50", "12"];
        let compared = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
        let numbers = compared.map(|how| [-4.0, -3.0, -0.0, 7.5, 12.0, 13.0].map(|n| ValueRange::Number(how, n)));
        let ranges = [numbers.concat(), values.map(ValueRange::equal).to_vec()].concat();
        for chosen in 1..1 << values.len() {
            let own = || (0..values.len()).filter(|at| chosen >> at & 1 == 1).map(|at| values[at]);
            let mut digest = ValueDigest::default();
            own().for_each(|value| digest.add(value));
            digest.finish();
            for range in &ranges {
                let meets =
                    own().any(|value| range.contains(value)) || matches!(range, ValueRange::Number(NotEqual, _));
                assert_eq!(digest.may_meet(range), meets, "{range}");
            }
        }
    }

    #[test]
    fn equal_numbers_share_a_key() {
        assert_eq!(ValueRange::Number(Comparison::Equal, 0.0).keys(), Some(vec![value_key("-0.00")]));
    }
}

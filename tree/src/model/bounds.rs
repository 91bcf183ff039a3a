//! Keys of a fixed size that are in the order of values, and the keys between which the values of a range lie.
//!
//! Ordered indexes, digests and the test of two ranges all go by these. **Invariant.** Bounds may hold more values
//! than their range, never fewer.

use std::ops::RangeInclusive;

use crate::model::casts::CastType;

/// An integer that is in the order of the numbers. That of NaN means nothing, and no other is below 2.
pub(crate) fn ordinal(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// Enough for a time with its fraction and zone.
const PREFIX_BYTES: usize = 31;

/// The beginning of a string, padded with zeros, and its length up to one byte more. The order of UTF-8 bytes is that
/// of code points, so a greater string never has a lesser prefix. Only long strings can share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Prefix([u8; PREFIX_BYTES], u8);

impl Prefix {
    pub const LEAST: Prefix = Prefix([0; PREFIX_BYTES], 0);
    pub const GREATEST: Prefix = Prefix([u8::MAX; PREFIX_BYTES], u8::MAX);

    pub fn of(text: &str) -> Prefix {
        let (mut bytes, kept) = ([0; PREFIX_BYTES], text.len().min(PREFIX_BYTES));
        bytes[..kept].copy_from_slice(&text.as_bytes()[..kept]);
        Prefix(bytes, text.len().min(PREFIX_BYTES + 1) as u8)
    }

    /// No string that is greater than this one's has a lesser prefix than the result.
    pub fn above(self) -> Prefix {
        Prefix(self.0, self.1 + u8::from(self.is_whole()))
    }

    /// No string that is less than this one's has a greater prefix than the result.
    pub fn below(self) -> Prefix {
        Prefix(self.0, self.1.saturating_sub(u8::from(self.is_whole())))
    }

    fn is_whole(self) -> bool {
        usize::from(self.1) <= PREFIX_BYTES
    }
}

/// An order of values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scale {
    /// By the [`ordinal`] of their casts.
    Cast(CastType),
    /// By their [`Prefix`].
    Text,
}

/// Where the values of a range lie.
#[derive(Clone, Debug)]
pub(crate) enum Bounds {
    Cast {
        to: CastType,
        ordinals: RangeInclusive<u64>,
        /// Whether the values that cannot be cast belong to it too.
        with_failures: bool,
    },
    Text(RangeInclusive<Prefix>),
}

/// The keys that lie in both.
pub(crate) fn common<K: Ord + Copy>(one: &RangeInclusive<K>, other: &RangeInclusive<K>) -> RangeInclusive<K> {
    *one.start().max(other.start())..=*one.end().min(other.end())
}

impl Bounds {
    pub fn scale(&self) -> Scale {
        match self {
            Bounds::Cast { to, .. } => Scale::Cast(*to),
            Bounds::Text(_) => Scale::Text,
        }
    }

    /// The keys that lie within both, and the failures of either. `None` if they are on different scales.
    pub fn narrowed(&self, other: &Bounds) -> Option<Bounds> {
        match (self, other) {
            (Bounds::Text(own), Bounds::Text(other)) => Some(Bounds::Text(common(own, other))),
            (
                Bounds::Cast { to, ordinals, with_failures },
                Bounds::Cast { ordinals: more, with_failures: also, .. },
            ) if self.scale() == other.scale() => {
                Some(Bounds::Cast { to: *to, ordinals: common(ordinals, more), with_failures: with_failures | also })
            }
            _ => None,
        }
    }

    pub fn has_keys(&self) -> bool {
        match self {
            Bounds::Cast { ordinals, .. } => !ordinals.is_empty(),
            Bounds::Text(prefixes) => !prefixes.is_empty(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinals_are_in_the_order_of_the_numbers() {
        let rising = [f64::NEG_INFINITY, -1e300, -1.0, -5e-324, 0.0, 5e-324, 2.5, f64::INFINITY].map(ordinal);
        assert!(rising[0] > 1 && rising.is_sorted_by(|a, b| a < b) && ordinal(-0.0) == ordinal(0.0));
    }

    #[test]
    fn prefixes_are_in_the_order_of_the_strings() {
        let long = "a".repeat(PREFIX_BYTES);
        let [longer, longest] = ["a", "ab"].map(|more| format!("{long}{more}"));
        let rising = ["", "Z", "a", "a\0", "aa", &long, &longer, &longest, "b", "é", "\u{fffd}", "\u{10000}"];
        for (position, lesser) in rising.map(Prefix::of).into_iter().enumerate() {
            for greater in rising[position + 1..].iter().map(|text| Prefix::of(text)) {
                assert!(lesser.above() <= greater && lesser <= greater.below(), "{}", rising[position]);
            }
        }
    }
}

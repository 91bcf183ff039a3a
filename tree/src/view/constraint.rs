//! A condition on the values below a node, and how an index is asked for it.

use dataguide::Pattern;

use crate::index::{Filing, Probe};
use crate::model::values::{ValueRange, number};

/// Holds for a node if `key` reaches a node from it whose string value is in `range`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constraint {
    /// It has no deep steps.
    pub key: Pattern,
    pub range: ValueRange,
    /// A second range, which the same value or another must be in.
    pub and: Option<ValueRange>,
}

/// Which of a constraint's two ranges some values are in. Every value is in a second one that is not there.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Met(bool, bool);

impl Met {
    pub const NONE: Met = Met(false, false);
    pub const BOTH: Met = Met(true, true);

    pub fn with(self, other: Met) -> Met {
        Met(self.0 | other.0, self.1 | other.1)
    }
}

impl Constraint {
    pub fn new(key: Pattern, range: ValueRange) -> Constraint {
        Constraint { key, range, and: None }
    }

    #[inline]
    pub(super) fn met_by(&self, value: &str) -> Met {
        match (&self.range, &self.and) {
            (range, None) if range.contains(value) => Met::BOTH,
            (_, None) => Met::NONE,
            (&ValueRange::Number(one, first), &Some(ValueRange::Number(other, second))) => {
                let value = number(value);
                Met(one.holds(value, first), other.holds(value, second))
            }
            (range, Some(and)) => Met(range.contains(value), and.contains(value)),
        }
    }

    pub(super) fn probe(&self) -> Option<Probe> {
        if let Some(keys) = self.range.keys() {
            return Some(Probe { filing: Filing::Equality, keys: keys.into_iter().map(|key| key..=key).collect() });
        }
        let one = self.range.ordinals()?;
        // An index knows of one path. Through a wildcard, a node may have its two values on two.
        let (levels, keys) = match self.and.as_ref().and_then(ValueRange::ordinals).filter(|_| self.key.is_exact()) {
            Some(other) => (self.key.steps().len(), *one.start().max(other.start())..=*one.end().min(other.end())),
            None => (0, one),
        };
        Some(Probe { filing: Filing::Order { levels }, keys: vec![keys] })
    }
}

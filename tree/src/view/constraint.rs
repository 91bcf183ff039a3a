//! A condition on the values below a node, and how an index is asked for it.

use dataguide::Pattern;

use crate::index::Probe;
use crate::model::casts::CastType;
use crate::model::values::{Comparison, ValueRange, Verdict};

/// Holds for a node if `key` reaches a node from it whose string value is in `range`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constraint {
    /// It has no deep steps.
    pub key: Pattern,
    pub range: ValueRange,
    /// A second range, which the same value or another must be in.
    pub and: Option<ValueRange>,
}

/// Which of a constraint's two ranges some values are in, and whether one of them is doubtful there. Without a second
/// range, the first counts for both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Met(u8);

impl Met {
    pub const NONE: Met = Met(0);
    const FIRST: u8 = 1;
    const SECOND: u8 = 2;
    const BOTH: u8 = Met::FIRST | Met::SECOND;
    const DOUBT: u8 = 4;

    #[inline]
    fn of(verdict: Verdict, ranges: u8) -> Met {
        match verdict {
            Verdict::Outside => Met::NONE,
            Verdict::Inside => Met(ranges),
            Verdict::Doubtful => Met(ranges | Met::DOUBT),
        }
    }

    pub fn with(self, other: Met) -> Met {
        Met(self.0 | other.0)
    }

    pub fn is_first(self) -> bool {
        self.0 & Met::FIRST != 0
    }

    pub fn is_both(self) -> bool {
        self.0 & Met::BOTH == Met::BOTH
    }

    pub fn is_doubtful(self) -> bool {
        self.0 & Met::DOUBT != 0
    }
}

impl Constraint {
    pub fn new(key: Pattern, range: ValueRange) -> Constraint {
        Constraint { key, range, and: None }
    }

    #[inline]
    pub(super) fn met_by(&self, value: &str) -> Met {
        let Some(and) = &self.and else { return Met::of(self.range.judge(value), Met::BOTH) };
        let (first, second) = self.range.judge_with(and, value);
        Met::of(first, Met::FIRST).with(Met::of(second, Met::SECOND))
    }

    pub(super) fn probe(&self) -> Option<Probe> {
        if let Some(keys) = self.range.keys() {
            return Some(Probe::equal(keys));
        }
        let one = self.range.bounds()?;
        // The index of equalities does not know where a cast fails, so an ordered one serves in its place.
        if let ValueRange::Cast(to, Comparison::Equal, bound) = self.range
            && (to == CastType::Double || bound.is_nan())
        {
            return Some(Probe { is_point: true, ..Probe::within(one, 0) });
        }
        // An index knows of one path. Through a wildcard, a node may have its two values on two.
        let other = self.and.as_ref().and_then(ValueRange::bounds).filter(|_| self.key.is_exact());
        Some(match other.and_then(|other| one.narrowed(&other)) {
            Some(both) => Probe::within(both, self.key.steps().len()),
            None => Probe::within(one, 0),
        })
    }
}

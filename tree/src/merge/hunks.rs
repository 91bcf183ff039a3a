//! What each side has done in a window, and whether the two get in each other's way.
//!
//! A hunk puts new children in place of a stretch of the base's. Its *zone* is what it lays claim to, counted in half
//! steps, so that the places between children can be claimed too:
//!
//! ```text
//! base            A   _   B   _   one two   C       _ is white space, and `one two` two pieces of one text
//! delete B              ---                         what goes
//! insert after B            -------                 all places up to the next neighbours that are not blank
//! change two                        -------         a text is one node, whatever its pieces
//! ```
//!
//! Hunks whose zones do not overlap never collide. Of the others, [`Row::meeting`] decides.

use std::ops::{Range, RangeInclusive};

use dataguide::Kind;

use super::child::Child;
use crate::model::label::Label;

pub(super) struct Hunk<'c> {
    pub range: Range<usize>,
    pub new: Vec<&'c Child<'c>>,
    pub keeps_label: bool,
    pub former: Option<&'c Label>,
}

/// What my changes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// They come from a diff, which may have put an insert on either side of white space.
    Merge,
    /// They come from labels, so their places are exact.
    Revert,
}

/// What a hunk of mine means beside one of theirs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meeting {
    Apart,
    /// Theirs has done all that mine would, or has taken away the white space that mine is about.
    Needless,
    /// They conflict, unless they have the same outcome.
    Collision,
}

/// A hunk with what the rules ask about it.
pub(super) struct Claim<'c> {
    pub hunk: Hunk<'c>,
    pub zone: RangeInclusive<usize>,
    /// Whether it adds text that is not blank.
    adds_text: bool,
    adds_markup: bool,
}

/// The claims of one side, in order.
pub(super) struct Claims<'c> {
    pub all: Vec<Claim<'c>>,
    /// For each, the least start of a zone from it on, and the greatest end up to it. Both only rise.
    bounds: Vec<(usize, usize)>,
}

/// The base's children in a window.
pub(super) struct Row<'c> {
    pub children: &'c [Child<'c>],
    purpose: Purpose,
    /// For each text, the positions of all its pieces.
    runs: Vec<Range<usize>>,
    /// For each position, how many children before it are not blank, and how many of those are pieces of text.
    counts: Vec<(usize, usize)>,
}

impl<'c> Hunk<'c> {
    pub fn new(range: Range<usize>, new: &'c [Child<'c>]) -> Hunk<'c> {
        Hunk { range, new: new.iter().collect(), keeps_label: false, former: None }
    }

    /// Moves a line that comes or goes so that its white space stands in front, if that gives the same text. Lines
    /// beside each other then never share it. `free` is the first position that no earlier hunk has.
    pub fn put_space_first(&mut self, base: &[Child], free: usize) {
        let Some(before) = self.range.start.checked_sub(1).filter(|&before| before >= free) else { return };
        let last = match (base[self.range.clone()].last(), self.new.last()) {
            (Some(last), None) if !base[self.range.start].is_text() => last,
            (None, Some(&last)) if !self.new[0].is_text() => last,
            _ => return,
        };
        let is_alone = before == 0 || !base[before - 1].is_text();
        if is_alone && last.is_blank() && last.raw == base[before].raw {
            self.range = before..self.range.end - 1;
            let moved = self.new.len().min(1);
            self.new.rotate_right(moved);
        }
    }
}

impl Claim<'_> {
    fn adds(&self) -> bool {
        self.adds_text || self.adds_markup
    }
}

impl Claims<'_> {
    /// The positions of those that may overlap a zone. No others do.
    pub fn near(&self, zone: &RangeInclusive<usize>) -> Range<usize> {
        let first = self.bounds.partition_point(|bounds| bounds.1 < *zone.start());
        first..self.bounds.partition_point(|bounds| bounds.0 <= *zone.end()).max(first)
    }
}

impl<'c> Row<'c> {
    pub fn new(children: &'c [Child<'c>], purpose: Purpose) -> Row<'c> {
        let (mut runs, mut counts, mut sum) = (Vec::new(), vec![(0, 0)], (0, 0));
        for run in children.chunk_by(|a, b| a.is_text() && b.is_text()) {
            let (positions, is_solid) = (runs.len()..runs.len() + run.len(), !run.iter().all(Child::is_blank));
            for child in run {
                sum = (sum.0 + usize::from(is_solid), sum.1 + usize::from(is_solid && child.is_text()));
                runs.push(positions.clone());
                counts.push(sum);
            }
        }
        Row { children, purpose, runs, counts }
    }

    /// How many children in a range are not blank.
    fn solid(&self, range: &Range<usize>) -> usize {
        self.counts[range.end.max(range.start)].0 - self.counts[range.start].0
    }

    /// How many are pieces of a text that is not blank.
    pub fn texts(&self, range: &Range<usize>) -> usize {
        self.counts[range.end.max(range.start)].1 - self.counts[range.start].1
    }

    /// Whether a hunk only changes white space.
    pub fn is_blank(&self, claim: &Claim) -> bool {
        !claim.adds() && self.solid(&claim.hunk.range) == 0
    }

    pub fn claims(&self, hunks: Vec<Hunk<'c>>) -> Claims<'c> {
        let all: Vec<Claim> = hunks.into_iter().map(|hunk| self.claim(hunk)).collect();
        let mut bounds: Vec<(usize, usize)> = all.iter().map(|claim| claim.zone.clone().into_inner()).collect();
        for position in 1..bounds.len() {
            let back = bounds.len() - 1 - position;
            bounds[position].1 = bounds[position].1.max(bounds[position - 1].1);
            bounds[back].0 = bounds[back].0.min(bounds[back + 1].0);
        }
        Claims { all, bounds }
    }

    fn claim(&self, hunk: Hunk<'c>) -> Claim<'c> {
        let Range { start, end } = hunk.range;
        let adds_text = hunk.new.iter().any(|child| child.is_text() && !child.is_blank());
        let adds_markup = hunk.new.iter().any(|child| !child.is_text());
        let gone = &self.children[start..end];
        let is_edited =
            matches!((gone, &hunk.new[..]), ([old], [new]) if old.kind == new.kind && old.kind != Kind::Element);
        let inserts = (adds_markup && !is_edited) || (adds_text && self.texts(&hunk.range) == 0);
        let is_blank = |&position: &usize| position < self.children.len() && self.solid(&(position..position + 1)) == 0;
        let (mut low, mut high) = match self.purpose {
            Purpose::Merge if inserts => (
                2 * start.checked_sub(1).filter(is_blank).map_or(start, |before| self.runs[before].start),
                2 * Some(end).filter(is_blank).map_or(end, |after| self.runs[after].end),
            ),
            _ if inserts || start == end => (2 * start, 2 * end),
            _ => (2 * start + 1, 2 * end - 1),
        };
        let is_text = |&position: &usize| position < self.children.len() && self.texts(&(position..position + 1)) > 0;
        let any_text =
            |old: Option<&Child>, new: Option<&&Child>| old.into_iter().chain(new.copied()).any(Child::is_text);
        if let Some(before) = start.checked_sub(1).filter(is_text).filter(|_| any_text(gone.first(), hunk.new.first()))
        {
            low = 2 * self.runs[before].start + 1;
        }
        if let Some(after) = Some(end).filter(is_text).filter(|_| any_text(gone.last(), hunk.new.last())) {
            high = 2 * self.runs[after].end - 1;
        }
        Claim { hunk, zone: low..=high, adds_text, adds_markup }
    }

    pub fn meeting(&self, mine: &Claim, theirs: &Claim) -> Meeting {
        let overlap = *mine.zone.start().max(theirs.zone.start())..=*mine.zone.end().min(theirs.zone.end());
        if overlap.is_empty() {
            return Meeting::Apart;
        }
        let (own, other) = (&mine.hunk.range, &theirs.hunk.range);
        let shared = own.start.max(other.start)..own.end.min(other.end);
        let both_delete = mine.hunk.new.is_empty() && theirs.hunk.new.is_empty();
        let texts = self.texts(&positions(&overlap));
        let collides = if texts > 0 {
            !both_delete || texts > self.texts(&shared)
        } else if self.solid(&shared) > 0 {
            mine.adds() || theirs.adds()
        } else if mine.adds() && theirs.adds() {
            let is_overwritten = theirs.adds_text && other.start < own.start && own.end < other.end;
            self.purpose == Purpose::Merge || (mine.adds_text && theirs.adds_text) || is_overwritten
        } else if self.is_blank(mine) && self.is_blank(theirs) {
            let both_insert = own.is_empty() && other.is_empty() && self.purpose == Purpose::Merge;
            both_insert || !(shared.is_empty() || both_delete)
        } else {
            !shared.is_empty() && (mine.adds_text || theirs.adds_text)
        };
        // A line whose white space they took from its other side must not lose both.
        let is_same_line = !mine.adds()
            && self.solid(own) > 0
            && self.solid(own) == self.solid(&shared)
            && other.len() - self.solid(other) > shared.len() - self.solid(&shared);
        let is_lost_space = self.is_blank(mine) && !own.is_empty() && shared == *own;
        match () {
            () if collides => Meeting::Collision,
            () if is_same_line || is_lost_space => Meeting::Needless,
            () => Meeting::Apart,
        }
    }
}

/// The positions of the children in a zone.
pub(super) fn positions(zone: &RangeInclusive<usize>) -> Range<usize> {
    zone.start() / 2..zone.end().div_ceil(2)
}

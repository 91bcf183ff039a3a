//! Stable path labels: a node's label is its parent's plus one step, and the first step is its document.
//!
//! ```text
//! 7             the document        7/1/0~40    inserted before 7/1/1, under stamp 40
//! 7/1           its root element    7/1/1       first child as loaded
//! 7/1/@1        an attribute        7/1/1.0~41  inserted between 7/1/1 and 7/1/2
//!                                   7/1/3~42~1  the first of a run that was inserted at the end
//!                                   7/1/3~42~2  the second
//! ```
//!
//! A step is a list of signed digits. A loaded node has one, its position. An inserted node gets digits that lie
//! between its neighbours', and then a stamp that never repeats, so its label was never any other node's. Digits are
//! unbounded, so inserting again and again at one spot counts one digit up or down: labels grow by the logarithm.
//!
//! **Invariant.** No label of another request can fall inside the run of siblings that one edit inserts, for the edit
//! is spliced in whole. The nodes of a run share their digits and their stamp, and differ only in a number after those.
//! A stamp is only ever copied from a neighbour, never counted on from, so it takes two neighbours within the run to
//! get into it.
//!
//! The bytes compare in document order, an ancestor's are a prefix, and no step begins with `0xFF`. So a label
//! followed by `0xFF` is the key of the node's end, and a subtree is the key range from one to the other.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// Begins the step of an attribute or namespace declaration, which so sorts before all children.
const IN_TAG: u8 = 0x01;
/// Stands before a stamp, and before a node's number in its run. It sorts below every digit.
const STAMPED: u8 = 0x02;
/// A negative number of n bytes begins with `ZERO - n`.
const ZERO: u8 = 0x10;
/// A number from `LARGE - ZERO` up, of n bytes, begins with `LARGE + n - 1`.
const LARGE: u8 = 0xF0;
const END: u8 = 0xFF;

/// `STAMPED` among decoded digits.
const BEFORE_STAMP: i64 = i64::MIN;

type Digits = SmallVec<[i64; 8]>;

/// A node's label, or a key between labels.
#[derive(Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Label(SmallVec<[u8; 40]>);

/// The derived one would copy byte by byte.
impl Clone for Label {
    fn clone(&self) -> Label {
        Label::from_bytes(&self.0)
    }
}

impl Label {
    /// The empty label, an ancestor of every document.
    pub fn collection() -> Label {
        Label::default()
    }

    pub fn document(stamp: u64) -> Label {
        let mut label = Label::default();
        push_digit(&mut label.0, stamp as i64, true);
        label
    }

    /// The label with these bytes, if they are whole steps.
    pub fn parse(bytes: &[u8]) -> Option<Label> {
        let mut rest = bytes;
        while !rest.is_empty() {
            rest = &rest[step_len(rest)?..];
        }
        Some(Label::from_bytes(bytes))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Label {
        Label(SmallVec::from_slice(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The key after this node's last descendant and before its next sibling.
    pub fn end(&self) -> Label {
        self.join(&[END])
    }

    /// The key after this node's attributes and before its first child.
    pub fn content_start(&self) -> Label {
        self.join(&[STAMPED])
    }

    #[inline]
    pub(crate) fn push(&mut self, step: &[u8]) {
        // Most steps are one byte.
        step.iter().for_each(|&byte| self.0.push(byte));
    }

    pub(crate) fn join(&self, step: &[u8]) -> Label {
        let mut label = self.clone();
        label.push(step);
        label
    }

    /// Whether `other` lies in this node's subtree, which includes the node itself.
    pub fn contains(&self, other: &Label) -> bool {
        other.0.starts_with(&self.0)
    }

    /// The labels from the document's down to this one. For a key, down to the innermost node that it lies in.
    pub fn lineage(&self) -> impl Iterator<Item = &[u8]> {
        let mut length = 0;
        std::iter::from_fn(move || {
            length += step_len(&self.0[length..])?;
            Some(&self.0[..length])
        })
    }

    /// The ancestor or self at a depth, where a document has depth 0.
    pub fn at_depth(&self, depth: usize) -> Option<Label> {
        self.lineage().nth(depth).map(Label::from_bytes)
    }

    /// The number of steps: 0 for the collection, 1 for a document.
    pub fn steps(&self) -> usize {
        self.lineage().count()
    }

    /// A document's parent is the collection.
    pub fn parent(&self) -> Label {
        Label::from_bytes(self.lineage().take_while(|above| above.len() < self.0.len()).last().unwrap_or(&[]))
    }

    /// The innermost node that holds both.
    pub fn common_ancestor(&self, other: &Label) -> Label {
        Label::from_bytes(self.lineage().take_while(|above| other.0.starts_with(above)).last().unwrap_or(&[]))
    }

    /// The stamp of the document that the label lies in.
    pub fn document_id(&self) -> Option<u64> {
        digits(self.lineage().next()?).first().map(|&id| id as u64)
    }

    /// Whether this is the label of an attribute or a namespace declaration.
    pub fn is_in_tag(&self) -> bool {
        self.0.get(self.parent().0.len()) == Some(&IN_TAG)
    }

    /// Whether an edit gave the node its place among its siblings, which loading gives to all others.
    pub(crate) fn is_inserted(&self) -> bool {
        digits(self.last_step()).contains(&BEFORE_STAMP)
    }

    /// New labels in a row below this one, between two of its children or attributes, either of which may be missing.
    pub(crate) fn run_between(
        &self,
        [left, right]: [Option<&Label>; 2],
        in_tag: bool,
        stamp: u64,
        count: usize,
    ) -> impl Iterator<Item = Label> + use<> {
        let step = |label: &Label| digits(&label.0[self.0.len()..]);
        let mut shared = self.clone();
        if in_tag {
            shared.0.push(IN_TAG);
        }
        for digit in digits_between(&left.map(step).unwrap_or_default(), &right.map(step).unwrap_or_default()) {
            push_digit(&mut shared.0, digit, false);
        }
        shared.0.push(STAMPED);
        push_digit(&mut shared.0, stamp as i64, count == 1);
        (1..=count).map(move |number| {
            let mut label = shared.clone();
            if count > 1 {
                label.0.push(STAMPED);
                push_digit(&mut label.0, number as i64, true);
            }
            label
        })
    }

    /// A run of one.
    pub(crate) fn between(&self, left: Option<&Label>, right: Option<&Label>, in_tag: bool, stamp: u64) -> Label {
        self.run_between([left, right], in_tag, stamp, 1).next().expect("the run has one label")
    }

    /// The step that this label adds to its parent's.
    pub(crate) fn last_step(&self) -> &[u8] {
        &self.0[self.parent().0.len()..]
    }
}

impl std::borrow::Borrow<[u8]> for Label {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

/// Digits such that they, followed by anything, lie between `left` and `right`. An empty bound is no bound.
fn digits_between(left: &[i64], right: &[i64]) -> Digits {
    let shared = left.iter().zip(right).take_while(|(l, r)| l == r).count();
    let mut found = Digits::from_slice(&left[..shared]);
    let above = |digit: i64| if digit == BEFORE_STAMP { 0 } else { digit + 1 };
    let differ_in_stamps = found.last() == Some(&BEFORE_STAMP);
    match (left.get(shared).copied(), right.get(shared).copied()) {
        (None, None) => found.push(1),
        (None | Some(BEFORE_STAMP), Some(high)) if high != BEFORE_STAMP => found.push(high - 1),
        (None, Some(_)) => found.extend([BEFORE_STAMP, right[shared + 1] - 1]),
        (Some(low), high) if !differ_in_stamps && high.is_none_or(|high| low + 1 < high) => found.push(above(low)),
        (Some(low), _) => found.extend([low, left.get(shared + 1).map_or(0, |&next| above(next))]),
    }
    found
}

/// Appends the step of the loaded node at a position, counted from 1.
pub(crate) fn push_position(out: &mut impl Extend<u8>, position: u32, in_tag: bool) {
    if in_tag {
        out.extend([IN_TAG]);
    }
    push_digit(out, i64::from(position), true);
}

/// A digit is doubled, and made odd if more follow. So `3` and all below it sort before `3.0`.
fn push_digit(out: &mut impl Extend<u8>, digit: i64, last: bool) {
    if digit == BEFORE_STAMP {
        return out.extend([STAMPED]);
    }
    let number = digit * 2 + i64::from(!last);
    if (0..i64::from(LARGE - ZERO)).contains(&number) {
        return out.extend([ZERO + number as u8]);
    }
    let magnitude = if number < 0 { !number } else { number };
    let length = (8 - magnitude.leading_zeros() as usize / 8).max(1);
    out.extend([if number < 0 { ZERO - length as u8 } else { LARGE + length as u8 - 1 }]);
    out.extend(number.to_be_bytes()[8 - length..].iter().copied());
}

/// The bytes that follow a digit's first.
fn tail_len(first: u8) -> Option<usize> {
    match first {
        ZERO..LARGE => Some(0),
        0x08..ZERO => Some(usize::from(ZERO - first)),
        LARGE..0xF8 => Some(usize::from(first - LARGE) + 1),
        _ => None,
    }
}

/// The length of the step that `bytes` begin with.
#[inline]
pub(crate) fn step_len(bytes: &[u8]) -> Option<usize> {
    let mut at = usize::from(*bytes.first()? == IN_TAG);
    loop {
        let first = *bytes.get(at)?;
        if first == STAMPED && at > 0 {
            at += 1;
            continue;
        }
        at += 1 + tail_len(first)?;
        if bytes.get(at - 1)? & 1 == 0 {
            return Some(at);
        }
    }
}

fn digits(step: &[u8]) -> Digits {
    let mut rest = step.strip_prefix(&[IN_TAG]).unwrap_or(step);
    let mut found = Digits::new();
    while let Some((&first, tail)) = rest.split_first() {
        let (bytes, next) = tail.split_at(tail_len(first).unwrap_or(0));
        found.push(match first {
            STAMPED => BEFORE_STAMP,
            ZERO..LARGE => i64::from(first - ZERO) >> 1,
            _ => bytes.iter().fold(-i64::from(first < ZERO), |number, &byte| number << 8 | i64::from(byte)) >> 1,
        });
        rest = next;
    }
    found
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut from = 0;
        for above in self.lineage() {
            f.write_str(if from == 0 { "" } else { "/" })?;
            f.write_str(if above[from] == IN_TAG { "@" } else { "" })?;
            let mut separator = "";
            for digit in digits(&above[from..]) {
                if digit == BEFORE_STAMP {
                    separator = "~";
                } else {
                    write!(f, "{separator}{digit}")?;
                    separator = ".";
                }
            }
            from = above.len();
        }
        f.write_str(match self.0.get(from) {
            Some(&END) => "/end",
            Some(_) => "/start",
            None => "",
        })
    }
}

impl fmt::Debug for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST_STAMP: u64 = 3 << 36;

    fn loaded(parent: &Label, position: u32) -> Label {
        let mut label = parent.clone();
        push_position(&mut label.0, position, false);
        label
    }

    /// Inserts siblings where `place` says, checks their order, and returns the longest label's length.
    fn longest(count: u64, mut place: impl FnMut(usize) -> usize) -> usize {
        let parent = Label::document(7);
        let mut labels: std::collections::VecDeque<Label> = [1, 2, 200, 70_000].map(|n| loaded(&parent, n)).into();
        for stamp in FIRST_STAMP..FIRST_STAMP + count {
            let at = place(labels.len());
            let (left, right) = (at.checked_sub(1).map(|at| &labels[at]), labels.get(at));
            let new = parent.between(left, right, false, stamp);
            assert!(left.is_none_or(|left| left.end() < new), "{left:?} {new}");
            assert!(right.is_none_or(|right| new.end() < *right), "{new} {right:?}");
            assert!(parent.content_start() < new && new.end() < parent.end());
            assert_eq!((new.parent(), Label::parse(new.as_bytes()).as_ref()), (parent.clone(), Some(&new)));
            labels.insert(at, new);
        }
        labels.iter().map(|label| label.0.len()).max().unwrap()
    }

    #[test]
    fn labels_stay_short_under_inserts_at_one_spot() {
        for place in [|_| 0, |_| 1, |length| length, |length| length - 3] {
            assert!(longest(100_000, place) <= 14);
        }
    }

    #[test]
    fn labels_stay_short_under_random_inserts() {
        let mut random = fastrand::Rng::with_seed(1);
        assert!(longest(20_000, |length| random.usize(..=length)) <= 40);
    }

    #[test]
    fn there_is_room_between_labels_that_differ_only_in_their_stamps() {
        let parent = Label::document(7);
        let [left, right] = [FIRST_STAMP, FIRST_STAMP + 1].map(|stamp| parent.between(None, None, false, stamp));
        let middle = parent.between(Some(&left), Some(&right), false, FIRST_STAMP + 2);
        let inner = parent.between(Some(&left), Some(&middle), false, FIRST_STAMP + 3);
        assert!(left.end() < inner && inner.end() < middle && middle.end() < right);
    }

    /// Each request picks its place among some of the labels that there are, as if the others were not applied yet or
    /// were deleted. Only one that has both of its neighbours in a run may get into that run.
    #[test]
    fn no_label_falls_inside_the_run_of_another_request() {
        let parent = Label::document(7);
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut runs = vec![vec![loaded(&parent, 1)], vec![loaded(&parent, 2)]];
            let mut stamps: Vec<u64> = (FIRST_STAMP..FIRST_STAMP + 30).collect();
            random.shuffle(&mut stamps);
            let mut bounds = Vec::new();
            for stamp in stamps {
                let mut seen: Vec<Label> = runs.iter().flatten().filter(|_| random.u8(..4) == 0).cloned().collect();
                seen.sort();
                let at = random.usize(..=seen.len());
                let (left, right) = (at.checked_sub(1).map(|at| &seen[at]), seen.get(at));
                let run: Vec<Label> = parent.run_between([left, right], false, stamp, random.usize(1..5)).collect();
                let row: Vec<&Label> = left.into_iter().chain(&run).chain(right).collect();
                assert!(row.is_sorted_by(|a, b| a.end() < **b), "seed {seed}: {row:?}");
                bounds.push([left.cloned(), right.cloned()]);
                runs.push(run);
            }
            for (own, bounds) in runs[2..].iter().zip(bounds) {
                for other in runs.iter().filter(|&other| other != own) {
                    let is_inside = |label: &Label| other[0] <= *label && *label <= other[other.len() - 1];
                    let was_placed_there = bounds.iter().all(|bound| bound.as_ref().is_some_and(is_inside));
                    assert!(was_placed_there || !own.iter().any(is_inside), "seed {seed}: {own:?} in {other:?}");
                }
            }
        }
    }

    #[test]
    fn a_label_names_its_ancestors() {
        let root = loaded(&Label::document(FIRST_STAMP), 1);
        let attribute = root.between(None, None, true, 40);
        assert_eq!(attribute.to_string(), format!("{FIRST_STAMP}/1/@1~40"));
        assert_eq!((attribute.document_id(), attribute.steps()), (Some(FIRST_STAMP), 3));
        assert!(attribute.is_in_tag() && !root.is_in_tag() && attribute.end() < root.content_start());
        assert_eq!(attribute.common_ancestor(&root.end()), root);
        assert_eq!(Label::parse(root.end().as_bytes()), None);
    }
}

//! Comparing two versions of one key range by label.

use std::cmp::Ordering;

use dataguide::Kind;

use super::outline::Outline;

/// A node in which two outlines differ, by its index in each that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mismatch {
    /// The root of a subtree that only the new outline has.
    Added(usize),
    Removed(usize),
    /// A node without children that has other bytes or aliases.
    Rewritten(usize, usize),
    Renamed(usize, usize),
    /// An element with other [`Outline::tag_spaces`].
    Retagged(usize, usize),
}

impl Outline {
    /// Where a later version of the same key range differs, in the order of the labels.
    pub fn mismatches(&self, new: &Outline) -> Vec<Mismatch> {
        let (mut found, mut parents) = (Vec::new(), vec![(0, 0)]);
        let (mut was, mut is) = (1, 1);
        while let Some(&(old_parent, new_parent)) = parents.last() {
            let order = match (was < self.next(old_parent), is < new.next(new_parent)) {
                (true, true) => self.step(was).cmp(new.step(is)),
                (true, false) => Ordering::Less,
                (false, true) => Ordering::Greater,
                (false, false) => {
                    parents.pop();
                    continue;
                }
            };
            match order {
                Ordering::Less => found.push(Mismatch::Removed(was)),
                Ordering::Greater => found.push(Mismatch::Added(is)),
                Ordering::Equal if self.raw(was) == new.raw(is) && self.marks_of(was) == new.marks_of(is) => {}
                Ordering::Equal if self.kinds[was] == Kind::Element && new.kinds[is] == Kind::Element => {
                    found.extend((self.name(was) != new.name(is)).then_some(Mismatch::Renamed(was, is)));
                    found.extend((self.tag_spaces(was) != new.tag_spaces(is)).then_some(Mismatch::Retagged(was, is)));
                    parents.push((was, is));
                    (was, is) = (was + 1, is + 1);
                    continue;
                }
                Ordering::Equal => found.push(Mismatch::Rewritten(was, is)),
            }
            if order.is_le() {
                was = self.next(was);
            }
            if order.is_ge() {
                is = new.next(is);
            }
        }
        found
    }

    /// The marks of a node's subtree.
    fn marks_of(&self, node: usize) -> &[u8] {
        &self.piece.marks[self.mark(node)..self.mark(self.next(node))]
    }
}

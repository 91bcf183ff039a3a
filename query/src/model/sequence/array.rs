//! Arrays. Appending, replacing a member and taking a part share the members with the old array.

use std::ops::Range;
use std::rc::Rc;

use rpds::Vector;
use tree::Budget;

use super::Seq;
use super::copied::Copied;
use crate::error::{Res, fail};
use crate::model::memory::Charge;

/// A member, and its share of the trie.
const MEMBER_BYTES: usize = size_of::<(Seq, Charge)>() + 48;

#[derive(Clone, Debug, Default)]
struct Members {
    vector: Vector<(Seq, Charge)>,
    /// The part of the vector that is the array.
    range: Range<usize>,
    nesting: u16,
    copied: Copied,
}

#[derive(Clone, Debug, Default)]
pub struct Array(Rc<Members>);

impl Array {
    pub fn of(budget: &Budget, members: impl IntoIterator<Item = Res<Seq>>) -> Res<Array> {
        let mut array = Array::default();
        members.into_iter().try_for_each(|member| array.push(budget, member?))?;
        Ok(array)
    }

    pub fn len(&self) -> usize {
        self.0.range.len()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Seq> {
        self.0.range.clone().map(|index| &self.0.vector[index].0)
    }

    /// The index of a position, which counts from 1 and may lie up to `beyond` after the last member.
    pub fn index(&self, position: i128, beyond: usize) -> Res<usize> {
        match usize::try_from(position) {
            Ok(position) if (1..=self.len() + beyond).contains(&position) => Ok(position - 1),
            _ => fail("FOAY0001", format!("an array of {} members has no position {position}", self.len())),
        }
    }

    pub fn get(&self, position: i128) -> Res<&Seq> {
        Ok(&self.0.vector[self.0.range.start + self.index(position, 0)?].0)
    }

    pub fn push(&mut self, budget: &Budget, member: Seq) -> Res<()> {
        self.put(budget, self.len(), member)
    }

    /// Replaces the member at an index, or appends one at the index after the last.
    pub fn put(&mut self, budget: &Budget, index: usize, member: Seq) -> Res<()> {
        let mut charge = Charge::default();
        charge.grow(budget, MEMBER_BYTES)?;
        let Members { vector, range, nesting, copied } = Rc::make_mut(&mut self.0);
        copied.note_change(budget, vector.len())?;
        *nesting = member.nesting_around(budget)?.max(*nesting);
        let place = range.start + index;
        range.end = range.end.max(place + 1);
        if place < vector.len() {
            vector.set_mut(place, (member, charge));
        } else {
            vector.push_back_mut((member, charge));
        }
        Ok(())
    }

    pub fn slice(&self, indexes: Range<usize>) -> Array {
        let start = self.0.range.start;
        Array(Rc::new(Members { range: start + indexes.start..start + indexes.end, ..(*self.0).clone() }))
    }

    pub(super) fn nesting(&self) -> u16 {
        self.0.nesting
    }
}

//! How much expansion of entities the copies in one request may add.
//!
//! A reference of three bytes can stand for megabytes, so keeping it in every copy would let a small request build
//! what intake refuses. Copies are therefore counted as intake counts a document, against the bytes that are written.
//! A move adds nothing, so the first copy of a node that goes is free.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use crate::model::label::Label;

/// References may expand to this many times the bytes that the request writes, plus `EXPANSION_BYTES`.
const EXPANSION_FACTOR: usize = 10;
const EXPANSION_BYTES: usize = 64 << 10;

pub(super) struct Allowance {
    left: Cell<usize>,
    /// The outermost nodes that the request deletes or replaces, in document order.
    going: Vec<Label>,
    /// The texts and attributes within those that have had their free copy.
    moved: RefCell<BTreeSet<Label>>,
}

impl Allowance {
    /// `going` is in document order.
    pub fn new(mut going: Vec<Label>) -> Allowance {
        going.dedup_by(|later, earlier| earlier.contains(later));
        Allowance { left: Cell::new(EXPANSION_BYTES), going, moved: RefCell::default() }
    }

    pub fn earn(&self, written_bytes: usize) {
        self.left.set(self.left.get().saturating_add(EXPANSION_FACTOR * written_bytes));
    }

    /// Whether a copy of a text or attribute may keep references that expand to so many bytes.
    pub fn spend(&self, original: Label, expansion: usize) -> bool {
        let before = self.going.partition_point(|going| *going <= original);
        let goes = self.going[..before].last().is_some_and(|going| going.contains(&original));
        if goes && self.moved.borrow_mut().insert(original) {
            return true;
        }
        self.left.get().checked_sub(expansion).inspect(|&left| self.left.set(left)).is_some()
    }
}

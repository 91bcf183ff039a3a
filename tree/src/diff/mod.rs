//! The differences between two texts of a document, node by node.
//!
//! ```text
//! old   <l> <r>a</r> <r>b</r> <r>c</r>          </l>      the roots match, so their children are aligned
//!              =        ~        -        +                equal, edited, removed, added
//! new   <l> <r>a</r> <r>B</r>          <s/>     </l>      only an edited pair is looked into
//! ```
//!
//! `nodes` finds the children of an element, `align` pairs them by their `likeness`, `doubt` and `contest` check the
//! pairs, and `walk` descends from pair to pair and writes down the changes. Nothing here knows of labels, views or
//! fragments. `patch` writes the changes as an XML Patch, `unified` compares lines instead of nodes, and `census` looks
//! for nodes that have moved.
//!
//! **Invariant.** The changes turn the old text into the new one, byte for byte.
//! **Invariant.** A merge places edits by these pairs. So a pair that is in doubt is given up, and its nodes count as
//! removed and added: that may cost a conflict, but misplaces nothing.

mod align;
mod anchors;
mod band;
mod census;
mod contest;
mod doubt;
mod likeness;
mod nodes;
mod patch;
mod siblings;
#[cfg(test)]
mod tests;
mod unified;
mod walk;

use std::ops::Range;

use crate::budget::Budget;
use crate::model::fault::Fault;

pub(crate) use census::{count_alike, name_and_key};
pub use patch::xml_patch;
pub use unified::unified;

/// All offsets are bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Consecutive children, perhaps none, of the element whose `<` is at `parent` in the old text give way to others,
    /// perhaps none. Without a parent they are children of the document. The content of `<a/>` is the empty range at
    /// its `/`, and a change to or from it comes with [`Change::Tags`].
    Children { parent: Option<usize>, old: Range<usize>, new: Range<usize> },
    /// The same for attributes and namespace declarations. Each begins with the white space before it.
    Attributes { element: usize, old: Range<usize>, new: Range<usize> },
    /// The same node with other bytes: a whole text, a comment, a part of the prolog, or an instruction, attribute or
    /// declaration that keeps its name.
    Leaf { old: Range<usize>, new: Range<usize> },
    /// The same element, whose `<` is at `old` and `new`, with other tags. `name` is there if it changed. `start` is the
    /// new white space before `>` or `/>`, and `end` that in the end tag, if there is one.
    Tags { old: usize, new: usize, name: Option<String>, start: String, end: Option<String> },
}

#[derive(Clone, Debug, Default)]
pub struct Diff {
    /// In the order of the old text, and not overlapping. An element's [`Change::Tags`] precedes the changes in it.
    pub changes: Vec<Change>,
    /// Whether one root element is the other with an element around it. They are paired nevertheless.
    pub wraps_root: bool,
    /// The same as replacements of bytes, in order.
    splices: Vec<Splice>,
}

#[derive(Clone, Debug)]
struct Splice {
    old: Range<usize>,
    new: Range<usize>,
    /// Whether both ranges are the same node.
    is_leaf: bool,
}

impl Diff {
    /// Where the node that begins at this offset of the old text begins in the new one, unless it was removed.
    pub fn counterpart(&self, old: usize) -> Option<usize> {
        match self.splices[..self.splices.partition_point(|splice| splice.old.start <= old)].last() {
            None => Some(old),
            Some(splice) if splice.old.end <= old => Some(old - splice.old.end + splice.new.end),
            Some(splice) => (splice.is_leaf && splice.old.start == old).then_some(splice.new.start),
        }
    }
}

/// Compares two well-formed documents as they are stored. Their root elements always match.
pub fn diff(old: &str, new: &str, budget: &Budget) -> Result<Diff, Fault> {
    budget.work(old.len().min(new.len()) / 256)?;
    if old == new {
        return Ok(Diff::default());
    }
    walk::compare(&nodes::Text::index(old, budget)?, &nodes::Text::index(new, budget)?)
}

/// Memory that is counted in a budget until this is dropped.
struct Held<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl<'a> Held<'a> {
    fn new(budget: &'a Budget) -> Held<'a> {
        Held { budget, bytes: 0 }
    }

    fn add(&mut self, bytes: usize) -> Result<(), Fault> {
        self.bytes += bytes;
        self.budget.allocate(bytes)
    }

    fn push<T>(&mut self, list: &mut Vec<T>, item: T) -> Result<(), Fault> {
        if list.len() == list.capacity() {
            let more = (list.len() / 2).max(4);
            self.add(more * size_of::<T>())?;
            list.reserve_exact(more);
        }
        list.push(item);
        Ok(())
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.budget.release(self.bytes);
    }
}

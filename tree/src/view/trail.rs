//! The reads of a depth-first walk. A subtree that it has gone through from end to end is recorded as one read.
//!
//! ```text
//! first-child a, first-child b, next-sibling b, next-sibling c, next-sibling a     <a><b/><c/></a>
//! '------------------- the subtree of a ------------------'     a step
//! ```
//!
//! So the reads that keep to the walk's course are put off, as a few bytes each, until it is known whether they count.
//! That one read also covers the subtree's attributes, which a walk need not have asked for.

use dataguide::{GuideId, Kind};

use super::{Node, Recording, View};
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Side};

enum Seen {
    Node(Node, fn(GuideId) -> Read),
    Step { from: Node, side: Side, found: Option<Node> },
}

/// An element whose children the walk is going through.
struct Level {
    parent: Node,
    /// Where the reads within it begin.
    first_read: usize,
    child: Node,
    /// Whether the walk has seen all that lies below the child.
    is_through: bool,
}

#[derive(Default)]
pub(super) struct Trail {
    seen: Vec<Seen>,
    levels: Vec<Level>,
}

impl Trail {
    /// Takes the read if it is of the node at which the walk stands.
    pub fn takes_read(&mut self, node: Node, read: fn(GuideId) -> Read) -> bool {
        let is_on_course = self.levels.last().is_some_and(|level| level.child == node);
        self.seen.extend(is_on_course.then_some(Seen::Node(node, read)));
        is_on_course
    }

    /// Takes the step if it begins a walk, or is the next one of this walk.
    pub fn takes_step(&mut self, view: &View, from: Node, side: Side, found: Option<Node>) -> bool {
        let is_leaf = |node| view.kind(node) != Kind::Element;
        let (here, first_read) = (self.levels.last_mut().filter(|level| level.child == from), self.seen.len());
        match (side, here, found) {
            (Side::FirstChild, Some(level), None) => level.is_through = true,
            (Side::FirstChild, here, Some(child)) => {
                if here.is_none() {
                    self.levels.clear();
                }
                self.levels.push(Level { parent: from, first_read, child, is_through: is_leaf(child) });
            }
            (Side::NextSibling, Some(level), Some(next)) if level.is_through => {
                (level.child, level.is_through) = (next, is_leaf(next));
            }
            (Side::NextSibling, Some(&mut Level { parent, first_read, is_through: true, .. }), None) => {
                self.levels.pop();
                self.levels.last_mut().into_iter().for_each(|level| level.is_through = true);
                self.seen.truncate(first_read);
                self.seen.push(Seen::Node(parent, Read::Subtree));
                return true;
            }
            _ => return false,
        }
        self.seen.push(Seen::Step { from, side, found });
        true
    }
}

impl View {
    /// Runs reads that may be a walk from node to node. Whether they fail or not, all are recorded when this returns.
    pub fn walking<T, E: From<Fault>>(&self, reads: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        // Where the locks on what is found outlast those on the steps, one lock for both would keep inserts out.
        if !matches!(self.recording.get(), Recording::Reads | Recording::ReadsForUpdate) {
            return reads();
        }
        self.trail.borrow_mut().get_or_insert_default();
        let outcome = reads();
        for seen in self.trail.take().into_iter().flat_map(|trail| trail.seen) {
            match seen {
                Seen::Node(node, read) => self.record_at(&self.at(node)?, read)?,
                Seen::Step { from, side, found } => {
                    self.record_step(&self.at(from)?, side, found.map(|found| self.at(found)).transpose()?.as_ref())?
                }
            }
        }
        outcome
    }
}

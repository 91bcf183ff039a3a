//! Semantic locks: a mode for each kind of operation, and a matrix that follows from what commutes.
//!
//! A mode says which aspects of a node it sees and which it alters. Two modes conflict if one alters what the other
//! sees. Two that only alter an aspect commute, as two inserts below one node do; to overwrite an aspect is to see and
//! alter it. Whoever inserts or deletes a node locks all labels of its subtree, so readers need no intention locks.

use tree::Label;
use tree::footprint::Span;

use super::nodes::{Access, Change, Scheme, Splice};
use super::parts::ancestors;
use crate::lock::{Resource, Values};
use crate::mode::Mode;
use crate::request::Locks;

pub struct Semantic;

const EXISTS: u32 = 1 << 0;
const NAME: u32 = 1 << 1;
/// Its string value.
const TEXT: u32 = 1 << 2;
/// The values of the attributes, comments and instructions below it.
const MARKUP: u32 = 1 << 3;
/// Which children it has, and their names.
const CHILDREN: u32 = 1 << 4;
const ATTRIBUTES: u32 = 1 << 5;
/// Which nodes are anywhere below it, and their names.
const SHAPE: u32 = 1 << 6;
const EVERYTHING: u32 = (1 << 7) - 1;
/// Of an edge: where it leads.
const NEIGHBOUR: u32 = 1 << 7;
/// Of an edge: the order of the nodes that are inserted there.
const ARRIVALS: u32 = 1 << 8;

/// The bits of altered aspects lie this far above those of seen ones.
const ALTERED: u32 = 12;
const FOR_UPDATE: u32 = 1 << 31;

const fn mode(name: &'static str, sees: u32, alters: u32) -> Mode {
    Mode { name, claims: sees | alters << ALTERED, excludes: alters | sees << ALTERED, writes: alters != 0 }
}

/// A read mode, and its form for update.
const fn reads([plain, update]: [&'static str; 2], sees: u32) -> [Mode; 2] {
    let read = mode(plain, EXISTS | sees, 0);
    let update = Mode { name: update, claims: read.claims | FOR_UPDATE, excludes: read.excludes | FOR_UPDATE, ..read };
    [read, update]
}

static READ_NODE: [Mode; 2] = reads(["RN", "RNU"], NAME);
static READ_VALUE: [Mode; 2] = reads(["RV", "RVU"], TEXT);
static READ_LEVEL: [Mode; 2] = reads(["RL", "RLU"], CHILDREN);
static READ_ATTRIBUTES: [Mode; 2] = reads(["RA", "RAU"], ATTRIBUTES);
static READ_PATH: [Mode; 2] = reads(["RP", "RPU"], SHAPE | CHILDREN | ATTRIBUTES);
static READ_SUBTREE: [Mode; 2] = reads(["RS", "RSU"], EVERYTHING);
static READ_EDGE: [Mode; 2] = reads(["RE", "REU"], NEIGHBOUR);

static INSERT: Mode = mode("IN", EVERYTHING, EVERYTHING);
static DELETE: Mode = mode("DN", EVERYTHING, EVERYTHING);
/// A moved node gets a new id, so to all others it is as gone from one place as it is new in the other.
static MOVE: Mode = mode("MN", EVERYTHING, EVERYTHING);
static UPDATE_SUBTREE: Mode = mode("US", EVERYTHING, EVERYTHING);
static UPDATE: Mode = mode("UN", EXISTS | TEXT, TEXT);
static RENAME: Mode = mode("NN", EXISTS | NAME, NAME);

static CHILD_CHANGES: Mode = mode("CC", EXISTS, CHILDREN | SHAPE);
static ATTRIBUTE_CHANGES: Mode = mode("CA", EXISTS, ATTRIBUTES | SHAPE);
static SHAPE_CHANGES: Mode = mode("CS", EXISTS, SHAPE);
static TEXT_CHANGES: Mode = mode("CT", EXISTS, TEXT);
static MARKUP_CHANGES: Mode = mode("CM", EXISTS, MARKUP);

static EDGE_CHANGES: Mode = mode("CE", 0, NEIGHBOUR);
static INSERT_HERE: Mode = mode("IH", ARRIVALS, ARRIVALS);
static INSERT_ANYWHERE: Mode = mode("IA", 0, ARRIVALS);

impl Scheme for Semantic {
    fn name(&self) -> &'static str {
        "semantic"
    }

    fn read(&self, access: Access, node: &Label, locks: &mut Locks) {
        let modes = match access {
            Access::Node => &READ_NODE,
            Access::String | Access::Text => &READ_VALUE,
            Access::Children => &READ_LEVEL,
            Access::Attributes => &READ_ATTRIBUTES,
            Access::Structure => &READ_PATH,
            Access::Tree => &READ_SUBTREE,
        };
        locks.at(Resource::Node, &modes[usize::from(locks.for_update)], node);
    }

    fn write(&self, change: Change, node: &Label, text: bool, locks: &mut Locks) {
        let mut whole = |mode, first| locks.add(Resource::Node, mode, Span { first, last: node.end() }, Values::Any);
        match change {
            Change::Insert => whole(&INSERT, node.clone()),
            Change::Delete => whole(&DELETE, node.clone()),
            Change::Move => whole(&MOVE, node.clone()),
            Change::Tree => whole(&UPDATE_SUBTREE, node.clone()),
            Change::Content => {
                whole(&DELETE, node.content_start());
                locks.at(Resource::Node, &UPDATE, node);
                locks.at(Resource::Node, &CHILD_CHANGES, node);
                // A step from a child that is gone, or to a first child that was not there.
                locks.edges(node, &EDGE_CHANGES, Span { first: node.content_start(), last: node.end() });
            }
            Change::String => locks.at(Resource::Node, &UPDATE, node),
            Change::Name => locks.at(Resource::Node, &RENAME, node),
        }
        let mut mode = match change {
            Change::String if text => &TEXT_CHANGES,
            Change::String => &MARKUP_CHANGES,
            Change::Content => &SHAPE_CHANGES,
            _ if node.is_in_tag() => &ATTRIBUTE_CHANGES,
            _ => &CHILD_CHANGES,
        };
        for above in ancestors(node) {
            locks.at(Resource::Node, mode, &above);
            if text {
                locks.at(Resource::Node, &TEXT_CHANGES, &above);
            }
            if change != Change::String {
                mode = &SHAPE_CHANGES;
            }
        }
    }

    fn read_edges(&self, parent: &Label, span: Span, update: bool, locks: &mut Locks) {
        locks.edges(parent, &READ_EDGE[usize::from(update)], span);
    }

    fn write_edges(&self, splice: Splice, locks: &mut Locks) {
        let parent = splice.node.parent();
        if !splice.node.is_in_tag() {
            locks.edges(&parent, &EDGE_CHANGES, Span::subtree(splice.node));
        }
        if let Some(promised) = splice.promised {
            locks.edges(&parent, if promised { &INSERT_HERE } else { &INSERT_ANYWHERE }, splice.gap);
        }
    }
}

//! Node2PL: no intentions, and three kinds of lock.
//!
//! ```text
//! T, M      on a parent, to traverse or to modify its children and attributes
//! S, X      on a value
//! IDR, IDX  on a node that is reached directly, and on all that a delete takes away
//! ```
//!
//! It has no subtree modes either. A subtree is locked node by node, which here is one lock over their span.

use tree::Label;
use tree::footprint::Span;

use super::nodes::{Access, Change, Scheme, Splice};
use super::tadom_modes::alias;
use crate::lock::{Resource, Values, point};
use crate::mode::{Mode, S, U, X};
use crate::request::Locks;

pub struct Node2Pl;

static T: Mode = alias("T", &S);
static TU: Mode = alias("TU", &U);
static M: Mode = alias("M", &X);
static IDR: Mode = alias("IDR", &S);
static IDU: Mode = alias("IDU", &U);
static IDX: Mode = alias("IDX", &X);

impl Scheme for Node2Pl {
    fn name(&self) -> &'static str {
        "node2pl"
    }

    fn read(&self, access: Access, node: &Label, locks: &mut Locks) {
        let (identity, structure, content) = if locks.for_update { (&IDU, &TU, &U) } else { (&IDR, &T, &S) };
        locks.at(Resource::Name, identity, node);
        match access {
            Access::Node => {}
            Access::String => locks.at(Resource::String, content, node),
            Access::Children | Access::Attributes => locks.at(Resource::Node, structure, node),
            Access::Structure => locks.add(Resource::Node, structure, Span::subtree(node), Values::Any),
            Access::Text | Access::Tree => {
                locks.add(Resource::Node, structure, Span::subtree(node), Values::Any);
                locks.add(Resource::String, content, Span::subtree(node), Values::Any);
            }
        }
    }

    fn write(&self, change: Change, node: &Label, _: bool, locks: &mut Locks) {
        let (gone, parent) = match change {
            Change::String => {
                locks.at(Resource::String, &X, node);
                return locks.at(Resource::Name, &IDR, node);
            }
            Change::Content => (Span { first: node.content_start(), last: node.end() }, node.clone()),
            Change::Name => (point(node), node.parent()),
            Change::Insert | Change::Delete | Change::Move | Change::Tree => (Span::subtree(node), node.parent()),
        };
        // A renamed attribute is written anew with its value. IDX alone would keep out an open writer of that value,
        // but would not show that one has committed since the evaluation, because IDR is no write lock.
        if matches!(change, Change::Tree) {
            locks.add(Resource::String, &X, gone.clone(), Values::Any);
        }
        locks.add(Resource::Name, &IDX, gone, Values::Any);
        if parent == Label::collection() {
            // Documents have no order to keep, and readers of the whole collection meet this lock just as well.
            return locks.at(Resource::Node, &M, node);
        }
        locks.at(Resource::Node, &M, &parent);
        locks.at(Resource::Name, &IDR, &parent);
    }

    fn read_edges(&self, parent: &Label, _: Span, update: bool, locks: &mut Locks) {
        locks.at(Resource::Node, if update { &TU } else { &T }, parent);
    }

    /// M on the parent holds all its edges.
    fn write_edges(&self, _: Splice, _: &mut Locks) {}
}

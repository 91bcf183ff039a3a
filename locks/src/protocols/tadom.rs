//! The four taDOM protocols. They lock a tree that has a few more nodes than the document:
//!
//! ```text
//! <a id="1">hi</a>      a ─┬─ name node (taDOM2 only)
//!                          ├─ attribute root ── @id ── string node
//!                          └─ text ── string node
//! ```
//!
//! A read takes IR on every ancestor. A write takes CX on the parent, which keeps readers of that level out, and IX
//! above. taDOM3 renames under NX, for which taDOM2 needs the name node. The `+` forms have a mode for each pair of a
//! read and a write on one node, where the others hold two locks.

use tree::Label;
use tree::footprint::Span;

use super::nodes::{Access, Change, Scheme, Splice};
use super::parts::ancestors;
use super::tadom_modes::*;
use crate::lock::Resource;
use crate::mode::Mode;
use crate::request::Locks;

pub struct TaDom {
    name: &'static str,
    name_nodes: bool,
    modes: &'static [&'static Mode],
}

/// Without NX, a node read differs from IR only by the name node that is read with it.
static NR2: Mode = alias("NR", &IR);

pub const TADOM2: TaDom = TaDom { name: "tadom2", name_nodes: true, modes: &[&NR2, &LR, &SR, &IX, &CX, &SU, &SX] };
pub const TADOM2_PLUS: TaDom = TaDom {
    name: "tadom2+",
    name_nodes: true,
    modes: &[&NR2, &LR, &SR, &IX, &LRIX, &SRIX, &CX, &LRCX, &SRCX, &SU, &SX],
};
pub const TADOM3: TaDom = TaDom {
    name: "tadom3",
    name_nodes: false,
    modes: &[&IR, &NR, &LR, &SR, &IX, &NRIX, &CX, &NRCX, &NU, &NX, &SU, &SX],
};
pub const TADOM3_PLUS: TaDom = TaDom { name: "tadom3+", name_nodes: false, modes: &ALL };

/// Locks the way from a node's parent up to the collection.
fn above(node: &Label, parent: &'static Mode, higher: &'static Mode, locks: &mut Locks) {
    let mut mode = parent;
    if node.is_in_tag() {
        locks.at(Resource::AttributeRoot, std::mem::replace(&mut mode, higher), &node.parent());
    }
    for label in ancestors(node) {
        locks.at(Resource::Node, std::mem::replace(&mut mode, higher), &label);
    }
}

impl TaDom {
    fn read_node(&self, node: &Label, locks: &mut Locks) {
        if self.name_nodes {
            locks.at(Resource::Node, if locks.for_update { &SU } else { &NR2 }, node);
            locks.at(Resource::Name, &NR2, node);
        } else {
            locks.at(Resource::Node, if locks.for_update { &NU } else { &NR }, node);
        }
    }
}

impl Scheme for TaDom {
    fn name(&self) -> &'static str {
        self.name
    }

    fn conversions(&self) -> &'static [&'static Mode] {
        self.modes
    }

    fn read(&self, access: Access, node: &Label, locks: &mut Locks) {
        let or_update = |mode| if locks.for_update { &SU } else { mode };
        let (resource, mode) = match access {
            Access::Node => (Resource::Node, &IR),
            Access::String => (Resource::String, or_update(&NR)),
            Access::Children => (Resource::Node, &LR),
            Access::Attributes => (Resource::AttributeRoot, or_update(&LR)),
            Access::Structure | Access::Text | Access::Tree => (Resource::Node, or_update(&SR)),
        };
        match access {
            Access::Node | Access::Children => self.read_node(node, locks),
            Access::String | Access::Attributes => locks.at(Resource::Node, &IR, node),
            Access::Structure | Access::Text | Access::Tree => {}
        }
        locks.at(resource, mode, node);
        above(node, &IR, &IR, locks);
    }

    fn write(&self, change: Change, node: &Label, _: bool, locks: &mut Locks) {
        match change {
            Change::String => {
                locks.at(Resource::String, &SX, node);
                locks.at(Resource::Node, &CX, node);
            }
            Change::Name if self.name_nodes => {
                locks.at(Resource::Name, &SX, node);
                locks.at(Resource::Node, &CX, node);
            }
            Change::Name => locks.at(Resource::Node, &NX, node),
            Change::Insert | Change::Delete | Change::Move | Change::Content | Change::Tree => {
                locks.at(Resource::Node, &SX, node)
            }
        }
        above(node, if change == Change::String { &IX } else { &CX }, &IX, locks);
    }

    fn read_edges(&self, parent: &Label, span: Span, update: bool, locks: &mut Locks) {
        locks.edges(parent, if update { &EU } else { &ER }, span);
    }

    fn write_edges(&self, splice: Splice, locks: &mut Locks) {
        locks.edges(&splice.node.parent(), &EX, splice.gap);
    }
}

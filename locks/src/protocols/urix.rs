//! Classic multi-granularity locking on the document tree, with taDOM's edge locks. IR doubles as the lock on a single
//! node, and there is nothing between that and the whole subtree.

use tree::Label;
use tree::footprint::Span;

use super::nodes::{Access, Change, Scheme, Splice};
use super::parts::ancestors;
use super::tadom::TADOM3;
use super::tadom_modes::{IR, IX, SR, SRIX, SU, SX, alias};
use crate::lock::Resource;
use crate::mode::Mode;
use crate::request::Locks;

pub struct Urix;

static R: Mode = alias("R", &SR);
static RIX: Mode = alias("RIX", &SRIX);
static U: Mode = alias("U", &SU);
static X: Mode = alias("X", &SX);
static MODES: [&Mode; 6] = [&IR, &IX, &R, &RIX, &U, &X];

fn lock(node: &Label, mode: &'static Mode, intention: &'static Mode, locks: &mut Locks) {
    locks.at(Resource::Node, mode, node);
    ancestors(node).for_each(|above| locks.at(Resource::Node, intention, &above));
}

impl Scheme for Urix {
    fn name(&self) -> &'static str {
        "urix"
    }

    fn conversions(&self) -> &'static [&'static Mode] {
        &MODES
    }

    fn read(&self, access: Access, node: &Label, locks: &mut Locks) {
        let mode = match access {
            _ if locks.for_update => &U,
            Access::Node => &IR,
            _ => &R,
        };
        lock(node, mode, &IR, locks);
    }

    fn write(&self, _: Change, node: &Label, _: bool, locks: &mut Locks) {
        lock(node, &X, &IX, locks);
    }

    fn read_edges(&self, parent: &Label, span: Span, update: bool, locks: &mut Locks) {
        TADOM3.read_edges(parent, span, update, locks);
    }

    fn write_edges(&self, splice: Splice, locks: &mut Locks) {
        TADOM3.write_edges(splice, locks);
    }
}

//! What all protocols read from a footprint in the same way.

use std::sync::Arc;

use dataguide::Kind;
use tree::Label;
use tree::footprint::{Gap, Read, Span, Target, Write};

use crate::lock::{Resource, Values, point};
use crate::mode::{Mode, S, U, X};
use crate::request::Locks;

pub fn target(write: &Write) -> &Target {
    let (Write::Insert { node, .. }
    | Write::Delete { node, .. }
    | Write::Value { node, .. }
    | Write::Rename { node, .. }
    | Write::Document { node, .. }) = write;
    node
}

/// Whether the string values of the target's ancestors can change.
pub fn changes_text(locks: &Locks, write: &Write) -> bool {
    match write {
        Write::Insert { extents, .. } | Write::Delete { extents, .. } | Write::Document { extents, .. } => {
            extents.iter().any(|extent| locks.guide.node(extent.guide).kind == Kind::Text)
        }
        Write::Value { node, .. } => matches!(locks.guide.node(node.guide).kind, Kind::Element | Kind::Text),
        Write::Rename { .. } => false,
    }
}

/// The edges between the neighbours of a node that comes or goes. Attributes have no neighbours but do have an order,
/// so their element's own label stands for all places among them.
pub fn gap_span(node: &Label, gap: &Gap) -> Span {
    let parent = node.parent();
    if node.is_in_tag() {
        return point(&parent);
    }
    Span {
        first: gap.before.as_ref().map_or_else(|| parent.content_start(), Label::end),
        last: gap.after.clone().unwrap_or_else(|| parent.end()),
    }
}

/// A node's ancestors, from its parent up to the collection. The label alone names them.
pub fn ancestors(label: &Label) -> impl Iterator<Item = Label> {
    let above = |label: &Label| (*label != Label::collection()).then(|| label.parent());
    std::iter::successors(above(label), above)
}

impl Locks<'_> {
    /// Locks one node, or one part of it.
    pub(super) fn at(&mut self, resource: Resource, mode: &'static Mode, label: &Label) {
        self.add(resource, mode, point(label), Values::Any);
    }

    pub(super) fn edges(&mut self, parent: &Label, mode: &'static Mode, span: Span) {
        self.add(Resource::Edges(parent.steps()), mode, span, Values::Any);
    }

    /// Locks the names of documents if the read is of them, and tells whether it was.
    pub(super) fn read_names(&mut self, read: &Read) -> bool {
        match read {
            // One that exists is locked for update by what is read of it.
            Read::Document { name, exists } => self.name(if self.for_update && !exists { &U } else { &S }, name),
            Read::Documents => self.add(Resource::Names, &S, Span::everything(), Values::Any),
            _ => return false,
        }
        true
    }

    pub(super) fn write_names(&mut self, write: &Write) {
        if let Write::Document { name, .. } = write {
            self.name(&X, name);
        }
    }

    fn name(&mut self, mode: &'static Mode, name: &Arc<str>) {
        self.add(Resource::Names, mode, Span::everything(), Values::one_of(std::slice::from_ref(name)));
    }
}

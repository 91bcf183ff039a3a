//! What the protocols that lock document nodes have in common.
//!
//! ```text
//! footprint ──▶ accesses to one node, level, subtree or edge ──▶ cut at the lock depth ──▶ a scheme's locks
//! ```
//!
//! They know nothing of label paths or values. A path of one step reads a level, and any other the subtree that it
//! starts from.

use dataguide::{GuideId, Kind};
use tree::Label;
use tree::footprint::{Read, Scope, Span, Write};

use super::parts::{ancestors, changes_text, gap_span, target};
use crate::mode::Mode;
use crate::request::{Locks, Protocol};

/// How much is read from a node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// That it exists, and its name.
    Node,
    /// The value of a node that has no children.
    String,
    /// Its children and their names.
    Children,
    /// Its attributes and their names.
    Attributes,
    /// The nodes below it and their names.
    Structure,
    /// The text below it.
    Text,
    Tree,
}

/// What is done to a node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Insert,
    Delete,
    /// It leaves for another place, or comes from one.
    Move,
    /// A new value for a node that has no children.
    String,
    /// An element's children make way for a text.
    Content,
    Name,
    /// Anything in its subtree.
    Tree,
}

/// A node that comes or goes among its siblings.
pub struct Splice<'a> {
    pub node: &'a Label,
    /// From the sibling before it to the one after it.
    pub gap: Span,
    /// For an insert, whether its place is promised.
    pub promised: Option<bool>,
}

pub trait Scheme: Send + Sync {
    fn name(&self) -> &'static str;
    fn read(&self, access: Access, node: &Label, locks: &mut Locks);
    /// `text` says whether the string values of the node's ancestors can change.
    fn write(&self, change: Change, node: &Label, text: bool, locks: &mut Locks);
    /// Reads which children of `parent` lie in the span.
    fn read_edges(&self, parent: &Label, span: Span, update: bool, locks: &mut Locks);
    fn write_edges(&self, splice: Splice, locks: &mut Locks);

    fn conversions(&self) -> &'static [&'static Mode] {
        &[]
    }
}

pub struct OnNodes<S>(pub S);

/// The ancestor or self that is locked whole for the node, if it is at the lock depth or below.
fn at_lock_depth(node: &Label, locks: &Locks) -> Option<Label> {
    node.at_depth(locks.depth as usize)
}

fn kind(id: GuideId, locks: &Locks) -> Kind {
    locks.guide.node(id).kind
}

/// The edges within a span that begins and ends at children of `parent`, without those that lead further out.
fn between(parent: &Label, span: &Span) -> Span {
    let child = |key: &Label| key.at_depth(parent.steps());
    Span {
        first: child(&span.first).map_or_else(|| span.first.clone(), |first| first.end()),
        last: child(&span.last).unwrap_or_else(|| span.last.clone()),
    }
}

impl<S: Scheme> OnNodes<S> {
    fn access(&self, access: Access, node: &Label, locks: &mut Locks) {
        match at_lock_depth(node, locks) {
            Some(above) => self.0.read(Access::Tree, &above, locks),
            None => self.0.read(access, node, locks),
        }
    }

    fn edges(&self, parent: &Label, span: &Span, update: bool, locks: &mut Locks) {
        match at_lock_depth(parent, locks) {
            Some(above) => self.0.read(Access::Tree, &above, locks),
            None => self.0.read_edges(parent, between(parent, span), update, locks),
        }
    }

    /// Any read from any node that lies in the span or holds it.
    fn anything(&self, span: &Span, locks: &mut Locks) {
        let root = span.root();
        self.access(Access::Tree, &root, locks);
        for above in ancestors(&root) {
            self.access(Access::Node, &above, locks);
        }
    }
}

impl<S: Scheme> Protocol for OnNodes<S> {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn conversions(&self) -> &'static [&'static Mode] {
        self.0.conversions()
    }

    fn read(&self, read: &Read, scope: &Scope, locks: &mut Locks) {
        if locks.read_names(read) {
            return;
        }
        let Some(node) = scope.node.as_ref().filter(|&node| *node != Label::collection()) else {
            return self.anything(&scope.span, locks);
        };
        let (id, access) = match read {
            Read::Path { anchor, pattern, range } => match (pattern.steps(), range) {
                ([], None) => (anchor, Access::Node),
                ([step], None) if !step.deep && step.test.kind.is_some_and(Kind::is_in_tag) => {
                    (anchor, Access::Attributes)
                }
                ([step], None) if !step.deep => (anchor, Access::Children),
                (_, None) => (anchor, Access::Structure),
                (_, Some(_)) => (anchor, Access::Tree),
            },
            Read::Node(id) => (id, Access::Node),
            Read::Value(id) if matches!(kind(*id, locks), Kind::Element | Kind::Document) => (id, Access::Text),
            Read::Value(id) => (id, Access::String),
            Read::Subtree(id) => (id, Access::Tree),
            Read::Neighbour { side, .. } => {
                self.access(Access::Node, node, locks);
                let parent = if side.leads_down() { node.clone() } else { node.parent() };
                return self.edges(&parent, &scope.span, locks.for_update, locks);
            }
            Read::Document { .. } | Read::Documents => return,
        };
        self.access(access, node, locks);
        // A text node reaches as far as its neighbours let it.
        if kind(*id, locks) == Kind::Text {
            self.edges(&node.parent(), &scope.span, locks.for_update, locks);
        }
    }

    fn write(&self, write: &Write, locks: &mut Locks) {
        locks.write_names(write);
        let node = target(write);
        let (label, kind) = (&node.label, kind(node.guide, locks));
        let coarse = at_lock_depth(label, locks);
        if let Some(above) = coarse.as_ref().filter(|&above| above != label) {
            return self.0.write(Change::Tree, above, true, locks);
        }
        let splice = |gap, promised| Some(Splice { node: label, gap, promised });
        let (change, splice) = match write {
            Write::Insert { gap, promised, .. } => {
                (Change::Insert, splice(gap_span(label, gap), Some(*promised || kind.is_in_tag())))
            }
            Write::Delete { .. } if kind.is_in_tag() => (Change::Delete, None),
            Write::Delete { gap, .. } => (Change::Delete, splice(gap_span(label, gap), None)),
            Write::Value { .. } if kind == Kind::Element => (Change::Content, None),
            Write::Value { .. } => (Change::String, None),
            // Any other node is written anew with its value, so that must not be another transaction's.
            Write::Rename { bindings: false, .. } if kind == Kind::Element => (Change::Name, None),
            Write::Rename { .. } | Write::Document { .. } => (Change::Tree, None),
        };
        let change = match write {
            _ if coarse.is_some() => Change::Tree,
            Write::Insert { moves: true, .. } | Write::Delete { moves: true, .. } => Change::Move,
            _ => change,
        };
        self.0.write(change, label, changes_text(locks, write), locks);
        if let Some(splice) = splice {
            self.0.write_edges(splice, locks);
        }
        if kind == Kind::Text && !matches!(write, Write::Insert { .. }) {
            self.edges(&label.parent(), &node.span, false, locks);
        }
    }
}

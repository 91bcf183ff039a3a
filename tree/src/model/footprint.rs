//! What a request read and what it is about to write. Lock protocols see nothing else of a request.
//!
//! ```text
//! replace value of node /site/person[@id='p1']/name with 'Ann'
//!
//!   Read::Path    /site/person/@id, anywhere, with the value 'p1'
//!   Read::Path    name below /site/person, within that person
//!   Write::Value  that name, from 'Anne' to 'Ann'
//! ```
//!
//! **Invariant.** If a transaction's write can change what another request returned or did, then the two footprints
//! show it. Each entry's comment says what it depends on.

use std::sync::Arc;

use dataguide::{GuideId, Pattern};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::digest::ValueDigest;
use crate::model::label::Label;
use crate::model::values::{Comparison, ValueRange};

/// The keys from `first` to `last`, both included.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    pub first: Label,
    pub last: Label,
}

impl Span {
    pub fn subtree(label: &Label) -> Span {
        Span { first: label.clone(), last: label.end() }
    }

    pub fn everything() -> Span {
        Span::subtree(&Label::collection())
    }

    pub fn overlaps(&self, other: &Span) -> bool {
        self.first <= other.last && other.first <= self.last
    }

    pub fn covers(&self, other: &Span) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub fn widen(&mut self, other: &Span) {
        if other.first < self.first {
            self.first = other.first.clone();
        }
        if other.last > self.last {
            self.last = other.last.clone();
        }
    }

    /// The innermost node whose subtree covers the span.
    pub fn root(&self) -> Label {
        self.first.common_ancestor(&self.last)
    }
}

/// What a read saw. It comes with a [`Scope`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Read {
    /// Which nodes the pattern reaches from nodes on the path `anchor`; with a range, which of them have a string
    /// value in it. It depends on such nodes coming and going, also on paths that the guide does not have yet. If
    /// they are text nodes, it depends on their values and on their siblings coming and going too.
    Path { anchor: GuideId, pattern: Pattern, range: Option<ValueRange> },
    /// That a node exists, with its name, its ancestors and its namespaces.
    Node(GuideId),
    /// A node's string value, which attributes and comments below it do not change. A text node's span runs from
    /// the sibling before it to the sibling after it, for it changes if they do.
    Value(GuideId),
    /// All of a node's subtree.
    Subtree(GuideId),
    /// Which children of a node on this path lie in the span, whatever their names: one step to a neighbour.
    /// The scope's node is the one stepped from, and the span reaches to the neighbour, or to the parent's edge.
    Neighbour { parent: GuideId, side: Side },
    /// Which document has this name, if any.
    Document { name: Arc<str>, exists: bool },
    /// Which documents there are.
    Documents,
}

/// One of the four edges by which a node knows its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Side {
    FirstChild,
    LastChild,
    PreviousSibling,
    NextSibling,
}

impl Side {
    pub fn leads_down(self) -> bool {
        matches!(self, Side::FirstChild | Side::LastChild)
    }

    pub(crate) fn leads_forward(self) -> bool {
        matches!(self, Side::FirstChild | Side::NextSibling)
    }
}

/// Where a read looked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    /// The node that it started from: the anchor of a path, or the node that was read. `None` if it stands for reads
    /// from many nodes: all that lies in the span, or holds it, may then have been read.
    pub node: Option<Label>,
    pub span: Span,
    /// For reads from many nodes: the stretches of the span that they touch, in any order. If empty, all of it.
    pub parts: Vec<Span>,
}

impl Scope {
    pub fn new(node: Option<Label>, span: Span) -> Scope {
        Scope { node, span, parts: Vec::new() }
    }

    /// Adds another read's span, and returns how many more parts there are.
    fn absorb(&mut self, span: Span) -> usize {
        let before = self.parts.len();
        if self.parts.is_empty() {
            self.parts.push(self.span.clone());
        }
        self.span.widen(&span);
        match self.parts.last_mut().filter(|last| last.overlaps(&span)) {
            Some(last) => last.widen(&span),
            None => self.parts.push(span),
        }
        self.parts.len() - before
    }

    /// Joins every two neighbouring parts.
    fn halve(&mut self) {
        self.parts.sort_by(|a, b| a.first.cmp(&b.first));
        let joined = self.parts.chunks(2).map(|pair| {
            let mut both = pair[0].clone();
            both.widen(&pair[pair.len() - 1]);
            both
        });
        self.parts = joined.collect();
    }
}

/// The string values of some nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KnownValues {
    Listed(Vec<Arc<str>>),
    /// Too many to list.
    Digest(ValueDigest),
    /// They are long, or were not read.
    Unknown,
}

/// The nodes on one path within a subtree that comes or goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extent {
    pub guide: GuideId,
    pub values: KnownValues,
}

/// A node that a write names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub label: Label,
    pub guide: GuideId,
    /// Its subtree. For a text node: from the sibling before it to the sibling after it.
    pub span: Span,
}

/// The children on both sides of a place. Those of an insert may be ones that a rollback would bring back.
/// For attributes both are `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Gap {
    pub before: Option<Label>,
    pub after: Option<Label>,
}

/// A change. The first extent in each list is that of the target itself. The values of a text node are known only if it
/// is the target and has no sibling, and they are then its parent's too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    /// A new child, attribute or namespace declaration of `node.label.parent()`. Its place is promised unless it
    /// came by a plain `into`; then only a promised insert at the same place conflicts with it.
    Insert {
        node: Target,
        extents: Vec<Extent>,
        gap: Gap,
        promised: bool,
        /// Whether it is the end of a move, which begins with a delete.
        moves: bool,
    },
    Delete {
        node: Target,
        extents: Vec<Extent>,
        gap: Gap,
        moves: bool,
    },
    /// A new string value. For an element, its children go (`removed`, without the element itself) and a text node
    /// comes. `values` are the ones before and after, if known.
    Value {
        node: Target,
        values: Option<[Arc<str>; 2]>,
        removed: Vec<Extent>,
    },
    /// A new name, or a change of an element's namespace declarations: the subtree leaves its paths for others.
    /// Only if `bindings` is set can the names below the node, or what may be inserted there, have changed.
    Rename {
        node: Target,
        before: Vec<Extent>,
        after: Vec<Extent>,
        bindings: bool,
    },
    /// A document comes or goes.
    Document {
        name: Arc<str>,
        node: Target,
        extents: Vec<Extent>,
    },
}

/// Reads of one kind beyond this many are merged into one that has them as its parts.
const SCOPES_PER_READ: usize = 256;
/// Beyond this many parts in all, neighbouring ones are joined.
const PARTS: usize = 16 << 10;
/// Picks beyond this many are not noted.
const PICKS: usize = 4096;
/// Paths with a range beyond this many lose their range.
const RANGES: usize = 1024;

#[derive(Clone, Debug, Default)]
pub struct Footprint {
    reads: FxHashMap<Read, Vec<Scope>>,
    /// The parts that have been added to the scopes since those were last halved, and half of those before.
    parts: usize,
    picks: Vec<(Read, Span, Label)>,
    pub writes: Vec<Write>,
    /// How many of the writes a later step of the request has seen.
    seen_writes: usize,
}

impl Footprint {
    /// Notes that what is read from now on may show the writes so far.
    pub(crate) fn see_writes(&mut self) {
        self.seen_writes = self.writes.len();
    }

    /// Makes this the footprint of a request that has failed, and so writes nothing. The writes that its later steps
    /// saw stay in it: those steps read by new names and values, whose locks do not protect the nodes as they are.
    pub fn drop_unseen_writes(&mut self) {
        self.writes.truncate(self.seen_writes);
    }

    pub fn reads(&self) -> impl Iterator<Item = (&Read, &Scope)> {
        self.reads.iter().flat_map(|(read, scopes)| scopes.iter().map(move |scope| (read, scope)))
    }

    pub fn record(&mut self, read: Read, scope: Scope) {
        let read = match read {
            // Any value may matter now, so the range becomes one that holds them all.
            Read::Path { anchor, pattern, range: Some(_) } if self.reads.len() >= RANGES => {
                let all = ValueRange::Number(Comparison::NotEqual, f64::NAN);
                Read::Path { anchor, pattern, range: Some(all) }
            }
            read => read,
        };
        let scopes = self.reads.entry(read).or_default();
        match &mut scopes[..] {
            [merged @ Scope { node: None, .. }] => self.parts += merged.absorb(scope.span),
            [.., last] if *last == scope => {}
            all if all.len() < SCOPES_PER_READ => scopes.push(scope),
            _ => {
                let mut merged = Scope::new(None, scope.span);
                self.parts += scopes.drain(..).map(|scope| merged.absorb(scope.span)).sum::<usize>();
                *scopes = vec![merged];
            }
        }
        if self.parts > PARTS {
            self.reads.values_mut().flatten().for_each(Scope::halve);
            self.parts /= 2;
        }
    }

    /// Notes that a path without a range has found nodes, and which was the last of them.
    pub(crate) fn record_pick(&mut self, read: &Read, span: &Span, node: Label) {
        if matches!(read, Read::Path { range: None, .. }) && self.picks.len() < PICKS {
            self.picks.push((read.clone(), span.clone(), node));
        }
    }

    /// The reads that led to nodes from which another path went on, as `/shop` does in `/shop/item[1]`.
    pub fn passages(&self) -> FxHashSet<(&Read, &Span)> {
        if self.picks.is_empty() {
            return FxHashSet::default();
        }
        let paths = self.reads().filter(|(read, _)| matches!(read, Read::Path { .. }));
        let origins: FxHashSet<&Label> = paths.filter_map(|(_, scope)| scope.node.as_ref()).collect();
        self.picks.iter().filter(|pick| origins.contains(&pick.2)).map(|(read, span, _)| (read, span)).collect()
    }

    /// Drops the reads, for a request that needs no read locks.
    pub fn forget_reads(&mut self) {
        self.reads.clear();
    }
}

//! Cutting an outline by key.

use std::ops::Range;

use dataguide::Kind;

use super::outline::{Outline, Piece};
use crate::model::label::Label;

/// The keys from `start` up to, but without, `end`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct KeyRange {
    pub start: Label,
    pub end: Label,
}

impl KeyRange {
    /// All keys of a document, that of its end included.
    pub fn of_document(label: &Label) -> KeyRange {
        KeyRange { start: label.clone(), end: label.end().end() }
    }

    pub fn contains(&self, key: &Label) -> bool {
        self.start <= *key && *key < self.end
    }

    pub fn overlaps(&self, first: &Label, last: &Label) -> bool {
        self.start <= *last && *first < self.end
    }

    /// The ranges that this one falls into when it is cut at the keys.
    pub fn cut(&self, keys: &[Label]) -> Vec<KeyRange> {
        let starts = std::iter::once(&self.start).chain(keys);
        let ends = keys.iter().chain([&self.end]);
        starts.zip(ends).map(|(start, end)| KeyRange { start: start.clone(), end: end.clone() }).collect()
    }
}

/// Where a key falls in an outline.
pub(super) struct Cut {
    /// The first node from the key on.
    pub node: usize,
    /// The innermost element that starts before the key and ends after it.
    pub within: usize,
    pub offset: usize,
}

/// A fragment has about this many bytes for each node of its size, if its nodes are large.
const BYTES_PER_NODE: usize = 128;
/// By how much a fragment's ghosts may be longer than its own part.
const FREE_GHOST_BYTES: usize = 4096;

impl Outline {
    pub(super) fn cut(&self, key: &Label) -> Cut {
        let node = self.lower_bound(key);
        if node == 0 {
            return Cut { node: 1, within: 0, offset: 0 };
        }
        let holds = |&above: &usize| self.kinds[above] == Kind::Element && self.label(above).contains(key);
        let within = self.lineage(node - 1).find(holds).unwrap_or(0);
        let before_child = node < self.len() && self.parent(node) == within;
        Cut { node, within, offset: if before_child { self.span(node).start } else { self.content_end(within) } }
    }

    /// The part of a fragment's text that is not made of ghosts.
    pub fn own(&self, range: &KeyRange) -> Range<usize> {
        self.cut(&range.start).offset..self.cut(&range.end).offset
    }

    /// The text of a key range, between ghosts.
    ///
    /// A range can begin inside `<a/>`, when an open transaction has given `a` children. That tag is then the own
    /// text of the range before, and its ghost stays self-closed, to get an end tag only if the real one opens.
    pub fn clip(&self, range: &KeyRange) -> Piece {
        let (from, to) = (self.cut(&range.start), self.cut(&range.end));
        let Piece { xml, marks } = &self.piece;
        let mut piece = Piece {
            xml: String::with_capacity(to.offset - from.offset + 128),
            marks: Vec::with_capacity(self.mark(to.node) - self.mark(from.node) + 16),
        };
        let ghosts: Vec<usize> = self.lineage(from.within).collect();
        for &ghost in ghosts.iter().rev() {
            piece.xml.push('<');
            piece.xml.push_str(self.name(ghost));
            piece.marks.extend_from_slice(self.step(ghost));
            for declaration in self.in_tag(ghost).filter(|&node| self.kinds[node] == Kind::Namespace) {
                piece.xml.push_str(self.raw(declaration));
                piece.marks.extend_from_slice(self.step(declaration));
            }
            piece.xml.push_str(if self.is_self_closed(ghost) { "/>" } else { ">" });
        }
        piece.xml.push_str(&xml[from.offset..to.offset]);
        piece.marks.extend_from_slice(&marks[self.mark(from.node)..self.mark(to.node)]);
        for ghost in self.lineage(to.within).filter(|&ghost| !self.is_self_closed(ghost)) {
            piece.xml.extend(["</", self.name(ghost), ">"]);
        }
        piece
    }

    /// Whether the nodes from `first` on are so many, or so long, that a fragment of `size` nodes should split.
    pub fn outgrows(&self, first: usize, size: usize) -> bool {
        self.len() - first > 2 * size || self.piece.xml.len() > 2 * max_bytes(size)
    }

    /// Keys that cut the nodes from `first` on into runs of about `size`. Small subtrees stay whole, and text stays
    /// with the node before it.
    pub fn cuts(&self, first: usize, size: usize) -> Vec<Label> {
        let (mut keys, mut begun, mut node) = (Vec::new(), first, first);
        let mut ghost_bytes = 0;
        while node < self.len() {
            let (kind, span) = (self.kinds[node], self.span(node));
            let whole = kind != Kind::Element || (self.next(node) - node <= size / 2 && span.len() <= max_bytes(size));
            let (next, end) = if whole { (self.next(node), span.end) } else { (self.in_tag(node).end, span.start) };
            let allowed = if matches!(kind, Kind::Text | Kind::Prolog) { 2 * size } else { size };
            let start = self.span(begun).start;
            let full = next - begun > allowed || end - start > max_bytes(allowed);
            // Where the open tags are very long, fragments must be long too, or their copies would multiply the text.
            if full && node > begun && span.start - start + FREE_GHOST_BYTES > ghost_bytes {
                ghost_bytes =
                    self.lineage(self.parent(node)).map(|open| self.attributes_end(open) - self.span(open).start).sum();
                if span.start - start + FREE_GHOST_BYTES > ghost_bytes {
                    keys.push(self.label(node));
                    begun = node;
                }
            }
            node = next;
        }
        keys
    }
}

fn max_bytes(size: usize) -> usize {
    size.max(16) * BYTES_PER_NODE
}

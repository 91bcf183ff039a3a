//! The nodes of a piece of text, in flat arrays.

use std::ops::Range;

use dataguide::Kind;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::model::label::{Label, step_len};

/// XML text with its marks: the stored form of a fragment, and of what an edit inserts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Piece {
    pub xml: String,
    pub marks: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    /// An attribute starts with the white space before it.
    pub start: u32,
    pub end: u32,
    pub parent: u32,
    /// The index after this node's subtree.
    pub next: u32,
    pub mark: u32,
}

/// Nodes are in document order, attributes right after their element. Node 0 stands for `base`, the parent of the
/// top-level nodes.
#[derive(Debug)]
pub(crate) struct Outline {
    pub piece: Piece,
    pub base: Label,
    pub slots: Vec<Slot>,
    pub kinds: Vec<Kind>,
}

impl Outline {
    pub const NODE_BYTES: usize = size_of::<Slot>() + size_of::<Kind>();

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn span(&self, node: usize) -> Range<usize> {
        self.slots[node].start as usize..self.slots[node].end as usize
    }

    pub fn raw(&self, node: usize) -> &str {
        &self.piece.xml[self.span(node)]
    }

    pub fn parent(&self, node: usize) -> usize {
        self.slots[node].parent as usize
    }

    pub fn next(&self, node: usize) -> usize {
        self.slots[node].next as usize
    }

    /// The node and its ancestors, without node 0.
    pub fn lineage(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(Some(node), |&node| Some(self.parent(node))).take_while(|&node| node != 0)
    }

    /// An element's attributes and namespace declarations.
    pub fn in_tag(&self, element: usize) -> Range<usize> {
        let first = element + 1;
        first..first + self.kinds[first..self.next(element)].iter().take_while(|kind| kind.is_in_tag()).count()
    }

    /// The offset of a node's marks. The node may be one past the last.
    pub fn mark(&self, node: usize) -> usize {
        self.slots.get(node).map_or(self.piece.marks.len(), |slot| slot.mark as usize)
    }

    pub fn step(&self, node: usize) -> &[u8] {
        let marks = &self.piece.marks[self.mark(node)..];
        &marks[..step_len(marks).unwrap_or(0)]
    }

    pub fn label(&self, node: usize) -> Label {
        let lineage: SmallVec<[usize; 16]> = self.lineage(node).collect();
        let mut label = self.base.clone();
        lineage.iter().rev().for_each(|&node| label.push(self.step(node)));
        label
    }

    /// The first node whose label is not below `key`, or the number of nodes.
    pub fn lower_bound(&self, key: &Label) -> usize {
        self.search(key).unwrap_or_else(|after| after)
    }

    pub fn find(&self, label: &Label) -> Option<usize> {
        self.search(label).ok()
    }

    /// A binary search among the children on each level, which compares one step at a time.
    fn search(&self, key: &Label) -> Result<usize, usize> {
        let Some(mut rest) = key.as_bytes().strip_prefix(self.base.as_bytes()) else {
            return Err(if *key < self.base { 0 } else { self.len() });
        };
        let (mut parent, mut low, mut high) = (0, 1, self.len());
        while !rest.is_empty() && low < high {
            let middle = (low + high) / 2;
            let mut child = if middle < self.next(low) { low } else { middle };
            while self.parent(child) != parent {
                child = self.parent(child);
            }
            let step = self.step(child);
            match rest.iter().zip(step).find(|(own, other)| own != other) {
                None if step.len() <= rest.len() => {
                    (rest, parent, low, high) = (&rest[step.len()..], child, child + 1, self.next(child));
                }
                Some((own, other)) if other < own => low = self.next(child),
                _ => high = child,
            }
        }
        if rest.is_empty() { Ok(parent) } else { Err(low) }
    }

    /// Where the qualified name of an element, attribute, declaration or processing instruction stands.
    pub fn name_span(&self, node: usize) -> Range<usize> {
        let raw = self.raw(node).as_bytes();
        let from = match self.kinds[node] {
            Kind::Element => 1,
            Kind::Instruction => 2,
            Kind::Attribute | Kind::Namespace => raw.iter().take_while(|byte| byte.is_ascii_whitespace()).count(),
            _ => return 0..0,
        };
        let start = self.slots[node].start as usize + from;
        start..start + name_len(&raw[from..])
    }

    pub fn name(&self, node: usize) -> &str {
        &self.piece.xml[self.name_span(node)]
    }

    /// The prefix that a namespace declaration binds.
    pub fn declared_prefix(&self, node: usize) -> &str {
        self.name(node).strip_prefix("xmlns:").unwrap_or("")
    }

    /// Where the unresolved value of a node other than an element stands.
    pub fn value_span(&self, node: usize) -> Range<usize> {
        let Range { start, end } = self.span(node);
        let after_name = || {
            let from = self.name_span(node).end;
            (from, self.piece.xml.as_bytes()[from..end].iter())
        };
        match self.kinds[node] {
            Kind::Attribute | Kind::Namespace => {
                let (from, rest) = after_name();
                from + rest.take_while(|byte| !matches!(byte, b'"' | b'\'')).count() + 1..end - 1
            }
            Kind::Instruction => {
                let (from, rest) = after_name();
                from + rest.take_while(|byte| byte.is_ascii_whitespace()).count()..end - 2
            }
            Kind::Comment => start + 4..end - 3,
            _ => start..end,
        }
    }

    /// Whether an element is written `<a/>`.
    pub fn is_self_closed(&self, node: usize) -> bool {
        node != 0 && self.raw(node).ends_with("/>")
    }

    /// The offset after an element's last attribute, or after its name.
    pub fn attributes_end(&self, element: usize) -> usize {
        self.in_tag(element).last().map_or_else(|| self.name_span(element).end, |last| self.span(last).end)
    }

    /// The white space before the `>` or `/>` of an element's start tag, and that in its end tag if it has one.
    pub fn tag_spaces(&self, element: usize) -> (&str, Option<&str>) {
        let rest = &self.piece.xml[self.attributes_end(element)..];
        let unclosed = self.raw(element).strip_suffix('>').filter(|_| !self.is_self_closed(element));
        (&rest[..rest.len() - rest.trim_ascii_start().len()], unclosed.map(|raw| &raw[raw.trim_ascii_end().len()..]))
    }

    /// The offset of an element's end tag, or of its end if it has none.
    pub fn content_end(&self, element: usize) -> usize {
        let span = self.span(element);
        if element == 0 || self.is_self_closed(element) {
            return span.end;
        }
        span.start + self.raw(element).rfind('<').unwrap_or(0)
    }
}

pub(crate) fn name_len(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| !matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'>' | b'/' | b'=' | b'?')).count()
}

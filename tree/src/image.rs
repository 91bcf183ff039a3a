//! One version of a fragment in memory: its text, its nodes and their label paths. Immutable and shared.

use std::borrow::Cow;
use std::ops::Range;

use dataguide::{Guide, GuideId, Kind, same_text};

use crate::content::XML_NAMESPACE;
use crate::fault::Fault;
use crate::intake::{Doctype, line_ends};
use crate::summary::Summary;
use crate::text::{Outline, Piece, may_need_escape_after};

#[derive(Debug)]
pub struct Image {
    pub(crate) outline: Outline,
    pub(crate) guides: Vec<GuideId>,
    own: Range<usize>,
    /// The first node that is no ghost, not counting the document node.
    pub(crate) first: usize,
}

impl Image {
    /// Finds each node's label path, and adds those that are new to the guide.
    pub(crate) fn new(outline: Outline, own: Range<usize>, guide: &Guide, doctype: &Doctype) -> Result<Image, Fault> {
        if outline.piece.xml.get(own.clone()).is_none() {
            return Err(Fault::Damaged(format!("a fragment's own part {own:?} is not within its text")));
        }
        let guides = label_paths(&outline, guide, doctype)?;
        let first = 1 + outline.slots[1..].iter().take_while(|slot| (slot.start as usize) < own.start).count();
        Ok(Image { outline, guides, own, first })
    }

    pub fn piece(&self) -> &Piece {
        &self.outline.piece
    }

    /// The bytes of the text that belong to the document.
    pub fn own(&self) -> Range<usize> {
        self.own.clone()
    }

    pub(crate) fn own_text(&self) -> &str {
        &self.outline.piece.xml[self.own()]
    }

    /// Whether the own part starts inside the root element.
    pub(crate) fn starts_in_root(&self) -> bool {
        self.own.start > 0
    }

    /// Whether the node's subtree may go on in the next fragment.
    pub(crate) fn continues(&self, node: usize) -> bool {
        node == 0 || self.outline.span(node).end > self.own.end
    }

    pub(crate) fn summary(&self) -> Summary {
        let paths = Summary::of(&self.guides[self.first..]);
        if may_need_escape_after(self.own_text().as_bytes()) { paths.union(&Summary::seam()) } else { paths }
    }

    /// With an eighth for what the allocator rounds up.
    pub(crate) fn memory(&self) -> usize {
        let Piece { xml, marks } = self.piece();
        let arrays = xml.capacity() + marks.capacity() + self.guides.len() * (Outline::NODE_BYTES + 4);
        size_of::<Image>() + arrays + arrays / 8
    }

    /// The string value of a node, as far as it lies in this image. For a text node, that of this one piece.
    pub(crate) fn value(&self, node: usize, doctype: &Doctype) -> Cow<'_, str> {
        match self.outline.kinds[node] {
            Kind::Element | Kind::Document => self.text(node + 1..self.outline.next(node), doctype),
            _ => leaf_value(&self.outline, node, doctype),
        }
    }

    /// The values of the text nodes among `nodes`, joined.
    pub(crate) fn text(&self, nodes: Range<usize>, doctype: &Doctype) -> Cow<'_, str> {
        let mut pieces = nodes
            .filter(|&node| self.outline.kinds[node] == Kind::Text)
            .map(|node| doctype.text(self.outline.raw(node)));
        let mut joined = pieces.next().unwrap_or_default();
        pieces.for_each(|piece| joined.to_mut().push_str(&piece));
        joined
    }
}

fn leaf_value<'a>(outline: &'a Outline, node: usize, doctype: &Doctype) -> Cow<'a, str> {
    let raw = &outline.piece.xml[outline.value_span(node)];
    match outline.kinds[node] {
        Kind::Text => doctype.text(raw),
        Kind::Attribute | Kind::Namespace => {
            doctype.attribute(outline.name(outline.parent(node)), outline.name(node), raw)
        }
        _ => line_ends(raw),
    }
}

pub(crate) fn label_paths(outline: &Outline, guide: &Guide, doctype: &Doctype) -> Result<Vec<GuideId>, Fault> {
    let mut paths = guide.paths();
    let mut guides = Vec::with_capacity(outline.len());
    guides.push(GuideId::ROOT);
    // Prefix, URI, and the node at which the binding goes out of scope.
    let mut bindings: Vec<(&str, Cow<str>, usize)> = vec![("", "".into(), usize::MAX)];
    for node in 1..outline.len() {
        let kind = outline.kinds[node];
        if kind == Kind::Element {
            while bindings.last().is_some_and(|binding| binding.2 <= node) {
                bindings.pop();
            }
            for declaration in outline.in_tag(node).filter(|&inner| outline.kinds[inner] == Kind::Namespace) {
                let uri = leaf_value(outline, declaration, doctype);
                bindings.push((outline.declared_prefix(declaration), uri, outline.next(node)));
            }
        }
        let bound = |prefix: &str| match bindings.iter().rfind(|binding| same_text(binding.0, prefix)) {
            Some(binding) => Ok(&*binding.1),
            None if prefix == "xml" => Ok(XML_NAMESPACE),
            None => Err(Fault::InvalidDocument(format!("the prefix '{prefix}' would be used but not declared"))),
        };
        let (namespace, local) = match kind {
            Kind::Element | Kind::Attribute => {
                let name = outline.name(node);
                match name.bytes().position(|byte| byte == b':') {
                    Some(colon) => (bound(&name[..colon])?, &name[colon + 1..]),
                    None => (if kind == Kind::Element { bound("")? } else { "" }, name),
                }
            }
            Kind::Namespace => ("", outline.declared_prefix(node)),
            Kind::Instruction => ("", outline.name(node)),
            _ => ("", ""),
        };
        guides.push(paths.child(guides[outline.parent(node)], kind, namespace, local)?);
    }
    Ok(guides)
}

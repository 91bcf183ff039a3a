//! One version of a fragment in memory: its text, its nodes and their label paths. Immutable and shared.

use std::borrow::Cow;
use std::mem::take;
use std::ops::Range;

use dataguide::{Guide, GuideId, Kind, same_text};

use crate::fragment::summary::Summary;
use crate::fragment::text::{Edit, KeyRange, Outline, Piece, may_need_escape_after};
use crate::heap;
use crate::intake::{Doctype, line_ends};
use crate::model::content::XML_NAMESPACE;
use crate::model::fault::Fault;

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
        Ok(Image::of(label_paths(&outline, guide, doctype)?, outline, own))
    }

    fn of(guides: Vec<GuideId>, outline: Outline, own: Range<usize>) -> Image {
        let first = 1 + outline.slots[1..].iter().take_while(|slot| (slot.start as usize) < own.start).count();
        Image { outline, guides, own, first }
    }

    /// The image after one step's edits. The nodes before and after all of them keep their label paths.
    pub(crate) fn edited(
        &self,
        edits: &[Edit],
        range: &KeyRange,
        guide: &Guide,
        doctype: &Doctype,
    ) -> Result<Image, Fault> {
        self.outline.verify_labels(range)?;
        let (mut before, mut after) = (self.guides.len(), 1);
        for (first, last) in
            edits.iter().filter(|edit| !matches!(edit, Edit::Open { .. } | Edit::Tags { .. })).map(Edit::keys)
        {
            (before, after) =
                (before.min(self.outline.lower_bound(&first)), after.max(self.outline.lower_bound(&last)));
        }
        let (outline, before) = (self.outline.edited(edits)?, before.max(1));
        outline.verify_labels(range)?;
        let (mut guides, last) = (Vec::with_capacity(outline.len()), &self.guides[after.max(before)..]);
        guides.extend_from_slice(&self.guides[..before]);
        add_label_paths(&mut guides, outline.len() - last.len(), &outline, guide, doctype)?;
        guides.extend_from_slice(last);
        debug_assert_eq!(label_paths(&outline, guide, doctype).as_ref(), Ok(&guides));
        let own = outline.own(range);
        Ok(Image::of(guides, outline, own))
    }

    pub fn piece(&self) -> &Piece {
        &self.outline.piece
    }

    /// The bytes of its text and marks.
    pub fn stored_len(&self) -> usize {
        self.piece().xml.len() + self.piece().marks.len()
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

    /// Has the processor fetch the nodes' values into its cache side by side, where reading them would wait for each.
    pub(crate) fn fetch_values(&self, nodes: impl Iterator<Item = usize>) {
        let Outline { piece, slots, kinds, .. } = &self.outline;
        let bytes = nodes.map(|node| piece.xml.as_bytes()[slots[node].end as usize - 1] ^ kinds[node] as u8);
        std::hint::black_box(bytes.fold(0, |all, byte| all ^ byte));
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

/// The request that happens to drop the last reference was not charged for the image, and so gets no credit.
impl Drop for Image {
    fn drop(&mut self) {
        let Outline { piece, slots, kinds, .. } = &mut self.outline;
        heap::apart(|| drop((take(piece), take(slots), take(kinds), take(&mut self.guides))));
    }
}

fn leaf_value<'a>(outline: &'a Outline, node: usize, doctype: &Doctype) -> Cow<'a, str> {
    let raw = &outline.piece.xml[outline.value_span(node)];
    match outline.kinds[node] {
        Kind::Text => doctype.text(raw),
        // The names matter only to a DTD, and the element's may lie far away.
        Kind::Attribute | Kind::Namespace if !doctype.affects_values() => doctype.attribute("", "", raw),
        Kind::Attribute | Kind::Namespace => {
            doctype.attribute(outline.name(outline.parent(node)), outline.name(node), raw)
        }
        _ => line_ends(raw),
    }
}

pub(crate) fn label_paths(outline: &Outline, guide: &Guide, doctype: &Doctype) -> Result<Vec<GuideId>, Fault> {
    let mut guides = Vec::with_capacity(outline.len());
    guides.push(GuideId::ROOT);
    add_label_paths(&mut guides, outline.len(), outline, guide, doctype).map(|()| guides)
}

/// Adds those of the next nodes, up to `end`.
fn add_label_paths(
    guides: &mut Vec<GuideId>,
    end: usize,
    outline: &Outline,
    guide: &Guide,
    doctype: &Doctype,
) -> Result<(), Fault> {
    let (mut paths, start) = (guide.paths(), guides.len());
    // Prefix, URI, and the node at which the binding goes out of scope.
    let mut bindings: Vec<(&str, Cow<str>, usize)> = vec![("", "".into(), usize::MAX)];
    let open: Vec<usize> = outline.lineage(if start < end { outline.parent(start) } else { 0 }).collect();
    for node in open.into_iter().rev().chain(start..end) {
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
        if node < start {
            continue;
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
    Ok(())
}

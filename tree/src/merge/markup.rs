//! The bytes of stored nodes as their document has them, and the way between offsets in those bytes and nodes.

use std::sync::Arc;

use crate::fragment::cache::Fragment;
use crate::fragment::state::Document;
use crate::fragment::text::Joiner;
use crate::intake::Source;
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::model::label::Label;
use crate::view::{At, View};

/// Reads the markup of one node, a fragment at a time. It records nothing.
pub(super) struct Markup<'a> {
    view: &'a View,
    /// The node as the next page has it.
    next: Option<At>,
    joiner: Joiner,
}

impl<'a> Markup<'a> {
    pub fn new(view: &'a View, root: At) -> Markup<'a> {
        Markup { view, next: Some(root), joiner: Joiner::default() }
    }

    /// Appends the next part, and returns the node as that part's page has it.
    fn read(&mut self, out: &mut String) -> Result<Option<At>, Fault> {
        let Some(at) = self.next.take() else { return Ok(None) };
        let (own, span) = (at.image().own(), at.outline().span(at.index));
        let start = span.start.clamp(own.start, own.end);
        let part = &at.outline().piece.xml[start..span.end.clamp(start, own.end)];
        self.view.budget().work(1 + part.len() / 64)?;
        self.joiner.push(part, at.image().starts_in_root(), out);
        if at.continues() {
            let (document, label) = (&at.page.document, at.label());
            let rest = document.directory.following(at.page.fragment.start(), None);
            let mut rest = rest.take_while(|fragment| label.contains(fragment.start()));
            if let Some(fragment) = rest.next() {
                let page = self.view.open(document, fragment, rest.map(|next| (&*document.identity, next)))?;
                let index = page.image.outline.find(&label);
                let index = index.ok_or_else(|| Fault::Damaged(format!("node {label} lacks a ghost")))?;
                self.next = Some(At { page, index });
            }
        }
        Ok(Some(at))
    }

    /// Appends parts until `out` has so many bytes, or there are no more.
    pub fn fill(&mut self, bytes: usize, out: &mut String) -> Result<(), Fault> {
        while out.len() < bytes && self.read(out)?.is_some() {}
        Ok(())
    }

    /// Appends all of it, which counts as allocated.
    pub fn read_all(mut self, out: &mut String) -> Result<(), Fault> {
        let mut counted = out.len();
        while self.read(out)?.is_some() {
            self.view.budget().allocate(out.len() - std::mem::replace(&mut counted, out.len()))?;
        }
        Ok(())
    }

    pub fn is(mut self, mut text: &str) -> Result<bool, Fault> {
        let mut part = String::new();
        while self.read(&mut part)?.is_some() {
            let Some(rest) = text.strip_prefix(&part) else { return Ok(false) };
            text = rest;
            part.clear();
        }
        Ok(text.is_empty())
    }

    pub fn equals(mut self, mut other: Markup) -> Result<bool, Fault> {
        let (mut own, mut others) = (String::new(), String::new());
        loop {
            self.fill(1, &mut own)?;
            other.fill(1, &mut others)?;
            let shared = own.len().min(others.len());
            if shared == 0 || own.as_bytes()[..shared] != others.as_bytes()[..shared] {
                return Ok(own == others);
            }
            own.drain(..shared);
            others.drain(..shared);
        }
    }
}

/// A document's node, in the page of its first fragment.
pub(super) fn top(view: &View, document: &Arc<Document>) -> Result<At, Fault> {
    view.existing(document, &document.label())
}

/// A document of the view as intake would give it. Nothing is recorded.
pub fn source_of(view: &View, document: &Arc<Document>) -> Result<Source, Fault> {
    Ok(Source { text: Layout::read(view, document)?.0, doctype: document.identity.doctype.clone() })
}

/// Whether two documents have the same bytes. That reads all of both, and is recorded so.
pub(super) fn have_same_text(a: (&View, &Arc<Document>), b: (&View, &Arc<Document>)) -> Result<bool, Fault> {
    let (own, other) = (top(a.0, a.1)?, top(b.0, b.1)?);
    a.0.record_at(&own, Read::Subtree)?;
    b.0.record_at(&other, Read::Subtree)?;
    let is_same_version = (a.1.identity.id, a.1.revision) == (b.1.identity.id, b.1.revision);
    Ok(is_same_version || Markup::new(a.0, own).equals(Markup::new(b.0, other))?)
}

/// Where a fragment's own part stands in its document's text.
struct Part {
    offset: usize,
    fragment: Arc<Fragment>,
    /// The bytes that an escape at its seam adds. They lie within its first node.
    escape: usize,
}

/// Where the nodes of a document stand in its text.
pub(super) struct Layout<'a> {
    view: &'a View,
    document: Arc<Document>,
    parts: Vec<Part>,
}

impl<'a> Layout<'a> {
    /// Reads a whole document. Its text counts against the memory of all requests, as a body does.
    pub fn read(view: &'a View, document: &Arc<Document>) -> Result<(String, Layout<'a>), Fault> {
        let bytes = document.bytes as usize + 4 * document.fragments();
        view.budget().expect(bytes + document.fragments() * size_of::<Part>())?;
        let (mut text, mut parts) = (String::with_capacity(bytes), Vec::with_capacity(document.fragments()));
        let (mut markup, mut offset) = (Markup::new(view, top(view, document)?), 0);
        while let Some(at) = markup.read(&mut text)? {
            let escape = text.len() - offset - at.image().own().len();
            parts.push(Part { offset, fragment: at.page.fragment.clone(), escape });
            offset = text.len();
        }
        Ok((text, Layout { view, document: document.clone(), parts }))
    }

    /// The node that starts at an offset, if one does. An attribute starts with the white space before it.
    pub fn starting_at(&self, offset: usize) -> Result<Option<At>, Fault> {
        let part = &self.parts[self.parts.partition_point(|part| part.offset <= offset) - 1];
        let page = self.view.open(&self.document, &part.fragment, [])?;
        let wanted = page.image.own().start + (offset - part.offset).saturating_sub(part.escape);
        let slots = &page.image.outline.slots[page.image.first..];
        let found = slots.binary_search_by_key(&wanted, |slot| slot.start as usize).ok();
        Ok(found.map(|found| At { index: page.image.first + found, page }))
    }

    /// The node that must start at an offset.
    pub fn node(&self, offset: usize) -> Result<At, Fault> {
        let name = &self.document.identity.name;
        self.starting_at(offset)?.ok_or_else(|| Fault::Damaged(format!("no node of {name:?} starts at byte {offset}")))
    }

    /// The label of the child or attribute of `parent` that starts at an offset, or else the key after the last.
    pub fn key(&self, parent: &Label, offset: usize, in_tag: bool) -> Result<Label, Fault> {
        let found = self.starting_at(offset)?.filter(|at| at.kind().is_in_tag() == in_tag).map(|at| at.label());
        let edge = || if in_tag { parent.content_start() } else { parent.end() };
        Ok(found.filter(|label| label.parent() == *parent).unwrap_or_else(edge))
    }

    /// Where a node starts that is no ghost.
    pub fn offset(&self, at: &At) -> usize {
        let start = at.page.fragment.start();
        let part = &self.parts[self.parts.partition_point(|part| part.fragment.start() <= start) - 1];
        match at.outline().span(at.index).start.saturating_sub(at.image().own().start) {
            0 => part.offset,
            within => part.offset + part.escape + within,
        }
    }
}

//! Moving between nodes, across fragments. Nothing here is recorded.
//!
//! A move within a page follows its arrays. One that leaves the page goes by label through the directory, and so
//! never loads the fragments that it jumps over.

use std::ops::Range;
use std::sync::Arc;

use dataguide::Kind;

use super::{At, View};
use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::model::footprint::Span;
use crate::model::label::Label;

type Found = Result<Option<At>, Fault>;

impl View {
    pub(crate) fn lookup(&self, document: &Arc<Document>, label: &Label) -> Found {
        let page = self.open(document, document.directory.at(label), [])?;
        Ok(page.image.outline.find(label).map(|index| At { page, index }))
    }

    /// The node that has this label, or has it as an alias, in a document that this view's state lists.
    pub(super) fn named_by(&self, label: &Label) -> Found {
        let Some(document) = self.state.holder(label).filter(|document| document.listed) else { return Ok(None) };
        if let Some(at) = self.lookup(document, label)? {
            return Ok(Some(at).filter(|at| !matches!(at.kind(), Kind::Prolog | Kind::Namespace)));
        }
        let (before, step) = (self.child_before(document, &label.parent(), label)?, label.last_step());
        Ok(before.filter(|text| text.outline().aliases(text.index).any(|alias| alias == step)))
    }

    /// The node itself, in place of its ghost.
    pub(crate) fn real(&self, at: At) -> Result<At, Fault> {
        if at.index >= at.image().first {
            return Ok(at);
        }
        let label = at.label();
        self.lookup(&at.page.document, &label)?.ok_or_else(|| Fault::Damaged(format!("node {label} has only ghosts")))
    }

    /// The first child or attribute of `parent` from a key on, which lies between two of them.
    pub(crate) fn child_from(&self, document: &Arc<Document>, parent: &Label, key: &Label) -> Found {
        let rest = document.directory.following(key, None).take_while(|fragment| parent.contains(fragment.start()));
        for fragment in std::iter::once(document.directory.at(key)).chain(rest) {
            let page = self.open(document, fragment, [])?;
            let index = page.image.outline.lower_bound(key).max(page.image.first);
            if index < page.image.outline.len() {
                return Ok(Some(At { page, index }).filter(|at| parent.contains(&at.label())));
            }
        }
        Ok(None)
    }

    /// The last child or attribute of `parent` before a key, which lies between two of them.
    pub(crate) fn child_before(&self, document: &Arc<Document>, parent: &Label, key: &Label) -> Found {
        let mut before = key.clone();
        while let Some(fragment) = document.directory.before(&before) {
            let page = self.open(document, fragment, [])?;
            let (outline, last) = (&page.image.outline, page.image.outline.lower_bound(key).saturating_sub(1));
            // A ghost child will do, but the parent's own ghost says nothing of what it has in earlier fragments.
            let child = outline.lineage(last).find(|&node| outline.label(outline.parent(node)) == *parent);
            match child.filter(|&child| child >= page.image.first || !outline.kinds[child].is_in_tag()) {
                Some(index) => return self.real(At { page, index }).map(Some),
                None if fragment.start() <= parent => break,
                None => before = fragment.start().clone(),
            }
        }
        Ok(None)
    }

    /// The sibling after a child, as it is stored: it may be a further piece of text, or part of the prolog.
    pub(crate) fn stored_next(&self, at: &At) -> Found {
        let (outline, parent) = (at.outline(), at.up());
        let next = outline.next(at.index);
        if next < outline.next(parent.index) {
            Ok(Some(at.to(next)))
        } else if parent.continues() {
            self.child_from(&at.page.document, &parent.label(), &at.label().end())
        } else {
            Ok(None)
        }
    }

    pub(crate) fn stored_previous(&self, at: &At) -> Found {
        let (outline, parent) = (at.outline(), at.up());
        let found = if at.index > at.image().first {
            let child = outline.lineage(at.index - 1).find(|&node| outline.parent(node) == parent.index);
            child.map(|child| self.real(at.to(child))).transpose()?
        } else {
            self.child_before(&at.page.document, &parent.label(), &at.label())?
        };
        Ok(found.filter(|found| !found.kind().is_in_tag()))
    }

    /// The first piece of the text node that `at` is a piece of. Any other node is its own.
    pub(crate) fn run_start(&self, at: At) -> Result<At, Fault> {
        self.end_of_run(at, View::stored_previous)
    }

    pub(crate) fn run_end(&self, at: At) -> Result<At, Fault> {
        self.end_of_run(at, View::stored_next)
    }

    fn end_of_run(&self, mut at: At, step: fn(&View, &At) -> Found) -> Result<At, Fault> {
        while at.kind() == Kind::Text
            && let Some(piece) = step(self, &at)?.filter(|piece| piece.kind() == Kind::Text)
        {
            self.budget().work(1)?;
            at = piece;
        }
        Ok(at)
    }

    /// The pieces of a text node after its first.
    pub(super) fn further_pieces(
        &self,
        first: &At,
        mut visit: impl FnMut(&At) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut next = self.stored_next(first)?;
        while let Some(piece) = next.filter(|piece| piece.kind() == Kind::Text) {
            visit(&piece)?;
            next = self.stored_next(&piece)?;
        }
        Ok(())
    }

    /// All labels but its own that name a text node, in order.
    pub(crate) fn further_labels(&self, first: &At) -> Result<Vec<Label>, Fault> {
        let mut labels: Vec<Label> = first.aliases().collect();
        self.further_pieces(first, |piece| {
            labels.push(piece.label());
            labels.extend(piece.aliases());
            Ok(())
        })?;
        self.budget().allocate(size_of_val(&labels[..]))?;
        Ok(labels)
    }

    /// Whether a stored text piece is the first of a text node. A lone `<![CDATA[]]>` is no node.
    pub(super) fn starts_text(&self, at: &At) -> Result<bool, Fault> {
        let (outline, index) = (at.outline(), at.index);
        let follows_text = if index > at.image().first {
            outline.kinds[index - 1] == Kind::Text && outline.parent(index - 1) == outline.parent(index)
        } else {
            self.stored_previous(at)?.is_some_and(|previous| previous.kind() == Kind::Text)
        };
        let may_be_empty = outline.raw(index).starts_with(['<', '&']);
        Ok(!(follows_text || may_be_empty && self.value_at(at, str::is_empty)?))
    }

    /// The nearest node from `found` on that a reader sees.
    fn visible(&self, mut found: Option<At>, forward: bool) -> Found {
        while let Some(mut at) = found {
            self.budget().work(1)?;
            if !forward {
                at = self.run_start(at)?;
            }
            if at.kind().is_child() && (at.kind() != Kind::Text || self.starts_text(&at)?) {
                return Ok(Some(at));
            }
            found = if forward { self.stored_next(&at)? } else { self.stored_previous(&at)? };
        }
        Ok(None)
    }

    pub(crate) fn sibling(&self, at: &At, forward: bool) -> Found {
        if !at.kind().is_child() && at.kind() != Kind::Prolog {
            return Ok(None);
        }
        self.visible(if forward { self.stored_next(at)? } else { self.stored_previous(at)? }, forward)
    }

    /// The first or the last child.
    pub(crate) fn outer_child(&self, parent: &At, first: bool) -> Found {
        let (outline, document) = (parent.outline(), &parent.page.document);
        let children = outline.in_tag(parent.index).end..outline.next(parent.index);
        let found = if first && !children.is_empty() {
            Some(parent.to(children.start))
        } else if !parent.continues() {
            let is_child = |&node: &usize| outline.parent(node) == parent.index;
            children.last().and_then(|last| outline.lineage(last).find(is_child)).map(|last| parent.to(last))
        } else if first {
            self.child_from(document, &parent.label(), &parent.label().content_start())?
        } else {
            self.child_before(document, &parent.label(), &parent.label().end())?.filter(|at| !at.kind().is_in_tag())
        };
        self.visible(found, first)
    }

    /// The white space in an element's end tag, unless it is written `<a/>`.
    pub(crate) fn end_tag_space(&self, element: &At) -> Result<Option<String>, Fault> {
        if element.outline().is_self_closed(element.index) {
            return Ok(None);
        }
        let mut last = element.clone();
        if element.continues() {
            let (document, label) = (&element.page.document, element.label());
            let page = self.open(document, document.directory.at(&label.end()), [])?;
            let index = page.image.outline.find(&label);
            last = At { index: index.ok_or_else(|| Fault::Damaged(format!("node {label} lacks a ghost")))?, page };
        }
        Ok(Some(last.outline().tag_spaces(last.index).1.unwrap_or_default().into()))
    }

    /// The keys that a node depends on: its subtree, and for a text node also the siblings that bound it.
    pub(crate) fn reach(&self, at: &At) -> Result<Span, Fault> {
        if at.kind() != Kind::Text {
            return Ok(Span::subtree(&at.label()));
        }
        let parent = at.up().label();
        let (before, after) = (self.stored_previous(at)?, self.stored_next(&self.run_end(at.clone())?)?);
        Ok(Span {
            first: before.map_or_else(|| parent.content_start(), |before| before.label()),
            last: after.map_or_else(|| parent.end(), |after| after.label().end()),
        })
    }

    /// Visits a subtree page by page, with its root as that page has it and the own nodes that lie in it, until
    /// `visit` answers false.
    pub(crate) fn each_page(
        &self,
        root: &At,
        mut visit: impl FnMut(&At, Range<usize>) -> Result<bool, Fault>,
    ) -> Result<(), Fault> {
        if !visit(root, root.index..root.outline().next(root.index))? || !root.continues() {
            return Ok(());
        }
        let (document, label) = (&root.page.document, root.label());
        let after = |key: &Label| {
            let rest = document.directory.following(key, None).take_while(|fragment| label.contains(fragment.start()));
            rest.map(|fragment| (&*document.identity, fragment))
        };
        for (_, fragment) in after(root.page.fragment.start()) {
            let page = self.open(document, fragment, after(fragment.start()))?;
            let index = page.image.outline.find(&label);
            let index = index.ok_or_else(|| Fault::Damaged(format!("node {label} lacks a ghost")))?;
            let end = page.image.outline.next(index);
            let nodes = page.image.first.min(end)..end;
            if !visit(&At { page, index }, nodes)? {
                break;
            }
        }
        Ok(())
    }
}

//! Reading how the children of one element are laid out.
//!
//! All that is looked at is recorded as a read of the element's text nodes, within the keys that were passed. That also
//! depends on which other children stand there.
//!
//! One stretch may be left out, so that plain `into` inserts do not wait for each other:
//!
//! ```text
//! <d>⏎<a/>⏎<b/>   ⏎<c/>⏎<e/>   ⏎</d>
//!    '- read -'   '- shared -'  'read
//! ```
//!
//! It holds only inserted nodes, each after a line like that of the last node that is read. So whichever of them come
//! or stay, the next one gets the same line. The insert's gap covers the stretch, which keeps out every insert whose
//! place is promised, and every change to the white space there (see `Planner::claim_line`). Any other plain `into`
//! lands after the closing text, where it is seen.

use dataguide::{Kind, Pattern, Test};

use crate::model::content::XML_NAMESPACE;
use crate::model::fault::Fault;
use crate::model::footprint::Span;
use crate::view::{At, Origin, View};

/// Content is mixed if there are words among this many first children, or beside a node that is looked at. Looking at
/// all children would make an edit cost as much as its parent is long.
const FIRST_CHILDREN: usize = 32;
/// How many nodes on one line are passed in search of its start.
const NODES_ON_A_LINE: usize = 8;
/// How many nodes the shared stretch holds at most.
const SHARED_NODES: usize = 16;

pub(super) fn is_blank(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b' ' | b'\t' | b'\n'))
}

/// The last line break in some white space, with the indentation after it.
pub(super) fn last_line(space: &str) -> Option<&str> {
    space.rfind('\n').map(|at| &space[at..])
}

pub(super) struct Children<'a> {
    view: &'a View,
    parent: At,
    seen: Vec<Span>,
}

impl<'a> Children<'a> {
    pub fn of(view: &'a View, parent: At) -> Children<'a> {
        Children { view, parent, seen: Vec::new() }
    }

    pub fn parent(&self) -> &At {
        &self.parent
    }

    /// Notes the keys from a place to the child that was found from there, or else to the parent's edge.
    fn pass(&mut self, mut span: Span, found: Option<At>, forward: bool) -> Result<Option<At>, Fault> {
        match &found {
            Some(text) if text.kind() == Kind::Text => span.widen(&self.view.reach(text)?),
            Some(node) => span.widen(&Span { first: node.label(), last: node.label() }),
            None => span.widen(&self.edge(!forward)),
        }
        match self.seen.last_mut().filter(|last| last.overlaps(&span)) {
            Some(last) => last.widen(&span),
            None => self.seen.push(span),
        }
        Ok(found)
    }

    fn edge(&self, first: bool) -> Span {
        let key = if first { self.parent.label().content_start() } else { self.parent.label().end() };
        Span { first: key.clone(), last: key }
    }

    pub fn beside(&mut self, child: &At, forward: bool) -> Result<Option<At>, Fault> {
        self.pass(Span { first: child.label(), last: child.label() }, self.view.sibling(child, forward)?, forward)
    }

    /// The first or the last child.
    pub fn outer(&mut self, first: bool) -> Result<Option<At>, Fault> {
        self.pass(self.edge(first), self.view.outer_child(&self.parent, first)?, first)
    }

    /// The first or the last child that is no text.
    pub fn outer_node(&mut self, first: bool) -> Result<Option<At>, Fault> {
        match self.outer(first)? {
            Some(text) if text.kind() == Kind::Text => self.beside(&text, first),
            other => Ok(other),
        }
    }

    /// The value of a child that has been passed, if it is a text of white space.
    pub fn blank(&self, child: &At) -> Result<Option<String>, Fault> {
        if child.kind() != Kind::Text {
            return Ok(None);
        }
        self.view.value_at(child, |value| is_blank(value).then(|| value.to_owned()))
    }

    fn has_words(&self, child: Option<&At>) -> Result<bool, Fault> {
        child.map_or(Ok(false), |child| Ok(child.kind() == Kind::Text && self.blank(child)?.is_none()))
    }

    /// The white space on one side of a node, if it has a line break.
    pub fn line_break(&mut self, node: &At, forward: bool) -> Result<Option<At>, Fault> {
        let Some(text) = self.beside(node, forward)? else { return Ok(None) };
        Ok(self.blank(&text)?.is_some_and(|space| space.contains('\n')).then_some(text))
    }

    pub fn has_node_after(&mut self, node: &At) -> Result<bool, Fault> {
        match self.beside(node, true)? {
            Some(text) if text.kind() == Kind::Text => Ok(self.beside(&text, true)?.is_some()),
            other => Ok(other.is_some()),
        }
    }

    /// The line break and indentation before a node that starts a line.
    pub fn line_of(&mut self, node: &At) -> Result<Option<String>, Fault> {
        let Some(text) = self.beside(node, false)? else { return Ok(None) };
        Ok(self.blank(&text)?.as_deref().and_then(last_line).map(str::to_owned))
    }

    /// The same for the line that a node stands on, unless there are words on it or right after the node.
    pub fn line_near(&mut self, node: &At) -> Result<Option<String>, Fault> {
        let next = self.beside(node, true)?;
        if self.has_words(next.as_ref())? {
            return Ok(None);
        }
        let mut at = node.clone();
        for _ in 0..2 * NODES_ON_A_LINE {
            let Some(before) = self.beside(&at, false)? else { break };
            match self.blank(&before)?.as_deref().map(last_line) {
                Some(Some(line)) => return Ok(Some(line.into())),
                None if before.kind() == Kind::Text => break,
                _ => at = before,
            }
        }
        Ok(None)
    }

    /// False if white space may matter here.
    pub fn may_be_indented(&mut self) -> Result<bool, Fault> {
        Ok(!self.begins_with_words()? && !self.preserves_space()?)
    }

    fn begins_with_words(&mut self) -> Result<bool, Fault> {
        let mut next = self.outer(true)?;
        for _ in 0..FIRST_CHILDREN {
            match next {
                Some(child) if self.has_words(Some(&child))? => return Ok(true),
                Some(child) => next = self.beside(&child, true)?,
                None => break,
            }
        }
        Ok(false)
    }

    fn preserves_space(&self) -> Result<bool, Fault> {
        let (view, pattern) = (self.view, Pattern::child(Test::named(Kind::Attribute, XML_NAMESPACE, "space")));
        let mut element = self.parent.clone();
        while element.kind() == Kind::Element {
            if let Some(attribute) = view.select(Origin::Node(element.node()), &pattern, None)?.next().transpose()? {
                return view.with_value(attribute, |value| value.trim_ascii() == "preserve");
            }
            element = view.real(element.up())?;
        }
        Ok(false)
    }

    /// The line that the parent starts, and by how much that is indented beyond the grandparent's.
    pub fn nesting(&self) -> Result<Option<(String, Option<String>)>, Fault> {
        let Some(own) = self.line_among_siblings(&self.parent)? else { return Ok(None) };
        let above = self.view.real(self.parent.up())?;
        let outer =
            if above.up().kind() == Kind::Document { Some("\n".into()) } else { self.line_among_siblings(&above)? };
        let step = outer.and_then(|outer| own.strip_prefix(&outer).map(str::to_owned));
        Ok(Some((own, step)))
    }

    fn line_among_siblings(&self, element: &At) -> Result<Option<String>, Fault> {
        if element.up().kind() != Kind::Element {
            return Ok(None);
        }
        let mut siblings = Children::of(self.view, self.view.real(element.up())?);
        let line = if siblings.begins_with_words()? { None } else { siblings.line_near(element)? };
        siblings.record(None);
        Ok(line)
    }

    /// The stretch that need not be read: from the last node that is, to the closing text.
    pub fn shared_end(&mut self) -> Result<Option<Span>, Fault> {
        let Some(closing) = self.outer(false)? else { return Ok(None) };
        if self.blank(&closing)?.is_none_or(|space| space.rfind('\n') != Some(0)) {
            return Ok(None);
        }
        let committed = self.view.of_committed();
        let (mut shared, mut next, mut line) = (None, closing.clone(), None);
        for _ in 0..SHARED_NODES {
            let Some(node) = self.beside(&next, false)? else { break };
            let Some(text) = self.beside(&node, false)? else { break };
            let Some(space) = self.blank(&text)? else { break };
            let Some(own) = last_line(&space) else { break };
            if own != line.get_or_insert_with(|| own.to_owned()) || !self.is_settled(&committed, &node, &next)? {
                break;
            }
            shared = Some(Span { first: node.label(), last: closing.label() });
            if own != space || !text.label().is_inserted() || !self.is_settled(&committed, &text, &node)? {
                break;
            }
            next = text;
        }
        Ok(shared)
    }

    /// Whether no rollback can put anything between two neighbours, or change the first of them if that is a text.
    fn is_settled(&self, committed: &Option<View>, left: &At, right: &At) -> Result<bool, Fault> {
        let parent = self.parent.label();
        let Some((view, document)) = committed.as_ref().and_then(|view| Some((view, view.state.holder(&parent)?)))
        else {
            return Ok(true);
        };
        let Some(old) = view.child_before(document, &parent, &right.label())? else { return Ok(true) };
        let is_same = || left.kind() != Kind::Text || old.outline().raw(old.index) == left.outline().raw(left.index);
        Ok(old.label() < left.label() || (old.label() == left.label() && is_same()))
    }

    /// Records what was looked at, but for what lies strictly within `shared`.
    pub fn record(self, shared: Option<&Span>) {
        for span in self.seen {
            let parts = match shared {
                Some(shared) => vec![
                    Span { first: span.first.clone(), last: span.last.clone().min(shared.first.clone()) },
                    Span { first: span.first.max(shared.last.clone()), last: span.last },
                ],
                None => vec![span],
            };
            for part in parts.into_iter().filter(|part| part.first <= part.last) {
                self.view.record_texts(&self.parent, part);
            }
        }
    }
}

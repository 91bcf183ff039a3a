//! Steps to parents and siblings.

use dataguide::{GuideId, Kind, Pattern, Test};

use super::{At, Node, Recording, View};
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Side, Span};
use crate::model::label::Label;

/// The siblings on one side of a node that pass a test, nearest first. Dropping it records how far it looked.
pub struct Siblings<'a> {
    view: &'a View,
    test: Test,
    forward: bool,
    next: Next,
    /// The parent's path and label, and the keys passed so far.
    seen: Option<(GuideId, Label, Span)>,
}

enum Next {
    Beside(At),
    OuterChild(At),
    Nothing,
}

impl View {
    pub fn parent(&self, node: Node) -> Result<Option<Node>, Fault> {
        let parent = self.family(node)?;
        if let Some(parent) = parent.filter(|_| self.records()) {
            self.record_at(&self.at(parent)?, Read::Node)?;
        }
        Ok(parent)
    }

    /// The parent, only for telling which nodes are siblings. That never changes, so nothing is recorded.
    pub fn family(&self, node: Node) -> Result<Option<Node>, Fault> {
        if self.kind(node) == Kind::Document {
            return Ok(None);
        }
        Ok(Some(self.real(self.at(node)?.up())?.node()))
    }

    pub fn siblings(&self, node: Node, forward: bool, test: &Test) -> Result<Siblings<'_>, Fault> {
        let at = self.at(node)?;
        let seen = (self.records() && at.kind().is_child()).then(|| {
            let key = if forward { at.label().end() } else { at.label() };
            (at.up().guide(), at.up().label(), Span { first: key.clone(), last: key })
        });
        Ok(Siblings { view: self, test: test.clone(), forward, next: Next::Beside(at), seen })
    }

    /// The last child that passes a test.
    pub fn last_child(&self, parent: Node, test: &Test) -> Result<Option<Node>, Fault> {
        let at = self.at(parent)?;
        let seen = self.records().then(|| {
            let label = at.label();
            (at.guide(), label.clone(), Span { first: label.end(), last: label.end() })
        });
        Siblings { view: self, test: test.clone(), forward: false, next: Next::OuterChild(at), seen }.next().transpose()
    }

    /// One step along an edge, whatever lies there.
    pub fn neighbour(&self, node: Node, side: Side) -> Result<Option<Node>, Fault> {
        let at = self.at(node)?;
        let (forward, down) = (side.leads_forward(), side.leads_down());
        if !(if down { matches!(at.kind(), Kind::Element | Kind::Document) } else { at.kind().is_child() }) {
            return Ok(None);
        }
        let found = if down { self.outer_child(&at, forward)? } else { self.sibling(&at, forward)? };
        let node_found = found.as_ref().map(At::node);
        let is_put_off = self.trail.borrow_mut().as_mut().is_some_and(|it| it.takes_step(self, node, side, node_found));
        if self.records() && !is_put_off {
            self.record_step(&at, side, found.as_ref())?;
        }
        Ok(node_found)
    }

    pub(super) fn record_step(&self, at: &At, side: Side, found: Option<&At>) -> Result<(), Fault> {
        let (label, there) = (at.label(), found.map(At::label));
        let parent = if side.leads_down() { at.clone() } else { at.up() };
        let here = (!side.leads_down()).then(|| label.clone());
        let (before, after) = if side.leads_forward() { (here, there) } else { (there, here) };
        let first = before.unwrap_or_else(|| parent.label().content_start());
        let span = Span { first, last: after.unwrap_or_else(|| parent.label().end()) };
        self.record(Read::Neighbour { parent: parent.guide(), side }, label, span);
        found.map_or(Ok(()), |found| self.record_at(found, Read::Node))
    }

    /// Notes a read of the text among the children of `parent` in a span, and so of which children stand there.
    pub(crate) fn record_texts(&self, parent: &At, span: Span) {
        let pattern = Pattern::child(Test::of_kind(Kind::Text));
        self.record(Read::Path { anchor: parent.guide(), pattern, range: None }, parent.label(), span);
    }

    /// Notes a node that a path has found.
    pub(super) fn record_find(&self, at: &At, read: fn(GuideId) -> Read) -> Result<(), Fault> {
        if self.recording.get() == Recording::ReadsAndFinds { self.record_at(at, read) } else { Ok(()) }
    }
}

impl Siblings<'_> {
    fn advance(&mut self) -> Result<Option<Node>, Fault> {
        let view = self.view;
        loop {
            let found = match std::mem::replace(&mut self.next, Next::Nothing) {
                Next::Beside(at) => view.sibling(&at, self.forward)?,
                Next::OuterChild(parent) => view.outer_child(&parent, self.forward)?,
                Next::Nothing => None,
            };
            let Some(at) = found else {
                if let Some((_, parent, span)) = &mut self.seen {
                    let edge = if self.forward { parent.end() } else { parent.content_start() };
                    span.widen(&Span { first: edge.clone(), last: edge });
                }
                return Ok(None);
            };
            self.next = Next::Beside(at.clone());
            if self.test.matches(at.kind(), view.name(at.node())) {
                if let Some((_, _, span)) = &mut self.seen {
                    span.widen(&view.reach(&at)?);
                }
                view.record_find(&at, Read::Node)?;
                return Ok(Some(at.node()));
            }
        }
    }
}

impl Iterator for Siblings<'_> {
    type Item = Result<Node, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

impl Drop for Siblings<'_> {
    fn drop(&mut self) {
        if let Some((anchor, parent, span)) = self.seen.take() {
            let pattern = Pattern::child(std::mem::take(&mut self.test));
            self.view.record(Read::Path { anchor, pattern, range: None }, parent, span);
        }
    }
}

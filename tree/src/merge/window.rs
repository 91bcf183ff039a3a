//! Finding the nodes of the base in the present document, a few siblings at a time.
//!
//! A window is the children between two *posts*: siblings that both versions have, and that are no text. Only what
//! lies in it is read, and so locked.
//!
//! ```text
//! base      A | _ B _ C _ | D         _ is white space
//! present   A | _   _ c N | D         B has gone, N is new, and c has the bytes of C under a new label
//! ```
//!
//! Children are paired by label. If the document has been replaced, a diff of the two texts stands in for the labels.
//! What is left between two pairs is paired by its bytes, which finds the nodes that a revert has brought back.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::child::{Child, Pair, is_markup, pair_ends, unpaired};
use super::markup::{Layout, top};
use crate::diff::{Diff, diff};
use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Side};
use crate::model::label::Label;
use crate::view::{At, Node, View};

pub(super) struct Window<'a> {
    pub base: Vec<Child<'a>>,
    pub present: Vec<Child<'a>>,
    /// In order.
    pub pairs: Vec<Pair>,
    /// The posts that the window comes after and before, in the present.
    pub after: Option<Label>,
    pub before: Option<Label>,
    /// The same two in the base.
    pub base_posts: [Option<Label>; 2],
}

/// How the text of a document that was put anew differs from the base's.
struct Replacement<'a> {
    diff: Diff,
    base: Layout<'a>,
    present: Layout<'a>,
}

pub(super) struct Counterparts<'a> {
    pub base: &'a View,
    pub present: &'a View,
    pub base_document: Arc<Document>,
    pub present_document: Arc<Document>,
    replacement: Option<Replacement<'a>>,
    /// The nodes of the base, but for texts, that have been in a window, with what they are now.
    known: BTreeMap<Label, Option<Node>>,
}

/// An element or document node of the base, and the same in the present.
pub(super) struct Both {
    pub base: At,
    pub present: At,
}

impl Window<'_> {
    /// How many of the base's children come before a key.
    pub fn position(&self, key: &Label) -> usize {
        self.base.partition_point(|child| child.label() < Some(key))
    }

    /// What a child of the base is now, or is a part of, unless it has gone.
    pub fn now(&self, position: usize) -> Option<&Child<'_>> {
        let pair = self.pairs.binary_search_by_key(&position, |pair| pair.0).ok()?;
        Some(&self.present[self.pairs[pair].1])
    }
}

impl<'a> Counterparts<'a> {
    pub fn new(
        (base, base_document): (&'a View, Arc<Document>),
        (present, present_document): (&'a View, Arc<Document>),
    ) -> Result<Counterparts<'a>, Fault> {
        let mut replacement = None;
        if base_document.identity.id != present_document.identity.id {
            present.whole(&present_document.identity.name);
            let (old, new) = (Layout::read(base, &base_document)?, Layout::read(present, &present_document)?);
            let diff = diff(&old.0, &new.0, present.budget())?;
            replacement = Some(Replacement { diff, base: old.1, present: new.1 });
        }
        Ok(Counterparts { base, present, base_document, present_document, replacement, known: BTreeMap::new() })
    }

    /// Whether the document has been replaced by one that has its root element within another, or the other way round.
    pub fn has_other_root(&self) -> bool {
        self.replacement.as_ref().is_some_and(|replacement| replacement.diff.wraps_root)
    }

    /// What a node of the base that is no text is now, unless it has gone.
    pub fn of(&mut self, label: &Label) -> Result<Option<At>, Fault> {
        let mut found = self.present.lookup(&self.present_document, label)?.filter(|_| self.replacement.is_none());
        if found.is_none() {
            found = Some(top(self.present, &self.present_document)?);
            for inner in label.lineage().skip(1).map(Label::from_bytes) {
                let Some(parent) = found else { break };
                found = self.child_of(parent, &inner)?;
            }
        }
        found.iter().try_for_each(|at| self.present.record_at(at, Read::Node))?;
        Ok(found)
    }

    fn child_of(&mut self, parent: At, label: &Label) -> Result<Option<At>, Fault> {
        if !self.known.contains_key(label) {
            let child = self.base.existing(&self.base_document, label)?;
            if let Some(same) = self.post(&child, &parent)? {
                return Ok(Some(same));
            }
            let both = Both { base: self.base.real(child.up())?, present: parent };
            let window = self.window(&both, label, |other| other == label)?;
            for (position, child) in window.base.iter().enumerate().filter(|(_, child)| child.is_markup()) {
                let now = window.now(position).and_then(|now| now.stored.as_ref());
                self.known.extend(child.label().map(|label| (label.clone(), now.map(|stored| stored.node))));
            }
        }
        self.known.get(label).copied().flatten().map(|node| self.present.at(node)).transpose()
    }

    /// The label that a child of the base has in the present, if it is still there.
    fn label_now(&self, child: &At) -> Result<Option<Label>, Fault> {
        let Some(Replacement { diff, base, present }) = &self.replacement else { return Ok(Some(child.label())) };
        let offset = diff.counterpart(base.offset(child)).filter(|_| is_markup(child.kind()));
        Ok(offset.map(|offset| present.starting_at(offset)).transpose()?.flatten().map(|at| at.label()))
    }

    /// A child of the base as a child of `parent` in the present, if it can be a post.
    fn post(&self, child: &At, parent: &At) -> Result<Option<At>, Fault> {
        let label = if is_markup(child.kind()) { self.label_now(child)? } else { None };
        let Some(label) = label.filter(|label| label.parent() == parent.label()) else { return Ok(None) };
        Ok(self.present.lookup(&self.present_document, &label)?.filter(|found| found.kind() == child.kind()))
    }

    /// The window around a key. It goes on past the children for which `is_changed` holds, which are asked in order.
    pub fn window(
        &self,
        parent: &Both,
        key: &Label,
        mut is_changed: impl FnMut(&Label) -> bool,
    ) -> Result<Window<'a>, Fault> {
        let (view, document, label) = (self.base, &self.base_document, parent.base.label());
        let (mut base, mut left, mut right) = (Vec::new(), None, None);
        let mut base_posts = [None, None];
        let mut next = view.child_before(document, &label, key)?.filter(|at| !at.kind().is_in_tag());
        while let Some(at) = next {
            left = self.post(&at, &parent.present)?;
            if left.is_some() {
                base_posts[0] = Some(at.label());
                break;
            }
            base.push(Child::stored(view, &at)?);
            next = view.stored_previous(&at)?;
        }
        base.reverse();
        next = view.child_from(document, &label, key)?;
        while let Some(at) = next {
            right = if is_changed(&at.label()) { None } else { self.post(&at, &parent.present)? };
            if right.is_some() {
                base_posts[1] = Some(at.label());
                break;
            }
            base.push(Child::stored(view, &at)?);
            next = view.stored_next(&at)?;
        }
        let (after, before) = (left.as_ref().map(At::label), right.as_ref().map(At::label));
        let present = self.read_between(&parent.present, left, before.as_ref())?;
        Ok(Window { pairs: self.pair(&base, &present)?, base, present, after, before, base_posts })
    }

    /// The present children between two posts. Their order and their texts are recorded as read.
    fn read_between(&self, parent: &At, left: Option<At>, right: Option<&Label>) -> Result<Vec<Child<'a>>, Fault> {
        let (view, label) = (self.present, parent.label());
        let is_inside = |at: &At| right.is_none_or(|right| at.label() < *right);
        let mut seen = match &left {
            Some(left) => view.record_at(left, Read::Node).and(view.neighbour(left.node(), Side::NextSibling))?,
            None => view.neighbour(parent.node(), Side::FirstChild)?,
        };
        while let Some(at) = seen.map(|node| view.at(node)).transpose()?.filter(is_inside) {
            seen = view.neighbour(at.node(), Side::NextSibling)?;
        }
        let key = left.map_or_else(|| label.content_start(), |left| left.label().end());
        let (mut children, mut next) = (Vec::new(), view.child_from(&self.present_document, &label, &key)?);
        while let Some(at) = next.filter(is_inside) {
            children.push(Child::stored(view, &at)?);
            next = view.stored_next(&at)?;
        }
        Ok(children)
    }

    fn pair(&self, base: &[Child], present: &[Child]) -> Result<Vec<Pair>, Fault> {
        let mut pairs: Vec<Pair> = Vec::new();
        for (position, child) in base.iter().enumerate() {
            let Some(label) = child.at()?.map(|at| self.label_now(&at)).transpose()?.flatten() else { continue };
            let Ok(found) = present.binary_search_by(|other| other.label().cmp(&Some(&label))) else { continue };
            // A text that was written anew counts as another, just as when its element's value is replaced.
            let is_same =
                child.kind == present[found].kind && (is_markup(child.kind) || child.raw == present[found].raw);
            if is_same && pairs.last().is_none_or(|last| last.1 < found) {
                pairs.push((position, found));
            }
        }
        for (old, new) in unpaired(&pairs, (base.len(), present.len())) {
            pairs.extend(pair_ends((base, old), (present, new), self.present.budget())?);
        }
        pairs.sort_unstable();
        Ok(pairs)
    }
}

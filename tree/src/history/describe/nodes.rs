//! What one difference means to a reader.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::description::{Change, Operation};
use super::texts::Texts;
use crate::fragment::state::Document;
use crate::history::{Commit, Difference, DifferenceKind};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, PathFinder, View, cut};

/// Values and paths are cut to this many bytes.
const MOST_BYTES: usize = 1000;

/// Whatever comes in pairs here has the state before the commit first.
const BEFORE: usize = 0;
const AFTER: usize = 1;

/// The beginning of a text, and whether there is more.
type Excerpt = (String, bool);

#[derive(Default)]
pub(super) struct Told {
    pub changes: SmallVec<[Change; 1]>,
    /// A change after which its node reads as before. It is listed only if its document has no other.
    pub respelled: Option<Change>,
}

impl Told {
    fn of(change: Change) -> Told {
        Told { changes: SmallVec::from_buf([change]), respelled: None }
    }

    fn add(&mut self, change: Change, is_respelled: bool) {
        if is_respelled { self.respelled = Some(change) } else { self.changes.push(change) }
    }
}

/// Is given the differences of one commit, those of each document in order.
pub(super) struct Describer<'a> {
    commit: &'a Commit,
    differences: &'a [Difference],
    views: &'a [View; 2],
    paths: [PathFinder<'a>; 2],
    /// The last element that was asked whether its content is one value, and the answer.
    parent: Option<(Label, bool)>,
    /// The pieces of text that have been told as part of their text node.
    told_pieces: FxHashSet<Label>,
}

impl<'a> Describer<'a> {
    pub fn new(commit: &'a Commit, views: &'a [View; 2], differences: &'a [Difference]) -> Describer<'a> {
        let paths = views.each_ref().map(PathFinder::new);
        Describer { commit, differences, views, paths, parent: None, told_pieces: FxHashSet::default() }
    }

    pub fn describe(&mut self, sides: [&Arc<Document>; 2], difference: &Difference) -> Result<Told, Fault> {
        let (Difference { label, kind }, parent) = (difference, difference.label.parent());
        self.views[AFTER].budget().work(8)?;
        let is_content = !label.is_in_tag();
        let is_one_value = self.parent.as_ref().filter(|last| last.0 == parent).map(|last| last.1);
        if (is_content && is_one_value == Some(true)) || self.told_pieces.contains(label) {
            return Ok(Told::default());
        }
        let side = if *kind == DifferenceKind::Removed { BEFORE } else { AFTER };
        let at = self.find(sides, side, label)?;
        let is_replaced = is_content && self.commit.replaces_content(&parent);
        if is_one_value.is_none() && (is_replaced || at.kind() == Kind::Text) {
            let told = self.content(sides, &parent, is_replaced)?;
            self.parent = Some((parent, told.is_some()));
            if let Some(told) = told {
                return Ok(told);
            }
        }
        match (at.kind(), kind) {
            (Kind::Prolog, _) | (_, DifferenceKind::Retagged) => Ok(Told::default()),
            (Kind::Text, _) => self.texts(sides, side, at),
            (_, DifferenceKind::Added | DifferenceKind::Removed) => self.whole(side, &at).map(Told::of),
            (_, DifferenceKind::Renamed | DifferenceKind::Rewritten) => {
                self.in_place([&self.find(sides, BEFORE, label)?, &at])
            }
        }
    }

    fn find(&self, sides: [&Arc<Document>; 2], side: usize, label: &Label) -> Result<At, Fault> {
        let found = self.views[side].lookup(sides[side], label)?;
        found.ok_or_else(|| Fault::Damaged(format!("node {label} is said to have changed, but is missing")))
    }

    /// The new value of an element that has no other children than text, if it was given that value or had a sole
    /// text before.
    fn content(
        &mut self,
        sides: [&Arc<Document>; 2],
        element: &Label,
        is_replaced: bool,
    ) -> Result<Option<Told>, Fault> {
        let [old_view, new_view] = self.views;
        let new = self.find(sides, AFTER, element)?;
        let new_child = new_view.outer_child(&new, true)?;
        if !new_child.as_ref().map_or(Ok(is_replaced), |child| is_sole_text(new_view, child))? {
            return Ok(None);
        }
        let old = self.find(sides, BEFORE, element)?;
        let mut is_same_node = false;
        if !is_replaced {
            match old_view.outer_child(&old, true)? {
                Some(child) if is_sole_text(old_view, &child)? => {
                    is_same_node = Some(child.label()) == new_child.as_ref().map(At::label);
                }
                _ => return Ok(None),
            }
        }
        let (change, is_equal) = self.new_value([std::slice::from_ref(&old), std::slice::from_ref(&new)])?;
        let mut told = Told::default();
        told.add(change, is_same_node && is_equal);
        Ok(Some(told))
    }

    /// A node that has come or gone.
    fn whole(&mut self, side: usize, at: &At) -> Result<Change, Fault> {
        let value = Some(self.views[side].excerpt(at, MOST_BYTES)?);
        match side {
            BEFORE => self.change(Operation::Delete, side, at, [value, None]),
            _ => self.change(Operation::Insert, side, at, [None, value]),
        }
    }

    /// A node other than text that has kept its label.
    fn in_place(&mut self, [old, new]: [&At; 2]) -> Result<Told, Fault> {
        let mut told = Told::default();
        let names = [old, new].map(|at| at.outline().name(at.index));
        if names[BEFORE] != names[AFTER] {
            let names = names.map(|name| Some(cut(name.into(), MOST_BYTES)));
            told.changes.push(self.change(Operation::Rename, AFTER, new, names)?);
        }
        if new.kind() != Kind::Element {
            let (change, is_equal) = self.new_value([old, new].map(std::slice::from_ref))?;
            told.add(change, is_equal);
        }
        Ok(told)
    }

    /// The text nodes that a piece of text belongs to on one side, or has to do with on the other.
    fn texts(&mut self, sides: [&Arc<Document>; 2], side: usize, piece: At) -> Result<Told, Fault> {
        let Texts { nodes, pieces } = Texts::around(self.views, sides, side, piece)?;
        self.told_pieces.extend(pieces);
        let mut told = Told::default();
        if self.is_indentation(&nodes)? {
            return Ok(told);
        }
        let [old, new] = &nodes;
        if old.is_empty() || new.is_empty() {
            for (side, nodes) in nodes.iter().enumerate() {
                nodes.iter().try_for_each(|at| self.whole(side, at).map(|change| told.changes.push(change)))?;
            }
            return Ok(told);
        }
        let (change, is_equal) = self.new_value([old, new])?;
        if is_equal || new.len() == 1 {
            told.add(change, is_equal);
            return Ok(told);
        }
        told.changes.push(self.new_value([old, &new[..1]])?.0);
        new[1..].iter().try_for_each(|at| self.whole(AFTER, at).map(|change| told.changes.push(change)))?;
        Ok(told)
    }

    /// Whether text nodes are only white space with a line break, beside a node that has come or gone.
    fn is_indentation(&self, nodes: &[Vec<At>; 2]) -> Result<bool, Fault> {
        let all = || self.views.iter().zip(nodes).flat_map(|(view, nodes)| nodes.iter().map(move |at| (view, at)));
        let mut has_line = false;
        for (view, at) in all() {
            let (value, is_cut) = view.value_excerpt(at, MOST_BYTES)?;
            let is_blank = |value: &str| value.trim_ascii().is_empty();
            if !is_blank(&value) || (is_cut && !view.value_at(at, is_blank)?) {
                return Ok(false);
            }
            has_line |= value.contains('\n');
        }
        for (view, at) in all().filter(|_| has_line) {
            for forward in [true, false] {
                if view.sibling(at, forward)?.is_some_and(|neighbour| self.has_come_or_gone(&neighbour.label())) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn has_come_or_gone(&self, label: &Label) -> bool {
        let found = self.differences.binary_search_by(|difference| difference.label.cmp(label));
        found.is_ok_and(|found| matches!(self.differences[found].kind, DifferenceKind::Added | DifferenceKind::Removed))
    }

    /// The change from the joined string values of some nodes to those of others, under the first of the latter, and
    /// whether both are the same.
    fn new_value(&mut self, nodes: [&[At]; 2]) -> Result<(Change, bool), Fault> {
        let value = |side: usize, bytes: usize| {
            let mut joined: Excerpt = Default::default();
            for at in nodes[side] {
                let (more, is_cut) = self.views[side].value_excerpt(at, bytes - joined.0.len())?;
                joined = (if joined.0.is_empty() { more } else { joined.0 + &more }, is_cut);
                if is_cut {
                    break;
                }
            }
            Ok::<Excerpt, Fault>(joined)
        };
        let (old, new) = (value(BEFORE, MOST_BYTES)?, value(AFTER, MOST_BYTES)?);
        // An element that had child elements may be huge, and its change is told whatever its value was.
        let is_replaced = || self.commit.replaces_content(&nodes[AFTER][0].label());
        let is_equal =
            old == new && (!old.1 || (!is_replaced() && value(BEFORE, usize::MAX)? == value(AFTER, usize::MAX)?));
        Ok((self.change(Operation::ReplaceValue, AFTER, &nodes[AFTER][0], [Some(old), Some(new)])?, is_equal))
    }

    fn change(&mut self, op: Operation, side: usize, at: &At, values: [Option<Excerpt>; 2]) -> Result<Change, Fault> {
        let (path, is_cut) = cut(self.paths[side].path(at, MOST_BYTES)?, MOST_BYTES);
        let is_cut = is_cut || values.iter().flatten().any(|value| value.1);
        let [before, after] = values.map(|value| value.map(|value| value.0));
        // The node API has no ids for namespace declarations.
        let label = Some(if at.kind() == Kind::Namespace { at.up().label() } else { at.label() });
        let document = at.page.document.identity.name.clone();
        Ok(Change { document, op, label, path: Some(path), before, after, is_cut })
    }
}

/// Of a first child.
fn is_sole_text(view: &View, child: &At) -> Result<bool, Fault> {
    Ok(child.kind() == Kind::Text && view.sibling(child, true)?.is_none())
}

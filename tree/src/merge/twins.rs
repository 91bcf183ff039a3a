//! Equal neighbours. A text cannot show which of them has come or gone, so two sides that name different ones may mean
//! the same:
//!
//! ```text
//! base     <a/> <a/>
//! mine          <a/>     the first has gone, says the diff
//! theirs   <a/>          the second has gone, say the labels; if both went, one would be lost
//! ```
//!
//! So a twin comes or goes only if they have not changed the number of twins in the same direction.

use std::cmp::Ordering;

use dataguide::Kind;

use super::child::Child;
use super::hunks::{Hunk, Purpose};
use super::rebase::Rebase;
use super::window::{Both, Window};
use crate::model::fault::Fault;
use crate::model::footprint::Side;
use crate::view::{At, View};

/// So many twins are counted on each side.
const MOST_TWINS: usize = 32;

/// The nearest sibling that is not blank.
fn solid_neighbour(view: &View, at: &At, side: Side) -> Result<Option<At>, Fault> {
    let mut node = at.node();
    while let Some(next) = view.neighbour(node, side)? {
        if view.kind(next) != Kind::Text || view.with_value(next, |value| !value.trim_ascii().is_empty())? {
            return view.at(next).map(Some);
        }
        node = next;
    }
    Ok(None)
}

/// How many siblings in a row around a node, not counting itself, have the markup of `model`.
fn twins(view: &View, at: &At, model: &Child) -> Result<usize, Fault> {
    let mut count = 0;
    for side in [Side::PreviousSibling, Side::NextSibling] {
        let mut last = at.clone();
        for _ in 0..MOST_TWINS {
            match solid_neighbour(view, &last, side)? {
                Some(next) if Child::stored(view, &next)?.equals(model)? => (count, last) = (count + 1, next),
                _ => break,
            }
        }
    }
    Ok(count)
}

impl Rebase<'_> {
    /// Whether a hunk removes or adds a twin that they may have removed or added too. That is a conflict.
    pub(super) fn has_doubtful_twin(&mut self, parent: &Both, window: &Window, hunk: &Hunk) -> Result<bool, Fault> {
        let (view, is_markup) = (self.nodes.base, |child: &&Child| child.is_markup());
        let mut gone = window.base[hunk.range.clone()].iter().filter(is_markup);
        for model in [gone.next(), gone.next_back()].into_iter().flatten() {
            if let Some(at) = model.at()?
                && self.has_other_twins(&at, model, Ordering::Less)?
            {
                return self.collide(&parent.base, [&[model], &[], &[]]).map(|()| true);
            }
        }
        // White space may have a million pieces, and a hunk between every two, so the search is bounded.
        let is_solid = |child: &&Child| !child.is_blank();
        let left = window.base[..hunk.range.start].iter().rev().take(MOST_TWINS).find(is_solid);
        let right = window.base[hunk.range.end..].iter().take(MOST_TWINS).find(is_solid);
        let beside = [
            (left.and_then(Child::label).or(window.base_posts[0].as_ref()), hunk.new.iter().copied().find(is_solid)),
            (right.and_then(Child::label).or(window.base_posts[1].as_ref()), hunk.new.iter().copied().rfind(is_solid)),
        ];
        for (label, model) in beside {
            let (Some(label), Some(model)) = (label, model.filter(is_markup)) else { continue };
            let at = view.existing(&self.nodes.base_document, label)?;
            if Child::stored(view, &at)?.equals(model)? && self.has_other_twins(&at, model, Ordering::Greater)? {
                return self.collide(&parent.base, [&[], &[model], &[model]]).map(|()| true);
            }
        }
        Ok(false)
    }

    /// Whether a node of the base now has fewer or more twins than it had, as `change` says.
    fn has_other_twins(&mut self, node: &At, model: &Child, change: Ordering) -> Result<bool, Fault> {
        let Some(now) = self.nodes.of(&node.label())? else { return Ok(false) };
        if self.purpose == Purpose::Revert && now.label() == node.label() {
            return Ok(false);
        }
        let had = twins(self.nodes.base, node, model)?;
        if change == Ordering::Less && had == 0 {
            return Ok(false);
        }
        Ok(twins(self.nodes.present, &now, model)?.cmp(&had) == change)
    }
}

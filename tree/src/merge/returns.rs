//! Whether what a revert is to bring back has come back already, for instance by an earlier revert of the same commit.

use rustc_hash::FxHashSet;

use super::child::Child;
use super::hunks::{Claim, Hunk};
use super::splicing::LAST_STAMP;
use super::window::Window;
use crate::budget::Budget;
use crate::diff::name_and_key;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// So many of their new siblings on either side of the place are looked at for a copy.
const SEARCHED: usize = 64;

/// Whether the nodes that a revert is to bring back are among those that have been inserted in their place since.
pub(super) fn is_back(mine: &Claim, rivals: &[Claim], budget: &Budget) -> Result<bool, Fault> {
    let Hunk { range, new, .. } = &mine.hunk;
    let rival = rivals.iter().find(|theirs| theirs.hunk.range == *range).filter(|_| range.is_empty());
    let (Some(theirs), false) = (rival, new.is_empty()) else { return Ok(false) };
    'starts: for candidates in theirs.hunk.new.windows(new.len()) {
        for (own, other) in new.iter().zip(candidates) {
            budget.work(1)?;
            if !own.equals(other)? {
                continue 'starts;
            }
        }
        return Ok(true);
    }
    Ok(false)
}

/// A node in their place that seems to be one of them, changed since. It has the name of one, and either its key, or
/// the label that a revert gives: one that follows the former label, where another insert follows its left neighbour's.
pub(super) fn changed_copy<'c>(
    window: &Window,
    mine: &Hunk,
    rivals: &[Claim<'c>],
    budget: &Budget,
) -> Result<Option<&'c Child<'c>>, Fault> {
    let Some(former) = mine.former.filter(|_| mine.range.is_empty() && !rivals.is_empty()) else { return Ok(None) };
    let following = window.base.get(mine.range.end).and_then(Child::label).or(window.before.as_ref());
    let parent = former.parent();
    let labels_after = |left: Option<&Label>| {
        parent.between(left, following, false, 0)..=parent.between(left, following, false, LAST_STAMP)
    };
    let is_returned = |label: &Label| {
        label.parent() == parent && {
            let labels = labels_after(Some(former));
            let earlier = &window.present[..window.present.partition_point(|it| it.label() < Some(labels.start()))];
            let left = earlier.last().and_then(Child::label).or(window.after.as_ref());
            labels.contains(label) && !labels_after(left).contains(label)
        }
    };
    let heads = mine.new.iter().filter(|child| child.is_markup()).map(|child| name_and_key(&child.raw, budget));
    let heads = FxHashSet::from_iter(heads);
    let names = FxHashSet::from_iter(heads.iter().map(|head| head.0));
    for new in rivals.iter().map(|rival| &rival.hunk.new) {
        let place = new.partition_point(|child| child.label() < Some(former));
        let near = &new[place.saturating_sub(SEARCHED)..new.len().min(place + mine.new.len() + SEARCHED)];
        for &theirs in near.iter().filter(|child| child.is_markup()) {
            let mut start = theirs.raw.to_string();
            theirs.markup()?.map(|mut markup| markup.fill(1, &mut start)).transpose()?;
            let head = name_and_key(&start, budget);
            let has_key = head.1.is_some() && heads.contains(&head);
            if has_key || (names.contains(&head.0) && theirs.label().is_some_and(&is_returned)) {
                return Ok(Some(theirs));
            }
        }
    }
    Ok(None)
}

//! Edits applied to copies of the fragments of a state.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::wellformed::refuse_bad_tags;
use crate::budget::Budget;
use crate::context::Context;
use crate::fragment::cache::Fragment;
use crate::fragment::image::Image;
use crate::fragment::state::{Document, Identity, State};
use crate::fragment::text::{Edit, KeyRange};
use crate::model::fault::Fault;
use crate::model::label::Label;

/// One fragment's share of one step: a redo record in memory.
pub(crate) type Step = Arc<[Edit]>;

pub(crate) struct Changed {
    pub identity: Arc<Identity>,
    pub base: Arc<Fragment>,
    pub base_image: Arc<Image>,
    pub steps: Vec<Step>,
    pub result: Arc<Fragment>,
}

#[derive(Default)]
pub(crate) struct Draft {
    /// By the fragments' starts.
    pub changed: BTreeMap<Label, Changed>,
}

struct Share<'a> {
    document: &'a Document,
    fragment: &'a Arc<Fragment>,
    range: KeyRange,
    edits: Vec<Edit>,
}

impl Draft {
    pub fn new(context: &Context, state: &State, edits: &[Edit], budget: &Budget) -> Result<Draft, Fault> {
        let shares: Vec<Share> = divide(state, edits, budget)?.into_values().collect();
        let mut changed = BTreeMap::new();
        for (position, share) in shares.iter().enumerate() {
            let (identity, base) = (&share.document.identity, share.fragment);
            let ahead = shares[position + 1..].iter().map(|next| (&*next.document.identity, next.fragment));
            let base_image = context.image((identity, base), ahead, budget)?;
            let image = base_image.edited(&share.edits, &share.range, &context.guide, &identity.doctype)?;
            budget.allocate(base_image.memory() + image.memory())?;
            refuse_bad_tags(&image, &share.edits)?;
            let result = Fragment::new(&context.cache, base.address.clone(), image);
            let (identity, steps) = (identity.clone(), vec![share.edits[..].into()]);
            changed.insert(base.start().clone(), Changed { identity, base: base.clone(), base_image, steps, result });
        }
        Ok(Draft { changed })
    }

    /// The state that it was made from, with the results in it.
    pub fn applied_to(&self, state: &State) -> State {
        let mut after = state.clone();
        for Changed { base, base_image, result, .. } in self.changed.values() {
            after.replace(base, base_image.own().len(), vec![result.clone()]);
        }
        after
    }

    pub fn extend(&mut self, later: Draft) {
        for (start, later) in later.changed {
            match self.changed.entry(start) {
                Entry::Vacant(entry) => drop(entry.insert(later)),
                Entry::Occupied(entry) => {
                    let changed = entry.into_mut();
                    changed.steps.extend(later.steps);
                    changed.result = later.result;
                }
            }
        }
    }

    /// By how many bytes each document grows, by its id.
    pub fn growth(&self) -> BTreeMap<u64, i64> {
        let mut growth = BTreeMap::new();
        for Changed { identity, base_image, result, .. } in self.changed.values() {
            let (old, new) = (base_image.own().len(), result.pinned_image().own().len());
            *growth.entry(identity.id).or_default() += new as i64 - old as i64;
        }
        growth
    }

    /// Whether every fragment is still the one that the draft was made from.
    pub fn fits(&self, state: &State) -> bool {
        self.changed.iter().all(|(start, changed)| {
            state.holder(start).is_some_and(|document| Arc::ptr_eq(document.directory.at(start), &changed.base))
        })
    }
}

fn divide<'a>(state: &'a State, edits: &[Edit], budget: &Budget) -> Result<BTreeMap<&'a Label, Share<'a>>, Fault> {
    let mut shares = BTreeMap::new();
    for edit in edits {
        let (first, last) = edit.keys();
        let document = state.holder(&first).ok_or_else(|| Fault::Damaged(format!("no document holds {first}")))?;
        let directory = &document.directory;
        let mut fragments = vec![directory.at(&first)];
        match edit {
            Edit::Open { .. } | Edit::Tags { .. } => {
                fragments.extend(Some(directory.at(&last)).filter(|end| *end.start() > first))
            }
            _ => fragments.extend(directory.following(&first, None).take_while(|next| *next.start() <= last)),
        }
        budget.work(8 * fragments.len())?;
        let ranges: Vec<KeyRange> = fragments.iter().map(|fragment| document.range(fragment)).collect();
        for ((edit, fragment), range) in edit.divide(&ranges)?.into_iter().zip(fragments).zip(ranges) {
            if let Some(edit) = edit {
                let share = Share { document, fragment, range, edits: Vec::new() };
                shares.entry(fragment.start()).or_insert(share).edits.push(edit);
            }
        }
    }
    Ok(shares)
}

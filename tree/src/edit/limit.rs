//! `max_label_paths` bounds the paths that the documents have. The guide has spare room for those that they have had.
//!
//! While the whole guide is within the limit, nothing needs counting. Beyond it the context remembers a set that holds
//! all paths in use and perhaps more, and the documents are looked at only when a write would take that over the limit.

use std::ops::Bound;

use dataguide::{GuideFull, GuideId};
use rustc_hash::FxHashSet;

use super::WriteSet;
use crate::fragment::state::State;
use crate::model::fault::Fault;
use crate::view::View;

impl WriteSet {
    /// Fails if the write set, which was made with this view, adds a label path and leaves the documents with too many.
    pub fn refuse_excess_paths(&self, view: &View) -> Result<(), Fault> {
        let (context, limit) = (&view.context, view.guide().limit());
        if view.guide().size() <= limit {
            return Ok(());
        }
        let added = self.added_paths(view)?;
        if added.is_empty() || admit(context.paths_in_use.lock().as_mut(), &added, limit) {
            return Ok(());
        }
        let mut before = paths_of(view, &view.state)?;
        // A rollback brings back what an open transaction has deleted.
        let mut deleted = view.of_committed().map(|it| paths_of(view, &it.state)).transpose()?.unwrap_or_default();
        deleted.retain(|path| !before.contains(path));
        before.extend(&deleted);
        let is_admitted = admit(Some(&mut before), &added, limit);
        *context.paths_in_use.lock() = Some(before);
        if is_admitted {
            return Ok(());
        }
        let mut after = self.draft.applied_to(&view.state);
        self.listings.iter().for_each(|(identity, listed)| after.set_listed(identity, *listed));
        if paths_of(view, &after)?.union(&deleted).count() >= limit {
            return Err(GuideFull { limit }.into());
        }
        // Whether the paths that it takes away stay away is not known yet, so the next write counts again.
        *context.paths_in_use.lock() = None;
        Ok(())
    }

    /// The paths that it gives to a fragment or document which did not have them.
    fn added_paths(&self, view: &View) -> Result<FxHashSet<GuideId>, Fault> {
        let mut added = FxHashSet::default();
        for changed in self.draft.changed.values() {
            let (old, new) = (&changed.base_image.guides, &changed.result.pinned_image().guides);
            view.budget().work(old.len() + new.len())?;
            let old: FxHashSet<&GuideId> = old.iter().collect();
            added.extend(new.iter().filter(|id| !old.contains(id)));
        }
        for (identity, _) in self.listings.iter().filter(|(_, listed)| *listed) {
            added.extend(view.paths_in(view.state.documents.get(&identity.id).into_iter(), &all_paths(view))?);
        }
        Ok(added)
    }
}

/// Adds paths to those in use if there is room. The root takes one place under the limit.
fn admit(in_use: Option<&mut FxHashSet<GuideId>>, added: &FxHashSet<GuideId>, limit: usize) -> bool {
    let Some(in_use) = in_use else { return false };
    let new = added.difference(in_use).count();
    let fits = new == 0 || in_use.len() + new < limit;
    if fits {
        in_use.extend(added);
    }
    fits
}

fn all_paths(view: &View) -> Vec<GuideId> {
    (1..view.guide().size() as u32).map(GuideId).collect()
}

fn paths_of(view: &View, state: &State) -> Result<FxHashSet<GuideId>, Fault> {
    Ok(view.paths_in(state.documents(Bound::Unbounded), &all_paths(view))?.into_iter().collect())
}

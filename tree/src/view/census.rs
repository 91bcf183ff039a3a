//! Which label paths the documents really have. The guide also has those of open transactions, of failed requests and
//! of nodes that are gone, and a summary may hold too many.

use std::ops::Bound;
use std::sync::Arc;

use dataguide::GuideId;
use rustc_hash::FxHashSet;

use super::View;
use super::scan::matching;
use crate::fragment::state::Document;
use crate::fragment::summary::Countdown;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// The next fragment that is needed depends on what this one holds, so few are loaded along with it.
const READ_AHEAD: usize = 8;

impl View {
    /// Those of the paths that occur in the stored commits, in their order. Nothing is recorded.
    pub fn committed_paths(&self, paths: &[GuideId]) -> Result<Vec<GuideId>, Fault> {
        self.paths_in(self.of_stored().state.documents(Bound::Unbounded), paths)
    }

    /// Those of the paths that occur in the documents. Only fragments that may hold one not yet found are read.
    pub(crate) fn paths_in<'a>(
        &self,
        documents: impl Iterator<Item = &'a Arc<Document>>,
        paths: &[GuideId],
    ) -> Result<Vec<GuideId>, Fault> {
        self.budget().work(paths.len())?;
        let mut missing: FxHashSet<GuideId> = paths.iter().copied().collect();
        let mut wanted = Countdown::of(missing.iter().copied());
        for document in documents {
            self.budget().work(1)?;
            let mut after = Label::collection();
            loop {
                let summary = wanted.summary();
                let mut candidates = matching(document, &after, &summary);
                let Some((identity, fragment)) = candidates.next() else { break };
                match self.context.image((identity, fragment), candidates.take(READ_AHEAD), self.budget()) {
                    // Its summary is all that is known of a fragment that cannot be read.
                    Err(Fault::Damaged(_)) => {
                        missing.extract_if(|&id| fragment.summary.may_hold(id)).for_each(|id| wanted.remove(id))
                    }
                    image => {
                        let image = image?;
                        self.budget().work(image.guides.len())?;
                        let found = image.guides.iter().filter(|&&id| summary.may_hold(id) && missing.remove(&id));
                        found.for_each(|&id| wanted.remove(id));
                    }
                }
                after = fragment.start().clone();
            }
            if missing.is_empty() {
                break;
            }
        }
        Ok(paths.iter().copied().filter(|id| !missing.contains(id)).collect())
    }
}

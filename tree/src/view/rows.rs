//! The rows of side tables in which two states differ, a portion at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use dataguide::{GuideId, Pattern};

use super::scan::Scan;
use super::{At, Recording, View};
use crate::budget::Budget;
use crate::context::Context;
use crate::divergence::{Divergence, Stretch};
use crate::fault::Fault;
use crate::label::Label;
use crate::side::{Cell, Mapping, RowChange};
use crate::state::{Document, State};

/// A portion ends after this many stretches, or once its values have this many bytes.
const PORTION_STRETCHES: usize = 256;
const PORTION_BYTES: usize = 4 << 20;

pub struct RowChanges {
    context: Arc<Context>,
    states: [State; 2],
    mappings: Vec<Mapping>,
    divergence: Divergence,
    done: usize,
}

/// To be written in this order.
pub struct Portion {
    /// The names of documents whose rows all go.
    pub gone: Vec<Arc<str>>,
    /// By mapping.
    pub rows: Vec<Vec<RowChange>>,
}

impl RowChanges {
    pub fn new(context: Arc<Context>, old: State, new: State, mappings: Vec<Mapping>) -> RowChanges {
        RowChanges { divergence: Divergence::between(&old, &new), context, states: [old, new], mappings, done: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.divergence.gone.is_empty() && self.done == self.divergence.stretches.len()
    }

    /// It may load fragments, and so block.
    pub fn next_portion(&mut self) -> Result<Portion, Fault> {
        self.portion_within(Budget::unlimited())
    }

    /// The next portion if it is in memory and soon made.
    pub fn brief_portion(&mut self) -> Option<Portion> {
        self.portion_within(Budget::brief(PORTION_BYTES)).ok()
    }

    /// Nothing is passed over if it fails.
    fn portion_within(&mut self, budget: Budget) -> Result<Portion, Fault> {
        let old = View::new(self.context.clone(), self.states[0].clone(), None, Recording::Nothing, budget);
        let new = old.of(self.states[1].clone(), std::iter::empty());
        let mut rows: Vec<Vec<RowChange>> = self.mappings.iter().map(|_| Vec::new()).collect();
        let (stretches, mut done, mut bytes) = (&self.divergence.stretches, self.done, 0);
        let end = stretches.len().min(self.done + PORTION_STRETCHES);
        while done < end && bytes < PORTION_BYTES {
            let (stretch, ahead) = (&stretches[done], &stretches[done + 1..end]);
            for (mapping, rows) in self.mappings.iter().zip(&mut rows) {
                let mut found: BTreeMap<Label, [Option<Vec<Cell>>; 2]> = BTreeMap::new();
                for (side, view, document, ahead) in
                    [(0, &old, stretch.old.as_ref(), &[][..]), (1, &new, Some(&stretch.new), ahead)]
                {
                    let Some(document) = document else { continue };
                    for at in view.matches_in(document, &mapping.from, stretch, ahead)? {
                        let cells = mapping.columns.iter().map(|column| view.cell(&at, column));
                        found.entry(at.label()).or_default()[side] = Some(cells.collect::<Result<_, _>>()?);
                    }
                }
                for (label, [before, after]) in found.into_iter().filter(|(_, [before, after])| before != after) {
                    let cells = before.iter().chain(&after).flatten();
                    bytes += cells.map(|cell| 32 + cell.first.as_ref().map_or(0, String::len)).sum::<usize>();
                    rows.push(RowChange { document: stretch.new.identity.name.clone(), label, before, after });
                }
            }
            done += 1;
        }
        self.done = done;
        Ok(Portion { gone: std::mem::take(&mut self.divergence.gone), rows })
    }
}

impl View {
    /// The elements on a pattern that lie in a stretch or hold it, unless they reach into the stretch before.
    pub(super) fn matches_in(
        &self,
        document: &Arc<Document>,
        from: &Pattern,
        Stretch { keys, previous_end, .. }: &Stretch,
        ahead: &[Stretch],
    ) -> Result<Vec<At>, Fault> {
        let (paths, mut found) = (self.paths(GuideId::ROOT, from)?, Vec::new());
        let later = document.directory.following(&keys.start, None).take_while(|next| *next.start() < keys.end);
        for (position, fragment) in std::iter::once(document.directory.at(&keys.start)).chain(later).enumerate() {
            // A summary says nothing of ghosts.
            let with_ghosts = position == 0 && *previous_end < keys.start;
            if paths.ids.is_empty() || !(with_ghosts || fragment.summary.meets(&paths.summary)) {
                continue;
            }
            let ahead = ahead.iter().map(|next| (&*next.new.identity, next.new.directory.at(&next.keys.start)));
            let page = self.open(document, fragment, ahead)?;
            let mut nodes = if with_ghosts { 1 } else { page.image.first }..page.image.guides.len();
            while let Some(index) = paths.first(&page.image, nodes.clone()) {
                nodes.start = index + 1;
                let at = At { page: page.clone(), index };
                let label = at.label();
                if label >= *previous_end && keys.overlaps(&label, &label.end()) {
                    found.push(self.real(at)?);
                }
            }
        }
        Ok(found)
    }

    fn cell(&self, at: &At, column: &Pattern) -> Result<Cell, Fault> {
        let value = |at: &At| self.value_at(at, str::to_owned);
        if column.steps().is_empty() {
            return Ok(Cell { first: Some(value(at)?), has_more: false });
        }
        let mut nodes = Scan::below(at.clone(), self.paths(at.guide(), column)?);
        Ok(Cell { first: nodes.next(self)?.as_ref().map(value).transpose()?, has_more: nodes.next(self)?.is_some() })
    }
}

//! The rows of side tables in which two states differ, a portion at a time.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use dataguide::{GuideId, Pattern};

use super::scan::Scan;
use super::{At, Recording, View};
use crate::budget::Budget;
use crate::context::Context;
use crate::fragment::divergence::{Divergence, Stretch};
use crate::fragment::state::{Document, State};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::side::{Cell, Mapping, RowChange};

/// A portion ends after this many stretches, or once its values have this many bytes.
const PORTION_STRETCHES: usize = 256;
const PORTION_BYTES: usize = 4 << 20;
/// A row cannot be divided among statements, so the values that take it past this size become doubts.
const ROW_BYTES: usize = 256 << 20;
/// The longest value that a column takes. A longer one is a doubt, and is not kept.
const VALUE_BYTES: usize = 16 << 20;
/// What a cell or a row takes in a statement beside its values: names, and a node's id.
const CELL_BYTES: usize = 80;

pub struct RowChanges {
    context: Arc<Context>,
    states: [State; 2],
    mappings: Vec<Mapping>,
    divergence: Divergence,
    done: usize,
    /// Rows that are worked out and not given yet, each with its mapping: one stretch may have any number.
    found: VecDeque<(usize, RowChange)>,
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
        let divergence = Divergence::between(&old, &new);
        RowChanges { divergence, context, states: [old, new], mappings, done: 0, found: VecDeque::new() }
    }

    pub fn is_done(&self) -> bool {
        self.divergence.gone.is_empty() && self.found.is_empty() && self.done == self.divergence.stretches.len()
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
        if self.found.is_empty() {
            self.find_rows(budget)?;
        }
        let mut portion = Portion { gone: Vec::new(), rows: self.mappings.iter().map(|_| Vec::new()).collect() };
        let mut bytes = 0;
        while bytes < PORTION_BYTES {
            if let Some(name) = self.divergence.gone.pop() {
                bytes += CELL_BYTES + name.len();
                portion.gone.push(name);
            } else if let Some((mapping, row)) = self.found.pop_front() {
                bytes += row_bytes(&row);
                portion.rows[mapping].push(row);
            } else {
                break;
            }
        }
        Ok(portion)
    }

    fn find_rows(&mut self, budget: Budget) -> Result<(), Fault> {
        let old = View::new(self.context.clone(), self.states[0].clone(), None, Recording::Nothing, budget);
        let new = old.of(self.states[1].clone(), std::iter::empty());
        let mut rows = VecDeque::new();
        let (stretches, mut done, mut bytes) = (&self.divergence.stretches, self.done, 0);
        let end = stretches.len().min(self.done + PORTION_STRETCHES);
        while done < end && bytes < PORTION_BYTES {
            let (stretch, ahead) = (&stretches[done], &stretches[done + 1..end]);
            for (number, mapping) in self.mappings.iter().enumerate() {
                let mut found: BTreeMap<Label, [Option<Vec<Cell>>; 2]> = BTreeMap::new();
                for (side, view, document, ahead) in
                    [(0, &old, stretch.old.as_ref(), &[][..]), (1, &new, Some(&stretch.new), ahead)]
                {
                    let Some(document) = document else { continue };
                    for at in view.matches_in(document, &mapping.from, stretch, ahead)? {
                        let mut room = ROW_BYTES;
                        let cells = mapping.columns.iter().map(|column| view.cell(&at, column, &mut room));
                        found.entry(at.label()).or_default()[side] = Some(cells.collect::<Result<_, _>>()?);
                    }
                }
                for (label, [before, after]) in found.into_iter().filter(|(_, [before, after])| before != after) {
                    let row = RowChange { document: stretch.new.identity.name.clone(), label, before, after };
                    bytes += row_bytes(&row);
                    rows.push_back((number, row));
                }
            }
            done += 1;
        }
        (self.done, self.found) = (done, rows);
        Ok(())
    }
}

fn row_bytes(row: &RowChange) -> usize {
    let cells = row.before.iter().chain(&row.after).flatten();
    let values: usize = cells.map(|cell| CELL_BYTES + cell.first.as_ref().map_or(0, String::len)).sum();
    CELL_BYTES + row.document.len() + row.label.as_bytes().len() + values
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

    /// `room` is what is left for the values of the row.
    fn cell(&self, at: &At, column: &Pattern, room: &mut usize) -> Result<Cell, Fault> {
        let (first, has_more) = if column.steps().is_empty() {
            (Some(at.clone()), false)
        } else {
            let mut nodes = Scan::below(at.clone(), self.paths(at.guide(), column)?);
            (nodes.next(self)?, nodes.next(self)?.is_some())
        };
        let Some(first) = first else { return Ok(Cell { first: None, has_more }) };
        let value = self.value_at(&first, |value| (value.len() <= VALUE_BYTES.min(*room)).then(|| value.to_owned()))?;
        *room -= value.as_ref().map_or(0, String::len);
        Ok(Cell { has_more: has_more || value.is_none(), first: value })
    }
}

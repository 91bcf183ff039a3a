//! The cheapest alignment of two lists, searched in a band around the diagonal that widens as needed.
//!
//! ```text
//!        a  b' d        ╲ pairs two items, │ removes one, ─ adds one
//!    a   ╲
//!    b      ╲           Several paths may be the cheapest. All of them lie between the one that removes as late as it
//!    c      │           can and the one that adds as late as it can, so a pair on both of these is on all, and only
//!    d         ╲        such a pair is beyond doubt.
//! ```

use super::Held;
use super::anchors::Pair;
use crate::budget::Budget;
use crate::model::fault::Fault;

pub(super) type Cost = u64;

/// The cost of removing or adding an item.
pub(super) const UNPAIRED: Cost = 1 << 20;

/// A band has at most so many cells, and so many more for each item.
const FREE_CELLS: usize = 1 << 18;
const CELLS_PER_ITEM: usize = 16;

const UNREACHED: Cost = Cost::MAX / 2;

/// The last steps of the cheapest paths to a cell, as bits.
const REMOVE: u8 = 1;
const PAIR: u8 = 2;
const ADD: u8 = 4;

/// What becomes of pairs that are in doubt: another alignment is as cheap, or the lists are too long and too unlike to
/// rule out a cheaper one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ties {
    GiveUp,
    Any,
}

/// The pairs of the cheapest alignment. `cost` gives nothing for two items that cannot be paired.
pub(super) fn cheapest(
    lengths: Pair,
    ties: Ties,
    budget: &Budget,
    mut cost: impl FnMut(Pair) -> Result<Option<Cost>, Fault>,
) -> Result<Vec<Pair>, Fault> {
    let (old, new) = lengths;
    let (mut slack, mut unproven) = (1, Vec::new());
    loop {
        let band = Band { lengths, below: old.saturating_sub(new) + slack, above: new.saturating_sub(old) + slack };
        let cells = (old + 1).saturating_mul(band.width());
        if cells > FREE_CELLS + CELLS_PER_ITEM * (old + new) {
            return Ok(unproven);
        }
        let mut held = Held::new(budget);
        held.add(cells + 2 * (new + 1) * size_of::<Cost>() + 2 * old.min(new) * size_of::<Pair>())?;
        let (total, steps) = band.fill(budget, &mut cost)?;
        let mut pairs = band.trace(&steps, [REMOVE, PAIR, ADD]);
        if ties == Ties::GiveUp {
            let others = band.trace(&steps, [ADD, PAIR, REMOVE]);
            pairs.retain(|pair| others.binary_search(pair).is_ok());
        }
        let cheapest_outside = (old.abs_diff(new) + 2 * (slack + 1)) as Cost * UNPAIRED;
        if total < cheapest_outside || slack >= old.min(new) {
            return Ok(pairs);
        }
        // No band proves a list in which most items changed. It is believed if each item stays in its place.
        unproven = if ties == Ties::Any || old == new && pairs.len() == old { pairs } else { Vec::new() };
        slack = (slack * 3).min(old.min(new));
    }
}

struct Band {
    lengths: Pair,
    /// How far it reaches on either side of the diagonal.
    below: usize,
    above: usize,
}

impl Band {
    fn width(&self) -> usize {
        (self.below + self.above).min(self.lengths.1) + 1
    }

    fn cell(&self, row: usize, column: usize) -> usize {
        row * self.width() + column - row.saturating_sub(self.below)
    }

    fn fill(
        &self,
        budget: &Budget,
        cost: &mut impl FnMut(Pair) -> Result<Option<Cost>, Fault>,
    ) -> Result<(Cost, Vec<u8>), Fault> {
        let (old, new) = self.lengths;
        let mut steps = vec![0; (old + 1) * self.width()];
        let (mut upper, mut totals) = (vec![UNREACHED; new + 1], vec![UNREACHED; new + 1]);
        for row in 0..=old {
            budget.work(1 + self.width() / 4)?;
            std::mem::swap(&mut upper, &mut totals);
            let mut left = UNREACHED;
            for column in row.saturating_sub(self.below)..=new.min(row + self.above) {
                let (removed, added) = (upper[column] + UNPAIRED, left + UNPAIRED);
                let paired = match (row, column) {
                    (0, 0) => 0,
                    (0, _) | (_, 0) => UNREACHED,
                    _ if upper[column - 1] > removed.min(added) => UNREACHED,
                    _ => cost((row - 1, column - 1))?.map_or(UNREACHED, |cost| upper[column - 1] + cost),
                };
                left = paired.min(removed).min(added);
                totals[column] = left;
                let step = |total: Cost, step: u8| if total == left { step } else { 0 };
                steps[self.cell(row, column)] = step(removed, REMOVE) | step(paired, PAIR) | step(added, ADD);
            }
        }
        Ok((totals[new], steps))
    }

    /// The pairs on the cheapest path that prefers steps in this order, from its end.
    fn trace(&self, steps: &[u8], order: [u8; 3]) -> Vec<Pair> {
        let ((mut row, mut column), mut pairs) = (self.lengths, Vec::new());
        while row > 0 && column > 0 {
            match order.into_iter().find(|step| steps[self.cell(row, column)] & step != 0) {
                Some(REMOVE) => row -= 1,
                Some(ADD) => column -= 1,
                _ => {
                    (row, column) = (row - 1, column - 1);
                    pairs.push((row, column));
                }
            }
        }
        pairs.reverse();
        pairs
    }
}

//! Pairs the old children of an element with the new ones.
//!
//! 1. Equal nodes at both ends are paired.
//! 2. Between them, so are equal nodes that occur once on each side.
//! 3. Between those, so are elements whose key, or whose content but for its spelling, occurs once on each side.
//! 4. What is left between those is aligned at the least cost.
//! 5. An edited pair is given up if it is two different records, or if one of the two is more like a third node.
//!    That is in `doubt`.
//! 6. So is one that a neighbour has a claim to. That is in `contest`.

use std::ops::Range;

use super::Held;
use super::anchors::{Pair, anchors};
use super::band::{Ties, cheapest};
use super::siblings::{Judge, Siblings, is_huge};
use crate::model::fault::Fault;

/// A stretch of the old siblings and one of the new, which are yet to be aligned.
type Window = (Range<usize>, Range<usize>);

/// Pairs in order, of nodes that are equal or of one kind. Texts are paired only if they are equal.
pub(super) fn align<'a>(old: &Siblings<'a>, new: &Siblings<'a>) -> Result<Vec<Pair>, Fault> {
    let budget = old.text.budget;
    let mut held = Held::new(budget);
    held.add(old.nodes.len().min(new.nodes.len()) * size_of::<Pair>())?;
    let mut aligner = Aligner { old, new, judge: Judge::new(old, new), pairs: Vec::new() };
    aligner.by_ends((0..old.nodes.len(), 0..new.nodes.len()), Aligner::by_bytes)?;
    aligner.judge.confirm(aligner.pairs)
}

struct Aligner<'s, 'a> {
    old: &'s Siblings<'a>,
    new: &'s Siblings<'a>,
    judge: Judge<'s, 'a>,
    pairs: Vec<Pair>,
}

impl Aligner<'_, '_> {
    /// Pairs the equal nodes at both ends, and leaves what is between them to `align`.
    fn by_ends(
        &mut self,
        (mut old, mut new): Window,
        align: fn(&mut Self, Window) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        // White space may be all that shows which of two equal neighbours went.
        let is_kept = |this: &Self, (old, new): Pair, side: usize| {
            this.judge.seem_equal((old, new)) && this.old.space(old + side) == this.new.space(new + side)
        };
        while !old.is_empty() && !new.is_empty() && is_kept(self, (old.start, new.start), 0) {
            self.pairs.extend(old.next().zip(new.next()));
        }
        let tail = old.clone().rev().zip(new.clone().rev()).take_while(|pair| is_kept(self, *pair, 1)).count();
        let (old_end, new_end) = (old.end - tail, new.end - tail);
        align(self, (old.start..old_end, new.start..new_end))?;
        self.pairs.extend((old_end..old.end).zip(new_end..new.end));
        Ok(())
    }

    fn by_bytes(&mut self, window: Window) -> Result<(), Fault> {
        if window.0.len() * window.1.len() <= 1 {
            return self.by_cost(window);
        }
        let (old, new) = (&self.old.nodes[window.0.clone()], &self.new.nodes[window.1.clone()]);
        let found = anchors(old.iter().map(|node| node.hash), new.iter().map(|node| node.hash), self.old.text.budget)?;
        self.between(window, found, Self::by_identity)
    }

    fn by_identity(&mut self, window: Window) -> Result<(), Fault> {
        if window.0.len() * window.1.len() <= 1 {
            return self.by_cost(window);
        }
        let mut held = Held::new(self.old.text.budget);
        held.add((window.0.len() + window.1.len()) * size_of::<u64>())?;
        let (old, new) = (self.identities(self.old, &window.0)?, self.identities(self.new, &window.1)?);
        let found = anchors(old.into_iter(), new.into_iter(), self.old.text.budget)?;
        self.between(window, found, Self::by_cost)
    }

    fn identities(&mut self, siblings: &Siblings, range: &Range<usize>) -> Result<Vec<u64>, Fault> {
        let identity = |at: usize| match siblings.nodes[at] {
            node if siblings.is_element(at) => {
                Ok(self.judge.profile(siblings.text, node, is_huge(node))?.identity(siblings.name(at)))
            }
            node => Ok(node.hash),
        };
        range.clone().map(identity).collect()
    }

    /// Pairs the anchors, which count from the start of the window, and leaves what is between them to `align`.
    fn between(
        &mut self,
        (old, new): Window,
        anchors: Vec<Pair>,
        align: fn(&mut Self, Window) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut next = (old.start, new.start);
        for anchor in anchors.into_iter().map(|anchor| (old.start + anchor.0, new.start + anchor.1)) {
            align(self, (next.0..anchor.0, next.1..anchor.1))?;
            self.pairs.push(anchor);
            next = (anchor.0 + 1, anchor.1 + 1);
        }
        align(self, (next.0..old.end, next.1..new.end))
    }

    fn by_cost(&mut self, (old, new): Window) -> Result<(), Fault> {
        let placed = |pair: Pair| (old.start + pair.0, new.start + pair.1);
        match (old.len(), new.len()) {
            (0, _) | (_, 0) => {}
            (1, 1) if self.old.name(old.start) == self.new.name(new.start) => self.pairs.push(placed((0, 0))),
            lengths => {
                let pairs =
                    cheapest(lengths, Ties::GiveUp, self.old.text.budget, |pair| self.judge.cost(placed(pair)))?;
                // Which of several equal neighbours went is always in doubt, but the others have not changed.
                self.between((old, new), pairs, |this, rest| this.by_ends(rest, |_, _| Ok(())))?;
            }
        }
        Ok(())
    }
}

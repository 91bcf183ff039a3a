//! Gives up an edited pair that a neighbour has a claim to.
//!
//! ```text
//! old   <p>one</p>                      The cheapest alignment takes `new` for an edit of `one`, which is one change,
//! new   <p>new</p> <p>one <b/></p>      and the rest for an insert. But the only word that tells is in the neighbour.
//! ```
//!
//! Each word of a node that only one of two candidates has is a *vote* for that one. Beside a node that comes or goes,
//! a pair stays only if it wins clearly. Beside another edited pair, it goes only if it loses clearly.

use super::anchors::Pair;
use super::likeness::{Likeness, RESPELLED, key};
use super::nodes::hash_of;
use super::siblings::{Judge, Siblings};
use crate::model::fault::Fault;

/// How many of the unpaired siblings on either side may contest a pair.
const CONTESTANTS: usize = 8;
/// Only so much of a node is read for its words.
const READ_BYTES: usize = 16 << 10;
/// A lead of so many votes may come from where the reading stopped.
const CUT_VOTES: usize = 16;

/// The hashes of the words in a sibling's markup, sorted. End tags would count a name twice, and are left out.
fn words(siblings: &Siblings, at: usize) -> Result<Vec<u64>, Fault> {
    let markup = siblings.text.of(siblings.nodes[at]);
    let markup = &markup[..markup.floor_char_boundary(READ_BYTES)];
    siblings.text.budget.work(1 + markup.len() / 16)?;
    let mut parts = markup.split("</");
    let parts = parts.next().into_iter().chain(parts.filter_map(|part| Some(part.split_once('>')?.1)));
    let all = parts.flat_map(|part| part.split(|letter: char| !letter.is_alphanumeric() && letter != ':'));
    let mut words = Vec::from_iter(all.filter(|word| !word.is_empty()).map(|word| hash_of(word.as_bytes())));
    words.sort_unstable();
    Ok(words)
}

/// Whether a node is clearly more like the first than the second of two nodes on the other side.
fn prefers((own, at): (&Siblings, usize), others: &Siblings, candidates: [usize; 2]) -> Result<bool, Fault> {
    let (first, second, mut votes) = (words(others, candidates[0])?, words(others, candidates[1])?, (0, 0));
    for same in words(own, at)?.chunk_by(u64::eq) {
        let count = |words: &[u64]| {
            let rest = &words[words.partition_point(|word| *word < same[0])..];
            rest.iter().take(same.len()).take_while(|word| **word == same[0]).count()
        };
        let counts = (count(&first), count(&second));
        votes = (votes.0 + counts.0.saturating_sub(counts.1), votes.1 + counts.1.saturating_sub(counts.0));
    }
    let margin = if own.nodes[at].range().len() > READ_BYTES { CUT_VOTES } else { 0 };
    Ok(votes.0 > 2 * votes.1 + margin)
}

/// Whether one of the siblings from `start` up to `end`, which are unpaired but for `partner`, has a claim to a node.
fn is_claimed(
    (own, at): (&Siblings, usize),
    (others, partner): (&Siblings, usize),
    (start, end): (usize, usize),
) -> Result<bool, Fault> {
    let key_of = |siblings: &Siblings, at: usize| key(siblings.text, siblings.nodes[at].start());
    for rival in start.max(partner.saturating_sub(CONTESTANTS))..end.min(partner + 1 + CONTESTANTS) {
        let may_claim = match own.is_element(at) {
            _ if rival == partner => false,
            true if others.is_element(rival) => {
                let key = key_of(own, at);
                key.is_none() || key != key_of(others, partner) || key == key_of(others, rival)
            }
            _ => own.name(at) == others.name(rival),
        };
        if may_claim && !prefers((own, at), others, [partner, rival])? {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Judge<'_, '_> {
    /// The nodes of a pair that goes may contest the pairs on both sides of it, so the one before it is tried again.
    pub fn drop_contested(&mut self, pairs: &mut Vec<Pair>) -> Result<(), Fault> {
        let (mut kept, mut at) = (0_usize, 0);
        while at < pairs.len() {
            let beside = [kept.checked_sub(1).map(|last| pairs[last]), pairs.get(at + 1).copied()];
            if !self.is_contested(pairs[at], beside)? {
                pairs[kept] = pairs[at];
                (kept, at) = (kept + 1, at + 1);
            } else if let Some(last) = beside[0] {
                (pairs[at], kept) = (last, kept - 1);
            } else {
                at += 1;
            }
        }
        pairs.truncate(kept);
        Ok(())
    }

    /// `beside` has the pairs before and after it.
    fn is_contested(&mut self, pair: Pair, beside: [Option<Pair>; 2]) -> Result<bool, Fault> {
        let (old, new) = (self.old, self.new);
        if self.seem_equal(pair) {
            return Ok(false);
        }
        let start = beside[0].map_or((0, 0), |before| (before.0 + 1, before.1 + 1));
        let end = beside[1].unwrap_or((old.nodes.len(), new.nodes.len()));
        let mut is_contested = is_claimed((old, pair.0), (new, pair.1), (start.1, end.1))?
            || is_claimed((new, pair.1), (old, pair.0), (start.0, end.0))?;
        for other in beside.into_iter().flatten() {
            is_contested = is_contested || self.is_crossed(pair, other)?;
        }
        Ok(is_contested && self.cost(pair)? != Some(RESPELLED))
    }

    /// Whether a node of one edited pair and a node of the next prefer each other, as after an insert and a delete.
    fn is_crossed(&mut self, pair: Pair, other: Pair) -> Result<bool, Fault> {
        let (old, new) = (self.old, self.new);
        if self.seem_equal(other) || !old.is_element(pair.0) || old.name(pair.0) != old.name(other.0) {
            return Ok(false);
        }
        let profiles = self.profiles(pair)?;
        let likeness = Likeness::of(&profiles.0, &profiles.1);
        if likeness.shares_text() || likeness.has_other_key() == Some(false) {
            return Ok(false);
        }
        for (one, two) in [(pair, other), (other, pair)] {
            if prefers((old, one.0), new, [two.1, one.1])? && prefers((new, two.1), old, [one.0, two.0])? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

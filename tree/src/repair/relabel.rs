//! Bringing the labels of siblings into the order of the text, while changing as few ids as can be.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::model::label::Label;

/// Labels that rise, for siblings that come with their old labels and the sizes of their subtrees.
pub(super) fn in_order(parent: &Label, siblings: &[(Label, usize)], stamp: u64) -> Vec<Label> {
    let mut labels: Vec<Label> = Vec::with_capacity(siblings.len());
    for kept in heaviest_rising(siblings).into_iter().chain([siblings.len()]) {
        let next = siblings.get(kept).map(|sibling| &sibling.0);
        if let Some(first) = siblings[..kept].get(labels.len()) {
            labels.extend(parent.run_between([labels.last(), next], first.0.is_in_tag(), stamp, kept - labels.len()));
        }
        labels.extend(next.cloned());
    }
    labels
}

/// The positions of those siblings whose labels rise and whose subtrees are the largest in sum.
fn heaviest_rising(siblings: &[(Label, usize)]) -> Vec<usize> {
    if siblings.is_sorted_by(|a, b| a.0 < b.0) {
        return (0..siblings.len()).collect();
    }
    // By its last label, the weight and the last position of each choice that no other beats. The weights rise too.
    let mut choices: BTreeMap<&Label, (usize, usize)> = BTreeMap::new();
    let mut previous = Vec::with_capacity(siblings.len());
    for (position, (label, size)) in siblings.iter().enumerate() {
        let before = choices.range::<&Label, _>(..label).next_back().map(|(_, &choice)| choice);
        previous.push(before.map(|choice| choice.1));
        let weight = before.map_or(0, |choice| choice.0) + size;
        if choices.get(label).is_some_and(|same| same.0 >= weight) {
            continue;
        }
        let later = choices.range::<&Label, _>((Bound::Excluded(label), Bound::Unbounded));
        let beaten: Vec<&Label> = later.take_while(|(_, choice)| choice.0 <= weight).map(|(&label, _)| label).collect();
        beaten.into_iter().for_each(|label| _ = choices.remove(label));
        choices.insert(label, (weight, position));
    }
    let last = choices.last_key_value().map(|(_, choice)| choice.1);
    let mut kept: Vec<usize> = std::iter::successors(last, |&position| previous[position]).collect();
    kept.reverse();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_labels_rise_and_no_other_choice_keeps_more() {
        let (parent, mut random) = (Label::document(7), fastrand::Rng::with_seed(1));
        let all: Vec<Label> = parent.run_between([None, None], false, 1 << 36, 6).collect();
        for _ in 0..300 {
            let siblings: Vec<_> = (0..8).map(|_| (all[random.usize(..6)].clone(), random.usize(1..5))).collect();
            let labels = in_order(&parent, &siblings, 2 << 36);
            assert!(labels.len() == siblings.len() && labels.is_sorted_by(|a, b| a < b));
            let kept: usize = siblings.iter().zip(&labels).filter(|(old, new)| old.0 == **new).map(|it| it.0.1).sum();
            let choices = (0..1 << 8).map(|bits| Vec::from_iter((0..8).filter(|at| bits >> at & 1 == 1)));
            let rising = choices.filter(|choice| choice.is_sorted_by(|&a, &b| siblings[a].0 < siblings[b].0));
            assert_eq!(Some(kept), rising.map(|choice| choice.iter().map(|&at| siblings[at].1).sum()).max());
        }
    }
}

//! The stored nodes that a commit has changed.

use super::{ChangedDocument, Commit};
use crate::fragment::text::{KeyRange, Mismatch, Outline};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::View;

/// Pieces of text, attributes, namespace declarations and the parts of a prolog each count as a node.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Difference {
    pub label: Label,
    pub kind: DifferenceKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DifferenceKind {
    /// The node has come, with its subtree.
    Added,
    Removed,
    /// A node without children has other bytes or aliases.
    Rewritten,
    Renamed,
    /// An element has other white space at the end of a tag, or has gained or lost its end tag.
    Retagged,
}

impl Difference {
    /// What the mismatches in one key range mean. A node that reaches over several ranges is found in each.
    pub(super) fn in_range<'a>(
        [old, new]: [&'a Outline; 2],
        range: &'a KeyRange,
        mismatches: &'a [Mismatch],
    ) -> impl Iterator<Item = Difference> + 'a {
        let all = mismatches.iter().map(|&mismatch| match mismatch {
            Mismatch::Added(node) => (new.label(node), DifferenceKind::Added),
            Mismatch::Removed(node) => (old.label(node), DifferenceKind::Removed),
            Mismatch::Rewritten(node, _) => (old.label(node), DifferenceKind::Rewritten),
            Mismatch::Renamed(node, _) => (old.label(node), DifferenceKind::Renamed),
            Mismatch::Retagged(node, _) => (old.label(node), DifferenceKind::Retagged),
        });
        // How the ghosts of both its tags are spelled is no part of the document.
        let has_own_tag = |label: &Label| range.contains(label) || range.contains(&label.end());
        all.filter(move |(label, kind)| *kind != DifferenceKind::Retagged || has_own_tag(label))
            .map(|(label, kind)| Difference { label, kind })
    }

    pub(super) fn put_in_order(differences: &mut Vec<Difference>) {
        differences.sort_unstable();
        differences.dedup();
    }
}

impl Commit {
    /// What the commit has changed in a document that it has edited, in the order of the labels.
    pub fn differences(&self, view: &View, document: &ChangedDocument) -> Result<Vec<Difference>, Fault> {
        let Some(sides) = document.edited() else { return Ok(Vec::new()) };
        let (views, label) = ([view.of_past(&self.before), view.of_past(&self.after)], sides[0].label());
        let first = self.ranges.partition_point(|range| range.start < label);
        let mut found = Vec::new();
        for range in self.ranges[first..].iter().take_while(|range| label.contains(&range.start)) {
            let inner = sides.iter().flat_map(|side| {
                let later = side.directory.following(&range.start, None).map(|fragment| fragment.start().clone());
                later.take_while(|start| *start < range.end)
            });
            let mut cuts: Vec<Label> = inner.collect();
            cuts.sort_unstable();
            cuts.dedup();
            for part in range.cut(&cuts) {
                let clip = |side: usize| {
                    let (view, document) = (&views[side], sides[side]);
                    let page = view.open(document, document.directory.at(&part.start), [])?;
                    view.budget().work(page.image.outline.len())?;
                    Outline::scan(page.image.outline.clip(&part), label.clone())
                };
                let (old, new) = (clip(0)?, clip(1)?);
                let mismatches = old.mismatches(&new);
                view.budget().allocate(mismatches.len() * size_of::<Difference>())?;
                found.extend(Difference::in_range([&old, &new], &part, &mismatches));
            }
        }
        Difference::put_in_order(&mut found);
        Ok(found)
    }
}

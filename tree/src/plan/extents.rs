//! Describing what a write touches, for the footprint.

use std::sync::Arc;

use dataguide::{GuideId, Kind};
use rustc_hash::FxHashMap;

use crate::fault::Fault;
use crate::footprint::{Extent, Gap, Target};
use crate::label::Label;
use crate::state::Document;
use crate::view::{At, View};

/// A subtree over more fragments than this is described from the guide alone, without being read.
const READ_FRAGMENTS: usize = 16;
/// More values than this on one path count as any value, and so does one of a node longer than `VALUE_BYTES`.
const VALUES: usize = 32;
const VALUE_BYTES: usize = 1024;

impl View {
    pub(super) fn existing(&self, document: &Arc<Document>, label: &Label) -> Result<At, Fault> {
        self.lookup(document, label)?.ok_or_else(|| Fault::Damaged(format!("node {label} is missing")))
    }

    pub(super) fn target(&self, at: &At) -> Result<Target, Fault> {
        Ok(Target { label: at.label(), guide: at.guide(), span: self.reach(at)? })
    }

    /// The place that a node takes up.
    pub(super) fn gap_around(&self, at: &At) -> Result<Gap, Fault> {
        let beside = |forward| Ok::<_, Fault>(self.sibling(at, forward)?.map(|sibling| sibling.label()));
        Ok(Gap { before: beside(false)?, after: beside(true)? })
    }

    /// A node's string value, if it is short and cheap to know.
    pub(super) fn short_value(&self, at: &At) -> Result<Option<Arc<str>>, Fault> {
        let (mut pages, mut bytes) = (0, 0);
        if at.kind() == Kind::Text || at.kind() == Kind::Document {
            return Ok(None);
        }
        self.each_page(at, |root, _| {
            (pages, bytes) = (pages + 1, bytes + root.outline().span(root.index).len());
            Ok(pages <= READ_FRAGMENTS && bytes <= VALUE_BYTES)
        })?;
        (pages <= READ_FRAGMENTS && bytes <= VALUE_BYTES).then(|| self.value_at(at, |value| value.into())).transpose()
    }

    /// The paths that a subtree may have, known without reading it.
    pub(super) fn possible_extents(&self, document: &Document, root: GuideId) -> Result<Vec<Extent>, Fault> {
        let paths = self.guide().subtree(root);
        self.budget().work(paths.len())?;
        let present = paths.into_iter().filter(|&id| id == root || document.directory.summary().may_hold(id));
        Ok(present.map(|guide| Extent { guide, values: None }).collect())
    }

    /// The paths and values of a subtree, its root's first.
    pub(super) fn extents(&self, root: &At) -> Result<Vec<Extent>, Fault> {
        let (directory, label) = (&root.page.document.directory, root.label());
        let mut rest = directory.following(&label, None).take_while(|fragment| label.contains(fragment.start()));
        if root.continues() && rest.nth(READ_FRAGMENTS).is_some() {
            return self.possible_extents(&root.page.document, root.guide());
        }
        let (mut extents, mut positions) = (Vec::new(), FxHashMap::<GuideId, usize>::default());
        self.each_page(root, |page, nodes| {
            self.budget().work(4 * nodes.len())?;
            for at in nodes.map(|index| page.to(index)).filter(|at| at.kind() != Kind::Prolog) {
                let position = *positions.entry(at.guide()).or_insert_with(|| {
                    extents.push(Extent { guide: at.guide(), values: Some(Vec::new()) });
                    extents.len() - 1
                });
                let known = &mut extents[position].values;
                let Some(values) = known else { continue };
                match self.short_value(&at)? {
                    Some(value) if values.contains(&value) => {}
                    Some(value) if values.len() < VALUES => values.push(value),
                    _ => *known = None,
                }
            }
            Ok(true)
        })?;
        Ok(extents)
    }
}

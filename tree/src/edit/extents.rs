//! Describing what a write touches, for the footprint.

use std::sync::Arc;

use dataguide::{GuideId, Kind};
use rustc_hash::FxHashMap;

use crate::fragment::state::{Document, Identity};
use crate::model::digest::ValueDigest;
use crate::model::fault::Fault;
use crate::model::footprint::{Extent, Gap, KnownValues, Target};
use crate::model::label::Label;
use crate::view::{At, View};

/// A subtree over more fragments than this, and than hold `READ_NODES`, is described from the guide alone.
const READ_FRAGMENTS: usize = 16;
const READ_NODES: usize = 16 << 10;
/// More values than this on one path are kept as a digest.
const LISTED_VALUES: usize = 32;
/// The value of a node that is longer than this counts as any value.
const VALUE_BYTES: usize = 1024;

impl KnownValues {
    fn add(&mut self, value: &str) {
        match self {
            KnownValues::Listed(values) if values.iter().any(|listed| **listed == *value) => {}
            KnownValues::Listed(values) if values.len() < LISTED_VALUES => values.push(value.into()),
            KnownValues::Listed(values) => {
                let mut digest = ValueDigest::default();
                values.iter().map(|listed| &**listed).chain([value]).for_each(|value| digest.add(value));
                *self = KnownValues::Digest(digest);
            }
            KnownValues::Digest(digest) => digest.add(value),
            KnownValues::Unknown => {}
        }
    }
}

impl View {
    pub(crate) fn existing(&self, document: &Arc<Document>, label: &Label) -> Result<At, Fault> {
        self.lookup(document, label)?.ok_or_else(|| Fault::Damaged(format!("node {label} is missing")))
    }

    pub(crate) fn staged(&self, identity: &Identity) -> Result<&Arc<Document>, Fault> {
        self.state.documents.get(&identity.id).ok_or_else(|| Fault::Damaged("a staged document is gone".into()))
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
        self.with_short_value(at, |value| value.into())
    }

    fn with_short_value<T>(&self, at: &At, use_value: impl FnOnce(&str) -> T) -> Result<Option<T>, Fault> {
        let (mut pages, mut bytes) = (0, 0);
        if at.kind() == Kind::Text || at.kind() == Kind::Document {
            return Ok(None);
        }
        self.each_page(at, |root, _| {
            (pages, bytes) = (pages + 1, bytes + root.outline().span(root.index).len());
            Ok(pages <= READ_FRAGMENTS && bytes <= VALUE_BYTES)
        })?;
        (pages <= READ_FRAGMENTS && bytes <= VALUE_BYTES).then(|| self.value_at(at, use_value)).transpose()
    }

    /// The value of a text node, if it is short and the node has no sibling. It is then the parent's value too.
    pub(super) fn sole_text(&self, text: &At) -> Result<Option<Arc<str>>, Fault> {
        if self.gap_around(text)? != Gap::default() {
            return Ok(None);
        }
        self.short_value(&self.real(text.up())?)
    }

    /// The value of a leaf, as far as a write of it may tell it.
    pub(super) fn leaf_value(&self, at: &At) -> Result<Option<Arc<str>>, Fault> {
        if at.kind() == Kind::Text { self.sole_text(at) } else { self.short_value(at) }
    }

    /// The paths that a subtree may have, known without reading it.
    pub(super) fn possible_extents(&self, document: &Document, root: GuideId) -> Result<Vec<Extent>, Fault> {
        let paths = self.guide().subtree(root);
        self.budget().work(paths.len())?;
        let present = paths.into_iter().filter(|&id| id == root || document.directory.summary().may_hold(id));
        Ok(present.map(|guide| Extent { guide, values: KnownValues::Unknown }).collect())
    }

    /// The extents of a node that has just been inserted. If a new text joins an old one, its parent's value was not
    /// empty before, which is what the known values of an inserted text would say.
    pub(super) fn new_extents(&self, root: &At) -> Result<Vec<Extent>, Fault> {
        if root.kind() == Kind::Text && (root.continues() || self.run_end(root.clone())?.label() != root.label()) {
            return Ok(vec![Extent { guide: root.guide(), values: KnownValues::Unknown }]);
        }
        self.extents(root)
    }

    /// The paths and values of a subtree, its root's first.
    pub(super) fn extents(&self, root: &At) -> Result<Vec<Extent>, Fault> {
        if root.kind() == Kind::Text {
            let values = self.sole_text(root)?.map_or(KnownValues::Unknown, |value| KnownValues::Listed(vec![value]));
            return Ok(vec![Extent { guide: root.guide(), values }]);
        }
        let (directory, label) = (&root.page.document.directory, root.label());
        let mut rest = directory.following(&label, None).take_while(|fragment| label.contains(fragment.start()));
        let most = READ_FRAGMENTS.max(READ_NODES / self.context.fragment_nodes(0));
        if root.continues() && rest.nth(most).is_some() {
            return self.possible_extents(&root.page.document, root.guide());
        }
        let (mut extents, mut positions) = (Vec::new(), FxHashMap::<GuideId, usize>::default());
        self.each_page(root, |page, nodes| {
            self.budget().work(4 * nodes.len())?;
            for at in nodes.map(|index| page.to(index)).filter(|at| at.kind() != Kind::Prolog) {
                let position = *positions.entry(at.guide()).or_insert_with(|| {
                    extents.push(Extent { guide: at.guide(), values: KnownValues::Listed(Vec::new()) });
                    extents.len() - 1
                });
                let held = &mut extents[position].values;
                if *held != KnownValues::Unknown && self.with_short_value(&at, |value| held.add(value))?.is_none() {
                    *held = KnownValues::Unknown;
                }
            }
            Ok(true)
        })?;
        for extent in &mut extents {
            if let KnownValues::Digest(digest) = &mut extent.values {
                digest.finish();
            }
        }
        Ok(extents)
    }
}

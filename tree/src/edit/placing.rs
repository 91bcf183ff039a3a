//! Labels for new nodes.
//!
//! A new label must be rightly placed whichever open transactions commit. So its neighbours are the nearest siblings
//! in the working state, in the committed state (which has those that a rollback would bring back), and among the
//! labels that this request has made already.

use std::collections::BTreeSet;

use crate::model::fault::Fault;
use crate::model::footprint::Gap;
use crate::model::label::Label;
use crate::view::{At, View};

/// Labels are this long at most. Only inserting ever between the two newest siblings comes near it.
const LABEL_BYTES: usize = 16 << 10;

/// A place among the children or attributes of a node.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Anchor {
    /// Right after this sibling, or at the start.
    After(Option<Label>),
    /// Right before this sibling, or at the end.
    Before(Option<Label>),
}

pub(super) struct Placer<'a> {
    working: &'a View,
    committed: Option<View>,
    made: BTreeSet<Label>,
    stamp: u64,
}

impl<'a> Placer<'a> {
    pub fn new(working: &'a View) -> Placer<'a> {
        Placer { working, committed: working.of_committed(), made: BTreeSet::new(), stamp: working.context.stamp() }
    }

    /// The label of the nearest child or attribute of `parent` on one side of a key.
    fn nearest(&self, parent: &Label, key: &Label, forward: bool) -> Result<Option<Label>, Fault> {
        let is_sibling = |label: &&Label| label.parent() == *parent;
        let mut found: Vec<Label> = match forward {
            true => self.made.range(key.clone()..parent.end()).find(is_sibling),
            false => self.made.range(parent.clone()..key.clone()).rfind(is_sibling),
        }
        .into_iter()
        .cloned()
        .collect();
        for view in [Some(self.working), self.committed.as_ref()].into_iter().flatten() {
            let Some(document) = view.state.holder(parent) else { continue };
            let at =
                if forward { view.child_from(document, parent, key) } else { view.child_before(document, parent, key) };
            found.extend(at?.map(|at| if forward { at.label() } else { at.last_label() }));
        }
        Ok(if forward { found.into_iter().min() } else { found.into_iter().max() })
    }

    /// The labels on both sides of a place.
    pub fn neighbours(&self, parent: &Label, anchor: &Anchor, in_tag: bool) -> Result<Gap, Fault> {
        let (mut before, mut after) = match anchor {
            Anchor::After(left) => {
                let key = left.as_ref().map_or_else(|| parent.content_start(), Label::end);
                (left.clone(), self.nearest(parent, &key, true)?)
            }
            Anchor::Before(right) => {
                let key = right.clone().unwrap_or_else(|| if in_tag { parent.content_start() } else { parent.end() });
                (self.nearest(parent, &key, false)?, right.clone())
            }
        };
        for bound in [&mut before, &mut after] {
            bound.take_if(|label| label.is_in_tag() != in_tag);
        }
        Ok(Gap { before, after })
    }

    /// Labels for `count` siblings in a row, between two neighbours.
    pub fn labels(&mut self, parent: &Label, gap: &Gap, in_tag: bool, count: usize) -> Result<Vec<Label>, Fault> {
        let mut labels = Vec::with_capacity(count);
        for label in parent.run_between([gap.before.as_ref(), gap.after.as_ref()], in_tag, self.stamp, count) {
            if label.as_bytes().len() > LABEL_BYTES {
                return Err(Fault::Limit(format!(
                    "a node's label would be longer than {LABEL_BYTES} bytes; storing the document anew shortens its labels"
                )));
            }
            labels.push(label);
        }
        self.made.extend([labels.first(), labels.last()].into_iter().flatten().cloned());
        Ok(labels)
    }

    /// Labels for attributes or namespace declarations.
    pub fn labels_in_tag(&mut self, element: &Label, anchor: &Anchor, count: usize) -> Result<Vec<Label>, Fault> {
        self.labels(element, &self.neighbours(element, anchor, true)?, true, count)
    }

    /// The first child of a document, or the one that would be first if open transactions rolled back.
    pub fn first_child(&self, document: &At) -> Result<Option<Label>, Fault> {
        let (label, mut found) = (document.label(), Vec::new());
        for view in [Some(self.working), self.committed.as_ref()].into_iter().flatten() {
            let Some(holder) = view.state.holder(&label) else { continue };
            found.extend(view.outer_child(&view.existing(holder, &label)?, true)?.map(|child| child.label()));
        }
        Ok(found.into_iter().min())
    }

    /// Whether the element is written `<a/>` now, or would be if open transactions rolled back.
    pub fn may_be_self_closed(&self, element: &At) -> Result<bool, Fault> {
        let closed = |at: &At| at.outline().is_self_closed(at.index);
        let label = element.label();
        let committed = self.committed.as_ref().and_then(|view| Some((view, view.state.holder(&label)?)));
        let committed = committed.map(|(view, document)| view.lookup(document, &label)).transpose()?.flatten();
        Ok(closed(element) || committed.is_some_and(|at| closed(&at)))
    }
}

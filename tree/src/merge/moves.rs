//! To move a node is to delete it and insert it again, so two sides that have both deleted it need not agree.
//!
//! ```text
//! I have      they have
//! moved it    deleted or moved it      my insert would bring it back, or double it
//! deleted it  moved it                 it would stay, in its new place
//! ```
//!
//! Both are conflicts. Only the second takes a reading of the whole document, for it may have gone anywhere.

use super::changes::{Changed, Changes};
use super::child::Child;
use super::markup::{Layout, Markup};
use super::rebase::Rebase;
use crate::diff::count_alike;
use crate::edit::Splice;
use crate::model::fault::Fault;

impl Rebase<'_> {
    pub(super) fn refuse_moves(&mut self, mine: &Changes) -> Result<(), Fault> {
        let (view, present, deleted) = (self.nodes.base, self.nodes.present, std::mem::take(&mut self.deleted_by_both));
        if deleted.is_empty() || self.has_enough() {
            return Ok(());
        }
        let mut models = String::new();
        for label in &deleted {
            Markup::new(view, view.existing(&self.nodes.base_document, label)?).read_all(&mut models)?;
        }
        let count = |xml: &str| count_alike(&models, xml, view.budget());
        let count_in_all = |parts: Vec<&str>| {
            view.budget().allocate(parts.iter().map(|part| part.len()).sum())?;
            count(&parts.concat())
        };
        let inserted = self.splices.iter().filter_map(|splice| match splice {
            Splice::Insert { xml, .. } => Some(xml.as_str()),
            _ => None,
        });
        let inserted = count_in_all(inserted.collect())?;
        // This also has the inserts that are not made, because they have made the same.
        let written = count_in_all(mine.values().flat_map(Changed::content).collect())?;
        let mut are_kept = vec![false; deleted.len()];
        if written.contains(&0) {
            present.whole(&self.nodes.present_document.identity.name);
            let had = count(&Layout::read(view, &self.nodes.base_document)?.0)?;
            let has = count(&Layout::read(present, &self.nodes.present_document)?.0)?;
            are_kept = (0..deleted.len()).map(|at| written[at] == 0 && has[at] >= had[at]).collect();
        }
        for (at, label) in deleted.iter().enumerate().filter(|(at, _)| inserted[*at] > 0 || are_kept[*at]) {
            let node = view.existing(&self.nodes.base_document, label)?;
            if are_kept[at] {
                let (parent, node) = (view.real(node.up())?, Child::stored(view, &node)?);
                self.collide(&parent, [&[&node], &[], &[&node]])?;
            } else {
                self.refuse_as_deleted(&node)?;
            }
        }
        Ok(())
    }
}

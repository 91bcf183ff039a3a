//! Carrying my changes to one document over from its base to its present.

use std::sync::Arc;

use super::changes::{Changed, Changes};
use super::child::Child;
use super::conflict::{Conflict, DELETED, MOST_CONFLICTS};
use super::hunks::Purpose;
use super::markup::have_same_text;
use super::namespaces::Scopes;
use super::window::{Both, Counterparts};
use crate::edit::{Splice, WriteSet, keep_to_allowance, plan_splices};
use crate::fragment::state::Document;
use crate::intake::{Doctype, LineEnd};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, View};

const OTHER_DOCTYPE: &str = "the document has been replaced by one with another DOCTYPE, or other entities in use";

/// What a merge or a revert comes to.
pub enum Outcome {
    /// With the number of changes. There are none if all were made already.
    Changes(WriteSet, usize),
    /// The first of them, in document order.
    Conflicts(Vec<Conflict>),
}

/// My changes to one document.
pub(super) struct Mine {
    pub base: Arc<Document>,
    pub changes: Changes,
    /// What my markup was checked under.
    pub doctype: Doctype,
    pub purpose: Purpose,
}

/// What all the documents of a request come to.
#[derive(Default)]
pub(super) struct Rebased {
    splices: Vec<Splice>,
    pub changes: usize,
    pub conflicts: Vec<Conflict>,
}

pub(super) struct Rebase<'a> {
    pub nodes: Counterparts<'a>,
    pub doctype: &'a Doctype,
    pub purpose: Purpose,
    pub scopes: Scopes,
    pub splices: Vec<Splice>,
    pub changes: usize,
    /// Nodes of the base, other than texts.
    pub deleted_by_both: Vec<Label>,
    conflicts: &'a mut Vec<Conflict>,
}

impl Rebased {
    /// Adds one document. `base` is a view that has it as `mine` was made from.
    pub fn add(&mut self, base: &View, mine: &Mine, view: &View) -> Result<(), Fault> {
        let name = &mine.base.identity.name;
        let is_used =
            |reference: &str| mine.changes.values().flat_map(Changed::markup).any(|xml| xml.contains(reference));
        let mut refuse = |present: Option<&Arc<Document>>, reason: Option<&'static str>| {
            let sides = [(base, Some(&mine.base)), (base, None), (view, present)];
            Conflict::of_documents(name, sides, reason).map(|conflict| self.conflicts.push(conflict))
        };
        let Some(present) = view.named(name) else {
            return refuse(None, (mine.purpose == Purpose::Revert).then_some(DELETED));
        };
        if !present.identity.doctype.can_read(&mine.doctype, is_used) {
            return refuse(Some(present), Some(OTHER_DOCTYPE));
        }
        // My lines would keep their ends in a document that has been put anew with others.
        let line_end = |doctype: &Doctype| doctype.line_end().unwrap_or(LineEnd::Lf);
        let is_put_anew = present.identity.id != mine.base.identity.id;
        if is_put_anew && line_end(&present.identity.doctype) != line_end(&mine.doctype) && is_used("\n") {
            return refuse(Some(present), Some("the document has been replaced by one with other line ends"));
        }
        if mine.changes.is_empty() {
            return Ok(());
        }
        let nodes = Counterparts::new((base, mine.base.clone()), (view, present.clone()))?;
        if nodes.has_other_root() {
            return refuse(Some(present), Some("the document has been replaced by one with another root element"));
        }
        let mut rebase = Rebase {
            nodes,
            doctype: &mine.doctype,
            purpose: mine.purpose,
            scopes: Scopes::default(),
            splices: Vec::new(),
            changes: 0,
            deleted_by_both: Vec::new(),
            conflicts: &mut self.conflicts,
        };
        mine.changes.iter().try_for_each(|(label, changed)| rebase.element(label, changed))?;
        rebase.refuse_moves(&mine.changes)?;
        let Rebase { splices, changes, .. } = rebase;
        // A whole document has passed intake, which allows more. Merges from one base must not pile that up.
        if self.conflicts.is_empty()
            && !keep_to_allowance(view, &present.identity.doctype, &splices)?
            && !have_same_text((base, &mine.base), (view, present))?
        {
            return Err(Fault::Limit(
                "the new references to entities expand to more than a change beside other writers may add; \
                 store the document anew"
                    .into(),
            ));
        }
        self.splices.extend(splices);
        self.changes += changes;
        Ok(())
    }

    /// `whole` has the documents that come and go. It is asked only if there is no conflict.
    pub fn finish(
        mut self,
        view: &View,
        whole: impl FnOnce(&mut WriteSet) -> Result<(), Fault>,
    ) -> Result<Outcome, Fault> {
        if !self.conflicts.is_empty() {
            self.conflicts.truncate(MOST_CONFLICTS);
            return Ok(Outcome::Conflicts(self.conflicts));
        }
        let mut write_set = plan_splices(view, self.splices)?;
        whole(&mut write_set)?;
        Ok(Outcome::Changes(write_set, self.changes))
    }
}

impl Rebase<'_> {
    pub fn has_enough(&self) -> bool {
        self.conflicts.len() >= MOST_CONFLICTS
    }

    pub fn change(&mut self, splice: Splice) {
        self.splices.push(splice);
        self.changes += 1;
    }

    /// Notes a conflict at a node of the base, or a step further.
    pub fn conflict(&mut self, place: &At, step: &str, values: [Option<String>; 3]) -> Result<(), Fault> {
        if !self.has_enough() {
            let path = self.nodes.base.path(place)? + step;
            self.conflicts.push(Conflict::new(&self.nodes.base_document.identity.name, path, values));
        }
        Ok(())
    }

    fn element(&mut self, label: &Label, changed: &Changed) -> Result<(), Fault> {
        if self.has_enough() {
            return Ok(());
        }
        let (base, present) = (self.nodes.base.existing(&self.nodes.base_document, label)?, self.nodes.of(label)?);
        let known = self.conflicts.len();
        self.attributes(&base, present.as_ref(), &changed.attributes)?;
        changed.name.iter().try_for_each(|name| self.rename(&base, present.as_ref(), name))?;
        let Some(present) = present else {
            self.orphans(&base, &changed.children)?;
            return if self.conflicts.len() == known { self.refuse_as_deleted(&base) } else { Ok(()) };
        };
        let (both, first) = (Both { base, present }, self.splices.len());
        self.children(&both, &changed.children)?;
        changed.spaces.iter().try_for_each(|spaces| self.spaces(&both, spaces, first))
    }

    pub fn refuse_as_deleted(&mut self, element: &At) -> Result<(), Fault> {
        let (parent, element) = (self.nodes.base.real(element.up())?, Child::stored(self.nodes.base, element)?);
        self.collide(&parent, [&[&element], &[&element], &[]])
    }
}

//! Undoing one commit. Its outcome is the base, and what it started from is my side.

use std::sync::Arc;

use dataguide::Kind;

use super::changes::{Changes, Stretch, TagSpaces};
use super::conflict::{Conflict, DELETED};
use super::hunks::Purpose;
use super::markup::{Markup, have_same_text, source_of};
use super::rebase::{Mine, Outcome, Rebased};
use crate::edit::WriteSet;
use crate::fragment::state::{Document, Identity, State};
use crate::fragment::text::escape_at_seam;
use crate::history::{ChangedDocument, Commit, Difference, DifferenceKind};
use crate::intake::Source;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, View};

pub struct Revert {
    before: State,
    after: State,
    edited: Vec<Mine>,
    /// The documents that the commit has put or deleted.
    whole: Vec<ChangedDocument>,
}

/// One document on both sides of the commit, and the changes that lead back.
struct Undoing<'a> {
    before: (&'a View, &'a Arc<Document>),
    after: (&'a View, &'a Arc<Document>),
    changes: Changes,
    /// The parent of the last stretch, if that has nothing but text, old and new.
    in_text: Option<Label>,
}

impl Revert {
    /// Finds what undoes a commit. `view` gives the context and the budget, and nothing is recorded.
    pub fn new(view: &View, commit: &Commit) -> Result<Revert, Fault> {
        let (before, after) = (view.of_past(&commit.before), view.of_past(&commit.after));
        let (mut edited, mut whole) = (Vec::new(), Vec::new());
        for document in &commit.documents {
            let Some([old, new]) = document.edited() else {
                whole.push(document.clone());
                continue;
            };
            let mut undoing =
                Undoing { before: (&before, old), after: (&after, new), changes: Changes::new(), in_text: None };
            commit.differences(view, document)?.iter().try_for_each(|difference| undoing.add(difference))?;
            if !undoing.changes.is_empty() {
                let doctype = new.identity.doctype.clone();
                edited.push(Mine { base: new.clone(), changes: undoing.changes, doctype, purpose: Purpose::Revert });
            }
        }
        Ok(Revert { before: commit.before.clone(), after: commit.after.clone(), edited, whole })
    }

    /// The documents that the commit has replaced or deleted. Each must be staged anew, from [`Revert::source`].
    pub fn returning(&self) -> impl Iterator<Item = &Arc<Document>> {
        self.whole.iter().filter_map(|document| document.before.as_ref())
    }

    pub fn source(&self, view: &View, returning: &Arc<Document>) -> Result<Source, Fault> {
        source_of(&view.of_past(&self.before), returning)
    }

    /// The request's work. `staged` are the [returning](Revert::returning) documents, in their order.
    pub fn plan(&self, view: &View, staged: &[Arc<Identity>]) -> Result<Outcome, Fault> {
        let (before, after) = (view.of_past(&self.before), view.of_past(&self.after));
        let mut rebased = Rebased::default();
        self.edited.iter().try_for_each(|mine| rebased.add(&after, mine, view))?;
        let (mut staged, mut restored) = (staged.iter(), Vec::new());
        for ChangedDocument { name, before: old, after: new } in &self.whole {
            let unstaged = || Fault::Damaged(format!("the document {name:?} was not staged"));
            let copy = old.as_ref().map(|_| staged.next().ok_or_else(unstaged)).transpose()?;
            let present = view.named(name);
            let is_as = |past: &View, document: &Option<Arc<Document>>| match (document, present) {
                (Some(document), Some(present)) => have_same_text((past, document), (view, present)),
                (document, present) => Ok(document.is_none() && present.is_none()),
            };
            if is_as(&before, old)? {
                continue;
            }
            if is_as(&after, new)? {
                restored.push((name, copy));
            } else {
                let sides = [(&after, new.as_ref()), (&before, old.as_ref()), (view, present)];
                let reason = match (new, present) {
                    (None, _) => "the commit deleted the document, and a different one has its name now",
                    (_, None) => DELETED,
                    _ => "the commit stored the document as a whole, so any later change to it conflicts",
                };
                rebased.conflicts.push(Conflict::of_documents(name, sides, Some(reason))?);
            }
        }
        rebased.changes += restored.len();
        rebased.finish(view, |write_set| {
            for (name, copy) in restored {
                write_set.extend(copy.map_or_else(|| WriteSet::delete(view, name), |copy| WriteSet::put(view, copy))?);
            }
            Ok(())
        })
    }
}

impl Undoing<'_> {
    fn add(&mut self, Difference { label, kind }: &Difference) -> Result<(), Fault> {
        let (view, find) = (self.before.0, |(view, document): (&View, _)| view.existing(document, label));
        view.budget().allocate(512)?;
        match kind {
            DifferenceKind::Added => self.replace(label, Some(find(self.after)?), None),
            DifferenceKind::Removed => self.replace(label, None, Some(find(self.before)?)),
            DifferenceKind::Rewritten => self.replace(label, Some(find(self.after)?), Some(find(self.before)?)),
            DifferenceKind::Renamed => {
                let old = find(self.before)?;
                self.changes.entry(label.clone()).or_default().name = Some(old.outline().name(old.index).into());
                Ok(())
            }
            DifferenceKind::Retagged => {
                self.changes.entry(label.clone()).or_default().spaces = Some(TagSpaces::of(view, &find(self.before)?)?);
                Ok(())
            }
        }
    }

    /// The label of the first sibling from a key on, after the commit, or else the key after the last.
    fn next(&self, parent: &Label, key: &Label, in_tag: bool) -> Result<Label, Fault> {
        let next = self.after.0.child_from(self.after.1, parent, key)?.filter(|next| next.kind().is_in_tag() == in_tag);
        Ok(next.map_or_else(|| if in_tag { parent.content_start() } else { parent.end() }, |next| next.label()))
    }

    /// Puts a node from before the commit in place of one from after it. Either may be missing.
    fn replace(&mut self, label: &Label, goes: Option<At>, comes: Option<At>) -> Result<(), Fault> {
        let (view, parent, in_tag) = (self.before.0, label.parent(), label.is_in_tag());
        let to = self.next(&parent, &label.end(), in_tag)?;
        let from = if goes.is_some() { label.clone() } else { to.clone() };
        let keeps_label = goes.is_some() && comes.is_some();
        let is_text = goes.iter().chain(&comes).all(|node| node.kind() == Kind::Text);
        let former = comes.as_ref().map(At::label);
        let mut xml = String::new();
        if let Some(comes) = comes {
            Markup::new(view, comes).read_all(&mut xml)?;
        }
        let follows_text = self.in_text.take().as_ref() == Some(&parent);
        let changed = self.changes.entry(parent.clone()).or_default();
        let stretches = if in_tag { &mut changed.attributes } else { &mut changed.children };
        // A leaf that was rewritten stays by itself, to keep its label, but a text takes in the pieces beside it.
        let joins =
            |last: &&mut Stretch| last.to == from && (follows_text && is_text || !last.keeps_label && !keeps_label);
        let Some(last) = stretches.last_mut().filter(joins) else {
            stretches.push(Stretch { from, to, xml, keeps_label, former });
            self.in_text = is_text.then_some(parent);
            return Ok(());
        };
        match escape_at_seam(last.xml.as_bytes(), &xml).filter(|_| is_text) {
            Some((at, escape)) => last.xml.extend([&xml[..at], escape, &xml[at + 1..]]),
            None => last.xml.push_str(&xml),
        }
        last.to = to;
        last.keeps_label |= keeps_label;
        last.former = last.former.take().or(former);
        self.in_text = (follows_text && is_text).then_some(parent);
        Ok(())
    }
}

//! A body that is somebody's edit of an earlier version of a document.

use std::ops::Range;
use std::sync::Arc;

use super::changes::{Changes, Stretch, TagSpaces};
use super::conflict::Conflict;
use super::hunks::Purpose;
use super::markup::{Layout, have_same_text};
use super::rebase::{Mine, Outcome, Rebased};
use crate::diff::{Change, diff};
use crate::edit::WriteSet;
use crate::fragment::state::{Document, Identity, State};
use crate::intake::{LineEnd, Source, doctype_end};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::View;

pub struct Merge {
    base: State,
    mine: Mine,
    /// Why the body can only replace the document.
    replaces: Option<&'static str>,
}

impl Merge {
    /// Finds what the body changes in a document of the view. That costs a reading of both, so it is done once, outside
    /// the transaction. It records nothing.
    pub fn new(view: &View, document: &Arc<Document>, body: &Source) -> Result<Merge, Fault> {
        let (text, layout) = Layout::read(view, document)?;
        let (own, new) = (&document.identity.doctype, &body.doctype);
        let has_line_end =
            |known: Option<LineEnd>| known.unwrap_or(LineEnd::Lf) == new.line_end().unwrap_or(LineEnd::Lf);
        let mut replaces = if doctype_of(&text) != doctype_of(&body.text) {
            Some("the body has another DOCTYPE")
        } else if !own.can_read(new, |_| true) {
            Some("the body is the first to use one of the entities")
        } else if !(has_line_end(own.line_end()) || has_line_end(LineEnd::commonest(&text))) {
            Some("the body has other line ends")
        } else {
            None
        };
        let mut changes = Changes::new();
        if replaces.is_none() {
            let found = diff(&text, &body.text, view.budget())?;
            replaces = found.wraps_root.then_some("the body has another root element");
            for change in found.changes.into_iter().filter(|_| replaces.is_none()) {
                view.budget().allocate(512)?;
                add_change(change, (&layout, view, &document.label()), &body.text, &mut changes)?;
            }
        }
        let mine = Mine { base: document.clone(), changes, doctype: new.clone(), purpose: Purpose::Merge };
        Ok(Merge { base: view.state.clone(), mine, replaces })
    }

    /// Whether the body changes what is fixed for the life of a stored document: its DOCTYPE, the entities that it
    /// uses, its line ends, or which element is the root. It must then be staged, and can only take the place of the
    /// base as a whole.
    pub fn replaces_document(&self) -> bool {
        self.replaces.is_some()
    }

    /// The request's work. `staged` is the body, if it [replaces the document](Merge::replaces_document).
    pub fn plan(&self, view: &View, staged: Option<&Identity>) -> Result<Outcome, Fault> {
        let (base, document) = (view.of_past(&self.base), &self.mine.base);
        let Some(staged) = staged else {
            if self.replaces_document() {
                return Err(Fault::Damaged("a body that replaces its document was not staged".into()));
            }
            let mut rebased = Rebased::default();
            rebased.add(&base, &self.mine, view)?;
            return rebased.finish(view, |_| Ok(()));
        };
        let (present, body) = (view.whole(&staged.name), view.staged(staged)?);
        if let Some(present) = &present {
            if have_same_text((&base, document), (view, present))? {
                return Ok(Outcome::Changes(WriteSet::put(view, staged)?, 1));
            }
            if have_same_text((view, body), (view, present))? {
                return Ok(Outcome::Changes(WriteSet::default(), 0));
            }
        }
        let sides = [(&base, Some(document)), (view, Some(body)), (view, present.as_ref())];
        let reason = self.replaces.filter(|_| present.is_some());
        Ok(Outcome::Conflicts(vec![Conflict::of_documents(&staged.name, sides, reason)?]))
    }
}

/// The DOCTYPE of a well-formed document.
fn doctype_of(text: &str) -> Option<&str> {
    let mut rest = text;
    loop {
        rest = &rest[rest.find('<')?..];
        rest = match (rest.strip_prefix("<!--"), rest.strip_prefix("<?")) {
            (Some(comment), _) => comment.split_once("-->")?.1,
            (_, Some(instruction)) => instruction.split_once("?>")?.1,
            _ if rest.starts_with("<!DOCTYPE") => return Some(&rest[..doctype_end(rest, 0)?]),
            _ => return None,
        };
    }
}

fn add_change(
    change: Change,
    (layout, view, document): (&Layout, &View, &Label),
    body: &str,
    changes: &mut Changes,
) -> Result<(), Fault> {
    let (parent, in_tag, old, new): (Label, bool, Range<usize>, Range<usize>) = match change {
        Change::Tags { old, name, start, end, .. } => {
            let element = layout.node(old)?;
            let (changed, spaces) = (changes.entry(element.label()).or_default(), TagSpaces { start, end });
            changed.spaces = (spaces != TagSpaces::of(view, &element)?).then_some(spaces);
            changed.name = name;
            return Ok(());
        }
        Change::Children { parent: None, old, new } => (document.clone(), false, old, new),
        Change::Children { parent: Some(parent), old, new } => (layout.node(parent)?.label(), false, old, new),
        Change::Attributes { element, old, new } => (layout.node(element)?.label(), true, old, new),
        Change::Leaf { old, new } => {
            let leaf = layout.node(old.start)?;
            (leaf.label().parent(), leaf.kind().is_in_tag(), old, new)
        }
    };
    view.budget().allocate(new.len())?;
    let (from, to) = (layout.key(&parent, old.start, in_tag)?, layout.key(&parent, old.end, in_tag)?);
    let changed = changes.entry(parent).or_default();
    let stretches = if in_tag { &mut changed.attributes } else { &mut changed.children };
    match stretches.last_mut().filter(|last| last.to == from) {
        // Characters may have gone from one text into the next, so neighbouring changes stand or fall together.
        Some(last) => {
            last.to = to;
            last.xml.push_str(&body[new]);
        }
        None => stretches.push(Stretch { from, to, xml: body[new].into(), keeps_label: !in_tag, former: None }),
    }
    Ok(())
}

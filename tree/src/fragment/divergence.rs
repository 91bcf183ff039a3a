//! Where two states differ. They share all that has not changed, so this costs what the changes cost.

use std::sync::Arc;

use imbl::ordmap::DiffItem;

use crate::fragment::directory::Directory;
use crate::fragment::state::{Document, State};
use crate::fragment::text::KeyRange;
use crate::model::label::Label;

/// Keys at which a document of the later state may differ from the earlier one.
pub(crate) struct Stretch {
    /// The document as the earlier state has it, unless it is new.
    pub old: Option<Arc<Document>>,
    pub new: Arc<Document>,
    pub keys: KeyRange,
    /// The end of the stretch before this one in the document, or else the document's start.
    pub previous_end: Label,
}

#[derive(Default)]
pub(crate) struct Divergence {
    /// The names of the documents that have gone or been replaced.
    pub gone: Vec<Arc<str>>,
    /// In key order, and none longer than the fragments that overlap in it.
    pub stretches: Vec<Stretch>,
}

/// The same version of a document, not merely an equal one.
impl PartialEq for Document {
    fn eq(&self, other: &Document) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Divergence {
    pub fn between(old: &State, new: &State) -> Divergence {
        let mut divergence = Divergence::default();
        for item in old.documents.diff(&new.documents) {
            let pair = match item {
                DiffItem::Add(_, new) => [None, Some(new)],
                DiffItem::Update { old, new } => [Some(old.1), Some(new.1)],
                DiffItem::Remove(_, old) => [Some(old), None],
            };
            match pair.map(|document| document.filter(|document| document.listed)) {
                [old, Some(new)] => divergence.add(old, new),
                [old, None] => divergence.gone.extend(old.map(|old| old.identity.name.clone())),
            }
        }
        divergence
    }

    fn add(&mut self, old: Option<&Arc<Document>>, new: &Arc<Document>) {
        let mut ranges: Vec<KeyRange> = Vec::new();
        Directory::compare([old.map(|old| &old.directory), Some(&new.directory)], |side, fragment| {
            let range = old.filter(|_| side == 0).unwrap_or(new).range(fragment);
            match ranges.last_mut().filter(|last| range.start < last.end) {
                Some(last) if last.end < range.end => last.end = range.end,
                Some(_) => {}
                None => ranges.push(range),
            }
        });
        let mut end = new.label();
        for keys in ranges {
            let previous_end = std::mem::replace(&mut end, keys.end.clone());
            self.stretches.push(Stretch { old: old.cloned(), new: new.clone(), keys, previous_end });
        }
    }
}

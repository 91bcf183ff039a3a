//! A collection at one moment. Cloning it is cheap, and a clone never changes.

use std::ops::Bound;
use std::sync::Arc;

use dataguide::Guide;
use imbl::OrdMap;

use crate::fragment::cache::{Address, Fragment};
use crate::fragment::directory::Directory;
use crate::fragment::summary::Summary;
use crate::fragment::text::KeyRange;
use crate::intake::Doctype;
use crate::model::label::Label;

/// What never changes about a document. Replacing a document makes a new one, with another id.
#[derive(Debug)]
pub struct Identity {
    pub id: u64,
    pub name: Arc<str>,
    pub doctype: Doctype,
}

#[derive(Clone)]
pub struct Document {
    pub identity: Arc<Identity>,
    /// A stamp that is new with each change.
    pub revision: u64,
    /// Without the escapes at seams between fragments, which [`View::length`](crate::View::length) adds.
    pub bytes: u64,
    /// False while it is being loaded, and in the state that does not have it yet, or any more.
    pub(crate) listed: bool,
    pub(crate) directory: Directory,
}

impl Document {
    pub fn label(&self) -> Label {
        Label::document(self.identity.id)
    }

    pub fn fragments(&self) -> usize {
        self.directory.count()
    }

    pub(crate) fn range(&self, fragment: &Fragment) -> KeyRange {
        let next = self.directory.after(fragment.start());
        let end = next.map_or_else(|| KeyRange::of_document(&self.label()).end, |next| next.start().clone());
        KeyRange { start: fragment.start().clone(), end }
    }
}

#[derive(Clone, Default)]
pub struct State {
    pub(crate) names: OrdMap<Arc<str>, u64>,
    pub(crate) documents: OrdMap<u64, Arc<Document>>,
    /// Counts the version store's changes.
    pub(crate) tick: u64,
    /// Only a state that was made from the history has this.
    pub(crate) past: Option<Arc<Past>>,
}

/// How a past state differs from the present one that it was made of, for the sake of lookups.
pub(crate) struct Past {
    /// The state that the indexes cover.
    pub present: State,
    /// The fragments that differ, each with the paths on which it may have values that `present` lacks.
    pub changed: Vec<(Arc<Address>, Summary)>,
    /// The ids of the documents of which the indexes know nothing.
    pub unindexed: Vec<u64>,
    /// The DataGuide of that time, if the collection's has been made anew since.
    pub own_guide: Option<Arc<Guide>>,
}

impl State {
    pub fn document(&self, name: &str) -> Option<&Arc<Document>> {
        self.documents.get(self.names.get(name)?)
    }

    /// The documents by name, from a bound on.
    pub fn documents<'a>(&'a self, from: Bound<&str>) -> impl Iterator<Item = &'a Arc<Document>> + use<'a> {
        self.names.range::<_, str>((from, Bound::Unbounded)).filter_map(|(_, id)| self.documents.get(id))
    }

    pub fn document_count(&self) -> usize {
        self.names.len()
    }

    /// The document that a label lies in, whether listed or not.
    pub(crate) fn holder(&self, label: &Label) -> Option<&Arc<Document>> {
        self.documents.get(&label.document_id()?)
    }

    pub(crate) fn change(&mut self, id: u64, change: impl FnOnce(&mut Document)) {
        if let Some(document) = self.documents.get_mut(&id) {
            change(Arc::make_mut(document));
        }
    }

    /// Puts pinned fragments in the place of another.
    pub(crate) fn replace(&mut self, old: &Fragment, old_bytes: usize, new: Vec<Arc<Fragment>>) {
        self.change(old.address.document, |document| {
            let new_bytes: usize = new.iter().map(|fragment| fragment.pinned_image().own().len()).sum();
            document.bytes = document.bytes + new_bytes as u64 - old_bytes as u64;
            document.directory = document.directory.replace(old.start(), new);
        });
    }

    pub(crate) fn set_listed(&mut self, identity: &Identity, listed: bool) {
        self.change(identity.id, |document| document.listed = listed);
        if listed {
            self.names.insert(identity.name.clone(), identity.id);
        } else if self.names.get(&identity.name) == Some(&identity.id) {
            self.names.remove(&identity.name);
        }
    }
}

//! What the version store keeps of a commit for the history.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::fragment::image::Image;
use crate::fragment::state::{Document, State};
use crate::fragment::text::KeyRange;
use crate::model::label::Label;

/// One commit, as the committed states on both sides of it.
pub struct Commit {
    pub before: State,
    pub after: State,
    /// By name.
    pub documents: Vec<ChangedDocument>,
    /// The key ranges that it has edited, in order.
    pub(crate) ranges: Vec<KeyRange>,
    /// The elements whose content it has replaced by a value, in order. This is not stored.
    pub(crate) replaced: Vec<Label>,
}

/// What one name stood for on both sides of a commit.
#[derive(Clone)]
pub struct ChangedDocument {
    pub name: Arc<str>,
    pub before: Option<Arc<Document>>,
    pub after: Option<Arc<Document>>,
}

/// A commit that is not stored yet.
pub struct NewCommit {
    pub commit: Commit,
    /// The old and the new image of each of the commit's ranges.
    pub(crate) images: Vec<[Arc<Image>; 2]>,
}

impl ChangedDocument {
    /// The document before and after, if it was edited rather than put or deleted.
    pub fn edited(&self) -> Option<[&Arc<Document>; 2]> {
        let (before, after) = (self.before.as_ref()?, self.after.as_ref()?);
        (before.identity.id == after.identity.id).then_some([before, after])
    }
}

impl Commit {
    pub(crate) fn new(before: State, after: State, names: BTreeSet<Arc<str>>, ranges: Vec<KeyRange>) -> Commit {
        let changed = |name: Arc<str>| {
            let [before, after] = [&before, &after].map(|state| state.document(&name).cloned());
            (before.is_some() || after.is_some()).then_some(ChangedDocument { name, before, after })
        };
        let documents = names.into_iter().filter_map(changed).collect();
        Commit { before, after, documents, ranges, replaced: Vec::new() }
    }

    /// Whether it has given an element a value in place of its children. Only a new commit knows.
    pub fn replaces_content(&self, element: &Label) -> bool {
        self.replaced.binary_search(element).is_ok()
    }
}

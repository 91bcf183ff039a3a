//! Counting the nodes on a pattern. A branch of a directory never changes, so it remembers what was counted in it, and
//! the next count looks only into the fragments that are new.

use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern};

use super::scan::Paths;
use super::{Origin, Recording, View};
use crate::fragment::directory::Directory;
use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Span};
use crate::model::label::Label;

/// One count in one document.
struct Count<'a> {
    view: &'a View,
    document: &'a Arc<Document>,
    paths: &'a Paths,
    ids: &'a Arc<[GuideId]>,
    span: &'a Span,
}

impl View {
    /// How many nodes [`View::select`] would give.
    pub fn count(&self, origin: Origin, pattern: &Pattern) -> Result<usize, Fault> {
        let one_by_one = || self.select(origin, pattern, None)?.try_fold(0, |count, node| node.map(|_| count + 1));
        let document = match origin {
            _ if pattern.steps().is_empty() || self.recording.get() == Recording::ReadsAndFinds => return one_by_one(),
            _ if self.is_local(origin)? => return one_by_one(),
            Origin::Collection => None,
            Origin::Node(node) => Some(self.document_of(node)),
        };
        let (paths, root) = (self.paths(origin.anchor(), pattern)?, self.origin_label(origin)?);
        // Several stored pieces may make one text node.
        if paths.ids.iter().any(|&id| self.guide().node(id).kind == Kind::Text) {
            return one_by_one();
        }
        let (span, ids) = (Span::subtree(&root), paths.ids[..].into());
        self.record(Read::Path { anchor: origin.anchor(), pattern: pattern.clone(), range: None }, root, span.clone());
        let within = |document: &Arc<Document>| {
            let count = Count { view: self, document, paths: &paths, ids: &ids, span: &span };
            count.among(std::slice::from_ref(&document.directory), &document.label().end())
        };
        match document {
            Some(document) => within(&document),
            None => self.state.documents.values().filter(|document| document.listed).map(within).sum(),
        }
    }
}

impl Count<'_> {
    /// In neighbouring entries of the directory, which have no node from `end` on.
    fn among(&self, entries: &[Directory], end: &Label) -> Result<usize, Fault> {
        let (Span { first, last }, mut sum) = (self.span, 0);
        self.view.budget().work(entries.len())?;
        for (position, entry) in entries.iter().enumerate() {
            let rest = &entries[position + 1..];
            let (start, end) = (entry.start(), rest.first().map_or(end, Directory::start));
            if !self.may_hold(entry) || end <= first || start > last {
                continue;
            }
            sum += match entry {
                Directory::Branch(branch) if first <= start && end <= last => {
                    branch.counted(self.ids, || self.among(branch.entries(), end))?
                }
                Directory::Branch(branch) => self.among(branch.entries(), end)?,
                Directory::Leaf(fragment) => {
                    let wanted = rest.iter().filter(|next| self.may_hold(next) && next.start() < last);
                    let ahead = wanted.filter_map(Directory::fragment).map(|next| (&*self.document.identity, next));
                    let image = &self.view.open(self.document, fragment, ahead)?.image;
                    let to = image.outline.lower_bound(last);
                    let from = |node: usize| self.paths.first(image, node.min(to)..to);
                    self.view.budget().work(image.guides.len() / 8)?;
                    let found = from(image.outline.lower_bound(first).max(image.first));
                    std::iter::successors(found, |&node| from(node + 1)).count()
                }
            };
        }
        Ok(sum)
    }

    fn may_hold(&self, entry: &Directory) -> bool {
        entry.summary().meets(&self.paths.summary)
    }
}

//! Scanning for the nodes on some label paths, past the fragments whose summaries have none of them.

use std::ops::{Bound, Range};
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern};

use super::page::Page;
use super::{At, Origin, View};
use crate::context::Wanted;
use crate::fault::Fault;
use crate::image::Image;
use crate::label::Label;
use crate::state::Document;
use crate::summary::Summary;

/// The paths that a pattern reaches from one anchor.
pub(super) struct Paths {
    pub ids: Vec<GuideId>,
    pub summary: Summary,
}

impl Paths {
    /// The first of the nodes that lies on one of the paths.
    #[inline]
    pub fn first(&self, image: &Image, nodes: Range<usize>) -> Option<usize> {
        let guides = &image.guides[nodes.clone()];
        let found = match self.ids[..] {
            [only] => {
                // A test of a whole chunk has no early exit, and so becomes vector instructions.
                let lacks = |chunk: &&[GuideId; 16]| !chunk.iter().fold(false, |found, &id| found | (id == only));
                let passed = 16 * guides.as_chunks().0.iter().take_while(lacks).count();
                guides[passed..].iter().position(|&id| id == only).map(|found| passed + found)
            }
            _ => guides.iter().position(|id| self.summary.may_hold(*id) && self.ids.binary_search(id).is_ok()),
        };
        found.map(|found| nodes.start + found)
    }
}

/// A scan of one subtree, or of all documents, for nodes on some paths.
pub(super) struct Scan {
    paths: Rc<Paths>,
    page: Option<Rc<Page>>,
    nodes: Range<usize>,
    /// Where the scan goes when the page is done.
    beyond: Beyond,
}

enum Beyond {
    Nothing,
    /// The fragments after this key, within this subtree.
    Subtree {
        document: Arc<Document>,
        after: Label,
        root: Label,
        guide: GuideId,
    },
    /// The fragments after this key, and then the later documents.
    Collection(Option<(Arc<Document>, Label)>),
}

impl View {
    pub(super) fn paths(&self, anchor: GuideId, pattern: &Pattern) -> Result<Rc<Paths>, Fault> {
        let key = (anchor, pattern.clone());
        if let Some(paths) = self.resolved.borrow().get(&key) {
            return Ok(paths.clone());
        }
        let deep = pattern.steps().iter().filter(|step| step.deep).count();
        self.budget().work(if deep > 0 { deep * self.guide().size() / 8 } else { 1 })?;
        let ids = pattern.resolve(self.guide(), anchor);
        let paths = Rc::new(Paths { summary: Summary::of(&ids), ids });
        self.resolved.borrow_mut().insert(key, paths.clone());
        Ok(paths)
    }

    pub(super) fn scan(&self, origin: Origin, paths: Rc<Paths>) -> Result<Scan, Fault> {
        let beyond = match origin {
            _ if paths.ids.is_empty() => Beyond::Nothing,
            Origin::Collection => Beyond::Collection(None),
            Origin::Node(node) if node.index == 0 => {
                let document = self.document_of(node);
                Beyond::Subtree { root: document.label(), after: Label::collection(), document, guide: GuideId::ROOT }
            }
            Origin::Node(node) => return Ok(Scan::below(self.at(node)?, paths)),
        };
        Ok(Scan { paths, page: None, nodes: 0..0, beyond })
    }
}

pub(super) fn matching<'a>(
    document: &'a Document,
    after: &Label,
    wanted: &'a Summary,
) -> impl Iterator<Item = Wanted<'a>> + use<'a> {
    document.directory.following(after, Some(wanted)).map(|fragment| (&*document.identity, fragment))
}

impl Scan {
    /// Over the own nodes of one page.
    pub fn within(page: Rc<Page>, paths: Rc<Paths>) -> Scan {
        Scan { paths, nodes: page.image.first..page.image.guides.len(), page: Some(page), beyond: Beyond::Nothing }
    }

    pub fn below(root: At, paths: Rc<Paths>) -> Scan {
        let beyond = if root.continues() && !paths.ids.is_empty() {
            let after = root.page.fragment.start().clone();
            Beyond::Subtree { document: root.page.document.clone(), after, root: root.label(), guide: root.guide() }
        } else {
            Beyond::Nothing
        };
        Scan { paths, nodes: root.index + 1..root.outline().next(root.index), page: Some(root.page), beyond }
    }

    pub fn next(&mut self, view: &View) -> Result<Option<At>, Fault> {
        loop {
            if let Some(page) = &self.page {
                let found = self.paths.first(&page.image, self.nodes.clone());
                view.budget().work(1 + (found.unwrap_or(self.nodes.end) - self.nodes.start) / 32)?;
                if let Some(index) = found {
                    self.nodes.start = index + 1;
                    let at = At { page: page.clone(), index };
                    if at.kind() != Kind::Text || view.starts_text(&at)? {
                        return Ok(Some(at));
                    }
                    continue;
                }
            }
            self.page = self.turn(view)?;
            if self.page.is_none() {
                self.beyond = Beyond::Nothing;
                return Ok(None);
            }
        }
    }

    /// Opens the next page that may hold a node.
    fn turn(&mut self, view: &View) -> Result<Option<Rc<Page>>, Fault> {
        let wanted = &self.paths.summary;
        let page = match &mut self.beyond {
            Beyond::Nothing => return Ok(None),
            Beyond::Subtree { document, after, root, guide } => {
                let mut rest = matching(document, after, wanted).take_while(|next| root.contains(next.1.start()));
                let Some((_, fragment)) = rest.next() else { return Ok(None) };
                let page = view.open(document, fragment, rest)?;
                // The page starts within the root, so the one ghost on the root's path is the root's.
                let ghost = page.image.guides[..page.image.first].iter().position(|id| id == guide);
                let ghost = ghost.ok_or_else(|| Fault::Damaged(format!("node {root} lacks a ghost")))?;
                let end = page.image.outline.next(ghost);
                (*after, self.nodes) = (fragment.start().clone(), page.image.first.min(end)..end);
                page
            }
            Beyond::Collection(position) => {
                let here = position.iter().flat_map(|(document, after)| {
                    document.directory.following(after, Some(wanted)).map(move |fragment| (document, fragment))
                });
                let from = position.as_ref().map_or(Bound::Unbounded, |at| Bound::Excluded(&*at.0.identity.name));
                let later = std::iter::once(()).flat_map(|()| view.state.documents(from)).flat_map(|document| {
                    document.directory.following(&Label::collection(), Some(wanted)).map(move |next| (document, next))
                });
                let mut rest = here.chain(later);
                let Some((document, fragment)) = rest.next() else { return Ok(None) };
                let page = view.open(document, fragment, rest.map(|(document, next)| (&*document.identity, next)))?;
                *position = Some((page.document.clone(), page.fragment.start().clone()));
                self.nodes = page.image.first..page.image.guides.len();
                page
            }
        };
        Ok(Some(page))
    }
}

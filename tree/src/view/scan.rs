//! Scanning for the nodes on some label paths, past the fragments whose summaries have none of them.

use std::collections::VecDeque;
use std::ops::{Bound, Range};
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern};

use super::page::Page;
use super::{At, Origin, View};
use crate::context::{READ_AHEAD, Wanted};
use crate::fragment::cache::Fragment;
use crate::fragment::image::Image;
use crate::fragment::state::Document;
use crate::fragment::summary::Summary;
use crate::model::fault::Fault;
use crate::model::label::Label;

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

    fn fetch_values(&self, image: &Image, nodes: Range<usize>) {
        let from = |node| self.first(image, node..nodes.end);
        image.fetch_values(std::iter::successors(from(nodes.start), |&node| from(node + 1)));
    }
}

/// A scan of one subtree, or of all documents, for nodes on some paths.
pub(super) struct Scan {
    paths: Rc<Paths>,
    page: Option<Rc<Page>>,
    nodes: Range<usize>,
    /// Where the scan goes when the page is done.
    beyond: Beyond,
    ahead: VecDeque<(Arc<Document>, Arc<Fragment>)>,
    /// How many fragments were last looked ahead for, or the maximum once there are no more.
    stride: usize,
    /// Whether the value of every node that it finds will be read.
    for_values: bool,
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
        Ok(Scan::new(paths, None, 0..0, beyond))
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
    fn new(paths: Rc<Paths>, page: Option<Rc<Page>>, nodes: Range<usize>, beyond: Beyond) -> Scan {
        let stride = if matches!(beyond, Beyond::Nothing) { usize::MAX } else { 0 };
        Scan { paths, page, nodes, beyond, ahead: VecDeque::new(), stride, for_values: false }
    }

    pub fn for_values(self) -> Scan {
        Scan { for_values: true, ..self }
    }

    /// Over the own nodes of one page, for their values.
    pub fn within(page: Rc<Page>, paths: Rc<Paths>) -> Scan {
        let nodes = page.image.first..page.image.guides.len();
        paths.fetch_values(&page.image, nodes.clone());
        Scan::new(paths, Some(page), nodes, Beyond::Nothing)
    }

    pub fn below(root: At, paths: Rc<Paths>) -> Scan {
        let beyond = if root.continues() && !paths.ids.is_empty() {
            let after = root.page.fragment.start().clone();
            Beyond::Subtree { document: root.page.document.clone(), after, root: root.label(), guide: root.guide() }
        } else {
            Beyond::Nothing
        };
        let nodes = root.index + 1..root.outline().next(root.index);
        Scan::new(paths, Some(root.page), nodes, beyond)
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
                return Ok(None);
            }
        }
    }

    /// Opens the next page that may hold a node.
    fn turn(&mut self, view: &View) -> Result<Option<Rc<Page>>, Fault> {
        if self.ahead.is_empty() && self.stride != usize::MAX {
            self.look_ahead(view);
        }
        let Some((document, fragment)) = self.ahead.pop_front() else { return Ok(None) };
        let page = view.open(&document, &fragment, self.ahead.iter().map(|next| (&*next.0.identity, &next.1)))?;
        let mut root = 0;
        if let Beyond::Subtree { root: label, guide, .. } = &self.beyond {
            // The page starts within the root, so the one ghost on the root's path is the root's.
            let ghost = page.image.guides[..page.image.first].iter().position(|id| id == guide);
            root = ghost.ok_or_else(|| Fault::Damaged(format!("node {label} lacks a ghost")))?;
        }
        let end = if root == 0 { page.image.guides.len() } else { page.image.outline.next(root) };
        self.nodes = page.image.first.min(end)..end;
        if self.for_values {
            self.paths.fetch_values(&page.image, self.nodes.clone());
        }
        Ok(Some(page))
    }

    /// Finds the next fragments, more of them each time: a scan that stops at once has loaded little.
    fn look_ahead(&mut self, view: &View) {
        self.stride = (4 * self.stride).clamp(1, READ_AHEAD);
        let (wanted, ahead) = (&self.paths.summary, &mut self.ahead);
        let mut take = |document: &Arc<Document>, after: &Label, root: &Label| {
            let found =
                document.directory.following(after, Some(wanted)).take_while(|next| root.contains(next.start()));
            let room = self.stride - ahead.len();
            ahead.extend(found.take(room).map(|fragment| (document.clone(), fragment.clone())));
            ahead.len() == self.stride
        };
        let all = Label::collection();
        let is_full = match &self.beyond {
            Beyond::Nothing => false,
            Beyond::Subtree { document, after, root, .. } => take(document, after, root),
            Beyond::Collection(None) => view.state.documents(Bound::Unbounded).any(|next| take(next, &all, &all)),
            Beyond::Collection(Some((document, after))) => {
                let later = || view.state.documents(Bound::Excluded(&*document.identity.name));
                take(document, after, &all) || later().any(|next| take(next, &all, &all))
            }
        };
        match (&mut self.beyond, self.ahead.back().filter(|_| is_full)) {
            (Beyond::Subtree { after, .. }, Some((_, last))) => *after = last.start().clone(),
            (Beyond::Collection(position), Some((document, last))) => {
                *position = Some((document.clone(), last.start().clone()));
            }
            _ => self.stride = usize::MAX,
        }
    }
}

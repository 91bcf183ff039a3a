//! Finding the nodes on a pattern: the guide names their paths, and summaries or an index name their fragments.

use std::ops::{Bound, Range};
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern};
use rustc_hash::FxHashSet;

use super::page::Page;
use super::{At, Node, View};
use crate::cache::Fragment;
use crate::context::Wanted;
use crate::fault::Fault;
use crate::footprint::{Read, Span};
use crate::image::Image;
use crate::label::Label;
use crate::state::{Document, Identity, State};
use crate::summary::Summary;
use crate::values::ValueRange;

/// A document of at most this many fragments is scanned even where an index could serve.
const SCANNED_FRAGMENTS: usize = 4;
/// A key on more paths than this gets no index.
const INDEXED_PATHS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Every document node, by name.
    Collection,
    Node(Node),
}

/// Holds for a node if `key` reaches a node from it whose string value is in `range`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constraint {
    /// It has no deep steps.
    pub key: Pattern,
    pub range: ValueRange,
}

/// The paths that a pattern reaches from one anchor.
pub(super) struct Paths {
    ids: Vec<GuideId>,
    summary: Summary,
}

impl Paths {
    /// The first of the nodes that lies on one of the paths.
    #[inline]
    fn first(&self, image: &Image, nodes: Range<usize>) -> Option<usize> {
        let guides = &image.guides[nodes.clone()];
        let found = match self.ids[..] {
            [only] => guides.iter().position(|&id| id == only),
            _ => guides.iter().position(|id| self.summary.may_hold(*id) && self.ids.binary_search(id).is_ok()),
        };
        found.map(|found| nodes.start + found)
    }
}

/// A scan of one subtree, or of all documents, for nodes on some paths.
struct Scan {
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
    },
    /// The fragments after this key, and then the later documents.
    Collection(Option<(Arc<Document>, Label)>),
}

enum Source {
    Scan(Scan),
    Listed(std::vec::IntoIter<Node>),
}

/// The nodes that a pattern reaches, in document order. Dropping it records how far it looked.
pub struct Selection<'a> {
    view: &'a View,
    source: Source,
    /// What a scan's nodes must still be tested for.
    constraint: Option<Constraint>,
    seen: Option<Box<Seen>>,
}

struct Seen {
    read: Read,
    origin: Label,
    /// The key up to which the answer so far depends, if that is not all of the origin's subtree.
    until: Option<Label>,
    /// Whether nodes further on have no bearing on those found so far.
    ordered: bool,
}

impl View {
    fn paths(&self, anchor: GuideId, pattern: &Pattern) -> Result<Rc<Paths>, Fault> {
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

    pub fn select(
        &self,
        origin: Origin,
        pattern: &Pattern,
        constraint: Option<&Constraint>,
    ) -> Result<Selection<'_>, Fault> {
        let anchor = match origin {
            Origin::Collection => GuideId::ROOT,
            Origin::Node(node) => node.guide,
        };
        let mut selection =
            Selection { view: self, source: listed(vec![]), constraint: constraint.cloned(), seen: None };
        if pattern.steps().is_empty() {
            selection.source = listed(self.origins(origin, constraint)?);
            selection.constraint = None;
            return Ok(selection);
        }
        if self.records() {
            let nested = constraint.is_some() && pattern.steps().iter().any(|step| step.deep);
            let pattern = constraint.map_or_else(|| pattern.clone(), |constraint| pattern.then(&constraint.key));
            selection.seen = Some(Box::new(Seen {
                read: Read::Path { anchor, pattern, range: constraint.map(|constraint| constraint.range.clone()) },
                origin: self.origin_label(origin)?,
                until: None,
                ordered: origin != Origin::Collection && !nested,
            }));
        }
        let looked_up = constraint.map(|constraint| self.look_up(origin, anchor, pattern, constraint)).transpose()?;
        selection.source = match looked_up.flatten() {
            Some(nodes) => listed(nodes),
            None => Source::Scan(self.scan(origin, self.paths(anchor, pattern)?)?),
        };
        Ok(selection)
    }

    fn origin_label(&self, origin: Origin) -> Result<Label, Fault> {
        match origin {
            Origin::Collection => Ok(Label::collection()),
            Origin::Node(node) if node.index == 0 => Ok(self.document_of(node).label()),
            Origin::Node(node) => self.label(node),
        }
    }

    /// What the empty pattern selects.
    fn origins(&self, origin: Origin, constraint: Option<&Constraint>) -> Result<Vec<Node>, Fault> {
        let nodes = match origin {
            Origin::Collection => self.documents()?,
            Origin::Node(node) => vec![node],
        };
        let Some(Constraint { key, range }) = constraint else { return Ok(nodes) };
        let own = Constraint { key: Pattern::new(vec![]), range: range.clone() };
        let mut kept = Vec::new();
        for node in nodes {
            let holds = match key.steps() {
                [] => self.with_value(node, |value| range.contains(value))?,
                _ => self.select(Origin::Node(node), key, Some(&own))?.next().transpose()?.is_some(),
            };
            kept.extend(holds.then_some(node));
        }
        Ok(kept)
    }

    fn scan(&self, origin: Origin, paths: Rc<Paths>) -> Result<Scan, Fault> {
        let beyond = match origin {
            _ if paths.ids.is_empty() => Beyond::Nothing,
            Origin::Collection => Beyond::Collection(None),
            Origin::Node(node) if node.index == 0 => {
                let document = self.document_of(node);
                Beyond::Subtree { root: document.label(), after: Label::collection(), document }
            }
            Origin::Node(node) => return Ok(Scan::below(self.at(node)?, paths)),
        };
        Ok(Scan { paths, page: None, nodes: 0..0, beyond })
    }

    fn holds(&self, at: &At, constraint: &Constraint) -> Result<bool, Fault> {
        let test = |key: &At| -> Result<bool, Fault> {
            let holds = self.value_at(key, |value| constraint.range.contains(value))?;
            if holds {
                self.record_find(key, Read::Value)?;
            }
            Ok(holds)
        };
        if constraint.key.steps().is_empty() {
            return test(at);
        }
        let mut keys = Scan::below(at.clone(), self.paths(at.guide(), &constraint.key)?);
        while let Some(key) = keys.next(self)? {
            if test(&key)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The nodes that an index finds for an equality, or `None` if they must be scanned for.
    fn look_up(
        &self,
        origin: Origin,
        anchor: GuideId,
        pattern: &Pattern,
        constraint: &Constraint,
    ) -> Result<Option<Vec<Node>>, Fault> {
        let document = match origin {
            Origin::Collection => None,
            Origin::Node(node) if node.index != 0 && !self.at(node)?.continues() => return Ok(None),
            Origin::Node(node) => Some(self.document_of(node)),
        };
        let Some(keys) = constraint.range.keys() else { return Ok(None) };
        let only = self.state.documents.get_min().filter(|_| self.state.documents.len() == 1).map(|only| &only.1);
        if document.as_ref().or(only).is_some_and(|document| document.fragments() <= SCANNED_FRAGMENTS) {
            return Ok(None);
        }
        let paths = self.paths(anchor, &pattern.then(&constraint.key))?;
        let indexable = |&id: &GuideId| matches!(self.guide().node(id).kind, Kind::Element | Kind::Attribute);
        if paths.ids.len() > INDEXED_PATHS || !paths.ids.iter().all(indexable) {
            return Ok(None);
        }
        let candidates = self.context.indexes.candidates(
            &self.state,
            (&paths.ids, &keys),
            document.map(|document| document.identity.id),
            (self.budget(), &|states, wanted, visit| self.each_image(states, wanted, visit)),
        )?;
        let Some(mut candidates) = candidates else { return Ok(None) };
        candidates.extend(self.unindexed.iter().cloned());
        let mut fragments: Vec<(&Arc<Document>, &Arc<Fragment>)> = (candidates.iter())
            .filter_map(|address| Some((self.state.documents.get(&address.document)?, address)))
            .filter(|(document, _)| document.listed)
            .map(|(document, address)| (document, document.directory.at(&address.start)))
            .collect();
        fragments.sort_unstable_by_key(|(_, fragment)| fragment.start());
        fragments.dedup_by_key(|(_, fragment)| fragment.address.id);

        let (root, mut found) = (self.origin_label(origin)?, Vec::new());
        for (position, &(document, fragment)) in fragments.iter().enumerate() {
            let outside = *fragment.start() > root.end() || document.range(fragment).end <= root;
            if outside {
                continue;
            }
            let ahead = fragments[position + 1..].iter().map(|&(document, fragment)| (&*document.identity, fragment));
            let page = self.open(document, fragment, ahead)?;
            let nodes = page.image.first..page.image.guides.len();
            let mut keys = Scan { paths: paths.clone(), page: Some(page), nodes, beyond: Beyond::Nothing };
            while let Some(key) = keys.next(self)? {
                if self.value_at(&key, |value| constraint.range.contains(value))? && root.contains(&key.label()) {
                    found.push(self.real(constraint.key.steps().iter().fold(key, |at, _| at.up()))?.node());
                }
            }
        }
        found.sort_by(|&a, &b| self.order(a, b));
        found.dedup();
        Ok(Some(found))
    }

    /// Visits each fragment of the states once, if it may hold one of the paths.
    fn each_image(
        &self,
        states: &[State],
        wanted: &Summary,
        visit: &mut dyn FnMut(&Identity, &Fragment, &Image) -> bool,
    ) -> Result<(), Fault> {
        let mut met = FxHashSet::default();
        let fragments: Vec<Wanted> = (states.iter().flat_map(|state| state.documents.values()))
            .flat_map(|document| matching(document, &Label::collection(), wanted))
            .filter(|(_, fragment)| met.insert(Arc::as_ptr(fragment)))
            .collect();
        for (position, &(identity, fragment)) in fragments.iter().enumerate() {
            let ahead = fragments[position + 1..].iter().copied();
            let image = self.context.image((identity, fragment), ahead, self.budget())?;
            self.budget().work(image.guides.len() / 8)?;
            if !visit(identity, fragment, &image) {
                break;
            }
        }
        Ok(())
    }
}

fn listed(nodes: Vec<Node>) -> Source {
    Source::Listed(nodes.into_iter())
}

fn matching<'a>(
    document: &'a Document,
    after: &Label,
    wanted: &'a Summary,
) -> impl Iterator<Item = Wanted<'a>> + use<'a> {
    document.directory.following(after, Some(wanted)).map(|fragment| (&*document.identity, fragment))
}

impl Scan {
    fn below(root: At, paths: Rc<Paths>) -> Scan {
        let beyond = if root.continues() && !paths.ids.is_empty() {
            let after = root.page.fragment.start().clone();
            Beyond::Subtree { document: root.page.document.clone(), after, root: root.label() }
        } else {
            Beyond::Nothing
        };
        Scan { paths, nodes: root.index + 1..root.outline().next(root.index), page: Some(root.page), beyond }
    }

    fn next(&mut self, view: &View) -> Result<Option<At>, Fault> {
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
            Beyond::Subtree { document, after, root } => {
                let mut rest = matching(document, after, wanted).take_while(|next| root.contains(next.1.start()));
                let Some((_, fragment)) = rest.next() else { return Ok(None) };
                let page = view.open(document, fragment, rest)?;
                let end = if root.steps() == 1 {
                    page.image.guides.len()
                } else {
                    page.image.outline.lower_bound(&root.end())
                };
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

impl Selection<'_> {
    fn advance(&mut self) -> Result<Option<Node>, Fault> {
        let view = self.view;
        let (node, at) = loop {
            let (at, known) = match &mut self.source {
                Source::Scan(scan) => (scan.next(view)?, false),
                Source::Listed(nodes) if self.seen.is_none() => return Ok(nodes.next()),
                Source::Listed(nodes) => (nodes.next().map(|node| view.at(node)).transpose()?, true),
            };
            let Some(at) = at else {
                self.seen.iter_mut().for_each(|seen| seen.until = None);
                return Ok(None);
            };
            // Testing a node that an index has found serves to record its key.
            let tested =
                self.constraint.as_ref().filter(|_| !known || view.recording == super::Recording::ReadsAndFinds);
            if tested.map_or(Ok(true), |constraint| view.holds(&at, constraint))? {
                break (at.node(), at);
            }
        };
        if let Some(seen) = &mut self.seen {
            view.record_find(&at, Read::Node)?;
            if seen.ordered {
                let last = view.reach(&at)?.last;
                seen.until = seen.until.take().max(Some(last));
            }
        }
        Ok(Some(node))
    }
}

impl Iterator for Selection<'_> {
    type Item = Result<Node, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

impl Drop for Selection<'_> {
    fn drop(&mut self) {
        if let Some(seen) = self.seen.take() {
            let Seen { read, origin, until, .. } = *seen;
            let span = Span { first: origin.clone(), last: until.unwrap_or_else(|| origin.end()) };
            self.view.record(read, origin, span);
        }
    }
}

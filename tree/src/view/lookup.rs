//! Finding the nodes that meet a constraint without a scan. An index or a side table names candidates, and each is
//! then tested in the view's own state.

use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern};
use rustc_hash::FxHashSet;

use super::constraint::Met;
use super::scan::{Paths, Scan, matching};
use super::{At, Constraint, Node, Origin, View};
use crate::context::Wanted;
use crate::fragment::cache::{Address, Fragment};
use crate::fragment::divergence::Divergence;
use crate::fragment::image::Image;
use crate::fragment::state::{Document, Identity, State};
use crate::fragment::summary::Summary;
use crate::index::Probe;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::side::{Offer, SideTable};

/// A document of at most this many fragments is scanned even where an index could serve.
const SCANNED_FRAGMENTS: usize = 4;
/// A key on more paths than this gets no index.
const INDEXED_PATHS: usize = 256;

/// The nodes that meet a constraint, in document order.
#[derive(Default)]
pub(super) struct Found {
    pub nodes: Vec<Node>,
    /// Whether a doubtful value may have had a part in that.
    pub has_doubts: bool,
}

/// One lookup.
struct Search<'a> {
    view: &'a View,
    constraint: &'a Constraint,
    /// Those of the keys.
    paths: Rc<Paths>,
    /// The origin's.
    document: Option<Arc<Document>>,
    root: Label,
    found: Found,
    enough: usize,
    /// The last node of which all keys were looked at.
    tested: Option<Node>,
}

impl View {
    /// The nodes that meet a constraint, or `None` if they must be scanned for. It may stop once it has `enough`.
    pub(super) fn look_up(
        &self,
        origin: Origin,
        pattern: &Pattern,
        constraint: &Constraint,
        enough: usize,
    ) -> Result<Option<Found>, Fault> {
        let anchor = origin.anchor();
        let document = match origin {
            Origin::Collection => None,
            _ if self.is_local(origin)? => return Ok(None),
            Origin::Node(node) => Some(self.document_of(node)),
        };
        let only = self.state.documents.get_min().filter(|_| self.state.documents.len() == 1).map(|only| &only.1);
        let is_small = document.as_ref().or(only).is_some_and(|document| document.fragments() <= SCANNED_FRAGMENTS);
        // A range below an inner node comes in a loop, and each turn would go through all its matches everywhere.
        let suits = |probe: &Probe| probe.is_point || anchor == GuideId::ROOT;
        let probe = (!is_small && self.may_use_indexes()).then(|| constraint.probe()).flatten().filter(suits);
        let offer = self.context.side_tables.offer().filter(|_| self.state.past.is_none());
        if probe.is_none() && offer.is_none() {
            return Ok(None);
        }
        let (paths, root) = (self.paths(anchor, &pattern.then(&constraint.key))?, self.origin_label(origin)?);
        let indexable = |&id: &GuideId| matches!(self.guide().node(id).kind, Kind::Element | Kind::Attribute);
        let mut probe = probe.filter(|_| paths.ids.len() <= INDEXED_PATHS && paths.ids.iter().all(indexable));
        let mut search =
            Search { view: self, constraint, paths, document, root, found: Found::default(), enough, tested: None };

        let is_equality = probe.as_ref().is_some_and(|probe| probe.is_point);
        let is_warm = |probe: &Probe| is_equality && self.context.indexes.are_built(&search.paths.ids, probe.filing);
        let first = probe.take_if(|probe| offer.is_none() || is_warm(probe));
        let served = search.by_index(first)?
            || offer.map_or(Ok(false), |offer| search.by_side_table(&offer, is_equality && probe.is_some()))?
            || search.by_index(probe)?;
        search.found.nodes.sort_by(|&a, &b| self.order(a, b));
        search.found.nodes.dedup();
        Ok(served.then_some(search.found))
    }

    pub(super) fn has_index(&self, origin: Origin, pattern: &Pattern, equality: &Constraint) -> Result<bool, Fault> {
        let paths = self.paths(origin.anchor(), &pattern.then(&equality.key))?;
        let probe = equality.probe().filter(|_| self.may_use_indexes());
        Ok(probe.is_some_and(|probe| self.context.indexes.are_built(&paths.ids, probe.filing)))
    }

    /// Indexes go by the present DataGuide.
    fn may_use_indexes(&self) -> bool {
        self.state.past.as_ref().is_none_or(|past| past.own_guide.is_none())
    }

    /// The fragments of a past state that may have values on some paths which no index knows.
    fn past_candidates(&self, paths: &Summary) -> Result<Vec<Arc<Address>>, Fault> {
        let Some(past) = &self.state.past else { return Ok(Vec::new()) };
        self.budget().work(past.changed.len() / 4 + past.unindexed.len())?;
        let changed = past.changed.iter().filter(|(_, changed)| changed.meets(paths)).map(|(address, _)| address);
        let documents = past.unindexed.iter().filter_map(|id| self.state.documents.get(id));
        let whole = documents.flat_map(|document| matching(document, &Label::collection(), paths));
        Ok(changed.chain(whole.map(|(_, fragment)| &fragment.address)).cloned().collect())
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

impl Search<'_> {
    /// Says whether an index could tell.
    fn by_index(&mut self, probe: Option<Probe>) -> Result<bool, Fault> {
        let (Some(probe), view) = (probe, self.view) else { return Ok(false) };
        let candidates = view.context.indexes.candidates(
            view.state.past.as_ref().map_or(&view.state, |past| &past.present),
            (&self.paths.ids, &probe),
            self.document.as_ref().map(|document| document.identity.id),
            (view.budget(), &|states, wanted, visit| view.each_image(states, wanted, visit)),
        )?;
        let Some(mut candidates) = candidates else { return Ok(false) };
        candidates.extend(view.unindexed.iter().cloned().chain(view.past_candidates(&self.paths.summary)?));
        let mut fragments: Vec<(&Arc<Document>, &Arc<Fragment>)> = (candidates.iter())
            .filter_map(|address| Some((view.state.documents.get(&address.document)?, address)))
            .filter(|(document, _)| document.listed)
            .map(|(document, address)| (document, document.directory.at(&address.start)))
            .collect();
        fragments.sort_unstable_by_key(|(_, fragment)| fragment.start());
        fragments.dedup_by_key(|(_, fragment)| fragment.address.id);
        for (position, &(document, fragment)) in fragments.iter().enumerate() {
            if self.found.nodes.len() >= self.enough {
                break;
            }
            let meets_root = || *fragment.start() <= self.root.end() && document.range(fragment).end > self.root;
            if self.root.contains(fragment.start()) || meets_root() {
                let ahead = fragments[position + 1..].iter().map(|&(document, next)| (&*document.identity, next));
                let page = view.open(document, fragment, ahead)?;
                let first = page.image.first;
                self.test_all(Scan::within(page, self.paths.clone()), |owner| owner.index >= first)?;
            }
        }
        Ok(true)
    }

    /// Says whether a side table could tell.
    fn by_side_table(&mut self, offer: &Offer, could_be_indexed: bool) -> Result<bool, Fault> {
        let (view, tables) = (self.view, &self.view.context.side_tables);
        let Some((table, column)) = self.column(offer)? else { return Ok(false) };
        view.budget().may_wait()?;
        if could_be_indexed && !tables.takes_equality() {
            return Ok(false);
        }
        let name = self.document.as_ref().map(|document| &*document.identity.name);
        // A table knows which of its rows have several values, which says nothing of a node that has several rows.
        let (Constraint { key, range, and }, steps) = (self.constraint, table.mapping().columns[column].steps());
        let in_one_row = key.steps().len() <= steps.len() && steps.iter().all(|step| !step.deep);
        let and = and.as_ref().filter(|and| in_one_row && table.serves(column, and).is_some());
        let Some(mut labels) = table.candidates(column, range, and, name)? else { return Ok(false) };
        let (latest, mut changed) = (tables.latest(), Vec::new());
        for shown in std::iter::once(&offer.stored).chain((latest.tick != offer.stored.tick).then_some(&latest)) {
            changed.append(&mut Divergence::between(shown, &view.state).stretches);
        }
        changed.retain(|stretch| self.document.as_ref().is_none_or(|own| own.identity.id == stretch.new.identity.id));
        for (position, stretch) in changed.iter().enumerate() {
            let matches = view.matches_in(&stretch.new, &table.mapping().from, stretch, &changed[position + 1..])?;
            view.budget().work(1 + matches.len())?;
            labels.extend(matches.iter().map(At::label));
        }
        labels.retain(|label| self.root.contains(label) || label.contains(&self.root));
        labels.sort_unstable();
        labels.dedup();

        let holder = |label| Some((view.state.holder(label).filter(|document| document.listed)?, label));
        let places: Vec<(&Arc<Document>, &Label)> = labels.iter().filter_map(holder).collect();
        for (position, &(document, label)) in places.iter().enumerate() {
            if self.found.nodes.len() >= self.enough {
                break;
            }
            let ahead = places[position + 1..].iter().map(|(next, label)| (&*next.identity, next.directory.at(label)));
            let page = view.open(document, document.directory.at(label), ahead)?;
            let Some(index) = page.image.outline.find(label) else { continue };
            let at = At { page, index };
            if self.paths.ids.binary_search(&at.guide()).is_ok() {
                self.test(at.clone(), |_| false)?;
            }
            let row = at.node();
            self.test_all(Scan::below(at, self.paths.clone()), |owner| owner.node() == row)?;
        }
        view.account.side_tables.borrow_mut().insert(table.name().into());
        Ok(true)
    }

    /// A column that holds all the keys, with an index if there is such a one.
    fn column<'o>(&self, offer: &'o Offer) -> Result<Option<(&'o dyn SideTable, usize)>, Fault> {
        let mut best = None;
        if self.paths.ids.is_empty() || self.is_brief() {
            return Ok(best);
        }
        for table in &offer.tables {
            let mapping = table.mapping();
            for (column, pattern) in mapping.columns.iter().enumerate() {
                let Some(is_indexed) = table.serves(column, &self.constraint.range) else { continue };
                let held = self.view.paths(GuideId::ROOT, &mapping.from.then(pattern))?;
                if self.paths.ids.iter().all(|id| held.ids.binary_search(id).is_ok()) {
                    best = Some((&**table, column));
                    if is_indexed {
                        return Ok(best);
                    }
                }
            }
        }
        Ok(best)
    }

    /// Whether the origin is a small part of the collection. Those come in loops, and none is worth a round trip.
    fn is_brief(&self) -> bool {
        let Some(document) = &self.document else { return false };
        let inner = document.directory.following(&self.root, None).take_while(|next| self.root.contains(next.start()));
        let is_everything = self.root.steps() == 1 && self.view.state.document_count() == 1;
        !is_everything && inner.take(SCANNED_FRAGMENTS).count() < SCANNED_FRAGMENTS
    }

    fn test_all(&mut self, mut keys: Scan, began_here: impl Fn(&At) -> bool) -> Result<(), Fault> {
        while let Some(key) = keys.next(self.view)? {
            self.test(key, &began_here)?;
        }
        Ok(())
    }

    /// `began_here` tells of the key's owner whether all its earlier keys have been tested.
    fn test(&mut self, key: At, began_here: impl Fn(&At) -> bool) -> Result<(), Fault> {
        let Search { view, constraint, .. } = *self;
        let mut met = view.value_at(&key, |value| constraint.met_by(value))?;
        if met == Met::NONE || !self.root.contains(&key.label()) {
            return Ok(());
        }
        let owner = key.above(constraint.key.steps().len());
        // A doubtful value that is in only one of two ranges need not be among the candidates.
        let may_miss_doubts = constraint.and.is_some() && !constraint.key.steps().is_empty() && !began_here(&owner);
        let owner = view.real(owner)?;
        if (!met.is_both() || may_miss_doubts) && self.tested.replace(owner.node()) != Some(owner.node()) {
            met = met.with(view.test_keys(&owner, constraint)?);
        }
        self.found.has_doubts |= met.is_doubtful();
        if met.is_both() && self.found.nodes.last() != Some(&owner.node()) {
            self.found.nodes.push(owner.node());
        }
        Ok(())
    }
}

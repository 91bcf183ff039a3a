//! Finding the nodes on a pattern: the guide names their paths, and summaries or a lookup name their fragments.

use dataguide::{GuideId, Pattern};

use super::constraint::Met;
use super::scan::Scan;
use super::{At, Constraint, Node, Recording, View};
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Span};
use crate::model::label::Label;
use crate::model::values::ValueRange;

/// Constraints that this many nodes meet count as equally wide.
const MATCHES_COMPARED: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Every document node, by name.
    Collection,
    Node(Node),
}

impl Origin {
    pub(super) fn anchor(self) -> GuideId {
        match self {
            Origin::Collection => GuideId::ROOT,
            Origin::Node(node) => node.guide,
        }
    }
}

enum Source {
    Scan(Scan),
    /// A scan for a constraint's keys, with the node that the last of them led to, and what its keys have met so far.
    Keys(Scan, Option<(At, Met)>),
    Listed(std::vec::IntoIter<Node>),
}

/// The nodes that a pattern reaches, in document order. Dropping it records how far it looked.
pub struct Selection<'a> {
    view: &'a View,
    source: Source,
    /// What a scan's nodes must still be tested for.
    constraint: Option<Constraint>,
    /// A second range is read below the nodes that meet the first, so that it is locked only there.
    afterwards: Option<ValueRange>,
    seen: Option<Box<Seen>>,
}

struct Seen {
    read: Read,
    origin: Label,
    /// The key up to which the answer so far depends, if that is not all of the origin's subtree.
    until: Option<Label>,
    /// Whether nodes further on have no bearing on those found so far.
    ordered: bool,
    last_found: Option<Node>,
}

impl View {
    pub fn select(
        &self,
        origin: Origin,
        pattern: &Pattern,
        constraint: Option<&Constraint>,
    ) -> Result<Selection<'_>, Fault> {
        let anchor = origin.anchor();
        let mut selection =
            Selection { view: self, source: listed(vec![]), constraint: None, afterwards: None, seen: None };
        if pattern.steps().is_empty() {
            selection.source = listed(self.origins(origin, constraint)?);
            return Ok(selection);
        }
        selection.constraint = constraint.cloned();
        if self.records() {
            selection.afterwards = selection.constraint.as_mut().and_then(|constraint| constraint.and.take());
            let nested = constraint.is_some() && pattern.steps().iter().any(|step| step.deep);
            let pattern = constraint.map_or_else(|| pattern.clone(), |constraint| pattern.then(&constraint.key));
            selection.seen = Some(Box::new(Seen {
                read: Read::Path { anchor, pattern, range: constraint.map(|constraint| constraint.range.clone()) },
                origin: self.origin_label(origin)?,
                until: None,
                ordered: origin != Origin::Collection && !nested,
                last_found: None,
            }));
        }
        let constraint = selection.constraint.as_ref();
        let looked_up =
            constraint.map(|constraint| self.look_up(origin, pattern, constraint, usize::MAX)).transpose()?;
        // Without a deep step no match lies in another, so the keys come in the order of their nodes.
        let by_key = constraint.filter(|_| pattern.steps().iter().all(|step| !step.deep));
        selection.source = match (looked_up.flatten(), by_key) {
            (Some(nodes), _) => listed(nodes),
            (None, Some(Constraint { key, .. })) if !self.is_local(origin)? => {
                Source::Keys(self.scan(origin, self.paths(anchor, &pattern.then(key))?)?.for_values(), None)
            }
            (None, _) => Source::Scan(self.scan(origin, self.paths(anchor, pattern)?)?),
        };
        Ok(selection)
    }

    /// Which of several constraints the fewest nodes meet. A selection by that one locks the least, and since any of
    /// them would do, nothing that is read here is recorded.
    pub fn narrowest(&self, origin: Origin, pattern: &Pattern, constraints: &[Constraint]) -> Result<usize, Fault> {
        let recording = self.recording.replace(Recording::Nothing);
        let narrowest = self.compare_constraints(origin, pattern, constraints);
        self.recording.set(recording);
        narrowest
    }

    fn compare_constraints(&self, origin: Origin, pattern: &Pattern, all: &[Constraint]) -> Result<usize, Fault> {
        let (mut best, mut fewest, mut is_indexed) = (0, MATCHES_COMPARED, false);
        for (position, constraint) in all.iter().enumerate() {
            let count = match self.look_up(origin, pattern, constraint, fewest)? {
                Some(nodes) => {
                    is_indexed = true;
                    nodes.len()
                }
                // A narrower lock is not worth a scan each time. An index that is too new for this view serves the next.
                None if is_indexed && !self.has_index(origin, pattern, constraint)? => continue,
                None => {
                    let mut matches = self.select(origin, pattern, Some(constraint))?.take(fewest);
                    matches.try_fold(0, |count, node| node.map(|_| count + 1))?
                }
            };
            if count < fewest {
                (best, fewest) = (position, count);
            }
            if fewest <= 1 {
                break;
            }
        }
        Ok(best)
    }

    /// Whether all below the origin lies in its own page.
    pub(super) fn is_local(&self, origin: Origin) -> Result<bool, Fault> {
        Ok(matches!(origin, Origin::Node(node) if node.index != 0 && !self.at(node)?.continues()))
    }

    /// The next node whose keys meet the constraint.
    fn next_by_key(
        &self,
        keys: &mut Scan,
        last: &mut Option<(At, Met)>,
        constraint: &Constraint,
    ) -> Result<Option<At>, Fault> {
        while let Some(key) = keys.next(self)? {
            let met = self.value_at(&key, |value| constraint.met_by(value))?;
            if met == Met::NONE {
                continue;
            }
            let owner = key.above(constraint.key.steps().len());
            let before = last.take().filter(|(last, _)| last.is_met_again_as(&owner)).map_or(Met::NONE, |last| last.1);
            let (owner, met) = last.insert((owner, before.with(met)));
            if *met == Met::BOTH && before != Met::BOTH {
                return self.real(owner.clone()).map(Some);
            }
        }
        Ok(None)
    }

    pub(super) fn origin_label(&self, origin: Origin) -> Result<Label, Fault> {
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
        let Some(Constraint { key, range, and }) = constraint else { return Ok(nodes) };
        let mut kept = Vec::new();
        for node in nodes {
            if self.has(node, key, range)? && and.as_ref().map_or(Ok(true), |and| self.has(node, key, and))? {
                kept.push(node);
            }
        }
        Ok(kept)
    }

    /// Whether the key reaches a value in the range from the node, as a read of its own.
    fn has(&self, node: Node, key: &Pattern, range: &ValueRange) -> Result<bool, Fault> {
        if key.steps().is_empty() {
            return self.with_value(node, |value| range.contains(value));
        }
        let own = Constraint::new(Pattern::new(vec![]), range.clone());
        Ok(self.select(Origin::Node(node), key, Some(&own))?.next().transpose()?.is_some())
    }

    pub(super) fn holds(&self, at: &At, constraint: &Constraint) -> Result<bool, Fault> {
        let mut met = Met::NONE;
        let mut completes = |key: &At| -> Result<bool, Fault> {
            met = met.with(self.value_at(key, |value| constraint.met_by(value))?);
            if met == Met::BOTH {
                self.record_find(key, Read::Value)?;
            }
            Ok(met == Met::BOTH)
        };
        if constraint.key.steps().is_empty() {
            return completes(at);
        }
        let mut keys = Scan::below(at.clone(), self.paths(at.guide(), &constraint.key)?);
        while let Some(key) = keys.next(self)? {
            if completes(&key)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn listed(nodes: Vec<Node>) -> Source {
    Source::Listed(nodes.into_iter())
}

impl Selection<'_> {
    fn advance(&mut self) -> Result<Option<Node>, Fault> {
        let view = self.view;
        let (node, at) = loop {
            let (at, known) = match &mut self.source {
                Source::Scan(scan) => (scan.next(view)?, false),
                Source::Keys(keys, last) => {
                    let found = self.constraint.as_ref().map(|constraint| view.next_by_key(keys, last, constraint));
                    (found.transpose()?.flatten(), true)
                }
                Source::Listed(nodes) if self.seen.is_none() => return Ok(nodes.next()),
                Source::Listed(nodes) => (nodes.next().map(|node| view.at(node)).transpose()?, true),
            };
            let Some(at) = at else {
                self.seen.iter_mut().for_each(|seen| seen.until = None);
                return Ok(None);
            };
            // Testing a node that was found by its key serves to record its key.
            let tested =
                self.constraint.as_ref().filter(|_| !known || view.recording.get() == Recording::ReadsAndFinds);
            let second = self.constraint.as_ref().zip(self.afterwards.as_ref());
            if tested.map_or(Ok(true), |constraint| view.holds(&at, constraint))?
                && second.map_or(Ok(true), |(constraint, range)| view.has(at.node(), &constraint.key, range))?
            {
                break (at.node(), at);
            }
        };
        if let Some(seen) = &mut self.seen {
            view.record_find(&at, Read::Node)?;
            seen.last_found = Some(node);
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
            let Seen { read, origin, until, last_found, .. } = *seen;
            let span = Span { first: origin.clone(), last: until.unwrap_or_else(|| origin.end()) };
            let last_found = last_found.filter(|_| self.view.recording.get() == Recording::ReadsForUpdate);
            // If the label cannot be had, the read keeps its update lock.
            if let Some(Ok(node)) = last_found.map(|last| self.view.label(last)) {
                self.view.account.footprint.borrow_mut().record_pick(&read, &span, node);
            }
            self.view.record(read, origin, span);
        }
    }
}

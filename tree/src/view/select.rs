//! Finding the nodes on a pattern: the guide names their paths, and summaries or a lookup name their fragments.

use dataguide::{GuideId, Pattern};

use super::constraint::Met;
use super::lookup::Found;
use super::scan::Scan;
use super::{At, Constraint, Node, Recording, View};
use crate::model::fault::Fault;
use crate::model::footprint::{Read, Span};
use crate::model::label::Label;
use crate::model::values::{ValueRange, Verdict};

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
    /// The whole constraint, if its second range is read below the nodes that meet the first, to be locked only there.
    afterwards: Option<Box<Constraint>>,
    has_doubts: bool,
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
        let source = Source::Listed(Vec::new().into_iter());
        let mut selection =
            Selection { view: self, source, constraint: None, afterwards: None, has_doubts: false, seen: None };
        if pattern.steps().is_empty() {
            selection.list(self.origins(origin, constraint)?);
            return Ok(selection);
        }
        selection.constraint = constraint.cloned();
        if self.records() {
            let second = selection.constraint.as_mut().and_then(|constraint| constraint.and.take());
            selection.afterwards = second.and(constraint).cloned().map(Box::new);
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
        match (looked_up.flatten(), by_key) {
            (Some(found), _) => selection.list(found),
            (None, Some(Constraint { key, .. })) if !self.is_local(origin)? => {
                let keys = self.scan(origin, self.paths(anchor, &pattern.then(key))?)?;
                selection.source = Source::Keys(keys.for_values(), None);
            }
            (None, _) => selection.source = Source::Scan(self.scan(origin, self.paths(anchor, pattern)?)?),
        }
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
                Some(found) => {
                    is_indexed = true;
                    found.nodes.len()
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

    /// The next node whose keys meet enough of the constraint, and what they have met by then.
    fn next_by_key(
        &self,
        keys: &mut Scan,
        last: &mut Option<(At, Met)>,
        constraint: &Constraint,
        is_enough: impl Fn(Met) -> bool,
    ) -> Result<Option<(At, Met)>, Fault> {
        while let Some(key) = keys.next(self)? {
            let met = self.value_at(&key, |value| constraint.met_by(value))?;
            if met == Met::NONE {
                continue;
            }
            let owner = key.above(constraint.key.steps().len());
            let before = last.take().filter(|(last, _)| last.is_met_again_as(&owner)).map_or(Met::NONE, |last| last.1);
            let (owner, met) = last.insert((owner, before.with(met)));
            if is_enough(*met) && !is_enough(before) {
                return Ok(Some((self.real(owner.clone())?, *met)));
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
    fn origins(&self, origin: Origin, constraint: Option<&Constraint>) -> Result<Found, Fault> {
        let nodes = match origin {
            Origin::Collection => self.documents("")?,
            Origin::Node(node) => vec![node],
        };
        let Some(constraint) = constraint else { return Ok(Found { nodes, has_doubts: false }) };
        let mut found = Found::default();
        for node in nodes {
            if self.has(node, &constraint.key, &constraint.range, &mut found.has_doubts)?
                && (constraint.and.is_none() || self.has_second(&self.at(node)?, constraint, &mut found.has_doubts)?)
            {
                found.nodes.push(node);
            }
        }
        Ok(found)
    }

    /// Whether the key reaches a value in the range from the node, as a read of its own.
    fn has(&self, node: Node, key: &Pattern, range: &ValueRange, has_doubts: &mut bool) -> Result<bool, Fault> {
        if key.steps().is_empty() {
            let verdict = self.with_value(node, |value| range.judge(value))?;
            *has_doubts |= verdict == Verdict::Doubtful;
            return Ok(verdict != Verdict::Outside);
        }
        let own = Constraint::new(Pattern::new(vec![]), range.clone());
        let mut keys = self.select(Origin::Node(node), key, Some(&own))?;
        let first = keys.next().transpose()?;
        *has_doubts |= keys.has_doubts();
        Ok(first.is_some())
    }

    /// Whether a node that meets a constraint's first range meets the second too, as a read of its own.
    fn has_second(&self, at: &At, constraint: &Constraint, has_doubts: &mut bool) -> Result<bool, Fault> {
        let Constraint { key, and: Some(and), .. } = constraint else { return Ok(true) };
        let has = self.has(at.node(), key, and, has_doubts)?;
        // Each range has been followed only to its own first value, and a doubtful one may lie between the two.
        if has && !*has_doubts && !key.steps().is_empty() {
            *has_doubts = self.test_keys(at, constraint)?.is_doubtful();
        }
        Ok(has)
    }

    /// What a node's keys meet, as far as the one that makes it match.
    pub(super) fn test_keys(&self, at: &At, constraint: &Constraint) -> Result<Met, Fault> {
        let add = |met: Met, key: &At| -> Result<Met, Fault> {
            let met = met.with(self.value_at(key, |value| constraint.met_by(value))?);
            if met.is_both() {
                self.record_find(key, Read::Value)?;
            }
            Ok(met)
        };
        if constraint.key.steps().is_empty() {
            return add(Met::NONE, at);
        }
        let (mut met, mut keys) = (Met::NONE, Scan::below(at.clone(), self.paths(at.guide(), &constraint.key)?));
        while !met.is_both()
            && let Some(key) = keys.next(self)?
        {
            met = add(met, &key)?;
        }
        Ok(met)
    }
}

impl Selection<'_> {
    /// Whether the predicate that the constraint stands for must be evaluated for the nodes from here on. It is so by
    /// the time a node comes that has a doubtful value at or before the one that makes it match, and perhaps earlier.
    pub fn has_doubts(&self) -> bool {
        self.has_doubts
    }

    fn list(&mut self, found: Found) {
        self.source = Source::Listed(found.nodes.into_iter());
        self.has_doubts = found.has_doubts;
    }

    fn advance(&mut self) -> Result<Option<Node>, Fault> {
        let view = self.view;
        let (node, at) = loop {
            let mut knows_doubts = false;
            let (at, known) = match &mut self.source {
                Source::Scan(scan) => (scan.next(view)?, false),
                Source::Keys(keys, last) => {
                    let is_enough = |met: Met| if self.afterwards.is_some() { met.is_first() } else { met.is_both() };
                    let whole = self.afterwards.as_deref().or(self.constraint.as_ref());
                    let found = whole.map(|whole| view.next_by_key(keys, last, whole, is_enough));
                    let (at, met) = found.transpose()?.flatten().unzip();
                    self.has_doubts |= met.is_some_and(Met::is_doubtful);
                    knows_doubts = met.is_some_and(Met::is_both);
                    (at, true)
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
            if let Some(constraint) = tested {
                let met = view.test_keys(&at, constraint)?;
                if !met.is_both() {
                    continue;
                }
                self.has_doubts |= met.is_doubtful();
            }
            let second = self.afterwards.as_deref().map(|whole| match &whole.and {
                Some(and) if knows_doubts => view.has(at.node(), &whole.key, and, &mut self.has_doubts),
                _ => view.has_second(&at, whole, &mut self.has_doubts),
            });
            if second.unwrap_or(Ok(true))? {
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

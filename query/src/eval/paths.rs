//! Walks paths. Nodes flow from hop to hop without being held, for as long as their order is known to be right.

use std::sync::Arc;

use dataguide::{Kind, Pattern};
use smallvec::SmallVec;
use tree::{Comparison, Constraint, Origin, ValueRange};

use super::filter::Source;
use super::{Context, is_streamed};
use crate::error::{Res, fail};
use crate::model::atomic::Atomic;
use crate::model::axes::{self, Axis};
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Flow, Item, Seq, Sink, feed};
use crate::syntax::{Comparator, Expr, Hop, Lookup, Op, Path, Predicate, Role, Walk};

/// The most strings in one range, which is searched from end to end.
const STRINGS_PER_RANGE: usize = 256;

/// What is known of the nodes that enter a hop.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layout {
    /// At most one.
    One,
    /// In document order, and none within another: what lies below them is then in order too.
    Apart,
    InOrder,
    Unknown,
}

/// The hops that are still to be made.
#[derive(Clone, Copy)]
pub struct Itinerary<'a> {
    pub hops: &'a [Hop],
    /// How many predicates of the last hop count.
    pub cut: usize,
    /// Whether the result must be in document order, without duplicates.
    pub is_ordered: bool,
}

/// A hop, perhaps without its last predicates.
#[derive(Clone, Copy)]
struct Leg<'a> {
    walk: &'a Walk,
    predicates: &'a [Predicate],
    lookup: Option<&'a Lookup>,
}

impl<'a> Itinerary<'a> {
    pub fn whole(hops: &'a [Hop], is_ordered: bool) -> Itinerary<'a> {
        Itinerary { hops, cut: usize::MAX, is_ordered }
    }

    fn next(self) -> Option<(Leg<'a>, Itinerary<'a>)> {
        let (hop, hops) = self.hops.split_first()?;
        let count = hop.predicates.len().min(if hops.is_empty() { self.cut } else { usize::MAX });
        let lookup = hop.lookup.as_ref().filter(|lookup| lookup.predicate < count);
        Some((Leg { walk: &hop.walk, predicates: &hop.predicates[..count], lookup }, Itinerary { hops, ..self }))
    }
}

impl Leg<'_> {
    /// The layout of its result, if that comes in document order by itself.
    fn layout(&self, input: Layout) -> Option<Layout> {
        let picks_one = self.predicates.iter().any(|predicate| {
            predicate.role == Role::Last
                || predicate.role == Role::Nth && matches!(predicate.test.op, Op::Literal(Atomic::Number(..)))
        });
        match (self.walk, input) {
            (Walk::Filter, _) if picks_one => Some(Layout::One),
            (Walk::Filter, _) => Some(input),
            (Walk::Map(_), _) => Some(Layout::InOrder),
            (_, Layout::Unknown) => None,
            (Walk::Down { by_parent: false, .. } | Walk::Axis(..), Layout::One) if picks_one => Some(Layout::One),
            (Walk::Down { pattern, .. }, _) => match pattern.steps() {
                [only] if !only.deep && only.test.kind == Some(Kind::Attribute) => Some(Layout::Apart),
                _ if input == Layout::InOrder => None,
                steps if steps.iter().any(|step| step.deep) => Some(Layout::InOrder),
                _ => Some(Layout::Apart),
            },
            (Walk::Axis(Axis::Itself, _), _) | (Walk::Axis(Axis::Parent, _), Layout::One) => Some(input),
            (Walk::Axis(Axis::FollowingSibling, _), Layout::One) => Some(Layout::Apart),
            (Walk::Axis(axis, _), Layout::One) if !axis.is_reverse() => Some(Layout::InOrder),
            (Walk::Axis(..), _) => None,
        }
    }

    /// Whether one selection over all documents gives what one in each of them would.
    fn spans_documents(&self) -> bool {
        let Walk::Down { by_parent, .. } = self.walk else { return false };
        let needs_root = |lookup: &Lookup| self.predicates[lookup.predicate].test.needs.root;
        (*by_parent || self.predicates.iter().all(|predicate| predicate.role == Role::Plain))
            && !self.lookup.is_some_and(needs_root)
    }
}

fn is_parent(kind: Kind) -> bool {
    matches!(kind, Kind::Element | Kind::Document)
}

impl Context<'_> {
    pub(super) fn path(&self, path: &Path, is_ordered: bool, sink: Sink) -> Res<Flow> {
        if let Some(join) = &path.join
            && let Some(flow) = self.join(path, join, is_ordered, sink)?
        {
            return Ok(flow);
        }
        self.travel(&path.start, Itinerary::whole(&path.hops, is_ordered), sink)
    }

    /// The number of a path's nodes, if it only leads down from one stored node or from all documents.
    pub(super) fn count_path(&self, Path { start, hops, .. }: &Path) -> Res<Option<usize>> {
        let [Hop { walk: Walk::Down { pattern, .. }, predicates, .. }] = &hops[..] else { return Ok(None) };
        let origin = match (&start.op, self.only_document(start)) {
            _ if !predicates.is_empty() => return Ok(None),
            (_, Some(document)) => Origin::Node(document),
            (Op::Documents | Op::Collection, _) => Origin::Collection,
            (Op::Local(_) | Op::Context | Op::Root, _) => match *self.value(start)? {
                [Item::Node(NodeRef::Stored(node))] if is_parent(self.view.kind(node)) => Origin::Node(node),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(self.view.count(origin, pattern)?))
    }

    pub(super) fn travel(&self, start: &Expr, itinerary: Itinerary, sink: Sink) -> Res<Flow> {
        let from_one = |item: &Item, sink: Sink| match itinerary.next() {
            Some((leg @ Leg { walk: Walk::Down { .. }, .. }, rest)) if rest.hops.is_empty() => {
                self.hop(leg, item, sink)
            }
            _ => self.walk(&mut |sink| sink(item.clone()), Layout::One, itinerary, sink),
        };
        if let Some(document) = self.only_document(start) {
            return from_one(&document.into(), sink);
        }
        match (&start.op, itinerary.next()) {
            (Op::Context, _) => from_one(self.context_item()?, sink),
            (Op::Documents | Op::Collection, Some((leg, rest))) if leg.spans_documents() => {
                let layout = leg.layout(Layout::Apart).unwrap_or(Layout::Unknown);
                self.walk(&mut |sink| self.down(leg, None, sink), layout, rest, sink)
            }
            (Op::Documents | Op::Collection, _) => {
                self.walk(&mut |sink| self.each(start, sink), Layout::Apart, itinerary, sink)
            }
            _ if is_streamed(start) => self.walk(&mut |sink| self.each(start, sink), Layout::Unknown, itinerary, sink),
            (_, first) => match (&*self.value(start)?, first) {
                ([item], _) => from_one(item, sink),
                (items, Some((leg @ Leg { walk: Walk::Filter, .. }, rest))) => {
                    let layout = leg.layout(Layout::Unknown).unwrap_or(Layout::Unknown);
                    self.walk(&mut |sink| self.filter_held(items, leg.predicates, sink), layout, rest, sink)
                }
                (items, _) => {
                    self.walk(&mut |sink| feed(items.iter().cloned(), sink), Layout::Unknown, itinerary, sink)
                }
            },
        }
    }

    pub(super) fn walk(&self, input: Source, layout: Layout, itinerary: Itinerary, sink: Sink) -> Res<Flow> {
        let Some((leg, rest)) = itinerary.next() else { return input(sink) };
        self.step()?;
        let known = leg.layout(layout);
        let mut output = |sink: Sink| match leg.walk {
            Walk::Filter => self.filter(input, leg.predicates, &[], sink),
            Walk::Map(step) => self.map(input, step, sink),
            _ if known.is_some() || rest.hops.is_empty() && !rest.is_ordered => {
                input(&mut |item| self.hop(leg, &item, sink))
            }
            _ => self.in_order(&mut |sink| input(&mut |item| self.hop(leg, &item, sink)), sink),
        };
        self.walk(&mut output, known.unwrap_or(Layout::InOrder), rest, sink)
    }

    fn in_order(&self, nodes: Source, sink: Sink) -> Res<Flow> {
        let mut found = Buffer::default();
        nodes(&mut |item| found.include(self.view, item))?;
        found.sort(self.view)?;
        feed(found.items.drain(..), sink)
    }

    /// One hop from one node.
    fn hop(&self, leg: Leg, from: &Item, sink: Sink) -> Res<Flow> {
        self.step()?;
        match (from, leg.walk) {
            (Item::Atomic(value), _) => {
                fail("XPTY0019", format!("a step needs a node to start from, not {}", value.describe()))
            }
            (Item::Node(node), Walk::Axis(axis, test)) => {
                self.filter(&mut |sink| axis.walk(self.view, node, test, sink), leg.predicates, &[], sink)
            }
            (Item::Node(node), _) => self.on(from, 1, 1).down(leg, Some(node), sink),
        }
    }

    /// Downward steps from a node, or from all documents.
    fn down(&self, leg: Leg, from: Option<&NodeRef>, sink: Sink) -> Res<Flow> {
        let (view, Walk::Down { pattern, by_parent }) = (self.view, leg.walk) else { return Ok(Flow::More) };
        let origin = match from {
            None => Some(Origin::Collection),
            Some(NodeRef::Stored(node)) if is_parent(view.kind(*node)) => Some(Origin::Node(*node)),
            Some(_) => None,
        };
        if let (Some(Origin::Node(parent)), [step], [Predicate { role: Role::Last, .. }, others @ ..]) =
            (origin, pattern.steps(), leg.predicates)
            && !step.deep
            && step.test.kind != Some(Kind::Attribute)
        {
            let last = view.last_child(parent, &step.test)?;
            return self.filter(&mut |sink| feed(last, |last| sink(last.into())), others, &[], sink);
        }
        let mut tested = SmallVec::<[usize; 2]>::new();
        let mut constraints = None;
        if let (Some(origin), Some(lookup)) = (origin, leg.lookup) {
            constraints = self.constraints(leg, lookup, &mut tested)?;
            if let Some([first]) = constraints.as_deref_mut().filter(|_| !lookup.rivals.is_empty() && view.records()) {
                (tested[0], *first) = self.narrowest(leg, lookup, (origin, pattern), first.clone())?;
            }
        }
        let mut source = |sink: Sink| match (origin, &constraints) {
            (Some(origin), Some(constraints)) => {
                let mut each = |sink: Sink| {
                    feed(constraints, |constraint| axes::stream(view.select(origin, pattern, Some(constraint))?, sink))
                };
                if constraints.len() > 1 { self.in_order(&mut each, sink) } else { each(sink) }
            }
            (Some(origin), None) => axes::stream(view.select(origin, pattern, None)?, sink),
            (None, _) => feed(from, |from| axes::select(view, from, pattern, sink)),
        };
        if *by_parent {
            self.in_order(&mut |sink| self.filter_by_parent(&mut source, leg.predicates, &tested, sink), sink)
        } else {
            self.filter(&mut source, leg.predicates, &tested, sink)
        }
    }

    /// The constraints of which a node must meet one, if the view can test the lookup's predicates. Lists those.
    fn constraints(
        &self,
        leg: Leg,
        lookup: &Lookup,
        tested: &mut SmallVec<[usize; 2]>,
    ) -> Res<Option<Vec<Constraint>>> {
        let Some(ranges) = self.ranges(&leg.predicates[lookup.predicate].test)? else { return Ok(None) };
        tested.push(lookup.predicate);
        let mut and = None;
        let is_at_hand = |&opposite: &usize| leg.predicates.get(opposite).is_some_and(|it| !it.test.needs.root);
        if let Some(opposite) = lookup.opposite.filter(is_at_hand)
            && let Some([range]) = self.ranges(&leg.predicates[opposite].test)?.as_deref()
        {
            and = Some(range.clone());
            tested.push(opposite);
        }
        let constraint = |range| Constraint { key: lookup.key.clone(), range, and: and.clone() };
        Ok(Some(ranges.into_iter().map(constraint).collect()))
    }

    /// Of a lookup's equality and its rivals, the one that locks the fewest nodes, with its predicate.
    fn narrowest(
        &self,
        leg: Leg,
        lookup: &Lookup,
        (origin, pattern): (Origin, &Pattern),
        first: Constraint,
    ) -> Res<(usize, Constraint)> {
        let (mut predicates, mut constraints) = (vec![lookup.predicate], vec![first]);
        let end = lookup.rivals.last().map_or(0, |last| last.0 + 1);
        for (index, Predicate { test, .. }) in leg.predicates.iter().enumerate().take(end) {
            // One that ranges cannot express may fail, and whether it does must not depend on the choice.
            let Some(ranges) = (!test.needs.root).then(|| self.ranges(test)).transpose()?.flatten() else { break };
            if let (Some((_, key)), [range]) = (lookup.rivals.iter().find(|rival| rival.0 == index), &ranges[..]) {
                predicates.push(index);
                constraints.push(Constraint::new(key.clone(), range.clone()));
            }
        }
        if constraints.len() == 1 {
            return Ok((lookup.predicate, constraints.remove(0)));
        }
        let best = self.view.narrowest(origin, pattern, &constraints)?;
        Ok((predicates[best], constraints.swap_remove(best)))
    }

    /// The values of the key for which a lookup's predicate holds, if ranges can say that. If its bound fails, the
    /// predicate is left to be tested node by node: it then fails only if there is a node.
    fn ranges(&self, test: &Expr) -> Res<Option<Vec<ValueRange>>> {
        use Comparison::{Equal, Greater, GreaterOrEqual, NotEqual};
        let (mut ranges, mut strings) = (Vec::new(), Vec::<Arc<str>>::new());
        for (comparator, _, bound) in test.alternatives().iter().filter_map(Expr::comparison) {
            let values = match self.value(bound).and_then(|values| self.atomize(&values)) {
                Err(failure) if !failure.is_fault() => return Ok(None),
                values => values?,
            };
            let mut numbers = Vec::new();
            let (Comparator::General(how) | Comparator::Value(how) | Comparator::Node(how)) = comparator;
            let is_general = comparator == Comparator::General(how);
            for value in values.iter() {
                match (value, how) {
                    _ if values.len() > 1 && (how == NotEqual || !is_general) => return Ok(None),
                    (Item::Atomic(Atomic::Untyped(text) | Atomic::String(text)), Equal) => strings.push(text.share()),
                    (Item::Atomic(Atomic::Untyped(text) | Atomic::String(text)), NotEqual) => {
                        ranges.push(ValueRange::Not(text.share()))
                    }
                    (Item::Atomic(value), _) if is_general && (value.is_numeric() || value.as_text().is_some()) => {
                        numbers.push(value.number())
                    }
                    _ => return Ok(None),
                }
            }
            if !matches!(how, Equal | NotEqual) {
                let loosest = if matches!(how, Greater | GreaterOrEqual) { f64::min } else { f64::max };
                numbers = numbers.into_iter().reduce(loosest).into_iter().collect();
            }
            ranges.extend(numbers.into_iter().map(|number| ValueRange::Number(how, number)));
        }
        strings.sort_unstable();
        strings.dedup();
        ranges.extend(strings.chunks(STRINGS_PER_RANGE).map(|strings| ValueRange::OneOf(strings.into())));
        Ok(Some(ranges))
    }

    pub(super) fn atomize(&self, items: &Seq) -> Res<Seq> {
        match items {
            Seq::One(item) => item.atomize(self.view).map(Seq::from),
            _ => Seq::of(self.budget(), items.iter().map(|item| item.atomize(self.view).map(Item::from))),
        }
    }

    /// A step that is no axis step. Nodes are put in order, and atomic values flow on as they come.
    fn map(&self, input: Source, step: &Expr, sink: Sink) -> Res<Flow> {
        let held = step.needs.size.then(|| Seq::collect(self.budget(), &mut *input)).transpose()?;
        let (mut nodes, mut has_atomics, mut position) = (Buffer::default(), false, 0);
        let mut visit = |from: Item| {
            if let Item::Atomic(value) = &from {
                return fail("XPTY0019", format!("a step needs a node to start from, not {}", value.describe()));
            }
            position += 1;
            self.on(&from, position, held.as_ref().map_or(0, |held| held.len())).each(step, &mut |item| {
                has_atomics |= item.node().is_none();
                match &item {
                    Item::Node(_) if !has_atomics => nodes.include(self.view, item),
                    Item::Atomic(_) if nodes.items.is_empty() => sink(item),
                    _ => fail("XPTY0018", "a step gives both nodes and atomic values"),
                }
            })
        };
        let flow = match &held {
            Some(held) => held.stream(self.budget(), &mut visit)?,
            None => input(&mut visit)?,
        };
        nodes.sort(self.view)?;
        if has_atomics { Ok(flow) } else { feed(nodes.items.drain(..), sink) }
    }
}

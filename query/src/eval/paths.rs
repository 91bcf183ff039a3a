//! Walks paths. Nodes flow from hop to hop without being held, for as long as their order is known to be right.

use dataguide::Kind;
use tree::Origin;

use super::filter::Source;
use super::lookup::{Search, Tested};
use super::{Context, is_streamed};
use crate::error::{Res, fail};
use crate::model::axes::{self, Axis};
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Flow, Item, Seq, Sink, feed};
use crate::syntax::{Expr, Hop, Lookup, Op, Path, Predicate, Role, Walk};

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
                || predicate.role == Role::Nth && matches!(&predicate.test.op, Op::Literal(value) if value.is_numeric())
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
            (Op::Local(_) | Op::Captured(_) | Op::Context | Op::Root, _) => match self.value(start)? {
                Seq::One(Item::Node(NodeRef::Stored(node))) if is_parent(self.view.kind(node)) => Origin::Node(node),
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
            (Op::Context, first) => match (self.context_item()?, first.map(|(leg, _)| leg.walk)) {
                (item, Some(Walk::Down { .. } | Walk::Axis(..))) if item.node().is_none() => {
                    self.no_node(self.dialect.code("XPTY0019", "XPTY0020"), item)
                }
                (item, _) => from_one(item, sink),
            },
            (Op::Documents | Op::Collection, Some((leg, rest))) if leg.spans_documents() => {
                let layout = leg.layout(Layout::Apart).unwrap_or(Layout::Unknown);
                self.walk(&mut |sink| self.down(leg, None, sink), layout, rest, sink)
            }
            (Op::Documents | Op::Collection, _) => {
                self.walk(&mut |sink| self.each(start, sink), Layout::Apart, itinerary, sink)
            }
            _ if is_streamed(start) => self.walk(&mut |sink| self.each(start, sink), Layout::Unknown, itinerary, sink),
            (_, first) => match (&self.value(start)?, first) {
                (Seq::One(item), _) => from_one(item, sink),
                (items, Some((leg @ Leg { walk: Walk::Filter, .. }, rest))) => {
                    let layout = leg.layout(Layout::Unknown).unwrap_or(Layout::Unknown);
                    self.walk(&mut |sink| self.filter_held(items, leg.predicates, sink), layout, rest, sink)
                }
                (items, _) => {
                    self.walk(&mut |sink| items.stream(self.budget(), sink), Layout::Unknown, itinerary, sink)
                }
            },
        }
    }

    pub(super) fn walk(&self, input: Source, layout: Layout, itinerary: Itinerary, sink: Sink) -> Res<Flow> {
        let Some((leg, rest)) = itinerary.next() else { return input(sink) };
        self.step()?;
        let known = leg.layout(layout);
        let mut output = |sink: Sink| match leg.walk {
            Walk::Filter => self.filter(input, leg.predicates, &Tested::default(), sink),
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
            (Item::Node(node), Walk::Axis(axis, test)) => self.filter(
                &mut |sink| axis.walk(self.view, node, test, sink),
                leg.predicates,
                &Tested::default(),
                sink,
            ),
            (Item::Node(node), _) => self.on(from, 1, 1).down(leg, Some(node), sink),
            (other, _) => self.no_node("XPTY0019", other),
        }
    }

    #[cold]
    fn no_node<T>(&self, code: &'static str, item: &Item) -> Res<T> {
        let advice = if item.arity().is_some() { "look into it with `?`" } else { "use `!` in place of `/`" };
        fail(code, format!("a step needs a node to start from, not {}: {advice}", item.describe(self.view)))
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
            return self.filter(&mut |sink| feed(last, |last| sink(last.into())), others, &Tested::default(), sink);
        }
        let (mut tested, predicates) = (Tested::default(), leg.predicates);
        let search = origin.zip(leg.lookup).map(|(origin, lookup)| Search { origin, pattern, predicates, lookup });
        let constraints = search.map(|search| self.constraints(search, &mut tested)).transpose()?.flatten();
        let mut source = |sink: Sink| match (origin, search.zip(constraints.as_ref())) {
            (_, Some((search, constraints))) => {
                let mut each =
                    |sink: Sink| feed(constraints, |constraint| self.matches(search, constraint, &tested, sink));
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

    /// Evaluates a step with each item as its focus, after `check` has seen the item.
    pub(super) fn for_each(
        &self,
        input: Source,
        step: &Expr,
        check: &mut dyn FnMut(&Item) -> Res<()>,
        sink: Sink,
    ) -> Res<Flow> {
        let held = step.needs.size.then(|| Seq::collect(self.budget(), &mut *input)).transpose()?;
        let (mut position, size) = (0, held.as_ref().map_or(0, Seq::len));
        let mut visit = |from: Item| {
            position += 1;
            check(&from).and_then(|()| self.on(&from, position, size).each(step, sink))
        };
        match &held {
            Some(held) => held.stream(self.budget(), &mut visit),
            None => input(&mut visit),
        }
    }

    /// A step that is no axis step. Nodes are put in order, and other items flow on as they come.
    fn map(&self, input: Source, step: &Expr, sink: Sink) -> Res<Flow> {
        let (mut nodes, mut has_others) = (Buffer::default(), false);
        let mut is_node = |from: &Item| if from.node().is_some() { Ok(()) } else { self.no_node("XPTY0019", from) };
        let flow = self.for_each(input, step, &mut is_node, &mut |item| {
            has_others |= item.node().is_none();
            match item.node() {
                Some(_) if !has_others => nodes.include(self.view, item),
                None if nodes.items.is_empty() => sink(item),
                _ => fail("XPTY0018", "a step gives both nodes and other items: use `!` in place of `/`"),
            }
        })?;
        nodes.sort(self.view)?;
        if has_others { Ok(flow) } else { feed(nodes.items.drain(..), sink) }
    }
}

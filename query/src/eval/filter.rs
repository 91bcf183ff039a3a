//! Applies predicates to a stream, and stops it when no later position can pass.

use smallvec::SmallVec;
use tree::Comparison;

use super::Context;
use super::lookup::Tested;
use crate::error::Res;
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq, Sink, feed};
use crate::syntax::{Expr, Predicate, Role};

/// Gives a sequence to a sink.
pub type Source<'a> = &'a mut dyn FnMut(Sink) -> Res<Flow>;

/// How far one predicate has come.
#[derive(Clone, Copy)]
struct Progress {
    position: usize,
    /// No item after this position passes.
    last: f64,
    /// For [`Role::Nth`]: every item passes.
    passes_all: bool,
}

fn number(value: &Seq) -> Option<f64> {
    match value {
        Seq::One(Item::Atomic(value)) if value.is_numeric() => Some(value.number()),
        _ => None,
    }
}

impl Context<'_> {
    #[inline]
    pub(super) fn filter(&self, source: Source, predicates: &[Predicate], tested: &Tested, sink: Sink) -> Res<Flow> {
        if tested.covers_all(predicates.len()) {
            return source(sink);
        }
        // A predicate that uses last() has to wait for all that passes those before it.
        let (mut held, mut start) = (None::<Seq>, 0);
        let mut run = |held: &Option<Seq>, part: &[Predicate], sink: Sink| match held {
            Some(items) => {
                self.sift(&mut |sink| items.stream(self.budget(), sink), items.len(), part, &Tested::default(), sink)
            }
            None => self.sift(source, 0, part, tested, sink),
        };
        for (index, predicate) in predicates.iter().enumerate().filter(|(_, predicate)| predicate.test.needs.size) {
            let part = &predicates[start..index];
            held = Some(if predicate.role == Role::Last {
                let mut last = Seq::Empty;
                run(&held, part, &mut |item| {
                    last = Seq::One(item);
                    Ok(Flow::More)
                })?;
                last
            } else {
                Seq::collect(self.budget(), |sink| run(&held, part, sink))?
            });
            start = index;
        }
        run(&held, &predicates[start..], sink)
    }

    /// Filters a sequence that is at hand, where a position can be reached in one step.
    pub(super) fn filter_held(&self, items: &Seq, predicates: &[Predicate], sink: Sink) -> Res<Flow> {
        let position = match predicates.first().filter(|_| !items.is_empty()) {
            Some(Predicate { role: Role::Last, .. }) => {
                let last = items.slice(items.len() - 1, 1);
                return self.filter(
                    &mut |sink| last.stream(self.budget(), sink),
                    &predicates[1..],
                    &Tested::default(),
                    sink,
                );
            }
            Some(Predicate { role: Role::Nth, test }) => number(&self.start(test)?),
            _ => None,
        };
        match position {
            Some(position) => {
                let item = items.get((position as usize).wrapping_sub(1)).filter(|_| position.fract() == 0.0);
                self.filter(&mut |sink| feed(item.clone(), sink), &predicates[1..], &Tested::default(), sink)
            }
            None => self.filter(&mut |sink| items.stream(self.budget(), sink), predicates, &Tested::default(), sink),
        }
    }

    /// Filters the children of each parent on their own.
    pub(super) fn filter_by_parent(
        &self,
        source: Source,
        predicates: &[Predicate],
        tested: &Tested,
        sink: Sink,
    ) -> Res<Flow> {
        let nodes = Seq::collect(self.budget(), source)?;
        let mut families = Vec::with_capacity(nodes.len());
        for node in nodes.held().iter().filter_map(Item::node) {
            let parent = match node {
                NodeRef::Stored(node) => self.view.family(*node)?.map(NodeRef::Stored),
                _ => node.parent(self.view)?,
            };
            families.extend(parent.map(|parent| (parent, node)));
        }
        families.sort_by(|(a, _), (b, _)| a.order(self.view, b));
        feed(families.chunk_by(|(a, _), (b, _)| a == b), |family| {
            self.filter(&mut |sink| feed(family, |(_, node)| sink((*node).clone().into())), predicates, tested, sink)
        })
    }

    /// Applies predicates of which only the first may use `size`.
    fn sift(&self, source: Source, size: usize, predicates: &[Predicate], tested: &Tested, sink: Sink) -> Res<Flow> {
        let fresh = Progress { position: 0, last: f64::INFINITY, passes_all: false };
        let mut progress: SmallVec<[Progress; 4]> = SmallVec::from_elem(fresh, predicates.len());
        let mut flow = Flow::More;
        self.budget().work(predicates.len() / 8)?;
        source(&mut |item| {
            let (mut is_over, ambiguities) = (false, self.machine.ambiguities.count());
            for (index, (predicate, progress)) in predicates.iter().zip(&mut progress).enumerate() {
                progress.position += 1;
                let passes =
                    tested.covers(index) || self.on(&item, progress.position, size).passes(predicate, progress)?;
                is_over |= progress.position as f64 + 1.0 > progress.last;
                if !passes {
                    if self.machine.ambiguities.count() > ambiguities && predicate.role == Role::Plain {
                        self.on(&item, 1, 1).weigh_ambiguities(predicates, index, ambiguities)?;
                    }
                    return Ok(Flow::stop_if(is_over));
                }
            }
            flow = sink(item)?;
            Ok(Flow::stop_if(is_over || flow == Flow::Stop))
        })?;
        Ok(flow)
    }

    /// Forgets the ambiguities that a rejected item has caused, if a comparison among the plain predicates at the start is
    /// false of it without any. They have made no difference then, and the view could as well have left the item out.
    #[cold]
    fn weigh_ambiguities(&self, predicates: &[Predicate], rejecting: usize, before: usize) -> Res<()> {
        let ambiguities = &self.machine.ambiguities;
        let plain = predicates.iter().take_while(|predicate| predicate.role == Role::Plain);
        let compares = |test: &&Expr| test.alternatives().iter().all(|test| test.comparison().is_some());
        for test in plain.skip(rejecting).map(|predicate| &predicate.test).filter(compares) {
            let count = ambiguities.count();
            match self.truth(test) {
                Err(failure) if failure.is_fault() => return Err(failure),
                Ok(false) if ambiguities.count() == count => {
                    ambiguities.forget_since(before);
                    break;
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn passes(&self, Predicate { test, role }: &Predicate, progress: &mut Progress) -> Res<bool> {
        let position = self.position as f64;
        match role {
            Role::Plain => self.truth(test),
            Role::Nth => {
                if self.position == 1 {
                    let value = self.start(test)?;
                    progress.passes_all = number(&value).is_none() && value.truth()?;
                    if !progress.passes_all {
                        progress.last = number(&value).filter(|nth| nth.fract() == 0.0).unwrap_or(0.0);
                    }
                }
                Ok(progress.passes_all || position == progress.last)
            }
            Role::Until => {
                if let Some((how, limit)) = test.position_limit().filter(|_| self.position == 1) {
                    match self.value(limit).map(|limit| number(&limit)) {
                        Ok(Some(limit)) => {
                            progress.last = if how == Comparison::Less { limit.ceil() - 1.0 } else { limit }
                        }
                        Err(failure) if failure.is_fault() => return Err(failure),
                        _ => {}
                    }
                }
                self.truth(test)
            }
            Role::Last | Role::Positional => {
                let value = self.start(test)?;
                number(&value).map_or_else(|| value.truth(), |wanted| Ok(wanted == position))
            }
        }
    }
}

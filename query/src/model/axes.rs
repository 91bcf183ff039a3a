//! The thirteen axes, and patterns, on every kind of node.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use tree::{Fault, Node, Origin, View, XML_NAMESPACE};

use super::built::Built;
use super::node::{NamespaceNode, NodeRef};
use super::sequence::{Buffer, Flow, Item, Sink, feed};
use crate::error::Res;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Child,
    Attribute,
    Descendant,
    DescendantOrSelf,
    Itself,
    Namespace,
    Parent,
    Ancestor,
    AncestorOrSelf,
    FollowingSibling,
    PrecedingSibling,
    Following,
    Preceding,
}

impl Axis {
    pub fn named(name: &str) -> Option<Axis> {
        Some(match name {
            "child" => Axis::Child,
            "attribute" => Axis::Attribute,
            "descendant" => Axis::Descendant,
            "descendant-or-self" => Axis::DescendantOrSelf,
            "self" => Axis::Itself,
            "namespace" => Axis::Namespace,
            "parent" => Axis::Parent,
            "ancestor" => Axis::Ancestor,
            "ancestor-or-self" => Axis::AncestorOrSelf,
            "following-sibling" => Axis::FollowingSibling,
            "preceding-sibling" => Axis::PrecedingSibling,
            "following" => Axis::Following,
            "preceding" => Axis::Preceding,
            _ => return None,
        })
    }

    /// The kind of node that a name test on this axis asks for.
    pub fn principal_kind(self) -> Kind {
        match self {
            Axis::Attribute => Kind::Attribute,
            Axis::Namespace => Kind::Namespace,
            _ => Kind::Element,
        }
    }

    pub fn is_reverse(self) -> bool {
        matches!(self, Axis::Ancestor | Axis::AncestorOrSelf | Axis::PrecedingSibling | Axis::Preceding)
    }

    /// Whether the axis can hold nodes of this kind.
    pub fn reaches(self, kind: Kind) -> bool {
        match self {
            Axis::Attribute | Axis::Namespace => kind == self.principal_kind(),
            Axis::Itself | Axis::DescendantOrSelf | Axis::AncestorOrSelf => true,
            Axis::Parent | Axis::Ancestor => matches!(kind, Kind::Element | Kind::Document),
            _ => kind.is_child(),
        }
    }

    /// The nodes on the axis that pass the test, nearest first.
    pub fn walk(self, view: &View, from: &NodeRef, test: &Test, sink: Sink) -> Res<Flow> {
        let mut offer = |node: NodeRef| if node.passes(view, test) { sink(node.into()) } else { Ok(Flow::More) };
        match self {
            Axis::Child | Axis::Attribute => select(view, from, &Pattern::child(test.clone()), sink),
            Axis::Descendant => select(view, from, &Pattern::descendant(test.clone()), sink),
            Axis::DescendantOrSelf => subtree(view, from, test, &Pattern::descendant(test.clone()), sink),
            Axis::Itself => offer(from.clone()),
            Axis::Parent => feed(from.parent(view)?, offer),
            Axis::Ancestor => ancestry(view, from.parent(view)?, offer),
            Axis::AncestorOrSelf => ancestry(view, Some(from.clone()), offer),
            Axis::FollowingSibling => siblings(view, from, true, test, sink),
            Axis::PrecedingSibling => siblings(view, from, false, test, sink),
            Axis::Following | Axis::Preceding => beyond(view, from, self == Axis::Following, test, sink),
            Axis::Namespace if from.kind(view) != Kind::Element => Ok(Flow::More),
            Axis::Namespace => {
                let mut bindings = from.namespaces(view)?;
                bindings.push(("xml".into(), XML_NAMESPACE.into()));
                bindings.sort();
                feed(bindings, |binding| {
                    offer(NodeRef::Namespace(Arc::new(NamespaceNode { element: from.clone(), binding })))
                })
            }
        }
    }
}

#[inline]
pub fn stream(nodes: impl Iterator<Item = Result<Node, Fault>>, sink: Sink) -> Res<Flow> {
    feed(nodes, |node| sink(node?.into()))
}

/// The nodes that a pattern reaches, in document order.
pub fn select(view: &View, from: &NodeRef, pattern: &Pattern, sink: Sink) -> Res<Flow> {
    match from {
        _ if !matches!(from.kind(view), Kind::Element | Kind::Document) => Ok(Flow::More),
        NodeRef::Stored(node) => stream(view.select(Origin::Node(*node), pattern, None)?, sink),
        NodeRef::Built(node) => feed(select_built(view, node, pattern)?, |at| sink(NodeRef::Built(node.at(at)).into())),
        NodeRef::Namespace(_) => Ok(Flow::More),
    }
}

fn select_built(view: &View, from: &Built, pattern: &Pattern) -> Res<Vec<u32>> {
    let mut reached = vec![from.span().start];
    for step in pattern.steps() {
        let mut covered = 0;
        for start in std::mem::take(&mut reached) {
            let mut offer = |node: Built| {
                let (index, is_child) = (node.span().start, node.kind().is_child());
                if (is_child || step.test.kind.is_some()) && NodeRef::Built(node).passes(view, &step.test) {
                    reached.push(index);
                }
                view.budget().work(1)
            };
            let node = from.at(start);
            if !step.deep {
                node.members().try_for_each(offer)?;
            } else if start >= covered {
                covered = node.span().end;
                (start + 1..covered).try_for_each(|index| offer(from.at(index)))?;
            }
        }
        reached.sort_unstable();
    }
    Ok(reached)
}

/// A node and its descendants, as far as they pass the test, of which `below` is the deep pattern.
fn subtree(view: &View, from: &NodeRef, test: &Test, below: &Pattern, sink: Sink) -> Res<Flow> {
    if from.passes(view, test) && sink(from.clone().into())? == Flow::Stop {
        return Ok(Flow::Stop);
    }
    if test.kind.is_none_or(Kind::is_child) { select(view, from, below, sink) } else { Ok(Flow::More) }
}

/// Visits a node and then its ancestors.
pub fn ancestry(view: &View, first: Option<NodeRef>, mut visit: impl FnMut(NodeRef) -> Res<Flow>) -> Res<Flow> {
    let mut next = first;
    while let Some(node) = next {
        view.budget().work(1)?;
        if visit(node.clone())? == Flow::Stop {
            return Ok(Flow::Stop);
        }
        next = node.parent(view)?;
    }
    Ok(Flow::More)
}

fn siblings(view: &View, from: &NodeRef, forward: bool, test: &Test, sink: Sink) -> Res<Flow> {
    match from {
        _ if !from.kind(view).is_child() => Ok(Flow::More),
        NodeRef::Stored(node) => stream(view.siblings(*node, forward, test)?, sink),
        NodeRef::Built(node) => {
            let step = if forward { Built::next } else { Built::previous };
            feed(std::iter::successors(step(node), step).map(NodeRef::Built), |sibling| {
                view.budget().work(1)?;
                if sibling.passes(view, test) { sink(sibling.into()) } else { Ok(Flow::More) }
            })
        }
        NodeRef::Namespace(_) => Ok(Flow::More),
    }
}

/// The following or the preceding axis: the subtrees beside the node and beside each of its ancestors.
fn beyond(view: &View, from: &NodeRef, forward: bool, test: &Test, sink: Sink) -> Res<Flow> {
    let below = Pattern::descendant(test.clone());
    // Only an element can be, or hold, an element.
    let holders = if test.kind == Some(Kind::Element) { Test::of_kind(Kind::Element) } else { Test::default() };
    ancestry(view, Some(from.clone()), |level| {
        if forward && level.kind(view).is_in_tag() {
            return feed(level.parent(view)?, |element| select(view, &element, &below, sink));
        }
        siblings(view, &level, forward, &holders, &mut |sibling| match &sibling {
            Item::Node(sibling) if forward => subtree(view, sibling, test, &below, sink),
            Item::Node(sibling) => {
                let mut found = Buffer::default();
                subtree(view, sibling, test, &below, &mut |item| found.push(view.budget(), item))?;
                feed(found.items.drain(..).rev(), &mut *sink)
            }
            _ => Ok(Flow::More),
        })
    })
}

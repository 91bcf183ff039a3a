//! One face for stored, constructed and namespace nodes.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use dataguide::{Kind, Test};
use tree::{Binding, Event, Fault, Node, QName, View};

use super::atomic::Atomic;
use super::built::{Builder, Built, event_bytes, plain_name};
use super::dialect::Dialect;
use super::memory::{Charge, Text};
use crate::error::{Res, fail};

#[derive(Clone, Debug)]
pub enum NodeRef {
    Stored(Node),
    Built(Built),
    Namespace(Arc<NamespaceNode>),
}

/// A binding in scope on an element, as the namespace axis shows it.
#[derive(Debug)]
pub struct NamespaceNode {
    pub element: NodeRef,
    pub binding: Binding,
}

impl PartialEq for NodeRef {
    fn eq(&self, other: &NodeRef) -> bool {
        match (self, other) {
            (NodeRef::Stored(a), NodeRef::Stored(b)) => a == b,
            (NodeRef::Built(a), NodeRef::Built(b)) => a.key() == b.key(),
            (NodeRef::Namespace(a), NodeRef::Namespace(b)) => a.element == b.element && a.binding.0 == b.binding.0,
            _ => false,
        }
    }
}

impl Eq for NodeRef {}

impl Hash for NodeRef {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            NodeRef::Stored(node) => node.hash(state),
            NodeRef::Built(node) => node.key().hash(state),
            NodeRef::Namespace(node) => node.element.hash(state),
        }
    }
}

pub fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Document | Kind::Prolog => "document",
        Kind::Element => "element",
        Kind::Attribute => "attribute",
        Kind::Text => "text",
        Kind::Comment => "comment",
        Kind::Instruction => "processing-instruction",
        Kind::Namespace => "namespace",
    }
}

impl NodeRef {
    pub fn kind(&self, view: &View) -> Kind {
        match self {
            NodeRef::Stored(node) => view.kind(*node),
            NodeRef::Built(node) => node.kind(),
            NodeRef::Namespace(_) => Kind::Namespace,
        }
    }

    /// Its namespace and local name, each empty if it has none.
    pub fn expanded_name<'a>(&'a self, view: &'a View) -> (&'a str, &'a str) {
        match self {
            NodeRef::Stored(node) => {
                let name = view.name(*node);
                (&name.namespace, &name.local)
            }
            NodeRef::Built(node) => node.name().map_or(("", ""), |name| (&name.namespace, &name.local)),
            NodeRef::Namespace(node) => ("", &node.binding.0),
        }
    }

    pub fn qname(&self, view: &View) -> Res<Option<Arc<QName>>> {
        Ok(match self {
            _ if self.expanded_name(view).1.is_empty() => None,
            NodeRef::Stored(node) => Some(Arc::new(view.qname(*node)?)),
            NodeRef::Built(node) => node.name().cloned(),
            NodeRef::Namespace(node) => Some(Arc::new(plain_name(&node.binding.0))),
        })
    }

    /// Unlike in a pattern, a test without a kind passes every node.
    pub fn passes(&self, view: &View, test: &Test) -> bool {
        let (namespace, local) = self.expanded_name(view);
        test.kind.is_none_or(|kind| kind == self.kind(view))
            && test.local.as_deref().is_none_or(|wanted| wanted == local)
            && test.namespace.as_deref().is_none_or(|wanted| wanted == namespace)
    }

    pub fn parent(&self, view: &View) -> Res<Option<NodeRef>> {
        Ok(match self {
            NodeRef::Stored(node) => view.parent(*node)?.map(NodeRef::Stored),
            NodeRef::Built(node) => node.parent().map(NodeRef::Built),
            NodeRef::Namespace(node) => Some(node.element.clone()),
        })
    }

    pub fn root(&self, view: &View) -> Res<NodeRef> {
        match self {
            NodeRef::Stored(node) => Ok(NodeRef::Stored(view.root(*node)?)),
            NodeRef::Built(node) => Ok(NodeRef::Built(node.at(0))),
            NodeRef::Namespace(node) => node.element.root(view),
        }
    }

    /// Document order. Stored nodes come before constructed ones.
    pub fn order(&self, view: &View, other: &NodeRef) -> Ordering {
        match (self, other) {
            (NodeRef::Stored(a), NodeRef::Stored(b)) => view.order(*a, *b),
            (NodeRef::Built(a), NodeRef::Built(b)) => a.key().cmp(&b.key()),
            (NodeRef::Namespace(a), NodeRef::Namespace(b)) => {
                a.element.order(view, &b.element).then_with(|| a.binding.0.cmp(&b.binding.0))
            }
            (NodeRef::Namespace(a), b) => a.element.order(view, b).then(Ordering::Greater),
            (a, NodeRef::Namespace(b)) => a.order(view, &b.element).then(Ordering::Less),
            (NodeRef::Stored(_), NodeRef::Built(_)) => Ordering::Less,
            (NodeRef::Built(_), NodeRef::Stored(_)) => Ordering::Greater,
        }
    }

    pub fn with_value<T>(&self, view: &View, read: impl FnOnce(&str) -> T) -> Res<T> {
        match self {
            NodeRef::Stored(node) => Ok(view.with_value(*node, read)?),
            NodeRef::Built(node) => node.with_value(view.budget(), read),
            NodeRef::Namespace(node) => Ok(read(&node.binding.1)),
        }
    }

    pub fn text(&self, view: &View) -> Res<Text> {
        self.with_value(view, |value| Text::new(view.budget(), value))?
    }

    /// Whether its value is untyped. In XQuery, that of a comment, an instruction or a namespace is a string.
    #[inline]
    pub fn is_untyped(&self, view: &View, dialect: Dialect) -> bool {
        !dialect.is_strict() || !matches!(self.kind(view), Kind::Comment | Kind::Instruction | Kind::Namespace)
    }

    pub fn atomize(&self, view: &View, dialect: Dialect) -> Res<Atomic> {
        self.text(view).map(if self.is_untyped(view, dialect) { Atomic::Untyped } else { Atomic::from })
    }

    /// The namespaces in scope on an element, without `xml`.
    pub fn namespaces(&self, view: &View) -> Res<Vec<Binding>> {
        match self {
            NodeRef::Stored(node) if view.kind(*node) == Kind::Element => Ok(view.namespaces(*node)?),
            NodeRef::Built(node) if node.kind() == Kind::Element => node.namespaces(view.budget()),
            _ => Ok(Vec::new()),
        }
    }

    /// A child, or a document's children, event by event. A text node may come in pieces.
    fn each_event(&self, view: &View, visit: &mut dyn FnMut(Event) -> Res<()>) -> Res<()> {
        match self {
            NodeRef::Stored(node) => {
                let mut visited = Ok(());
                let read = view.each_event(*node, |_, event| {
                    visited = visit(event);
                    if visited.is_ok() { Ok(()) } else { Err(Fault::Interrupted) }
                });
                visited.and(read.map_err(Into::into))
            }
            NodeRef::Built(node) => node.events(view.budget(), visit),
            NodeRef::Namespace(_) => fail("XPTY0004", "a namespace node cannot be copied"),
        }
    }

    /// Appends a copy of a child, or of a document's children.
    pub fn events(&self, view: &View, out: &mut Vec<Event>, charge: &mut Charge) -> Res<()> {
        self.each_event(view, &mut |event| {
            charge.grow(view.budget(), event_bytes(&event))?;
            match (out.last_mut(), event) {
                (Some(Event::Text(text)), Event::Text(more)) => text.push_str(&more),
                (_, event) => out.push(event),
            }
            Ok(())
        })
    }

    /// Adds a copy of the node, or of a document's children, to a tree.
    pub fn copy_into(&self, view: &View, builder: &mut Builder) -> Res<()> {
        match self {
            NodeRef::Built(node) => builder.copy(node),
            NodeRef::Stored(node) => builder.copy_stored(view, *node),
            NodeRef::Namespace(_) => fail("XPTY0004", "a namespace node cannot be copied"),
        }
    }

    /// The node as a message names it.
    pub fn describe(&self, view: &View) -> String {
        let kind = kind_name(self.kind(view));
        match self.expanded_name(view).1 {
            "" => format!("a {kind} node"),
            local => format!("the {kind} {local}"),
        }
    }
}

//! One item of a sequence, and its atomization.

use std::rc::Rc;

use tree::View;

use super::{Array, Flow, Function, Map, feed};
use crate::error::{Res, fail};
use crate::model::atomic::Atomic;
use crate::model::dialect::Dialect;
use crate::model::node::NodeRef;

#[derive(Clone, Debug)]
pub enum Item {
    Node(NodeRef),
    Atomic(Atomic),
    Map(Map),
    Array(Array),
    Function(Rc<Function>),
}

impl Item {
    #[inline]
    pub fn node(&self) -> Option<&NodeRef> {
        if let Item::Node(node) = self { Some(node) } else { None }
    }

    /// Visits its typed values, of which only an array has other than one.
    #[inline]
    pub fn atomize(self, view: &View, dialect: Dialect, visit: &mut dyn FnMut(Atomic) -> Res<Flow>) -> Res<Flow> {
        match self {
            Item::Node(node) => visit(node.atomize(view, dialect)?),
            Item::Atomic(value) => {
                view.budget().work(value.work())?;
                visit(value)
            }
            Item::Array(_) => self.flatten(view, &mut |item| item.atomize(view, dialect, visit)),
            other => fail("FOTY0013", format!("{} has no atomic value", other.describe(view))),
        }
    }

    /// Visits the item, or in place of an array the items of its members, at any depth.
    pub fn flatten(self, view: &View, visit: &mut dyn FnMut(Item) -> Res<Flow>) -> Res<Flow> {
        let Item::Array(array) = self else { return visit(self) };
        feed(array.iter(), |member| {
            view.budget().work(1)?;
            member.stream(view.budget(), &mut |item| item.flatten(view, visit))
        })
    }

    /// The number of arguments, if it can be called.
    pub fn arity(&self) -> Option<usize> {
        match self {
            Item::Map(_) | Item::Array(_) => Some(1),
            Item::Function(function) => Some(function.signature.parameters.len()),
            Item::Node(_) | Item::Atomic(_) => None,
        }
    }

    /// How many maps, arrays and functions lie within each other in it.
    pub(super) fn nesting(&self) -> u16 {
        match self {
            Item::Map(map) => map.nesting(),
            Item::Array(array) => array.nesting(),
            Item::Function(function) => function.nesting,
            Item::Node(_) | Item::Atomic(_) => 0,
        }
    }

    pub fn describe(&self, view: &View) -> String {
        match self {
            Item::Node(node) => node.describe(view),
            Item::Atomic(value) => value.describe(),
            Item::Map(_) => "a map".into(),
            Item::Array(_) => "an array".into(),
            Item::Function(function) => format!("the function {function}"),
        }
    }
}

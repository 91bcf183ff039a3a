//! The ways to ask an expression for less than its whole value: whether it is true, and its one item.

use super::{Context, is_streamed};
use crate::error::{Failure, Res};
use crate::model::atomic::Atomic;
use crate::model::sequence::{Flow, Item, Seq, feed};
use crate::syntax::{Expr, Op};

#[cold]
fn several(expr: &Expr) -> Failure {
    let detail = "several items stand where one is needed: pick one, as in (…)[1], or take each with `for` or `!`";
    Failure::new("XPTY0004", detail).at(expr.at)
}

impl Context<'_> {
    /// The effective boolean value.
    pub(super) fn truth(&self, expr: &Expr) -> Res<bool> {
        let any = |tests: &[Expr], wanted| {
            Ok(feed(tests, |test| Ok(Flow::stop_if(self.truth(test)? == wanted)))? == Flow::Stop)
        };
        match &expr.op {
            Op::Or(tests) => any(tests, true),
            Op::And(tests) => any(tests, false).map(|failed| !failed),
            Op::Path(_) | Op::Set(..) if expr.gives_nodes() => self.exists(expr),
            _ => self.machine.ambiguities.testing(|| self.start(expr)?.truth().map_err(|failure| failure.at(expr.at))),
        }
    }

    pub(super) fn exists(&self, expr: &Expr) -> Res<bool> {
        if !is_streamed(expr) && !matches!(expr.op, Op::Set(..)) {
            return Ok(!self.value(expr)?.is_empty());
        }
        Ok(self.each_unordered(expr, &mut |_| Ok(Flow::Stop))? == Flow::Stop)
    }

    /// Enough of the result to know its first node, or whether it is one item of another kind.
    pub(super) fn start(&self, expr: &Expr) -> Res<Seq> {
        if !is_streamed(expr) {
            return self.value(expr);
        }
        let mut seen = 0;
        Seq::collect(self.budget(), |sink| {
            self.each(expr, &mut |item| {
                seen += if item.node().is_some() { 2 } else { 1 };
                sink(item).map(|_| Flow::stop_if(seen > 1))
            })
        })
    }

    /// The item that XPath 1.0 uses where one is needed: the first of several nodes.
    pub(super) fn first(&self, expr: &Expr) -> Res<Option<Item>> {
        match self.start(expr)? {
            Seq::Empty => Ok(None),
            Seq::One(item) => Ok(Some(item)),
            many => many.get(0).filter(|first| first.node().is_some()).map(Some).ok_or_else(|| several(expr)),
        }
    }

    /// The first item, and whether another follows.
    #[inline]
    pub(super) fn head(&self, expr: &Expr) -> Res<(Option<Item>, bool)> {
        if !is_streamed(expr) {
            return Ok(match self.value(expr)? {
                Seq::One(item) => (Some(item), false),
                other => (other.get(0), !other.is_empty()),
            });
        }
        let mut first = None;
        let flow = self.each(expr, &mut |item| match first {
            Some(_) => Ok(Flow::Stop),
            None => Ok(Flow::stop_if(first.replace(item).is_some())),
        })?;
        Ok((first, flow == Flow::Stop))
    }

    /// The one item of an operand, where several nodes are an error too.
    pub(super) fn single(&self, expr: &Expr) -> Res<Option<Item>> {
        match self.head(expr)? {
            (item, false) => Ok(item),
            (_, true) => Err(several(expr)),
        }
    }

    /// The value of the one item that `expr` has given.
    #[inline]
    pub(super) fn only_value(&self, item: Option<Item>, expr: &Expr) -> Res<Option<Atomic>> {
        match item {
            None => Ok(None),
            Some(Item::Node(node)) => node.atomize(self.view, self.dialect).map(Some),
            Some(Item::Atomic(value)) => Ok(self.budget().work(value.work()).map(|()| Some(value))?),
            Some(other) => {
                let mut only = None;
                let mut keep = |value| Ok(Flow::stop_if(only.replace(value).is_some()));
                match other.atomize(self.view, self.dialect, &mut keep).map_err(|failure| failure.at(expr.at))? {
                    Flow::More => Ok(only),
                    Flow::Stop => Err(several(expr)),
                }
            }
        }
    }

    pub(super) fn single_atomic(&self, expr: &Expr) -> Res<Option<Atomic>> {
        self.only_value(self.single(expr)?, expr)
    }

    pub(super) fn each_atomic(&self, expr: &Expr, visit: &mut dyn FnMut(Atomic) -> Res<Flow>) -> Res<Flow> {
        self.each(expr, &mut |item| item.atomize(self.view, self.dialect, visit))
    }

    pub(super) fn atomize(&self, items: &Seq) -> Res<Seq> {
        if let Seq::Empty | Seq::Integers(_) | Seq::One(Item::Atomic(_)) = items {
            return Ok(items.clone());
        }
        Seq::collect(self.budget(), |sink| {
            items.stream(self.budget(), &mut |item| {
                item.atomize(self.view, self.dialect, &mut |value| sink(value.into()))
            })
        })
    }

    /// The atomic values of a sequence, each with the work of a step.
    pub(super) fn values(&self, items: &Seq, visit: &mut dyn FnMut(Atomic) -> Res<Flow>) -> Res<Flow> {
        items.stream(self.budget(), &mut |item| item.atomize(self.view, self.dialect, visit))
    }
}

//! The evaluator.
//!
//! An expression is asked for its result in the cheapest way that will do: [`Context::each`] pushes items to a sink,
//! which can stop it; [`Context::value`] gives the whole sequence; [`Context::truth`] and [`Context::first`] stop at
//! the first node. What is not asked for is not read, and so not locked.

mod ambiguity;
mod branches;
mod calls;
mod comparisons;
mod construct;
mod containers;
mod filter;
mod flwor;
mod functions;
mod join;
mod lookup;
mod machine;
mod operands;
mod operators;
mod paths;
mod sorting;
mod types;
mod updates;
mod windows;

use std::cell::RefCell;

use dataguide::Kind;
use tree::{Budget, Fault, Node, View};

use crate::error::{Failure, Res, fail};
use crate::model::dialect::Dialect;
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq, Sink, feed};
use crate::syntax::{Expr, Memo, Op, SetOperator, Settings, Slot};
pub use machine::Machine;
use machine::{Frame, Remembered};

/// Function calls may nest this many times as deep as expressions.
const CALLS_PER_LEVEL: usize = 100;

/// All that an expression is evaluated in.
#[derive(Clone, Copy)]
struct Context<'a> {
    machine: &'a Machine<'a>,
    view: &'a View,
    frame: &'a Frame<'a>,
    dialect: Dialect,
    item: Option<&'a Item>,
    position: usize,
    size: usize,
}

#[cold]
fn too_deep() -> Failure {
    let message = format!(
        "the evaluation nests too deeply: calls may go {CALLS_PER_LEVEL} times as deep as max_expression_depth, within a \
         fixed stack. A function that ends by calling itself has no such limit"
    );
    Fault::Limit(message).into()
}

/// Whether [`Context::each`] can give some of the items without making all.
#[inline]
fn is_streamed(expr: &Expr) -> bool {
    use Op::*;
    matches!(
        expr.op,
        Sequence(_) | Documents | Collection | Path(_) | Each(_) | If(_) | Flwor(_) | Switch(..) | Typeswitch(..)
    )
}

impl<'a> Context<'a> {
    fn budget(&self) -> &'a Budget {
        self.view.budget()
    }

    fn settings(&self) -> &'a Settings {
        self.frame.settings
    }

    #[inline]
    fn is_strict(&self) -> bool {
        self.dialect.is_strict()
    }

    /// Pays for one step of the evaluation.
    #[inline]
    fn step(&self) -> Res<()> {
        if self.machine.stack.is_exhausted() {
            return Err(too_deep());
        }
        Ok(self.budget().work(1)?)
    }

    fn on<'b>(&'b self, item: &'b Item, position: usize, size: usize) -> Context<'b> {
        Context { item: Some(item), position, size, ..*self }
    }

    fn bind(&self, slot: Slot, value: Seq) {
        let clock = &self.machine.clock;
        clock.set(clock.get() + 1);
        self.frame.slots[slot].replace((value, clock.get()));
    }

    fn local(&self, slot: Slot) -> Seq {
        self.frame.slots[slot].borrow().0.clone()
    }

    fn each(&self, expr: &Expr, sink: Sink) -> Res<Flow> {
        if !is_streamed(expr) {
            return self.value(expr)?.stream(self.budget(), sink);
        }
        self.step()?;
        match &expr.op {
            Op::Path(path) => self.path(path, true, sink).map_err(|failure| failure.at(expr.at)),
            Op::Sequence(all) => feed(all, |expr| self.each(expr, sink)),
            Op::Flwor(flwor) => self.flwor(flwor, sink),
            Op::Each(both) => self.for_each(&mut |sink| self.each(&both[0], sink), &both[1], &mut |_| Ok(()), sink),
            Op::If(_) | Op::Switch(..) | Op::Typeswitch(..) => self.each(self.branch(expr)?, sink),
            _ => match self.only_document(expr) {
                Some(document) => sink(document.into()),
                None => feed(self.view.documents("")?, |document| sink(document.into())),
            },
        }
    }

    /// Like [`Context::each`], for a sink that minds neither order nor repeated nodes.
    fn each_unordered(&self, expr: &Expr, sink: Sink) -> Res<Flow> {
        match &expr.op {
            Op::Path(path) => {
                self.step().and_then(|()| self.path(path, false, sink)).map_err(|failure| failure.at(expr.at))
            }
            Op::Set(first, rest)
                if rest.iter().all(|(operator, operand)| *operator == SetOperator::Union && operand.gives_nodes())
                    && first.gives_nodes() =>
            {
                feed(std::iter::once(&**first).chain(rest.iter().map(|(_, operand)| operand)), |operand| {
                    self.each_unordered(operand, sink)
                })
            }
            _ => self.each(expr, sink),
        }
    }

    /// The document that `/` stands for, if the expression is that and the request names one.
    fn only_document(&self, expr: &Expr) -> Option<Node> {
        self.machine.document.filter(|_| matches!(expr.op, Op::Documents))
    }

    fn value(&self, expr: &Expr) -> Res<Seq> {
        self.step()?;
        match &expr.op {
            Op::Literal(value) => Ok(value.clone().into()),
            Op::Local(slot) => Ok(self.local(*slot)),
            Op::Captured(index) => Ok(self.frame.captured[*index].clone()),
            Op::Global(index) => self.machine.global(*index),
            Op::Context => self.context_item().map(|item| Seq::One(item.clone())),
            Op::Root => self.root().map(Seq::from),
            Op::Hoisted(memo, inner) => self.hoisted(memo, inner),
            Op::And(_) | Op::Or(_) => self.truth(expr).map(Seq::from),
            Op::Compare(comparator, sides) => self.compare(*comparator, &sides[0], &sides[1]),
            Op::Arithmetic(first, rest) => self.arithmetic(first, rest),
            Op::Range(ends) => self.range(ends),
            Op::Set(first, rest) => self.set(first, rest),
            Op::If(_) | Op::Switch(..) | Op::Typeswitch(..) => self.branch(expr).and_then(|branch| self.value(branch)),
            Op::Try(body, catches) => self.try_catch(body, catches),
            Op::InstanceOf(operand, wanted) => self.instance_of(operand, wanted),
            Op::Treat(operand, wanted) => self.treat(operand, wanted),
            Op::Cast(cast) => self.cast(cast),
            Op::Builtin(definition, arguments) => self.builtin(definition, arguments),
            Op::Call(function, arguments) => self.call(*function, arguments),
            Op::Function(reference, captures) => self.function(*reference, captures),
            Op::Apply(function, arguments) => self.dynamic_call(function, arguments),
            Op::Map(entries) => self.new_map(entries),
            Op::SquareArray(members) => self.square_array(members),
            Op::CurlyArray(items) => self.curly_array(items),
            Op::Member(holders, keys) => self.members(holders, keys.as_deref()),
            Op::Construct(constructor) => self.construct(constructor),
            Op::Update(update) => self.update(update, expr.at).map(|()| Seq::Empty),
            Op::Output(items) => self.output(items),
            Op::Transform(transform) => self.transform(transform),
            Op::Sequence(_) | Op::Documents | Op::Collection | Op::Path(_) | Op::Each(_) | Op::Flwor(_) => {
                Seq::collect(self.budget(), |sink| self.each(expr, sink))
            }
        }
        .map_err(|failure| failure.at(expr.at))
    }

    fn output(&self, items: &Expr) -> Res<Seq> {
        let mut keep = |item| self.machine.output.borrow_mut().push(self.budget(), item);
        self.value(items)?.stream(self.budget(), &mut keep).map(|_| Seq::Empty)
    }

    fn context_item(&self) -> Res<&'a Item> {
        let detail = "there is no context item here: within a function, begin a path with a variable or with `/`";
        self.item.ok_or_else(|| Failure::new("XPDY0002", detail))
    }

    fn root(&self) -> Res<NodeRef> {
        match self.context_item()?.node().map(|node| node.root(self.view)).transpose()? {
            Some(root) if root.kind(self.view) == Kind::Document => Ok(root),
            Some(_) => fail("XPDY0050", "`/` needs a context node that lies in a document"),
            None => {
                fail("XPTY0020", "`/` needs a context item that is a node: collection() gives the documents anywhere")
            }
        }
    }

    /// The memo's cell, emptied if what it depends on has changed.
    fn remembered(&self, memo: &Memo) -> Res<&'a RefCell<Remembered>> {
        let root = self.item.and_then(Item::node).filter(|_| memo.root).map(|node| node.root(self.view)).transpose()?;
        let key = (memo.variable.map_or(0, |slot| self.frame.slots[slot].borrow().1), root);
        let cell = &self.machine.memos[memo.index];
        if cell.borrow().key != key {
            cell.replace(Remembered { key, ..Remembered::default() });
        }
        Ok(cell)
    }

    fn hoisted(&self, memo: &Memo, inner: &Expr) -> Res<Seq> {
        let cell = self.remembered(memo)?;
        if let Some((value, record)) = &cell.borrow().value {
            self.machine.ambiguities.replay(*record);
            return Ok(value.clone());
        }
        let (value, record) = self.machine.ambiguities.record(|| self.value(inner));
        let value = value?;
        // A global variable may have called the function that this stands in, and used the memo for other values.
        self.remembered(memo)?.borrow_mut().value = Some((value.clone(), record));
        Ok(value)
    }
}

//! The evaluator.
//!
//! An expression is asked for its result in the cheapest way that will do: [`Context::each`] pushes items to a sink,
//! which can stop it; [`Context::value`] gives the whole sequence; [`Context::truth`] and [`Context::first`] stop at
//! the first node. What is not asked for is not read, and so not locked.

mod comparisons;
mod construct;
mod filter;
mod flwor;
mod functions;
mod join;
mod paths;
mod types;
mod updates;

use std::cell::{Cell, OnceCell, RefCell};

use dataguide::Kind;
use tree::{Budget, Fault, Node, View};

use crate::error::{Failure, Res, fail};
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::memory::{Charge, Stack};
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Flow, Item, Seq, Sink, feed};
use crate::model::types::AtomicType;
use crate::pending::Primitive;
use crate::syntax::{Body, Expr, Memo, Op, Program, SetOperator, Slot};

/// Function calls may nest this many times as deep as expressions.
const CALLS_PER_LEVEL: usize = 25;

/// One evaluation of a program.
pub struct Machine<'a> {
    view: &'a View,
    program: &'a Program,
    document: Option<Node>,
    globals: Vec<RefCell<GlobalState>>,
    memos: Vec<RefCell<Remembered>>,
    /// Counts the bindings of variables.
    clock: Cell<u64>,
    calls_left: Cell<usize>,
    stack: Stack,
    pending: RefCell<(Vec<Primitive>, Charge)>,
    regexes: RefCell<functions::Regexes>,
    now: OnceCell<oxsdatatypes::DateTime>,
}

enum GlobalState {
    /// With the value that the request gave, if any.
    Unread(Option<Seq>),
    Computing,
    Known(Seq),
}

/// What a [`Memo`] holds, and for which binding of its variable and which root.
#[derive(Default)]
struct Remembered {
    key: (u64, Option<NodeRef>),
    value: Option<Seq>,
    join: join::State,
}

/// The local variables of a body, each with the time of its binding.
type Frame = [RefCell<(Seq, u64)>];

/// All that an expression is evaluated in.
#[derive(Clone, Copy)]
struct Context<'a> {
    machine: &'a Machine<'a>,
    view: &'a View,
    frame: &'a Frame,
    item: Option<&'a Item>,
    position: usize,
    size: usize,
}

impl<'a> Machine<'a> {
    /// `given` has an entry for each global variable of the program.
    pub fn new(
        view: &'a View,
        program: &'a Program,
        document: Option<Node>,
        given: Vec<Option<Seq>>,
        depth: usize,
    ) -> Machine<'a> {
        Machine {
            view,
            program,
            document,
            globals: given.into_iter().map(|value| RefCell::new(GlobalState::Unread(value))).collect(),
            memos: (0..program.memos).map(|_| RefCell::default()).collect(),
            clock: Cell::new(0),
            calls_left: Cell::new(depth.saturating_mul(CALLS_PER_LEVEL)),
            stack: Stack::here(),
            pending: RefCell::default(),
            regexes: RefCell::default(),
            now: OnceCell::new(),
        }
    }

    /// The result, and the pending updates.
    pub fn run(self) -> Res<(Seq, Vec<Primitive>)> {
        let result = self.enter(&self.program.main, |context| context.value(&self.program.main.expr))?;
        let (pending, charge) = self.pending.take();
        // The updates outlive the evaluation.
        std::mem::forget(charge);
        Ok((result, pending))
    }

    fn enter<T>(&self, body: &Body, run: impl FnOnce(&Context) -> Res<T>) -> Res<T> {
        let mut charge = Charge::default();
        charge.grow(self.view.budget(), body.slots * size_of::<RefCell<(Seq, u64)>>())?;
        let frame: Vec<_> = (0..body.slots).map(|_| RefCell::default()).collect();
        run(&Context { machine: self, view: self.view, frame: &frame, item: None, position: 0, size: 0 })
    }

    fn global(&self, index: usize) -> Res<Seq> {
        let (global, state) = (&self.program.globals[index], &self.globals[index]);
        let given = match &*state.borrow() {
            GlobalState::Known(value) => return Ok(value.clone()),
            GlobalState::Computing => return fail("XQST0054", format!("${} depends on itself", global.name)),
            GlobalState::Unread(given) => given.clone(),
        };
        state.replace(GlobalState::Computing);
        let value = match (given.clone(), &global.value) {
            (Some(given), _) => Ok(given),
            (None, Some(body)) => self.enter(body, |context| context.value(&body.expr)),
            (None, None) => fail("XPDY0002", format!("${} has no value: give it in \"variables\"", global.name)),
        };
        let value = value.and_then(|value| types::bind_global(self.view, global, value, given.is_some()));
        state.replace(value.as_ref().map_or(GlobalState::Unread(given), |value| GlobalState::Known(value.clone())));
        value
    }
}

#[cold]
fn too_deep() -> Failure {
    let message = format!(
        "the evaluation nests too deeply: calls may go {CALLS_PER_LEVEL} times as deep as max_expression_depth"
    );
    Fault::Limit(message).into()
}

/// Whether [`Context::each`] can give some of the items without making all.
fn is_streamed(expr: &Expr) -> bool {
    use Op::*;
    matches!(expr.op, Sequence(_) | Documents | Collection | Path(_) | Range(_) | If(_) | Flwor(_) | Typeswitch(..))
}

impl<'a> Context<'a> {
    fn budget(&self) -> &'a Budget {
        self.view.budget()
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
        self.frame[slot].replace((value, clock.get()));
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
            Op::If(parts) => self.each(&parts[if self.truth(&parts[0])? { 1 } else { 2 }], sink),
            Op::Typeswitch(operand, cases) => self.typeswitch(operand, cases, sink),
            Op::Range(ends) => self.range(ends, sink),
            _ => match self.only_document(expr) {
                Some(document) => sink(document.into()),
                None => feed(self.view.documents()?, |document| sink(document.into())),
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
            Op::Local(slot) => Ok(self.frame[*slot].borrow().0.clone()),
            Op::Global(index) => self.machine.global(*index),
            Op::Context => self.context_item().map(|item| Seq::One(item.clone())),
            Op::Root => self.root().map(Seq::from),
            Op::Hoisted(memo, inner) => self.hoisted(memo, inner),
            Op::And(_) | Op::Or(_) => self.truth(expr).map(Seq::from),
            Op::Compare(comparator, sides) => self.compare(*comparator, &sides[0], &sides[1]),
            Op::Arithmetic(first, rest) => self.arithmetic(first, rest),
            Op::Set(first, rest) => self.set(first, rest),
            Op::If(parts) => self.value(&parts[if self.truth(&parts[0])? { 1 } else { 2 }]),
            Op::InstanceOf(operand, wanted) => self.instance_of(operand, wanted),
            Op::Treat(operand, wanted) => self.treat(operand, wanted),
            Op::Cast(cast) => self.cast(cast),
            Op::Builtin(builtin, arguments) => self.builtin(*builtin, arguments),
            Op::Call(function, arguments) => self.call(*function, arguments),
            Op::Construct(constructor) => self.construct(constructor),
            Op::Update(update) => self.update(update, expr.at).map(|()| Seq::Empty),
            Op::Transform(transform) => self.transform(transform),
            Op::Sequence(_)
            | Op::Documents
            | Op::Collection
            | Op::Path(_)
            | Op::Range(_)
            | Op::Flwor(_)
            | Op::Typeswitch(..) => Seq::collect(self.budget(), |sink| self.each(expr, sink)),
        }
        .map_err(|failure| failure.at(expr.at))
    }

    /// The effective boolean value.
    fn truth(&self, expr: &Expr) -> Res<bool> {
        let any = |tests: &[Expr], wanted| {
            Ok(feed(tests, |test| Ok(Flow::stop_if(self.truth(test)? == wanted)))? == Flow::Stop)
        };
        match &expr.op {
            Op::Or(tests) => any(tests, true),
            Op::And(tests) => any(tests, false).map(|failed| !failed),
            Op::Path(_) | Op::Set(..) if expr.gives_nodes() => self.exists(expr),
            _ => self.start(expr)?.truth().map_err(|failure| failure.at(expr.at)),
        }
    }

    fn exists(&self, expr: &Expr) -> Res<bool> {
        if !is_streamed(expr) && !matches!(expr.op, Op::Set(..)) {
            return Ok(!self.value(expr)?.is_empty());
        }
        Ok(self.each_unordered(expr, &mut |_| Ok(Flow::Stop))? == Flow::Stop)
    }

    /// Enough of the result to know its first node, or whether it is one atomic value.
    fn start(&self, expr: &Expr) -> Res<Seq> {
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

    /// The item to use where one is needed: as in XPath 1.0, the first of several nodes.
    fn first(&self, expr: &Expr) -> Res<Option<Item>> {
        match self.start(expr)? {
            Seq::Empty => Ok(None),
            Seq::One(item) => Ok(Some(item)),
            many if many[0].node().is_some() => Ok(Some(many[0].clone())),
            _ => Err(Failure::new("XPTY0004", "several values stand where one is needed").at(expr.at)),
        }
    }

    fn atomic(&self, expr: &Expr) -> Res<Option<Atomic>> {
        self.first(expr)?.map(|item| item.atomize(self.view)).transpose()
    }

    /// The one item of an operand that XPath 1.0 does not know, where several nodes are an error too.
    fn single(&self, expr: &Expr) -> Res<Option<Item>> {
        let mut only = None;
        let second = self.each(expr, &mut |item| Ok(Flow::stop_if(only.replace(item).is_some())))?;
        if second == Flow::Stop {
            Err(Failure::new("XPTY0004", "several items stand where one is needed").at(expr.at))
        } else {
            Ok(only)
        }
    }

    fn single_atomic(&self, expr: &Expr) -> Res<Option<Atomic>> {
        self.single(expr)?.map(|item| item.atomize(self.view)).transpose()
    }

    fn context_item(&self) -> Res<&'a Item> {
        self.item.ok_or_else(|| Failure::new("XPDY0002", "there is no context item"))
    }

    fn root(&self) -> Res<NodeRef> {
        match self.context_item()?.node().map(|node| node.root(self.view)).transpose()? {
            Some(root) if root.kind(self.view) == Kind::Document => Ok(root),
            Some(_) => fail("XPDY0050", "`/` needs a context node that lies in a document"),
            None => fail("XPTY0020", "`/` needs a context item that is a node"),
        }
    }

    /// The memo's cell, emptied if what it depends on has changed.
    fn remembered(&self, memo: &Memo) -> Res<&'a RefCell<Remembered>> {
        let root = self.item.and_then(Item::node).filter(|_| memo.root).map(|node| node.root(self.view)).transpose()?;
        let key = (memo.variable.map_or(0, |slot| self.frame[slot].borrow().1), root);
        let cell = &self.machine.memos[memo.index];
        if cell.borrow().key != key {
            cell.replace(Remembered { key, ..Remembered::default() });
        }
        Ok(cell)
    }

    fn hoisted(&self, memo: &Memo, inner: &Expr) -> Res<Seq> {
        let cell = self.remembered(memo)?;
        if let Some(value) = &cell.borrow().value {
            return Ok(value.clone());
        }
        // It calls no function, so nothing can use this memo meanwhile.
        self.value(inner).inspect(|value| cell.borrow_mut().value = Some(value.clone()))
    }

    fn call(&self, function: usize, arguments: &[Expr]) -> Res<Seq> {
        let (function, calls_left) = (&self.machine.program.functions[function], &self.machine.calls_left);
        self.machine.enter(&function.body, |inner| {
            for (parameter, argument) in function.parameters.iter().zip(arguments) {
                let value = types::convert(self.view, self.value(argument)?, parameter.declared.as_ref());
                inner.bind(parameter.slot, value.map_err(|failure| failure.at(argument.at))?);
            }
            calls_left.set(calls_left.get().checked_sub(1).ok_or_else(too_deep)?);
            let result = inner.value(&function.body.expr);
            calls_left.set(calls_left.get() + 1);
            types::convert(self.view, result?, function.result.as_ref())
        })
    }

    /// A path that matches nothing is NaN, as in XPath 1.0. Any other empty operand stays empty, as in XQuery.
    fn operand(&self, expr: &Expr) -> Res<Option<Atomic>> {
        Ok(self.atomic(expr)?.or_else(|| expr.gives_nodes().then(|| f64::NAN.into())))
    }

    fn arithmetic(&self, first: &Expr, rest: &[(Operator, Expr)]) -> Res<Seq> {
        let Some(mut result) = self.operand(first)? else { return Ok(Seq::Empty) };
        for (operator, right) in rest {
            let Some(right) = self.operand(right)? else { return Ok(Seq::Empty) };
            result = operator.apply(&result, &right)?;
        }
        Ok(result.into())
    }

    fn range(&self, ends: &[Expr; 2], sink: Sink) -> Res<Flow> {
        let end = |expr: &Expr| match self
            .single_atomic(expr)?
            .map(|end| AtomicType::INTEGER.convert(self.budget(), end))
            .transpose()
        {
            Ok(Some(end)) if !end.is_numeric() || end.number().fract() != 0.0 => {
                Err(Failure::new("XPTY0004", format!("`to` needs integers, not {}", end.describe())).at(expr.at))
            }
            end => end.map(|end| end.map(|end| end.number() as i128)).map_err(|failure| failure.at(expr.at)),
        };
        let (Some(from), Some(to)) = (end(&ends[0])?, end(&ends[1])?) else { return Ok(Flow::More) };
        feed(from..=to, |number| self.step().and_then(|()| sink((number as f64).into())))
    }

    fn set(&self, first: &Expr, rest: &[(SetOperator, Expr)]) -> Res<Seq> {
        let gather = |operand: &Expr, nodes: &mut Buffer| {
            self.each_unordered(operand, &mut |item| match item {
                Item::Node(_) => nodes.include(self.view, item),
                Item::Atomic(value) => {
                    fail("XPTY0004", format!("a set operator needs nodes, not {}", value.describe()))
                }
            })
        };
        let mut nodes = Buffer::default();
        gather(first, &mut nodes)?;
        for (operator, operand) in rest {
            let mut others = Buffer::default();
            gather(operand, if *operator == SetOperator::Union { &mut nodes } else { &mut others })?;
            if *operator != SetOperator::Union {
                self.budget().work(nodes.items.len())?;
                let others: rustc_hash::FxHashSet<_> = others.items.iter().map(Item::node).collect();
                nodes.items.retain(|item| others.contains(&item.node()) == (*operator == SetOperator::Intersect));
            }
        }
        nodes.sort(self.view).map(|()| nodes.into())
    }
}

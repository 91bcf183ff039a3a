//! The state of one evaluation: its global variables, its memos, and what it has collected.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use datatypes::Temporal;
use tree::{Node, QName, View};

use super::ambiguity::{Ambiguities, Record};
use super::{CALLS_PER_LEVEL, Context, functions, join};
use crate::error::{Res, fail};
use crate::model::memory::{Charge, Stack};
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Item, Seq};
use crate::model::sequence_type::{ItemType, SequenceType};
use crate::pending::Primitive;
use crate::syntax::{Body, Expr, Op, Program, Settings};
use crate::variable::Variable;

pub struct Machine<'a> {
    pub(super) view: &'a View,
    pub(super) program: &'a Program,
    pub(super) document: Option<Node>,
    variables: &'a [Variable],
    /// The global variables, and after them the declared context item.
    globals: Vec<RefCell<GlobalState>>,
    pub(super) memos: Vec<RefCell<Remembered>>,
    /// Counts the bindings of variables.
    pub(super) clock: Cell<u64>,
    pub(super) calls_left: Cell<usize>,
    pub(super) stack: Stack,
    pub(super) pending: RefCell<(Vec<Primitive>, Charge)>,
    /// The items of `update:output`.
    pub(super) output: RefCell<Buffer>,
    /// The name, the description and the value that `error()` was given last.
    pub(super) raised: RefCell<Option<(Arc<QName>, Seq, Seq)>>,
    pub(super) regexes: RefCell<functions::Regexes>,
    pub(super) now: OnceCell<Temporal>,
    pub ambiguities: Ambiguities,
    /// What `trace()` was given, and what functions have to say of their arguments.
    pub hints: RefCell<Vec<String>>,
}

#[derive(Default)]
enum GlobalState {
    #[default]
    Unread,
    Computing,
    Known(Seq, Record),
}

/// What a memo holds, and for which binding of its variable and which root.
#[derive(Default)]
pub(super) struct Remembered {
    pub key: (u64, Option<NodeRef>),
    pub value: Option<(Seq, Record)>,
    pub join: join::State,
}

/// What one call of a body has for itself.
pub(super) struct Frame<'a> {
    /// The local variables, each with the time of its binding.
    pub slots: Vec<RefCell<(Seq, u64)>>,
    pub captured: &'a [Seq],
    pub module: usize,
    pub settings: &'a Settings,
    /// Without a context item, `.` is the documents of the request here.
    pub sees_documents: bool,
}

impl<'a> Machine<'a> {
    pub fn new(
        view: &'a View,
        program: &'a Program,
        document: Option<Node>,
        variables: &'a [Variable],
        depth: usize,
    ) -> Machine<'a> {
        let globals = program.globals.len() + usize::from(program.context_item.is_some());
        Machine {
            view,
            program,
            document,
            variables,
            globals: (0..globals).map(|_| RefCell::default()).collect(),
            memos: (0..program.memos).map(|_| RefCell::default()).collect(),
            clock: Cell::new(0),
            calls_left: Cell::new(depth.saturating_mul(CALLS_PER_LEVEL)),
            stack: Stack::here(),
            pending: RefCell::default(),
            output: RefCell::default(),
            raised: RefCell::default(),
            regexes: RefCell::default(),
            now: OnceCell::new(),
            ambiguities: Ambiguities::default(),
            hints: RefCell::default(),
        }
    }

    /// The result, or what an update has put out, and the pending updates.
    pub fn run(&self) -> Res<(Seq, Vec<Primitive>)> {
        if self.program.context_item.is_some() {
            self.context_item()?;
        }
        let result = self.top(&self.program.main, |context| context.value(&self.program.main.expr))?;
        let (pending, charge) = self.pending.take();
        // The updates outlive the evaluation.
        std::mem::forget(charge);
        Ok((if self.program.is_updating { self.output.take().into() } else { result }, pending))
    }

    /// Runs something in a new frame of a module, without a focus.
    pub(super) fn enter<T>(
        &self,
        (slots, module): (usize, usize),
        captured: &[Seq],
        sees_documents: bool,
        run: impl FnOnce(&Context) -> Res<T>,
    ) -> Res<T> {
        let mut charge = Charge::default();
        charge.grow(self.view.budget(), slots * size_of::<RefCell<(Seq, u64)>>())?;
        let (slots, settings) = ((0..slots).map(|_| RefCell::default()).collect(), &self.program.modules[module]);
        let frame = &Frame { slots, captured, module, settings, sees_documents };
        let dialect = settings.dialect;
        run(&Context { machine: self, view: self.view, frame, dialect, item: None, position: 0, size: 0 })
    }

    /// Runs the main expression or the value of a global variable, which have the declared context item.
    fn top<T>(&self, body: &Body, run: impl FnOnce(&Context) -> Res<T>) -> Res<T> {
        let is_declared = self.program.context_item.as_ref().is_some_and(|declared| declared.value.is_some());
        let item = if is_declared && body.expr.needs.has_focus() { self.context_item()? } else { None };
        self.enter((body.slots, body.module), &[], !is_declared, |context| match &item {
            Some(item) => run(&context.on(item, 1, 1)),
            None => run(context),
        })
    }

    /// Checks the context against its declaration, and gives the item that is declared.
    fn context_item(&self) -> Res<Option<Item>> {
        let Some(declared) = &self.program.context_item else { return Ok(None) };
        let wanted = SequenceType::one(declared.declared.clone());
        let value = self.once(self.program.globals.len(), &"the context item", || match &declared.value {
            Some(body) => self.top(body, |context| context.require(context.value(&body.expr)?, &wanted, "XPTY0004")),
            None if matches!(wanted.item, ItemType::Any) => Ok(Seq::Empty),
            None => self.enter((0, 0), &[], true, |context| {
                let documents = context.value(&Expr::new(Op::Documents, 0))?;
                context.require(documents, &SequenceType { item: wanted.item.clone(), ..SequenceType::ANY }, "XPTY0004")
            }),
        })?;
        Ok(value.get(0))
    }

    pub(super) fn global(&self, index: usize) -> Res<Seq> {
        let global = &self.program.globals[index];
        self.once(index, &format_args!("${}", global.name), || {
            self.view.budget().work(self.variables.len())?;
            let name = global.name.to_string();
            let given = self.variables.iter().rfind(|given| global.is_external && given.name() == name);
            match (given, &global.value) {
                (Some(given), _) => {
                    self.enter((0, global.module), &[], true, |context| context.given(given, global.declared.as_ref()))
                }
                (None, Some(body)) => {
                    self.top(body, |context| context.declared(context.value(&body.expr)?, global.declared.as_ref()))
                }
                (None, None) => fail("XPDY0002", format!("${name} has no value: give it in \"variables\"")),
            }
        })
    }

    fn once(&self, index: usize, name: &dyn std::fmt::Display, compute: impl FnOnce() -> Res<Seq>) -> Res<Seq> {
        let state = &self.globals[index];
        match &*state.borrow() {
            GlobalState::Known(value, record) => {
                self.ambiguities.replay(*record);
                return Ok(value.clone());
            }
            GlobalState::Computing => {
                return fail(self.program.dialect().code("XQST0054", "XQDY0054"), format!("{name} depends on itself"));
            }
            GlobalState::Unread => {}
        }
        state.replace(GlobalState::Computing);
        let (value, record) = self.ambiguities.record(compute);
        state.replace(value.as_ref().map_or(GlobalState::Unread, |value| GlobalState::Known(value.clone(), record)));
        value.map_err(|failure| failure.with(|coded| coded.is_global = true))
    }
}

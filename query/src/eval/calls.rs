//! Calls of functions, and functions as values. Whatever a function reads goes through the same view as all else.

use std::sync::Arc;

use tree::QName;

use super::{Context, too_deep};
use crate::error::{Res, fail};
use crate::library::{self, SCHEMA};
use crate::model::sequence::{Code, Flow, Focus, Function, Item, Seq};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;
use crate::syntax::{CAPTURES, Cast, Clause, Expr, Op, Reference};

fn optional(kind: AtomicType) -> SequenceType {
    SequenceType { item: ItemType::Atomic(kind), least: 0, most: 1 }
}

/// The signature of anything that can be called.
pub fn signature_of(callable: &Item) -> Arc<Signature> {
    let key = if matches!(callable, Item::Array(_)) { AtomicType::Integer } else { AtomicType::Any };
    match callable {
        Item::Function(function) => function.signature.clone(),
        _ => Arc::new(Signature {
            parameters: vec![SequenceType::one(ItemType::Atomic(key))],
            result: SequenceType::ANY,
        }),
    }
}

impl Context<'_> {
    /// The call of a declared function by its name.
    pub(super) fn call(&self, function: usize, arguments: &[Expr]) -> Res<Seq> {
        self.call_written(function, &[], &mut |index| Ok((self.value(&arguments[index])?, Some(arguments[index].at))))
    }

    /// `argument` gives each argument, and where it stands.
    fn call_written(
        &self,
        function: usize,
        captured: &[Seq],
        argument: &mut dyn FnMut(usize) -> Res<(Seq, Option<u32>)>,
    ) -> Res<Seq> {
        let (index, calls_left) = (function, &self.machine.calls_left);
        let function = &self.machine.program.functions[index];
        let body = &function.body;
        let sees_documents = !self.machine.program.modules[body.module].dialect.is_strict();
        self.machine.enter((body.slots, body.module), captured, sees_documents, |inner| {
            if function.name.is_none() {
                inner.bind(CAPTURES, Seq::Empty);
            }
            for (index, (parameter, wanted)) in
                function.parameters.iter().zip(&function.signature.parameters).enumerate()
            {
                let (value, at) = argument(index)?;
                let value =
                    inner.convert(value, wanted).map_err(|failure| failure.with(|coded| coded.at = coded.at.or(at)))?;
                inner.bind(parameter.slot, value);
            }
            calls_left.set(calls_left.get().checked_sub(1).ok_or_else(too_deep)?);
            let result = inner.body_of(index);
            calls_left.set(calls_left.get() + 1);
            inner.convert(result?, &function.signature.result)
        })
    }

    /// Evaluates a function in its frame. Where it ends by calling itself, it starts over in that frame.
    fn body_of(&self, index: usize) -> Res<Seq> {
        let function = &self.machine.program.functions[index];
        let mut expr = &function.body.expr;
        loop {
            self.step()?;
            expr = match &expr.op {
                Op::If(_) | Op::Switch(..) | Op::Typeswitch(..) => self.branch(expr)?,
                Op::Flwor(flwor) if flwor.clauses.iter().all(|clause| matches!(clause, Clause::Let { .. })) => {
                    self.flowing(&flwor.clauses, &mut || Ok(Flow::More)).map(|_| &flwor.result)?
                }
                Op::Call(callee, arguments) if *callee == index => {
                    let converted = |(argument, wanted): (&Expr, _)| {
                        self.convert(self.value(argument)?, wanted).map_err(|failure| failure.at(argument.at))
                    };
                    let values: Vec<Seq> =
                        arguments.iter().zip(&function.signature.parameters).map(converted).collect::<Res<_>>()?;
                    function
                        .parameters
                        .iter()
                        .zip(values)
                        .for_each(|(parameter, value)| self.bind(parameter.slot, value));
                    &function.body.expr
                }
                _ => return self.value(expr),
            };
        }
    }

    pub(super) fn function(&self, reference: Reference, captures: &[Expr]) -> Res<Seq> {
        let module = self.frame.module;
        let (name, signature, code) = match reference {
            Reference::Written(index) => {
                let function = &self.machine.program.functions[index];
                let captured = captures.iter().map(|capture| self.value(capture)).collect::<Res<_>>()?;
                (function.name.clone(), function.signature.clone(), Code::Written { index, captured })
            }
            Reference::Builtin(definition, arity) => {
                let focus = match self.item.filter(|_| definition.uses_focus(arity)) {
                    Some(item) => Focus::Item { item: item.clone(), position: self.position, size: self.size },
                    None if self.frame.sees_documents => Focus::Documents,
                    None => Focus::Absent,
                };
                let code = Code::Builtin { index: definition.index, module, focus };
                (Some(definition.name.clone()), Arc::new(definition.signature(arity)), code)
            }
            Reference::Cast(to) => {
                let name = QName { prefix: "xs".into(), namespace: SCHEMA.into(), local: to.name()[3..].into() };
                let result =
                    to.listed().map_or(optional(to), |each| SequenceType { most: usize::MAX, ..optional(each) });
                let signature = Signature { parameters: vec![optional(AtomicType::Any)], result };
                (Some(Arc::new(name)), Arc::new(signature), Code::Cast { to, module })
            }
        };
        Function::new(self.budget(), name, signature, code).map(Seq::from)
    }

    pub(super) fn dynamic_call(&self, function: &Expr, arguments: &[Option<Expr>]) -> Res<Seq> {
        let Some(target) = self.single(function)? else {
            return fail("XPTY0004", "an empty sequence cannot be called");
        };
        self.check_arity(&target, arguments.len())?;
        if arguments.iter().all(Option::is_some) {
            return self
                .apply(&target, arguments.iter().flatten().map(|argument| self.value(argument)).collect::<Res<_>>()?);
        }
        let whole = signature_of(&target);
        let given = |(argument, wanted): (&Option<Expr>, &SequenceType)| {
            // XPath 1.0 converts the arguments of a built-in function more freely, and does so when it is called.
            let check = |value| if self.is_strict() { self.convert(value, wanted) } else { Ok(value) };
            argument.as_ref().map(|argument| check(self.value(argument)?)).transpose()
        };
        let left = arguments.iter().zip(&whole.parameters).filter(|(argument, _)| argument.is_none());
        let signature =
            Signature { parameters: left.map(|(_, wanted)| wanted.clone()).collect(), result: whole.result.clone() };
        let arguments = arguments.iter().zip(&whole.parameters).map(given).collect::<Res<_>>()?;
        Function::new(self.budget(), None, Arc::new(signature), Code::Partial { target, arguments }).map(Seq::from)
    }

    pub(super) fn check_arity(&self, callable: &Item, wanted: usize) -> Res<()> {
        match callable.arity() {
            Some(arity) if arity == wanted => Ok(()),
            Some(arity) => {
                fail("XPTY0004", format!("{} takes {arity} arguments, not {wanted}", callable.describe(self.view)))
            }
            None => fail("XPTY0004", format!("expected a function, found {}", callable.describe(self.view))),
        }
    }

    /// Calls a function, a map or an array with as many arguments as it takes.
    pub(super) fn apply(&self, callable: &Item, mut arguments: Vec<Seq>) -> Res<Seq> {
        self.step()?;
        let Item::Function(function) = callable else {
            return match self.atomize(&arguments[0])? {
                Seq::One(Item::Atomic(key)) => self.member(callable, key),
                keys => fail(
                    "XPTY0004",
                    format!("{} is called with one key, not {}", callable.describe(self.view), keys.len()),
                ),
            };
        };
        match &function.code {
            Code::Written { index, .. } if self.machine.program.functions[*index].is_updating => {
                fail("XUDY0038", format!("{function} updates, and can only be called by its name"))
            }
            Code::Written { index, captured } => {
                self.call_written(*index, captured, &mut |index| Ok((std::mem::take(&mut arguments[index]), None)))
            }
            Code::Builtin { index, module, focus } => {
                self.with_arguments(*module, arguments, focus, |inner, locals| {
                    inner.builtin_with_focus(&library::all()[*index], locals)
                })
            }
            Code::Cast { to, module } => {
                self.with_arguments(*module, arguments, &Focus::Absent, |inner, mut locals| {
                    let namespaces = inner.settings().namespaces.clone();
                    inner.cast(&Cast {
                        value: locals.remove(0),
                        to: *to,
                        allows_empty: true,
                        only_asks: false,
                        namespaces,
                    })
                })
            }
            Code::Partial { target, arguments: given } => {
                let mut rest = arguments.into_iter();
                self.apply(target, given.iter().filter_map(|given| given.clone().or_else(|| rest.next())).collect())
            }
            Code::Coerced(target) => {
                let converted = arguments
                    .into_iter()
                    .zip(&function.signature.parameters)
                    .map(|(value, wanted)| self.convert(value, wanted));
                self.convert(self.apply(target, converted.collect::<Res<_>>()?)?, &function.signature.result)
            }
            Code::NextRandom(state) => self.generator(*state),
            Code::Permute(state) => self.permuted(*state, &arguments[0]),
        }
    }

    /// Runs code that evaluates its own arguments. They are put in a frame, and it is given their variables.
    fn with_arguments(
        &self,
        module: usize,
        arguments: Vec<Seq>,
        focus: &Focus,
        run: impl FnOnce(&Context, Vec<Expr>) -> Res<Seq>,
    ) -> Res<Seq> {
        let result = self.machine.enter((arguments.len(), module), &[], matches!(focus, Focus::Documents), |inner| {
            let locals = (0..arguments.len()).map(|slot| Expr::new(Op::Local(slot), u32::MAX)).collect();
            arguments.into_iter().enumerate().for_each(|(slot, value)| inner.bind(slot, value));
            match focus {
                Focus::Item { item, position, size } => run(&inner.on(item, *position, *size), locals),
                Focus::Absent | Focus::Documents => run(inner, locals),
            }
        });
        // Those variables stand nowhere in the text.
        result.map_err(|failure| failure.with(|coded| coded.at = coded.at.filter(|at| *at != u32::MAX)))
    }
}

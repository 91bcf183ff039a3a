//! The expressions that choose one of several: `if`, `switch`, `typeswitch` and `try`.

use std::sync::Arc;

use tree::QName;

use super::Context;
use crate::error::{Coded, Res};
use crate::library::ERRORS;
use crate::model::atomic::Atomic;
use crate::model::compare::are_same;
use crate::model::memory::Text;
use crate::model::sequence::Seq;
use crate::syntax::{Catch, Expr, Op};

pub fn error_name(code: &str) -> Arc<QName> {
    Arc::new(QName { prefix: "err".into(), namespace: ERRORS.into(), local: code.into() })
}

impl Context<'_> {
    /// The branch that a conditional takes, with its variable bound.
    pub(super) fn branch<'e>(&self, expr: &'e Expr) -> Res<&'e Expr> {
        match &expr.op {
            Op::If(parts) => return Ok(&parts[if self.truth(&parts[0])? { 1 } else { 2 }]),
            Op::Switch(operand, cases) => {
                let value = |expr| self.single_atomic(expr)?.map(|value| self.folded(value)).transpose();
                let wanted = value(operand)?;
                for (values, result) in cases {
                    for case in values {
                        match (&wanted, value(case)?) {
                            (None, None) => return Ok(result),
                            (Some(wanted), Some(case)) if are_same(wanted, &case) => return Ok(result),
                            _ => {}
                        }
                    }
                    if values.is_empty() {
                        return Ok(result);
                    }
                }
            }
            Op::Typeswitch(operand, cases) => {
                let value = self.value(operand)?;
                for case in cases {
                    let mut fits = case.types.is_empty();
                    for wanted in &case.types {
                        fits = fits || self.is_instance(&value, wanted)?;
                    }
                    if fits {
                        self.bind(case.slot, value);
                        return Ok(&case.result);
                    }
                }
            }
            _ => {}
        }
        unreachable!("a conditional ends with a default")
    }

    /// What the body has read before it failed stays in the footprint, since the choice of the branch depends on it.
    /// Limits, timeouts and lost storage are no errors of the language, and are never caught.
    pub(super) fn try_catch(&self, body: &Expr, catches: &[Catch]) -> Res<Seq> {
        let machine = self.machine;
        let (updates, output) = (machine.pending.borrow().0.len(), machine.output.borrow().items.len());
        let failure = match self.value(body) {
            Ok(value) => return Ok(value),
            Err(failure) => failure,
        };
        let Some(coded) = failure.coded().filter(|coded| !coded.is_global) else { return Err(failure) };
        let raised = machine.raised.borrow().clone().filter(|_| coded.is_raised);
        let (name, description, value) = match raised {
            Some(raised) => raised,
            None => (error_name(&coded.code), Text::new(self.budget(), &coded.detail)?.into(), Seq::Empty),
        };
        let names_it = |test: &dataguide::Test| {
            test.local.as_ref().is_none_or(|local| *local == name.local)
                && test.namespace.as_ref().is_none_or(|namespace| *namespace == name.namespace)
        };
        let Some(catch) = catches.iter().find(|catch| catch.names.iter().any(names_it)) else { return Err(failure) };
        machine.pending.borrow_mut().0.truncate(updates);
        machine.output.borrow_mut().items.truncate(output);
        let [module, line, column] = self.place_of(coded, catch)?;
        let values = [Atomic::QName(name).into(), description, value, module, line, column, Seq::Empty];
        (catch.slot..).zip(values).for_each(|(slot, value)| self.bind(slot, value));
        self.value(&catch.result)
    }

    /// The module, the line and the column of an error, if the `catch` asks for them.
    fn place_of(&self, coded: &Coded, catch: &Catch) -> Res<[Seq; 3]> {
        let sources = &self.machine.program.sources;
        let is_used = (catch.slot + 3..catch.slot + 6).any(|slot| catch.result.needs.variables.may_hold(slot));
        let Some((module, line, column)) = coded.at.filter(|_| is_used).and_then(|at| sources.locate(at)) else {
            return Ok(Default::default());
        };
        self.budget().work(sources.bytes() / 64)?;
        let number = |number: u32| self.dialect.integer(number.into()).into();
        Ok([module.map(Text::lasting).into(), number(line), number(column)])
    }
}

//! FLWOR expressions and `typeswitch`.

use std::cmp::Ordering;

use super::{Context, types};
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::compare::order;
use crate::model::memory::Charge;
use crate::model::sequence::{Flow, Seq, Sink, feed};
use crate::syntax::{Clause, Expr, Flwor, OrderKey, Slot, Variable};

impl Context<'_> {
    pub(super) fn flwor(&self, flwor: &Flwor, sink: Sink) -> Res<Flow> {
        if flwor.order.is_empty() {
            return self.tuples(&flwor.clauses, &mut || self.each(&flwor.result, sink));
        }
        let bound = flwor.clauses.iter().flat_map(|clause| match clause {
            Clause::For { variable, position, .. } => [Some(variable.slot), *position],
            Clause::Let { variable, .. } => [Some(variable.slot), None],
            Clause::Where(_) => [None, None],
        });
        let slots: Vec<Slot> = bound.flatten().filter(|slot| flwor.result.needs.variables.may_hold(*slot)).collect();
        let width = flwor.order.len();
        let (mut keys, mut values, mut charge) = (Vec::new(), Vec::new(), Charge::default());
        self.tuples(&flwor.clauses, &mut || {
            charge.grow(self.budget(), 64 * (width + slots.len()))?;
            values.extend(slots.iter().map(|slot| self.frame[*slot].borrow().0.clone()));
            feed(&flwor.order, |order| {
                keys.push(self.single_atomic(&order.key)?);
                Ok(Flow::More)
            })
        })?;
        feed(self.sorted(&flwor.order, &mut keys)?, |tuple| {
            for (slot, value) in slots.iter().zip(&mut values[tuple * slots.len()..]) {
                self.bind(*slot, std::mem::take(value));
            }
            self.each(&flwor.result, sink)
        })
    }

    /// The numbers of the tuples in their order, given the keys of one tuple after another.
    fn sorted(&self, by: &[OrderKey], keys: &mut [Option<Atomic>]) -> Res<Vec<usize>> {
        for (column, spec) in by.iter().enumerate() {
            let mut present = keys.iter().skip(column).step_by(by.len()).flatten();
            let Some(first) = present.clone().next() else { continue };
            let mixes_numbers = present.clone().any(|key| matches!(key, Atomic::Number(..)));
            present.try_for_each(|key| order(first, key, true).map(drop)).map_err(|failure| failure.at(spec.key.at))?;
            // Decimals compare exactly with each other and roughly with doubles, which together is no order.
            for key in keys.iter_mut().skip(column).step_by(by.len()).flatten().filter(|_| mixes_numbers) {
                *key = key.number().into();
            }
        }
        let row = |tuple: usize| &keys[tuple * by.len()..];
        let mut tuples: Vec<usize> = (0..keys.len() / by.len()).collect();
        tuples.sort_by(|&a, &b| {
            let mut orders = by.iter().zip(row(a).iter().zip(row(b))).map(|(spec, (a, b))| key_order(spec, a, b));
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        Ok(tuples)
    }

    /// Binds the clauses' variables to each tuple in turn.
    fn tuples(&self, clauses: &[Clause], visit: &mut dyn FnMut() -> Res<Flow>) -> Res<Flow> {
        for (index, clause) in clauses.iter().enumerate() {
            match clause {
                Clause::Where(condition) if !self.truth(condition)? => return Ok(Flow::More),
                Clause::Where(_) => {}
                Clause::Let { variable, value } => self.bind_declared(variable, self.value(value)?, value)?,
                Clause::For { variable, position, source } => {
                    let mut count = 0usize;
                    return self.each(source, &mut |item| {
                        count += 1;
                        self.bind_declared(variable, Seq::One(item), source)?;
                        position.iter().for_each(|slot| self.bind(*slot, count.into()));
                        self.tuples(&clauses[index + 1..], visit)
                    });
                }
            }
        }
        visit()
    }

    fn bind_declared(&self, variable: &Variable, value: Seq, source: &Expr) -> Res<()> {
        let value =
            types::convert(self.view, value, variable.declared.as_ref()).map_err(|failure| failure.at(source.at))?;
        self.bind(variable.slot, value);
        Ok(())
    }

    pub(super) fn typeswitch(&self, operand: &Expr, cases: &[(Variable, Expr)], sink: Sink) -> Res<Flow> {
        let value = self.value(operand)?;
        for (variable, result) in cases {
            if variable.declared.as_ref().map_or(Ok(true), |wanted| types::matches(self.view, &value, wanted))? {
                self.bind(variable.slot, value);
                return self.each(result, sink);
            }
        }
        Ok(Flow::More)
    }
}

/// At one end stands the empty sequence, and next to it NaN.
fn key_order(spec: &OrderKey, a: &Option<Atomic>, b: &Option<Atomic>) -> Ordering {
    let rank = |key: &Option<Atomic>| key.as_ref().map_or(0, |key| if key.is_nan() { 1 } else { 2 });
    let ascending = match (a, b) {
        (Some(x), Some(y)) if rank(a) + rank(b) == 4 => order(x, y, true).ok().flatten().unwrap_or(Ordering::Equal),
        _ if spec.empty_greatest => rank(b).cmp(&rank(a)),
        _ => rank(a).cmp(&rank(b)),
    };
    if spec.descending { ascending.reverse() } else { ascending }
}

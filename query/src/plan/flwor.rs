//! Turns conditions on a `for` variable into predicates on its source, where lookups and joins can use them.

use super::path::Route;
use crate::syntax::{Clause, Comparator, Expr, Flwor, Op, OrderKey, Part, Slot, Slots, Walk};

/// How many clauses back a condition may move, and how many may move to one source. It keeps planning linear.
const REACH: usize = 16;

pub fn flwor(written: Vec<Clause>, order: Vec<OrderKey>, result: Expr, at: u32) -> Expr {
    let mut clauses = Vec::with_capacity(written.len());
    for clause in written {
        match clause {
            Clause::Where(Expr { op: Op::And(conjuncts), .. }) if conjuncts.len() <= REACH => {
                conjuncts.into_iter().for_each(|conjunct| place(conjunct, &mut clauses));
            }
            Clause::Where(condition) => place(condition, &mut clauses),
            other => clauses.push(other),
        }
    }
    match (&mut clauses[..], &result.op) {
        ([Clause::For { variable, source, .. }], Op::Local(slot))
            if variable.slot == *slot && variable.declared.is_none() && order.is_empty() && !may_update(source) =>
        {
            source.take()
        }
        _ => Expr::new(Op::Flwor(Box::new(Flwor { clauses, order, result })), at),
    }
}

/// An update in the source is an error, which must stay one.
fn may_update(source: &Expr) -> bool {
    source.needs.creates && !matches!(source.op, Op::Path(_))
}

fn place(mut condition: Expr, clauses: &mut Vec<Clause>) {
    let variables = condition.needs.variables;
    let is_movable = !condition.needs.has_focus() && variables.is_within(variables);
    // Moved before other clauses, a condition meets items that these would have kept from it.
    let reach = if cannot_fail(&condition) { REACH } else { 1 };
    for clause in clauses.iter_mut().rev().take(if is_movable { reach } else { 0 }) {
        match clause {
            Clause::For { variable, position: None, source }
                if variable.declared.is_none() && has_room(source) && compares(&mut condition, variable.slot) =>
            {
                refocus(&mut condition, variable.slot);
                let at = source.at;
                let mut route = Route::from(source.take());
                route.filter(vec![condition]);
                *source = route.finish(at);
                return;
            }
            clause if binds_any(clause, variables) => break,
            _ => {}
        }
    }
    clauses.push(Clause::Where(condition));
}

fn has_room(source: &Expr) -> bool {
    !matches!(&source.op, Op::Path(path) if path.hops.last().is_some_and(|hop| hop.predicates.len() >= REACH))
}

fn binds_any(clause: &Clause, variables: Slots) -> bool {
    match clause {
        Clause::For { variable, position, .. } => {
            variables.may_hold(variable.slot) || position.is_some_and(|slot| variables.may_hold(slot))
        }
        Clause::Let { variable, .. } => variables.may_hold(variable.slot),
        Clause::Where(_) => false,
    }
}

/// Whether each alternative compares something of the variable, which it uses only where the focus is the outer one.
fn compares(condition: &mut Expr, slot: Slot) -> bool {
    let one_sided = |test: &Expr| {
        test.comparison().is_some_and(|(_, a, b)| a.needs.variables.may_hold(slot) != b.needs.variables.may_hold(slot))
    };
    condition.alternatives().iter().all(one_sided) && can_refocus(condition, slot)
}

fn can_refocus(expr: &mut Expr, slot: Slot) -> bool {
    let mut can = true;
    if expr.needs.variables.may_hold(slot) {
        expr.parts(&mut |part| match part {
            Part::Operand(inner) | Part::Branch(inner) | Part::Modify(inner) => can &= can_refocus(inner, slot),
            Part::Focused(inner) => can &= !inner.needs.variables.may_hold(slot),
            Part::Bind(_) | Part::Loop => {}
        });
    }
    can
}

/// Writes `.` for the variable.
fn refocus(expr: &mut Expr, slot: Slot) {
    if expr.needs.variables.may_hold(slot) {
        if matches!(expr.op, Op::Local(_)) {
            expr.op = Op::Context;
        }
        expr.children(&mut |child| refocus(child, slot));
        expr.refresh();
    }
}

/// Whether it is a general comparison of plain paths, variables and literals, which never fails on untyped data.
fn cannot_fail(condition: &Expr) -> bool {
    fn is_plain(side: &Expr) -> bool {
        match &side.op {
            Op::Literal(_) | Op::Local(_) | Op::Global(_) | Op::Documents => true,
            Op::Path(path) => {
                is_plain(&path.start)
                    && path.hops.iter().all(|hop| hop.predicates.is_empty() && !matches!(hop.walk, Walk::Map(_)))
            }
            _ => false,
        }
    }
    let is_safe =
        |(how, a, b): (Comparator, &Expr, &Expr)| matches!(how, Comparator::General(_)) && is_plain(a) && is_plain(b);
    condition.alternatives().iter().all(|test| test.comparison().is_some_and(is_safe))
}

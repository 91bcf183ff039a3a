//! Turns conditions on a `for` variable into predicates on its source, where lookups and joins can use them.

use super::path::Route;
use crate::model::dialect::Dialect;
use crate::syntax::{Clause, Comparator, Expr, Flwor, Op, Part, Slot, Slots, Walk};

/// How many clauses back a condition may move, and how many may move to one source. It keeps planning linear.
const REACH: usize = 16;

pub fn flwor(written: Vec<Clause>, result: Expr, dialect: Dialect, at: u32) -> Expr {
    let mut clauses = Vec::with_capacity(written.len());
    for clause in written {
        match clause {
            Clause::Where(Expr { op: Op::And(conjuncts), .. }) if conjuncts.len() <= REACH => {
                conjuncts.into_iter().for_each(|conjunct| place(conjunct, &mut clauses, dialect));
            }
            Clause::Where(condition) => place(condition, &mut clauses, dialect),
            other => clauses.push(other),
        }
    }
    if clauses.iter().any(Clause::is_blocking) {
        keep_what_is_used(&mut clauses, result.needs.variables);
    }
    match (&mut clauses[..], &result.op) {
        ([Clause::For { variable, source, allows_empty: false, .. }], Op::Local(slot))
            if variable.slot == *slot && variable.declared.is_none() && !may_update(source) =>
        {
            source.take()
        }
        _ => Expr::new(Op::Flwor(Box::new(Flwor { clauses, result })), at),
    }
}

/// Leaves to each `order by` and `group by` only the variables that are used after it.
fn keep_what_is_used(clauses: &mut Vec<Clause>, mut used: Slots) {
    let mut varying = Vec::new();
    for clause in clauses.iter_mut() {
        match clause {
            Clause::Order { kept, .. } => kept.clone_from(&varying),
            Clause::Let { .. } if varying.is_empty() => {}
            _ => varying.extend(clause.binds()),
        }
    }
    clauses.reverse();
    clauses.retain_mut(|clause| {
        match clause {
            Clause::Order { kept, .. } => kept.retain(|slot| used.may_hold(*slot)),
            Clause::Group { merged, .. } => {
                merged.retain(|(_, after)| used.may_hold(*after));
                merged.iter().for_each(|(before, _)| used.add(*before));
            }
            // Listing the documents would lock their list.
            Clause::Let { variable, value: Expr { op: Op::Documents | Op::Collection, .. } } => {
                return variable.declared.is_some() || used.may_hold(variable.slot);
            }
            _ => {}
        }
        clause.parts(&mut |part| {
            if let Part::Operand(expr) = part {
                used.add_all(expr.needs.variables);
            }
        });
        true
    });
    clauses.reverse();
}

/// An update in the source is an error, which must stay one.
fn may_update(source: &Expr) -> bool {
    source.needs.creates && !matches!(source.op, Op::Path(_))
}

fn place(mut condition: Expr, clauses: &mut Vec<Clause>, dialect: Dialect) {
    let variables = condition.needs.variables;
    let is_movable = !condition.needs.has_focus() && variables.is_within(variables);
    // Moved before another `for` or `where`, a condition meets items that these would have kept from it.
    let passes_all = cannot_fail(&condition, dialect);
    for clause in clauses.iter_mut().rev().take(if is_movable { REACH } else { 0 }) {
        match clause {
            Clause::For { variable, position: None, allows_empty: false, source }
                if variable.declared.is_none() && has_room(source) && compares(&mut condition, variable.slot) =>
            {
                refocus(&mut condition, variable.slot);
                let at = source.at;
                let mut route = Route::new(source.take(), dialect);
                route.filter(vec![condition]);
                *source = route.finish(at);
                return;
            }
            clause if clause.binds().into_iter().any(|slot| variables.may_hold(slot)) => break,
            Clause::Let { .. } => {}
            Clause::For { .. } | Clause::Where(_) if passes_all => {}
            _ => break,
        }
    }
    clauses.push(Clause::Where(condition));
}

fn has_room(source: &Expr) -> bool {
    !matches!(&source.op, Op::Path(path) if path.hops.last().is_some_and(|hop| hop.predicates.len() >= REACH))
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
/// In XQuery it fails if a text is compared with a number, so there both sides must be paths or strings.
fn cannot_fail(condition: &Expr, dialect: Dialect) -> bool {
    fn is_plain(side: &Expr) -> bool {
        match &side.op {
            Op::Literal(_) | Op::Local(_) | Op::Captured(_) | Op::Global(_) | Op::Documents => true,
            Op::Path(path) => {
                is_plain(&path.start)
                    && path.hops.iter().all(|hop| hop.predicates.is_empty() && !matches!(hop.walk, Walk::Map(_)))
            }
            _ => false,
        }
    }
    let is_text =
        |side: &Expr| side.gives_nodes() || matches!(&side.op, Op::Literal(value) if value.as_text().is_some());
    let is_safe = |(how, a, b): (Comparator, &Expr, &Expr)| {
        matches!(how, Comparator::General(_))
            && [a, b].into_iter().all(|side| is_plain(side) && (!dialect.is_strict() || is_text(side)))
    };
    condition.alternatives().iter().all(|test| test.comparison().is_some_and(is_safe))
}

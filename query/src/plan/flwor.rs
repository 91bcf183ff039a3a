//! Turns conditions on a `for` variable into predicates on its source, where lookups and joins can use them.

use super::path::{Route, gives_no_number};
use crate::library;
use crate::model::dialect::Dialect;
use crate::syntax::{Clause, Comparator, Expr, Flwor, Op, Part, Slot, Slots, Variable, Walk};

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
    let Some((target, slot, guards)) = destination(&mut condition, clauses, dialect) else {
        return clauses.push(Clause::Where(condition));
    };
    let mut tests = vec![condition];
    for index in guards {
        if let Clause::Where(guard) = clauses.remove(index) {
            // As a predicate, a number would pick a position.
            let (at, is_plain) = (guard.at, gives_no_number(&guard));
            tests.push(if is_plain {
                guard
            } else {
                Expr::new(Op::Builtin(library::standard("boolean"), vec![guard]), at)
            });
        }
    }
    tests.reverse();
    tests.iter_mut().for_each(|test| refocus(test, slot));
    if let Clause::For { source, .. } = &mut clauses[target] {
        let at = source.at;
        let mut route = Route::new(source.take(), dialect);
        route.filter(tests);
        *source = route.finish(at);
    }
}

fn is_movable(condition: &Expr) -> bool {
    !condition.needs.has_focus() && condition.needs.variables.is_within(condition.needs.variables)
}

/// The `for` clause whose source can take the condition, its variable, and from last to first the conditions on that
/// variable that must go along, since they may guard this one.
fn destination(condition: &mut Expr, clauses: &mut [Clause], dialect: Dialect) -> Option<(usize, Slot, Vec<usize>)> {
    let variables = condition.needs.variables;
    let binds = |clause: &Clause, variables: Slots| clause.binds().into_iter().any(|slot| variables.may_hold(slot));
    let reach = clauses.len().saturating_sub(if is_movable(condition) { REACH } else { 0 });
    let target = (reach..clauses.len()).rfind(|index| binds(&clauses[*index], variables))?;
    let slot = match &clauses[target] {
        Clause::For { variable: Variable { slot, declared: None }, position: None, allows_empty: false, source } => {
            Some(*slot).filter(|slot| has_room(source) && compares(condition, *slot))?
        }
        _ => return None,
    };
    // Moved before another `for` or `where`, a condition meets items that these would have kept from it.
    let (passes_all, mut guards) = (cannot_fail(condition, dialect), Vec::new());
    for index in (target + 1..clauses.len()).rev() {
        let (between, [clause, ..]) = clauses[target + 1..].split_at_mut(index - target - 1) else { break };
        let is_apart = |guard: &Expr| {
            between.iter().all(|clause| {
                matches!(clause, Clause::Let { .. } | Clause::Where(_)) && !binds(clause, guard.needs.variables)
            })
        };
        match clause {
            Clause::Let { .. } => {}
            Clause::Where(guard) => {
                if guard.needs.variables.may_hold(slot)
                    && is_movable(guard)
                    && is_apart(guard)
                    && can_refocus(guard, slot)
                {
                    guards.push(index);
                } else if !passes_all {
                    return None;
                }
            }
            Clause::For { .. } if passes_all => {}
            _ => return None,
        }
    }
    // A guard that may fail cannot pass a condition that stays.
    let stays = |index: &usize| matches!(clauses[*index], Clause::Where(_)) && !guards.contains(index);
    let first_to_stay = (target + 1..clauses.len()).find(stays).unwrap_or(usize::MAX);
    guards.retain(|index| *index < first_to_stay);
    Some((target, slot, guards))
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

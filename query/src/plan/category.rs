//! The Update Facility's static rules: where an updating expression may stand.

use crate::error::{Failure, Res};
use crate::library::{Builtin, Environment};
use crate::syntax::{Expr, Op, Part, Program};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Category {
    /// `()` and `error()`, which may stand beside either of the others.
    Vacuous,
    Simple,
    Updating,
}

/// Checks the program, and notes whether it updates.
pub fn classify(program: &mut Program) -> Res<()> {
    let updating: Vec<bool> = program.functions.iter().map(|function| function.is_updating).collect();
    for function in &mut program.functions {
        let check = if function.is_updating { require_updating } else { require_simple };
        check(&mut function.body.expr, &updating)?;
    }
    let values = program.globals.iter_mut().map(|global| &mut global.value);
    for body in values.chain(program.context_item.iter_mut().map(|item| &mut item.value)).flatten() {
        require_simple(&mut body.expr, &updating)?;
    }
    program.is_updating = category(&mut program.main.expr, &updating)? == Category::Updating;
    Ok(())
}

fn require_simple(expr: &mut Expr, updating: &[bool]) -> Res<()> {
    match category(expr, updating)? {
        Category::Updating => {
            let detail = "an update stands where a value is needed: write `for $x in PATH return UPDATE` in place of `!` or \
                          `/`, and `declare updating function` for a function that updates";
            Err(Failure::new("XUST0001", detail).at(expr.at))
        }
        _ => Ok(()),
    }
}

fn require_updating(expr: &mut Expr, updating: &[bool]) -> Res<()> {
    match category(expr, updating)? {
        Category::Simple => Err(Failure::new("XUST0002", "a value stands where an update is needed").at(expr.at)),
        _ => Ok(()),
    }
}

fn category(expr: &mut Expr, updating: &[bool]) -> Res<Category> {
    let mut branches = Category::Vacuous;
    let mut visit = |part: Part| match part {
        Part::Operand(inner) | Part::Focused(inner) => require_simple(inner, updating),
        Part::Modify(inner) => require_updating(inner, updating),
        Part::Branch(inner) => {
            let branch = category(inner, updating)?;
            if branch != branches && branch.min(branches) == Category::Simple {
                let detail = "updates and values cannot be mixed in one result: put a value in update:output()";
                return Err(Failure::new("XUST0001", detail).at(inner.at));
            }
            branches = branches.max(branch);
            Ok(())
        }
        Part::Bind(_) | Part::Loop => Ok(()),
    };
    let mut checked = Ok(());
    expr.parts(&mut |part| {
        if checked.is_ok() {
            checked = visit(part);
        }
    });
    checked.map(|()| match expr.op {
        Op::Sequence(_) | Op::If(_) | Op::Flwor(_) | Op::Switch(..) | Op::Typeswitch(..) | Op::Try(..) => branches,
        _ if expr.is_builtin(Builtin::Environment(Environment::Error)) => Category::Vacuous,
        Op::Update(_) | Op::Output(_) => Category::Updating,
        Op::Call(function, _) if updating[function] => Category::Updating,
        _ => Category::Simple,
    })
}

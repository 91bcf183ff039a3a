//! Finds what stays the same in a loop: expressions to compute once, and lookups to answer from an index.
//!
//! Nothing moves. A hoisted expression is computed where it stands, when it is first needed, and then remembered. So
//! a loop that never runs reads nothing, and raises no error.

use tree::Comparison;

use crate::syntax::{CAPTURES, Comparator, Expr, Join, Memo, Needs, Op, Part, Path, Program, Role, Slots, Walk};

pub fn hoist(program: &mut Program) {
    let mut hoister = Hoister { memos: 0, loops: Vec::new() };
    hoister.visit(&mut program.main.expr, Slots::default());
    for body in program.globals.iter_mut().filter_map(|global| global.value.as_mut()) {
        hoister.visit(&mut body.expr, Slots::default());
    }
    for function in &mut program.functions {
        let mut scope = Slots::default();
        if function.name.is_none() {
            scope.add(CAPTURES);
        }
        function.parameters.iter().for_each(|parameter| scope.add(parameter.slot));
        // Its calls are a loop too.
        hoister.loops = vec![Slots::default()];
        hoister.visit(&mut function.body.expr, scope);
    }
    program.memos = hoister.memos;
}

struct Hoister {
    memos: usize,
    /// For each loop around the expression, outermost first: the variables bound outside it.
    loops: Vec<Slots>,
}

impl Hoister {
    fn is_invariant(&self, needs: Needs) -> bool {
        !needs.varies_by_item()
            && !needs.creates
            && self.loops.last().is_some_and(|outer| needs.variables.is_within(*outer))
    }

    fn memo(&mut self, needs: Needs) -> Memo {
        self.memos += 1;
        Memo { index: self.memos - 1, variable: needs.variables.innermost(), root: needs.root }
    }

    fn visit(&mut self, expr: &mut Expr, mut scope: Slots) {
        use Op::{Captured, Collection, Context, Documents, Global, Literal, Local, Root};
        if matches!(expr.op, Literal(_) | Local(_) | Captured(_) | Global(_) | Context | Root | Documents | Collection)
        {
            return;
        }
        let needs = expr.needs;
        if self.is_invariant(needs) {
            let repeated = self.loops.iter().take_while(|outer| !needs.variables.is_within(**outer)).count();
            let skipped = self.loops.split_off(repeated);
            self.visit(expr, scope);
            self.loops.extend(skipped);
            *expr = Expr { at: expr.at, needs, op: Op::Hoisted(self.memo(needs), Box::new(expr.take())) };
            return;
        }
        if let Op::Path(path) = &mut expr.op {
            path.join = self.join(path);
        }
        let depth = self.loops.len();
        expr.parts(&mut |part| match part {
            Part::Operand(inner) | Part::Branch(inner) | Part::Modify(inner) => self.visit(inner, scope),
            Part::Focused(inner) => {
                self.loops.push(scope);
                self.visit(inner, scope);
                self.loops.pop();
            }
            Part::Bind(slot) => scope.add(slot),
            Part::Loop => self.loops.push(scope),
        });
        self.loops.truncate(depth);
    }

    /// The first predicate that changes with the loop, if it compares an unchanging key and needs no positions.
    fn join(&mut self, path: &Path) -> Option<Join> {
        let mut needs = path.start.needs;
        for (index, hop) in path.hops.iter().enumerate() {
            if let Walk::Map(step) = &hop.walk {
                needs.add_unfocused(step.needs);
            }
            for (predicate, tested) in hop.predicates.iter().enumerate() {
                let mut whole = needs;
                whole.add_unfocused(tested.test.needs);
                if self.is_invariant(whole) {
                    needs = whole;
                    continue;
                }
                let (Comparator::General(how), key, bound) = tested.test.comparison()? else { return None };
                needs.add_unfocused(key.needs);
                let fits = how != Comparison::NotEqual
                    && key.needs.item
                    && self.is_invariant(needs)
                    && !bound.needs.has_focus()
                    && hop.predicates[predicate..].iter().all(|later| later.role == Role::Plain);
                return fits.then(|| Join { hop: index, predicate, memo: self.memo(needs) });
            }
        }
        None
    }
}

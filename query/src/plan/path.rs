//! Builds paths hop by hop: merges downward steps, sorts predicates by role, and picks one for the view to test.

use dataguide::{Kind, Pattern, Step, Test};
use tree::Comparison;

use super::lookup::lookup;
use crate::library::{Builtin, Environment};
use crate::model::atomic::Atomic;
use crate::model::axes::Axis;
use crate::model::compare::mirror;
use crate::model::dialect::Dialect;
use crate::syntax::{Comparator, Expr, Hop, Op, Path, Predicate, Role, Walk};

/// A path under construction.
pub struct Route {
    start: Expr,
    hops: Vec<Hop>,
    /// Downward steps after the hops, that later ones may still join.
    open: Vec<Step>,
    /// A `//` after all those.
    deep: bool,
    dialect: Dialect,
}

impl Route {
    pub fn new(start: Expr, dialect: Dialect) -> Route {
        let (start, mut hops) = match start.op {
            Op::Path(path) => (path.start, path.hops),
            _ => (start, Vec::new()),
        };
        let open = match hops.pop_if(|hop| matches!(hop.walk, Walk::Down { .. }) && hop.predicates.is_empty()) {
            Some(Hop { walk: Walk::Down { pattern, .. }, .. }) => pattern.steps().to_vec(),
            _ => Vec::new(),
        };
        Route { start, hops, open, deep: false, dialect }
    }

    pub fn hop_count(&self) -> usize {
        self.hops.len()
    }

    /// Ends the open steps with a hop.
    fn close(&mut self, predicates: Vec<Predicate>, by_parent: bool) {
        if !self.open.is_empty() {
            let pattern = Pattern::new(std::mem::take(&mut self.open));
            self.hops.push(Hop {
                lookup: lookup(&predicates, self.dialect),
                walk: Walk::Down { pattern, by_parent },
                predicates,
            });
        }
    }

    /// Turns all that is open into hops.
    fn settle(&mut self) {
        self.close(Vec::new(), false);
        if std::mem::take(&mut self.deep) {
            let walk = Walk::Axis(Axis::DescendantOrSelf, Test::default());
            self.hops.push(Hop { walk, predicates: Vec::new(), lookup: None });
        }
    }

    fn push(&mut self, walk: Walk, predicates: Vec<Predicate>) {
        self.settle();
        self.hops.push(Hop { walk, predicates, lookup: None });
    }

    pub fn step(&mut self, axis: Axis, mut test: Test, tests: Vec<Expr>) {
        if !test.kind.is_none_or(|kind| axis.reaches(kind)) {
            // No node passes, but the predicates stay to be checked.
            test = Test::named(axis.principal_kind(), "", "?");
        } else if axis == Axis::Attribute {
            test.kind = Some(Kind::Attribute);
        }
        let predicates = predicates(tests);
        let has_positions = predicates.iter().any(|predicate| predicate.role != Role::Plain);
        match axis {
            Axis::DescendantOrSelf if test.kind.is_none() && predicates.is_empty() => self.deep = true,
            Axis::Itself if test.kind.is_none() && predicates.is_empty() && !self.open.is_empty() => {}
            Axis::Child | Axis::Attribute | Axis::Descendant => {
                let by_parent = has_positions && self.deep && axis != Axis::Descendant;
                if has_positions && !by_parent {
                    self.settle();
                }
                self.open.push(Step { deep: std::mem::take(&mut self.deep) || axis == Axis::Descendant, test });
                if !predicates.is_empty() {
                    self.close(predicates, by_parent);
                }
            }
            _ => self.push(Walk::Axis(axis, test), predicates),
        }
    }

    pub fn map(&mut self, step: Expr) {
        self.push(Walk::Map(step), Vec::new());
    }

    /// Adds predicates on the whole sequence. Plain ones may as well be on its last step.
    pub fn filter(&mut self, tests: Vec<Expr>) {
        self.settle();
        for predicate in predicates(tests) {
            match self.hops.last_mut() {
                Some(hop @ Hop { walk: Walk::Filter, .. }) => hop.predicates.push(predicate),
                Some(hop @ Hop { walk: Walk::Down { .. } | Walk::Axis(..), .. }) if predicate.role == Role::Plain => {
                    hop.predicates.push(predicate);
                }
                _ => self.push(Walk::Filter, vec![predicate]),
            }
        }
        for hop in self.hops.iter_mut().rev().take(2).filter(|hop| matches!(hop.walk, Walk::Down { .. })) {
            hop.lookup = lookup(&hop.predicates, self.dialect);
        }
    }

    pub fn finish(mut self, at: u32) -> Expr {
        self.settle();
        if self.hops.is_empty() {
            return self.start;
        }
        Expr::new(Op::Path(Box::new(Path { start: self.start, hops: self.hops, join: None })), at)
    }
}

fn predicates(tests: Vec<Expr>) -> Vec<Predicate> {
    let mut predicates = Vec::with_capacity(tests.len());
    for mut test in tests {
        orient(&mut test);
        match (role(&test), test) {
            (role @ Role::Plain, Expr { op: Op::And(conjuncts), .. }) => {
                predicates.extend(conjuncts.into_iter().map(|test| Predicate { test, role }));
            }
            (role, test) => predicates.push(Predicate { test, role }),
        }
    }
    predicates
}

/// Puts the side of a comparison that depends on the item on the left.
fn orient(test: &mut Expr) {
    match &mut test.op {
        Op::And(tests) | Op::Or(tests) => tests.iter_mut().for_each(orient),
        Op::Compare(Comparator::General(how) | Comparator::Value(how), sides)
            if !sides[0].needs.varies_by_item() && sides[1].needs.varies_by_item() =>
        {
            sides.swap(0, 1);
            *how = mirror(*how);
        }
        _ => {}
    }
}

fn role(test: &Expr) -> Role {
    let is_last = |(how, left, right): (Comparator, &Expr, &Expr)| {
        matches!(how, Comparator::General(Comparison::Equal) | Comparator::Value(Comparison::Equal))
            && left.is_builtin(Builtin::Environment(Environment::Position))
            && right.is_builtin(Builtin::Environment(Environment::Last))
    };
    if test.is_builtin(Builtin::Environment(Environment::Last)) || test.comparison().is_some_and(is_last) {
        Role::Last
    } else if !test.needs.position && !test.needs.size && gives_no_number(test) {
        Role::Plain
    } else if !test.needs.has_focus() {
        Role::Nth
    } else if test.position_limit().is_some() {
        Role::Until
    } else {
        Role::Positional
    }
}

pub fn gives_no_number(test: &Expr) -> bool {
    match &test.op {
        Op::And(_) | Op::Or(_) | Op::Compare(..) | Op::InstanceOf(..) | Op::Literal(Atomic::String(..)) => true,
        Op::Cast(cast) => cast.only_asks,
        Op::Builtin(definition, _) => definition.gives_no_number(),
        _ => test.gives_nodes(),
    }
}

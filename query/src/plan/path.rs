//! Builds paths hop by hop: merges downward steps, sorts predicates by role, and picks one for the view to test.

use dataguide::{Kind, Pattern, Step, Test};
use tree::Comparison;

use crate::model::atomic::Atomic;
use crate::model::axes::Axis;
use crate::model::compare::mirror;
use crate::syntax::builtin::Builtin;
use crate::syntax::{Comparator, Expr, Hop, Lookup, Op, Path, Predicate, Role, Walk};

/// How many further equalities of a step are compared with its first.
const RIVALS: usize = 3;

/// A path under construction.
pub struct Route {
    start: Expr,
    hops: Vec<Hop>,
    /// Downward steps after the hops, that later ones may still join.
    open: Vec<Step>,
    /// A `//` after all those.
    deep: bool,
}

impl Route {
    pub fn from(start: Expr) -> Route {
        let (start, mut hops) = match start.op {
            Op::Path(path) => (path.start, path.hops),
            _ => (start, Vec::new()),
        };
        let open = match hops.pop_if(|hop| matches!(hop.walk, Walk::Down { .. }) && hop.predicates.is_empty()) {
            Some(Hop { walk: Walk::Down { pattern, .. }, .. }) => pattern.steps().to_vec(),
            _ => Vec::new(),
        };
        Route { start, hops, open, deep: false }
    }

    pub fn hop_count(&self) -> usize {
        self.hops.len()
    }

    /// Ends the open steps with a hop.
    fn close(&mut self, predicates: Vec<Predicate>, by_parent: bool) {
        if !self.open.is_empty() {
            let pattern = Pattern::new(std::mem::take(&mut self.open));
            self.hops.push(Hop { lookup: lookup(&predicates), walk: Walk::Down { pattern, by_parent }, predicates });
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
            hop.lookup = lookup(&hop.predicates);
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
            && left.is_builtin(Builtin::Position)
            && right.is_builtin(Builtin::Last)
    };
    if test.is_builtin(Builtin::Last) || test.comparison().is_some_and(is_last) {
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

fn gives_no_number(test: &Expr) -> bool {
    match &test.op {
        Op::And(_) | Op::Or(_) | Op::Compare(..) | Op::InstanceOf(..) | Op::Literal(Atomic::String(_)) => true,
        Op::Cast(cast) => cast.only_asks,
        Op::Builtin(builtin, _) => builtin.gives_no_number(),
        _ => test.gives_nodes(),
    }
}

/// The best of the predicates before the first positional one: an equality, then a range, then `!=`.
fn lookup(predicates: &[Predicate]) -> Option<Lookup> {
    let plain = predicates.iter().take_while(|predicate| predicate.role == Role::Plain);
    let candidates = plain.enumerate().filter_map(|(index, predicate)| Some((index, constraint(&predicate.test)?)));
    let rank = |how: Comparison| u8::from(how != Comparison::Equal) + u8::from(how == Comparison::NotEqual);
    let (predicate, (how, key)) = candidates.clone().min_by_key(|(_, (how, _))| rank(*how))?;
    let is_upper = |how| matches!(how, Comparison::Less | Comparison::LessOrEqual);
    let opposes = |other| rank(how) == 1 && rank(other) == 1 && is_upper(how) != is_upper(other);
    let opposite = candidates.clone().find(|(_, other)| opposes(other.0) && other.1 == key).map(|found| found.0);
    // Whether a predicate of another kind fails depends on which nodes reach it, so no rival may come after one.
    let comparisons = candidates.zip(0..).take_while(|(found, index)| found.0 == *index).map(|(found, _)| found);
    let equalities = comparisons.filter(|(_, other)| other.0 == Comparison::Equal && other.1 != key);
    let rivals = equalities.take(RIVALS).map(|(index, (_, key))| (index, Pattern::new(key.to_vec()))).collect();
    Some(Lookup { predicate, opposite, key: Pattern::new(key.to_vec()), is_equality: how == Comparison::Equal, rivals })
}

/// The comparison and key of `key op E`, or of `key = E or key = F`.
fn constraint(test: &Expr) -> Option<(Comparison, &[Step])> {
    fn one(test: &Expr) -> Option<(Comparison, &[Step])> {
        let (comparator, key, bound) = test.comparison().filter(|(.., bound)| !bound.needs.varies_by_item())?;
        let key = key_steps(key).filter(|_| !bound.is_builtin(Builtin::Error))?;
        // `eq` fails on several nodes, which an attribute of one name never is.
        let is_single = |step: &Step| {
            step.test.kind == Some(Kind::Attribute) && step.test.local.is_some() && step.test.namespace.is_some()
        };
        match comparator {
            Comparator::General(how) => Some((how, key)),
            Comparator::Value(how @ Comparison::Equal) if key.iter().all(is_single) => Some((how, key)),
            _ => None,
        }
    }
    let (first, others) = test.alternatives().split_first()?;
    let first = one(first)?;
    others.iter().all(|other| first.0 == Comparison::Equal && one(other) == Some(first)).then_some(first)
}

fn key_steps(key: &Expr) -> Option<&[Step]> {
    match &key.op {
        Op::Context => Some(&[]),
        Op::Path(path) => match (&path.start.op, &path.hops[..]) {
            (Op::Context, [Hop { walk: Walk::Down { pattern, .. }, predicates, .. }]) if predicates.is_empty() => {
                Some(pattern.steps()).filter(|steps| steps.iter().all(|step| !step.deep))
            }
            _ => None,
        },
        _ => None,
    }
}

//! Picks the predicate of a step that the view can test while it selects.

use dataguide::{Kind, Pattern, Step};
use tree::Comparison;

use crate::library::{Builtin, Environment, Sequences, Strings};
use crate::model::dialect::Dialect;
use crate::syntax::{Comparator, Expr, Hop, Lookup, Op, Predicate, Role, Walk};

/// How many further equalities of a step are compared with its first.
const RIVALS: usize = 3;
/// In XQuery, how many predicates of a step are looked at.
const GUARDS: usize = 16;

/// The best of the predicates before the first positional one: an equality, then a range, then `!=`.
pub fn lookup(predicates: &[Predicate], dialect: Dialect) -> Option<Lookup> {
    if let [Predicate { test, role: Role::Plain }] = predicates {
        let (how, key) = constraint(test)?;
        let (key, is_equality) = (Pattern::new(key.to_vec()), how == Comparison::Equal);
        return Some(Lookup { predicate: 0, opposite: None, key, is_equality, rivals: Vec::new(), guards: Vec::new() });
    }
    // In XQuery no node may be kept from a predicate that could fail on it, unless the view can tell whether it would.
    let can_be_passed = |(index, Predicate { test, .. }): &(usize, &Predicate)| {
        !dialect.is_strict() || *index < GUARDS && (constraint(test).is_some() || cannot_fail(test))
    };
    let plain = predicates.iter().take_while(|predicate| predicate.role == Role::Plain).enumerate();
    let candidates = plain.take_while(can_be_passed).filter_map(|(index, it)| Some((index, constraint(&it.test)?)));
    let rank = |how: Comparison| u8::from(how != Comparison::Equal) + u8::from(how == Comparison::NotEqual);
    let (predicate, (how, key)) = candidates.clone().min_by_key(|(_, (how, _))| rank(*how))?;
    let is_upper = |how| matches!(how, Comparison::Less | Comparison::LessOrEqual);
    let opposes = |other| rank(how) == 1 && rank(other) == 1 && is_upper(how) != is_upper(other);
    let opposite = candidates.clone().find(|(_, other)| opposes(other.0) && other.1 == key).map(|found| found.0);
    // Whether a predicate of another kind fails depends on which nodes reach it, so no rival may come after one.
    let comparisons =
        candidates.clone().zip(0..).take_while(|(found, index)| found.0 == *index).map(|(found, _)| found);
    let equalities = comparisons.filter(|(_, other)| other.0 == Comparison::Equal && other.1 != key);
    let with_key = |(index, (_, key)): (usize, (Comparison, &[Step]))| (index, Pattern::new(key.to_vec()));
    let rivals: Vec<_> = equalities.take(RIVALS).map(with_key).collect();
    let last = rivals.last().map(|rival| rival.0).max(opposite).unwrap_or(predicate);
    let guards = candidates.filter(|(index, _)| dialect.is_strict() && *index < last).map(with_key).collect();
    let (key, is_equality) = (Pattern::new(key.to_vec()), how == Comparison::Equal);
    Some(Lookup { predicate, opposite, key, is_equality, rivals, guards })
}

/// The comparison and key of `key op E`, or of `key = E or key = F`.
fn constraint(test: &Expr) -> Option<(Comparison, &[Step])> {
    fn one(test: &Expr) -> Option<(Comparison, &[Step])> {
        let (comparator, key, bound) = test.comparison().filter(|(.., bound)| !bound.needs.varies_by_item())?;
        let key = key_steps(key).filter(|_| !bound.is_builtin(Builtin::Environment(Environment::Error)))?;
        match comparator {
            Comparator::General(how) => Some((how, key)),
            Comparator::Value(how @ Comparison::Equal) if is_single(key) => Some((how, key)),
            _ => None,
        }
    }
    let (first, others) = test.alternatives().split_first()?;
    let first = one(first)?;
    others.iter().all(|other| first.0 == Comparison::Equal && one(other) == Some(first)).then_some(first)
}

/// Whether a key reaches at most one node, as an attribute of one name does. `eq` fails on several.
fn is_single(key: &[Step]) -> bool {
    key.iter()
        .all(|Step { test, .. }| test.kind == Some(Kind::Attribute) && test.local.is_some() && test.namespace.is_some())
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

/// Whether a test of a node is known to raise no error in XQuery.
fn cannot_fail(test: &Expr) -> bool {
    use Sequences::{Empty, Exists, Not};
    use Strings::{Contains, EndsWith, StartsWith};
    let is_string = |expr: &Expr| matches!(&expr.op, Op::Literal(value) if value.as_text().is_some());
    let is_one_text = |expr: &Expr| is_string(expr) || key_steps(expr).is_some_and(is_single);
    match &test.op {
        Op::And(tests) | Op::Or(tests) => tests.iter().all(cannot_fail),
        Op::Compare(Comparator::General(_), sides) => {
            sides.iter().all(|side| is_string(side) || key_steps(side).is_some())
        }
        Op::Cast(cast) => cast.only_asks && key_steps(&cast.value).is_some(),
        Op::Builtin(definition, arguments) => match definition.builtin {
            Builtin::Sequences(Empty | Exists | Not) => arguments.iter().all(cannot_fail),
            Builtin::Strings(Contains | EndsWith | StartsWith) => {
                arguments.len() == 2 && arguments.iter().all(is_one_text)
            }
            _ => false,
        },
        Op::Path(path) => {
            let is_safe = |hop: &Hop| {
                matches!(hop.walk, Walk::Down { .. } | Walk::Axis(..))
                    && hop.predicates.iter().all(|it| cannot_fail(&it.test))
            };
            matches!(path.start.op, Op::Context) && path.hops.iter().all(is_safe)
        }
        _ => false,
    }
}

//! Comparisons of two atomic values: general ones (`=`, `<`), which convert, and those of values (`eq`, `lt`).

use std::cmp::Ordering;

use datatypes::Decimal;
use tree::{Budget, Comparison};

use super::atomic::{Atomic, EXACT_IN_DOUBLE, Numeric, SPACE};
use super::cast;
use super::dialect::Dialect;
use super::types::AtomicType;
use crate::error::{Res, fail};

pub fn is_relational(comparison: Comparison) -> bool {
    !matches!(comparison, Comparison::Equal | Comparison::NotEqual)
}

/// The comparison with its operands swapped.
pub fn mirror(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        symmetric => symmetric,
    }
}

/// Whether operands in this order satisfy the comparison. Those without an order are only "not equal".
pub fn holds(comparison: Comparison, order: Option<Ordering>) -> bool {
    match comparison {
        Comparison::Equal => order.is_some_and(Ordering::is_eq),
        Comparison::NotEqual => order.is_none_or(Ordering::is_ne),
        Comparison::Less => order.is_some_and(Ordering::is_lt),
        Comparison::LessOrEqual => order.is_some_and(Ordering::is_le),
        Comparison::Greater => order.is_some_and(Ordering::is_gt),
        Comparison::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
    }
}

/// One pair of a general comparison, by the rules of XPath 1.0. It is not of a text with a text or a number.
pub fn converting(budget: &Budget, how: Comparison, left: &Atomic, right: &Atomic) -> Res<bool> {
    use Atomic::{Binary, Boolean, Number, QName, Temporal};
    let ranked = is_relational(how);
    let order = match (left, right) {
        (Number(left, _), Number(right, _)) => left.partial_cmp(right),
        (Temporal(_, kind) | Binary(_, kind), other) if other.as_text().is_some() => {
            order(left, &kind.cast(budget, other, Dialect::XPath1)?, ranked)?
        }
        (other, Temporal(..) | Binary(..)) if other.as_text().is_some() => {
            return converting(budget, mirror(how), right, left);
        }
        (Temporal(..) | Binary(..) | QName(_), _) | (_, Temporal(..) | Binary(..) | QName(_)) => {
            order(left, right, ranked)?
        }
        (Boolean(_), _) | (_, Boolean(_)) if !ranked => left.truth()?.partial_cmp(&right.truth()?),
        _ => numbers(left, right),
    };
    Ok(holds(how, order))
}

/// One pair of a general comparison, by the rules of XQuery. An untyped value takes the type of the other.
pub fn strictly(budget: &Budget, how: Comparison, left: &Atomic, right: &Atomic) -> Res<bool> {
    let order = match (left, right) {
        (Atomic::Untyped(text), _) if right.is_numeric() => text_with_number(text, cast::double(text)?, right),
        (Atomic::Untyped(_), _) if right.kind() != AtomicType::Untyped => {
            let kind = if right.kind().is_a(AtomicType::Duration) { right.kind() } else { right.kind().primitive() };
            order(&kind.cast(budget, left, Dialect::XQuery)?, right, is_relational(how))?
        }
        (_, Atomic::Untyped(_)) if left.kind() != AtomicType::Untyped => {
            return strictly(budget, mirror(how), right, left);
        }
        _ => order(left, right, is_relational(how))?,
    };
    Ok(holds(how, order))
}

/// How a text, which was read as `read`, compares with a number. Beside a long integer, every digit counts.
#[inline]
pub fn text_with_number(text: &str, read: f64, number: &Atomic) -> Option<Ordering> {
    let order = read.partial_cmp(&number.number());
    if order == Some(Ordering::Equal)
        && number.is_long_integer()
        && let (Ok(exact), Some(number)) = (Decimal::parse(text.trim_matches(SPACE)), number.decimal())
    {
        return Some(exact.cmp(&number));
    }
    order
}

/// How two numbers compare, in the wider of their types.
#[inline]
fn numbers(left: &Atomic, right: &Atomic) -> Option<Ordering> {
    use Atomic::{Float, Integer, Number};
    // XPath 1.0 holds the integers up to 2^53 as doubles, and these must not seem equal to a longer one.
    let is_whole = |value: &Atomic, other: &Atomic| {
        matches!(value, Number(n, Numeric::Plain | Numeric::Integer) if n.abs() <= EXACT_IN_DOUBLE as f64)
            && other.is_long_integer()
    };
    match (left, right) {
        (Integer(a, _), Integer(b, _)) => Some(a.get().cmp(&b.get())),
        (Float(a), b) if b.is_exact() => a.partial_cmp(&b.float()),
        (a, Float(b)) if a.is_exact() => a.float().partial_cmp(b),
        (a, b) if a.is_exact() && b.is_exact() || is_whole(a, b) || is_whole(b, a) => {
            a.decimal().partial_cmp(&b.decimal())
        }
        (a, b) => a.number().partial_cmp(&b.number()),
    }
}

/// How two values of like type compare. Unless `ranked`, only their equality is asked for.
pub fn order(left: &Atomic, right: &Atomic, ranked: bool) -> Res<Option<Ordering>> {
    like(left, right, ranked).map_or_else(|| incomparable(left, right), Ok)
}

#[cold]
fn incomparable<T>(left: &Atomic, right: &Atomic) -> Res<T> {
    let advice = match (left, right) {
        (Atomic::Untyped(_), _) | (_, Atomic::Untyped(_)) => {
            ": `eq` and `lt` take a node's text as a string, so cast it"
        }
        _ if left.as_text().is_some() != right.as_text().is_some() => ": cast one to the type of the other",
        _ => "",
    };
    fail("XPTY0004", format!("{} cannot be compared with {}{advice}", left.describe(), right.describe()))
}

/// [`order`], or `None` if the types are not alike.
#[inline]
pub fn like(left: &Atomic, right: &Atomic, ranked: bool) -> Option<Option<Ordering>> {
    Some(match (left, right) {
        (Atomic::Untyped(a) | Atomic::String(a, _), Atomic::Untyped(b) | Atomic::String(b, _)) => {
            (**a).partial_cmp(&**b)
        }
        (a, b) if a.is_numeric() && b.is_numeric() => numbers(a, b),
        (Atomic::Boolean(a), Atomic::Boolean(b)) => a.partial_cmp(b),
        (Atomic::QName(a), Atomic::QName(b)) if !ranked => {
            (a.local == b.local && a.namespace == b.namespace).then_some(Ordering::Equal)
        }
        (Atomic::Binary(a, one), Atomic::Binary(b, other)) if one == other => (**a).partial_cmp(&**b),
        (Atomic::Temporal(a, _), Atomic::Temporal(b, _))
            if a.kind() == b.kind() && (!ranked || a.kind().is_ordered())
                || !ranked && a.kind().is_duration() && b.kind().is_duration() =>
        {
            a.measure().partial_cmp(&b.measure())
        }
        _ => return None,
    })
}

/// Whether `deep-equal` takes two values for the same: they are `eq`, or both NaN.
pub fn are_same(left: &Atomic, right: &Atomic) -> bool {
    like(left, right, false) == Some(Some(Ordering::Equal)) || left.is_nan() && right.is_nan()
}

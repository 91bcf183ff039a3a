//! Comparisons of two atomic values: XPath 1.0's (`=`, `<`), which convert, and XQuery's (`eq`, `lt`), which do not.

use std::cmp::Ordering;
use std::sync::Arc;

use tree::Comparison;

use super::atomic::{Atomic, SPACE};
use super::memory::Text;
use super::temporal::TemporalType;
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

/// One pair of a general comparison.
pub fn general(comparison: Comparison, left: &Atomic, right: &Atomic) -> Res<bool> {
    use Atomic::{Boolean, Decimal, Number, QName, Temporal, Untyped};
    let order = match (left, right) {
        (Number(left, _), Number(right, _)) => left.partial_cmp(right),
        (Temporal(known), other) if other.as_text().is_some() => {
            let Some(parsed) = known.kind().parse(other.lexical().trim_matches(SPACE)) else {
                return fail("FORG0001", format!("{} is not a valid {}", other.describe(), known.kind().name()));
            };
            order(left, &parsed.into(), is_relational(comparison))?
        }
        (other, Temporal(_)) if other.as_text().is_some() => return general(mirror(comparison), right, left),
        (Temporal(_) | QName(_), _) | (_, Temporal(_) | QName(_)) => order(left, right, is_relational(comparison))?,
        (Boolean(_), _) | (_, Boolean(_)) if !is_relational(comparison) => left.truth()?.partial_cmp(&right.truth()?),
        (Untyped(a) | Atomic::String(a), Untyped(b) | Atomic::String(b)) if !is_relational(comparison) => {
            (**a).partial_cmp(&**b)
        }
        (Decimal(left), Decimal(right)) => left.partial_cmp(right),
        _ => left.number().partial_cmp(&right.number()),
    };
    Ok(holds(comparison, order))
}

/// [`general`] for the value of a node and a string or double, without a copy of the value.
pub fn general_untyped(comparison: Comparison, left: &str, right: &Atomic) -> bool {
    match right.as_text() {
        Some(right) if !is_relational(comparison) => (left == &**right) == (comparison == Comparison::Equal),
        _ => holds(comparison, tree::number(left).partial_cmp(&right.number())),
    }
}

/// How two values of like type compare. Unless `ranked`, only their equality is asked for.
pub fn order(left: &Atomic, right: &Atomic, ranked: bool) -> Res<Option<Ordering>> {
    match (left, right) {
        (Atomic::Untyped(a) | Atomic::String(a), Atomic::Untyped(b) | Atomic::String(b)) => Ok((**a).partial_cmp(&**b)),
        (Atomic::Decimal(a), Atomic::Decimal(b)) => Ok(a.partial_cmp(b)),
        (a, b) if a.is_numeric() && b.is_numeric() => Ok(a.number().partial_cmp(&b.number())),
        (Atomic::Boolean(a), Atomic::Boolean(b)) => Ok(a.partial_cmp(b)),
        (Atomic::QName(a), Atomic::QName(b)) if !ranked => {
            Ok((a.local == b.local && a.namespace == b.namespace).then_some(Ordering::Equal))
        }
        (Atomic::Temporal(a), Atomic::Temporal(b))
            if a.kind() == b.kind() && a.kind() != TemporalType::Duration
                || !ranked && a.kind().is_duration() && b.kind().is_duration() =>
        {
            Ok(a.measure().partial_cmp(&b.measure()))
        }
        _ => fail("XPTY0004", format!("{} cannot be compared with {}", left.describe(), right.describe())),
    }
}

/// Equal for the values that `distinct-values` and `deep-equal` take for the same.
#[derive(PartialEq, Eq, Hash)]
pub enum Identity {
    Text(Text),
    Number(u64),
    /// A decimal with more digits than a double has.
    Decimal(rust_decimal::Decimal),
    Boolean(bool),
    Name(Arc<str>, Arc<str>),
    Temporal(Option<TemporalType>, Box<Option<(i64, oxsdatatypes::Decimal)>>),
}

impl From<&Atomic> for Identity {
    fn from(value: &Atomic) -> Identity {
        match value {
            Atomic::Untyped(text) | Atomic::String(text) => Identity::Text(text.clone()),
            Atomic::Decimal(exact) if Atomic::from(value.number()).decimal() != Some(*exact) => {
                Identity::Decimal(*exact)
            }
            _ if value.is_nan() => Identity::Number(f64::NAN.to_bits()),
            Atomic::Number(..) | Atomic::Decimal(_) => Identity::Number((value.number() + 0.0).to_bits()),
            Atomic::Boolean(boolean) => Identity::Boolean(*boolean),
            Atomic::QName(name) => Identity::Name(name.namespace.clone(), name.local.clone()),
            Atomic::Temporal(value) => {
                Identity::Temporal(Some(value.kind()).filter(|kind| !kind.is_duration()), Box::new(value.measure()))
            }
        }
    }
}

//! Sorts tuples by their keys, for `order by` and the functions that sort.

use std::cmp::Ordering;

use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::compare::{like, order};

/// Checks that the values of one key can be compared, and gives its numbers one type. Decimals compare exactly with each
/// other and roughly with doubles, which together would be no order.
pub fn unify(keys: &mut [&mut Atomic]) -> Res<()> {
    let Some(first) = keys.first() else { return Ok(()) };
    keys[1..].iter().try_for_each(|key| order(first, key, true).map(drop))?;
    let is_double = |key: &&mut Atomic| match key {
        Atomic::Double(_) => true,
        // Beside long integers, those of XPath 1.0 compare exactly.
        Atomic::Number(number, known) => number.fract() != 0.0 || *known == crate::model::atomic::Numeric::Double,
        _ => false,
    };
    let is_mixed = |key: &&mut Atomic| matches!(key, Atomic::Number(..));
    let has_decimals = keys.iter().any(|key| matches!(key, Atomic::Decimal(_) | Atomic::Float(_)));
    if keys.iter().any(is_double) || has_decimals && keys.iter().any(is_mixed) {
        keys.iter_mut().for_each(|key| **key = Atomic::Double(key.number()));
    } else if keys.iter().any(|key| matches!(key, Atomic::Float(_))) {
        keys.iter_mut().for_each(|key| **key = Atomic::Float(key.float()));
    }
    Ok(())
}

/// The order of two values that [`unify`] has seen. At one end stands the empty sequence, and next to it NaN.
#[inline]
pub fn key_order(a: Option<&Atomic>, b: Option<&Atomic>, empty_greatest: bool) -> Ordering {
    if let Some((a, b)) = a.zip(b)
        && let Some(Some(order)) = like(a, b, true)
    {
        return order;
    }
    let rank = |key: Option<&Atomic>| key.map_or(0, |key| if key.is_nan() { 1 } else { 2 });
    if empty_greatest { rank(b).cmp(&rank(a)) } else { rank(a).cmp(&rank(b)) }
}

//! Sorts tuples by their keys, for `order by` and the functions that sort.

use std::cmp::Ordering;

use crate::error::Res;
use crate::model::atomic::{Atomic, EXACT_IN_DOUBLE, Numeric};
use crate::model::compare::{like, order};
use crate::model::types::AtomicType;

/// Checks that the values of one key can be compared, and gives its numbers one type. Decimals compare exactly with each
/// other and roughly with doubles, which together would be no order.
pub fn unify(keys: &mut [&mut Atomic]) -> Res<()> {
    let Some(first) = keys.first() else { return Ok(()) };
    keys[1..].iter().try_for_each(|key| order(first, key, true).map(drop))?;
    // Beside long integers, the short ones of XPath 1.0 compare exactly.
    let is_short = |key: &Atomic| matches!(key, Atomic::Number(number, known) if *known != Numeric::Double && number.abs() <= EXACT_IN_DOUBLE as f64);
    let has_decimals = keys.iter().any(|key| matches!(key, Atomic::Decimal(_) | Atomic::Float(_)));
    if keys.iter().any(|key| key.kind() == AtomicType::Double && (has_decimals || !is_short(key))) {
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

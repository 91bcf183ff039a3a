//! Atomic values as keys of hash tables.

use std::sync::Arc;

use datatypes::{Decimal, Measure, TemporalType};

use super::atomic::{Atomic, EXACT_IN_DOUBLE};
use super::memory::Text;
use super::types::AtomicType;

/// Equal for the values that count as one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    Text(Text),
    Number(u64),
    /// A number that no double stands for.
    Decimal(Decimal),
    Boolean(bool),
    Name(Arc<str>, Arc<str>),
    /// The type unless it is a duration, and for a map's key whether it has a timezone.
    Temporal(Option<TemporalType>, bool, Box<Measure>),
    Binary(Text, AtomicType),
}

impl Identity {
    /// For `distinct-values` and `group by`, where a decimal is the same as the double that is written as it is.
    pub fn of_value(value: &Atomic) -> Identity {
        Identity::new(value, Decimal::from_f64, false)
    }

    /// For the key of a map, where numbers are the same only if they are exactly equal.
    pub fn of_key(value: &Atomic) -> Identity {
        Identity::new(value, Decimal::exact, true)
    }

    fn new(value: &Atomic, decimal_of: fn(f64) -> Option<Decimal>, minds_timezone: bool) -> Identity {
        let number = |number: f64| Identity::Number(if number.is_nan() { f64::NAN } else { number + 0.0 }.to_bits());
        match value {
            Atomic::Untyped(text) | Atomic::String(text, _) => Identity::Text(text.clone()),
            Atomic::Number(..) | Atomic::Double(_) | Atomic::Float(_) => number(value.number()),
            Atomic::Integer(whole, _) if whole.get().unsigned_abs() <= EXACT_IN_DOUBLE => number(value.number()),
            Atomic::Integer(..) | Atomic::Decimal(_) => match value.decimal() {
                Some(exact) if decimal_of(value.number()).as_ref() != Some(&exact) => Identity::Decimal(exact),
                _ => number(value.number()),
            },
            Atomic::Boolean(boolean) => Identity::Boolean(*boolean),
            Atomic::QName(name) => Identity::Name(name.namespace.clone(), name.local.clone()),
            Atomic::Temporal(value, _) => {
                let kind = Some(value.kind()).filter(|kind| !kind.is_duration());
                let has_timezone = minds_timezone && kind.is_some() && value.timezone().is_some();
                Identity::Temporal(kind, has_timezone, Box::new(value.measure()))
            }
            Atomic::Binary(digits, kind) => Identity::Binary(digits.clone(), *kind),
        }
    }
}

//! Atomic types, and casts to them.

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use tree::Budget;

use super::atomic::{Atomic, Numeric, SPACE, is_decimal, normalize_space};
use super::memory::Text;
use super::temporal::TemporalType;
use crate::error::{Res, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtomicType {
    Any,
    Untyped,
    String,
    /// A string with its white space collapsed.
    Token,
    NcName,
    Boolean,
    Double,
    Float,
    Decimal,
    /// An index into [`INTEGERS`].
    Integer(u8),
    QName,
    Temporal(TemporalType),
}

const NAMED: [(&str, AtomicType); 17] = [
    ("anyAtomicType", AtomicType::Any),
    ("untypedAtomic", AtomicType::Untyped),
    ("string", AtomicType::String),
    ("token", AtomicType::Token),
    ("anyURI", AtomicType::Token),
    ("NCName", AtomicType::NcName),
    ("boolean", AtomicType::Boolean),
    ("double", AtomicType::Double),
    ("float", AtomicType::Float),
    ("decimal", AtomicType::Decimal),
    ("QName", AtomicType::QName),
    ("dateTime", AtomicType::Temporal(TemporalType::DateTime)),
    ("date", AtomicType::Temporal(TemporalType::Date)),
    ("time", AtomicType::Temporal(TemporalType::Time)),
    ("duration", AtomicType::Temporal(TemporalType::Duration)),
    ("yearMonthDuration", AtomicType::Temporal(TemporalType::Months)),
    ("dayTimeDuration", AtomicType::Temporal(TemporalType::Seconds)),
];

const INTEGERS: [(&str, i128, i128); 13] = [
    ("integer", i128::MIN, i128::MAX),
    ("long", i64::MIN as i128, i64::MAX as i128),
    ("int", i32::MIN as i128, i32::MAX as i128),
    ("short", i16::MIN as i128, i16::MAX as i128),
    ("byte", i8::MIN as i128, i8::MAX as i128),
    ("nonNegativeInteger", 0, i128::MAX),
    ("positiveInteger", 1, i128::MAX),
    ("nonPositiveInteger", i128::MIN, 0),
    ("negativeInteger", i128::MIN, -1),
    ("unsignedLong", 0, u64::MAX as i128),
    ("unsignedInt", 0, u32::MAX as i128),
    ("unsignedShort", 0, u16::MAX as i128),
    ("unsignedByte", 0, u8::MAX as i128),
];

impl AtomicType {
    pub const INTEGER: AtomicType = AtomicType::Integer(0);

    /// The type with this local name in the namespace of XML Schema.
    pub fn named(local: &str) -> Option<AtomicType> {
        let integer = || INTEGERS.iter().position(|(name, ..)| *name == local).map(|at| AtomicType::Integer(at as u8));
        NAMED.iter().find(|(name, _)| *name == local).map(|(_, kind)| *kind).or_else(integer)
    }

    pub fn name(self) -> &'static str {
        match self {
            AtomicType::Integer(index) => INTEGERS[index as usize].0,
            _ => NAMED.iter().find(|(_, kind)| *kind == self).map_or("", |(name, _)| name),
        }
    }

    pub fn has(self, value: &Atomic) -> bool {
        use AtomicType as Type;
        match (self, value) {
            (Type::Any, _)
            | (Type::Untyped, Atomic::Untyped(_))
            | (Type::String, Atomic::String(_))
            | (Type::Boolean, Atomic::Boolean(_))
            | (Type::QName, Atomic::QName(_))
            | (Type::Decimal, Atomic::Decimal(_))
            | (Type::Double | Type::Float, Atomic::Number(_, Numeric::Plain | Numeric::Double)) => true,
            (Type::Token, Atomic::String(text)) => **text == normalize_space(text),
            (Type::NcName, Atomic::String(text)) => tree::intake::is_ncname(text),
            (Type::Decimal, Atomic::Number(number, Numeric::Plain | Numeric::Integer)) => number.is_finite(),
            (Type::Integer(index), Atomic::Number(number, Numeric::Plain | Numeric::Integer)) => {
                number.fract() == 0.0 && within(index, *number as i128)
            }
            (Type::Integer(index), Atomic::Decimal(exact)) => {
                exact.is_integer() && exact.to_i128().is_some_and(|whole| within(index, whole))
            }
            (Type::Temporal(TemporalType::Duration), Atomic::Temporal(value)) => value.kind().is_duration(),
            (Type::Temporal(kind), Atomic::Temporal(value)) => value.kind() == kind,
            _ => false,
        }
    }

    /// Casts to `xs:QName` take only a QName here: a string needs the namespaces of the expression.
    pub fn cast(self, budget: &Budget, value: &Atomic) -> Res<Atomic> {
        use AtomicType as Type;
        let text = value.as_text().map(|text| text.trim_matches(SPACE));
        let is_scalar = text.is_some() || value.is_numeric() || matches!(value, Atomic::Boolean(_));
        let whole = || value.clone().into_text(budget);
        let cast = match (self, value) {
            (Type::Any, _) | (Type::QName, Atomic::QName(_)) => Some(value.clone()),
            (Type::Untyped, _) => Some(Atomic::Untyped(whole()?)),
            (Type::String, _) => Some(Atomic::String(whole()?)),
            (Type::Token | Type::NcName, _) => {
                Some(Atomic::String(Text::new(budget, &normalize_space(&value.lexical()))?))
                    .filter(|cast| self.has(cast))
            }
            (Type::Temporal(kind), _) if text.is_some() => text.and_then(|text| kind.parse(text)).map(Atomic::from),
            (Type::Temporal(kind), Atomic::Temporal(from)) if from.cast(kind).is_some() => {
                from.cast(kind).map(Atomic::from)
            }
            (Type::Boolean, _) if is_scalar => match text {
                Some("true" | "1") => Some(Atomic::Boolean(true)),
                Some("false" | "0") => Some(Atomic::Boolean(false)),
                Some(_) => None,
                None => Some(Atomic::Boolean(value.truth()?)),
            },
            (Type::Double | Type::Float, _) if is_scalar => {
                let number = text.map_or_else(|| Some(value.number()), parse_double);
                // By way of its shortest digits, so that xs:float('0.1') is shown as 0.1.
                let narrow = |number: f64| (number as f32).to_string().parse().unwrap_or(number);
                number.map(|n| Atomic::Number(if self == Type::Float { narrow(n) } else { n }, Numeric::Double))
            }
            (Type::Decimal, _) if is_scalar => {
                text.is_none_or(is_decimal).then(|| exact(value)).transpose()?.map(Atomic::Decimal)
            }
            (Type::Integer(index), _) if is_scalar => {
                let is_whole = text.is_none_or(|text| is_decimal(text) && !text.contains('.'));
                let whole = is_whole.then(|| exact(value)).transpose()?.map(|exact| exact.trunc());
                whole.filter(|whole| whole.to_i128().is_some_and(|whole| within(index, whole))).map(integer)
            }
            _ => return fail("XPTY0004", format!("{} cannot be cast to xs:{}", value.describe(), self.name())),
        };
        cast.map_or_else(|| fail("FORG0001", format!("{} is not a valid xs:{}", value.describe(), self.name())), Ok)
    }

    /// The value as an argument of this type, if it is one after XQuery's conversions.
    pub fn convert(self, budget: &Budget, value: Atomic) -> Res<Atomic> {
        let promotes = match self {
            AtomicType::Any | AtomicType::QName => false,
            AtomicType::Double | AtomicType::Float => value.is_numeric() && !self.has(&value),
            AtomicType::Decimal => self.has(&value),
            _ => false,
        };
        if promotes || matches!(value, Atomic::Untyped(_)) { self.cast(budget, &value) } else { Ok(value) }
    }
}

fn within(index: u8, value: i128) -> bool {
    let (_, least, most) = INTEGERS[index as usize];
    (least..=most).contains(&value)
}

/// An integer is a double, unless that would lose digits.
fn integer(whole: Decimal) -> Atomic {
    match whole.to_i64() {
        Some(small) if small.unsigned_abs() <= 1 << 53 => Atomic::Number(small as f64, Numeric::Integer),
        _ => Atomic::Decimal(whole),
    }
}

fn exact(value: &Atomic) -> Res<Decimal> {
    match value.decimal() {
        Some(decimal) => Ok(decimal),
        None if value.is_numeric() && !value.number().is_finite() => {
            fail("FOCA0002", format!("{} is not finite", value.describe()))
        }
        None => fail("FOCA0001", format!("{} does not fit the 28 digits of a decimal", value.describe())),
    }
}

fn parse_double(text: &str) -> Option<f64> {
    match text {
        "INF" | "+INF" | "Infinity" => Some(f64::INFINITY),
        "-INF" | "-Infinity" => Some(f64::NEG_INFINITY),
        "NaN" => Some(f64::NAN),
        _ => text.split(['e', 'E']).next().filter(|digits| is_decimal(digits)).and_then(|_| text.parse().ok()),
    }
}

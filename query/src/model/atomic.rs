//! Atomic values, and the conversions between them that cannot fail.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use datatypes::{Decimal, Temporal};
use tree::{Budget, QName};

use super::dialect::Dialect;
use super::memory::Text;
use super::types::AtomicType;
use crate::error::{Res, fail, quoted};

pub const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// A double holds every integer up to this one.
pub const EXACT_IN_DOUBLE: u128 = 1 << 53;

/// What a number of XPath 1.0 is known as. Only `instance of` and its like tell these apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numeric {
    /// A literal or a result of arithmetic: it is an instance of every numeric type that can hold it.
    Plain,
    Integer,
    Double,
}

/// An `i128` with the alignment of a pointer, which keeps every item a third smaller.
#[derive(Clone, Copy, Debug)]
#[repr(Rust, packed(8))]
pub struct Whole(i128);

impl Whole {
    #[inline]
    pub fn get(self) -> i128 {
        self.0
    }
}

#[derive(Clone, Debug)]
pub enum Atomic {
    /// The value of a node.
    Untyped(Text),
    /// Of `xs:string`, a type derived from it, or `xs:anyURI`.
    String(Text, AtomicType),
    Boolean(bool),
    /// The number of XPath 1.0. That dialect makes no `Float` or `Double`, and an `Integer` only beyond 2^53.
    Number(f64, Numeric),
    Integer(Whole, AtomicType),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    QName(Arc<QName>),
    Temporal(Arc<Temporal>, AtomicType),
    /// The bytes of either binary type, as hexadecimal digits in upper case, which sort as the bytes do.
    Binary(Text, AtomicType),
}

impl From<Temporal> for Atomic {
    fn from(temporal: Temporal) -> Atomic {
        Atomic::Temporal(Arc::new(temporal), temporal.kind().into())
    }
}

impl From<Text> for Atomic {
    fn from(text: Text) -> Atomic {
        Atomic::String(text, AtomicType::String)
    }
}

/// The values that a dialect gives for results of these types.
impl Dialect {
    #[inline]
    pub(crate) fn integer(self, value: i128) -> Atomic {
        match self {
            Dialect::XPath1 if value.unsigned_abs() <= EXACT_IN_DOUBLE => self.double(value as i64 as f64),
            _ => Atomic::integer(value, AtomicType::Integer),
        }
    }

    #[inline]
    pub(crate) fn count(self, count: usize) -> Atomic {
        self.integer(count as i128)
    }

    #[inline]
    pub(crate) fn double(self, value: f64) -> Atomic {
        if self.is_strict() { Atomic::Double(value) } else { Atomic::Number(value, Numeric::Plain) }
    }

    /// A string of a type other than `xs:string`, which XPath 1.0 does not tell from it.
    pub(crate) fn string(self, text: Text, kind: AtomicType) -> Atomic {
        Atomic::String(text, if self.is_strict() { kind } else { AtomicType::String })
    }
}

impl Atomic {
    #[inline]
    pub fn integer(value: i128, kind: AtomicType) -> Atomic {
        Atomic::Integer(Whole(value), kind)
    }

    #[inline]
    pub fn kind(&self) -> AtomicType {
        match self {
            Atomic::Untyped(_) => AtomicType::Untyped,
            Atomic::Boolean(_) => AtomicType::Boolean,
            Atomic::Number(..) | Atomic::Double(_) => AtomicType::Double,
            Atomic::Decimal(_) => AtomicType::Decimal,
            Atomic::Float(_) => AtomicType::Float,
            Atomic::QName(_) => AtomicType::QName,
            Atomic::String(_, kind)
            | Atomic::Integer(_, kind)
            | Atomic::Temporal(_, kind)
            | Atomic::Binary(_, kind) => *kind,
        }
    }

    #[inline]
    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Atomic::Untyped(text) | Atomic::String(text, _) => Some(text),
            _ => None,
        }
    }

    pub fn as_temporal(&self) -> Option<&Temporal> {
        if let Atomic::Temporal(temporal, _) = self { Some(temporal) } else { None }
    }

    #[inline]
    pub fn is_numeric(&self) -> bool {
        use Atomic::{Decimal, Double, Float, Integer, Number};
        matches!(self, Number(..) | Integer(..) | Decimal(_) | Float(_) | Double(_))
    }

    /// Whether it is an integer or a decimal.
    pub fn is_exact(&self) -> bool {
        matches!(self, Atomic::Integer(..) | Atomic::Decimal(_))
    }

    /// Whether it is an integer that a double cannot tell from its neighbours.
    #[inline]
    pub fn is_long_integer(&self) -> bool {
        match self {
            Atomic::Integer(whole, _) => whole.get().unsigned_abs() >= EXACT_IN_DOUBLE,
            Atomic::Decimal(exact) => {
                exact.is_integer() && exact.to_i128().is_none_or(|whole| whole.unsigned_abs() >= EXACT_IN_DOUBLE)
            }
            _ => false,
        }
    }

    pub fn is_nan(&self) -> bool {
        matches!(self, Atomic::Number(..) | Atomic::Double(_) | Atomic::Float(_)) && self.number().is_nan()
    }

    /// The work of reading the whole value.
    #[inline]
    pub fn work(&self) -> usize {
        match self {
            Atomic::Untyped(text) | Atomic::String(text, _) | Atomic::Binary(text, _) => 1 + text.len() / 64,
            Atomic::Decimal(_) => 16,
            _ => 1,
        }
    }

    /// What a key of a sort is charged as memory, shared or not. A sort cannot be interrupted, and this bounds its time.
    pub fn long_bytes(&self) -> usize {
        (self.work() * 64).saturating_sub(1024)
    }

    /// Its cast to a string.
    pub fn lexical(&self) -> Cow<'_, str> {
        match self {
            Atomic::Binary(digits, AtomicType::Base64Binary) => {
                let bytes = (0..digits.len() / 2).filter_map(|at| u8::from_str_radix(&digits[2 * at..][..2], 16).ok());
                base64::prelude::BASE64_STANDARD.encode(bytes.collect::<Vec<u8>>()).into()
            }
            Atomic::Untyped(text) | Atomic::String(text, _) | Atomic::Binary(text, _) => Cow::Borrowed(text),
            Atomic::Number(number, _) => without_exponent(*number).into(),
            Atomic::Integer(whole, _) => whole.get().to_string().into(),
            Atomic::Decimal(decimal) => decimal.to_string().into(),
            Atomic::Float(number) => datatypes::float_to_string(*number).into(),
            Atomic::Double(number) => datatypes::double_to_string(*number).into(),
            Atomic::Boolean(boolean) => if *boolean { "true" } else { "false" }.into(),
            Atomic::QName(name) => name.to_string().into(),
            Atomic::Temporal(temporal, _) => temporal.to_string().into(),
        }
    }

    pub fn into_text(self, budget: &Budget) -> Res<Text> {
        match self {
            Atomic::Untyped(text) | Atomic::String(text, _) => Ok(text),
            other => Text::new(budget, &other.lexical()),
        }
    }

    /// XPath 1.0's `number()`, which for a number of any type is the nearest double.
    #[inline]
    pub fn number(&self) -> f64 {
        match self {
            Atomic::Number(number, _) | Atomic::Double(number) => *number,
            Atomic::Untyped(text) | Atomic::String(text, _) => tree::number(text),
            Atomic::Integer(whole, _) => i64::try_from(whole.get()).map_or_else(|_| whole.get() as f64, |n| n as f64),
            Atomic::Decimal(decimal) => decimal.to_f64(),
            Atomic::Float(number) => f64::from(*number),
            Atomic::Boolean(boolean) => f64::from(*boolean),
            Atomic::QName(_) | Atomic::Temporal(..) | Atomic::Binary(..) => f64::NAN,
        }
    }

    /// The float that is nearest to a number.
    pub fn float(&self) -> f32 {
        match self {
            Atomic::Integer(whole, _) => whole.get() as f32,
            Atomic::Decimal(decimal) => decimal.to_f32(),
            other => other.number() as f32,
        }
    }

    /// The decimal that the value spells, if there is one.
    pub fn decimal(&self) -> Option<Decimal> {
        match self {
            Atomic::Decimal(decimal) => Some(decimal.clone()),
            Atomic::Integer(whole, _) => Some(whole.get().into()),
            Atomic::Untyped(text) | Atomic::String(text, _) => Decimal::parse(text.trim_matches(SPACE)).ok(),
            Atomic::Number(number, _) | Atomic::Double(number) => Decimal::from_f64(*number),
            Atomic::Float(number) => Decimal::from_f32(*number),
            Atomic::Boolean(boolean) => Some(i128::from(*boolean).into()),
            _ => None,
        }
    }

    /// The value of a number of any type that has no fraction.
    pub fn whole(&self) -> Option<i128> {
        match self {
            Atomic::Integer(whole, _) => Some(whole.get()),
            Atomic::Decimal(decimal) => decimal.to_i128().filter(|_| decimal.is_integer()),
            _ if self.is_numeric() => {
                Some(self.number()).filter(|n| n.fract() == 0.0 && n.abs() < 1e38).map(|n| n as i128)
            }
            _ => None,
        }
    }

    /// The effective boolean value.
    pub fn truth(&self) -> Res<bool> {
        Ok(match self {
            Atomic::Boolean(boolean) => *boolean,
            Atomic::Untyped(text) | Atomic::String(text, _) => !text.is_empty(),
            Atomic::Decimal(decimal) => !decimal.is_zero(),
            _ if self.is_numeric() => self.number() != 0.0 && !self.is_nan(),
            _ => return fail("FORG0006", format!("{} is neither true nor false", self.describe())),
        })
    }

    /// The value as a message names it.
    pub fn describe(&self) -> String {
        let kind = match self {
            Atomic::Untyped(_) => "untyped value",
            Atomic::String(_, AtomicType::String) => "string",
            Atomic::Number(..) => "number",
            Atomic::Boolean(_) => "boolean",
            other => other.kind().name(),
        };
        format!("the {kind} {}", quoted(&self.lexical()))
    }
}

/// A double as XPath 1.0 writes it: the shortest digits that give it back, with no exponent.
pub fn without_exponent(number: f64) -> String {
    if number.is_infinite() {
        if number > 0.0 { "Infinity" } else { "-Infinity" }.into()
    } else if number.fract() == 0.0 && number.abs() < 1e15 {
        (number as i64).to_string()
    } else {
        number.to_string()
    }
}

pub fn normalize_space(text: &str) -> String {
    let mut normal = String::with_capacity(text.len());
    for word in words(text) {
        if !normal.is_empty() {
            normal.push(' ');
        }
        normal.push_str(word);
    }
    normal
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(SPACE).filter(|word| !word.is_empty())
}

/// The prefix and the local part of a name, if it is one.
pub fn split_name(name: &str) -> Option<(&str, &str)> {
    use tree::intake::is_ncname;
    match name.split_once(':') {
        Some((prefix, local)) => (is_ncname(prefix) && is_ncname(local)).then_some((prefix, local)),
        None => is_ncname(name).then_some(("", name)),
    }
}

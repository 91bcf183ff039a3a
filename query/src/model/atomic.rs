//! Atomic values, and XPath 1.0's conversions between them.

use std::borrow::Cow;
use std::sync::Arc;

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use tree::{Budget, QName};

use super::memory::Text;
use super::temporal::Temporal;
use crate::error::{Res, fail, quoted};

pub const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// What a double is known as. Only `instance of` and its like tell these apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numeric {
    /// A literal or a result of arithmetic: it is an instance of every numeric type that can hold it.
    Plain,
    Integer,
    Double,
}

#[derive(Clone, Debug)]
pub enum Atomic {
    /// The value of a node.
    Untyped(Text),
    String(Text),
    Number(f64, Numeric),
    Decimal(Decimal),
    Boolean(bool),
    QName(Arc<QName>),
    Temporal(Arc<Temporal>),
}

impl From<f64> for Atomic {
    fn from(number: f64) -> Atomic {
        Atomic::Number(number, Numeric::Plain)
    }
}

impl From<Temporal> for Atomic {
    fn from(temporal: Temporal) -> Atomic {
        Atomic::Temporal(Arc::new(temporal))
    }
}

impl Atomic {
    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Atomic::Untyped(text) | Atomic::String(text) => Some(text),
            _ => None,
        }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Atomic::Number(..) | Atomic::Decimal(_))
    }

    pub fn is_nan(&self) -> bool {
        matches!(self, Atomic::Number(number, _) if number.is_nan())
    }

    /// The work of reading the whole value.
    pub fn work(&self) -> usize {
        1 + self.as_text().map_or(0, |text| text.len() / 64)
    }

    /// XPath's `string()`.
    pub fn lexical(&self) -> Cow<'_, str> {
        match self {
            Atomic::Untyped(text) | Atomic::String(text) => Cow::Borrowed(text),
            Atomic::Number(number, _) => format_number(*number).into(),
            Atomic::Decimal(decimal) => decimal.normalize().to_string().into(),
            Atomic::Boolean(boolean) => if *boolean { "true" } else { "false" }.into(),
            Atomic::QName(name) => name.to_string().into(),
            Atomic::Temporal(temporal) => temporal.to_string().into(),
        }
    }

    pub fn into_text(self, budget: &Budget) -> Res<Text> {
        match self {
            Atomic::Untyped(text) | Atomic::String(text) => Ok(text),
            other => Text::new(budget, &other.lexical()),
        }
    }

    /// XPath's `number()`.
    pub fn number(&self) -> f64 {
        match self {
            Atomic::Untyped(text) | Atomic::String(text) => tree::number(text),
            Atomic::Number(number, _) => *number,
            Atomic::Decimal(decimal) if decimal.scale() == 0 => decimal.to_f64().unwrap_or(f64::NAN),
            // By way of its digits, to get the same double as the literal that spells it.
            Atomic::Decimal(decimal) => tree::number(&decimal.to_string()),
            Atomic::Boolean(boolean) => f64::from(*boolean),
            Atomic::QName(_) | Atomic::Temporal(_) => f64::NAN,
        }
    }

    /// The decimal that the value spells, if there is one that holds it.
    pub fn decimal(&self) -> Option<Decimal> {
        match self {
            Atomic::Decimal(decimal) => Some(*decimal),
            Atomic::Untyped(text) | Atomic::String(text) => parse_decimal(text),
            Atomic::Number(number, _) if number.is_finite() => format_number(*number).parse().ok(),
            Atomic::Boolean(boolean) => Some(u8::from(*boolean).into()),
            _ => None,
        }
    }

    /// XPath's `boolean()`.
    pub fn truth(&self) -> Res<bool> {
        Ok(match self {
            Atomic::Untyped(text) | Atomic::String(text) => !text.is_empty(),
            Atomic::Number(number, _) => *number != 0.0 && !number.is_nan(),
            Atomic::Decimal(decimal) => !decimal.is_zero(),
            Atomic::Boolean(boolean) => *boolean,
            _ => return fail("FORG0006", format!("{} is neither true nor false", self.describe())),
        })
    }

    /// The value as a message names it.
    pub fn describe(&self) -> String {
        let kind = match self {
            Atomic::Untyped(_) => "untyped value",
            Atomic::String(_) => "string",
            Atomic::Number(..) => "number",
            Atomic::Decimal(_) => "xs:decimal",
            Atomic::Boolean(_) => "boolean",
            Atomic::QName(_) => "xs:QName",
            Atomic::Temporal(temporal) => temporal.kind().name(),
        };
        format!("the {kind} {}", quoted(&self.lexical()))
    }
}

/// The shortest digits that give the double back, with no exponent.
fn format_number(number: f64) -> String {
    if number.is_infinite() {
        if number > 0.0 { "Infinity" } else { "-Infinity" }.into()
    } else if number.fract() == 0.0 && number.abs() < 1e15 {
        (number as i64).to_string()
    } else {
        number.to_string()
    }
}

/// Whether the text has the form of an `xs:decimal`.
pub fn is_decimal(text: &str) -> bool {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    whole.len() + fraction.len() > 0 && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
}

fn parse_decimal(text: &str) -> Option<Decimal> {
    let text = text.trim_matches(SPACE);
    // The parser of decimals recurses on each digit.
    if text.len() > 200 || !is_decimal(text) {
        return None;
    }
    let zeros = text.split_once('.').map_or(0, |(_, fraction)| fraction.len() - fraction.trim_end_matches('0').len());
    Decimal::from_str_exact(&text[..text.len() - zeros.saturating_sub(1)]).ok()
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

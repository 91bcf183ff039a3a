//! Casts between atomic types, and the conversion of a value to a declared type.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use datatypes::{Decimal, Rounding};
use tree::Budget;
use tree::intake::{is_name_char, is_name_start, is_ncname};

use super::atomic::{Atomic, EXACT_IN_DOUBLE, Numeric, SPACE, normalize_space};
use super::dialect::Dialect;
use super::memory::Text;
use super::types::AtomicType;
use crate::error::{Failure, Res, fail};

impl AtomicType {
    /// Whether the value is an instance of the type. XPath 1.0 has no derived types, so there the value decides.
    pub fn has(self, value: &Atomic, dialect: Dialect) -> bool {
        use AtomicType as Type;
        match value {
            Atomic::Number(number, known) => match self {
                Type::Any | Type::Numeric => true,
                Type::Double | Type::Float => *known != Numeric::Integer,
                _ if *known == Numeric::Double => false,
                Type::Decimal => number.is_finite(),
                _ => number.fract() == 0.0 && self.has_integer(*number as i128),
            },
            _ if value.kind().is_a(self) => true,
            _ if dialect.is_strict() => false,
            Atomic::String(text, _) if self.is_textual() => self.normalized(text) == **text && self.allows(text),
            _ => value.is_exact() && value.whole().is_some_and(|whole| self.has_integer(whole)),
        }
    }

    fn is_textual(self) -> bool {
        self == AtomicType::AnyUri || self.is_a(AtomicType::String)
    }

    /// The text with its white space as a textual type wants it.
    fn normalized(self, text: &str) -> Cow<'_, str> {
        match self {
            AtomicType::String => text.into(),
            AtomicType::NormalizedString => text.replace(SPACE, " ").into(),
            _ => normalize_space(text).into(),
        }
    }

    /// Whether a textual type has this normalized text.
    fn allows(self, text: &str) -> bool {
        let is_token = || !text.is_empty() && text.chars().all(|c| c == ':' || is_name_char(c));
        match self {
            AtomicType::NmToken => is_token(),
            AtomicType::Name => is_token() && text.starts_with(|c| c == ':' || is_name_start(c)),
            AtomicType::Language => text.split('-').enumerate().all(|(index, part)| {
                let fits = if index == 0 { u8::is_ascii_alphabetic } else { u8::is_ascii_alphanumeric };
                (1..=8).contains(&part.len()) && part.as_bytes().iter().all(fits)
            }),
            _ => !self.is_a(AtomicType::NcName) || is_ncname(text),
        }
    }

    /// Casts to `xs:QName` take only a QName here: a string needs the namespaces of the expression.
    pub fn cast(self, budget: &Budget, value: &Atomic, dialect: Dialect) -> Res<Atomic> {
        use AtomicType as Type;
        budget.work(value.work())?;
        let text = value.as_text().filter(|_| value.kind() != Type::AnyUri).map(|text| text.trim_matches(SPACE));
        let is_scalar = text.is_some() || value.is_numeric() || matches!(value, Atomic::Boolean(_));
        let cast = match (self, value) {
            (Type::Any, _) | (Type::QName, Atomic::QName(_)) => Some(value.clone()),
            (Type::Numeric, _) if value.is_numeric() => Some(value.clone()),
            (Type::Untyped, _) => Some(Atomic::Untyped(value.clone().into_text(budget)?)),
            (Type::String, _) => Some(value.clone().into_text(budget)?.into()),
            (Type::AnyUri, _) if dialect.is_strict() && value.as_text().is_none() => return self.refuse(value),
            _ if self.is_textual() => {
                let normal = Text::new(budget, &self.normalized(&value.lexical()))?;
                self.allows(&normal).then(|| dialect.string(normal, self))
            }
            (Type::Boolean, _) if is_scalar => match text {
                Some("true" | "1") => Some(Atomic::Boolean(true)),
                Some("false" | "0") => Some(Atomic::Boolean(false)),
                Some(_) => None,
                None => Some(Atomic::Boolean(value.truth()?)),
            },
            (Type::Double | Type::Float | Type::Numeric, _) if is_scalar => self.floating(value, text, dialect),
            (Type::Decimal, _) if is_scalar => exact(value, text)?.map(Atomic::Decimal),
            _ if is_scalar && self.is_a(Type::Integer) => {
                let whole = truncated(value, text)?.filter(|whole| self.has_integer(*whole));
                whole.map(|whole| match dialect {
                    Dialect::XPath1 if whole.unsigned_abs() <= EXACT_IN_DOUBLE => {
                        Atomic::Number(whole as f64, Numeric::Integer)
                    }
                    _ => Atomic::integer(whole, self),
                })
            }
            (Type::HexBinary | Type::Base64Binary, Atomic::Binary(digits, _)) => {
                Some(Atomic::Binary(digits.clone(), self))
            }
            (Type::HexBinary | Type::Base64Binary, _) if text.is_some() => {
                let digits = text.and_then(|text| self.hexadecimal(text));
                digits.map(|digits| Text::new(budget, &digits)).transpose()?.map(|digits| Atomic::Binary(digits, self))
            }
            (Type::Error, _) => None,
            _ => {
                let Some(kind) = self.temporal() else { return self.refuse(value) };
                let temporal = match (text, value.as_temporal().and_then(|from| from.cast(kind))) {
                    (Some(text), _) => match kind.parse(text) {
                        Err(error) if error.code != "FORG0001" && dialect.is_strict() => return Err(error.into()),
                        parsed => parsed.ok(),
                    },
                    (_, None) => return self.refuse(value),
                    (_, cast) => cast,
                };
                let temporal = temporal.filter(|cast| self != Type::DateTimeStamp || cast.timezone().is_some());
                temporal.map(|temporal| Atomic::Temporal(Arc::new(temporal), self))
            }
        };
        cast.ok_or_else(|| self.invalid(value))
    }

    #[cold]
    pub fn invalid(self, value: &Atomic) -> Failure {
        Failure::new("FORG0001", format!("{} is not a valid {}", value.describe(), self.name()))
    }

    fn refuse<T>(self, value: &Atomic) -> Res<T> {
        fail("XPTY0004", format!("{} cannot be cast to {}", value.describe(), self.name()))
    }

    fn floating(self, value: &Atomic, text: Option<&str>, dialect: Dialect) -> Option<Atomic> {
        let double = || text.map_or_else(|| Some(value.number()), datatypes::parse_double);
        Some(match (dialect, self) {
            (Dialect::XQuery, AtomicType::Float) => {
                Atomic::Float(text.map_or_else(|| Some(value.float()), datatypes::parse_float)?)
            }
            (Dialect::XQuery, _) => Atomic::Double(double()?),
            (Dialect::XPath1, _) => {
                let number = match text {
                    Some("Infinity") => f64::INFINITY,
                    Some("-Infinity") => f64::NEG_INFINITY,
                    _ => double()?,
                };
                // By way of its shortest digits, so that xs:float('0.1') is shown as 0.1.
                let narrow = || (number as f32).to_string().parse().unwrap_or(number);
                Atomic::Number(if self == AtomicType::Float { narrow() } else { number }, Numeric::Double)
            }
        })
    }

    /// The digits of the bytes that the text spells in a binary type.
    fn hexadecimal(self, text: &str) -> Option<String> {
        if self == AtomicType::HexBinary {
            let is_valid = text.len().is_multiple_of(2) && text.bytes().all(|digit| digit.is_ascii_hexdigit());
            return is_valid.then(|| text.to_ascii_uppercase());
        }
        base64::prelude::BASE64_STANDARD.decode(text.replace(SPACE, "")).ok().map(|bytes| hexadecimal(&bytes))
    }

    /// The value as an argument of this type, as far as the function conversion rules make it one.
    pub fn convert(self, budget: &Budget, value: Atomic, dialect: Dialect) -> Res<Atomic> {
        use AtomicType as Type;
        let is_cast = match (self, &value) {
            (Type::Any, _) => false,
            (Type::QName | Type::Notation, Atomic::Untyped(_)) if dialect.is_strict() => {
                return fail("XPTY0117", format!("{} is no {}: call xs:QName()", value.describe(), self.name()));
            }
            (_, Atomic::Untyped(_)) | (Type::String, Atomic::String(_, Type::AnyUri)) => true,
            (Type::Float, Atomic::Double(_)) => false,
            (Type::Double | Type::Float, _) if value.is_numeric() && !self.has(&value, dialect) => true,
            // A number of XPath 1.0 becomes exact where that is declared, and takes a type where XQuery receives it.
            (_, Atomic::Number(..)) => (self == Type::Decimal || dialect.is_strict()) && self.has(&value, dialect),
            _ => false,
        };
        if is_cast { self.cast(budget, &value, dialect) } else { Ok(value) }
    }
}

pub fn hexadecimal(bytes: &[u8]) -> String {
    let digit = |value: u8| char::from(b"0123456789ABCDEF"[usize::from(value)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

/// `None` if the text is no decimal.
fn exact(value: &Atomic, text: Option<&str>) -> Res<Option<Decimal>> {
    match text.map(Decimal::parse) {
        Some(Err(error)) if error.code != "FORG0001" => Err(error.into()),
        Some(parsed) => Ok(parsed.ok()),
        None => match value.decimal() {
            None => fail("FOCA0002", format!("{} is not finite", value.describe())),
            decimal => Ok(decimal),
        },
    }
}

/// `None` if the text is no integer.
fn truncated(value: &Atomic, text: Option<&str>) -> Res<Option<i128>> {
    let whole = match (value, text) {
        (Atomic::Integer(whole, _), _) => Some(whole.get()),
        (_, Some(text)) => {
            let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
            if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
                return Ok(None);
            }
            text.parse().ok()
        }
        _ => exact(value, None)?.and_then(|exact| {
            exact.round(0, if exact.is_negative() { Rounding::Ceiling } else { Rounding::Floor }).to_i128()
        }),
    };
    let too_large =
        || Failure::new("FOCA0003", format!("{} does not fit the 38 digits of an integer", value.describe()));
    whole.map(Some).ok_or_else(too_large)
}

/// The value of a node as a number, where XQuery needs one.
#[inline]
pub fn double(text: &str) -> Res<f64> {
    tree::double(text).ok_or_else(|| AtomicType::Double.invalid(&Atomic::Untyped(Text::lasting(text))))
}

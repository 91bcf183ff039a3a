//! Arithmetic on numbers, dates and durations.
//!
//! XQuery computes in the wider of the operands' types. XPath 1.0 computes in doubles, but exactly if an operand is a
//! decimal, or if an integer would otherwise lose digits.

use datatypes::{Decimal, Temporal};

use super::atomic::{Atomic, EXACT_IN_DOUBLE, Numeric};
use super::cast;
use super::dialect::Dialect;
use super::types::AtomicType;
use crate::error::{Failure, Res, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
    /// A unary sign, as a multiplication by 1 or -1.
    Sign,
}

impl Operator {
    #[inline]
    pub fn apply(self, left: &Atomic, right: &Atomic, dialect: Dialect) -> Res<Atomic> {
        if dialect.is_strict() { self.strictly(left, right) } else { self.converting(left, right) }
    }

    fn strictly(self, left: &Atomic, right: &Atomic) -> Res<Atomic> {
        use Atomic::{Double, Float, Integer, Untyped};
        match (left, right) {
            (Integer(a, _), Integer(b, _)) if self != Operator::Divide => {
                self.on_integers(a.get(), b.get())?.map_or_else(overflow, |whole| Ok(Dialect::XQuery.integer(whole)))
            }
            (Untyped(text), _) => self.strictly(&Double(cast::double(text)?), right),
            (_, Untyped(text)) => self.strictly(left, &Double(cast::double(text)?)),
            _ if !left.is_numeric() || !right.is_numeric() => self.on_temporals(left, right, Dialect::XQuery),
            _ if left.is_exact() && right.is_exact() => match (self.on_decimals(left, right)?, self) {
                (quotient, Operator::IntegerDivide) => whole_quotient(quotient.to_i128()),
                (result, _) => Ok(Atomic::Decimal(result)),
            },
            _ if left.kind() != AtomicType::Double && right.kind() != AtomicType::Double => {
                // Rounding the double result gives the float result, since a double has over twice the digits.
                let (a, b) = (f64::from(left.float()), f64::from(right.float()));
                match self {
                    Operator::IntegerDivide if b != 0.0 => self.quotient(f64::from((a / b) as f32), 1.0),
                    Operator::IntegerDivide => self.quotient(a, b),
                    _ => Ok(Float(self.on_doubles(a, b)? as f32)),
                }
            }
            _ if self == Operator::IntegerDivide => self.quotient(left.number(), right.number()),
            _ => self.on_doubles(left.number(), right.number()).map(Double),
        }
    }

    fn quotient(self, left: f64, right: f64) -> Res<Atomic> {
        whole_quotient(Atomic::Double(self.on_doubles(left, right)?).whole())
    }

    fn converting(self, left: &Atomic, right: &Atomic) -> Res<Atomic> {
        let is_decimal = |value: &Atomic| matches!(value, Atomic::Decimal(_));
        match (left, right) {
            (Atomic::Number(..), Atomic::Number(..)) => {}
            (Atomic::QName(_) | Atomic::Temporal(..) | Atomic::Binary(..), _)
            | (_, Atomic::QName(_) | Atomic::Temporal(..) | Atomic::Binary(..)) => {
                return self.on_temporals(left, right, Dialect::XPath1);
            }
            _ if (is_decimal(left) || is_decimal(right)) && left.decimal().is_some() && right.decimal().is_some() => {
                return self.on_decimals(left, right).map(Atomic::Decimal);
            }
            _ if left.is_exact() || right.is_exact() => {
                if let Ok(result) = self.on_decimals(left, right) {
                    match result.to_i128() {
                        Some(whole) if result.is_integer() => return Ok(Dialect::XPath1.integer(whole)),
                        Some(_) => return Ok(Atomic::Decimal(result)),
                        None => {}
                    }
                }
            }
            _ => {}
        }
        let result = self.on_doubles(left.number(), right.number())?;
        if result.abs() >= EXACT_IN_DOUBLE as f64
            && let (Some(a), Some(b)) = (small_integer(left), small_integer(right))
            && let Ok(Some(whole)) = self.on_integers(a, b)
        {
            return Ok(Dialect::XPath1.integer(whole));
        }
        Ok(Dialect::XPath1.double(result))
    }

    /// `None` if the result is too large, or may have a fraction.
    fn on_integers(self, left: i128, right: i128) -> Res<Option<i128>> {
        Ok(match self {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply | Operator::Sign => left.checked_mul(right),
            _ if right == 0 => return fail("FOAR0001", "division by zero"),
            Operator::IntegerDivide => left.checked_div(right),
            Operator::Modulo => Some(left.wrapping_rem(right)),
            Operator::Divide => None,
        })
    }

    #[inline]
    fn on_doubles(self, left: f64, right: f64) -> Res<f64> {
        Ok(match self {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply | Operator::Sign => left * right,
            Operator::Divide => left / right,
            Operator::Modulo => left % right,
            Operator::IntegerDivide if right == 0.0 => return fail("FOAR0001", "idiv by zero"),
            Operator::IntegerDivide if (left / right).is_finite() => (left / right).trunc(),
            Operator::IntegerDivide => return fail("FOAR0002", "idiv has no finite result"),
        })
    }

    fn on_decimals(self, left: &Atomic, right: &Atomic) -> Res<Decimal> {
        let (Some(a), Some(b)) = (left.decimal(), right.decimal()) else { return self.undefined(left, right) };
        Ok(match self {
            Operator::Add => a.plus(&b),
            Operator::Subtract => a.minus(&b),
            Operator::Multiply | Operator::Sign => a.times(&b),
            Operator::Divide => a.divided_by(&b),
            Operator::Modulo => a.modulo(&b),
            Operator::IntegerDivide => a.integer_divided_by(&b),
        }?)
    }

    fn on_temporals(self, left: &Atomic, right: &Atomic, dialect: Dialect) -> Res<Atomic> {
        let is_factor = |value: &Atomic| value.is_numeric() || !dialect.is_strict();
        let multiplies = self == Operator::Multiply || self == Operator::Sign && !dialect.is_strict();
        let subtracts = self == Operator::Subtract;
        let result = match (left.as_temporal(), right.as_temporal()) {
            (Some(a), Some(b)) if (subtracts || self == Operator::Add) && a.can_add(b, subtracts) => {
                a.add(b, subtracts).map_err(Failure::from)
            }
            (Some(a), Some(b)) if self == Operator::Divide && a.is_scalable() && a.kind() == b.kind() => {
                let ratio = a.ratio(b)?;
                return Ok(if dialect.is_strict() { Atomic::Decimal(ratio) } else { dialect.double(ratio.to_f64()) });
            }
            (Some(length), None)
                if length.is_scalable() && is_factor(right) && (multiplies || self == Operator::Divide) =>
            {
                scaled(length, right, multiplies)
            }
            (None, Some(length)) if length.is_scalable() && is_factor(left) && multiplies => scaled(length, left, true),
            _ => return self.undefined(left, right),
        };
        let renamed = |failure: Failure| failure.with(|coded| coded.code = "FODT0002".into());
        result.map(Atomic::from).map_err(|failure| if dialect.is_strict() { failure } else { renamed(failure) })
    }

    fn undefined<T>(self, left: &Atomic, right: &Atomic) -> Res<T> {
        let Some(symbol) = ["+", "-", "*", "div", "idiv", "mod"].get(self as usize) else {
            return fail("XPTY0004", format!("a sign is not defined for {}", left.describe()));
        };
        let advice = match (left.as_text().or(right.as_text()), self) {
            (Some(_), Operator::Add) => ": join strings with `||`, or make a number with number()",
            (Some(_), _) => ": cast the string first",
            (None, _) => "",
        };
        fail("XPTY0004", format!("`{symbol}` is not defined for {} and {}{advice}", left.describe(), right.describe()))
    }
}

/// An operand of XPath 1.0 that is an integer with all its digits.
fn small_integer(value: &Atomic) -> Option<i128> {
    let number = value.number();
    let is_exact = number.fract() == 0.0 && number.abs() <= EXACT_IN_DOUBLE as f64;
    (is_exact && !matches!(value, Atomic::Number(_, Numeric::Double))).then_some(number as i128)
}

fn scaled(length: &Temporal, by: &Atomic, multiplies: bool) -> Res<Temporal> {
    match (by.decimal(), multiplies) {
        (Some(factor), true) => Ok(length.times(&factor)?),
        (Some(divisor), false) if !divisor.is_zero() => Ok(length.divided_by(&divisor)?),
        (None, _) if by.number().is_nan() => fail("FOCA0005", "a duration cannot be scaled by NaN"),
        (None, false) => Ok(length.times(&0.into())?),
        _ => fail("FODT0002", "the duration is out of range"),
    }
}

fn whole_quotient(whole: Option<i128>) -> Res<Atomic> {
    whole.map_or_else(overflow, |whole| Ok(Dialect::XQuery.integer(whole)))
}

pub fn overflow<T>() -> Res<T> {
    fail("FOAR0002", "the result does not fit the 38 digits of an integer: use xs:decimal or xs:double")
}

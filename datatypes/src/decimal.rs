//! Exact decimal numbers. Their length has a fixed bound, which bounds the time of every operation.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, Signed, ToPrimitive, Zero};

use crate::error::{Error, quoted};

const INTEGER_DIGITS: i64 = 1000;
/// The smallest double has 1,074 digits after the point, so every double has an exact decimal.
const FRACTION_DIGITS: i64 = 1100;
/// A quotient that does not end has at least this many significant digits.
const QUOTIENT_DIGITS: i64 = 40;
/// A quotient that does not end has at least this many digits after the point, however large it is.
const QUOTIENT_FRACTION_DIGITS: i64 = 18;

/// An `xs:decimal`. Its scale is never negative and its fraction never ends in zero, so a value has one representation.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Decimal(Arc<BigDecimal>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Floor,
    Ceiling,
    /// To the nearest value, and a tie towards positive infinity.
    HalfUp,
    HalfEven,
}

impl Decimal {
    /// Reads the lexical form of `xs:decimal`, without surrounding whitespace.
    pub fn parse(text: &str) -> Result<Decimal, Error> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (integer, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        if integer.is_empty() && fraction.is_empty() || !is_digits(integer) || !is_digits(fraction) {
            return Err(Error::new("FORG0001", format!("{} is not a valid xs:decimal", quoted(text))));
        }
        let integer = integer.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        if integer.len() as i64 > INTEGER_DIGITS {
            return Err(too_large("FOCA0001"));
        }
        if fraction.len() as i64 > FRACTION_DIGITS {
            let detail = format!("a decimal has at most {FRACTION_DIGITS} digits after the point");
            return Err(Error::new("FOCA0006", detail));
        }
        let digits = integer.bytes().chain(fraction.bytes()).map(|digit| digit - b'0');
        let units = digits.fold(BigInt::zero(), |units, digit| units * 10u8 + digit);
        let units = if text.starts_with('-') { -units } else { units };
        Ok(Decimal(Arc::new(BigDecimal::new(units, fraction.len() as i64))))
    }

    /// The decimal with the fewest digits that reads back as this double.
    pub fn from_f64(value: f64) -> Option<Decimal> {
        Decimal::parse(&value.to_string()).ok()
    }

    /// The decimal with the fewest digits that reads back as this float.
    pub fn from_f32(value: f32) -> Option<Decimal> {
        Decimal::parse(&value.to_string()).ok()
    }

    /// The exact value of a finite double.
    pub fn exact(value: f64) -> Option<Decimal> {
        let (units, scale) = BigDecimal::try_from(value).ok()?.into_bigint_and_scale();
        Some(Decimal::new(units, scale))
    }

    pub fn to_f64(&self) -> f64 {
        let (units, scale) = self.0.as_bigint_and_scale();
        match units.to_i64() {
            // Both operands are exact doubles, so the one division rounds correctly.
            Some(units) if units.unsigned_abs() < 1 << 53 && scale <= 15 => {
                units as f64 / 10u64.pow(scale as u32) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        self.to_string().parse().unwrap_or(f32::NAN)
    }

    /// The integer part, if it fits.
    pub fn to_i128(&self) -> Option<i128> {
        let (units, scale) = self.0.as_bigint_and_scale();
        (&*units / power_of_ten(scale)).to_i128()
    }

    pub fn is_integer(&self) -> bool {
        self.scale() == 0
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.0.is_negative()
    }

    pub fn negated(&self) -> Decimal {
        Decimal(Arc::new(-&*self.0))
    }

    pub fn abs(&self) -> Decimal {
        if self.is_negative() { self.negated() } else { self.clone() }
    }

    pub fn plus(&self, other: &Decimal) -> Result<Decimal, Error> {
        Decimal::bounded(&*self.0 + &*other.0)
    }

    pub fn minus(&self, other: &Decimal) -> Result<Decimal, Error> {
        Decimal::bounded(&*self.0 - &*other.0)
    }

    pub fn times(&self, other: &Decimal) -> Result<Decimal, Error> {
        Decimal::bounded(&*self.0 * &*other.0)
    }

    pub fn divided_by(&self, other: &Decimal) -> Result<Decimal, Error> {
        let (dividend, divisor) = self.division(other)?;
        let significant = QUOTIENT_DIGITS - (self.magnitude() - other.magnitude());
        let scale = significant.max(self.scale()).clamp(QUOTIENT_FRACTION_DIGITS, FRACTION_DIGITS);
        let units = quotient(&(dividend * power_of_ten(scale)), &divisor, Rounding::HalfEven);
        Decimal::bounded(BigDecimal::new(units, scale))
    }

    /// The quotient, truncated towards zero.
    pub fn integer_divided_by(&self, other: &Decimal) -> Result<Decimal, Error> {
        let (dividend, divisor) = self.division(other)?;
        Decimal::bounded(BigDecimal::new(dividend / divisor, 0))
    }

    /// The remainder, which has the sign of the dividend.
    pub fn modulo(&self, other: &Decimal) -> Result<Decimal, Error> {
        let (dividend, divisor) = self.division(other)?;
        Ok(Decimal::new(dividend % divisor, self.scale().max(other.scale())))
    }

    /// Rounds to `digits` places after the point, or before it if `digits` is negative.
    pub fn round(&self, digits: i64, rounding: Rounding) -> Decimal {
        let (units, scale) = self.0.as_bigint_and_scale();
        if digits >= scale {
            return self.clone();
        }
        let digits = digits.max(-INTEGER_DIGITS - 1);
        Decimal::new(quotient(&units, &power_of_ten(scale - digits), rounding), digits)
    }

    /// This times ten to the power of `places`. The caller keeps `places` small, as the result's length is not checked.
    pub(crate) fn shifted(&self, places: i64) -> Decimal {
        let (units, scale) = self.0.as_bigint_and_scale();
        Decimal::new(units.into_owned(), scale - places)
    }

    /// The power of ten of the first significant digit.
    pub(crate) fn magnitude(&self) -> i64 {
        self.0.order_of_magnitude()
    }

    fn scale(&self) -> i64 {
        self.0.fractional_digit_count()
    }

    fn new(mut units: BigInt, mut scale: i64) -> Decimal {
        if scale < 0 {
            units *= power_of_ten(-scale);
            scale = 0;
        }
        for zeros in [16, 4, 1] {
            let factor = 10u64.pow(zeros as u32);
            while scale >= zeros && (&units % factor).is_zero() {
                units /= factor;
                scale -= zeros;
            }
        }
        Decimal(Arc::new(BigDecimal::new(units, scale)))
    }

    fn bounded(value: BigDecimal) -> Result<Decimal, Error> {
        let (units, scale) = value.into_bigint_and_scale();
        // Counting digits is slow, and a digit takes more than three bits.
        let may_overflow = units.bits() as i64 > 3 * (INTEGER_DIGITS + scale);
        let value = Decimal::new(units, scale).round(FRACTION_DIGITS, Rounding::HalfEven);
        if may_overflow && value.magnitude() >= INTEGER_DIGITS { Err(too_large("FOAR0002")) } else { Ok(value) }
    }

    /// Two integers in the ratio of `self` to `divisor`.
    fn division(&self, divisor: &Decimal) -> Result<(BigInt, BigInt), Error> {
        if divisor.is_zero() {
            return Err(Error::new("FOAR0001", "the divisor is zero"));
        }
        let scale = self.scale().max(divisor.scale());
        let units = |value: &Decimal| value.0.with_scale(scale).into_bigint_and_scale().0;
        Ok((units(self), units(divisor)))
    }
}

fn too_large(code: &'static str) -> Error {
    Error::new(code, format!("a decimal has at most {INTEGER_DIGITS} digits before the point"))
}

fn power_of_ten(exponent: i64) -> BigInt {
    BigInt::from(10u8).pow(exponent as u32)
}

fn quotient(dividend: &BigInt, divisor: &BigInt, rounding: Rounding) -> BigInt {
    let truncated = dividend / divisor;
    let remainder = dividend - &truncated * divisor;
    if remainder.is_zero() {
        return truncated;
    }
    let is_negative = dividend.is_negative() != divisor.is_negative();
    let away_from_zero = match (rounding, (remainder.magnitude() * 2u8).cmp(divisor.magnitude())) {
        (Rounding::Floor, _) => is_negative,
        (Rounding::Ceiling, _) | (Rounding::HalfUp, Ordering::Equal) => !is_negative,
        (Rounding::HalfEven, Ordering::Equal) => truncated.bit(0),
        (_, to_half) => to_half.is_gt(),
    };
    match (away_from_zero, is_negative) {
        (false, _) => truncated,
        (true, false) => truncated + 1,
        (true, true) => truncated - 1,
    }
}

impl From<i128> for Decimal {
    fn from(value: i128) -> Decimal {
        Decimal(Arc::new(BigDecimal::new(value.into(), 0)))
    }
}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.as_bigint_and_scale().hash(state);
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.write_plain_string(f)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

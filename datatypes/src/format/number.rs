//! `fn:format-number`.

use super::digits::{DigitPattern, Reason, Sign, is_in_family};
use super::symbols::DecimalFormat;
use crate::decimal::{Decimal, Rounding};
use crate::error::{Error, quoted};

/// The mantissa is scaled to the picture's mandatory digits, so they bound the size of the arithmetic.
const MANTISSA_DIGITS: usize = 1000;

#[derive(Clone, Debug)]
pub enum Number {
    Exact(Decimal),
    Double(f64),
    Float(f32),
}

pub fn format_number(value: &Number, picture: &str, format: &DecimalFormat) -> Result<String, Error> {
    let parse = |text| {
        SubPicture::parse(text, format)
            .map_err(|reason| Error::new("FODF1310", format!("the picture {} is invalid: {reason}", quoted(picture))))
    };
    let (positive, negative) = match picture.split_once(format.pattern_separator) {
        Some((positive, negative)) => (parse(positive)?, Some(parse(negative)?)),
        None => (parse(picture)?, None),
    };
    let is_negative = match value {
        Number::Exact(value) => value.is_negative(),
        Number::Double(value) if !value.is_nan() => value.is_sign_negative(),
        Number::Float(value) if !value.is_nan() => value.is_sign_negative(),
        _ => return Ok(format.nan.clone()),
    };
    match negative {
        Some(negative) if is_negative => negative.write(value, format),
        None if is_negative => Ok(format!("{}{}", format.minus_sign, positive.write(value, format)?)),
        _ => positive.write(value, format),
    }
}

/// The picture for the numbers of one sign.
struct SubPicture<'a> {
    prefix: &'a str,
    suffix: &'a str,
    integer: DigitPattern,
    fraction: DigitPattern,
    exponent: Option<Exponent>,
    /// The power of ten by which a percent or per-mille sign multiplies.
    shift: u8,
}

struct Exponent {
    pattern: DigitPattern,
    /// The number of digits that the mantissa has before its point.
    scaling: usize,
}

impl<'a> SubPicture<'a> {
    fn parse(text: &'a str, format: &DecimalFormat) -> Result<SubPicture<'a>, Reason> {
        if text.contains(format.pattern_separator) {
            return Err("it has more than one pattern separator");
        }
        let is_passive = |sign: char| sign != format.decimal_separator && sign_of(sign, format).is_none();
        let (prefix, rest) = text.split_at(text.len() - text.trim_start_matches(is_passive).len());
        let (body, suffix) = rest.split_at(rest.trim_end_matches(is_passive).len());
        let shift = match text.matches([format.percent, format.per_mille]).count() {
            0 => 0,
            1 if text.contains(format.percent) => 2,
            1 => 3,
            _ => return Err("it has more than one percent or per-mille sign"),
        };

        let (mantissa, exponent) = match body.split_once(format.exponent_separator) {
            Some((mantissa, exponent)) => (mantissa, Some(exponent)),
            None => (body, None),
        };
        let (integer, fraction) = mantissa.split_once(format.decimal_separator).unwrap_or((mantissa, ""));
        if fraction.contains(format.decimal_separator) {
            return Err("it has more than one decimal separator");
        }
        let integer = pattern(integer.chars().rev(), format)?;
        let fraction = pattern(fraction.chars(), format)?;
        if integer.places + fraction.places == 0 {
            return Err("it has no digit");
        }
        let exponent = match exponent {
            None => None,
            Some(_) if shift > 0 => return Err("it has both an exponent and a percent or per-mille sign"),
            Some(digits) if digits.chars().all(|sign| is_in_family(format.zero_digit, sign)) => {
                Some(Exponent { pattern: pattern(digits.chars(), format)?, scaling: integer.mandatory })
            }
            Some(_) => return Err("an exponent has only mandatory digits"),
        };
        let mut picture = SubPicture { prefix, suffix, integer, fraction, exponent, shift };
        picture.require_a_digit();
        Ok(picture)
    }

    /// Decides where a picture without a mandatory digit before its point writes one all the same.
    fn require_a_digit(&mut self) {
        if self.integer.mandatory > 0 {
            return;
        }
        let has_exponent = self.exponent.is_some();
        if has_exponent && self.fraction.places == 0 {
            self.fraction.places = 1;
            self.fraction.mandatory = 1;
        }
        if self.fraction.places == 0 || has_exponent && self.integer.places > 0 {
            self.integer.mandatory = 1;
        } else {
            self.fraction.mandatory = self.fraction.mandatory.max(1);
        }
    }

    /// Writes the absolute value.
    fn write(&self, value: &Number, format: &DecimalFormat) -> Result<String, Error> {
        let factor = 10u16.pow(self.shift.into());
        let finite = match value {
            Number::Exact(value) => Some(value.shifted(self.shift.into())),
            Number::Double(value) => Decimal::from_f64(value * f64::from(factor)),
            Number::Float(value) => Decimal::from_f32(value * f32::from(factor)),
        };
        let number = match (finite.map(|value| value.abs()), &self.exponent) {
            (None, _) => format.infinity.clone(),
            (Some(value), None) => self.mantissa(&value, format),
            (Some(_), Some(exponent)) if exponent.scaling > MANTISSA_DIGITS => {
                let detail = format!("a mantissa has at most {MANTISSA_DIGITS} digits before the point");
                return Err(Error::new(Error::LIMIT, detail));
            }
            (Some(value), Some(exponent)) => {
                let power = if value.is_zero() { 0 } else { value.magnitude() + 1 - exponent.scaling as i64 };
                let mut text = self.mantissa(&value.shifted(-power), format);
                text.push(format.exponent_separator);
                text.extend((power < 0).then_some(format.minus_sign));
                text + &exponent.pattern.integer(&power.unsigned_abs().to_string())
            }
        };
        Ok([self.prefix, &number, self.suffix].concat())
    }

    fn mantissa(&self, value: &Decimal, format: &DecimalFormat) -> String {
        let digits = value.round(self.fraction.places as i64, Rounding::HalfEven).to_string();
        let (integer, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
        let mut text = self.integer.integer(integer.trim_start_matches('0'));
        let fraction = self.fraction.fraction(fraction);
        text.extend((!fraction.is_empty()).then_some(format.decimal_separator));
        text + &fraction
    }
}

fn sign_of(sign: char, format: &DecimalFormat) -> Option<Sign> {
    match sign {
        _ if sign == format.digit => Some(Sign::Optional),
        _ if sign == format.grouping_separator => Some(Sign::Separator(sign)),
        _ => is_in_family(format.zero_digit, sign).then_some(Sign::Mandatory),
    }
}

fn pattern(outwards: impl Iterator<Item = char>, format: &DecimalFormat) -> Result<DigitPattern, Reason> {
    let signs: Option<Vec<Sign>> = outwards.map(|sign| sign_of(sign, format)).collect();
    DigitPattern::new(format.zero_digit, signs.ok_or("other text stands between its digits")?.into_iter())
}

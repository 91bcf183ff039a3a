//! Decimal formats: the characters that `fn:format-number` reads in a picture and writes in its result.

use super::digits::{is_in_family, zero_of};
use crate::error::{Error, quoted};

#[derive(Clone, Debug)]
pub struct DecimalFormat {
    pub(super) decimal_separator: char,
    pub(super) grouping_separator: char,
    pub(super) exponent_separator: char,
    pub(super) pattern_separator: char,
    pub(super) percent: char,
    pub(super) per_mille: char,
    pub(super) digit: char,
    pub(super) zero_digit: char,
    pub(super) minus_sign: char,
    pub(super) infinity: String,
    pub(super) nan: String,
}

impl Default for DecimalFormat {
    fn default() -> DecimalFormat {
        DecimalFormat {
            decimal_separator: '.',
            grouping_separator: ',',
            exponent_separator: 'e',
            pattern_separator: ';',
            percent: '%',
            per_mille: '‰',
            digit: '#',
            zero_digit: '0',
            minus_sign: '-',
            infinity: "Infinity".to_owned(),
            nan: "NaN".to_owned(),
        }
    }
}

impl DecimalFormat {
    /// Sets a property by its name in `declare decimal-format`.
    pub fn set(&mut self, property: &str, value: &str) -> Result<(), Error> {
        let invalid = |wanted| Error::new("XQST0097", format!("{property} must be {wanted}, not {}", quoted(value)));
        let character = || value.parse::<char>().map_err(|_| invalid("one character"));
        match property {
            "decimal-separator" => self.decimal_separator = character()?,
            "grouping-separator" => self.grouping_separator = character()?,
            "exponent-separator" => self.exponent_separator = character()?,
            "pattern-separator" => self.pattern_separator = character()?,
            "percent" => self.percent = character()?,
            "per-mille" => self.per_mille = character()?,
            "digit" => self.digit = character()?,
            "zero-digit" => {
                let zero = character()?;
                self.zero_digit =
                    zero_of(zero).filter(|&found| found == zero).ok_or_else(|| invalid("a digit zero"))?;
            }
            "minus-sign" => self.minus_sign = character()?,
            "infinity" => self.infinity = value.to_owned(),
            "NaN" => self.nan = value.to_owned(),
            _ => return Err(Error::new("XPST0003", format!("a decimal format has no property {}", quoted(property)))),
        }
        Ok(())
    }

    /// Checks that no character has two meanings in a picture.
    pub fn check(&self) -> Result<(), Error> {
        let signs = [
            self.decimal_separator,
            self.grouping_separator,
            self.exponent_separator,
            self.pattern_separator,
            self.percent,
            self.per_mille,
            self.digit,
        ];
        for (index, &sign) in signs.iter().enumerate() {
            if signs[..index].contains(&sign) || is_in_family(self.zero_digit, sign) {
                return Err(Error::new("XQST0098", format!("\"{sign}\" has two meanings in the decimal format")));
            }
        }
        Ok(())
    }
}

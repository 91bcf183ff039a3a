//! The types of columns. A value is passed on only in a form that PostgreSQL is sure to take.

use oxsdatatypes::{Date, DateTime};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tree::{CastType, Comparison, ValueRange};

/// A B-tree entry has at most 2,704 bytes.
const INDEXED_BYTES: usize = 2600;
const TEXT_BYTES: usize = 16 << 20;
/// What `numeric` holds before and after the point.
const NUMERIC_DIGITS: (usize, usize) = (131_072, 16_383);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    #[default]
    Text,
    Smallint,
    Integer,
    Bigint,
    Numeric,
    #[serde(alias = "double precision")]
    Double,
    Boolean,
    Date,
    Timestamptz,
}

/// Holds for every fitting value of a range, and perhaps for more.
#[derive(Debug, Default, PartialEq)]
pub struct Test {
    pub one_of: Option<Vec<String>>,
    pub low: Option<String>,
    pub high: Option<String>,
}

impl Type {
    pub fn sql(self) -> &'static str {
        match self {
            Type::Text => "text",
            Type::Smallint => "smallint",
            Type::Integer => "integer",
            Type::Bigint => "bigint",
            Type::Numeric => "numeric",
            Type::Double => "double precision",
            Type::Boolean => "boolean",
            Type::Date => "date",
            Type::Timestamptz => "timestamptz",
        }
    }

    /// The value as the column takes it, unless it does not fit.
    pub fn fit(self, value: &str, is_indexed: bool) -> Option<String> {
        let text = if self == Type::Text { value } else { value.trim_matches([' ', '\t', '\r', '\n']) };
        if text.len() > if is_indexed { INDEXED_BYTES } else { TEXT_BYTES } {
            return None;
        }
        match self {
            Type::Text => Some(text.into()),
            Type::Smallint | Type::Integer | Type::Bigint => {
                let largest = self.largest_integer()?;
                text.parse::<i64>().ok().filter(|number| (!largest..=largest).contains(number)).map(|n| n.to_string())
            }
            Type::Numeric => is_decimal(text).then(|| text.into()),
            Type::Double => text.parse::<f64>().ok().filter(|number| number.is_finite()).map(|n| format!("{n:e}")),
            Type::Boolean => match text {
                "true" | "1" => Some("true".into()),
                "false" | "0" => Some("false".into()),
                _ => None,
            },
            Type::Date => {
                let date = text.parse::<Date>().ok().filter(|date| (1..=9999).contains(&date.year()))?;
                Some(format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day()))
            }
            Type::Timestamptz => {
                let time = text.replacen(' ', "T", 1).parse().ok();
                let time: DateTime = time.or_else(|| text.parse::<Date>().ok()?.try_into().ok())?;
                let zone = if time.timezone().is_none() { "Z" } else { "" };
                (1..=9999).contains(&time.year()).then(|| format!("{time}{zone}"))
            }
        }
    }

    fn largest_integer(self) -> Option<i64> {
        match self {
            Type::Smallint => Some(i16::MAX.into()),
            Type::Integer => Some(i32::MAX.into()),
            Type::Bigint => Some(i64::MAX),
            _ => None,
        }
    }

    /// Whatever fits a column of numbers is an `xs:double` of that value, and all else is among the doubts. So such a
    /// column serves both dialects. PostgreSQL does not order text by code points, and a column of dates or times has
    /// lost zones or taken in values whose cast fails, so those serve only equalities of strings.
    pub fn can_test(self, range: &ValueRange) -> bool {
        let has_numbers = matches!(self, Type::Numeric | Type::Double) || self.largest_integer().is_some();
        match *range {
            ValueRange::OneOf(_) => true,
            ValueRange::Cast(CastType::Double, Comparison::Equal, bound) if bound.is_nan() => has_numbers,
            ValueRange::Number(comparison, bound) | ValueRange::Cast(CastType::Double, comparison, bound) => {
                has_numbers && comparison != Comparison::NotEqual && bound.is_finite()
            }
            ValueRange::Not(_) | ValueRange::Text(..) | ValueRange::Cast(..) => false,
        }
    }

    /// The language compares doubles, and the column may be exact. So a bound moves outward by one double, past all
    /// numbers that round to it.
    pub fn test(self, range: &ValueRange, is_indexed: bool) -> Test {
        let spell = |bound: f64| match self.largest_integer() {
            _ if bound.is_infinite() => None,
            Some(largest) => Some((bound as i64).clamp(!largest, largest).to_string()),
            None => Some(format!("{bound:e}")),
        };
        match range {
            ValueRange::OneOf(values) => Test {
                one_of: Some(values.iter().filter_map(|value| self.fit(value, is_indexed)).collect()),
                ..Test::default()
            },
            ValueRange::Cast(CastType::Double, Comparison::Equal, bound) if bound.is_nan() => {
                Test { one_of: Some(Vec::new()), ..Test::default() }
            }
            &ValueRange::Number(comparison, bound) | &ValueRange::Cast(CastType::Double, comparison, bound) => {
                use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
                let low = spell(bound.next_down()).filter(|_| matches!(comparison, Equal | Greater | GreaterOrEqual));
                let high = spell(bound.next_up()).filter(|_| matches!(comparison, Equal | Less | LessOrEqual));
                Test { one_of: None, low, high }
            }
            ValueRange::Not(_) | ValueRange::Text(..) | ValueRange::Cast(..) => Test::default(),
        }
    }
}

fn is_decimal(text: &str) -> bool {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let are_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    are_digits
        && whole.len() + fraction.len() > 0
        && whole.len() <= NUMERIC_DIGITS.0
        && fraction.len() <= NUMERIC_DIGITS.1
}

#[cfg(test)]
mod tests {
    use super::*;

    const NUMBERS: [Type; 5] = [Type::Smallint, Type::Integer, Type::Bigint, Type::Numeric, Type::Double];

    /// A value that does not fit is a candidate for every range, so only those that do could be missed.
    #[test]
    fn whatever_fits_a_column_of_numbers_is_a_double_of_that_value() {
        let pieces = ["", "+", "-", "0", "7", ".", "e", "E", " ", "inf", "INF", "NaN", "_"];
        let longer =
            |texts: Vec<String>| texts.iter().flat_map(|text| pieces.map(|more| text.clone() + more)).collect();
        for text in (0..4).fold(vec![String::new()], |texts, _| longer(texts)) {
            for stored in NUMBERS.into_iter().filter_map(|kind| kind.fit(&text, true)) {
                assert_eq!(tree::double(&text), Some(stored.parse().unwrap()), "{text:?}");
            }
        }
    }

    #[test]
    fn casts_are_served_as_numbers_are_and_strings_and_dates_not_at_all() {
        let cast = |comparison, bound| ValueRange::Cast(CastType::Double, comparison, bound);
        let (above, failing) = (cast(Comparison::Greater, 5.0), cast(Comparison::Equal, f64::NAN));
        for kind in NUMBERS {
            assert!(kind.can_test(&above) && kind.can_test(&failing));
            assert_eq!(kind.test(&above, true), kind.test(&ValueRange::Number(Comparison::Greater, 5.0), true));
            assert_eq!(kind.test(&failing, true).one_of, Some(Vec::new()));
        }
        let dates = [CastType::Date, CastType::DateTime].map(|to| ValueRange::Cast(to, Comparison::LessOrEqual, 0.0));
        let others = [above, failing, ValueRange::Text(Comparison::Less, "a".into())];
        for kind in [Type::Text, Type::Boolean, Type::Date, Type::Timestamptz] {
            assert!(!dates.iter().chain(&others).any(|range| kind.can_test(range)), "{kind:?}");
        }
    }
}

//! The lexical forms of `xs:double` and `xs:float`.

use std::fmt::{Display, LowerExp};
use std::str::FromStr;

/// Casts to `xs:string`: `0.5`, `1.0E7`, `-0`, `INF`.
pub fn double_to_string(value: f64) -> String {
    to_string(value, value == 0.0 || (1e-6..1e6).contains(&value.abs()))
}

/// Casts to `xs:string`, with the fewest digits that read back as this float.
pub fn float_to_string(value: f32) -> String {
    to_string(value, value == 0.0 || (1e-6..1e6).contains(&value.abs()))
}

/// Reads the lexical form of XML Schema 1.1, without surrounding whitespace.
pub fn parse_double(text: &str) -> Option<f64> {
    parse(text)
}

/// Reads the lexical form of XML Schema 1.1, without surrounding whitespace.
pub fn parse_float(text: &str) -> Option<f32> {
    parse(text)
}

fn to_string(value: impl Display + LowerExp, is_plain: bool) -> String {
    if is_plain {
        return value.to_string();
    }
    let text = format!("{value:e}");
    match text.split_once('e') {
        Some((mantissa, exponent)) if mantissa.contains('.') => format!("{mantissa}E{exponent}"),
        Some((mantissa, exponent)) => format!("{mantissa}.0E{exponent}"),
        None => text.replace("inf", "INF"),
    }
}

/// Rust's grammar differs from that of XML Schema only in having more words for the special values.
fn parse<F: FromStr>(text: &str) -> Option<F> {
    let is_numeral = matches!(text.as_bytes().last(), Some(b'0'..=b'9' | b'.'));
    if is_numeral || matches!(text, "INF" | "+INF" | "-INF" | "NaN") { text.parse().ok() } else { None }
}

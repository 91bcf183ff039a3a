//! Whole numbers in digits, letters, Roman numerals and words.

use super::digits::{DigitPattern, Reason};
use crate::english;
use crate::error::{Error, quoted};

const ROMAN: [(u128, &str); 13] = [
    (1000, "m"),
    (900, "cm"),
    (500, "d"),
    (400, "cd"),
    (100, "c"),
    (90, "xc"),
    (50, "l"),
    (40, "xl"),
    (10, "x"),
    (9, "ix"),
    (5, "v"),
    (4, "iv"),
    (1, "i"),
];

/// `fn:format-integer`. Every language falls back to English.
pub fn format_integer(value: i128, picture: &str, _language: Option<&str>) -> Result<String, Error> {
    let invalid = |reason| Error::new("FODF1310", format!("the picture {} is invalid: {reason}", quoted(picture)));
    let (token, modifier) = picture.rsplit_once(';').unwrap_or((picture, ""));
    if token.is_empty() {
        return Err(invalid("it has no format token"));
    }
    if !is_modifier(modifier) {
        return Err(invalid("only c or o, and then a or t, may follow the last semicolon"));
    }
    let numbering = Numbering::parse(token).map_err(invalid)?.unwrap_or(Numbering::Digits(DigitPattern::plain(1)));
    let sign = if value < 0 { "-" } else { "" };
    Ok(format!("{sign}{}", numbering.write(value.unsigned_abs(), modifier.starts_with('o'))))
}

/// Whether it matches `([co](\(.+\))?)?[at]?`.
pub(super) fn is_modifier(text: &str) -> bool {
    let text = text.strip_suffix(['a', 't']).unwrap_or(text);
    match text.strip_prefix(['c', 'o']) {
        Some(variant) => variant.is_empty() || variant.len() > 2 && variant.starts_with('(') && variant.ends_with(')'),
        None => text.is_empty(),
    }
}

#[derive(Clone, Copy)]
pub(super) enum Case {
    Lower,
    Upper,
    Title,
}

impl Case {
    pub fn apply(self, words: &str) -> String {
        match self {
            Case::Lower => words.to_ascii_lowercase(),
            Case::Upper => words.to_ascii_uppercase(),
            Case::Title => {
                let capitalized = |word: &str| match word.split_at_checked(1) {
                    Some((first, rest)) if word != "and " => first.to_ascii_uppercase() + &rest.to_ascii_lowercase(),
                    _ => word.to_owned(),
                };
                words.split_inclusive([' ', '-', '.']).map(capitalized).collect()
            }
        }
    }
}

pub(super) enum Numbering {
    Digits(DigitPattern),
    Letters(Case),
    Roman(Case),
    Words(Case),
}

impl Numbering {
    /// `None` for a token that names no known numbering, which is not an error.
    pub fn parse(token: &str) -> Result<Option<Numbering>, Reason> {
        Ok(Some(match token {
            "a" => Numbering::Letters(Case::Lower),
            "A" => Numbering::Letters(Case::Upper),
            "i" => Numbering::Roman(Case::Lower),
            "I" => Numbering::Roman(Case::Upper),
            "w" => Numbering::Words(Case::Lower),
            "W" => Numbering::Words(Case::Upper),
            "Ww" => Numbering::Words(Case::Title),
            _ => return Ok(DigitPattern::parse(token.chars().rev())?.map(Numbering::Digits)),
        }))
    }

    /// A number that the numbering does not reach is written in digits.
    pub fn write(&self, number: u128, is_ordinal: bool) -> String {
        let suffix = if is_ordinal { english::ordinal_suffix(number) } else { "" };
        match self {
            Numbering::Digits(pattern) => pattern.integer(&number.to_string()) + suffix,
            Numbering::Letters(case) if number > 0 => case.apply(&letters(number)),
            Numbering::Roman(case) if (1..5000).contains(&number) => case.apply(&roman(number)),
            Numbering::Letters(_) | Numbering::Roman(_) => format!("{number}{suffix}"),
            Numbering::Words(case) if is_ordinal => case.apply(&english::ordinal(number)),
            Numbering::Words(case) => case.apply(&english::cardinal(number)),
        }
    }
}

/// Counts a to z, then aa, ab and so on.
fn letters(mut number: u128) -> String {
    let mut text = String::new();
    while number > 0 {
        number -= 1;
        text.insert(0, char::from(b'a' + (number % 26) as u8));
        number /= 26;
    }
    text
}

fn roman(mut number: u128) -> String {
    let mut text = String::new();
    for (value, numeral) in ROMAN {
        text += &numeral.repeat((number / value) as usize);
        number %= value;
    }
    text
}

//! Patterns of digits such as `#,##0`, in any of Unicode's families of decimal digits.

use std::iter;

use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

/// How to write a run of digits. Positions count from the point, so the pattern of a fraction is read backwards.
#[derive(Clone)]
pub struct DigitPattern {
    pub zero: char,
    /// The number of digits that are always written.
    pub mandatory: usize,
    /// The number of mandatory and optional digits.
    pub places: usize,
    /// The grouping separators, each after so many digits from the point, in ascending order.
    separators: Vec<(usize, char)>,
    /// The distance at which the separators repeat beyond the pattern.
    period: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Mandatory,
    Optional,
    Separator(char),
}

/// Why a picture is invalid, as the end of a sentence.
pub type Reason = &'static str;

impl DigitPattern {
    /// So many mandatory ASCII digits, without grouping.
    pub fn plain(digits: usize) -> DigitPattern {
        DigitPattern { zero: '0', mandatory: digits, places: digits, separators: Vec::new(), period: None }
    }

    /// Takes the signs in their order from the point outwards.
    pub fn new(zero: char, signs: impl Iterator<Item = Sign>) -> Result<DigitPattern, Reason> {
        let mut pattern = DigitPattern { zero, ..DigitPattern::plain(0) };
        for sign in signs {
            match sign {
                Sign::Mandatory if pattern.mandatory < pattern.places => {
                    return Err("an optional digit must be further from the point than every mandatory digit");
                }
                Sign::Mandatory => {
                    pattern.mandatory += 1;
                    pattern.places += 1;
                }
                Sign::Optional => pattern.places += 1,
                Sign::Separator(_) if pattern.separators.last().map_or(0, |last| last.0) == pattern.places => {
                    return Err("a grouping separator lacks a digit beside it");
                }
                Sign::Separator(separator) => pattern.separators.push((pattern.places, separator)),
            }
        }
        pattern.period = pattern.regular_period();
        Ok(pattern)
    }

    /// Reads a token of `fn:format-integer`, from the point outwards. A token without a digit is no pattern.
    pub fn parse(token: impl Iterator<Item = char> + Clone) -> Result<Option<DigitPattern>, Reason> {
        let Some(zero) = token.clone().find_map(zero_of) else { return Ok(None) };
        let signs = token.map(|sign| match sign {
            '#' => Ok(Sign::Optional),
            _ if is_in_family(zero, sign) => Ok(Sign::Mandatory),
            _ if is_alphanumeric(sign) => Err("digits are mixed with letters or with digits of another family"),
            _ => Ok(Sign::Separator(sign)),
        });
        let signs = signs.collect::<Result<Vec<Sign>, Reason>>()?;
        if matches!(signs.last(), Some(Sign::Separator(_))) {
            return Err("a grouping separator lacks a digit beside it");
        }
        DigitPattern::new(zero, signs.into_iter()).map(Some)
    }

    pub fn is_grouped(&self) -> bool {
        !self.separators.is_empty()
    }

    /// Writes the ASCII digits of a whole number.
    pub fn integer(&self, digits: &str) -> String {
        self.outwards(digits.bytes().rev(), self.period).into_iter().rev().collect()
    }

    /// Writes the ASCII digits that follow a point. The separators of a fraction never repeat.
    pub fn fraction(&self, digits: &str) -> String {
        self.outwards(digits.bytes(), None).into_iter().collect()
    }

    fn outwards(&self, digits: impl ExactSizeIterator<Item = u8>, period: Option<usize>) -> Vec<char> {
        let padding = self.mandatory.saturating_sub(digits.len());
        let mut separators = self.separators.iter().peekable();
        let mut written = Vec::new();
        for (position, digit) in digits.chain(iter::repeat_n(b'0', padding)).enumerate() {
            let separator = match period {
                Some(period) => self.separators.first().filter(|_| position > 0 && position.is_multiple_of(period)),
                None => separators.next_if(|next| next.0 == position),
            };
            written.extend(separator.map(|separator| separator.1));
            written.extend(char::from_u32(self.zero as u32 + u32::from(digit - b'0')));
        }
        written
    }

    /// Separators are regular if they are all alike and stand at every multiple of one distance within the pattern.
    fn regular_period(&self) -> Option<usize> {
        let &(period, separator) = self.separators.first()?;
        let is_even = self.separators.iter().zip(1..).all(|(&found, count)| found == (count * period, separator));
        (is_even && self.places <= (self.separators.len() + 1) * period).then_some(period)
    }
}

/// The zero of a decimal digit's family. Unicode encodes each family as a run of ten, and some runs adjoin.
pub fn zero_of(digit: char) -> Option<char> {
    let is_digit = |sign: &char| sign.general_category() == GeneralCategory::DecimalNumber;
    let value = ('\0'..=digit).rev().take_while(is_digit).count().checked_sub(1)? % 10;
    char::from_u32(digit as u32 - value as u32)
}

pub fn is_in_family(zero: char, sign: char) -> bool {
    (zero as u32..zero as u32 + 10).contains(&(sign as u32))
}

fn is_alphanumeric(sign: char) -> bool {
    matches!(sign.general_category_group(), GeneralCategoryGroup::Letter | GeneralCategoryGroup::Number)
}

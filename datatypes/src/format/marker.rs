//! The markers in the picture of a date or a time, such as `[MNn,*-3]`, and what each one writes.

use super::digits::{DigitPattern, Reason};
use super::integer::{Case, Numbering, is_modifier};
use crate::english::{MONTHS, WEEKDAYS};
use crate::temporal::{Field, Temporal};

/// The letters of the military timezones from -12:00 to +12:00.
const MILITARY_ZONES: &[u8; 25] = b"YXWVUTSRQPONZABCDEFGHIKLM";

#[derive(Clone, Copy, PartialEq)]
pub enum Calendar {
    AnnoDomini,
    CommonEra,
    Iso,
}

pub struct Marker<'a> {
    pub component: char,
    /// The first presentation modifier, which may be empty.
    token: &'a str,
    /// The second presentation modifier, which may be empty.
    modifier: &'a str,
    has_width: bool,
    pub min_width: usize,
    max_width: Option<usize>,
}

impl<'a> Marker<'a> {
    /// Reads the text between the brackets, from which whitespace has been removed.
    pub fn parse(text: &'a str) -> Result<Marker<'a>, Reason> {
        let rest = text.strip_prefix(|first| "YMDdFWwHhPmsfZzCE".contains(first));
        let rest = rest.ok_or("a marker begins with one of Y M D d F W w H h P m s f Z z C E")?;
        let (presentation, width) = match rest.rsplit_once(',') {
            Some((presentation, width)) => (presentation, Some(width)),
            None => (rest, None),
        };
        let (min, max) = width.map_or(("*", "*"), |width| width.split_once('-').unwrap_or((width, "*")));
        let min_width = parse_width(min)?.unwrap_or(1);
        let max_width = parse_width(max)?;
        if max_width.is_some_and(|max| max < min_width) {
            return Err("a maximum width is less than its minimum");
        }
        let mut starts = presentation.char_indices().skip(1).map(|(start, _)| start);
        let start = starts.find(|&start| is_modifier(&presentation[start..]));
        let (token, modifier) = presentation.split_at(start.unwrap_or(presentation.len()));
        let component = char::from(text.as_bytes()[0]);
        Ok(Marker { component, token, modifier, has_width: width.is_some(), min_width, max_width })
    }

    /// A field that the value must have for this marker.
    pub fn needs(&self) -> Option<Field> {
        match self.component {
            'Z' | 'z' | 'C' => None,
            'H' | 'h' | 'P' | 'm' | 's' | 'f' => Some(Field::Hour),
            _ => Some(Field::Year),
        }
    }

    pub fn write(&self, value: &Temporal, calendar: Calendar) -> Result<String, Reason> {
        let day = value.day();
        let [hour, minute, second] = value.clock();
        let numbering = Numbering::parse(self.token);
        let number = match self.component {
            'Y' => day.year().abs().into(),
            'M' if self.case().is_some() => return Ok(self.name(MONTHS[usize::from(day.month()) - 1])),
            'M' => day.month().into(),
            'D' => day.of_month().into(),
            'd' => day.of_year(),
            'F' if matches!(numbering, Ok(None)) => return Ok(self.name(WEEKDAYS[day.of_week() as usize - 1])),
            'F' => day.of_week(),
            'W' => (day.thursday().of_year() + 6) / 7,
            'w' => (i128::from(day.thursday().of_month()) + 6) / 7,
            'H' => hour,
            'h' => (hour + 11) % 12 + 1,
            'm' => minute,
            's' => second,
            'f' => return self.fraction(&value.fraction()),
            'Z' | 'z' => return self.zone(value.zone_minutes()),
            'P' => {
                let names = if self.min_width < 4 { ["am", "pm"] } else { ["a.m.", "p.m."] };
                return Ok(self.name(names[usize::from(hour >= 12)]));
            }
            'E' => return Ok(self.name(calendar.era(day.year()))),
            _ => return Ok(self.name(calendar.name())),
        };
        let default_digits = if matches!(self.component, 'm' | 's') { 2 } else { 1 };
        Ok(self.number(
            number.unsigned_abs(),
            numbering?.unwrap_or(Numbering::Digits(DigitPattern::plain(default_digits))),
        ))
    }

    fn case(&self) -> Option<Case> {
        match self.token {
            "n" => Some(Case::Lower),
            "N" => Some(Case::Upper),
            "Nn" => Some(Case::Title),
            _ => None,
        }
    }

    /// A name that is too long is cut to its usual three letters, as far as the widths allow.
    fn name(&self, name: &str) -> String {
        let length = match self.max_width {
            Some(max) if max < name.len() => 3.clamp(self.min_width, max),
            _ => name.len(),
        };
        self.padded(&self.case().unwrap_or(Case::Lower).apply(&name[..length]))
    }

    /// Only a year loses leading digits, to its maximum width or else to a pattern of several digits.
    fn number(&self, mut number: u128, mut numbering: Numbering) -> String {
        let mut kept = self.max_width;
        if let Numbering::Digits(pattern) = &mut numbering {
            kept = kept.or((pattern.places > 1).then_some(pattern.places.max(self.min_width)));
            pattern.mandatory = pattern.mandatory.max(self.min_width);
        }
        if self.component == 'Y'
            && let Some(modulus) = kept.and_then(|digits| 10u128.checked_pow(digits.try_into().ok()?))
        {
            number %= modulus;
        }
        self.padded(&numbering.write(number, self.modifier.starts_with('o')))
    }

    /// The fraction of a second is cut and never rounded, since rounding could carry into the seconds.
    fn fraction(&self, digits: &str) -> Result<String, Reason> {
        let mut pattern = DigitPattern::parse(self.token.chars())?.unwrap_or(DigitPattern::plain(1));
        let kept = match self.max_width {
            Some(max) => max.max(pattern.places),
            None if self.has_width || pattern.places == 1 => digits.len(),
            None => pattern.places,
        };
        pattern.mandatory = pattern.mandatory.max(self.min_width);
        Ok(pattern.fraction(digits[..kept.min(digits.len())].trim_end_matches('0')))
    }

    fn zone(&self, offset: Option<i16>) -> Result<String, Reason> {
        let pattern = DigitPattern::parse(self.token.chars().rev())?;
        let is_military = self.token == "Z";
        let Some(offset) = offset else { return Ok(if is_military { "J" } else { "" }.to_owned()) };
        let hours = offset.abs() / 60;
        let minutes = offset.abs() % 60;
        if is_military && minutes == 0 && hours <= 12 {
            return Ok(char::from(MILITARY_ZONES[(offset / 60 + 12) as usize]).into());
        }
        if offset == 0 && self.modifier.ends_with('t') {
            return Ok("Z".to_owned());
        }
        // No other offset tells its name: -05:00 is both EST and CDT.
        if offset == 0 && self.case().is_some() {
            return Ok(self.name("GMT"));
        }
        let digits = match pattern {
            None => format!("{hours:02}:{minutes:02}"),
            Some(mut pattern) if pattern.is_grouped() || pattern.places > 2 => {
                pattern.mandatory = pattern.mandatory.max(3);
                pattern.integer(&(hours * 100 + minutes).to_string())
            }
            Some(pattern) if minutes == 0 => pattern.integer(&hours.to_string()),
            Some(pattern) => {
                format!("{}:{}", pattern.integer(&hours.to_string()), pattern.integer(&format!("{minutes:02}")))
            }
        };
        let prefix = if self.component == 'z' { "GMT" } else { "" };
        Ok(format!("{prefix}{}{digits}", if offset < 0 { '-' } else { '+' }))
    }

    fn padded(&self, text: &str) -> String {
        text.to_owned() + &" ".repeat(self.min_width.saturating_sub(text.chars().count()))
    }
}

impl Calendar {
    fn name(self) -> &'static str {
        match self {
            Calendar::AnnoDomini => "AD",
            Calendar::CommonEra => "CE",
            Calendar::Iso => "ISO",
        }
    }

    fn era(self, year: i64) -> &'static str {
        match self {
            Calendar::Iso if year < 0 => "-",
            Calendar::Iso => "",
            _ if year > 0 => self.name(),
            Calendar::AnnoDomini => "BC",
            Calendar::CommonEra => "BCE",
        }
    }
}

/// `None` for `*`, which sets no bound.
fn parse_width(text: &str) -> Result<Option<usize>, Reason> {
    if text == "*" {
        return Ok(None);
    }
    if !text.bytes().all(|byte| byte.is_ascii_digit()) || text.bytes().all(|byte| byte == b'0') {
        return Err("a width is a positive number or *");
    }
    Ok(Some(text.parse().unwrap_or(usize::MAX)))
}

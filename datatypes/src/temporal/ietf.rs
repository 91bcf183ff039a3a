//! The dates of mail and HTTP headers: `Tue, 4 Mar 2025 10:30:00 GMT` and `Tue Mar 4 10:30:00 2025`.

use super::lexical::split_digits;
use super::value::{Temporal, TemporalType};
use crate::english::{MONTHS, WEEKDAYS};
use crate::error::{Error, quoted};

const ZONES: [(&str, &str); 11] = [
    ("UT", "Z"),
    ("UTC", "Z"),
    ("GMT", "Z"),
    ("EST", "-05:00"),
    ("EDT", "-04:00"),
    ("CST", "-06:00"),
    ("CDT", "-05:00"),
    ("MST", "-07:00"),
    ("MDT", "-06:00"),
    ("PST", "-08:00"),
    ("PDT", "-07:00"),
];

/// `fn:parse-ietf-date`.
pub fn parse_ietf_date(text: &str) -> Result<Temporal, Error> {
    let value = Reader { rest: text }.date_time().and_then(|lexical| TemporalType::DateTime.parse(&lexical).ok());
    value.ok_or_else(|| {
        Error::new("FORG0010", format!("{} is not a date such as \"Tue, 4 Mar 2025 10:30:00 GMT\"", quoted(text)))
    })
}

/// Rewrites its text as an `xs:dateTime`, whose parser then checks the length and the range of each field.
#[derive(Clone, Copy)]
struct Reader<'a> {
    rest: &'a str,
}

impl<'a> Reader<'a> {
    fn date_time(&mut self) -> Option<String> {
        self.space();
        if self.attempt(Reader::weekday).is_some() {
            self.symbol(',');
            self.space()?;
        }
        let (year, month, day, time);
        if let Some(leading) = self.attempt(Reader::month) {
            month = leading;
            self.separator()?;
            day = self.digits()?;
            self.space()?;
            time = self.time()?;
            self.space()?;
            year = self.digits()?;
        } else {
            day = self.digits()?;
            self.separator()?;
            month = self.month()?;
            self.separator()?;
            year = self.digits()?;
            self.space()?;
            time = self.time()?;
        }
        self.space();
        let century = match year.len() {
            2 => "19",
            4 => "",
            _ => return None,
        };
        self.rest.is_empty().then(|| format!("{century}{year}-{month:02}-{day:0>2}T{time}"))
    }

    fn weekday(&mut self) -> Option<()> {
        let word = self.word();
        WEEKDAYS
            .iter()
            .any(|name| word.eq_ignore_ascii_case(name) || word.eq_ignore_ascii_case(&name[..3]))
            .then_some(())
    }

    fn month(&mut self) -> Option<usize> {
        let word = self.word();
        Some(MONTHS.iter().position(|name| word.eq_ignore_ascii_case(&name[..3]))? + 1)
    }

    fn time(&mut self) -> Option<String> {
        let hour = self.digits()?;
        self.symbol(':')?;
        let minute = self.digits()?;
        let mut second = "00".to_owned();
        if self.symbol(':').is_some() {
            second = self.digits()?.to_owned();
            if self.symbol('.').is_some() {
                second = format!("{second}.{}", self.digits()?);
            }
        }
        let zone = self.attempt(Reader::zone).unwrap_or_else(|| "Z".to_owned());
        Some(format!("{hour:0>2}:{minute}:{second}{zone}"))
    }

    fn zone(&mut self) -> Option<String> {
        self.space();
        let Some(sign) = self.symbol('+').or_else(|| self.symbol('-')) else {
            return self.zone_name().map(str::to_owned);
        };
        let (hours, minutes) = match self.digits()? {
            both if both.len() > 2 => both.split_at(both.len() - 2),
            hours => (hours, self.symbol(':').and_then(|_| self.digits()).unwrap_or("00")),
        };
        self.attempt(Reader::zone_comment);
        Some(format!("{sign}{hours:0>2}:{minutes}"))
    }

    /// A name in parentheses after an offset has no effect.
    fn zone_comment(&mut self) -> Option<char> {
        self.space();
        self.symbol('(')?;
        self.space();
        self.zone_name()?;
        self.space();
        self.symbol(')')
    }

    fn zone_name(&mut self) -> Option<&'static str> {
        let word = self.word();
        ZONES.iter().find(|(name, _)| word.eq_ignore_ascii_case(name)).map(|(_, offset)| *offset)
    }

    fn separator(&mut self) -> Option<()> {
        let space = self.space();
        let hyphen = self.symbol('-');
        self.space();
        (space.is_some() || hyphen.is_some()).then_some(())
    }

    /// Reads nothing if `read` fails.
    fn attempt<T>(&mut self, read: fn(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let value = read(&mut ahead)?;
        *self = ahead;
        Some(value)
    }

    fn space(&mut self) -> Option<()> {
        let before = self.rest.len();
        self.rest = self.rest.trim_start_matches([' ', '\t', '\r', '\n']);
        (self.rest.len() < before).then_some(())
    }

    fn symbol(&mut self, symbol: char) -> Option<char> {
        self.rest = self.rest.strip_prefix(symbol)?;
        Some(symbol)
    }

    fn digits(&mut self) -> Option<&'a str> {
        let (digits, rest) = split_digits(self.rest);
        self.rest = rest;
        (!digits.is_empty()).then_some(digits)
    }

    fn word(&mut self) -> &'a str {
        let (word, rest) = self.rest.split_at(self.rest.bytes().take_while(u8::is_ascii_alphabetic).count());
        self.rest = rest;
        word
    }
}

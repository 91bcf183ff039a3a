//! The lexical forms of the temporal types. Digits of a second beyond the eighteenth are dropped.
//!
//! A moment is completed to a local dateTime for `oxsdatatypes` to read. Timezones and durations are read here, because
//! that crate takes forms that XML Schema forbids, such as `P1DT`, and does not tell an overflow from a mistake.

use std::fmt;

use oxsdatatypes::{DateTime, Duration, TimezoneOffset};

use super::calendar::{DAY, HOUR, MINUTE, SECOND, SECOND_DIGITS, ticks_of};
use super::value::{Temporal, TemporalType};
use crate::error::{Error, quoted};

/// A year of up to this many digits is in range.
const SAFE_YEAR_DIGITS: usize = 12;

enum Fault {
    Malformed,
    Overflow,
}

impl TemporalType {
    /// Reads a value of this type, without surrounding whitespace.
    pub fn parse(self, text: &str) -> Result<Temporal, Error> {
        let value = if self.is_duration() { duration(self, text) } else { moment(self, text) };
        value.map_err(|fault| match fault {
            Fault::Malformed => Error::new("FORG0001", format!("{} is not a valid {}", quoted(text), self.name())),
            Fault::Overflow => self.overflow(),
        })
    }
}

fn moment(kind: TemporalType, text: &str) -> Result<Temporal, Fault> {
    let (local, zone) = split_zone(text).ok_or(Fault::Malformed)?;
    let local = completed(kind, local).ok_or(Fault::Malformed)?;
    if let Some(ticks) = local_ticks(&local) {
        return Temporal::moment(kind, ticks, zone).ok_or(Fault::Overflow);
    }
    let (year, rest) = split_digits(local.strip_prefix('-').unwrap_or(&local));
    let only_year_is_wrong =
        year.len() > SAFE_YEAR_DIGITS && !year.starts_with('0') && local_ticks(&format!("2000{rest}")).is_some();
    Err(if only_year_is_wrong { Fault::Overflow } else { Fault::Malformed })
}

fn split_zone(text: &str) -> Option<(&str, Option<i16>)> {
    match *text.as_bytes() {
        [.., b'Z'] => Some((&text[..text.len() - 1], Some(0))),
        [.., sign @ (b'+' | b'-'), h1 @ b'0'..=b'1', h2 @ b'0'..=b'9', b':', m1 @ b'0'..=b'5', m2 @ b'0'..=b'9'] => {
            let number = |tens: u8, ones: u8| i16::from((tens - b'0') * 10 + (ones - b'0'));
            let minutes = number(h1, h2) * 60 + number(m1, m2);
            let zone = if sign == b'-' { -minutes } else { minutes };
            (minutes <= 14 * 60).then(|| (&text[..text.len() - 6], Some(zone)))
        }
        _ => Some((text, None)),
    }
}

fn completed(kind: TemporalType, local: &str) -> Option<String> {
    let local = match local.split_once('.') {
        Some((whole, fraction)) if is_digits(fraction) => &local[..whole.len() + 1 + fraction.len().min(SECOND_DIGITS)],
        _ => local,
    };
    let parts = match kind {
        TemporalType::Date => ["", local, "T00:00:00"],
        TemporalType::Time => ["1972-12-31T", local, ""],
        TemporalType::GYearMonth => ["", local, "-01T00:00:00"],
        TemporalType::GYear => ["", local, "-01-01T00:00:00"],
        TemporalType::GMonthDay => ["1972-", local.strip_prefix("--")?, "T00:00:00"],
        TemporalType::GDay => ["1972-12-", local.strip_prefix("---")?, "T00:00:00"],
        TemporalType::GMonth => ["1972-", local.strip_prefix("--")?, "-01T00:00:00"],
        _ => ["", local, ""],
    };
    Some(parts.concat())
}

fn local_ticks(text: &str) -> Option<i128> {
    text.parse::<DateTime>().ok().filter(|moment| moment.timezone_offset().is_none()).map(ticks_of)
}

fn duration(kind: TemporalType, text: &str) -> Result<Temporal, Fault> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let body = unsigned.strip_prefix('P').filter(|body| !body.is_empty() && !body.ends_with('T'));
    let body = body.ok_or(Fault::Malformed)?;
    let (date, time) = body.split_once('T').unwrap_or((body, ""));
    let [years, months, days] = designated(date, ['Y', 'M', 'D']).ok_or(Fault::Malformed)?;
    let [hours, minutes, seconds] = designated(time, ['H', 'M', 'S']).ok_or(Fault::Malformed)?;
    let (seconds, fraction) = match seconds.and_then(|seconds| seconds.split_once('.')) {
        Some((whole, fraction)) => (Some(whole), Some(fraction)),
        None => (seconds, None),
    };
    let numbers = [years, months, days, hours, minutes, seconds, fraction];
    let foreign = match kind {
        TemporalType::Months => &numbers[2..],
        TemporalType::Seconds => &numbers[..2],
        _ => &[],
    };
    if foreign.iter().any(Option::is_some) || !numbers.into_iter().flatten().all(is_digits) {
        return Err(Fault::Malformed);
    }
    let fraction = fraction.map(|digits| &digits[..digits.len().min(SECOND_DIGITS)]);
    let last_place = SECOND / 10i128.pow(fraction.map_or(0, str::len) as u32);
    let months = total(&[(years, 12), (months, 1)]).and_then(|months| i64::try_from(months).ok());
    let ticks = total(&[(days, DAY), (hours, HOUR), (minutes, MINUTE), (seconds, SECOND), (fraction, last_place)]);
    let (months, ticks) = months.zip(ticks).ok_or(Fault::Overflow)?;
    Ok(Temporal::duration(kind, sign * months, i128::from(sign) * ticks))
}

/// The text before each designator that is present. They must come in this order, and nothing may follow the last.
fn designated(mut text: &str, designators: [char; 3]) -> Option<[Option<&str>; 3]> {
    let numbers = designators.map(|designator| {
        let (number, rest) = text.split_once(designator)?;
        text = rest;
        Some(number)
    });
    text.is_empty().then_some(numbers)
}

fn total(terms: &[(Option<&str>, i128)]) -> Option<i128> {
    terms.iter().try_fold(0i128, |sum, (digits, unit)| {
        sum.checked_add(digits.unwrap_or("0").parse::<i128>().ok()?.checked_mul(*unit)?)
    })
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Splits a text after its leading digits.
pub(super) fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// Writes the canonical form.
impl fmt::Display for Temporal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let day = self.day();
        let year = || format!("{}{:04}", if day.year() < 0 { "-" } else { "" }, day.year().unsigned_abs());
        let date = || format!("{}-{:02}-{:02}", year(), day.month(), day.of_month());
        let time = || {
            let [hour, minute, second] = self.clock();
            let fraction = self.fraction();
            format!("{hour:02}:{minute:02}:{second:02}{}{fraction}", if fraction.is_empty() { "" } else { "." })
        };
        match self.kind {
            TemporalType::DateTime => write!(f, "{}T{}", date(), time()),
            TemporalType::Date => f.write_str(&date()),
            TemporalType::Time => f.write_str(&time()),
            TemporalType::GYearMonth => write!(f, "{}-{:02}", year(), day.month()),
            TemporalType::GYear => f.write_str(&year()),
            TemporalType::GMonthDay => write!(f, "--{:02}-{:02}", day.month(), day.of_month()),
            TemporalType::GDay => write!(f, "---{:02}", day.of_month()),
            TemporalType::GMonth => write!(f, "--{:02}", day.month()),
            TemporalType::Months if self.months == 0 => f.write_str("P0M"),
            TemporalType::Duration | TemporalType::Months | TemporalType::Seconds => {
                let seconds = oxsdatatypes::Decimal::from_be_bytes(self.ticks.to_be_bytes());
                write!(f, "{}", Duration::new(self.months, seconds).map_err(|_| fmt::Error)?)
            }
        }?;
        self.zone.map_or(Ok(()), |zone| write!(f, "{}", TimezoneOffset::from_be_bytes(zone.to_be_bytes())))
    }
}

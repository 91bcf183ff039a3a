//! Reading the text of a node as a number or as a point in time.

use std::fmt;

const DAY: i64 = 86_400;
/// The days from 1 March of the year 0 to the beginning of 1970.
const EPOCH: i64 = 719_468;
/// The calendar repeats itself after 400 years, which have this many days.
const ERA: i64 = 146_097;
/// A longer fraction of a second is not an ordinary one.
const FRACTION_DIGITS: usize = 9;

#[inline]
fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}

/// Reads the commonest numerals in one pass: up to 15 digits and a point. Both those digits and the power of ten are
/// exact as doubles, so their quotient is rounded correctly.
#[inline]
fn short_decimal(text: &str) -> Option<f64> {
    let (mut digits, mut scale, mut has_point) = (0_i64, 1_i64, false);
    if !(1..=15).contains(&text.len()) {
        return None;
    }
    for &byte in text.as_bytes() {
        match byte {
            b'0'..=b'9' => {
                digits = 10 * digits + i64::from(byte - b'0');
                scale *= if has_point { 10 } else { 1 };
            }
            b'.' if !has_point && text.len() > 1 => has_point = true,
            _ => return None,
        }
    }
    Some(digits as f64 / scale as f64)
}

/// XPath 1.0's `number()` of a string: digits with an optional minus and point, else NaN.
pub fn number(text: &str) -> f64 {
    if let Some(number) = short_decimal(text) {
        return number;
    }
    let text = trim(text);
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if unsigned.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        text.parse().unwrap_or(f64::NAN)
    } else {
        f64::NAN
    }
}

/// The cast of a string to `xs:double`. Wherever [`number`] finds a number, this finds the same.
pub fn double(text: &str) -> Option<f64> {
    if let Some(number) = short_decimal(text) {
        return Some(number);
    }
    match trim(text) {
        // Rust reads the same numerals as XML Schema, but has other words for what is not finite.
        numeral if numeral.ends_with(|last: char| last.is_ascii_digit() || last == '.') => numeral.parse().ok(),
        "INF" | "+INF" => Some(f64::INFINITY),
        "-INF" => Some(f64::NEG_INFINITY),
        "NaN" => Some(f64::NAN),
        _ => None,
    }
}

/// A type that XQuery casts the text of a node to, in order to compare it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CastType {
    Double,
    Date,
    DateTime,
}

impl CastType {
    pub(crate) const ALL: [CastType; 3] = [CastType::Double, CastType::Date, CastType::DateTime];

    /// The number that stands for a value. For a date or a time it is the whole seconds since 1970, in UTC if there
    /// is no zone. Rare forms, such as a year of five digits or the hour 24, count as failures although they are valid.
    #[inline]
    pub(crate) fn read(self, text: &str) -> Option<f64> {
        match self {
            CastType::Double => double(text),
            CastType::Date => seconds(trim(text).as_bytes(), false),
            CastType::DateTime => seconds(trim(text).as_bytes(), true),
        }
    }

    /// What [`CastType::read`] gives this number for.
    pub(crate) fn spell(self, number: f64) -> String {
        if self == CastType::Double || number.is_nan() || number.abs() > 1e15 {
            return number.to_string();
        }
        let seconds = number.floor() as i64;
        let ((year, month, day), time) = (date_of(seconds.div_euclid(DAY)), seconds.rem_euclid(DAY));
        let date = format!("{year:04}-{month:02}-{day:02}");
        match (self, time) {
            (CastType::Date, 0) => date,
            _ => format!("{date}T{:02}:{:02}:{:02}Z", time / 3600, time / 60 % 60, time % 60),
        }
    }
}

impl fmt::Display for CastType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["xs:double", "xs:date", "xs:dateTime"][*self as usize])
    }
}

/// The number that some digits spell, if it is at most `most`.
fn field<const N: usize>(digits: [u8; N], most: i64) -> Option<i64> {
    let append = |sum: i64, digit: &u8| digit.is_ascii_digit().then(|| 10 * sum + i64::from(digit - b'0'));
    digits.iter().try_fold(0, append).filter(|&number| number <= most)
}

fn seconds(text: &[u8], has_time: bool) -> Option<f64> {
    let (&[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2], rest) = text.split_first_chunk()? else { return None };
    let (year, month, day) = (field([y1, y2, y3, y4], 9999)?, field([m1, m2], 12)?, field([d1, d2], 31)?);
    let days = days_before(year, month) + day - 1;
    if year == 0 || month == 0 || day == 0 || days >= days_before(year, month + 1) {
        return None;
    }
    let (time, zone) = if has_time { time_of_day(rest)? } else { (0, rest) };
    Some((days * DAY + time - offset(zone)?) as f64)
}

/// The whole seconds since midnight, and the text that follows the time.
fn time_of_day(text: &[u8]) -> Option<(i64, &[u8])> {
    let (&[b'T', h1, h2, b':', m1, m2, b':', s1, s2], mut rest) = text.split_first_chunk()? else { return None };
    if let Some(fraction) = rest.strip_prefix(b".") {
        let digits = fraction.iter().take_while(|byte| byte.is_ascii_digit()).count();
        rest = (1..=FRACTION_DIGITS).contains(&digits).then(|| &fraction[digits..])?;
    }
    Some((3600 * field([h1, h2], 23)? + 60 * field([m1, m2], 59)? + field([s1, s2], 59)?, rest))
}

/// The seconds by which a zone is ahead of UTC.
fn offset(zone: &[u8]) -> Option<i64> {
    match *zone {
        [] | [b'Z'] => Some(0),
        [sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] => {
            let minutes = 60 * field([h1, h2], 14)? + field([m1, m2], 59)?;
            (minutes <= 14 * 60).then_some(if sign == b'-' { -60 * minutes } else { 60 * minutes })
        }
        _ => None,
    }
}

/// The days from the beginning of 1970 to that of a month. The month 13 is the next January.
fn days_before(year: i64, month: i64) -> i64 {
    // In a year that begins in March, the leap day is the last and moves no month.
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    365 * year + leap_days + (153 * month + 2) / 5 - EPOCH
}

/// The year, month and day that come so many days after the beginning of 1970.
fn date_of(days: i64) -> (i64, i64, i64) {
    let about = 1970 + (400 * days).div_euclid(ERA);
    let year = (about..=about + 1).rfind(|&year| days_before(year, 1) <= days).unwrap_or(about - 1);
    let month = (2..=12).rfind(|&month| days_before(year, month) <= days).unwrap_or(1);
    (year, month, days - days_before(year, month) + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_those_of_xpath_1() {
        assert_eq!([" 5.20\n", "-.5", "7."].map(number), [5.2, -0.5, 7.0]);
        assert!(["", ".", "-", "1e3", "+1", "inf", "1.2.3", "1 2"].into_iter().all(|text| number(text).is_nan()));
    }

    #[test]
    fn short_numerals_are_rounded_as_long_ones_are() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let mut text: String = (0..random.usize(1..18)).map(|_| random.digit(10)).collect();
            if random.bool() {
                text.insert(random.usize(..=text.len()), '.');
            }
            let expected: f64 = text.parse().unwrap();
            assert_eq!((number(&text), double(&text)), (expected, Some(expected)), "{text}");
        }
    }

    #[test]
    fn doubles_are_those_of_xml_schema() {
        let valid = ["\t1e3\n", "+5", "-.5E-1", "7.", "1.e+2", "INF", "+INF", "-INF", "1e999"];
        let infinite = f64::INFINITY;
        assert_eq!(valid.map(double), [1e3, 5.0, -0.05, 7.0, 100.0, infinite, infinite, -infinite, infinite].map(Some));
        assert!(double(" NaN ").is_some_and(f64::is_nan));
        for text in ["", ".", "+", "e3", "1e", "1e1.", "inf", "Infinity", "nan", "-NaN", "1 2", "0x1", "1_0", "\u{a0}1"]
        {
            assert_eq!(double(text), None, "{text}");
        }
    }

    #[test]
    fn dates_and_times_are_seconds_since_1970() {
        let dates = ["1970-01-01", " 1970-01-02Z ", "1970-01-01+14:00", "2000-02-29-00:30", "0001-01-01"];
        let seconds = [0.0, 86_400.0, -50_400.0, 951_784_200.0, -62_135_596_800.0];
        assert_eq!(dates.map(|text| CastType::Date.read(text)), seconds.map(Some));
        let times = ["1969-12-31T23:59:59.999", "2038-01-19T04:14:07+01:00"];
        assert_eq!(times.map(|text| CastType::DateTime.read(text)), [Some(-1.0), Some(2_147_483_647.0)]);
    }

    #[test]
    fn what_is_no_ordinary_date_or_time_fails() {
        let days = ["1900-02-29", "2023-04-31", "2023-13-01", "2023-00-10", "2023-01-00", "0000-01-01", "2023-1-01"];
        let zones = ["z", "+14:01", "+01:60", "+0100", " Z", "T00:00:00"].map(|zone| format!("2023-01-01{zone}"));
        for text in days.into_iter().chain(zones.iter().map(String::as_str)) {
            assert_eq!(CastType::Date.read(text), None, "{text}");
        }
        for time in ["", " 10:00:00", "T10:00", "T24:00:01", "T10:60:00", "T10:00:60", "T10:00:00.", "T10:00:0é"] {
            assert_eq!(CastType::DateTime.read(&format!("2023-01-01{time}")), None, "{time}");
        }
    }

    #[test]
    fn a_time_is_spelt_as_it_is_read() {
        for seconds in (-62_135_596_800..253_402_300_800_i64).step_by(40_000_003).map(|seconds| seconds as f64) {
            assert_eq!(CastType::DateTime.read(&CastType::DateTime.spell(seconds)), Some(seconds));
        }
    }
}

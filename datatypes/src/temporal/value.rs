//! The temporal types and their values: fields, casts and timezones.

use super::calendar::{DAY, Day, HOUR, MINUTE, SECOND, SECOND_DIGITS, ticks_of};
use crate::decimal::Decimal;
use crate::error::Error;

/// About five trillion years. The distance to the end of `i128` leaves room for timezones and for the epoch.
const LAST_TICK: u128 = 17 * 10u128.pow(37);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TemporalType {
    DateTime,
    Date,
    Time,
    GYearMonth,
    GYear,
    GMonthDay,
    GDay,
    GMonth,
    Duration,
    /// `xs:yearMonthDuration`.
    Months,
    /// `xs:dayTimeDuration`.
    Seconds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
}

/// A moment or a duration. A moment is any value that is no duration, and stands for the instant at which it starts.
#[derive(Clone, Copy, Debug)]
pub struct Temporal {
    pub(super) kind: TemporalType,
    /// The months of a duration. They never have the opposite sign of its ticks.
    pub(super) months: i64,
    /// The rest of a duration, or the local time of a moment from the start of the year 1.
    pub(super) ticks: i128,
    /// Minutes east of UTC.
    pub(super) zone: Option<i16>,
}

/// Two values of one type, or two durations, are equal or ordered as their measures are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Measure {
    months: i64,
    ticks: i128,
}

impl TemporalType {
    pub fn name(self) -> &'static str {
        match self {
            TemporalType::DateTime => "xs:dateTime",
            TemporalType::Date => "xs:date",
            TemporalType::Time => "xs:time",
            TemporalType::GYearMonth => "xs:gYearMonth",
            TemporalType::GYear => "xs:gYear",
            TemporalType::GMonthDay => "xs:gMonthDay",
            TemporalType::GDay => "xs:gDay",
            TemporalType::GMonth => "xs:gMonth",
            TemporalType::Duration => "xs:duration",
            TemporalType::Months => "xs:yearMonthDuration",
            TemporalType::Seconds => "xs:dayTimeDuration",
        }
    }

    pub fn is_duration(self) -> bool {
        matches!(self, TemporalType::Duration | TemporalType::Months | TemporalType::Seconds)
    }

    /// Whether `lt` and `gt` apply, and not only `eq`.
    pub fn is_ordered(self) -> bool {
        use TemporalType::*;
        matches!(self, DateTime | Date | Time | Months | Seconds)
    }

    pub(crate) fn has(self, field: Field) -> bool {
        use TemporalType::*;
        match self {
            DateTime | Duration | Months | Seconds => true,
            Date => matches!(field, Field::Year | Field::Month | Field::Day),
            Time => matches!(field, Field::Hour | Field::Minute | Field::Second),
            GYearMonth => matches!(field, Field::Year | Field::Month),
            GYear => field == Field::Year,
            GMonthDay => matches!(field, Field::Month | Field::Day),
            GDay => field == Field::Day,
            GMonth => field == Field::Month,
        }
    }

    pub(super) fn overflow(self) -> Error {
        let code = if self.is_duration() { "FODT0002" } else { "FODT0001" };
        Error::new(code, format!("the value is beyond the range of {}", self.name()))
    }
}

impl Temporal {
    /// The current `xs:dateTime`, in UTC.
    pub fn now() -> Temporal {
        let ticks = ticks_of(oxsdatatypes::DateTime::now());
        Temporal { kind: TemporalType::DateTime, months: 0, ticks, zone: Some(0) }
    }

    /// An `xs:dayTimeDuration`.
    pub fn seconds(seconds: i64) -> Temporal {
        Temporal::duration(TemporalType::Seconds, 0, i128::from(seconds) * SECOND)
    }

    /// Keeps the parts that the type has.
    pub(super) fn duration(kind: TemporalType, months: i64, ticks: i128) -> Temporal {
        let months = if kind == TemporalType::Seconds { 0 } else { months };
        let ticks = if kind == TemporalType::Months { 0 } else { ticks };
        Temporal { kind, months, ticks, zone: None }
    }

    /// The value of this type that contains a local time, unless it is out of range.
    pub(super) fn moment(kind: TemporalType, local: i128, zone: Option<i16>) -> Option<Temporal> {
        if local.unsigned_abs() > LAST_TICK {
            return None;
        }
        let day = Day::containing(local);
        let month = || Day::REFERENCE.first_of_month().plus_months(i64::from(day.month()) - 12);
        let same_day = |first: Day| first.plus_days(i128::from(day.of_month()) - 1);
        let ticks = match kind {
            TemporalType::Date => day.start(),
            TemporalType::Time => Day::REFERENCE.start() + local.rem_euclid(DAY),
            TemporalType::GYearMonth => day.first_of_month().start(),
            TemporalType::GYear => day.first_of_year().start(),
            TemporalType::GMonthDay => same_day(month()?).start(),
            TemporalType::GDay => same_day(Day::REFERENCE.first_of_month()).start(),
            TemporalType::GMonth => month()?.start(),
            _ => local,
        };
        Some(Temporal { kind, months: 0, ticks, zone })
    }

    pub fn kind(&self) -> TemporalType {
        self.kind
    }

    /// `None` where the casting table forbids it.
    pub fn cast(&self, to: TemporalType) -> Option<Temporal> {
        match (self.kind, to) {
            (from, _) if from == to => Some(*self),
            (from, _) if to.is_duration() => {
                from.is_duration().then(|| Temporal::duration(to, self.months, self.ticks))
            }
            (TemporalType::Date, TemporalType::Time) => None,
            (TemporalType::DateTime | TemporalType::Date, _) => Temporal::moment(to, self.ticks, self.zone),
            _ => None,
        }
    }

    pub fn measure(&self) -> Measure {
        Measure { months: self.months, ticks: self.utc_ticks() }
    }

    /// The seconds from 1970 to the start of a date or a dateTime. Later values never have fewer.
    pub fn epoch_seconds(&self) -> Option<f64> {
        matches!(self.kind, TemporalType::DateTime | TemporalType::Date)
            .then(|| in_seconds(self.utc_ticks() - Day::UNIX_EPOCH.start()).to_f64())
    }

    /// `None` if the type lacks the field. The fields of a duration have its sign.
    pub fn field(&self, field: Field) -> Option<Decimal> {
        if !self.kind.has(field) {
            return None;
        }
        let is_duration = self.kind.is_duration();
        let time = if is_duration { self.ticks % DAY } else { self.ticks.rem_euclid(DAY) };
        Some(Decimal::from(match field {
            Field::Year if is_duration => i128::from(self.months / 12),
            Field::Month if is_duration => i128::from(self.months % 12),
            Field::Day if is_duration => self.ticks / DAY,
            Field::Year => self.day().year().into(),
            Field::Month => self.day().month().into(),
            Field::Day => self.day().of_month().into(),
            Field::Hour => time / HOUR,
            Field::Minute => time % HOUR / MINUTE,
            Field::Second => return Some(in_seconds(time % MINUTE)),
        }))
    }

    /// The timezone as an `xs:dayTimeDuration`.
    pub fn timezone(&self) -> Option<Temporal> {
        self.zone.map(|minutes| Temporal::seconds(i64::from(minutes) * 60))
    }

    /// The same instant in another timezone. Where either timezone is absent, the local time stays as it is.
    pub fn adjust(&self, timezone: Option<Temporal>) -> Result<Temporal, Error> {
        if self.kind.is_duration() {
            return Err(Error::new("XPTY0004", "a duration has no timezone"));
        }
        let zone = timezone.map(|offset| offset.as_zone()).transpose()?;
        let shift = self.zone.zip(zone).map_or(0, |(from, to)| i128::from(to - from) * MINUTE);
        Temporal::moment(self.kind, self.ticks + shift, zone).ok_or_else(|| self.kind.overflow())
    }

    /// `fn:dateTime`.
    pub fn date_time(date: Temporal, time: Temporal) -> Result<Temporal, Error> {
        if (date.kind, time.kind) != (TemporalType::Date, TemporalType::Time) {
            return Err(Error::new("XPTY0004", "an xs:dateTime is made of an xs:date and an xs:time"));
        }
        if date.zone.zip(time.zone).is_some_and(|(left, right)| left != right) {
            return Err(Error::new("FORG0008", "the date and the time are in different timezones"));
        }
        Temporal::moment(TemporalType::DateTime, date.ticks + time.ticks.rem_euclid(DAY), date.zone.or(time.zone))
            .ok_or_else(|| TemporalType::DateTime.overflow())
    }

    /// The local day of a moment.
    pub(crate) fn day(&self) -> Day {
        Day::containing(self.ticks)
    }

    /// The local hour, minute and whole second of a moment.
    pub(crate) fn clock(&self) -> [i128; 3] {
        let time = self.ticks.rem_euclid(DAY);
        [time / HOUR, time % HOUR / MINUTE, time % MINUTE / SECOND]
    }

    /// The digits of the fraction of a moment's second, without zeros at the end.
    pub(crate) fn fraction(&self) -> String {
        format!("{:0SECOND_DIGITS$}", self.ticks.rem_euclid(SECOND)).trim_end_matches('0').to_owned()
    }

    pub(crate) fn zone_minutes(&self) -> Option<i16> {
        self.zone
    }

    pub(super) fn utc_ticks(&self) -> i128 {
        self.ticks - i128::from(self.zone.unwrap_or(0)) * MINUTE
    }

    fn as_zone(&self) -> Result<i16, Error> {
        if self.kind != TemporalType::Seconds || self.ticks % MINUTE != 0 || self.ticks.abs() > 14 * HOUR {
            return Err(Error::new("FODT0003", "a timezone is a whole number of minutes from -PT14H to PT14H"));
        }
        Ok((self.ticks / MINUTE) as i16)
    }
}

fn in_seconds(ticks: i128) -> Decimal {
    Decimal::from(ticks).shifted(-(SECOND_DIGITS as i64))
}

//! Dates, times and durations. A value without a timezone compares as if it were in UTC.

use std::fmt;
use std::sync::LazyLock;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Decimal, Double, Duration, Time, TimezoneOffset, YearMonthDuration,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TemporalType {
    DateTime,
    Date,
    Time,
    Duration,
    Months,
    Seconds,
}

impl TemporalType {
    pub fn name(self) -> &'static str {
        ["xs:dateTime", "xs:date", "xs:time", "xs:duration", "xs:yearMonthDuration", "xs:dayTimeDuration"]
            [self as usize]
    }

    pub fn is_duration(self) -> bool {
        matches!(self, TemporalType::Duration | TemporalType::Months | TemporalType::Seconds)
    }

    pub fn parse(self, text: &str) -> Option<Temporal> {
        Some(match self {
            TemporalType::DateTime => Temporal::DateTime(text.parse().ok()?),
            TemporalType::Date => Temporal::Date(text.parse().ok()?),
            TemporalType::Time => Temporal::Time(text.parse().ok()?),
            TemporalType::Duration => Temporal::Duration(text.parse().ok()?),
            TemporalType::Months => Temporal::Months(text.parse().ok()?),
            TemporalType::Seconds => Temporal::Seconds(text.parse().ok()?),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Temporal {
    DateTime(DateTime),
    Date(Date),
    Time(Time),
    Duration(Duration),
    Months(YearMonthDuration),
    Seconds(DayTimeDuration),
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

pub fn to_double(decimal: Decimal) -> f64 {
    tree::number(&decimal.to_string())
}

impl Temporal {
    pub fn kind(&self) -> TemporalType {
        match self {
            Temporal::DateTime(_) => TemporalType::DateTime,
            Temporal::Date(_) => TemporalType::Date,
            Temporal::Time(_) => TemporalType::Time,
            Temporal::Duration(_) => TemporalType::Duration,
            Temporal::Months(_) => TemporalType::Months,
            Temporal::Seconds(_) => TemporalType::Seconds,
        }
    }

    pub fn duration(&self) -> Option<Duration> {
        match *self {
            Temporal::Duration(duration) => Some(duration),
            Temporal::Months(months) => Some(months.into()),
            Temporal::Seconds(seconds) => Some(seconds.into()),
            _ => None,
        }
    }

    /// The point in time at which it starts. A time lies on a fixed day.
    fn moment(&self) -> Option<DateTime> {
        match *self {
            Temporal::DateTime(moment) => Some(moment),
            Temporal::Date(date) => date.try_into().ok(),
            Temporal::Time(time) => format!("1972-12-31T{time}").parse().ok(),
            _ => None,
        }
    }

    /// Months and seconds: the length of a duration, or the distance from 1970. Values are equal if these are.
    pub fn measure(&self) -> Option<(i64, Decimal)> {
        if let Some(length) = self.duration() {
            let whole =
                (i128::from(length.days()) * 24 + i128::from(length.hours())) * 60 + i128::from(length.minutes());
            let seconds = Decimal::try_from(whole * 60).ok()?.checked_add(length.seconds())?;
            return Some((length.years() * 12 + length.months(), seconds));
        }
        static EPOCH: LazyLock<Option<DateTime>> = LazyLock::new(|| "1970-01-01T00:00:00Z".parse().ok());
        Some((0, self.moment()?.adjust(Some(TimezoneOffset::UTC))?.checked_sub((*EPOCH)?)?.as_seconds()))
    }

    pub fn cast(&self, to: TemporalType) -> Option<Temporal> {
        use TemporalType as To;
        Some(match (*self, to) {
            _ if self.kind() == to => *self,
            (Temporal::DateTime(moment), To::Date) => Temporal::Date(moment.try_into().ok()?),
            (Temporal::DateTime(moment), To::Time) => Temporal::Time(moment.into()),
            (Temporal::Date(_), To::DateTime) => Temporal::DateTime(self.moment()?),
            (_, To::Duration) => Temporal::Duration(self.duration()?),
            (_, To::Months) if self.kind().is_duration() => Temporal::Months(YearMonthDuration::new(self.measure()?.0)),
            (_, To::Seconds) if self.kind().is_duration() => Temporal::Seconds(DayTimeDuration::new(self.measure()?.1)),
            _ => return None,
        })
    }

    pub fn field(&self, field: Field) -> Option<f64> {
        let (whole, seconds) = match (self.duration(), self.moment()) {
            (Some(d), _) => ([d.years(), d.months(), d.days(), d.hours(), d.minutes()], d.seconds()),
            (_, Some(m)) => {
                ([m.year(), m.month().into(), m.day().into(), m.hour().into(), m.minute().into()], m.second())
            }
            _ => return None,
        };
        Some(whole.get(field as usize).map_or_else(|| to_double(seconds), |&whole| whole as f64))
    }

    pub fn timezone(&self) -> Option<Temporal> {
        self.moment()?.timezone().map(Temporal::Seconds)
    }

    pub fn adjust(&self, timezone: Option<TimezoneOffset>) -> Option<Temporal> {
        Temporal::DateTime(self.moment()?.adjust(timezone)?).cast(self.kind())
    }

    /// `None` if it overflows. The types must be those of a sum: see [`Temporal::can_add`].
    pub fn add(&self, other: &Temporal, subtract: bool) -> Option<Temporal> {
        let length = match (self.duration(), other.duration()) {
            (None, None) => {
                return Some(Temporal::Seconds(DayTimeDuration::new(
                    self.measure()?.1.checked_sub(other.measure()?.1)?,
                )));
            }
            (Some(_), None) => return other.add(self, false),
            (_, Some(length)) if subtract => length.checked_neg()?,
            (_, Some(length)) => length,
        };
        let sum = match self.duration() {
            Some(own) => Temporal::Duration(own.checked_add(length)?),
            None => Temporal::DateTime(self.moment()?.checked_add_duration(length)?),
        };
        sum.cast(self.kind())
    }

    pub fn can_add(&self, other: &Temporal, subtract: bool) -> bool {
        use TemporalType::*;
        match (self.kind(), other.kind()) {
            (DateTime | Date, Months | Seconds) | (Time | Seconds, Seconds) | (Months, Months) => true,
            (Months | Seconds, DateTime | Date) | (Seconds, Time) => !subtract,
            (left @ (DateTime | Date | Time), right) => subtract && left == right,
            _ => false,
        }
    }

    /// The length of a duration that has one unit.
    pub fn amount(&self) -> Option<f64> {
        match self {
            Temporal::Months(_) => Some(self.measure()?.0 as f64),
            Temporal::Seconds(seconds) => Some(to_double(seconds.as_seconds())),
            _ => None,
        }
    }

    /// A duration of the same unit.
    pub fn with_amount(&self, amount: f64) -> Option<Temporal> {
        if amount.is_nan() || amount.abs() > 1e18 {
            return None;
        }
        Some(match self {
            Temporal::Months(_) => Temporal::Months(YearMonthDuration::new((amount + 0.5).floor() as i64)),
            _ => {
                let seconds = amount.to_string().parse().ok().or_else(|| Decimal::try_from(Double::from(amount)).ok());
                Temporal::Seconds(DayTimeDuration::new(seconds?))
            }
        })
    }
}

impl fmt::Display for Temporal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Temporal::DateTime(value) => value.fmt(f),
            Temporal::Date(value) => value.fmt(f),
            Temporal::Time(value) => value.fmt(f),
            Temporal::Duration(value) => value.fmt(f),
            Temporal::Months(value) => value.fmt(f),
            Temporal::Seconds(value) => value.fmt(f),
        }
    }
}

//! The proleptic Gregorian calendar, which has a year 0, and the units of the timeline.

use oxsdatatypes::{DateTime, YearMonthDuration};

/// Time is counted in ticks, of which a second has ten to the power of this.
pub const SECOND_DIGITS: usize = 18;
pub const SECOND: i128 = 10i128.pow(SECOND_DIGITS as u32);
pub const MINUTE: i128 = 60 * SECOND;
pub const HOUR: i128 = 60 * MINUTE;
pub const DAY: i128 = 24 * HOUR;

/// A day, counted from Monday, 0001-01-01.
#[derive(Clone, Copy)]
pub struct Day(i128);

impl Day {
    pub const UNIX_EPOCH: Day = Day(719_162);
    /// 1972-12-31, which supplies the fields that a type lacks. It ends a long month of a leap year.
    pub const REFERENCE: Day = Day(720_257);

    pub fn containing(ticks: i128) -> Day {
        Day(ticks.div_euclid(DAY))
    }

    pub fn start(self) -> i128 {
        self.0 * DAY
    }

    pub fn year(self) -> i64 {
        self.midnight().year()
    }

    pub fn month(self) -> u8 {
        self.midnight().month()
    }

    pub fn of_month(self) -> u8 {
        self.midnight().day()
    }

    pub fn of_year(self) -> i128 {
        self.0 - self.first_of_year().0 + 1
    }

    /// Monday is 1 and Sunday is 7.
    pub fn of_week(self) -> i128 {
        self.0.rem_euclid(7) + 1
    }

    /// The Thursday of this week, which decides the month and the year that the week belongs to.
    pub fn thursday(self) -> Day {
        self.plus_days(4 - self.of_week())
    }

    pub fn first_of_month(self) -> Day {
        self.plus_days(1 - i128::from(self.of_month()))
    }

    pub fn first_of_year(self) -> Day {
        (1..self.month()).fold(self.first_of_month(), |first, _| first.plus_days(-1).first_of_month())
    }

    pub fn plus_days(self, days: i128) -> Day {
        Day(self.0 + days)
    }

    /// The same day of another month, or the last day of that month if it is shorter.
    pub fn plus_months(self, months: i64) -> Option<Day> {
        let sum = self.midnight().checked_add_year_month_duration(YearMonthDuration::new(months))?;
        Some(Day::containing(ticks_of(sum)))
    }

    /// `oxsdatatypes` builds a value only from text or from its stored form: the ticks, then a mark for no timezone.
    fn midnight(self) -> DateTime {
        let mut bytes = [u8::MAX; 18];
        bytes[..16].copy_from_slice(&self.start().to_be_bytes());
        DateTime::from_be_bytes(bytes)
    }
}

/// The ticks from the start of the year 1 to a moment.
pub fn ticks_of(moment: DateTime) -> i128 {
    let [ticks @ .., _, _] = moment.to_be_bytes();
    i128::from_be_bytes(ticks)
}

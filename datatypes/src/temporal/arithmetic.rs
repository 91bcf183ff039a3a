//! Sums of moments and durations, and multiples of durations.

use super::calendar::DAY;
use super::value::{Temporal, TemporalType};
use crate::decimal::{Decimal, Rounding};
use crate::error::Error;

impl Temporal {
    /// Whether the two types have a sum, or a difference if `subtract` is set.
    pub fn can_add(&self, other: &Temporal, subtract: bool) -> bool {
        use TemporalType::*;
        match (self.kind, other.kind) {
            (DateTime | Date, Months | Seconds) | (Time | Seconds, Seconds) | (Months, Months) => true,
            (Months | Seconds, DateTime | Date) | (Seconds, Time) => !subtract,
            (left @ (DateTime | Date | Time), right) => subtract && left == right,
            _ => false,
        }
    }

    pub fn add(&self, other: &Temporal, subtract: bool) -> Result<Temporal, Error> {
        if !self.can_add(other, subtract) {
            let result = if subtract { "difference" } else { "sum" };
            let detail = format!("an {} and an {} have no {result}", self.kind.name(), other.kind.name());
            return Err(Error::new("XPTY0004", detail));
        }
        let sign = if subtract { -1 } else { 1 };
        let sum = match (self.kind.is_duration(), other.kind.is_duration()) {
            (true, false) => return other.add(self, false),
            (true, true) => {
                self.amount().checked_add(sign * other.amount()).and_then(|amount| self.with_amount(amount))
            }
            (false, true) => self.moved(other.months * sign as i64, other.ticks * sign),
            (false, false) => self
                .utc_ticks()
                .checked_sub(other.utc_ticks())
                .and_then(|ticks| Temporal::seconds(0).with_amount(ticks)),
        };
        sum.ok_or_else(|| self.kind.overflow())
    }

    /// Whether it is a duration with one unit, which can be multiplied and divided.
    pub fn is_scalable(&self) -> bool {
        matches!(self.kind, TemporalType::Months | TemporalType::Seconds)
    }

    pub fn times(&self, factor: &Decimal) -> Result<Temporal, Error> {
        self.rounded(self.scalable_amount()?.times(factor))
    }

    pub fn divided_by(&self, divisor: &Decimal) -> Result<Temporal, Error> {
        let amount = self.scalable_amount()?;
        if divisor.is_zero() {
            return Err(Error::new("FODT0002", "a duration cannot be divided by zero"));
        }
        self.rounded(amount.divided_by(divisor))
    }

    /// Divides a duration by another of the same type.
    pub fn ratio(&self, other: &Temporal) -> Result<Decimal, Error> {
        if self.kind != other.kind {
            let detail = format!("an {} cannot be divided by an {}", self.kind.name(), other.kind.name());
            return Err(Error::new("XPTY0004", detail));
        }
        self.scalable_amount()?.divided_by(&other.amount().into())
    }

    fn moved(&self, months: i64, ticks: i128) -> Option<Temporal> {
        let day = if months == 0 { self.day() } else { self.day().plus_months(months)? };
        // A time goes round the clock, so no duration is too long for it.
        let ticks = if self.kind == TemporalType::Time { ticks % DAY } else { ticks };
        let local = day.start().checked_add(self.ticks.rem_euclid(DAY))?.checked_add(ticks)?;
        Temporal::moment(self.kind, local, self.zone)
    }

    /// The length of a scalable duration in its unit, which is the month or the tick.
    fn amount(&self) -> i128 {
        if self.kind == TemporalType::Months { self.months.into() } else { self.ticks }
    }

    fn scalable_amount(&self) -> Result<Decimal, Error> {
        if !self.is_scalable() {
            return Err(Error::new("XPTY0004", format!("an {} cannot be multiplied or divided", self.kind.name())));
        }
        Ok(self.amount().into())
    }

    /// The lowest integer is out of range, so that every duration can be negated.
    fn with_amount(&self, amount: i128) -> Option<Temporal> {
        let size = amount.checked_abs()?;
        let months = if self.kind == TemporalType::Months { i64::try_from(size).ok()? } else { 0 };
        Some(Temporal::duration(self.kind, months * amount.signum() as i64, amount))
    }

    fn rounded(&self, amount: Result<Decimal, Error>) -> Result<Temporal, Error> {
        let amount = amount.ok().and_then(|amount| amount.round(0, Rounding::HalfUp).to_i128());
        amount.and_then(|amount| self.with_amount(amount)).ok_or_else(|| self.kind.overflow())
    }
}

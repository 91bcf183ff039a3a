//! Functions on dates, times and durations. The implicit timezone is UTC.

use oxsdatatypes::{DateTime, DayTimeDuration, TimezoneOffset};

use crate::error::{Failure, Res, fail};
use crate::eval::Context;
use crate::model::atomic::Atomic;
use crate::model::sequence::Seq;
use crate::model::temporal::{Temporal, TemporalType};
use crate::model::types::AtomicType;
use crate::syntax::Expr;
use crate::syntax::builtin::Dates;

impl Context<'_> {
    /// There are no literals for these types, so a string is cast, as the value of a node is.
    fn temporal(&self, argument: &Expr, kind: TemporalType) -> Res<Option<Temporal>> {
        let Some(value) = self.single_atomic(argument)? else { return Ok(None) };
        let wanted = AtomicType::Temporal(kind);
        let value = if value.as_text().is_some() { wanted.cast(self.budget(), &value)? } else { value };
        match &value {
            Atomic::Temporal(temporal) if wanted.has(&value) => Ok(Some(**temporal)),
            _ => fail("XPTY0004", format!("expected an {}, found {}", kind.name(), value.describe())),
        }
    }

    pub(super) fn dates(&self, function: Dates, arguments: &[Expr]) -> Res<Seq> {
        let result = match function {
            Dates::Current(kind) => Temporal::DateTime(*self.machine.now.get_or_init(DateTime::now)).cast(kind),
            Dates::ImplicitTimezone => Some(Temporal::Seconds(DayTimeDuration::new(0))),
            Dates::Field(field, kind) => {
                return Ok(self.temporal(&arguments[0], kind)?.and_then(|value| value.field(field)).into());
            }
            Dates::Timezone(kind) => self.temporal(&arguments[0], kind)?.and_then(|value| value.timezone()),
            Dates::Adjust(kind) => {
                let timezone =
                    match arguments.get(1).map(|zone| self.temporal(zone, TemporalType::Seconds)).transpose()? {
                        Some(Some(Temporal::Seconds(offset))) => {
                            Some(offset.try_into().or_else(|_| fail("FODT0003", format!("{offset} is no timezone")))?)
                        }
                        Some(_) => None,
                        None => Some(TimezoneOffset::UTC),
                    };
                let adjusted = self.temporal(&arguments[0], kind)?.map(|value| value.adjust(timezone));
                adjusted
                    .map(|value| value.ok_or_else(|| Failure::new("FODT0001", "the date is out of range")))
                    .transpose()?
            }
            Dates::DateTime => match (
                self.temporal(&arguments[0], TemporalType::Date)?,
                self.temporal(&arguments[1], TemporalType::Time)?,
            ) {
                (Some(Temporal::Date(date)), Some(Temporal::Time(time))) => {
                    let zones = [date.timezone_offset(), time.timezone_offset()];
                    if zones.iter().all(Option::is_some) && zones[0] != zones[1] {
                        return fail("FORG0008", "the date and the time are in different timezones");
                    }
                    let zone = zones[0].or(zones[1]).map(|zone| zone.to_string()).unwrap_or_default();
                    let local = date.adjust(None).zip(time.adjust(None));
                    local.and_then(|(date, time)| TemporalType::DateTime.parse(&format!("{date}T{time}{zone}")))
                }
                _ => None,
            },
        };
        Ok(result.map(Atomic::from).into())
    }
}

//! Functions on dates, times and durations. The implicit timezone is UTC.

use std::sync::Arc;

use datatypes::{Field, Temporal, TemporalType};

use super::Call;
use crate::error::Res;
use crate::library::Dates;
use crate::model::atomic::Atomic;
use crate::model::sequence::Seq;
use crate::model::types::AtomicType;

impl Call<'_> {
    /// The time at which the evaluation first asked for it.
    pub fn now(&self) -> Temporal {
        *self.context.machine.now.get_or_init(Temporal::now)
    }

    pub fn current(&self, kind: TemporalType) -> Seq {
        match kind {
            TemporalType::DateTime => Atomic::Temporal(Arc::new(self.now()), AtomicType::DateTimeStamp).into(),
            _ => self.now().cast(kind).map(Atomic::from).into(),
        }
    }

    pub fn field(&self, field: Field) -> Res<Seq> {
        let (value, dialect) = (self.temporal(0)?.and_then(|value| value.field(field)), self.context.dialect);
        Ok(Seq::from(value.map(|value| match value.to_i128() {
            Some(whole) if field != Field::Second => dialect.integer(whole),
            _ if dialect.is_strict() => Atomic::Decimal(value),
            _ => dialect.double(value.to_f64()),
        })))
    }

    pub fn dates(&self, function: Dates) -> Res<Seq> {
        let utc = Temporal::seconds(0);
        let result = match function {
            Dates::ImplicitTimezone => Some(utc),
            Dates::Timezone => self.temporal(0)?.and_then(|value| value.timezone()),
            Dates::Adjust => {
                let timezone = if self.has(1) { self.temporal(1)? } else { Some(utc) };
                self.temporal(0)?.map(|value| value.adjust(timezone)).transpose()?
            }
            Dates::DateTime => self
                .temporal(0)?
                .zip(self.temporal(1)?)
                .map(|(date, time)| Temporal::date_time(date, time))
                .transpose()?,
            Dates::ParseIetf => self.optional_string(0)?.map(|text| datatypes::parse_ietf_date(&text)).transpose()?,
        };
        Ok(result.map(Atomic::from).into())
    }
}

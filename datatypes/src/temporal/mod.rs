//! Dates, times and durations. A value without a timezone compares as if it were in UTC.

mod arithmetic;
mod calendar;
mod ietf;
mod lexical;
mod value;

pub use ietf::parse_ietf_date;
pub use value::{Field, Measure, Temporal, TemporalType};

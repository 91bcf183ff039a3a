//! Numbers, dates and durations: their lexical forms, their arithmetic and their pictures.

mod numbers;
mod pictures;
mod temporals;

use xmltm_datatypes::{Decimal, Error, Temporal, TemporalType};

/// The text of a result, or the code of its error.
fn shown(result: Result<impl ToString, Error>) -> String {
    result.map_or_else(|error| error.code.to_owned(), |value| value.to_string())
}

fn decimal(text: &str) -> Decimal {
    Decimal::parse(text).unwrap()
}

/// Reads a value as the narrowest type that takes it.
fn temporal(text: &str) -> Temporal {
    use TemporalType::*;
    let kinds = [DateTime, Date, Time, GYearMonth, GYear, GMonthDay, GDay, GMonth, Months, Seconds, Duration];
    kinds.iter().find_map(|kind| kind.parse(text).ok()).unwrap_or_else(|| panic!("{text} is of no temporal type"))
}

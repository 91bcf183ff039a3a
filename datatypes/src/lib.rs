//! The datatypes of XML Schema, and the operations of XPath 3.1 on them. Internal to XMLTM.
//!
//! Every operation takes a bounded time, and fails with the standard's error code instead of panicking. This crate
//! knows nothing of documents or queries.

mod decimal;
mod english;
mod error;
mod float;
mod format;
mod regex;
mod temporal;
mod uri;

pub use decimal::{Decimal, Rounding};
pub use error::Error;
pub use float::{double_to_string, float_to_string, parse_double, parse_float};
pub use format::{DecimalFormat, Number, format_integer, format_number, format_temporal};
pub use regex::{Regex, Replacement};
pub use temporal::{Field, Measure, Temporal, TemporalType, parse_ietf_date};
pub use uri::{is_absolute_uri, is_uri_reference, resolve_uri};

//! The picture strings of `fn:format-integer`, `fn:format-number` and `fn:format-dateTime`.

mod digits;
mod integer;
mod marker;
mod number;
mod symbols;
mod temporal;

pub use integer::format_integer;
pub use number::{Number, format_number};
pub use symbols::DecimalFormat;
pub use temporal::format_temporal;

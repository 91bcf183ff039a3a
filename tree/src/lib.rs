//! Documents: decoding, labels, fragments, edits, and the footprint of an access. Internal to XMLTM.
//!
//! This crate is synchronous and knows nothing of HTTP, SQL, the query language or locks.

mod budget;
mod content;
mod fault;
pub mod footprint;
mod label;
mod values;

pub use budget::Budget;
pub use content::{Attribute, Binding, Event, QName, XML_NAMESPACE};
pub use fault::Fault;
pub use label::Label;
pub use values::{Comparison, ValueRange, number, value_key};

pub mod intake;

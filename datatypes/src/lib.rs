//! The datatypes of XML Schema, and the operations of XPath 3.1 on them. Internal to XMLTM.
//!
//! Every operation takes a bounded time, and fails with the standard's error code instead of panicking. This crate
//! knows nothing of documents or queries.

mod error;

pub use error::Error;

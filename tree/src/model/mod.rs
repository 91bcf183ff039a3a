//! The terms in which the rest of this crate, and the crates above it, speak of documents and of access to them.

pub(crate) mod bounds;
pub(crate) mod casts;
pub(crate) mod content;
pub(crate) mod digest;
pub(crate) mod fault;
pub mod footprint;
pub(crate) mod label;
pub(crate) mod markup;
pub(crate) mod transaction;
pub(crate) mod values;

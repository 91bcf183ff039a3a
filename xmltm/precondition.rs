//! What a conditional request demands of the thing that it changes.

use tree::View;

use crate::error::Result;

/// Checks a request's conditions against the document of a name, reading as little of it as they need.
pub trait Precondition: Fn(&View, &str) -> Result<()> + Send + Sync + 'static {}

impl<F: Fn(&View, &str) -> Result<()> + Send + Sync + 'static> Precondition for F {}

/// A condition on whether a collection, a side table or a module exists. For each case it has `Ok`, or the error that
/// refuses it.
pub struct Presence {
    pub if_present: Result<()>,
    pub if_absent: Result<()>,
}

//! The commits of a collection: what they changed, and the states before them.

mod describe;

pub use describe::{Change, Description, Omission, Operation};

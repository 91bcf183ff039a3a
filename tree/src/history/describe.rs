//! The changes of a commit, as the feed tells them.

mod description;

pub use description::{Change, Description, Omission, Operation};

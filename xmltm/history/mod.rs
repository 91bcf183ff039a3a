//! A collection's past, read from the history that its writer stores. `tree::history` explains the idea.

mod feed;
mod moment;
mod past;
mod retention;
mod revisions;
mod runs;
mod summaries;

pub use self::feed::{Feed, Filter, Order, Page, Selection};
pub use self::moment::Moment;
pub use self::past::History;
pub use self::retention::{Clearing, Retention};

//! Side tables: a mapping's matches as rows of an ordinary table, written with each commit.

mod check;
mod definition;
mod rows;
mod table;
mod values;

pub use definition::Definition;
pub use table::{Described, SideTable};

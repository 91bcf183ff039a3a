//! Where a collection meets tables that SQL uses: side tables, which show its data, and a source, which holds it.

mod attempts;
mod follower;
mod side_tables;
mod source;
mod turns;
mod write_back;

pub use attempts::Attempts;
pub use follower::Importer;
pub use side_tables::SideTables;
pub use source::{SourceState, SourceTable};
pub use write_back::Approval;

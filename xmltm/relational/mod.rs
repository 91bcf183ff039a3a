//! Where a collection meets tables that SQL uses: side tables, which show its data, and a source, which holds it.

mod follower;
mod side_tables;
mod source;
mod write_back;

pub use follower::{DOCUMENT_NAME_BYTES, Importer};
pub use side_tables::SideTables;
pub use source::{SourceState, SourceTable};

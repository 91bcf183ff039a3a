//! Collections in PostgreSQL. Only this module speaks SQL, and its statements are the files in `sql/`.

mod catalog;
mod check;
mod citus;
mod connection;
mod exposure;
mod images;
mod instances;
mod line;
mod log;
mod migrations;
mod recovery;
mod schema;
mod side;
mod source;
mod statements;
mod storing;
mod write;

pub use check::check;
pub use citus::distribute;
pub use connection::Store;
pub use instances::Instance;
pub use line::Line;
pub use recovery::{Lease, Recovered};
pub use side::{Definition, Described, SideTable};
pub use source::{Backlog, Noted, Reading, SeenRow, Source, Verdict};
pub use storing::Storing;
pub use write::{Batch, Outcome, Writer};

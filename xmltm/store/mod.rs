//! Collections in PostgreSQL. Only this module speaks SQL, and its statements are the files in `sql/`.

mod catalog;
mod check;
mod connection;
mod images;
mod migrations;
mod recovery;
mod statements;
mod write;

pub use check::check;
pub use connection::Store;
pub use recovery::{Lease, Recovered};
pub use write::{Batch, Outcome, Writer};

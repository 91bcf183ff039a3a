//! The transaction manager of one collection. Internal to XMLTM.
//!
//! ```text
//! a request    open_request ─► start ─► evaluate ─► acquire and apply ─► commit ─► end_request
//!                                ▲      (no mutex)     │                  (unless a client began the transaction)
//!                                └─────────────────────┘ to wait for locks, or if the evaluation is outdated
//!
//! the writer   take_batch ─► (the database) ─► stored, or close
//! ```
//!
//! Each step but `evaluate` is a method of [`TransactionManager`], and other requests may run between any two steps.
//! The manager does no I/O, has no thread and reads no clock: it is given the time, and says what its caller must wait
//! for. The server drives it with tokio, under a mutex. The simulator in `tests/` drives the same code from a seed.
//!
//! This crate knows nothing of HTTP, SQL or the query language, and no lock protocol by name.

mod batch;
mod error;
mod evaluation;
mod manager;
mod monitor;
mod request;
mod transaction;

pub use batch::{Batch, BatchNumber, Durability, KeptCommit, Outcome, Progress, Snapshot, Version};
pub use error::Error;
pub use evaluation::{Evaluated, Evaluation, Input, WorkError};
pub use manager::{Events, Locking, TransactionManager};
pub use monitor::{LockEntry, Monitor, OpenTransaction};
pub use request::{Authorship, Next, Receipt, Request, RequestId, RequestOptions, Started, Step};
pub use transaction::{Abortion, Begin, Ending, Permit, TransactionLimit};

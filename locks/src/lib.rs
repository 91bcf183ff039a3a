//! The lock table and its protocols. Internal to XMLTM.
//!
//! ```text
//! footprint ──protocol──▶ request ──table──▶ granted, waiting or refused
//! ```
//!
//! A lock is a resource, a mode and a predicate. Two locks on one resource conflict if their modes do and their
//! predicates overlap. A [`Protocol`] only says which locks a footprint needs; queues, deadlocks and escalation are
//! the same for all of them.
//!
//! This crate has no clock and no thread, and knows nothing of queries or storage. Its caller keeps the [`Table`]
//! under a mutex and does the sleeping.

mod escalation;
mod index;
mod intervals;
mod lock;
mod mode;
mod protocols;
mod reach;
mod releases;
mod request;
mod stretches;
mod table;

pub use lock::{Conflict, LockInfo};
pub use protocols::{protocol, protocol_names};
pub use releases::Releases;
pub use request::{Isolation, Policy, Protocol, Released, Request, request};
pub use table::{Acquired, Deadlock, Table};

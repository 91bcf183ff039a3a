//! The collections by name, and the asynchronous shell that takes each one's transaction manager through its steps.
//!
//! ```text
//! Service ─► Collection ─► Documents ─► Requests ─► Transactions ─► SharedManager ◄─ Writer
//!                          put, delete, read, write begin, commit,
//!                          merge, revert            roll back
//! ```
//!
//! Each type uses only those to its right. This module knows neither HTTP nor SQL, and no lock protocol by name.

mod collection;
mod comparing;
mod documents;
mod gauges;
mod idempotency;
mod importing;
mod inspect;
mod janitor;
mod merging;
mod modules;
mod options;
mod registry;
mod requests;
mod reverting;
mod subscription;
mod transactions;

pub use self::collection::Collection;
pub use self::comparing::DiffForm;
pub use self::documents::no_document;
pub use self::gauges::read_gauges;
pub use self::idempotency::Idempotency;
pub use self::importing::DOCUMENT_NAME_BYTES;
pub use self::inspect::{Explanation, LabelPath, Lock, OpenTransaction, Sizes};
pub use self::janitor::start_janitor;
pub use self::modules::ListedModule;
pub use self::options::{Language, Options, OptionsChange};
pub use self::registry::{Listed, Service};
pub use self::requests::{Access, Answer, Intent};
pub use self::subscription::Subscription;
pub use self::transactions::{Begin, Status};
pub use crate::history::Moment;

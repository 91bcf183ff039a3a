//! Collections at work: transactions, the locks they hold, and the writer that makes them durable.
//!
//! ```text
//!  request ─► evaluate ─► lock ─► apply ─► store ─► answer
//!             no mutex    '─ one mutex ─'  writer
//!                ▲          │
//!                └──────────┘  after a wait, or if a conflicting transaction ended meanwhile
//! ```
//!
//! A request may be dropped at any `await`. Each step under the mutex is whole, the writer finishes what has been
//! applied whether or not anyone waits, and guards give back the rest.
//!
//! This module knows neither HTTP nor SQL, and no lock protocol by name.

mod collection;
mod desk;
mod documents;
mod ending;
mod evaluation;
mod follower;
mod following;
mod gate;
mod gathering;
mod gauges;
mod idempotency;
mod inspect;
mod janitor;
mod keys;
mod options;
mod placement;
mod request;
mod service;
mod side_tables;
mod tenure;
mod threads;
mod waiting;
mod witness;
mod write_back;
mod writer;

pub use collection::Collection;
pub use documents::{DOCUMENT_NAME_BYTES, Precondition, no_document};
pub use ending::{Begin, Status};
pub use evaluation::Evaluated;
pub use following::SourceState;
pub use idempotency::Idempotency;
pub use inspect::{Explanation, LabelPath, Lock, OpenTransaction, Sizes};
pub use options::{Options, OptionsChange};
pub use placement::{Peer, Place};
pub use request::{Access, Answer, Intent};
pub use service::{Listed, Service};
pub use tenure::Tenure;

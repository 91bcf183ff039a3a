//! Documents: decoding, labels, fragments, edits, and the footprint of an access. Internal to XMLTM.
//!
//! ```text
//! intake ─► Loading ─► VersionStore ─► State ─► View ─► WriteSet ─► VersionStore ─► Changes
//! bytes to  cut into   committed and   one      reads,  edits by    apply,          rows for the
//! text      fragments  working state   moment   noted   label       commit          database
//! ```
//!
//! This crate is synchronous and knows nothing of HTTP, SQL, the query language or locks.
//!
//! **Invariant.** Fragmentation is invisible: every read and edit has the same result at any fragment size.
//! **Invariant.** The cost of a read or edit follows what it touches, not the size of the document.

mod budget;
mod context;
pub mod diff;
mod edit;
mod fragment;
pub mod heap;
pub mod history;
mod index;
pub mod intake;
pub mod merge;
mod model;
mod repair;
mod sandbox;
mod side;
mod verify;
mod versions;
mod view;

pub use budget::memory::{Memory, Share, Shortage};
pub use budget::{Budget, Pace};
pub use context::{Context, Loader, StoredImage};
pub use edit::{Content, Manner, NewAttribute, Place, Spelling, Spellings, Update, WriteSet, plan, plan_with};
pub use fragment::cache::{Address, Cache};
pub use fragment::image::Image;
pub use fragment::state::{Document, Identity, State};
pub use fragment::summary::Summary;
pub use fragment::text::Piece;
pub use index::IndexPool;
pub use model::casts::{CastType, double, number};
pub use model::content::{Attribute, Binding, Event, QName, XML_NAMESPACE};
pub use model::digest::ValueDigest;
pub use model::fault::Fault;
pub use model::footprint;
pub use model::label::Label;
pub use model::markup::{escape_attribute, escape_text, write_events};
pub use model::transaction::TransactionId;
pub use model::values::{Comparison, ValueRange, number_key, value_key};
pub use repair::{Repaired, repair, summarize};
pub use sandbox::Sandbox;
pub use side::{Cell, Mapping, RowChange, SideTable, SideTables};
pub use verify::{FragmentRows, RedoLog, verify};
pub use versions::{Changes, Loading, Redo, Staged, StoredDocument, VersionStore, refuse_unstorable};
pub use view::{Constraint, DocumentText, Node, Origin, Portion, Recording, RowChanges, Selection, Siblings, View};

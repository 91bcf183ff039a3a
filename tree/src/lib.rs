//! Documents: decoding, labels, fragments, edits, and the footprint of an access. Internal to XMLTM.
//!
//! ```text
//! intake ─► Loading ─► Ledger ─► State ─► View ─► plan ─► Ledger ─► Changes
//! bytes to  cut into   committed  one     reads,  edits    apply,    rows for the
//! text      fragments  + working  moment  noted   by label commit    database
//! ```
//!
//! This crate is synchronous and knows nothing of HTTP, SQL, the query language or locks.
//!
//! **Invariant.** Fragmentation is invisible: every read and edit has the same result at any fragment size.
//! **Invariant.** The cost of a read or edit follows what it touches, not the size of the document.

mod budget;
mod cache;
mod content;
mod context;
mod directory;
mod divergence;
mod fault;
pub mod footprint;
mod image;
mod index;
pub mod intake;
mod label;
mod ledger;
mod markup;
mod memory;
mod plan;
mod sandbox;
mod side;
mod state;
mod summary;
mod text;
mod values;
mod verify;
mod view;

pub use budget::{Budget, Pace};
pub use cache::{Address, Cache};
pub use content::{Attribute, Binding, Event, QName, XML_NAMESPACE};
pub use context::{Context, Loader, StoredImage};
pub use fault::Fault;
pub use image::Image;
pub use label::Label;
pub use ledger::{Changes, Ledger, Loading, Redo, Staged, StoredDocument};
pub use markup::{escape_attribute, escape_text, write_events};
pub use memory::{Memory, Share};
pub use plan::{Place, Plan, Update, plan, plan_move};
pub use sandbox::Sandbox;
pub use side::{Cell, Mapping, RowChange, SideTable, SideTables};
pub use state::{Document, Identity, State};
pub use summary::Summary;
pub use text::Piece;
pub use values::{Comparison, ValueRange, number, value_key};
pub use verify::{FragmentRows, RedoLog, verify};
pub use view::{Constraint, DocumentText, Node, Origin, Portion, Recording, RowChanges, Selection, Siblings, View};

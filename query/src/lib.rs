//! The query and update language: XPath 1.0, the untyped core of XQuery, the XQuery Update Facility, XML Patch, and the
//! edits of the node API. Internal to XMLTM.
//!
//! ```text
//! text ── parse ──► syntax ── plan ──► eval ──► items
//!                                       │  └──► pending ──► checked updates
//!                                       ▼
//!                                  tree::View
//! ```
//!
//! **Invariant.** Stored nodes are read through the recording view alone, so the calls made on it are the footprint,
//! and reading less is locking less. Evaluation changes nothing, and may be run again.
//!
//! This crate is synchronous and knows nothing of HTTP, SQL or locks. It recurses on the depth of an expression, never
//! on that of a document, and needs a thread with 64 MB of stack.

mod content;
mod editor;
mod error;
mod eval;
mod expression;
mod hints;
mod model;
mod nodes;
mod parse;
mod patch;
mod pattern;
mod pending;
mod plan;
mod render;
mod syntax;

pub use content::{document_content, parse_content, parse_document};
pub use editor::{Editor, plan};
pub use error::Error;
pub use expression::{Atom, Expression, Outcome, compile};
pub use nodes::{AtNode, NodeEdit};
pub use parse::Limits;
pub use patch::Patch;
pub use pattern::downward_path;
pub use pending::check_updates;
pub use render::{Item, Rendered, Value};

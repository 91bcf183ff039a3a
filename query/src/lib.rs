//! The query and update language: XQuery 3.1 with the Update Facility in two dialects, XML Patch, and the edits of the
//! node API. Internal to XMLTM.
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
mod library;
mod model;
mod nodes;
mod output;
mod parse;
mod patch;
mod pattern;
mod pending;
mod plan;
mod render;
#[cfg(test)]
mod signatures;
mod syntax;
mod variable;

pub use content::parse_content;
pub use editor::{Editor, plan};
pub use error::Error;
pub use expression::{Expression, Outcome, Serialized, compile};
pub use model::dialect::Dialect;
pub use nodes::{AtNode, NodeEdit};
pub use parse::{Environment, Limits, Module};
pub use patch::Patch;
pub use pattern::downward_path;
pub use pending::check_updates;
pub use render::{Item, Rendered, Value};
pub use variable::Variable;

//! The strong DataGuide: every label path of a collection, exactly once. Internal to XMLTM.
//!
//! ```text
//! <store>                                   /
//!   <auction id="a1"><price>5</price>…      └─ store
//!   <auction id="a2"><price>7</price>…         └─ auction
//! </store>                                        ├─ @id
//!                                                 └─ price ── text()
//! ```
//!
//! A guide only grows, so a [`GuideId`] means the same path in every snapshot. Paths that are no longer used go when a
//! collection is opened with a new guide. A [`Pattern`] is a downward path with wildcards; it resolves to guide nodes
//! without touching a document.
//!
//! This crate knows nothing of documents, locks or storage.

mod guide;
mod pattern;

pub use guide::{Guide, GuideFull, GuideId, GuideNode, Kind, Name, Paths, same_text};
pub use pattern::{Pattern, Step, Test};

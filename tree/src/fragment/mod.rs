//! Documents as lists of fragments.
//!
//! ```text
//! State ─► Document ─► Directory ─► Fragment ─► Image ─► Outline
//! the      one         its          one key     its text  where each node
//! documents version    fragments    range       in memory is in that text
//! ```
//!
//! All of these are immutable, so two states share whatever is the same in both. Only the cache changes anything: it
//! takes a fragment's image away and puts it back.

pub(crate) mod cache;
pub(crate) mod directory;
pub(crate) mod divergence;
pub(crate) mod image;
pub(crate) mod past;
pub(crate) mod state;
pub(crate) mod summary;
pub(crate) mod tally;
pub(crate) mod text;

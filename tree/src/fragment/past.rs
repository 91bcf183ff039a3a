//! What the fragments and states of the past have that those of the present lack.

use std::sync::Arc;

use dataguide::Guide;

use crate::fragment::text::KeyRange;

/// Names an undo step: the version of its commit, and its number among that commit's steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StepId {
    pub version: u64,
    pub number: u32,
}

/// How the image of a past fragment is made. It can be made again at any time, so it is never pinned.
pub(crate) struct Derivation<F> {
    /// The version that the fragment belongs to.
    pub version: u64,
    /// The DataGuide of that version.
    pub guide: Arc<Guide>,
    pub way: Way<F>,
}

pub(crate) enum Way<F> {
    /// It is read from the row at its address, which belongs to a document that has been deleted or replaced.
    Stored,
    /// It is a range of a later fragment with steps undone, of which the last is undone first. If that one is an image,
    /// there is no later fragment.
    Undone { range: KeyRange, later: Option<Arc<F>>, steps: Box<[StepId]> },
    /// The past of its document has been forgotten.
    Forgotten,
}

//! The history of a collection: what each commit leaves behind, and how a past state is made of that.
//!
//! ```text
//! version                7          8          9         10 (present)
//!
//! keys from a to c    <-- step --o<-- step ------------------o  fragment
//! keys from c to e    <-------------------- image                       (a later step is not needed)
//! keys from e on      ---------------------------------------o  fragment, shared with the present
//! ```
//!
//! A commit leaves one *undo step* for each fragment that it has changed, and a list of what it has [`Touched`]: those
//! fragments' key ranges, and the documents with their revisions and sizes before. The lists of all commits after a
//! version say where that version differs from the present, and which steps lead back to it. A past state is the present
//! one with new fragments in those ranges, whose images are made only when something reads them.
//!
//! Three things bound the cost. The lists of many commits are stored once more as one. Now and then a step is the whole
//! old image, so that the way back to any version is short. And a list names the label paths whose values have changed,
//! so that the indexes of the present serve the past too.
//!
//! **Invariant.** A past state has a boundary wherever a commit since has met one. So each of its fragments lies within
//! one range of every step that concerns it, and seams are escaped exactly as they were.

mod describe;
mod difference;
mod past;
mod record;
mod replay;
mod touched;

pub use self::describe::{Change, Description, Omission, Operation};
pub use self::difference::{Difference, DifferenceKind};
pub use self::past::{PastDocument, Remains};
pub use self::record::Record;
pub use self::replay::Replay;
pub use self::touched::{Earlier, Touched};
pub use crate::fragment::past::StepId;
pub use crate::versions::{ChangedDocument, Commit, NewCommit};

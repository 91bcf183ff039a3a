//! Labelled XML text: scanning it into flat arrays, cutting it by key, and splicing it.
//!
//! A document is ordered by key: a node's label for its start, and the label's end for its end tag. A fragment is
//! the text of one key range, its *own* part, between copies of the tags that are open at either end:
//!
//! ```text
//! document   <site xmlns="u" v="1"><people><p>Ann</p><p>Bob</p></people></site>
//!
//! first      <site xmlns="u" v="1"><people><p>Ann</p>                            </people></site>
//! second     <site xmlns="u"><people>                <p>Bob</p></people></site>
//!            '-------- ghosts ------'                '-------- own -----------'
//! ```
//!
//! So each fragment is well-formed by itself, the document is the concatenation of the own parts, and an edit is a
//! splice that treats a ghost like any other node: renaming an ancestor reaches every copy of its tag.
//!
//! Beside the text stand its *marks*: for each node in order the last step of its label, and for a text node also its
//! length. The lengths keep neighbouring text nodes apart when the element between them is deleted. A text node that
//! is written anew in place of several such pieces keeps their steps as its *aliases*, so that their ids still name it.

mod clip;
mod coding;
mod compare;
mod edit;
mod marks;
mod order;
mod outline;
mod scan;
mod seam;
mod splice;
mod undo;

pub(crate) use clip::KeyRange;
pub(crate) use coding::{Decoder, Encoder};
pub(crate) use compare::Mismatch;
pub(crate) use edit::Edit;
pub(crate) use marks::text_marks;
pub use outline::Piece;
pub(crate) use outline::{Outline, name_len};
pub(crate) use scan::text_len;
pub(crate) use scan::windows::{Window, Windows};
pub(crate) use seam::{Joiner, escape_at_seam, may_need_escape_after};
pub(crate) use undo::Undo;

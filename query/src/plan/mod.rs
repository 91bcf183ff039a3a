//! Chooses how an expression reads, which decides both its speed and its locks.
//!
//! ```text
//! for $p in /site/people/person where $p/@id = $id return $p/address/city
//!
//!   flwor    the condition becomes a predicate      /site/people/person[@id = $id]
//!   path     three steps become one pattern, and the predicate its constraint: one call of the view
//!   hoist    what a loop does not change is computed once, and a repeated lookup gets an index
//! ```
//!
//! The parser builds paths and FLWOR expressions through this module, so planning takes no pass of its own but
//! [`hoist`].
//!
//! **Invariant.** A plan gives the result of the plain evaluation. It follows from the text alone, so no result or error
//! depends on an index or on the data's layout. In XQuery it never adds an error, and the predicates of a step raise
//! every error that they would if each were tested on each node.

pub mod category;
pub mod flwor;
pub mod hoist;
mod lookup;
pub mod path;

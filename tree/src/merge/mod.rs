//! Merging a saved document, and reverting a commit. Both carry *my* changes from a *base* over to the present, in
//! which *they* have made changes of their own.
//!
//! ```text
//!            merge                              revert
//! base       the version that was edited        the version that the commit made
//! mine       the body, found by a diff          the version before it, found by labels
//!
//! base ──── mine ────► new bytes, by the base's labels          once: `saving`, `reverting`
//!   │                     │
//! theirs                  ▼
//!   └────► present ◄── splices, or conflicts                    the request's work: `rebase`
//! ```
//!
//! Nobody lists their changes. For each of mine, `window` reads the few present siblings around it and pairs them with
//! the base's, and what is left over is theirs. `hunks` has the rules by which two changes to children meet, `children`
//! applies them, `twins`, `moves` and `returns` add those for nodes that cannot be told apart by their places, and
//! `splicing` makes the splices. `tags` and `namespaces` do the same for what stands in a tag. So the work reads and
//! locks little more than an update of the same nodes would, and is as serializable.
//!
//! **Invariant.** If they have changed nothing, the outcome is my version, byte for byte.
//! **Invariant.** A node is removed or rewritten only if it is still as the base has it. Any doubt is a conflict.

mod changes;
mod child;
mod children;
mod conflict;
mod hunks;
mod markup;
mod moves;
mod namespaces;
mod rebase;
mod returns;
mod reverting;
mod saving;
mod splicing;
mod tags;
mod twins;
mod window;

pub use conflict::Conflict;
pub use markup::source_of;
pub use rebase::Outcome;
pub use reverting::Revert;
pub use saving::Merge;

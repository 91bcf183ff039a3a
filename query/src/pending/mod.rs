//! The pending update list: changes that are collected while an expression runs, checked together, and applied later.
//! The tree applies those of stored nodes, and [`rewrite`] those of copies.

mod checks;
mod primitive;
mod rewrite;

use tree::{Update, View};

pub use checks::check;
pub use primitive::{Action, Primitive, Rule};
pub use rewrite::rewrite;

use crate::error::{Error, Failure, Res};

/// Checks updates that no expression made, by the rules of the Update Facility.
pub fn check_updates(view: &View, updates: &[Update]) -> Result<(), Error> {
    let check = || {
        let list = updates.iter().filter_map(|update| Primitive::of_update(view, update).transpose());
        check(view, &mut list.collect::<Res<_>>()?)
    };
    check().map_err(Failure::into_error)
}

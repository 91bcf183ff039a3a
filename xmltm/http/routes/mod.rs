//! The handlers, with one file or directory for each resource.

mod collections;
mod console;
mod documents;
mod expressions;
mod history;
mod modules;
mod monitoring;
mod nodes;
mod side_tables;
mod transactions;

pub(super) use self::collections::Description;
pub(super) use self::expressions::Asked;
pub(super) use self::history::{UNIFIED_DIFF, XML_PATCH};
pub(super) use self::nodes::{Move, Steps};
use super::route::Route;

pub(super) fn all() -> impl Iterator<Item = Route> {
    let resources = [
        monitoring::routes(),
        collections::routes(),
        console::routes(),
        documents::routes(),
        expressions::routes(),
        history::routes(),
        modules::routes(),
        nodes::routes(),
        side_tables::routes(),
        transactions::routes(),
    ];
    resources.into_iter().flatten()
}

//! `/v1/collections/{name}/changes` and `diff`.

mod feed;

use axum::http::Method;

use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;

pub(super) fn routes() -> Vec<Route> {
    let paging = [Input::Since, Input::Until, Input::Limit, Input::Order, Input::Wait, Input::LastEventId];
    // Every transaction has the same history.
    let view = Inputs::VIEW.harmless(&[Input::Txn]);
    let following = view.and(&paging).and(&[Input::Document, Input::Node, Input::Author]);
    vec![Route::on_collection("list_changes", Method::GET, "/changes", following, feed::changes)]
}

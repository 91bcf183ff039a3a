//! `/v1/collections/{name}/changes` and `diff`.

mod feed;

use axum::Json;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use transactions::Version;

use crate::error::{Code, Result};
use crate::http::call::Call;
use crate::http::inputs::{Input, Inputs};
use crate::http::items::prefers;
use crate::http::route::Route;
use crate::service::DiffForm;

pub(in crate::http) const XML_PATCH: &str = "application/xml-patch+xml";
pub(in crate::http) const UNIFIED_DIFF: &str = "text/x-diff";

pub(super) fn routes() -> Vec<Route> {
    let paging = [Input::Since, Input::Until, Input::Limit, Input::Order, Input::Wait, Input::LastEventId];
    // Every transaction has the same history.
    let view = Inputs::VIEW.harmless(&[Input::Txn]);
    let following = view.and(&paging).and(&[Input::Document, Input::Node, Input::Author]);
    let comparing = view.requiring(&[Input::Document, Input::From]).and(&[Input::To]);
    let reverting = Inputs::CHANGE.and(&[Input::Txn, Input::LockTimeout, Input::IdempotencyKey]).signed();
    let forgetting = Inputs::CHANGE.requiring(&[Input::Before]).and(&[Input::Document]);
    vec![
        Route::on_collection("list_changes", Method::GET, "/changes", following, feed::changes),
        Route::on_collection("forget_changes", Method::DELETE, "/changes", forgetting, forget),
        Route::on_collection("revert", Method::POST, "/changes/{version}/revert", reverting, revert),
        Route::on_collection("get_diff", Method::GET, "/diff", comparing, diff),
    ]
}

fn required<T>(parameter: Option<T>, advice: &str) -> Result<T> {
    parameter.ok_or_else(|| Code::BadRequest.because(advice))
}

async fn diff(call: Call) -> Result<Response> {
    let name = required(call.document_parameter()?, "name a document with ?document=")?;
    let from = required(call.parameters.from, "name the version or time to compare with ?from=")?;
    let (form, media_type) = match prefers(&call.headers, UNIFIED_DIFF, XML_PATCH) {
        true => (DiffForm::Unified, UNIFIED_DIFF),
        false => (DiffForm::XmlPatch, XML_PATCH),
    };
    let text = call.collection().await?.documents.diff(name, from, call.parameters.to, form).await?;
    Ok(([(header::CONTENT_TYPE, format!("{media_type}; charset=utf-8"))], text).into_response())
}

async fn revert(call: Call) -> Result<Json<Value>> {
    let named = &call.parts[0];
    let version = named.parse().map_err(|_| Code::BadRequest.because(format!("{named:.80?} is not a version")))?;
    let answer = call.collection().await?.documents.revert(&call.writing_access(b"")?, Version(version)).await?;
    let mut body = json!({"changes": answer.value});
    if let Some(version) = answer.version {
        body["version"] = version.0.into();
    }
    Ok(Json(body))
}

async fn forget(call: Call) -> Result<StatusCode> {
    let before = required(call.parameters.before, "name the oldest version or time to keep with ?before=")?;
    let document = call.document_parameter()?;
    call.collection().await?.retention.forget(before, document).await.map(|()| StatusCode::NO_CONTENT)
}

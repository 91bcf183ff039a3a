//! `/v1/collections/{name}/nodes`: holding a node, walking to its neighbours and changing it.

mod batch;
mod events;
mod operation;

use std::sync::Arc;

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post, put};
use axum::{Json, Router};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};
use tree::View;

use self::batch::{Batch, Step};
use self::operation::{Operation, Position, Reference};
use super::body;
use super::call::Call;
use super::items::Form;
use super::output::{Output, streamed};
use crate::error::{Code, Result};
use crate::transaction::{Answer, Intent, Options, Service};

type Object = Map<String, Value>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Move {
    to: String,
    position: Position,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Steps {
    steps: Vec<Step>,
}

pub(super) fn routes() -> Router<Arc<Service>> {
    let reads = [
        ("parent", Operation::Parent {}),
        ("first-child", Operation::FirstChild {}),
        ("last-child", Operation::LastChild {}),
        ("next-sibling", Operation::NextSibling {}),
        ("previous-sibling", Operation::PreviousSibling {}),
        ("children", Operation::Children {}),
        ("attributes", Operation::Attributes {}),
    ];
    let others = [
        ("attributes/{*name}", get(attribute).put(set_attribute)),
        ("fragment", get(fragment)),
        ("events", get(events)),
        ("value", put(set_value)),
        ("name", put(rename)),
        ("append", inserting(|xml| Operation::Append { xml })),
        ("prepend", inserting(|xml| Operation::Prepend { xml })),
        ("before", inserting(|xml| Operation::Before { xml })),
        ("after", inserting(|xml| Operation::After { xml })),
        ("replace", inserting(|xml| Operation::Replace { xml })),
        ("move", post(relocate)),
    ];
    let router = Router::new()
        .route("/v1/collections/{collection}/nodes", get(document).post(batch))
        .route("/v1/collections/{collection}/nodes/{id}", reading(Operation::Get {}).delete(delete));
    let below = reads.into_iter().map(|(path, operation)| (path, reading(operation))).chain(others);
    below.fold(router, |router, (path, route)| {
        router.route(&format!("/v1/collections/{{collection}}/nodes/{{id}}/{path}"), route)
    })
}

async fn run(call: &Call, steps: Vec<Step>, body: &[u8]) -> Result<Answer<Vec<Object>>> {
    let collection = call.collection().await?;
    let batch =
        Batch { collection: collection.id(), namespaces: Options::bindings(&collection.options().namespaces)?, steps };
    if batch.writes() {
        collection.write(&call.writing_access(body)?, Intent::default(), move |view: &View| batch.run(view)).await
    } else {
        collection.read(&call.access()?, move |view: &View| batch.run(view)).await
    }
}

fn with_version(mut object: Object, version: Option<u64>) -> Json<Object> {
    object.extend(version.map(|version| ("version".into(), version.into())));
    Json(object)
}

async fn single(call: &Call, node: Reference, operation: Operation, body: &[u8]) -> Result<Json<Object>> {
    let Answer { mut value, version, .. } = run(call, vec![Step { node: Some(node), operation }], body).await?;
    Ok(with_version(value.pop().unwrap_or_default(), version))
}

/// Runs one operation on the node that the path names.
async fn one(call: &Call, operation: Operation, body: &[u8]) -> Result<Json<Object>> {
    single(call, Reference::Id(call.parts[0].clone()), operation, body).await
}

/// Where a walk begins. The query `/` would give the same node, but with all the document as its value.
async fn document(call: Call) -> Result<Json<Object>> {
    let document =
        call.parameters.document.clone().ok_or_else(|| Code::BadRequest.because("name a document with ?document="))?;
    single(&call, Reference::Document { document }, Operation::Get {}, b"").await
}

fn reading(operation: Operation) -> MethodRouter<Arc<Service>> {
    get(async move |call: Call| one(&call, operation, b"").await)
}

fn inserting(operation: fn(String) -> Operation) -> MethodRouter<Arc<Service>> {
    post(async move |call: Call, body: Body| with_text(&call, body, "xml", operation).await)
}

/// Runs an operation on the body's text: the body itself, or one field of it if it is JSON.
async fn with_text(
    call: &Call,
    body: Body,
    field: &str,
    operation: impl FnOnce(String) -> Operation,
) -> Result<Json<Object>> {
    let (media_type, charset) = call.content_type()?;
    let is_json = media_type == "application/json";
    let bytes = call.bytes(body, if is_json { call.json_limit() } else { call.document_limit() }).await?;
    let text = match is_json {
        true => match body::json::<Object>(&bytes)?.remove(field) {
            Some(Value::String(text)) => text,
            _ => return Err(Code::BadRequest.because(format!("a JSON body needs the string {field:?}"))),
        },
        false => body::text(&bytes, charset.as_deref())?,
    };
    one(call, operation(text), &bytes).await
}

async fn attribute(call: Call) -> Result<Json<Object>> {
    one(&call, Operation::Attribute { name: call.parts[1].clone() }, b"").await
}

async fn set_attribute(call: Call, body: Body) -> Result<Json<Object>> {
    with_text(&call, body, "value", |value| Operation::SetAttribute { name: call.parts[1].clone(), value }).await
}

async fn set_value(call: Call, body: Body) -> Result<Json<Object>> {
    with_text(&call, body, "value", |value| Operation::SetValue { value }).await
}

async fn rename(call: Call, body: Body) -> Result<Json<Object>> {
    with_text(&call, body, "name", |name| Operation::Rename { name: name.trim().into() }).await
}

async fn relocate(call: Call, body: Body) -> Result<Json<Object>> {
    let bytes = call.bytes(body, call.json_limit()).await?;
    let Move { to, position } = body::json(&bytes)?;
    one(&call, Operation::Move { to: Reference::Id(to), position }, &bytes).await
}

async fn delete(call: Call) -> Result<StatusCode> {
    one(&call, Operation::Delete {}, b"").await.map(|_| StatusCode::NO_CONTENT)
}

async fn fragment(call: Call) -> Result<Response> {
    let xml = match one(&call, Operation::Fragment {}, b"").await?.0.remove("xml") {
        Some(Value::String(xml)) => xml,
        _ => String::new(),
    };
    Ok(([(header::CONTENT_TYPE, "application/xml; charset=utf-8")], xml).into_response())
}

async fn events(call: Call) -> Result<Response> {
    let (collection, id) = (call.collection().await?, call.parts[0].clone());
    let owner = collection.id();
    let write = move |view: &View, out: &mut Output| events::write(view, owner, batch::find(view, owner, &id)?, out);
    Ok(([(header::CONTENT_TYPE, Form::Lines.media_type())], streamed(&call, collection, write).await?).into_response())
}

async fn batch(call: Call, body: Body) -> Result<Json<Object>> {
    let bytes = call.bytes(body, call.json_limit()).await?;
    let Answer { value, version, .. } = run(&call, body::json::<Steps>(&bytes)?.steps, &bytes).await?;
    let results = value.into_iter().map(Value::Object).collect();
    Ok(with_version(Map::from_iter([("results".into(), results)]), version))
}

//! `/v1/collections/{name}/nodes`: holding a node, walking to its neighbours and changing it.

mod batch;
mod events;
mod operation;
mod scope;

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};
use tree::View;

use self::batch::{Batch, Step};
use self::operation::{Operation, Position, Reference};
use self::scope::Scope;
use crate::error::{Code, Result};
use crate::http::body::{self, BRIEF_BYTES};
use crate::http::call::{Call, agreed};
use crate::http::conditions::etag;
use crate::http::inputs::{Input, Inputs};
use crate::http::items::Form;
use crate::http::output::{Output, streamed};
use crate::http::route::Route;
use crate::service::{Answer, Intent, Options};

type Object = Map<String, Value>;

const READING: Inputs = Inputs::READ.and(&[Input::Document, Input::IfMatch]);
const DELETING: Inputs = Inputs::WRITE.and(&[Input::Document, Input::Indent]);
const WRITING: Inputs = DELETING.and(&[Input::Body]);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Move {
    to: String,
    position: Position,
    indent: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Steps {
    steps: Vec<Step>,
    indent: Option<bool>,
}

/// The JSON form of a body of text. An operation takes one of the three strings.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Text {
    value: Option<String>,
    name: Option<String>,
    xml: Option<String>,
    indent: Option<bool>,
}

/// What a request's body has besides its operations.
#[derive(Clone, Copy, Default)]
struct Sent<'a> {
    bytes: &'a [u8],
    indent: Option<bool>,
}

/// An answer, with the document's new ETag after a conditional write that names the document.
struct Reply {
    object: Object,
    etag: Option<[(HeaderName, String); 1]>,
}

impl Text {
    /// The string of this name, and `indent`.
    fn only(self, field: &str) -> Result<(String, Option<bool>)> {
        match (field, self.value, self.name, self.xml) {
            ("value", Some(text), None, None) | ("name", None, Some(text), None) | ("xml", None, None, Some(text)) => {
                Ok((text, self.indent))
            }
            _ => Err(Code::BadRequest.because(format!("a JSON body needs the string {field:?}, and no other"))),
        }
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        (self.etag, Json(self.object)).into_response()
    }
}

pub(super) fn routes() -> Vec<Route> {
    let attribute_path = &below("/attributes/{*name}");
    vec![
        Route::on_collection("get_document_node", Method::GET, "/nodes", READING, document),
        reading("get_node", "", Operation::Get {}),
        reading("get_parent", "/parent", Operation::Parent {}),
        reading("get_first_child", "/first-child", Operation::FirstChild {}),
        reading("get_last_child", "/last-child", Operation::LastChild {}),
        reading("get_next_sibling", "/next-sibling", Operation::NextSibling {}),
        reading("get_previous_sibling", "/previous-sibling", Operation::PreviousSibling {}),
        reading("get_children", "/children", Operation::Children {}),
        reading("get_attributes", "/attributes", Operation::Attributes {}),
        Route::on_collection("get_attribute", Method::GET, attribute_path, READING, attribute),
        Route::on_collection("get_fragment", Method::GET, &below("/fragment"), READING, fragment),
        Route::on_collection("get_events", Method::GET, &below("/events"), READING, events),
        Route::on_collection("set_value", Method::PUT, &below("/value"), WRITING, set_value),
        Route::on_collection("rename", Method::PUT, &below("/name"), WRITING, rename),
        Route::on_collection("set_attribute", Method::PUT, attribute_path, WRITING, set_attribute),
        inserting("append", |xml| Operation::Append { xml }),
        inserting("prepend", |xml| Operation::Prepend { xml }),
        inserting("before", |xml| Operation::Before { xml }),
        inserting("after", |xml| Operation::After { xml }),
        inserting("replace", |xml| Operation::Replace { xml }),
        Route::on_collection("move", Method::POST, &below("/move"), WRITING, relocate),
        Route::on_collection("delete_node", Method::DELETE, &below(""), DELETING, delete),
        Route::on_collection(
            "run_steps",
            Method::POST,
            "/nodes",
            WRITING.and(&[Input::ForUpdate, Input::At, Input::Stale]),
            batch,
        ),
    ]
}

/// A path that goes on from that of a node.
fn below(path: &str) -> String {
    format!("/nodes/{{id}}{path}")
}

fn reading(id: &'static str, path: &str, operation: Operation) -> Route {
    let handler = async move |call: Call| one(&call, operation, Sent::default()).await;
    Route::on_collection(id, Method::GET, &below(path), READING, handler)
}

fn inserting(id: &'static str, operation: fn(String) -> Operation) -> Route {
    let handler = async move |call: Call, body: Body| with_text(&call, body, "xml", operation).await;
    Route::on_collection(id, Method::POST, &below(&format!("/{id}")), WRITING, handler)
}

/// Runs steps, and has `shape` make one object of their results.
async fn run(call: &Call, steps: Vec<Step>, sent: Sent<'_>, shape: fn(Vec<Object>) -> Object) -> Result<Reply> {
    let (collection, writes) = (call.collection().await?, batch::writes(&steps));
    let scope = Scope::of(call, collection.id(), writes)?;
    let intent = Intent { document: scope.guarded_document() };
    let options = collection.options();
    let namespaces = Options::bindings(&options.namespaces)?;
    let indents = agreed("values of indent", sent.indent, call.parameters.indent)?.unwrap_or(options.indent);
    let batch = Batch { collection: collection.id(), namespaces, steps, scope, indents };
    let work = move |view: &View| batch.run(view);
    let Answer { value, version, revision, .. } = match writes {
        true => collection.requests.write(&call.writing_access(sent.bytes)?, intent, work).await?,
        false => collection.requests.read(&call.access()?, work).await?,
    };
    let mut object = shape(value);
    object.extend(version.map(|version| ("version".into(), version.0.into())));
    Ok(Reply { object, etag: revision.map(|revision| [(header::ETAG, etag(collection.id(), revision))]) })
}

async fn single(call: &Call, node: Reference, operation: Operation, sent: Sent<'_>) -> Result<Reply> {
    run(call, vec![Step { node: Some(node), operation }], sent, |mut results| results.pop().unwrap_or_default()).await
}

/// Runs one operation on the node that the path names.
async fn one(call: &Call, operation: Operation, sent: Sent<'_>) -> Result<Reply> {
    single(call, Reference::Id(call.parts[0].clone()), operation, sent).await
}

/// Where a walk begins. The query `/` would give the same node, but with all the document as its value.
async fn document(call: Call) -> Result<Reply> {
    let document =
        call.parameters.document.clone().ok_or_else(|| Code::BadRequest.because("name a document with ?document="))?;
    single(&call, Reference::Document { document }, Operation::Get {}, Sent::default()).await
}

/// Runs an operation on the body's text: the body itself, or one field of it if it is JSON.
async fn with_text(call: &Call, body: Body, field: &str, operation: impl FnOnce(String) -> Operation) -> Result<Reply> {
    let (media_type, charset) = call.content_type()?;
    let is_json = media_type == "application/json";
    let bytes = call.bytes(body, if is_json { call.json_limit() } else { call.content_limit() }).await?;
    if is_json {
        let (text, indent) = body::json::<Text>(&bytes)?.only(field)?;
        return one(call, operation(text), Sent { bytes: &bytes, indent }).await;
    }
    let text = body::text(&bytes, charset.as_deref())?;
    // curl calls a body a form unless it is told another type.
    let is_untyped = matches!(media_type.as_str(), "" | "application/x-www-form-urlencoded");
    let may_be_meant_as_json = is_untyped && bytes.len() <= BRIEF_BYTES && text.trim_start().starts_with('{');
    let advice = (may_be_meant_as_json && body::json::<Text>(&bytes).and_then(|json| json.only(field)).is_ok())
        .then_some("the body looks like JSON, but was taken as text: JSON needs `Content-Type: application/json`");
    let mut reply = one(call, operation(text), Sent { bytes: &bytes, indent: None }).await.map_err(|mut error| {
        error.detail.extend(advice.map(|advice| format!("; {advice}")));
        error
    })?;
    reply.object.extend(advice.map(|advice| ("hints".into(), vec![advice].into())));
    Ok(reply)
}

async fn attribute(call: Call) -> Result<Reply> {
    one(&call, Operation::Attribute { name: call.parts[1].clone() }, Sent::default()).await
}

async fn set_attribute(call: Call, body: Body) -> Result<Reply> {
    with_text(&call, body, "value", |value| Operation::SetAttribute { name: call.parts[1].clone(), value }).await
}

async fn set_value(call: Call, body: Body) -> Result<Reply> {
    with_text(&call, body, "value", |value| Operation::SetValue { value }).await
}

async fn rename(call: Call, body: Body) -> Result<Reply> {
    with_text(&call, body, "name", |name| Operation::Rename { name: name.trim().into() }).await
}

async fn relocate(call: Call, body: Body) -> Result<Reply> {
    let bytes = call.bytes(body, call.json_limit()).await?;
    let Move { to, position, indent } = body::json(&bytes)?;
    one(&call, Operation::Move { to: Reference::Id(to), position }, Sent { bytes: &bytes, indent }).await
}

async fn delete(call: Call) -> Result<Response> {
    Ok((StatusCode::NO_CONTENT, one(&call, Operation::Delete {}, Sent::default()).await?.etag, ()).into_response())
}

async fn fragment(call: Call) -> Result<Response> {
    let xml = match one(&call, Operation::Fragment {}, Sent::default()).await?.object.remove("xml") {
        Some(Value::String(xml)) => xml,
        _ => String::new(),
    };
    Ok(([(header::CONTENT_TYPE, "application/xml; charset=utf-8")], xml).into_response())
}

async fn events(call: Call) -> Result<Response> {
    let (collection, id) = (call.collection().await?, call.parts[0].clone());
    let owner = collection.id();
    let scope = Scope::of(&call, owner, false)?;
    let write = move |view: &View, out: &mut Output| {
        let root = batch::find(view, owner, &id)?;
        scope.admit(view, view, root, false)?;
        events::write(view, owner, root, out)
    };
    Ok(([(header::CONTENT_TYPE, Form::Lines.media_type())], streamed(&call, collection, write).await?).into_response())
}

async fn batch(call: Call, body: Body) -> Result<Reply> {
    let bytes = call.bytes(body, call.json_limit()).await?;
    let shape = |results: Vec<Object>| Map::from_iter([("results".into(), Value::from_iter(results))]);
    let Steps { steps, indent } = body::json(&bytes)?;
    run(&call, steps, Sent { bytes: &bytes, indent }, shape).await
}

//! `/v1/collections/{name}/query`, `update` and `explain`.

mod hints;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::{Method, header};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use query::{Atom, Expression, Item, Outcome};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use transactions::Evaluated;
use tree::View;

use crate::error::{Code, Error, Result};
use crate::http::body::{self, BRIEF_BYTES};
use crate::http::call::Call;
use crate::http::conditions::{Conditions, etag};
use crate::http::inputs::{Input, Inputs};
use crate::http::items::Form;
use crate::http::output::{Output, streamed};
use crate::http::route::Route;
use crate::service::{Collection, Intent, Options, no_document};

pub(super) fn routes() -> Vec<Route> {
    const ASKED: &[Input] = &[Input::Expression, Input::Document];
    const PAGED: &[Input] = &[Input::Limit, Input::Offset];
    let querying = Inputs::READ.and(ASKED).and(PAGED).and(&[Input::IfMatch]);
    let updating = Inputs::WRITE.and(ASKED).and(&[Input::Body]);
    // An explanation is always that for the committed documents, also for a client that is in a transaction.
    let explaining = Inputs::VIEW.and(ASKED).and(PAGED).and(&[Input::ForUpdate, Input::Body]).harmless(&[Input::Txn]);
    vec![
        Route::on_collection("get_query", Method::GET, "/query", querying, query),
        Route::on_collection("query", Method::POST, "/query", querying.and(&[Input::Body]), query),
        Route::on_collection("update", Method::POST, "/update", updating, update),
        Route::on_collection("explain", Method::POST, "/explain", explaining, explain),
    ]
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Asked {
    #[schemars(example = &"count(//*)")]
    expression: String,
    document: Option<String>,
    namespaces: Option<BTreeMap<String, String>>,
    variables: Option<BTreeMap<String, Value>>,
}

/// A compiled expression with what it is to run on.
struct Prepared {
    expression: Expression,
    text: String,
    collection: u64,
    document: Option<String>,
    /// They are about `document`.
    conditions: Conditions,
    variables: Vec<(String, Vec<Atom>)>,
}

/// What an update did. The answers that are stored for an `Idempotency-Key` have this form.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Updated {
    Changes(usize),
    Nothing { hints: Vec<String> },
}

pub(super) fn expression_limits(call: &Call) -> query::Limits {
    let settings = call.service.settings();
    query::Limits { bytes: settings.max_expression_kb << 10, depth: settings.max_expression_depth }
}

fn atoms(name: &str, value: Value) -> Result<Vec<Atom>> {
    let atom = |value| match value {
        Value::String(text) if text.chars().all(tree::intake::is_char) => Ok(Atom::String(text)),
        Value::String(_) => {
            Err(Code::BadRequest.because(format!("the variable {name:?} has a character that XML forbids")))
        }
        Value::Number(number) => Ok(Atom::Number(number.as_f64().unwrap_or(f64::NAN))),
        Value::Bool(truth) => Ok(Atom::Boolean(truth)),
        _ => Err(Code::BadRequest
            .because(format!("the variable {name:?} must be a string, number, boolean or array of them"))),
    };
    match value {
        Value::Array(values) => values.into_iter().map(atom).collect(),
        value => Ok(vec![atom(value)?]),
    }
}

/// Reads the request's body, and returns it beside the collection and what it asks.
async fn prepare(call: &Call, body: Body, conditions: Conditions) -> Result<(Arc<Collection>, Prepared, Vec<u8>)> {
    let (limits, (media_type, charset)) = (expression_limits(call), call.content_type()?);
    let is_json = media_type == "application/json";
    let bytes = call.bytes(body, if is_json { call.json_limit() } else { call.expression_limit() }).await?;
    let asked = match &call.parameters.q {
        Some(_) if !bytes.is_empty() => {
            return Err(Code::BadRequest.because("give the expression as q or as the body, not both"));
        }
        Some(text) => Asked { expression: text.clone(), ..Asked::default() },
        None if call.method != Method::POST => {
            return Err(Code::BadRequest.because("give the expression in the parameter q"));
        }
        None if is_json => body::json(&bytes)?,
        None => Asked { expression: body::text(&bytes, charset.as_deref())?, ..Asked::default() },
    };
    let document = match (asked.document, &call.parameters.document) {
        (Some(own), Some(other)) if own != *other => {
            return Err(Code::BadRequest.because("the body and the query string name different documents"));
        }
        (own, other) => own.or_else(|| other.clone()),
    };
    if document.is_none() && !conditions.is_empty() {
        return Err(Code::BadRequest
            .because("If-Match and If-None-Match compare the ETag of one document: name it with ?document="));
    }
    let collection = call.collection().await?;
    let id = collection.id();
    let mut namespaces = Options::bindings(&collection.options().namespaces)?;
    namespaces.extend(Options::bindings(&asked.namespaces.unwrap_or_default())?);
    let variables = asked.variables.into_iter().flatten().map(|(name, value)| Ok((atoms(&name, value)?, name)));
    let variables = variables.map(|bound| bound.map(|(atoms, name)| (name, atoms))).collect::<Result<Vec<_>>>()?;
    let brief = asked.expression.len() <= BRIEF_BYTES;
    let compile = move || {
        let names: Vec<&str> = variables.iter().map(|(name, _)| name.as_str()).collect();
        Ok(Prepared {
            expression: query::compile(&asked.expression, &namespaces, &names, &limits)?,
            text: asked.expression,
            collection: id,
            document,
            conditions,
            variables,
        })
    };
    Ok((collection, if brief { compile() } else { call.service.scheduler().elsewhere(|_| compile()).await }?, bytes))
}

impl Prepared {
    fn evaluate(&self, view: &View) -> Result<Outcome> {
        if let Some(name) = self.guarded_document() {
            view.document(name)?.ok_or_else(|| no_document(name))?;
            self.conditions.check(view, self.collection, name)?;
        }
        Ok(self.expression.evaluate(view, self.document.as_deref(), &self.variables)?)
    }

    fn guarded_document(&self) -> Option<&str> {
        self.document.as_deref().filter(|_| !self.conditions.is_empty())
    }

    /// Writes a page of the result, and returns the hints.
    fn answer(&self, view: &View, page: Page, form: Form, out: &mut Output) -> Result<Vec<String>> {
        let items = self.evaluate(view)?.items;
        for item in page.of(&items) {
            out.write(view, |bytes| form.write(view, self.collection, item, bytes))?;
        }
        if items.is_empty() { hints::for_empty_result(&self.expression, &self.text, view) } else { Ok(Vec::new()) }
    }

    fn plan(&self, view: &View) -> Result<Evaluated<Updated>> {
        let Outcome { updates, changes, .. } =
            self.evaluate(view).map_err(|error| hints::explained(error, &self.expression, view))?;
        let updated = match changes {
            0 => Updated::Nothing { hints: hints::for_no_change(&self.expression, &self.text, view)? },
            _ => Updated::Changes(changes),
        };
        Ok(Evaluated::write(updated, query::plan(view, updates, false)?, changes))
    }
}

/// The items of a result that are asked for.
#[derive(Clone, Copy)]
struct Page {
    offset: usize,
    limit: Option<usize>,
}

impl Page {
    fn asked(call: &Call) -> Page {
        Page { offset: call.parameters.offset, limit: call.parameters.limit }
    }

    fn of(self, items: &[Item]) -> impl Iterator<Item = &Item> {
        items.iter().skip(self.offset).take(self.limit.unwrap_or(usize::MAX))
    }
}

async fn query(call: Call, body: Body) -> Result<Response> {
    let (collection, prepared, _) = prepare(&call, body, Conditions::of_read(&call)).await?;
    if prepared.expression.is_updating() {
        let refusal = Code::Static("XUST0001".into()).because("the expression changes documents: send it to /update");
        return Err(Error { position: Some((1, 1)), ..refusal });
    }
    let (form, page) = (Form::accepted(&call.headers), Page::asked(&call));
    let headers = [(header::CONTENT_TYPE, form.media_type())];
    if form != Form::Json {
        // Only an empty result has hints, and that is whole before its head is sent.
        let hints = Arc::new(Mutex::new(Vec::new()));
        let found = hints.clone();
        let write = move |view: &View, out: &mut Output| {
            prepared.answer(view, page, form, out).map(|hints| *found.lock() = hints)
        };
        let lines = streamed(&call, collection, write).await?;
        return Ok((headers, hints::headers(&hints.lock()), lines).into_response());
    }
    let work = move |view: &View| {
        let mut out = Output::whole("{\"items\":[");
        let hints = prepared.answer(view, page, form, &mut out)?;
        Ok(Evaluated::read((out.bytes, hints)))
    };
    let answer = collection.requests.read(&call.access()?, work).await?;
    let (mut out, hints) = answer.value;
    out.pop_if(|last| *last == b',');
    out.push(b']');
    out.extend(answer.version.map(|version| format!(",\"version\":{version}")).unwrap_or_default().bytes());
    out.extend(if hints.is_empty() { "}".into() } else { format!(",\"hints\":{}}}", json!(hints)) }.bytes());
    Ok((headers, out).into_response())
}

async fn update(call: Call, body: Body) -> Result<Response> {
    let (collection, prepared, bytes) = prepare(&call, body, Conditions::of_write(&call)?).await?;
    let access = call.writing_access(call.parameters.q.as_ref().map_or(&bytes[..], |text| text.as_bytes()))?;
    let intent = Intent { document: prepared.guarded_document().map(Arc::from) };
    let answer = collection.requests.write(&access, intent, move |view: &View| prepared.plan(view)).await?;
    let mut body = match answer.value {
        Updated::Changes(changes) => json!({"changes": changes}),
        Updated::Nothing { hints } if hints.is_empty() => json!({"changes": 0}),
        Updated::Nothing { hints } => json!({"changes": 0, "hints": hints}),
    };
    if let Some(version) = answer.version {
        body["version"] = version.0.into();
    }
    let tag = answer.revision.map(|revision| [(header::ETAG, etag(collection.id(), revision))]);
    Ok((tag, Json(body)).into_response())
}

async fn explain(call: Call, body: Body) -> Result<Response> {
    let (collection, prepared, _) = prepare(&call, body, Conditions::of_read(&call)).await?;
    let page = Page::asked(&call);
    if prepared.expression.is_updating() && (page.offset > 0 || page.limit.is_some()) {
        return Err(Code::BadRequest.because("limit and offset page a query's items, and do not narrow an update"));
    }
    let work = move |view: &View| {
        let Outcome { items, updates, .. } = prepared.evaluate(view)?;
        page.of(&items).try_for_each(|item| item.render(view).map(drop))?;
        query::plan(view, updates, false)?;
        Ok(Evaluated::read(()))
    };
    Ok(Json(collection.inspector.explain(call.parameters.for_update, work).await?).into_response())
}

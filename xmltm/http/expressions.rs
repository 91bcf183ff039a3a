//! `/v1/collections/{name}/query`, `update` and `explain`.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Body;
use axum::http::{Method, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use query::{Atom, Expression, Item, Outcome};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tree::View;

use super::body::{self, BRIEF_BYTES};
use super::call::Call;
use super::items::Form;
use super::output::{Output, streamed};
use crate::error::{Code, Error, Result};
use crate::transaction::{Collection, Evaluated, Intent, Options, Service};

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections/{collection}/query", get(query).post(query))
        .route("/v1/collections/{collection}/update", post(update))
        .route("/v1/collections/{collection}/explain", post(explain))
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Asked {
    #[schemars(example = &"count(//*)")]
    expression: String,
    document: Option<String>,
    namespaces: Option<BTreeMap<String, String>>,
    variables: Option<BTreeMap<String, Value>>,
}

/// A compiled expression with what it is to run on.
struct Prepared {
    expression: Expression,
    document: Option<String>,
    variables: Vec<(String, Vec<Atom>)>,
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
async fn prepare(call: &Call, body: Body) -> Result<(Arc<Collection>, Prepared, Vec<u8>)> {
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
    let collection = call.collection().await?;
    let mut namespaces = Options::bindings(&collection.options().namespaces)?;
    namespaces.extend(Options::bindings(&asked.namespaces.unwrap_or_default())?);
    let variables = asked.variables.into_iter().flatten().map(|(name, value)| Ok((atoms(&name, value)?, name)));
    let variables = variables.map(|bound| bound.map(|(atoms, name)| (name, atoms))).collect::<Result<Vec<_>>>()?;
    let brief = asked.expression.len() <= BRIEF_BYTES;
    let compile = move || {
        let names: Vec<&str> = variables.iter().map(|(name, _)| name.as_str()).collect();
        Ok(Prepared {
            expression: query::compile(&asked.expression, &namespaces, &names, &limits)?,
            document,
            variables,
        })
    };
    Ok((collection, if brief { compile() } else { call.service.elsewhere(|_| compile()).await }?, bytes))
}

impl Prepared {
    fn evaluate(&self, view: &View) -> Result<Outcome> {
        Ok(self.expression.evaluate(view, self.document.as_deref(), &self.variables)?)
    }

    fn plan(&self, view: &View) -> Result<Evaluated<usize>> {
        let Outcome { updates, changes, .. } = self.evaluate(view)?;
        Ok(Evaluated::write(changes, tree::plan(view, &updates)?, changes))
    }
}

/// How a query's items are to be written.
#[derive(Clone, Copy)]
struct Page {
    form: Form,
    collection: u64,
    offset: usize,
    limit: usize,
}

impl Page {
    fn write(self, view: &View, items: &[Item], out: &mut Output) -> Result<()> {
        let mut items = items.iter().skip(self.offset).take(self.limit);
        items.try_for_each(|item| out.write(view, |bytes| self.form.write(view, self.collection, item, bytes)))
    }
}

async fn query(call: Call, body: Body) -> Result<Response> {
    let (collection, prepared, _) = prepare(&call, body).await?;
    if prepared.expression.is_updating() {
        let refusal = Code::Static("XUST0001".into()).because("the expression changes documents: send it to /update");
        return Err(Error { position: Some((1, 1)), ..refusal });
    }
    let form = Form::accepted(call.header(header::ACCEPT)?.unwrap_or(""));
    let (offset, limit) = (call.parameters.offset, call.parameters.limit.unwrap_or(usize::MAX));
    let page = Page { form, collection: collection.id(), offset, limit };
    let headers = [(header::CONTENT_TYPE, form.media_type())];
    if form != Form::Json {
        let write = move |view: &View, out: &mut Output| page.write(view, &prepared.evaluate(view)?.items, out);
        return Ok((headers, streamed(&call, collection, write).await?).into_response());
    }
    let work = move |view: &View| {
        let (items, mut out) = (prepared.evaluate(view)?.items, Output::whole("{\"items\":["));
        page.write(view, &items, &mut out)?;
        let hints = if items.is_empty() { prepared.expression.hints(view.guide()) } else { Vec::new() };
        Ok(Evaluated::read((out.bytes, hints)))
    };
    let answer = collection.read(&call.access()?, work).await?;
    let (mut out, hints) = answer.value;
    out.pop_if(|last| *last == b',');
    out.push(b']');
    out.extend(answer.version.map(|version| format!(",\"version\":{version}")).unwrap_or_default().bytes());
    out.extend(if hints.is_empty() { "}".into() } else { format!(",\"hints\":{}}}", json!(hints)) }.bytes());
    Ok((headers, out).into_response())
}

async fn update(call: Call, body: Body) -> Result<Json<Value>> {
    let (collection, prepared, bytes) = prepare(&call, body).await?;
    let access = call.writing_access(call.parameters.q.as_ref().map_or(&bytes[..], |text| text.as_bytes()))?;
    let answer = collection.write(&access, Intent::default(), move |view: &View| prepared.plan(view)).await?;
    Ok(Json(match answer.version {
        Some(version) => json!({"changes": answer.value, "version": version}),
        None => json!({"changes": answer.value}),
    }))
}

async fn explain(call: Call, body: Body) -> Result<Response> {
    let (collection, prepared, _) = prepare(&call, body).await?;
    let work = move |view: &View| {
        let Outcome { items, updates, .. } = prepared.evaluate(view)?;
        items.iter().try_for_each(|item| item.render(view).map(drop))?;
        tree::plan(view, &updates)?;
        Ok(Evaluated::read(()))
    };
    Ok(Json(collection.explain(call.parameters.for_update, work).await?).into_response())
}

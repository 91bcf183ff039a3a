//! Planning an update, and answering what it did.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use query::{Item, Outcome};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use transactions::{Evaluated, Version};
use tree::{View, WriteSet};

use super::asked::Asked;
use super::hints;
use super::prepared::Prepared;
use crate::error::{Code, Error, Result};
use crate::http::call::Call;
use crate::http::conditions::{Conditions, etag};
use crate::http::items::Form;
use crate::http::output::Output;
use crate::node_id::node_id;
use crate::service::Intent;

/// The memory that the id of one inserted node takes on its way into the answer.
const ID_BYTES: usize = 256;

/// What an update did.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Report {
    changes: usize,
    hints: Vec<String>,
    /// What `update:output` has given, as the text of a JSON array, in which no number can be rounded.
    items: Option<String>,
    inserted: Option<Vec<String>>,
}

/// A report as it is stored for an `Idempotency-Key`. Format 5 stored only the number of changes.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    Changes(usize),
    Report(Report),
}

#[derive(Serialize)]
struct Reply {
    changes: usize,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    hints: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    inserted: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Option<Version>,
}

pub(super) async fn update(mut call: Call, body: Body) -> Result<Response> {
    let conditions = Conditions::of_write(&call)?;
    let (asked, bytes) = Asked::read(&mut call, body).await?;
    let collection = call.collection().await?;
    let prepared = Prepared::new(&call, &collection, asked, conditions).await;
    let access = call.writing_access(call.parameters.q.as_ref().map_or(&bytes[..], |text| text.as_bytes()))?;
    // A repetition gets its first answer, even if the collection has changed so that it no longer compiles.
    let prepared = match prepared {
        Err(error @ Error { code: Code::Static(_), .. }) if access.idempotency.is_some() => Err(error),
        prepared => Ok(prepared?),
    };
    let intent = Intent { document: prepared.as_ref().ok().and_then(Prepared::guarded_document).map(Arc::from) };
    let work = move |view: &View| evaluate(prepared.as_ref().map_err(Clone::clone)?, view);
    let answer = collection.requests.write(&access, intent, work).await?;
    let Report { changes, hints, items, inserted } = match answer.value {
        Stored::Changes(changes) => Report { changes, ..Report::default() },
        Stored::Report(report) => report,
    };
    let items = items.map(RawValue::from_string).transpose();
    let items =
        items.map_err(|error| Code::Internal.because(format!("the items of the update are no JSON: {error}")))?;
    let tag = answer.revision.map(|revision| [(header::ETAG, etag(collection.id(), revision))]);
    Ok((tag, Json(Reply { changes, hints, inserted, items, version: answer.version })).into_response())
}

fn evaluate(prepared: &Prepared, view: &View) -> Result<Evaluated<Stored>> {
    let Prepared { expression, text, .. } = prepared;
    let outcome = prepared.evaluate(view).map_err(|error| hints::explained(error, expression, view))?;
    let hints = hints::for_update(expression, text, &outcome, view)?;
    let changes = outcome.changes;
    let (report, write_set) = plan(prepared, outcome, view)?;
    Ok(Evaluated::write(Stored::Report(Report { hints, ..report }), write_set, changes))
}

/// All that an update reads and writes after its evaluation. The report has no hints yet.
pub(super) fn plan(prepared: &Prepared, outcome: Outcome, view: &View) -> Result<(Report, WriteSet)> {
    // A query that was sent as an update has items too, which are no part of its answer.
    let has_output = prepared.expression.is_updating() && !outcome.items.is_empty();
    let items = has_output.then(|| json_array(view, &outcome.items, prepared.collection)).transpose()?;
    let write_set = query::plan(view, outcome.updates, prepared.indents)?;
    let inserted = prepared.returns_ids.then(|| inserted_ids(view, &write_set, prepared.collection)).transpose()?;
    Ok((Report { changes: outcome.changes, hints: Vec::new(), items, inserted }, write_set))
}

fn json_array(view: &View, items: &[Item], collection: u64) -> Result<String> {
    let mut out = Output::whole("[");
    Form::Json.write_all(view, collection, items, &mut out)?;
    out.bytes.push(b']');
    Ok(String::from_utf8(out.bytes).expect("items are written from strings"))
}

/// The ids in document order. Text that joins its neighbour has the id of the joined node, as a query would give it.
fn inserted_ids(view: &View, write_set: &WriteSet, collection: u64) -> Result<Vec<String>> {
    if write_set.inserted.is_empty() {
        return Ok(Vec::new());
    }
    view.budget().allocate(write_set.inserted.len() * ID_BYTES)?;
    let after = write_set.view(view);
    let mut nodes = Vec::new();
    for label in &write_set.inserted {
        if let Some(node) = after.find(label)? {
            nodes.push((after.document_name(node), after.label(node)?));
        }
    }
    nodes.sort();
    nodes.dedup();
    Ok(nodes.iter().map(|(_, label)| node_id(collection, label)).collect())
}

//! `/v1/collections/{name}/documents`.

use std::sync::Arc;

use axum::body::Body;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use futures_util::stream::{self, StreamExt};
use parking_lot::Mutex;
use query::Patch;
use serde_json::{Value, json};
use tree::{DocumentText, Plan, View};

use super::call::Call;
use super::conditions::{Conditions, etag};
use super::expressions::expression_limits;
use crate::error::{Code, Error, Result};
use crate::transaction::{Answer, Collection, Evaluated, Intent, OptionsChange, Service, no_document};

const DEFAULT_PAGE: usize = 1000;
const MAX_PAGE: usize = 100_000;
const CHUNK_BYTES: usize = 256 << 10;
const XML: &str = "application/xml; charset=utf-8";

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections/{collection}/documents", get(list))
        .route("/v1/collections/{collection}/documents/{*name}", get(read).put(put).delete(delete).patch(patch))
}

async fn list(call: Call) -> Result<Json<Value>> {
    let (collection, limit) = (call.collection().await?, call.parameters.limit.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE));
    if limit == 0 {
        return Err(Code::BadRequest.because("limit must be 1 or more"));
    }
    let (prefix, after) = (call.parameters.prefix.clone(), call.parameters.after.clone());
    let work = move |view: &View| {
        view.budget().work(limit)?;
        let found = view.listing(&prefix, after.as_deref(), limit + 1).into_iter();
        let measured = found.map(|document| Ok((view.length(&document)?, document)));
        measured.collect::<Result<Vec<_>>>().map(Evaluated::read)
    };
    let mut found = collection.read(&call.access()?, work).await?.value;
    let next = (found.len() > limit).then(|| found[limit - 1].1.identity.name.clone());
    found.truncate(limit);
    let entries = found.iter().map(|(bytes, document)| {
        json!({"name": document.identity.name, "bytes": bytes, "etag": etag(collection.id(), document.revision)})
    });
    Ok(Json(json!({"documents": entries.collect::<Vec<_>>(), "next": next})))
}

async fn read(call: Call) -> Result<Response> {
    let (collection, name) = (call.collection().await?, call.document_name()?.to_owned());
    let is_head = call.method == Method::HEAD;
    let work = move |view: &View| {
        let document = view.whole(&name).ok_or_else(|| no_document(&name))?;
        Ok(Evaluated::read((is_head.then(|| view.length(&document)).transpose()?, document)))
    };
    let (length, document) = collection.read(&call.access()?, work).await?.value;
    let tag = etag(collection.id(), document.revision);
    if !Conditions::of(&call).test(Some(&tag))? {
        return Ok((StatusCode::NOT_MODIFIED, [(header::ETAG, tag)]).into_response());
    }
    let headers = [(header::ETAG, tag), (header::CONTENT_TYPE, XML.into())];
    if let Some(length) = length {
        return Ok((headers, [(header::CONTENT_LENGTH, length.to_string())]).into_response());
    }
    let text = Arc::new(Mutex::new((DocumentText::new(collection.context().clone(), document), String::new())));
    let chunk = async move |service: Arc<Service>| {
        let text = text.clone();
        let job = move |budget| {
            let (text, chunk) = &mut *text.lock();
            let ended = text.read(CHUNK_BYTES, &budget, chunk)?;
            Ok((std::mem::take(chunk), ended))
        };
        service.evaluate(job).await
    };
    // The first chunk comes before the status, so that a database that is down is an error and no empty body.
    let (first, ended) = chunk.clone()(call.service.clone()).await?;
    if ended {
        return Ok((headers, first).into_response());
    }
    let rest = stream::try_unfold(false, move |ended| {
        let next = (!ended).then(|| (chunk.clone(), call.service.clone()));
        async move {
            let Some((chunk, service)) = next else { return Ok::<_, Error>(None) };
            chunk(service).await.map(Some)
        }
    });
    Ok((headers, Body::from_stream(stream::iter([Ok(first)]).chain(rest))).into_response())
}

/// The answer to a write of a document, with its ETag and version.
fn written<T>(collection: &Collection, status: StatusCode, answer: &Answer<T>, mut body: Value) -> Response {
    let tag = answer.revision.map(|revision| etag(collection.id(), revision));
    body["etag"] = json!(tag);
    if let Some(version) = answer.version {
        body["version"] = version.into();
    }
    (status, tag.map(|tag| [(header::ETAG, tag)]), Json(body)).into_response()
}

async fn put(call: Call, body: Body) -> Result<Response> {
    let bytes = call.bytes(body, call.document_limit()).await?;
    let (name, access) = (call.document_name()?, call.writing_access(&bytes)?);
    let (source, conditions) = (call.xml(bytes).await?, Conditions::of(&call));
    let collection = match call.collection().await {
        Err(Error { code: Code::NotFound, .. }) if !call.has_transaction() => {
            conditions.test(None)?;
            call.service.open_or_create(&call.name, OptionsChange::default()).await?.0
        }
        found => found?,
    };
    let answer = collection.put(&access, name, source, conditions.for_write(collection.id())).await?;
    let status = if answer.value.created { StatusCode::CREATED } else { StatusCode::OK };
    Ok(written(&collection, status, &answer, json!({"name": name, "bytes": answer.value.bytes})))
}

async fn delete(call: Call) -> Result<StatusCode> {
    let collection = call.collection().await?;
    let check = Conditions::of(&call).for_write(collection.id());
    collection.delete(&call.writing_access(b"")?, call.document_name()?, check).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn patch(call: Call, body: Body) -> Result<Response> {
    let bytes = call.bytes(body, call.json_limit()).await?;
    let media_type = call.content_type()?.0;
    if !media_type.ends_with("xml") {
        let detail = format!("PATCH takes application/xml-patch+xml, not {media_type:?}");
        return Ok(([("accept-patch", "application/xml-patch+xml")], Code::UnsupportedMediaType.because(detail))
            .into_response());
    }
    let (collection, access, limits) =
        (call.collection().await?, call.writing_access(&bytes)?, expression_limits(&call));
    let source = call.xml(bytes).await?;
    let patch = call.service.elsewhere(move |_| Ok(Patch::parse(&source.text, &limits)?)).await?;
    let (name, check): (Arc<str>, _) = (call.document_name()?.into(), Conditions::of(&call).for_write(collection.id()));
    let intent = Intent { document: Some(name.clone()) };
    let work = move |view: &View| {
        view.document(&name)?.ok_or_else(|| no_document(&name))?;
        check(view, &name)?;
        let (mut plan, mut after) = (Plan::default(), None);
        for operation in 0..patch.len() {
            let before = after.as_ref().unwrap_or(view);
            let step = tree::plan(before, &patch.updates(operation, before, &name)?)?;
            after = Some(step.view(before));
            plan.extend(step);
        }
        Ok(Evaluated::write(patch.len(), plan, patch.len()))
    };
    let answer = collection.write(&access, intent, work).await?;
    Ok(written(&collection, StatusCode::OK, &answer, json!({"changes": answer.value})))
}

//! `/v1/collections/{name}/documents`.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};
use parking_lot::Mutex;
use query::{Editor, Patch};
use serde_json::{Value, json};
use transactions::Evaluated;
use tree::{DocumentText, View};

use crate::error::{Code, Error, Result};
use crate::http::call::Call;
use crate::http::conditions::{Conditions, base_revision, etag};
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;
use crate::service::{Access, Answer, Collection, Intent, OptionsChange, Service, no_document};

const DEFAULT_PAGE: usize = 1000;
const MAX_PAGE: usize = 100_000;
const CHUNK_BYTES: usize = 256 << 10;
const XML: &str = "application/xml; charset=utf-8";

pub(super) fn routes() -> Vec<Route> {
    const ONE: &str = "/documents/{*name}";
    let listing = Inputs::READ.and(&[Input::Prefix, Input::After, Input::Limit]);
    let reading = Inputs::READ.conditional().in_path(Input::Document);
    let writing = Inputs::WRITE.in_path(Input::Document);
    vec![
        Route::on_collection("list_documents", Method::GET, "/documents", listing, list),
        Route::on_collection("get_document", Method::GET, ONE, reading, read),
        Route::on_collection("put_document", Method::PUT, ONE, writing.and(&[Input::Base, Input::Body]), put),
        Route::on_collection("patch_document", Method::PATCH, ONE, writing.and(&[Input::Indent, Input::Body]), patch),
        Route::on_collection("delete_document", Method::DELETE, ONE, writing, delete),
    ]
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
    let mut found = collection.requests.read(&call.access()?, work).await?.value;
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
    let (length, document) = collection.requests.read(&call.access()?, work).await?.value;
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
        service.scheduler().evaluate(job).await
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
        body["version"] = version.0.into();
    }
    (status, tag.map(|tag| [(header::ETAG, tag)]), Json(body)).into_response()
}

async fn put(call: Call, body: Body) -> Result<Response> {
    let bytes = call.bytes(body, call.document_limit()).await?;
    let (name, access) = (call.document_name()?, call.writing_access(&bytes)?);
    let (source, conditions) = (call.xml(bytes).await?, Conditions::of_write(&call)?);
    let access = Access { body_bytes: call.body_bytes(), ..access };
    if let Some(base) = &call.parameters.base {
        let collection = call.collection().await?;
        let (base, check) = (base_revision(collection.id(), base)?, conditions.on_document(collection.id()));
        let answer = Box::pin(collection.documents.merge(&access, name, source, base, check)).await?;
        let body = json!({"name": name, "bytes": answer.value.bytes, "merged": answer.value.merged});
        return Ok(written(&collection, StatusCode::OK, &answer, body));
    }
    let collection = match call.collection().await {
        Err(Error { code: Code::NotFound, .. }) if !call.has_transaction() => {
            conditions.test(None)?;
            call.service.open_or_create(&call.name, OptionsChange::default()).await?.0
        }
        found => found?,
    };
    let answer = collection.documents.put(&access, name, source, conditions.on_row(&collection)).await?;
    let status = if answer.value.created { StatusCode::CREATED } else { StatusCode::OK };
    Ok(written(&collection, status, &answer, json!({"name": name, "bytes": answer.value.bytes})))
}

async fn delete(call: Call) -> Result<StatusCode> {
    let collection = call.collection().await?;
    let check = Conditions::of_write(&call)?.on_document(collection.id());
    collection.documents.delete(&call.writing_access(b"")?, call.document_name()?, check).await?;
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
        (call.collection().await?, call.writing_access(&bytes)?, call.service.settings().syntax_limits());
    let source = call.xml(bytes).await?;
    let access = Access { body_bytes: call.body_bytes(), ..access };
    let patch = call.service.scheduler().elsewhere(move |_| Ok(Patch::parse(&source.text, &limits)?)).await?;
    let name: Arc<str> = call.document_name()?.into();
    let check = Conditions::of_write(&call)?.on_document(collection.id());
    let intent = Intent { document: Some(name.clone()) };
    let indents = call.parameters.indent.unwrap_or(collection.options().indent);
    let work = move |view: &View| {
        view.document(&name)?.ok_or_else(|| no_document(&name))?;
        check(view, &name)?;
        let mut editor = Editor::new(view, indents);
        editor.patch(&patch, &name)?;
        Ok(Evaluated::write(editor.changes, editor.write_set, editor.changes))
    };
    let answer = collection.requests.write(&access, intent, work).await?;
    Ok(written(&collection, StatusCode::OK, &answer, json!({"changes": answer.value})))
}

//! `/v1/collections`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Json, Router};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::call::Call;
use super::gate::{Caller, Right};
use crate::error::{Code, Result};
use crate::transaction::{Collection, Options, OptionsChange, Service, Sizes, SourceState};

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections", get(list))
        .route("/v1/collections/{collection}", get(describe).put(configure).delete(delete))
        .route("/v1/collections/{collection}/dataguide", get(dataguide))
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Collection")]
pub(super) struct Description<'a> {
    name: &'a str,
    #[serde(flatten)]
    options: &'a Options,
    #[serde(flatten)]
    sizes: Sizes,
    sql_view: Option<&'a str>,
    #[serde(flatten)]
    source: Option<SourceState>,
}

async fn description(collection: &Collection) -> Result<Json<Value>> {
    let (source, sql_view) = (collection.source_state().await?, collection.sql_view.as_deref());
    let (options, sizes) = (&collection.options(), collection.sizes());
    Ok(Json(json!(Description { name: &collection.name, options, sizes, sql_view, source })))
}

fn refuse_transaction(call: &Call) -> Result<()> {
    match call.has_transaction() {
        true => Err(Code::BadRequest
            .because("a collection is made, changed and deleted outside any transaction: leave out txn")),
        false => Ok(()),
    }
}

async fn list(State(service): State<Arc<Service>>, Extension(caller): Extension<Caller>) -> Result<Json<Value>> {
    let mut collections = service.list().await?;
    collections.retain(|collection| caller.may(Right::Read, Some(&collection.name)));
    Ok(Json(json!({"collections": collections})))
}

async fn describe(call: Call) -> Result<Json<Value>> {
    description(&*call.collection().await?).await
}

async fn configure(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let mut change: OptionsChange = call.optional_json(body).await?;
    refuse_transaction(&call)?;
    let source = change.source.take();
    if source.is_some() {
        call.caller.require(Right::Admin, None)?;
    }
    let (collection, created) = call.service.configure(&call.name, change).await?;
    if let Some(source) = source {
        call.service.attach(&collection, source, created).await?;
    }
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, description(&collection).await?))
}

async fn delete(call: Call) -> Result<StatusCode> {
    refuse_transaction(&call)?;
    call.service.delete(&call.name).await.map(|()| StatusCode::NO_CONTENT)
}

async fn dataguide(call: Call) -> Result<Json<Value>> {
    let collection = call.collection().await?;
    Ok(Json(json!({"paths": call.service.elsewhere(move |_| collection.label_paths()).await?})))
}

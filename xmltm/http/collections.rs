//! `/v1/collections`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Serialize;
use serde_json::{Value, json};

use super::call::Call;
use super::gate::{Caller, Right};
use crate::error::{Code, Result};
use crate::transaction::{Collection, Options, Service};

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections", get(list))
        .route("/v1/collections/{collection}", get(describe).put(configure).delete(delete))
        .route("/v1/collections/{collection}/dataguide", get(dataguide))
}

fn description(collection: &Collection) -> Json<Value> {
    #[derive(Serialize)]
    struct Description<'a, S> {
        name: &'a str,
        #[serde(flatten)]
        options: &'a Options,
        #[serde(flatten)]
        sizes: S,
    }
    Json(json!(Description { name: &collection.name, options: &collection.options(), sizes: collection.sizes() }))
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
    Ok(description(&*call.collection().await?))
}

async fn configure(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let change = call.optional_json(body).await?;
    refuse_transaction(&call)?;
    let (collection, created) = call.service.configure(&call.name, change).await?;
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, description(&collection)))
}

async fn delete(call: Call) -> Result<StatusCode> {
    refuse_transaction(&call)?;
    call.service.delete(&call.name).await.map(|()| StatusCode::NO_CONTENT)
}

async fn dataguide(call: Call) -> Result<Json<Value>> {
    let collection = call.collection().await?;
    Ok(Json(json!({"paths": call.service.elsewhere(move |_| collection.label_paths()).await?})))
}

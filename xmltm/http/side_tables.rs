//! `/v1/collections/{name}/side-tables`.

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::body;
use super::call::{Call, check_name};
use crate::error::{Code, Result};
use crate::transaction::Service;

const NAME_BYTES: usize = 255;

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections/{collection}/side-tables", get(list))
        .route("/v1/collections/{collection}/side-tables/{name}", get(describe).put(put).delete(delete))
}

fn name(call: &Call) -> Result<String> {
    if call.has_transaction() {
        return Err(Code::BadRequest.because("side tables are made and dropped outside any transaction: leave out txn"));
    }
    check_name("a side table's name", &call.parts[0], NAME_BYTES).map(|()| call.parts[0].clone())
}

async fn list(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"side_tables": call.collection().await?.side_tables().await?})))
}

async fn describe(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!(call.collection().await?.side_table(&name(&call)?).await?)))
}

async fn put(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let definition = body::json(&call.bytes(body, call.json_limit()).await?)?;
    let created = call.collection().await?.put_side_table(name(&call)?, definition).await?;
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, describe(call).await?))
}

async fn delete(call: Call) -> Result<StatusCode> {
    call.collection().await?.drop_side_table(name(&call)?).await.map(|()| StatusCode::NO_CONTENT)
}

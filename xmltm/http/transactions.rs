//! `/v1/collections/{name}/transactions` and `locks`.

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::call::{Call, transaction_id};
use crate::error::Result;
use crate::transaction::{Service, Status};

pub(super) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/collections/{collection}/transactions", get(list).post(begin))
        .route("/v1/collections/{collection}/transactions/{id}", get(status))
        .route("/v1/collections/{collection}/transactions/{id}/commit", post(commit))
        .route("/v1/collections/{collection}/transactions/{id}/rollback", post(roll_back))
        .route("/v1/collections/{collection}/locks", get(locks))
}

async fn begin(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let begin = call.optional_json(body).await?;
    Ok((StatusCode::CREATED, Json(json!({"id": call.collection().await?.begin(begin)?}))))
}

async fn commit(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"version": call.collection().await?.commit(transaction_id(&call.parts[0])?).await?})))
}

async fn roll_back(call: Call) -> Result<Json<Value>> {
    call.collection().await?.roll_back(transaction_id(&call.parts[0])?).await?;
    Ok(Json(json!({"state": "aborted"})))
}

async fn status(call: Call) -> Result<Json<Status>> {
    call.collection().await?.status(transaction_id(&call.parts[0])?).await.map(Json)
}

async fn list(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"transactions": call.collection().await?.transactions()?})))
}

async fn locks(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"locks": call.collection().await?.locks()?})))
}

//! `/v1/collections/{name}/transactions` and `locks`.

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use serde_json::{Value, json};
use uuid::Uuid;

use super::call::Call;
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

/// The id goes along as an extension, for the log.
async fn begin(call: Call, body: Body) -> Result<(StatusCode, Extension<Uuid>, Json<Value>)> {
    let begin = call.optional_json(body).await?;
    let id = call.collection().await?.begin(call.caller.new_transaction(), begin)?;
    Ok((StatusCode::CREATED, Extension(id), Json(json!({"id": id}))))
}

async fn commit(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"version": call.collection().await?.commit(call.own_transaction(&call.parts[0])?).await?})))
}

async fn roll_back(call: Call) -> Result<Json<Value>> {
    call.collection().await?.roll_back(call.overseen_transaction(&call.parts[0])?).await?;
    Ok(Json(json!({"state": "aborted"})))
}

async fn status(call: Call) -> Result<Json<Status>> {
    call.collection().await?.status(call.overseen_transaction(&call.parts[0])?).await.map(Json)
}

async fn list(call: Call) -> Result<Json<Value>> {
    let mut open = call.collection().await?.transactions()?;
    open.retain(|transaction| call.caller.began(transaction.id) || call.is_admin());
    Ok(Json(json!({"transactions": open})))
}

async fn locks(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"locks": call.collection().await?.locks()?})))
}

//! `/v1/collections/{name}/transactions` and `locks`.

use axum::body::Body;
use axum::http::{Method, StatusCode};
use axum::{Extension, Json};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::error::Result;
use crate::http::call::Call;
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;
use crate::service::Status;

pub(super) fn routes() -> Vec<Route> {
    // Who is open and who waits looks the same from within a transaction.
    let view = Inputs::VIEW.harmless(&[Input::Txn]);
    // A transaction ends only once, with or without a key.
    let end = Inputs::CHANGE.harmless(&[Input::IdempotencyKey]).in_path(Input::Txn);
    vec![
        Route::on_collection(
            "begin",
            Method::POST,
            "/transactions",
            Inputs::CHANGE.signed().and(&[Input::Stale, Input::Body]),
            begin,
        ),
        Route::on_collection("list_transactions", Method::GET, "/transactions", view, list),
        Route::on_collection("get_transaction", Method::GET, "/transactions/{id}", view, status),
        Route::on_collection("commit", Method::POST, "/transactions/{id}/commit", end.signed(), commit),
        Route::on_collection("rollback", Method::POST, "/transactions/{id}/rollback", end, roll_back),
        Route::on_collection("list_locks", Method::GET, "/locks", view, locks),
    ]
}

/// The id goes along as an extension, for the log.
async fn begin(call: Call, body: Body) -> Result<(StatusCode, Extension<Uuid>, Json<Value>)> {
    let begin = call.optional_json(body).await?;
    let (id, authorship) = (call.caller.new_transaction(), call.authorship()?);
    let id = call.collection().await?.transactions.begin(id, begin, authorship, call.parameters.stale).await?;
    Ok((StatusCode::CREATED, Extension(id), Json(json!({"id": id}))))
}

async fn commit(call: Call) -> Result<Json<Value>> {
    let collection = call.collection().await?;
    let version = collection.transactions.commit(call.own_transaction(&call.parts[0])?, call.authorship()?).await?;
    Ok(Json(json!({"version": version})))
}

async fn roll_back(call: Call) -> Result<Json<Value>> {
    call.collection().await?.transactions.roll_back(call.overseen_transaction(&call.parts[0])?).await?;
    Ok(Json(json!({"state": "aborted"})))
}

async fn status(call: Call) -> Result<Json<Status>> {
    call.collection().await?.transactions.status(call.overseen_transaction(&call.parts[0])?).await.map(Json)
}

async fn list(call: Call) -> Result<Json<Value>> {
    let mut open = call.collection().await?.inspector.transactions()?;
    open.retain(|transaction| call.caller.began(transaction.id) || call.is_admin());
    Ok(Json(json!({"transactions": open})))
}

async fn locks(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"locks": call.collection().await?.inspector.locks()?})))
}

//! `/v1/collections/{name}/side-tables`.

use axum::Json;
use axum::body::Body;
use axum::http::{Method, StatusCode};
use serde_json::{Value, json};

use crate::error::Result;
use crate::http::body;
use crate::http::call::{Call, check_name};
use crate::http::conditions::Conditions;
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;

const NAME_BYTES: usize = 255;

pub(super) fn routes() -> Vec<Route> {
    const ONE: &str = "/side-tables/{name}";
    // Every transaction has the same side tables.
    let view = Inputs::VIEW.harmless(&[Input::Txn]);
    let change = Inputs::CHANGE.conditional();
    vec![
        Route::on_collection("list_side_tables", Method::GET, "/side-tables", view, list),
        Route::on_collection("get_side_table", Method::GET, ONE, view.and(&[Input::IfMatch]), describe),
        Route::on_collection("put_side_table", Method::PUT, ONE, change.and(&[Input::Body]), put),
        Route::on_collection("delete_side_table", Method::DELETE, ONE, change, delete),
    ]
}

fn name(call: &Call) -> Result<String> {
    check_name("a side table's name", &call.parts[0], NAME_BYTES).map(|()| call.parts[0].clone())
}

async fn list(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"side_tables": call.collection().await?.side_tables.list().await?})))
}

async fn describe(call: Call) -> Result<Json<Value>> {
    let table = call.collection().await?.side_tables.get(&name(&call)?).await?;
    Conditions::of_read(&call).on_presence("side table").if_present?;
    Ok(Json(json!(table)))
}

async fn put(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let definition = body::json(&call.bytes(body, call.json_limit()).await?)?;
    let presence = Conditions::of_write(&call)?.on_presence("side table");
    let (collection, name) = (call.collection().await?, name(&call)?);
    let created = collection.put_side_table(name.clone(), definition, presence).await?;
    let status = if created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(json!(collection.side_tables.get(&name).await?))))
}

async fn delete(call: Call) -> Result<StatusCode> {
    let (collection, name) = (call.collection().await?, name(&call)?);
    if let Err(refusal) = Conditions::of_write(&call)?.on_presence("side table").if_present {
        // One that is not there is `not-found`, with or without a condition.
        return collection.side_tables.get(&name).await.and(Err(refusal));
    }
    collection.side_tables.delete(name).await.map(|()| StatusCode::NO_CONTENT)
}

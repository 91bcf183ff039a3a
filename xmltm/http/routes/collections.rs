//! `/v1/collections`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::error::Result;
use crate::http::access::{Caller, Right};
use crate::http::call::Call;
use crate::http::conditions::Conditions;
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;
use crate::relational::SourceState;
use crate::service::{Collection, Options, OptionsChange, Service, Sizes};

pub(super) fn routes() -> Vec<Route> {
    let change = Inputs::CHANGE.conditional();
    vec![
        Route::new("list_collections", Method::GET, "/v1/collections", Inputs::VIEW, list),
        Route::on_collection("get_collection", Method::GET, "", Inputs::VIEW.and(&[Input::IfMatch]), describe),
        Route::on_collection("put_collection", Method::PUT, "", change.and(&[Input::Body]), configure),
        Route::on_collection("delete_collection", Method::DELETE, "", change, delete),
        Route::on_collection(
            "get_dataguide",
            Method::GET,
            "/dataguide",
            Inputs::VIEW.harmless(&[Input::Txn]),
            dataguide,
        ),
    ]
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Collection")]
pub(in crate::http) struct Description<'a> {
    name: &'a str,
    #[serde(flatten)]
    options: &'a Options,
    #[serde(flatten)]
    sizes: Sizes,
    /// The oldest version that can be read. The history has the commits after it.
    oldest_version: u64,
    sql_view: Option<&'a str>,
    sql_history_view: Option<&'a str>,
    #[serde(flatten)]
    source: Option<SourceState>,
}

async fn description(collection: &Collection) -> Result<Json<Value>> {
    let source = collection.source.state().await?;
    Ok(Json(json!(Description {
        name: &collection.name,
        options: &collection.options(),
        // It is read before the version, which it so never exceeds.
        oldest_version: collection.history.oldest().0,
        sizes: collection.inspector.sizes(),
        sql_view: collection.sql_view.as_deref(),
        sql_history_view: collection.sql_history_view.as_deref(),
        source,
    })))
}

async fn list(State(service): State<Arc<Service>>, Extension(caller): Extension<Caller>) -> Result<Json<Value>> {
    let mut collections = service.list().await?;
    collections.retain(|collection| caller.may(Right::Read, Some(&collection.name)));
    Ok(Json(json!({"collections": collections})))
}

async fn describe(call: Call) -> Result<Json<Value>> {
    let collection = call.collection().await?;
    Conditions::of_read(&call).on_presence("collection").if_present?;
    description(&collection).await
}

async fn configure(call: Call, body: Body) -> Result<(StatusCode, Json<Value>)> {
    let change: OptionsChange = call.optional_json(body).await?;
    let presence = Conditions::of_write(&call)?.on_presence("collection");
    if change.source.is_some() {
        call.caller.require(Right::Admin, None)?;
    }
    let (collection, created) = call.service.configure(&call.name, change, presence).await?;
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, description(&collection).await?))
}

async fn delete(call: Call) -> Result<StatusCode> {
    if let Err(refusal) = Conditions::of_write(&call)?.on_presence("collection").if_present {
        // One that is not there is `not-found`, with or without a condition.
        return call.collection().await.and(Err(refusal));
    }
    call.service.delete(&call.name).await.map(|()| StatusCode::NO_CONTENT)
}

async fn dataguide(call: Call) -> Result<Json<Value>> {
    let collection = call.collection().await?;
    Ok(Json(json!({"paths": collection.inspector.label_paths().await?})))
}

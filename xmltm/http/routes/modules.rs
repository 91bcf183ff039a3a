//! `/v1/collections/{name}/modules`.

use axum::Json;
use axum::body::Body;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::error::Result;
use crate::http::body;
use crate::http::call::{Call, check_name};
use crate::http::conditions::Conditions;
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;
use crate::service::ListedModule;

const NAME_BYTES: usize = 255;

pub(super) fn routes() -> Vec<Route> {
    const ONE: &str = "/modules/{*name}";
    // Every transaction has the same modules.
    let view = Inputs::VIEW.harmless(&[Input::Txn]);
    let change = Inputs::CHANGE.conditional();
    vec![
        Route::on_collection("list_modules", Method::GET, "/modules", view, list),
        Route::on_collection("get_module", Method::GET, ONE, view.and(&[Input::IfMatch]), read),
        Route::on_collection("put_module", Method::PUT, ONE, change.and(&[Input::Body]), put),
        Route::on_collection("delete_module", Method::DELETE, ONE, change, delete),
    ]
}

fn name(call: &Call) -> Result<String> {
    check_name("a module's name", &call.parts[0], NAME_BYTES).map(|()| call.parts[0].clone())
}

async fn list(call: Call) -> Result<Json<Value>> {
    Ok(Json(json!({"modules": call.collection().await?.modules.library().list()})))
}

async fn read(call: Call) -> Result<Response> {
    let text = call.collection().await?.modules.library().text(&name(&call)?)?.to_owned();
    Conditions::of_read(&call).on_presence("module").if_present?;
    Ok(([(header::CONTENT_TYPE, "application/xquery; charset=utf-8")], text).into_response())
}

async fn put(call: Call, body: Body) -> Result<(StatusCode, Json<ListedModule>)> {
    let bytes = call.bytes(body, call.expression_limit()).await?;
    let text = body::program(&bytes, call.content_type()?.1.as_deref())?;
    let presence = Conditions::of_write(&call)?.on_presence("module");
    let (listed, is_new) = call.collection().await?.modules.put(name(&call)?, text, presence).await?;
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(listed)))
}

async fn delete(call: Call) -> Result<StatusCode> {
    let presence = Conditions::of_write(&call)?.on_presence("module");
    call.collection().await?.modules.delete(name(&call)?, presence).await.map(|()| StatusCode::NO_CONTENT)
}

//! The HTTP interface: one file a resource, thin handlers, and one error type that becomes the response.
//! Only this module speaks HTTP.

mod body;
mod call;
mod client;
mod collections;
mod conditions;
mod connection;
mod console;
mod documents;
mod expressions;
mod forward;
mod gate;
mod items;
mod nodes;
mod openapi;
mod output;
mod peers;
mod pool;
mod problem;
mod replay;
mod side_tables;
mod transactions;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{Method, Uri, header};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use sqlx::postgres::PgConnectOptions;

pub use self::client::{Payload, Refusal, Remote, Reply, download, status};
pub use self::connection::Listener;
use self::forward::Forwarder;
use crate::error::{Code, Error, Result};
use crate::metrics::METRICS;
use crate::settings::Settings;
use crate::store::Store;
use crate::transaction::Service;

/// How long answers that are under way may take once the server stops.
const DRAIN: Duration = Duration::from_secs(3);

pub async fn serve(
    listener: Listener,
    database: PgConnectOptions,
    settings: Settings,
    shutdown: impl Future<Output = ()> + Clone + Send + 'static,
) -> anyhow::Result<()> {
    let url = peers::advertised(&settings, listener.local_addr()?, &database).await;
    let store = Store::connect(database, &settings.database_schema, settings.database_connections).await?;
    store.require_privileges(&settings.database_schema).await?;
    let service = Service::start(store, settings, url).await?;
    let (settings, memory) = (service.settings().clone(), service.memory().clone());
    let serving = tokio::spawn(listener.serve(router(service.clone()), settings, memory, shutdown.clone()));
    shutdown.await;
    service.stop().await;
    if tokio::time::timeout(DRAIN, serving).await.is_err() {
        tracing::warn!("closed connections that were still in use");
    }
    Ok(())
}

fn router(service: Arc<Service>) -> Router {
    routes().layer(from_fn_with_state(Forwarder::new(service.clone()), forward::route)).with_state(service)
}

fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/health", get(health))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(openapi::serve))
        .merge(collections::routes())
        .merge(console::routes())
        .merge(documents::routes())
        .merge(expressions::routes())
        .merge(nodes::routes())
        .merge(side_tables::routes())
        .merge(transactions::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
}

async fn health(State(service): State<Arc<Service>>) -> Result<Json<Value>> {
    service.health().await.map(|()| Json(json!({"status": "ok"})))
}

async fn metrics(State(service): State<Arc<Service>>) -> impl IntoResponse {
    service.read_gauges().await;
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], METRICS.text())
}

async fn no_route(uri: Uri) -> Error {
    Code::NotFound.because(format!("there is nothing at {:?}; collections are under /v1/collections", uri.path()))
}

async fn no_method(method: Method, uri: Uri) -> Error {
    Code::MethodNotAllowed.because(format!("{:?} does not take {method}", uri.path()))
}

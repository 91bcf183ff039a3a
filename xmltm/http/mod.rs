//! The HTTP interface: one file a resource, thin handlers, and one error type that becomes the response.
//! Only this module speaks HTTP.

mod body;
mod call;
mod collections;
mod conditions;
mod documents;
mod expressions;
mod items;
mod nodes;
mod output;
mod problem;
mod transactions;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{Method, Uri};
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Json, Router};
use serde_json::{Value, json};
use sqlx::postgres::PgConnectOptions;
use tokio::net::TcpListener;

use crate::error::{Code, Error, Result};
use crate::settings::Settings;
use crate::store::Store;
use crate::transaction::Service;

/// How long answers that are under way may take once the server stops.
const DRAIN: Duration = Duration::from_secs(3);

pub async fn serve(
    listener: TcpListener,
    database: PgConnectOptions,
    settings: Settings,
    shutdown: impl Future<Output = ()> + Clone + Send + 'static,
) -> anyhow::Result<()> {
    let store = Store::connect(database, &settings.database_schema, settings.database_connections).await?;
    let service = Service::start(store, settings).await?;
    // Small answers must not wait for the acknowledgement of their headers.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let serving = tokio::spawn(
        axum::serve(listener, router(service.clone())).with_graceful_shutdown(shutdown.clone()).into_future(),
    );
    shutdown.await;
    service.stop().await;
    if tokio::time::timeout(DRAIN, serving).await.is_err() {
        tracing::warn!("closed connections that were still in use");
    }
    Ok(())
}

fn router(service: Arc<Service>) -> Router {
    Router::new()
        .route("/health", get(health))
        .merge(collections::routes())
        .merge(documents::routes())
        .merge(expressions::routes())
        .merge(nodes::routes())
        .merge(transactions::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .with_state(service)
}

async fn health(State(service): State<Arc<Service>>) -> Result<Json<Value>> {
    service.health().await.map(|()| Json(json!({"status": "ok"})))
}

async fn no_route(uri: Uri) -> Error {
    Code::NotFound.because(format!("there is nothing at {:?}; collections are under /v1/collections", uri.path()))
}

async fn no_method(method: Method, uri: Uri) -> Error {
    Code::MethodNotAllowed.because(format!("{:?} does not take {method}", uri.path()))
}

//! The HTTP interface: one file a resource, thin handlers, and one error type that becomes the response.
//! Only this module speaks HTTP.

mod body;
mod call;
mod collections;
mod conditions;
mod documents;
mod expressions;
mod forward;
mod items;
mod nodes;
mod output;
mod peers;
mod problem;
mod replay;
mod transactions;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{Method, Uri};
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Json, Router};
use serde_json::{Value, json};
use sqlx::postgres::PgConnectOptions;
use tokio::net::TcpListener;

use self::forward::Forwarder;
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
    let url = peers::advertised(&settings, listener.local_addr()?, &database).await;
    let store = Store::connect(database, &settings.database_schema, settings.database_connections).await?;
    store.require_privileges(&settings.database_schema).await?;
    let service = Service::start(store, settings, url).await?;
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
        .layer(from_fn_with_state(Forwarder::new(service.clone()), forward::route))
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

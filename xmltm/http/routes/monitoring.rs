//! The server's health and metrics.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde_json::{Value, json};

use crate::error::Result;
use crate::http::route::Route;
use crate::metrics::METRICS;
use crate::service::{Service, read_gauges};

pub(super) fn routes() -> Vec<Route> {
    vec![Route::page("health", "/health", health), Route::page("metrics", "/metrics", metrics)]
}

async fn health(State(service): State<Arc<Service>>) -> Result<Json<Value>> {
    service.health().await.map(|()| Json(json!({"status": "ok"})))
}

async fn metrics(State(service): State<Arc<Service>>) -> impl IntoResponse {
    read_gauges(&service.shared).await;
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], METRICS.text())
}

//! The HTTP interface.

use axum::{Router, extract::State, http::StatusCode, routing::get};
use sqlx::postgres::{PgConnectOptions, PgPool, PgPoolOptions};
use tokio::net::TcpListener;

use crate::settings::Settings;

pub async fn serve(
    listener: TcpListener,
    database: PgConnectOptions,
    settings: Settings,
    shutdown: impl Future<Output = ()> + Send + 'static,
) -> anyhow::Result<()> {
    let pool = PgPoolOptions::new().max_connections(settings.database_connections).connect_with(database).await?;
    let router = Router::new().route("/health", get(health)).with_state(pool);
    Ok(axum::serve(listener, router).with_graceful_shutdown(shutdown).await?)
}

async fn health(State(pool): State<PgPool>) -> StatusCode {
    match sqlx::query("SELECT 1").execute(&pool).await {
        Ok(_) => StatusCode::OK,
        Err(_) => StatusCode::SERVICE_UNAVAILABLE,
    }
}

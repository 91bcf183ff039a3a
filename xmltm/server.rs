//! Starting and stopping the server: the database, the collections, and HTTP on top of them.

use std::time::Duration;

use anyhow::Result;
use sqlx::postgres::PgConnectOptions;

use crate::cluster;
use crate::http::{self, Listener};
use crate::service::{Service, start_janitor};
use crate::settings::Settings;
use crate::store::Store;

/// How long answers that are under way may take once the server stops.
const DRAIN: Duration = Duration::from_secs(3);

pub async fn serve(
    listener: Listener,
    database: PgConnectOptions,
    settings: Settings,
    shutdown: impl Future<Output = ()> + Clone + Send + 'static,
) -> Result<()> {
    let url = cluster::advertised(&settings, listener.local_addr()?, &database).await;
    let store = Store::connect(database, &settings.database_schema, settings.database_connections).await?;
    store.require_privileges(&settings.database_schema).await?;
    let service = Service::start(store, settings.clone(), url).await?;
    start_janitor(&service);
    let memory = service.scheduler().memory().clone();
    let serving = tokio::spawn(listener.serve(http::router(service.clone()), settings, memory, shutdown.clone()));
    shutdown.await;
    service.stop().await;
    if tokio::time::timeout(DRAIN, serving).await.is_err() {
        tracing::warn!("closed connections that were still in use");
    }
    Ok(())
}

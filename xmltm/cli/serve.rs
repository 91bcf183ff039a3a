//! `xmltm serve`.

use std::time::Duration;

use anyhow::Result;
use sqlx::postgres::PgConnectOptions;

use super::signals;
use crate::{
    http,
    postgres::{self, Private},
    server,
    settings::Settings,
};

/// How long requests may hold up the exit. Whatever they leave open, the next start rolls back.
const GRACE: Duration = Duration::from_secs(20);

pub async fn run(settings: Settings) -> Result<()> {
    let termination = signals::termination()?;
    crate::allocator::fit_to((settings.cache_mb + settings.total_request_memory_mb) << 20);
    let database = postgres::external(&settings)?;
    // First, so that a taken port is reported before a database has been made.
    let listener = http::Listener::bind(&settings)?;
    if let Some(database) = database {
        return serve(listener, database, settings, termination).await;
    }
    let private = tokio::select! {
        started = Private::start(&settings) => started?,
        () = termination.clone() => return Ok(()),
    };
    let outcome = serve(listener, private.connect_options(), settings, termination).await;
    private.stop().await;
    outcome
}

async fn serve(
    listener: http::Listener,
    database: PgConnectOptions,
    settings: Settings,
    termination: impl Future<Output = ()> + Clone + Send + 'static,
) -> Result<()> {
    tracing::info!("listening on {}", listener.url()?);
    let serving = server::serve(listener, database, settings, termination.clone());
    let overdue = async {
        termination.await;
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        outcome = serving => outcome,
        () = overdue => {
            tracing::warn!("gave up waiting for requests after {} s", GRACE.as_secs());
            Ok(())
        }
    }
}

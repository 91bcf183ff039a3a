//! The metrics that are read off when they are asked for, not counted as they change.

use std::time::Duration;

use crate::metrics::METRICS;
use crate::shared::Shared;

/// A scrape matters most when the database is in trouble, so it does not wait long for it.
const PATIENCE: Duration = Duration::from_secs(2);

pub async fn read_gauges(shared: &Shared) {
    let log = tokio::time::timeout(PATIENCE, shared.store.log_size()).await;
    METRICS.database_up.set(matches!(log, Ok(Ok(_))).into());
    if let Ok(Ok((records, bytes))) = log {
        METRICS.log_records.set(records);
        METRICS.log_bytes.set(bytes);
    }
    for (gauge, value) in [
        (&METRICS.open_transactions, shared.transaction_limit.open()),
        (&METRICS.request_memory_bytes, shared.scheduler.memory().drawn()),
        (&METRICS.heap_bytes, tree::heap::in_use()),
        (&METRICS.cache_bytes, shared.cache.resident()),
        (&METRICS.cache_pinned_bytes, shared.cache.pinned()),
        (&METRICS.cache_limit_bytes, shared.cache.budget()),
    ] {
        gauge.set(value as i64);
    }
}

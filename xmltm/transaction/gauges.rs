//! The metrics that are read off when they are asked for, not counted as they change.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::service::Service;
use crate::metrics::METRICS;

/// A scrape matters most when the database is in trouble, so it does not wait long for it.
const PATIENCE: Duration = Duration::from_secs(2);

impl Service {
    pub async fn read_gauges(&self) {
        let commons = &self.commons;
        let log = tokio::time::timeout(PATIENCE, commons.store.log_size()).await;
        METRICS.database_up.set(matches!(log, Ok(Ok(_))).into());
        if let Ok(Ok((records, bytes))) = log {
            METRICS.log_records.set(records);
            METRICS.log_bytes.set(bytes);
        }
        for (gauge, value) in [
            (&METRICS.open_transactions, commons.open_transactions.load(Relaxed)),
            (&METRICS.request_memory_bytes, commons.memory.drawn()),
            (&METRICS.cache_bytes, commons.cache.resident()),
            (&METRICS.cache_pinned_bytes, commons.cache.pinned()),
            (&METRICS.cache_limit_bytes, commons.cache.budget()),
        ] {
            gauge.set(value as i64);
        }
    }
}

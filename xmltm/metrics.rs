//! What the process counts, for Prometheus. No label takes a value from a client, so the series are bounded.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};
use rustc_hash::FxHashMap;

const SECONDS: [f64; 14] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];
const METHODS: [&str; 7] = ["POST", "GET", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS"];

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    request_seconds: HistogramVec,
    pub requests_in_flight: IntGauge,
    pub long_requests: IntGauge,
    pub request_memory_bytes: IntGauge,
    pub heap_bytes: IntGauge,
    pub connections: IntGauge,
    pub connections_refused: IntCounter,
    pub connections_stalled: IntCounter,
    pub subscribers: IntGauge,
    pub open_transactions: IntGauge,
    pub lock_wait_seconds: Histogram,
    pub lock_timeouts: IntCounter,
    pub deadlocks: IntCounter,
    pub cache_bytes: IntGauge,
    pub cache_pinned_bytes: IntGauge,
    pub cache_limit_bytes: IntGauge,
    pub cache_loads: IntCounter,
    pub log_records: IntGauge,
    pub log_bytes: IntGauge,
    pub database_up: IntGauge,
}

fn enlist<C: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<C>) -> C {
    let metric = metric.expect("a metric's name is valid");
    registry.register(Box::new(metric.clone())).expect("a metric's name is its own");
    metric
}

impl Metrics {
    fn new() -> Metrics {
        let registry = Registry::new_custom(Some("xmltm".into()), None).expect("the prefix is valid");
        let gauge = |name, help| enlist(&registry, IntGauge::new(name, help));
        let counter = |name, help| enlist(&registry, IntCounter::new(name, help));
        let seconds = |name, help| HistogramOpts::new(name, help).buckets(SECONDS.into());
        let requests = Opts::new("requests_total", "Requests that have ended.");
        let durations = seconds("request_duration_seconds", "Time from a request's head to that of its answer.");
        let waits = seconds("lock_wait_seconds", "Waits for locks, however they ended.");
        Metrics {
            requests: enlist(&registry, IntCounterVec::new(requests, &["resource", "method", "status"])),
            request_seconds: enlist(&registry, HistogramVec::new(durations, &["resource"])),
            requests_in_flight: gauge("requests_in_flight", "Requests that have no answer yet."),
            long_requests: gauge("long_requests", "Requests that count against max_long_requests."),
            request_memory_bytes: gauge("request_memory_bytes", "Memory that counts against total_request_memory_mb."),
            heap_bytes: gauge("heap_bytes", "All memory that is allocated."),
            connections: gauge("connections", "Open connections."),
            connections_refused: counter("connections_refused_total", "Connections beyond max_connections."),
            connections_stalled: counter("connections_stalled_total", "Connections closed by client_timeout_ms."),
            subscribers: gauge("subscribers", "Streams of commits, and requests that wait for one."),
            open_transactions: gauge("open_transactions", "Transactions that clients have begun and not ended."),
            lock_wait_seconds: enlist(&registry, Histogram::with_opts(waits)),
            lock_timeouts: counter("lock_timeouts_total", "Requests that got no lock in time."),
            deadlocks: counter("deadlocks_total", "Deadlocks, with those that the server retried by itself."),
            cache_bytes: gauge("cache_bytes", "Fragments in memory."),
            cache_pinned_bytes: gauge("cache_pinned_bytes", "Fragments that uncommitted changes keep in memory."),
            cache_limit_bytes: gauge("cache_limit_bytes", "The setting cache_mb."),
            cache_loads: counter("cache_loads_total", "Fragments read from the database into the cache."),
            log_records: gauge("log_records", "Redo records and before-images in the database, of all instances."),
            log_bytes: gauge("log_bytes", "Their size."),
            database_up: gauge("database_up", "1 if the database answered for this scrape."),
            registry,
        }
    }

    pub fn count_request(&self, resource: &'static str, method: &str, status: u16, elapsed: Duration) {
        type Series = FxHashMap<(&'static str, &'static str, u16), (IntCounter, Histogram)>;
        // Finding a series by its labels takes a lock, so each thread remembers those that it has used.
        thread_local!(static SERIES: RefCell<Series> = RefCell::default());
        let method = METHODS.into_iter().find(|known| *known == method).unwrap_or("other");
        SERIES.with_borrow_mut(|series| {
            let (count, seconds) = series.entry((resource, method, status)).or_insert_with(|| {
                let count = self.requests.with_label_values(&[resource, method, &status.to_string()]);
                (count, self.request_seconds.with_label_values(&[resource]))
            });
            count.inc();
            seconds.observe(elapsed.as_secs_f64());
        });
    }

    /// In Prometheus's text format.
    pub fn text(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).expect("gathered metrics can be written")
    }
}

use std::collections::BTreeSet;
use std::thread;

use serde_json::{Value, json};

use crate::support::{Database, Launch, Raw, Server, wait_until};

#[test]
fn metrics_follow_requests_locks_the_cache_and_the_log() {
    let mut server = Server::start();
    let shop = server.collection(json!({}));
    shop.put("a", "<a x='1' y='1'/>").ok();
    server.restart();
    shop.query("string(/a/@x)").ok();
    assert_eq!(shop.query("(").status, 400);
    for (series, value) in [
        (r#"requests_total{method="POST",resource="query",status="200"}"#, 1.0),
        (r#"requests_total{method="POST",resource="query",status="400"}"#, 1.0),
        (r#"request_duration_seconds_bucket{resource="query",le="+Inf"}"#, 2.0),
        ("cache_limit_bytes", f64::from(1 << 30)),
        ("requests_in_flight", 1.0),
        ("database_up", 1.0),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
    let [first, second] = [(); 2].map(|()| shop.begin(json!({})).param("lock_timeout_ms", 100_000));
    let set = |name| format!("replace value of node /a/@{name} with 2");
    first.update(&set("x")).ok();
    second.update(&set("y")).ok();
    assert_eq!(server.metric("open_transactions"), 2.0);
    for series in ["cache_loads_total", "cache_bytes", "cache_pinned_bytes", "log_records", "log_bytes"] {
        assert!(server.metric(series) > 0.0, "{series}");
    }
    assert_eq!(shop.param("lock_timeout_ms", 1).update(&set("x")).code(), "lock-timeout");
    thread::scope(|scope| {
        scope.spawn(|| first.update(&set("y")).ok());
        assert_eq!(second.update(&set("x")).code(), "deadlock");
    });
    first.commit().ok();
    assert_eq!(
        ["deadlocks_total", "lock_timeouts_total", "open_transactions"].map(|name| server.metric(name)),
        [1.0, 1.0, 0.0]
    );
    assert!(server.metric("lock_wait_seconds_count") >= 2.0);
    wait_until("an empty log", || server.metric("log_bytes") == 0.0);
}

#[test]
fn no_client_can_add_series_and_the_manual_lists_every_metric() {
    let server = Server::start();
    let scrape = || server.client().send("GET", "/metrics", "").ok().text().to_owned();
    let probe = |n: usize| {
        for line in [format!("M{n} /health"), format!("GET /x{n}"), format!("GET /v1/collections/c{n}/x{n}")] {
            Raw::to(&server).send(&line, "").reply();
        }
        scrape();
        scrape().lines().count()
    };
    assert_eq!((0..5).map(probe).collect::<BTreeSet<_>>().len(), 1);
    for line in scrape().lines().filter_map(|line| line.strip_prefix("# TYPE xmltm_")) {
        let name = line.split(' ').next().unwrap();
        assert!(include_str!("../../../docs/monitoring.md").contains(&format!("`{name}`")), "{name}");
    }
}

fn logged(server: &Server, id: &str) -> Vec<Value> {
    let entry = |line| serde_json::from_str::<Value>(line).unwrap();
    server.log().lines().map(entry).filter(|entry| entry["request_id"] == id).collect()
}

#[test]
fn a_failure_is_logged_with_its_ids_and_a_success_only_on_demand() {
    let mut launch = Launch::on(&Database::shared()).args(&["--log-format", "json"]);
    launch.env.push(("XMLTM_TOKENS", "ann:0123456789abcdef:write".into()));
    let mut server = launch.start();
    let shop = server.named("shop").header("Authorization", "Bearer 0123456789abcdef");
    let success = shop.put("a", "<a/>").ok();
    assert_eq!(logged(&server, success.header("x-request-id").unwrap()), [] as [Value; 0]);
    let transaction = shop.begin(json!({}));
    let failure = transaction.query("'private' cast as xs:integer");
    let [entry] = &logged(&server, failure.header("x-request-id").unwrap())[..] else { panic!("{}", server.log()) };
    assert_eq!([&entry["transaction"], &entry["token"], &entry["code"]], [transaction.id(), "ann", &failure.code()]);
    assert_eq!((&entry["status"], &entry["path"]), (&json!(422), &json!("/v1/collections/shop/query")));
    assert!(!server.log().contains("private"));

    server.launch.env.push(("RUST_LOG", "info,xmltm::request=debug".into()));
    server.restart();
    let transaction = shop.header("X-Request-Id", "order-7").begin(json!({}));
    transaction.query("1").ok();
    assert_eq!(transaction.commit().header("x-request-id"), Some("order-7"));
    let entries = logged(&server, "order-7");
    assert_eq!(entries.iter().map(|entry| &entry["transaction"]).collect::<Vec<_>>(), [transaction.id(); 3]);
    assert_eq!(shop.header("X-Request-Id", "a\" b=c").get("a").header("x-request-id").unwrap().len(), 16);
}

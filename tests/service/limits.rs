//! Slow clients, floods and runaway requests meet a bound and a clear refusal, and others are served meanwhile.

use std::io::Write;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::support::{Database, Launch, Raw, Server, wait_for, wait_until};

const RUNAWAY: &str = "some $a in 1 to 10000, $b in 1 to 10000, $c in 1 to 10000 satisfies $a + $b + $c < 0";

fn until_metric(server: &Server, series: &str, holds: impl Fn(f64) -> bool) {
    wait_until(series, || holds(server.metric(series)));
}

/// Sends a byte at a time for as long as the server has not answered.
fn trickle(raw: &mut Raw) {
    let mut stream = raw.0.get_ref().try_clone().unwrap();
    thread::spawn(move || {
        while stream.write_all(b"x").is_ok() {
            thread::sleep(Duration::from_millis(50));
        }
    });
}

#[test]
fn a_head_that_is_malformed_or_too_large_gets_a_status_and_ends_its_connection() {
    let server = Server::start();
    let health = "GET /health HTTP/1.1\r\n";
    for (request, status) in [
        ("nonsense\r\n\r\n".to_owned(), 400),
        (format!("{health}Content-Length: many\r\n\r\n"), 400),
        (format!("GET /{} HTTP/1.1\r\n\r\n", "x".repeat(70_000)), 414),
        (format!("{health}{}\r\n", "A: b\r\n".repeat(200)), 431),
        (format!("{health}A: {}\r\n\r\n", "b".repeat(1 << 20)), 431),
    ] {
        let mut used = Raw::to(&server);
        used.send("GET /health", "").reply().ok();
        for mut raw in [Raw::to(&server), used] {
            assert_eq!(raw.say(&request).reply().status, status);
            assert_eq!(raw.rest(), b"");
        }
    }
}

#[test]
fn any_other_request_that_makes_no_sense_gets_a_problem() {
    let server = Server::start();
    for (request, status, code) in [
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400, "bad-request"),
        ("PUT /v1/collections/c HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", 400, "bad-request"),
        ("GET /v1/collections/%ff HTTP/1.1\r\n\r\n", 400, "bad-request"),
        ("BREW /health HTTP/1.1\r\n\r\n", 405, "bad-request"),
        ("OPTIONS * HTTP/1.1\r\n\r\n", 404, "not-found"),
    ] {
        Raw::to(&server).say(request).reply().refused(status, code, "");
        let mut used = Raw::to(&server);
        used.send("GET /health", "").reply().ok();
        used.say(request).reply().refused(status, code, "");
    }
}

#[test]
fn a_head_or_body_that_stalls_or_trickles_is_cut_off_and_a_pause_is_not() {
    let server = Server::with(&["--client-timeout-ms", "1000"]);
    let mut pausing = Raw::to(&server);
    pausing.send("PUT /v1/collections/c/documents/a", "<a/>").reply().ok();
    let head = "PUT /v1/collections/c/documents/b HTTP/1.1\r\nContent-Length: 1000000\r\nA: b";
    let mut slow = Vec::new();
    for start in [head.to_owned(), format!("{head}\r\n\r\n")] {
        let (mut stalling, mut trickling) = (Raw::to(&server), Raw::to(&server));
        stalling.say(&start);
        trickle(trickling.say(&start));
        slow.extend([stalling, trickling]);
    }
    for mut raw in slow {
        raw.reply().refused(408, "limit-exceeded", "client_timeout_ms");
    }
    Raw::to(&server).say(head).rest();
    pausing.send("GET /v1/collections/c/documents/a", "").reply().ok();
}

#[test]
fn an_idle_connection_is_closed_in_the_end_and_one_that_waits_for_the_server_is_not() {
    let server = Server::with(&["--keep-alive-ms", "1000", "--client-timeout-ms", "1000"]);
    let holder = server.named("c");
    holder.put("a", "<a/>").ok();
    holder.begin(json!({})).delete("a").ok();
    let mut raw = Raw::to(&server);
    raw.send("DELETE /v1/collections/c/documents/a?lock_timeout_ms=2500", "").reply().refused(409, "lock-timeout", "");
    assert_eq!(raw.rest(), b"");
}

#[test]
fn a_reader_that_never_reads_loses_its_connection_thread_and_memory() {
    let server = Server::with(&["--client-timeout-ms", "2000", "--request-timeout-ms", "1000000"]);
    server.named("c").put("a", format!("<a>{}</a>", "x".repeat(1 << 20))).ok();
    let query = "for $i in 1 to 24 return /a/text()";
    let (mut whole, mut streamed) = (Raw::to(&server), Raw::to(&server));
    whole.send("POST /v1/collections/c/query", query).0.get_ref().peek(&mut [0]).unwrap();
    assert!(
        server.metric("request_memory_bytes") > f64::from(24 << 20) || server.metric("connections_stalled_total") > 0.0
    );
    let head =
        format!("POST /v1/collections/c/query HTTP/1.1\r\nAccept: text/plain\r\nContent-Length: {}", query.len());
    streamed.say(format!("{head}\r\n\r\n{query}"));
    until_metric(&server, "connections_stalled_total", |stalled| stalled == 2.0);
    until_metric(&server, "request_memory_bytes", |bytes| bytes == 0.0);
    until_metric(&server, "long_requests", |long| long == 0.0);
    assert!(whole.rest().len() < 24 << 20);
}

#[test]
fn connections_beyond_the_bound_are_told_so_until_one_closes() {
    let server = Server::with(&["--max-connections", "3", "--client-timeout-ms", "1000000"]);
    let served = || {
        let mut raw = Raw::to(&server);
        (raw.send("GET /v1/collections", "").reply().status == 200).then_some(raw)
    };
    let mut held: Vec<_> = (0..3).map(|_| wait_for("a free connection", served)).collect();
    let reply = server.client().send("GET", "/v1/collections", "");
    reply.refused(503, "unavailable", "max_connections");
    assert_eq!(reply.header("retry-after"), Some("1"));
    server.client().send("GET", "/health", "").ok();
    drop((0..200).map(|_| Raw::to(&server)).collect::<Vec<_>>());
    held[0].send("GET /v1/collections", "").reply().ok();
    held.pop();
    wait_until("a free connection", || {
        server.client().try_send("GET", "/v1/collections", "").is_ok_and(|reply| reply.status == 200)
    });
}

#[test]
fn idle_connections_make_room_at_the_bound() {
    let server = Server::with(&["--max-connections", "2", "--client-timeout-ms", "1000"]);
    until_metric(&server, "connections", |open| open == 1.0);
    let _idle = [Raw::to(&server), Raw::to(&server)];
    wait_until("a free connection", || server.client().send("GET", "/v1/collections", "").status == 200);
}

#[test]
fn the_bound_on_connections_follows_the_limit_on_open_files() {
    let launch = Launch::on(&Database::shared());
    let (serve, log) = (launch.command("serve"), launch.scratch().join("log"));
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"ulimit -S -n 100; ulimit -H -n 200; exec "$@" --listen 127.0.0.1:0"#, "sh"]);
    shell.arg(serve.get_program()).args(serve.get_args());
    shell.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let mut child = shell.stdin(Stdio::null()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
    let line = wait_for("the warning", || {
        std::fs::read_to_string(&log).unwrap().lines().find(|line| line.contains("max_connections")).map(String::from)
    });
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(line.contains("lowered to 32") && line.contains("only 200 files"), "{line}");
}

#[test]
fn transactions_and_the_requests_queued_in_one_are_bounded() {
    let server = Server::with(&["--max-transactions", "2", "--max-queued-requests", "2"]);
    let shop = server.collection(json!({}));
    shop.put("a", "<a/>").ok();
    let (holder, waiter) = (shop.begin(json!({})), shop.begin(json!({})).param("lock_timeout_ms", 100_000));
    shop.send("POST", "/transactions", "").refused(413, "limit-exceeded", "max_transactions");
    holder.put("a", "<b/>").ok();
    let (replies, received) = std::sync::mpsc::channel();
    for _ in 0..5 {
        let (waiter, replies) = (waiter.clone(), replies.clone());
        thread::spawn(move || replies.send(waiter.query("name(/*)")));
    }
    received.iter().take(2).for_each(|reply| reply.refused(413, "limit-exceeded", "max_queued_requests"));
    holder.commit().ok();
    received.iter().take(3).for_each(|reply| assert_eq!(reply.values(), ["b"]));
    shop.begin(json!({}));
}

#[test]
fn more_runaways_than_cores_starve_neither_short_nor_cold_nor_longer_requests() {
    let mut server = Server::with(&["--request-timeout-ms", "1000000", "--max-long-requests", "80"]);
    let shop = server.collection(json!({}));
    shop.put("a", format!("<a>{}</a>", "<b/>".repeat(5000))).ok();
    server.named("c").put("a", "<a/>").ok();
    server.restart();
    let run_away = |_| {
        let mut raw = Raw::to(&server);
        raw.send("POST /v1/collections/c/query", RUNAWAY);
        raw
    };
    let mut runaways: Vec<_> = (0..70).map(run_away).collect();
    until_metric(&server, "long_requests", |long| long == 70.0);
    assert_eq!(shop.query("count(//b[not(@c)])").values(), ["5000"]);
    assert_eq!(shop.query("count(for $i in 1 to 30000 where $i mod 2 = 0 return $i)").values(), ["15000"]);
    shop.put("b", format!("<a>{}</a>", "<b/>".repeat(5000))).ok();
    runaways.extend((0..10).map(run_away));
    until_metric(&server, "long_requests", |long| long == 80.0);
    run_away(0).reply().refused(503, "unavailable", "max_long_requests");
    assert_eq!(shop.query("1 + 1").values(), ["2"]);
    drop(runaways);
    until_metric(&server, "long_requests", |long| long == 0.0);
}

#[test]
fn runaways_that_wait_for_their_turn_still_meet_the_timeout() {
    let server = Server::with(&["--request-timeout-ms", "1000"]);
    server.named("c").send("PUT", "", "").ok();
    let mut runaways: Vec<_> = (0..8).map(|_| Raw::to(&server)).collect();
    runaways.iter_mut().for_each(|raw| _ = raw.send("POST /v1/collections/c/query", RUNAWAY));
    runaways.iter_mut().for_each(|raw| raw.reply().refused(413, "limit-exceeded", "request_timeout_ms"));
}

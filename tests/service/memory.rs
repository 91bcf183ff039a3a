//! What is counted against the bounds on memory, who waits, and who is refused. The benchmark shows what is resident.

use std::io::Write;
use std::thread;

use serde_json::json;

use crate::support::{Raw, Server, wait_until};

const SETTING: &str = "total_request_memory_mb";
const HUNGRY: &str = "string-length(string-join(for $i in 1 to 4 return string(doc('a')), ''))";

fn text(bytes: usize) -> String {
    format!("<a>{}</a>", "x".repeat(bytes - 7))
}

/// An upload that holds 14 MiB until it gets its last byte.
fn unfinished_upload(server: &Server) -> Raw {
    let (mut upload, large) = (Raw::to(server), text(7 << 20));
    upload.head("PUT /v1/collections/c/documents/b", large.len()).say(&large[..large.len() - 1]);
    wait_until("the upload", || server.metric("request_memory_bytes") > f64::from(13 << 20));
    upload
}

#[test]
fn bodies_and_evaluations_wait_for_one_bound_and_small_requests_do_not() {
    let server = Server::with(&["--total-request-memory-mb", "16"]);
    let shop = server.named("c");
    shop.put("a", text(1 << 20)).ok();
    let mut upload = unfinished_upload(&server);
    let held = server.metric("request_memory_bytes");
    thread::scope(|scope| {
        let waiting = [scope.spawn(|| shop.put("c", text(2 << 20))), scope.spawn(|| shop.query(HUNGRY))];
        // The query takes what memory is left, and waits for more.
        wait_until("the query to wait", || server.metric("request_memory_bytes") > held);
        shop.put("small", "<small/>").ok();
        assert_eq!(shop.query("count(/small)").values(), ["1"]);
        assert!(waiting.iter().all(|request| !request.is_finished()));
        upload.say(">").reply().ok();
        waiting.into_iter().for_each(|request| drop(request.join().unwrap().ok()));
    });
    for reply in [shop.put("c", text(9 << 20)), shop.query(&HUNGRY.replace('4', "40"))] {
        reply.refused(413, "limit-exceeded", SETTING);
    }
    wait_until("all to be given back", || server.metric("request_memory_bytes") == 0.0);
}

#[test]
fn a_wait_for_memory_ends_with_the_timeout() {
    let server = Server::with(&["--total-request-memory-mb", "16", "--request-timeout-ms", "2000"]);
    let shop = server.named("c");
    shop.put("a", text(1 << 20)).ok();
    let _upload = unfinished_upload(&server);
    for reply in [shop.put("c", text(2 << 20)), shop.query(HUNGRY)] {
        reply.refused(503, "unavailable", SETTING);
    }
}

#[test]
fn requests_that_do_not_fit_together_all_get_their_turn() {
    let server = Server::with(&["--total-request-memory-mb", "16"]);
    let (shop, dense) = (&server.named("c"), &format!("<a>{}</a>", "<b c=''>d</b>".repeat(50_000)));
    shop.put("a", text(1 << 20)).ok();
    thread::scope(|scope| {
        for name in 0..6 {
            scope.spawn(move || assert_eq!(shop.query(HUNGRY).values(), ["4194276"]));
            scope.spawn(move || shop.put(&name.to_string(), dense).ok());
        }
    });
    assert!(shop.get("5").text() == dense);
    server.assert_sound();
}

#[test]
fn a_streamed_answer_counts_only_until_it_is_sent() {
    let server = Server::with(&["--total-request-memory-mb", "4"]);
    let shop = server.named("c");
    shop.put("a", text(100_006)).ok();
    let lines = shop.header("Accept", "text/plain").query("for $i in 1 to 90 return /a/text()").ok();
    assert_eq!(lines.body.len(), 9_000_000);
}

#[test]
fn what_a_small_body_becomes_is_counted() {
    let server = Server::with(&["--total-request-memory-mb", "4"]);
    let shop = server.named("c");
    shop.put("a", "<a/>").ok();
    let root = shop.query("/a").json()["items"][0]["id"].as_str().unwrap().to_owned();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(text(3 << 20).as_bytes()).unwrap();
    let (long, tiny) = ("x".repeat(3 << 10), "<b/>".repeat(20_000));
    for reply in [
        shop.header("Content-Encoding", "gzip").put("a", packed.finish().unwrap()),
        shop.put("a", format!("<!DOCTYPE a [<!ENTITY e '<b>{long}</b>'>]><a>{}</a>", "&e;".repeat(1 << 10))),
        shop.put("a", format!("<!DOCTYPE a [<!ATTLIST b c CDATA '{long}'>]><a>{}</a>", "<b/>".repeat(1 << 10))),
        shop.put("a", format!("<a>{}</a>", (0..20_000).map(|n| format!("<n{n}/>")).collect::<String>())),
        shop.send("POST", &format!("/nodes/{root}/append"), &tiny),
        shop.header("Content-Type", "application/xml").send(
            "PATCH",
            "/documents/a",
            format!("<diff><add sel='/a'>{tiny}</add></diff>"),
        ),
        shop.query(&format!("sum(({}1))", "1,".repeat(50_000))),
        shop.query("declare function local:f($n) { 1 + local:f($n + 1) }; local:f(0)"),
    ] {
        reply.refused(413, "limit-exceeded", SETTING);
    }
    assert_eq!(server.sql("SELECT count(*) < 9 FROM paths"), ["t"]);
}

#[test]
fn open_transactions_cannot_fill_the_heap_and_a_document_can_still_be_deleted() {
    let server = Server::with(&["--cache-mb", "1", "--total-request-memory-mb", "16"]);
    let shop = server.named("c");
    (0..40).for_each(|name| drop(shop.put(&name.to_string(), text(1 << 20)).ok()));
    let open = shop.begin(json!({}));
    let mut renames = (0..39).map(|name| open.update(&format!("rename node doc('{name}')/a as 'b'")));
    renames.find(|reply| reply.status != 200).expect("80 MiB were pinned").refused(503, "unavailable", SETTING);
    shop.delete("39").ok();
    open.rollback().ok();
    wait_until("room", || shop.update("rename node doc('0')/a as 'b'").status == 200);
}

#[test]
fn tiny_fragments_are_made_only_while_there_is_room_for_them() {
    let server = Server::with(&["--cache-mb", "1"]);
    let shop = server.collection(json!({"fragment_nodes": 2}));
    let fragments = || server.sql("SELECT count(*) FROM fragments")[0].parse::<usize>().unwrap();
    shop.put("small", format!("<a>{}</a>", "<b/>".repeat(1000))).ok();
    assert_eq!(fragments(), 501);
    shop.put("large", format!("<a>{}</a>", "<b/>".repeat(100_000))).ok();
    assert!(fragments() < 1000, "{}", fragments());
}

#[test]
fn reading_ahead_stops_at_large_images() {
    let mut server = Server::start();
    let xml = format!("<a b='{}'/>", "x".repeat(3 << 20));
    (0..16).for_each(|name| drop(server.named("c").put(&name.to_string(), &xml).ok()));
    server.restart();
    assert_eq!(server.named("c").query("name((/a)[7])").values(), ["a"]);
    let loads = server.metric("cache_loads_total");
    assert!((7.0..=8.0).contains(&loads), "{loads}");
}

#[test]
fn a_request_does_not_wait_for_the_memory_of_its_own_body() {
    let server = Server::with(&["--total-request-memory-mb", "8"]);
    let shop = server.named("c");
    shop.put("a", text(3_500_000)).ok();
    shop.put("a", "<a/>").ok();
    let root = shop.query("/a").json()["items"][0]["id"].as_str().unwrap().to_owned();
    shop.send("PUT", &format!("/nodes/{root}/value"), "x".repeat(1_500_000)).refused(413, "limit-exceeded", SETTING);
}

#[test]
fn writes_with_long_values_take_turns() {
    let server = Server::with(&["--total-request-memory-mb", "16"]);
    let shop = &server.named("c");
    (0..6).for_each(|name| drop(shop.put(&name.to_string(), "<a/>").ok()));
    let roots = shop.query("/a").json();
    thread::scope(|scope| {
        for root in roots["items"].as_array().unwrap() {
            let target = format!("/nodes/{}/value", root["id"].as_str().unwrap());
            scope.spawn(move || shop.send("PUT", &target, "x".repeat(1_500_000)).ok());
        }
    });
    assert_eq!(shop.query("count(/a[string-length() = 1500000])").values(), ["6"]);
}

//! How far updates may let a document and a DataGuide grow.

use serde_json::json;

use crate::support::{Client, Reply, Server};

#[track_caller]
fn assert_refused(reply: Reply, setting: &str) {
    assert!(reply.status == 413 && reply.text().contains(setting), "{reply:?}");
}

fn append(client: &Client, kilobytes: usize, to: &str) -> Reply {
    let expression = format!("insert node <t>{{$text}}</t> into {to}");
    client.json(
        "POST",
        "/update",
        &json!({"expression": expression, "variables": {"text": "x".repeat(kilobytes << 10)}}),
    )
}

#[test]
fn a_document_stays_small_enough_to_be_imported_whoever_commits() {
    let server = Server::with(&["--max-document-mb", "1"]);
    let c = server.collection(json!({}));
    c.put("d", "<r><a/><b/><c/></r>").ok();
    append(&c, 400, "/r/a").ok();
    let (first, second, third) = (c.begin(json!({})), c.begin(json!({})), c.begin(json!({})));
    append(&first, 400, "/r/b").ok();
    assert_refused(append(&second, 400, "/r/c"), "max_document_mb");
    // The room that an open transaction has made is gone if that rolls back.
    third.update("delete node /r/a/t").ok();
    assert_refused(append(&second, 400, "/r/c"), "max_document_mb");
    third.rollback().ok();
    first.rollback().ok();
    append(&second, 400, "/r/c").ok();
    second.commit().ok();

    assert_refused(append(&c, 400, "/r/b"), "max_document_mb");
    assert_refused(c.update("insert node /r/a/t into /r/b"), "max_document_mb");
    c.update("move node /r/a/t into /r/b").ok();
    c.put("copy", c.get("d").ok().body).ok();
}

/// A root with so many children, whose names no other `round` has.
fn names(round: usize, count: usize) -> String {
    format!("<r>{}</r>", String::from_iter((0..count).map(|n| format!("<n{round}-{n}/>"))))
}

#[test]
fn label_paths_that_no_document_has_do_not_count_against_the_limit() {
    let server = Server::with(&["--max-label-paths", "100"]);
    let c = server.collection(json!({"fragment_nodes": 8}));
    c.put("kept", "<kept><a/></kept>").ok();
    let open = c.begin(json!({}));
    open.update("insert node <b/> into /kept").ok();
    for round in (0..40).step_by(4) {
        let insert =
            |client: &Client, round| client.update(&format!("insert node {} into doc('d')/r", names(round, 60)));
        c.put("d", names(round, 60)).ok();
        assert_refused(c.put("e", names(round + 1, 60)), "max_label_paths");
        assert_refused(insert(&c, round + 1), "max_label_paths");
        c.put("e", names(round, 60)).ok();
        c.delete("e").ok();
        c.update("delete nodes doc('d')/r/*").ok();
        let undone = c.begin(json!({}));
        insert(&undone, round + 2).ok();
        undone.rollback().ok();
        insert(&c, round + 3).ok();
    }
    open.commit().ok();
    assert_eq!(c.query("count(/kept/*), count(/r/r/*)").values(), ["2", "60"]);
    server.assert_sound();
}

#[test]
fn unused_label_paths_are_dropped_when_the_collection_is_idle_and_at_a_restart() {
    let mut server = Server::with(&["--max-label-paths", "10000"]);
    let c = server.collection(json!({}));
    c.put("kept", "<kept><a k='1'>text</a></kept>").ok();
    let stored = |server: &Server| server.sql("SELECT count(*) FROM paths")[0].parse::<usize>().unwrap();
    for round in 0..10 {
        c.put("d", names(round, 9000)).ok();
        assert_eq!(c.query(&format!("count(/r/n{round}-8999), string(//a[@k = 1])")).values(), ["1", "text"]);
    }
    assert!((10_001..60_000).contains(&stored(&server)), "{}", stored(&server));
    c.delete("d").ok();
    server.restart();
    assert_eq!(c.query("string(//a[@k = 1])").values(), ["text"]);
    assert_eq!(stored(&server), 4);
    server.assert_sound();
}

#[test]
fn label_paths_that_a_rollback_may_bring_back_still_count() {
    let server = Server::with(&["--max-label-paths", "24"]);
    let shop = server.named("c");
    let names = |prefix: char| String::from_iter((0..16).map(|n| format!("<{prefix}{n}/>")));
    shop.put("a", format!("<a><old>{}</old><new/></a>", names('o'))).ok();
    let open = shop.begin(json!({}));
    open.update("delete node /a/old").ok();
    let insert = format!("insert node <x>{}</x> into /a/new", names('n'));
    shop.update(&insert).refused(413, "limit-exceeded", "max_label_paths");
    open.commit().ok();
    shop.update(&insert).ok();
}

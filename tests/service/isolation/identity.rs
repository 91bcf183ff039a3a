//! Node ids, ETags and names show nothing of what other transactions have not committed.

use std::thread;

use serde_json::json;

use crate::support::{Client, Server, Session, wait_until};

fn ids(collection: &Client, path: &str) -> Vec<String> {
    let found = collection.query(path).ok().json();
    found["items"].as_array().unwrap().iter().map(|item| item["id"].as_str().unwrap().to_owned()).collect()
}

/// The node's value, or the error's code. It does not wait.
fn value(client: &Client, id: &str) -> String {
    let reply = client.param("lock_timeout_ms", 0).send("GET", &format!("/nodes/{id}"), "");
    if reply.status == 200 { reply.json()["node"]["value"].as_str().unwrap().into() } else { reply.code() }
}

#[test]
fn a_node_is_not_gone_before_its_delete_is_stored() {
    let server = Server::start();
    for locking in locks::protocol_names() {
        let c = server.collection(json!({"locking": locking}));
        c.put("d", "<r><a/></r>").ok();
        let (id, deleter, reader) = (ids(&c, "/r/a").remove(0), c.begin(json!({})), c.begin(json!({})));
        deleter.update("delete node /r/a").ok();
        let hold = format!("BEGIN; SELECT FROM {}.leases FOR UPDATE", server.launch.schema);
        let mut in_the_writers_way = Session::open(server.launch.database.as_ref().unwrap(), &hold);
        thread::scope(|scope| {
            let commit = scope.spawn(|| deleter.commit().ok());
            wait_until("the commit in memory", || !c.send("GET", "/transactions", "").text().contains(deleter.id()));
            let seen = value(&reader, &id);
            in_the_writers_way.run("ROLLBACK");
            commit.join().unwrap();
            assert_eq!(seen, "lock-timeout", "{locking}");
        });
        assert_eq!(value(&reader, &id), "not-found");
    }
}

#[test]
fn every_id_of_a_joined_text_names_it_through_updates_and_restarts() {
    let mut server = Server::start();
    for fragment_nodes in [2, 256] {
        let c = server.collection(json!({"fragment_nodes": fragment_nodes}));
        c.put("d", "<r>a<x/>b<x/>c<y/>d</r>").ok();
        let (texts, gone) = (ids(&c, "/r/text()"), ids(&c, "/r/x"));
        let values = |client: &Client| Vec::from_iter(texts.iter().map(|id| value(client, id)));
        c.update("delete nodes /r/x").ok();

        let (writer, reader) = (c.begin(json!({})), c.begin(json!({})));
        writer.update("replace value of node /r/text()[1] with ']]'").ok();
        assert_eq!(values(&reader), ["lock-timeout", "lock-timeout", "lock-timeout", "d"]);
        reader.rollback().ok();
        writer.commit().ok();
        c.update("insert node <after/> after /r/text()[1]").ok();
        c.update("insert node <before/> before /r/y").ok();
        assert_eq!(values(&c), ["]]", "]]", "]]", "d"]);

        c.update("delete nodes /r/*").ok();
        c.update("replace value of node /r/text() with '>'").ok();
        c.update("insert node ']]' as first into /r").ok();
        c.update("insert node <z/> into /r").ok();
        server.restart();
        assert_eq!(values(&c), ["]]>"; 4]);
        assert_eq!(Vec::from_iter(gone.iter().map(|id| value(&c, id))), ["not-found"; 2]);

        let deleter = c.begin(json!({}));
        deleter.update("delete node /r/text()").ok();
        assert_eq!(values(&c.begin(json!({}))), ["lock-timeout"; 4]);
        deleter.commit().ok();
        assert_eq!(values(&c), ["not-found"; 4]);
    }
    server.assert_sound();
}

#[test]
fn an_etag_outlasts_the_rollback_of_another_transaction_but_not_its_commit() {
    let server = Server::start();
    for (is_other_first, commits) in [(false, false), (true, false), (false, true), (true, true)] {
        let c = server.collection(json!({}));
        c.put("d", "<r><a>1</a><b>1</b></r>").ok();
        let (mine, other) = (c.begin(json!({})), c.begin(json!({})));
        let patch = |client: &Client| {
            let client = client.header("Content-Type", "application/xml-patch+xml");
            client.send("PATCH", "/documents/d", "<diff><replace sel='r/a/text()'>2</replace></diff>")
        };
        let interfere = || other.update("replace value of node /r/b with 9").ok();
        is_other_first.then(interfere);
        let tag = patch(&mine).ok().header("etag").unwrap().to_owned();
        (!is_other_first).then(interfere);
        if commits { other.commit() } else { other.rollback() }.ok();
        assert_eq!(patch(&mine.header("If-Match", &tag)).status, if commits { 412 } else { 200 });

        let last = mine.get("d").ok().header("etag").unwrap().to_owned();
        mine.commit().ok();
        assert_eq!(c.get("d").header("etag"), Some(&*last));
    }
}

#[test]
fn hints_name_only_what_is_committed() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put("d", "<r/>").ok();
    let has_hints = |client: &Client| client.query("/secret").ok().json().get("hints").is_some();
    let (writer, reader) = (c.begin(json!({})), c.begin(json!({"isolation": "committed"})));
    writer.update("insert node <secret xmlns='urn:s'/> into /r").ok();
    assert_eq!([has_hints(&c), has_hints(&reader)], [false; 2]);
    writer.commit().ok();
    assert_eq!([has_hints(&c), has_hints(&reader)], [true; 2]);
    c.update("delete node /r/*").ok();
    assert_eq!([has_hints(&c), has_hints(&reader)], [false; 2]);
}

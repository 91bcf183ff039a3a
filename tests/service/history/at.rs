//! The parameter `at`, on each kind of request.

use serde_json::{Value, json};

use super::feed::{commits, price, shop};
use crate::support::{Client, Server};

/// The answers to every kind of read.
fn reads(client: &Client, node: &str) -> Vec<(Option<String>, Option<String>, String)> {
    let steps = json!({"steps": [{"node": node, "op": "children"}]});
    let mut replies = vec![
        client.get("shop.xml"),
        client.send("HEAD", "/documents/shop.xml", ""),
        client.send("GET", "/documents", ""),
        client.query("//item"),
        client.header("Accept", "text/plain").send("GET", "/query?q=//price", ""),
        client.header("Accept", "application/xml").query("/"),
        client.send("POST", "/explain", "//item[price = 7]"),
        client.send("GET", "/nodes?document=shop.xml", ""),
        client.json("POST", "/nodes", &steps),
    ];
    let below =
        ["", "/parent", "/last-child", "/previous-sibling", "/children", "/attributes/n", "/fragment", "/events"];
    replies.extend(below.map(|path| client.send("GET", &format!("/nodes/{node}{path}"), "")));
    let seen = replies.into_iter().map(|reply| {
        let [tag, length] = ["etag", "content-length"].map(|name| reply.header(name).map(String::from));
        (tag, length, reply.ok().text().into())
    });
    seen.collect()
}

#[test]
fn every_read_of_the_past_answers_as_it_did_then() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    price(&c, 1, 6);
    let node = c.query("//item[2]").json()["items"][0]["id"].as_str().unwrap().to_owned();
    let then = reads(&c, &node);
    c.update("delete node //item[2], insert node <new/> into /shop").ok();
    assert_eq!(reads(&c.param("at", 2), &node), then);
    c.delete("shop.xml").ok();
    c.put("later.xml", "<later/>").ok();
    assert_eq!(reads(&c.param("at", 2), &node), then);

    let asked = json!({"expression": "count(//item)", "at": 2});
    assert_eq!(c.json("POST", "/query", &asked).json()["version"], 2);
    c.param("at", 3).json("POST", "/query", &asked).refused(400, "bad-request", "different values of at");
    assert_eq!(c.begin(json!({"read_only": true, "at": 2})).query("count(//item)").values(), ["2"]);
    assert_eq!(c.param("at", 2).get("later.xml").status, 404);
}

#[test]
fn a_time_may_have_an_offset_whose_plus_is_not_encoded() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let time = commits(&c)[0]["time"].as_str().unwrap().to_owned();
    server.sql("SELECT pg_sleep(0.002)");
    price(&c, 1, 6);
    for at in [time.clone(), time.replace('Z', "+00:00"), time.replace('Z', "%2B00:00")] {
        assert_eq!(c.send("GET", &format!("/query?q=1&at={at}"), "").json()["version"], 1, "{at}");
    }
    assert_eq!(c.send("GET", "/query?q=1&at=2999-01-01T00:00:00+02:00", "").json()["version"], 2);
    for at in ["", "yesterday", "2026-03-01", "1.5", "3"] {
        c.param("at", at).query("1").refused(400, "bad-request", "");
    }
}

#[test]
fn the_past_cannot_be_written_or_read_in_another_transaction() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let (past, delete) = (c.param("at", 1), "delete node //tag");
    let steps = json!({"steps": [{"node": {"document": "shop.xml"}, "op": "append", "xml": "<!--c-->"}]});
    let open = c.begin(json!({})).param("at", 1);
    for reply in [
        past.update(delete),
        c.json("POST", "/update", &json!({"expression": delete, "at": 1})),
        past.send("POST", "/explain", delete),
        past.json("POST", "/nodes", &steps),
        past.put("shop.xml", "<a/>"),
        past.delete("shop.xml"),
        open.query("1"),
        open.get("shop.xml"),
        open.send("POST", "/explain", "1"),
        c.json("POST", "/transactions", &json!({"at": 1})),
    ] {
        reply.refused(400, "bad-request", "at");
    }
    assert_eq!(commits(&c).len(), 1);
}

#[test]
fn hints_are_about_the_documents_of_then() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put("d", "<r/>").ok();
    c.update("insert node <a xmlns='urn:old'/> into /r").ok();
    c.update("replace node /r/* with <a xmlns='urn:new'/>").ok();
    let hints = |at: u64| c.param("at", at).query("//a").ok().json()["hints"].take();
    assert_eq!(hints(1), Value::Null);
    for (at, namespace) in [(2, "urn:old"), (3, "urn:new")] {
        assert!(matches!(&hints(at).as_array().unwrap()[..], [hint] if hint.as_str().unwrap().contains(namespace)));
    }
}

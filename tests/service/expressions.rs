//! Queries and updates over HTTP: how they are asked, and how they are answered.

use serde_json::json;

use crate::support::{Client, Server};

fn shop(server: &Server) -> Client {
    let c = server.collection(json!({}));
    c.put("b.xml", "<shop><item n='3'>c</item></shop>").ok();
    c.put("a.xml", "<shop><item n='1'>a \"1\"</item><item n='2'>b</item><x xmlns='urn:x'/></shop>").ok();
    c
}

#[test]
fn items_have_types_and_stored_nodes_their_place() {
    let server = Server::start();
    let mut answer = shop(&server).query("(//@n)[1], <new/>, 1.5, 1 div 0, true(), 'text'").ok().json();
    assert!(answer["items"][0].as_object_mut().unwrap().remove("id").is_some());
    let items = json!([
        {"type": "attribute", "name": "n", "value": "1", "document": "a.xml"},
        {"type": "element", "name": "new", "value": "<new/>"},
        {"type": "number", "value": 1.5},
        {"type": "number", "value": "Infinity"},
        {"type": "boolean", "value": true},
        {"type": "string", "value": "text"},
    ]);
    assert_eq!(answer, json!({"items": items, "version": 2}));
}

#[test]
fn an_expression_comes_as_body_parameter_or_json() {
    let server = Server::start();
    let c = shop(&server);
    let form = c.header("Content-Type", "application/x-www-form-urlencoded");
    assert_eq!(form.send("POST", "/query", "count(//item) + 1").values(), ["4"]);
    assert_eq!(c.param("q", "count(//item) + 1").param("document", "b.xml").send("GET", "/query", "").values(), ["2"]);
    let asked = json!({
        "expression": "count(//item[@n = $n] | //p:x), $text",
        "document": "a.xml",
        "namespaces": {"p": "urn:x"},
        "variables": {"n": [2, 3], "text": "'] | //item"},
    });
    assert_eq!(c.json("POST", "/query", &asked).values(), ["2", "'] | //item"]);
}

#[test]
fn results_are_paged_and_come_in_three_forms() {
    let server = Server::start();
    let c = shop(&server);
    assert_eq!(c.param("offset", 1).param("limit", 1).query("//item/text()").values(), ["b"]);
    assert_eq!(c.header("Accept", "text/plain").query("//item/text()").text(), "a \"1\"\nb\nc\n");
    let lines = c.begin(json!({})).header("Accept", "text/plain;q=0.5, application/x-ndjson").query("1, 2");
    assert_eq!(lines.text(), "{\"type\":\"number\",\"value\":1}\n{\"type\":\"number\",\"value\":2}\n");
    assert!(c.query("//x").json()["hints"][0].as_str().unwrap().contains("urn:x"));
}

#[test]
fn versions_count_the_commits_that_changed_something() {
    let server = Server::start();
    let c = shop(&server);
    assert_eq!(c.update("delete node //nothing").json(), json!({"changes": 0, "version": 2}));
    let reading = c.update("count(//item)").json();
    assert_eq!([&reading["changes"], &reading["version"]], [0, 2]);
    let txn = c.begin(json!({}));
    assert_eq!(txn.update("delete node //item").json(), json!({"changes": 3}));
    assert_eq!(txn.query("count(//item)").json(), json!({"items": [{"type": "number", "value": 0}]}));
    assert_eq!([txn.commit().json(), txn.commit().json()], [json!({"version": 3}), json!({"version": 3})]);
    assert_eq!([txn.rollback().code(), txn.query("1").code()], ["transaction-ended"; 2]);
}

#[test]
fn every_error_is_a_problem_with_a_code() {
    let server = Server::start();
    let c = shop(&server);
    let syntax = c.query("//item[\n1 +]").json();
    assert_eq!(json!([syntax["code"], syntax["line"], syntax["column"]]), json!(["XPST0003", 2, 4]));
    for (reply, status, code) in [
        (c.query("delete node //item"), 400, "XUST0001"),
        (c.update("delete node //item, rename node //none as 'a'"), 422, "XUDY0027"),
        (c.update("insert node <second/> after (/shop)[1]"), 422, "invalid-document"),
        (c.param("document", "none.xml").query("/"), 404, "not-found"),
        (c.param("txn", "none").query("/"), 404, "not-found"),
        (c.param("tnx", "1").update("delete node //item"), 400, "bad-request"),
        (c.param("limit", "-1").query("/"), 400, "bad-request"),
        (c.json("POST", "/query", &json!({"expression": "$a", "variables": {"a": "\u{1}"}})), 400, "bad-request"),
        (c.header("Content-Type", "application/json").send("POST", "/query", "{"), 400, "bad-request"),
        (c.send("POST", "/query", b"'\xFF'"), 400, "bad-request"),
        (c.send("GET", "/documents/%FF", ""), 400, "bad-request"),
        (c.put("a\0b", "<a/>"), 400, "bad-request"),
        (c.send("DELETE", "/query", ""), 405, "bad-request"),
        (c.send("GET", "/nothing", ""), 404, "not-found"),
        (server.named("none").query("/"), 404, "not-found"),
    ] {
        assert_eq!((reply.status, reply.code().as_str()), (status, code), "{reply:?}");
        assert_eq!(reply.header("Content-Type"), Some("application/problem+json"));
        assert_eq!(reply.json()["retryable"], false);
    }
    assert_eq!(c.query("count(//item)").values(), ["3"]);
}

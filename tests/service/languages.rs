//! Choosing a language, and what XQuery 3.1 adds to requests and answers.

use serde_json::{Value, json};

use crate::support::{Client, Reply, Server};

const ORDERS: &str = "<r><o n='a' d='2023-05-01'/><o n='b' d='2025-02-01'/></r>";
/// It finds `b` by the rules of XQuery, and nothing by those of XPath 1.0.
const RECENT: &str = "//o[@d >= '2024-01-01']/@n";
const OUTPUT: &str = "declare namespace output = 'http://www.w3.org/2010/xslt-xquery-serialization';";

fn orders(server: &Server, settings: Value) -> Client {
    let c = server.collection(settings);
    c.put("a.xml", ORDERS).ok();
    c
}

/// For JSON that `Value` cannot hold.
fn send_text(client: &Client, path: &str, json: &str) -> Reply {
    client.header("Content-Type", "application/json").send("POST", path, json)
}

#[test]
fn the_language_is_the_requests_or_else_the_expressions_or_else_the_collections() {
    let mut server = Server::start();
    let (old, new) = (orders(&server, json!({})), orders(&server, json!({"language": "xquery-3.1"})));
    new.json("PUT", "", &json!({"fragment_nodes": 9})).ok();
    server.restart();
    assert_eq!([&old, &new].map(|c| c.send("GET", "", "").json()["language"].take()), ["xpath-1.0", "xquery-3.1"]);
    let versioned = format!("xquery version '3.1'; {RECENT}");
    let with_field =
        |c: &Client, language| c.json("POST", "/query", &json!({"expression": RECENT, "language": language}));
    for (reply, is_xquery) in [
        (old.query(RECENT), false),
        (new.query(RECENT), true),
        (new.begin(json!({})).query(RECENT), true),
        (old.query(&versioned), true),
        (old.param("language", "xpath-1.0").query(&versioned), false),
        (old.param("language", "xquery-3.1").param("q", RECENT).send("GET", "/query", ""), true),
        (with_field(&old, "xquery-3.1"), true),
        (with_field(&new, "xpath-1.0"), false),
    ] {
        assert_eq!(reply.values(), if is_xquery { &["b"][..] } else { &[] });
    }
    with_field(&old.param("language", "xpath-1.0"), "xquery-3.1").refused(400, "bad-request", "different languages");
    for reply in [
        with_field(&old, "xquery"),
        old.param("language", "xquery").query("1"),
        old.json("PUT", "", &json!({"language": "xquery"})),
    ] {
        reply.refused(400, "bad-request", "xquery-3.1");
    }
}

#[test]
fn what_is_ambiguous_gets_a_hint_in_a_query_and_a_refusal_in_an_update() {
    let server = Server::start();
    let c = orders(&server, json!({}));
    assert!(c.query(&format!("1, {RECENT}")).json()["hints"].to_string().contains("xquery"));
    // The longer answer is on its way before it is whole.
    for count in [1, 50_000] {
        for form in ["text/plain", "application/x-ndjson", "application/xml"] {
            let reply = c.header("Accept", form).query(&format!("1 to {count}, {RECENT}")).ok();
            assert!(reply.header("Xmltm-Hint").is_some(), "{form}");
        }
    }
    let delete = "delete nodes //o[not(@d >= '2024-01-01')]";
    let (txn, keyed) = (c.begin(json!({})), c.header("Idempotency-Key", "k"));
    txn.update(delete).refused(422, "ambiguous-expression", "xquery");
    txn.commit().ok();
    keyed.update(delete).refused(422, "ambiguous-expression", "xquery");
    assert_eq!(c.get("a.xml").text(), ORDERS);
    assert_eq!(keyed.param("language", "xquery-3.1").update(delete).json(), json!({"changes": 1, "version": 2}));
    assert_eq!(keyed.update(delete).code(), "conflict");
}

#[test]
fn variables_keep_every_digit_and_may_be_objects_or_null() {
    let server = Server::start();
    let c = orders(&server, json!({}));
    let asked = r#"{"expression": "$id + 1, $order?lines?2?sku, count($none), count($list), $order?id",
        "variables": {"id": 123456789012345678901234567890, "none": null, "list": [1, {}, [2, 3]],
            "order": {"id": 1541815603606036481, "lines": [{"sku": "x"}, {"sku": "y"}]}}}"#;
    for language in ["xpath-1.0", "xquery-3.1"] {
        let reply = send_text(&c.param("language", language).header("Accept", "text/plain"), "/query", asked);
        assert_eq!(reply.text(), "123456789012345678901234567891\ny\n0\n3\n1541815603606036481\n");
    }
    let twice = r#"{"expression": "delete nodes //o[@n = $n]", "variables": {"n": "none", "\u006e": "a"}}"#;
    send_text(&c, "/update", twice).refused(400, "bad-request", "\"n\" is given twice");
    send_text(&c, "/query", r#"{"expression": "$a", "variables": {"a": "\u0000"}}"#).refused(400, "bad-request", "");
    send_text(&c, "/query", r#"{"expression": "1", "variables": [1]}"#).refused(400, "bad-request", "an object");
    let deep =
        format!(r#"{{"expression": "$a", "variables": {{"a": {}{}}}}}"#, "[".repeat(500_000), "]".repeat(500_000));
    assert!(matches!(send_text(&c, "/query", &deep).status, 400 | 413));
}

#[test]
fn items_have_their_types_and_may_be_maps_arrays_and_functions() {
    let server = Server::start();
    let c = orders(&server, json!({"language": "xquery-3.1"}));
    let expression = "1.50, xs:date(//o[1]/@d), 1e0 div 0, true(), map {'a': [1, 'b']}, [[], 2], true#0";
    let mut items = c.query(expression).ok().json()["items"].take().as_array().unwrap().clone();
    let lines = c.header("Accept", "application/x-ndjson").query(expression);
    assert_eq!(lines.text().lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>(), items);
    assert_eq!(items.pop().unwrap()["type"], "function");
    let expected = [
        json!({"type": "number", "value": 1.5, "xs": "xs:decimal", "lexical": "1.5"}),
        json!({"type": "string", "value": "2023-05-01", "xs": "xs:date", "lexical": "2023-05-01"}),
        json!({"type": "number", "value": "Infinity", "xs": "xs:double", "lexical": "INF"}),
        json!({"type": "boolean", "value": true, "xs": "xs:boolean", "lexical": "true"}),
        json!({"type": "map", "value": {"a": [1, "b"]}}),
        json!({"type": "array", "value": [[], 2]}),
    ];
    assert_eq!(items, expected);
    assert_eq!(c.header("Accept", "text/plain").query("map {'a': 'x&#10;y'}, [1]").text(), "{\"a\":\"x\\ny\"}\n[1]\n");
    assert_eq!(c.param("language", "xpath-1.0").query("1").json()["items"], json!([{"type": "number", "value": 1}]));
}

#[test]
fn a_result_is_serialized_if_the_client_or_the_query_asks_for_that() {
    let server = Server::start();
    let c = orders(&server, json!({"language": "xquery-3.1"}));
    let plain = "<a>&lt;</a>, 1, 2";
    let declared = format!("{OUTPUT} declare option output:method 'html'; <p><br/></p>");
    let browser = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
    for (accept, plain_type, declared_type) in [
        ("*/*", "application/json", "application/json"),
        (browser, "application/json", "text/html"),
        ("application/xml", "application/xml", "text/html"),
        ("application/xml, */*", "application/xml", "text/html"),
        ("application/json;q=0.5, application/xml", "application/xml", "text/html"),
        ("application/xml, application/json", "application/json", "application/json"),
        ("application/json, text/plain, */*", "application/json", "application/json"),
        ("application/xml;q=0", "application/json", "application/json"),
        ("text/html", "application/json", "text/html"),
        ("application/x-ndjson", "application/x-ndjson", "application/x-ndjson"),
        ("*/*, text/plain;q=0.9", "text/plain", "text/html"),
    ] {
        for (expression, wanted) in [(plain, plain_type), (&declared, declared_type)] {
            let reply = c.header("Accept", accept).query(expression).ok();
            assert_eq!(reply.header("Content-Type").unwrap().split(';').next(), Some(wanted), "{accept}");
        }
    }
    let xml = c.header("Accept", "application/xml");
    assert!(xml.begin(json!({})).query(plain).text().ends_with("<a>&lt;</a>1 2"));
    assert!(xml.param("limit", 1).query(plain).text().ends_with("<a>&lt;</a>"));
    assert!(c.send("POST", "/query", declared.as_bytes()).text().ends_with("<p><br></p>"));
    assert!(c.query(&declared).json()["hints"].to_string().contains("Accept: application/xml"));
    assert_eq!(xml.query("//@n").code(), "SENR0001");
    let typed = |name: &str| xml.query(&format!("{OUTPUT} declare option output:media-type '{name}'; <a/>"));
    assert!(typed("image/svg+xml").header("Content-Type").unwrap().starts_with("image/svg+xml"));
    assert_eq!(typed("text/xml&#10;Set-Cookie: a=b").code(), "SEPM0016");
}

#[test]
fn an_update_answers_with_its_output_as_it_was_before_the_changes() {
    let mut server = Server::start();
    let c = orders(&server, json!({}));
    let (keyed, before) = (c.header("Idempotency-Key", "k"), c.query("//o[1]").json()["items"][0].take());
    let expression = "delete node //o[1], update:output((//o[1], count(//o), 123456789012345678901234567890))";
    let first = keyed.update(expression).ok();
    assert_eq!((&first.json()["items"][0], first.values()[1].as_str(), first.changes()), (&before, "2", 1));
    assert!(first.text().contains("\"value\":123456789012345678901234567890"), "{first:?}");
    server.restart();
    assert_eq!(keyed.update(expression).text(), first.text());

    let txn = c.begin(json!({}));
    assert_eq!(
        txn.update("update:output(string(//@n))").json(),
        json!({"changes": 0, "items": [{"type": "string", "value": "b"}]})
    );
    // What it has put out, it has read.
    assert_eq!(c.param("lock_timeout_ms", 0).update("replace value of node //@n with 'c'").code(), "lock-timeout");
    txn.commit().ok();
    assert_eq!(c.update("count(//o)").ok().json().get("items"), None);
    assert_eq!(c.query("update:output(1)").code(), "XUST0001");
    let declared = c.update(&format!("{OUTPUT} declare option output:method 'text'; update:output(1)"));
    assert!(declared.json()["hints"].to_string().contains("answered in JSON"), "{declared:?}");
}

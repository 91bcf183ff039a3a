//! What an update answers besides its number of changes, and how a request asks for indentation.

use serde_json::{Value, json};

use crate::support::{Client, Reply, Server};

const INDENTED: &str = "<r>\n  <a/>\n  <b/>\n</r>";

fn ids(collection: &Client, path: &str) -> Value {
    let items = collection.query(path).ok().json()["items"].take();
    items.as_array().unwrap().iter().map(|item| item["id"].clone()).collect()
}

fn inserted(collection: &Client, expression: &str) -> Value {
    let asked = json!({"expression": expression, "return_ids": true});
    collection.json("POST", "/update", &asked).ok().json()["inserted"].take()
}

#[test]
fn inserted_nodes_are_answered_in_document_order_with_the_ids_that_they_keep() {
    let mut server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 2}));
    c.put("b.xml", "<s>text</s>").ok();
    c.put("a.xml", "<r><a/><b/><old/></r>").ok();
    let txn = c.begin(json!({}));
    let answered = inserted(
        &txn,
        "insert node <n4/> into /s, insert nodes (<n2><below/></n2>, <n3/>) into /r, insert node <n1/> into //a, \
         insert node attribute n {1} into //b, replace node //old with <!--new-->",
    );
    txn.commit().ok();
    server.restart();
    assert_eq!(answered.as_array().unwrap().len(), 6);
    assert_eq!(answered, ids(&c, "//n1 | //n2 | //n3 | //n4 | //@n | //comment()"));

    assert_eq!(inserted(&c, "move node //n1 into //n3"), ids(&c, "//n3/n1"));
    assert_eq!(inserted(&c, "insert node 'more' before //n4"), ids(&c, "/s/text()"));
    assert_eq!(inserted(&c, "delete node //n2"), json!([]));
    assert_eq!(c.update("insert node <quiet/> into /r").ok().json().get("inserted"), None);
    let by_parameter = c.param("return_ids", true).send("POST", "/update", "insert node <n5/> into /r");
    assert_eq!(by_parameter.ok().json()["inserted"], ids(&c, "//n5"));
}

#[test]
fn a_repetition_gets_the_first_ids_and_a_key_tells_the_parameters_apart() {
    let mut server = Server::start();
    let c = server.collection(json!({"namespaces": {"p": "urn:p"}}));
    c.put("a.xml", "<r/>").ok();
    let (keyed, insert) = (c.header("Idempotency-Key", "k"), "insert node <p:n/> into /r");
    let first = keyed.param("return_ids", true).update(insert).ok().json();
    assert_eq!(first["inserted"], ids(&c, "//p:n"));
    for other in [keyed.clone(), keyed.param("return_ids", true).param("indent", true)] {
        assert_eq!(other.update(insert).code(), "conflict");
    }
    c.json("PUT", "", &json!({"namespaces": {}})).ok();
    server.restart();
    assert_eq!(keyed.param("return_ids", true).update(insert).json(), first);
    assert_eq!(c.header("Idempotency-Key", "new").update(insert).code(), "XPST0081");
}

/// Sends JSON through `client`, with the ids that `collection` has for the elements `$a` and `$b`.
fn on_nodes(collection: &Client, client: &Client, method: &str, path: &str, body: &Value) -> Reply {
    let [a, b] = ["//a", "//b"].map(|path| ids(collection, path)[0].as_str().unwrap().to_owned());
    let fill = |text: &str| text.replace("$a", &a).replace("$b", &b);
    client.header("Content-Type", "application/json").send(method, &fill(path), fill(&body.to_string()))
}

// What becomes of `INDENTED`, with `indent` and without.
const APPENDED: [&str; 2] = ["<r>\n  <a/>\n  <b/>\n  <c/>\n</r>", "<r>\n  <a/>\n  <b/><c/>\n</r>"];
const REMOVED: [&str; 2] = ["<r>\n  <b/>\n</r>", "<r>\n  \n  <b/>\n</r>"];
const MOVED: [&str; 2] = ["<r>\n  <b/>\n  <a/>\n</r>", "<r>\n  \n  <b/><a/>\n</r>"];

#[test]
fn indent_is_the_requests_or_else_the_collections() {
    let server = Server::start();
    let patch = "<diff><add sel='/r/b' pos='after'><c/></add></diff>";
    let with_fields = [
        ("/update", json!({"expression": "insert node <c/> after //b"}), APPENDED),
        ("/update", json!({"expression": "delete node //a"}), REMOVED),
        ("/nodes/$b/after", json!({"xml": "<c/>"}), APPENDED),
        ("/nodes/$a/move", json!({"to": "$b", "position": "after"}), MOVED),
        ("/nodes", json!({"steps": [{"node": "$a", "op": "delete"}]}), REMOVED),
    ];
    for setting in [false, true] {
        let c = server.collection(json!({"indent": setting}));
        assert_eq!(c.send("PUT", "", "").json()["indent"], setting);
        for asked in [None, Some(!setting)] {
            let check = |[indented, plain]: [&str; 2], write: &dyn Fn(&Client) -> Reply| {
                c.put("a.xml", INDENTED).ok();
                write(&asked.map_or(c.clone(), |indent| c.param("indent", indent))).ok();
                assert_eq!(c.get("a.xml").text(), if asked.unwrap_or(setting) { indented } else { plain });
            };
            for (path, body, expected) in &with_fields {
                let mut with_field = body.clone();
                with_field["indent"] = json!(asked);
                check(*expected, &|client| on_nodes(&c, client, "POST", path, body));
                check(*expected, &|_| on_nodes(&c, &c, "POST", path, &with_field));
            }
            check(REMOVED, &|client| on_nodes(&c, client, "DELETE", "/nodes/$a", &json!({})));
            check(APPENDED, &|client| {
                client.header("Content-Type", "application/xml-patch+xml").send("PATCH", "/documents/a.xml", patch)
            });
        }
    }
}

#[test]
fn the_white_space_that_indent_adds_is_not_among_the_inserted() {
    let server = Server::start();
    let c = server.collection(json!({"indent": true}));
    c.put("a.xml", INDENTED).ok();
    assert_eq!(inserted(&c, "insert nodes (<c/>, <d/>) as last into /r"), ids(&c, "//c | //d"));
}

#[test]
fn what_only_an_update_acts_on_is_refused_elsewhere() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put("a.xml", INDENTED).ok();
    for (field, advice) in [("indent", "output:indent"), ("return_ids", "with an update")] {
        for path in ["/query", "/explain"] {
            c.json("POST", path, &json!({"expression": "/r", field: true})).refused(400, "bad-request", advice);
        }
        let asked = json!({"expression": "delete node //a", field: true});
        assert_eq!(c.json("POST", "/query", &asked).code(), "XUST0001");
        c.json("POST", "/explain", &asked).ok();
        c.param(field, false).json("POST", "/update", &asked).refused(400, "bad-request", "different values");
    }
    assert_eq!(c.get("a.xml").text(), INDENTED);
}

//! Why a query found nothing, or an update changed nothing.

use serde_json::json;

use crate::support::{Client, Reply, Server};

fn namespaced(server: &Server) -> Client {
    let c = server.collection(json!({}));
    c.put("a.xml", "<r xmlns='urn:é%'><c/></r>").ok();
    c
}

fn hints(reply: Reply) -> String {
    reply.ok().json()["hints"].to_string()
}

#[test]
fn an_update_that_changed_nothing_says_why() {
    let server = Server::start();
    let c = namespaced(&server);
    let keyed = c.header("Idempotency-Key", "k");
    for client in [&c, &c.begin(json!({"isolation": "committed"})), &keyed, &keyed] {
        assert!(hints(client.update("delete nodes //c")).contains("urn:é%"));
    }
    for path in ["delete /*:r/*:c", "delete/*:r/*:c"] {
        assert!(hints(c.update(path)).contains("delete nodes PATH"));
    }
    assert!(hints(c.update("count(//*)")).contains("/query"));
    c.update("replace value of node //c with 1").refused(422, "XUDY0027", "urn:é%");
    assert_eq!(c.update("delete nodes //*:none").json(), json!({"changes": 0, "version": 1}));
    assert_eq!(c.update("delete nodes (//c, //*:c)").json(), json!({"changes": 1, "version": 2}));
}

#[test]
fn an_update_in_the_words_of_sql_server_is_told_the_standard_ones() {
    let server = Server::start();
    let c = namespaced(&server);
    for (expression, form) in [
        ("delete (/r/c)[1]", "delete nodes PATH"),
        ("delete r/c", "delete nodes PATH"),
        ("DELETE NODE /r/c", "lower case"),
        ("for $node in //c return delete $node", "delete nodes PATH"),
        ("insert <node/> into (/r)[1]", "insert nodes CONTENT"),
        ("insert <n>1</n> as first into (/r)[1]", "insert nodes CONTENT"),
        ("declare namespace p = 'urn:p';\ninsert attribute k {'1'} into (/p:r)[1]", "insert nodes CONTENT"),
        ("insert (<a/>, <b/>) after (/r/c)[1]", "insert nodes CONTENT"),
        ("insert text {'t'} into (/r)[1]", "insert nodes CONTENT"),
        ("replace value of (/r/c/text())[1] with 'x'", "replace value of node PATH"),
    ] {
        let reply = c.update(expression);
        assert!(reply.status == 400 && reply.text().matches(form).count() == 1, "{expression}: {reply:?}");
    }
    for expression in ["delete node //c[", "replace value of node //c with", "//delete ]"] {
        let reply = c.update(expression);
        assert!(reply.status == 400 && !reply.text().contains("is written"), "{expression}: {reply:?}");
    }
}

#[test]
fn an_empty_result_has_hints_in_every_form() {
    let server = Server::start();
    let c = namespaced(&server);
    assert!(hints(c.query("for $c in //*:c return DELETE /*:r")).contains("delete nodes PATH"));
    for form in ["text/plain", "application/x-ndjson"] {
        let client = c.header("Accept", form);
        let empty = client.query("//c").ok();
        assert!(empty.body.is_empty() && empty.header("Xmltm-Hint").unwrap().contains("urn:%C3%A9%25"), "{empty:?}");
        assert_eq!(client.query("//c, 1").ok().header("Xmltm-Hint"), None);
    }
}

#[test]
fn hints_keep_the_head_of_an_answer_small() {
    let server = Server::start();
    let c = server.collection(json!({}));
    let names: Vec<String> = (0..30).map(|n| format!("e{n}")).collect();
    c.put("a.xml", format!("<r xmlns='urn:a'><{}/></r>", names.join("/><"))).ok();
    let empty = c.header("Accept", "text/plain").query(&format!("//{}", names.join(" | //"))).ok();
    let bytes: usize = empty.headers.get_all("Xmltm-Hint").iter().map(|hint| hint.len()).sum();
    assert!((1000..=2048).contains(&bytes), "{bytes}");
}

//! Authors and messages, and the rights that the history needs.

use serde_json::{Value, json};

use super::feed::{commits, price, shop};
use crate::support::{Client, Database, Launch, Raw, Server};

fn signed(client: &Client, author: &str, message: &str) -> Client {
    client.header("Xmltm-Author", author).header("Xmltm-Message", message)
}

/// The author and message of the latest commit.
fn latest(collection: &Client) -> Value {
    let commit = commits(collection).pop().unwrap();
    json!([commit["author"], commit["message"]])
}

#[test]
fn every_kind_of_write_has_its_author_and_message() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    assert_eq!(latest(&c), json!([null, null]));
    let tag = c.query("//tag").json()["items"][0]["id"].as_str().unwrap().to_owned();
    let steps = json!({"steps": [{"node": tag, "op": "append", "xml": "<a/>"}]}).to_string();
    for (method, path, media_type, body) in [
        ("POST", "/update", "text/plain", "rename node //tag as 'label'"),
        ("PUT", &format!("/nodes/{tag}/value"), "text/plain", "new"),
        ("POST", "/nodes", "application/json", &steps),
        ("DELETE", &format!("/nodes/{tag}"), "text/plain", ""),
        ("PATCH", "/documents/shop.xml", "application/xml-patch+xml", "<diff><remove sel='/*/*[1]'/></diff>"),
        ("PUT", "/documents/shop.xml", "application/xml", "<shop/>"),
        ("DELETE", "/documents/shop.xml", "text/plain", ""),
    ] {
        signed(&c, method, path).header("Content-Type", media_type).send(method, path, body).ok();
        assert_eq!(latest(&c), json!([method, path]));
    }
}

#[test]
fn a_transaction_keeps_what_its_requests_have_said_unless_its_commit_says_otherwise() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let run = |begin: [&str; 2], write: [&str; 2], commit: [&str; 2]| {
        let open = signed(&c, begin[0], begin[1]).begin(json!({}));
        signed(&open, write[0], write[1]).update("insert node <e/> into /shop").ok();
        signed(&open, "", "").update("insert node <e/> into /shop").ok();
        signed(&open, commit[0], commit[1]).commit().ok();
        latest(&c)
    };
    assert_eq!(run(["ann", "begun"], ["", ""], ["", ""]), json!(["ann", "begun"]));
    assert_eq!(run(["ann", "begun"], ["", "written"], ["", ""]), json!(["ann", "written"]));
    assert_eq!(run(["ann", ""], ["", "written"], ["bob", ""]), json!(["bob", "written"]));
    assert_eq!(run(["", ""], ["ann", "written"], ["", "committed"]), json!(["ann", "committed"]));
}

#[test]
fn whoever_is_in_the_way_is_named() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    c.header("Xmltm-Author", "Zo%C3%AB").begin(json!({})).update("delete node //tag").ok();
    assert_eq!(c.send("GET", "/transactions", "").json()["transactions"][0]["author"], "Zoë");
    assert_eq!(c.send("GET", "/locks", "").json()["locks"][0]["author"], "Zoë");
    c.param("lock_timeout_ms", 0).update("delete node //tag").refused(409, "lock-timeout", "Zoë");
}

#[test]
fn a_header_that_cannot_be_kept_is_refused_before_anything_changes() {
    let server = Server::start();
    let c = shop(server.named("c"));
    let open = c.begin(json!({}));
    open.put("new.xml", "<new/>").ok();
    for (name, value, words) in [
        ("Xmltm-Author", "%FF".into(), "not UTF-8"),
        ("Xmltm-Author", "a%0Ab".into(), "control characters"),
        ("Xmltm-Author", "%C3%AB".repeat(128), "255 bytes"),
        ("Xmltm-Message", "a%00".into(), "NUL"),
        ("Xmltm-Message", "m".repeat(4097), "4096 bytes"),
    ] {
        c.header(name, &value).delete("shop.xml").refused(400, "bad-request", words);
        open.header(name, &value).commit().refused(400, "bad-request", words);
    }
    let head =
        "DELETE /v1/collections/c/documents/shop.xml HTTP/1.1\r\nHost: localhost\r\nXmltm-Message: é: 5% + 1\r\n";
    Raw::to(&server).say(head).say("Xmltm-Message: b\r\n\r\n").reply().refused(400, "bad-request", "twice");
    assert_eq!(commits(&c).len(), 1);
    open.commit().ok();
    Raw::to(&server).say(head).say("\r\n").reply().ok();
    assert_eq!(latest(&c), json!([null, "é: 5% + 1"]));
}

#[test]
fn with_tokens_the_author_is_the_token_and_the_history_needs_rights_also_through_another_instance() {
    const TOKENS: &str = "ann:ann-0123456789abcdef:write=c eve:eve-0123456789abcdef:read=c \
                          bob:bob-0123456789abcdef:admin=other root:root-0123456789abcdef:admin=c";
    let launch = || Launch::on(&Database::shared()).args(&["--tokens", TOKENS]);
    let (mut owner, mut front) = (launch().start(), launch());
    front.schema = owner.launch.schema.clone();
    let front = front.start();
    let bearing =
        |server: &Server, name| server.named("c").header("Authorization", format!("Bearer {name}-0123456789abcdef"));
    shop(bearing(&owner, "ann"));
    let [ann, eve, bob] = ["ann", "eve", "bob"].map(|name| bearing(&front, name));

    let mut events = eve.param("since", 1).events();
    signed(&ann, "bob", "").update("delete node //tag").refused(400, "bad-request", "the token's name");
    price(&signed(&ann, "ann", "%C3%A9"), 1, 6);
    assert_eq!((latest(&eve), events.commit()["author"].take()), (json!(["ann", "é"]), json!("ann")));
    let open = ann.begin(json!({}));
    open.update("delete node //tag").ok();
    open.commit().ok();
    assert_eq!((latest(&eve), events.commit()["version"].take()), (json!(["ann", null]), json!(3)));

    assert_eq!(eve.param("at", 1).query("count(//tag)").values(), ["1"]);
    for accept in ["application/json", "text/event-stream"] {
        bob.header("Accept", accept).send("GET", "/changes", "").refused(403, "forbidden", "read");
        assert_eq!(front.named("c").header("Accept", accept).send("GET", "/changes", "").status, 401);
    }
    bob.send("GET", "/diff?document=shop.xml&from=1", "").refused(403, "forbidden", "read");
    eve.send("POST", "/changes/2/revert", "").refused(403, "forbidden", "write");
    ann.send("DELETE", "/changes?before=2", "").refused(403, "forbidden", "admin");

    // A token is revoked by starting again without it.
    let mut direct = bearing(&owner, "eve").param("since", 3).events();
    owner.terminate();
    assert_eq!([direct.error(), events.error()], ["unavailable"; 2]);
    owner.launch.args = ["--tokens", "ann:ann-0123456789abcdef:write=c"].map(String::from).into();
    owner.restart();
    assert_eq!(bearing(&owner, "eve").header("Accept", "text/event-stream").send("GET", "/changes", "").status, 401);
}

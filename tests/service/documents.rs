//! Collections and documents: bytes, names, conditions, listing, patches and limits.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::{Client, Server};

const AWKWARD: &str = "\u{feff}<?xml version='1.0' encoding=\"utf-8\" ?>\r\n<!DOCTYPE r [<!ENTITY me 'J&#252;rgen'>]>\r\n\
    <!-- c --><r  a = 'x&amp;y'\r\n   b=\"&me;\">\r\n <p>&me; &#x263A;<![CDATA[<&>]]></p >\r\n <n>1</n><e /></r>\r\n<?end?>";

fn detail(reply: &Value) -> &str {
    reply["detail"].as_str().unwrap()
}

#[test]
fn bytes_come_back_and_an_update_changes_only_its_own() {
    let mut server = Server::start();
    for fragment_nodes in [2, 256] {
        let c = server.collection(json!({"fragment_nodes": fragment_nodes}));
        assert_eq!(c.put("ü/a b.xml", AWKWARD).status, 201);
        server.restart();
        assert_eq!(c.get("ü/a b.xml").text(), AWKWARD);
        assert_eq!(
            c.query("string(//p), string(/r/@b), //p").values(),
            ["Jürgen ☺<&>", "Jürgen", "<p>Jürgen ☺&lt;&amp;&gt;</p>"]
        );
        assert_eq!(c.update("replace value of node //n with 2, replace value of node /r/@a with \"'\"").changes(), 2);
        assert_eq!(c.get("ü/a b.xml").text(), AWKWARD.replace(">1<", ">2<").replace("x&amp;y", "&apos;"));
    }
    server.assert_sound();
}

#[test]
fn a_document_larger_than_the_cache_is_read_queried_and_changed() {
    let server = Server::with(&["--cache-mb", "1"]);
    let c = server.collection(json!({}));
    let items: String =
        (0..10_000).map(|n| format!("<item id='i{n}'><name>{n:0240}</name><n>{n}</n></item>\n")).collect();
    let xml = format!("<list>\n{items}</list>");
    c.put("big.xml", &xml).ok();
    assert_eq!(
        c.query("count(//item), string(//item[@id = 'i9000']/n), count(//n[. < 10])").values(),
        ["10000", "9000", "10"]
    );
    let explained = c.json("POST", "/explain", &json!({"expression": "//item[@id = 'i5000']/n"})).ok().json();
    assert!(explained["candidate_fragments"].as_u64().unwrap() <= 2, "{explained}");
    c.update("replace value of node //item[@id = 'i5000']/n with 'x'").ok();
    assert!(c.get("big.xml").text() == xml.replace("<n>5000<", "<n>x<"));
    let lines = c.header("Accept", "application/x-ndjson").query("//name").ok();
    assert_eq!((lines.header("Transfer-Encoding"), lines.text().lines().count()), (Some("chunked"), 10_000));
}

#[test]
fn other_encodings_and_gzip_are_taken() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.header("Content-Type", "text/xml; charset=\"ISO-8859-1\"").put("latin.xml", b"<a>\xFC</a>").ok();
    let utf16: Vec<u8> = "\u{feff}<a>ü</a>".encode_utf16().flat_map(u16::to_be_bytes).collect();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&utf16).unwrap();
    c.header("Content-Encoding", "gzip").put("wide.xml", packed.finish().unwrap()).ok();
    assert_eq!(c.query("/a/text()").values(), ["ü", "ü"]);
    let refused = c.put("bad.xml", b"<a>\n\xFC</a>").json();
    assert!(
        refused["code"] == "malformed-xml" && refused["line"] == 2 && detail(&refused).contains("UTF-8"),
        "{refused}"
    );
    assert_eq!(c.header("Content-Encoding", "gzip").put("bad.xml", "<a/>").code(), "bad-request");
}

#[test]
fn conditions_follow_the_etag() {
    let server = Server::start();
    let c = server.collection(json!({}));
    let etag = |c: &Client| c.get("a.xml").header("ETag").unwrap().to_owned();
    assert_eq!(c.header("If-Match", "*").put("a.xml", "<a/>").status, 412);
    let first = c.header("If-None-Match", "*").put("a.xml", "<a/>").ok().header("ETag").unwrap().to_owned();
    assert_eq!(etag(&c), first);
    assert_eq!(c.header("If-None-Match", "*").put("a.xml", "<b/>").code(), "precondition-failed");
    assert_eq!(c.header("If-None-Match", format!("\"other\", W/{first}")).get("a.xml").status, 304);
    assert_eq!(c.header("If-Match", format!("W/{first}")).get("a.xml").status, 412);
    let head = c.send("HEAD", "/documents/a.xml", "");
    assert_eq!([head.header("ETag"), head.header("Content-Length")], [Some(first.as_str()), Some("4")]);

    let txn = c.begin(json!({}));
    txn.update("insert node <b/> into /a").ok();
    assert!(etag(&txn) != first && etag(&c) == first);
    txn.rollback().ok();
    assert_eq!(c.header("If-Match", &first).put("a.xml", "<a/>").status, 200);
    assert_eq!(c.header("If-Match", &first).delete("a.xml").status, 412);
    let second = etag(&c);
    assert_eq!(c.header("If-Match", &second).delete("a.xml").status, 204);
    assert_eq!(c.delete("a.xml").code(), "not-found");
    c.send("DELETE", "", "").ok();
    c.put("a.xml", "<a/>").ok();
    assert!(![first, second].contains(&etag(&c)));
}

#[test]
fn listings_are_paged_by_name() {
    let server = Server::start();
    let c = server.collection(json!({}));
    ["b/2", "a", "b/1", "c", "b/3"].into_iter().for_each(|name| drop(c.put(name, "<a/>").ok()));
    let page = |c: Client| {
        let page = c.param("prefix", "b/").param("limit", 2).send("GET", "/documents", "").ok().json();
        json!([
            page["documents"].as_array().unwrap().iter().map(|entry| &entry["name"]).collect::<Vec<_>>(),
            page["next"]
        ])
    };
    assert_eq!(page(c.clone()), json!([["b/1", "b/2"], "b/2"]));
    assert_eq!(page(c.param("after", "b/2")), json!([["b/3"], null]));
    let described = c.send("GET", "", "").json();
    assert_eq!([&described["documents"], &described["bytes"], &described["version"]], [5, 20, 5]);
    assert_eq!(server.client().send("GET", "/v1/collections", "").json()["collections"][0]["documents"], 5);
}

#[test]
fn settings_are_checked_and_kept() {
    let mut server = Server::start();
    let c = server.collection(json!({"lock_depth": 2}));
    for bad in [
        json!({"fragment_nodes": 1}),
        json!({"locking": "none"}),
        json!({"lokcing": "dglock"}),
        json!({"namespaces": {"a b": "u"}}),
    ] {
        assert_eq!(c.json("PUT", "", &bad).code(), "bad-request", "{bad}");
    }
    let open = c.begin(json!({}));
    assert_eq!(c.json("PUT", "", &json!({"locking": "document"})).code(), "conflict");
    open.rollback().ok();
    assert_eq!(c.json("PUT", "", &json!({"locking": "document", "namespaces": {"": "urn:d"}})).status, 200);
    c.put("a.xml", "<a xmlns='urn:d'/>").ok();
    server.restart();
    let described = c.send("GET", "", "").json();
    assert_eq!(json!([described["locking"], described["lock_depth"]]), json!(["document", 2]));
    assert_eq!(c.query("count(/a)").values(), ["1"]);
}

#[test]
fn a_patch_applies_in_order_all_or_nothing_under_locks() {
    let server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 2}));
    c.put("a.xml", "<doc k='1'> <old/> </doc>").ok();
    let patch = |c: &Client, operations: &str| {
        let body = format!("<p:patch xmlns:p='urn:ietf:rfc:7351'>{operations}</p:patch>");
        c.header("Content-Type", "application/xml-patch+xml").send("PATCH", "/documents/a.xml", body)
    };
    let good = "<p:add sel='doc'><new id='n'/></p:add><p:add sel='doc/new[@id=\"n\"]' type='@b'>2</p:add>\
                <p:remove sel='doc/old' ws='before'/>";
    assert_eq!(patch(&c, &format!("{good}<p:remove sel='doc/old'/>")).code(), "unlocated-node");
    let reader = c.begin(json!({}));
    reader.query("count(//new)").ok();
    assert_eq!(patch(&c.param("lock_timeout_ms", 0), good).code(), "lock-timeout");
    reader.commit().ok();
    assert_eq!(patch(&c.header("If-Match", "\"stale\""), good).status, 412);
    let patched = patch(&c, good).ok();
    let read = c.get("a.xml");
    assert_eq!(
        (read.text(), read.header("ETag")),
        (r#"<doc k='1'> <new id="n" b="2"/></doc>"#, patched.header("ETag"))
    );
    assert_eq!(c.json("PATCH", "/documents/a.xml", &json!({})).status, 415);
    server.assert_sound();
}

#[test]
fn each_limit_is_refused_by_the_name_of_its_setting() {
    let limits = "--max-document-mb 1 --max-depth 8 --max-expression-kb 1 --max-expression-depth 15 --request-memory-mb 8 \
                  --request-timeout-ms 3000 --max-transactions 1 --entity-expansion-mb 1 --max-label-paths 40";
    let server = Server::with(&limits.split_whitespace().collect::<Vec<_>>());
    let c = server.collection(json!({}));
    c.put("a.xml", "<a/>").ok();
    let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
    let laughs: String = (1..9).map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))).collect();
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bomb.write_all(&vec![b' '; 4 << 20]).unwrap();
    let _open = c.begin(json!({}));
    for (reply, setting) in [
        (c.put("b.xml", format!("<a>{}</a>", "x".repeat(2 << 20))), "max_document_mb"),
        (c.header("Content-Encoding", "gzip").put("b.xml", bomb.finish().unwrap()), "max_document_mb"),
        (c.put("b.xml", nested(9)), "max_depth"),
        (c.update(&format!("insert node {} into /a", nested(8))), "max_"),
        (c.put("b.xml", format!("<!DOCTYPE a [<!ENTITY e0 'ha'>{laughs}]><a>&e8;</a>")), "entity_expansion"),
        (
            c.put("b.xml", format!("<a>{}</a>", (0..50).map(|n| format!("<n{n}/>")).collect::<String>())),
            "max_label_paths",
        ),
        (c.query(&"1,".repeat(600)), "max_expression_kb"),
        (c.query(&format!("{}1{}", "(".repeat(20), ")".repeat(20))), "max_expression_depth"),
        (
            c.query("declare function local:twice($s) { local:twice(concat($s, $s)) }; local:twice('a')"),
            "request_memory_mb",
        ),
        (c.query("some $i in 1 to 50000, $j in 1 to 50000 satisfies $i * $j < 0"), "request_timeout_ms"),
        (c.json("POST", "/transactions", &json!({})), "max_transactions"),
    ] {
        assert!(reply.status == 413 && detail(&reply.json()).contains(setting), "{setting}: {reply:?}");
    }
    assert_eq!(c.update("insert node <b/> into /a").changes(), 1);
}

#[test]
fn an_update_cannot_make_a_document_that_would_not_load() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put("a.xml", "<a><b/></a>").ok();
    for update in [
        "for $i in 1 to 3000 return insert node attribute {concat('n', $i)} {1} into /a",
        "insert node <c>{for $i in 1 to 3000 return attribute {concat('n', $i)} {1}}</c> into /a",
        "for $i in 1 to 1200 return insert node attribute {QName(concat('u', $i), concat('p', $i, ':n'))} {1} into /a",
    ] {
        assert_eq!(c.update(update).code(), "limit-exceeded", "{update}");
    }
    server.assert_sound();
}

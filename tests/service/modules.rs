//! Library modules: keeping them, and importing them.

use serde_json::json;

use crate::support::{Client, Database, Launch, Reply, Server, wait_for};

fn module(namespace: &str, factor: u32) -> String {
    format!("module namespace m = '{namespace}';\r\n(: é :) declare function m:scale($n) {{ {factor} * $n }};")
}

fn scale(collection: &Client) -> Reply {
    collection.query("import module namespace m = 'urn:m'; m:scale(10)")
}

#[test]
fn a_module_is_kept_replaced_imported_and_deleted() {
    let mut server = Server::start();
    let c = server.collection(json!({}));
    c.put("a.xml", "<a>1</a>").ok();
    assert_eq!(scale(&c).code(), "XQST0059");
    let (path, text) = ("/modules/lib/m.xqm", module("urn:m", 2));
    let listed = json!({"name": "lib/m.xqm", "namespace": "urn:m", "bytes": text.len()});
    let created = c.send("PUT", path, &text);
    assert_eq!((created.status, created.json()), (201, listed.clone()));
    let txn = c.begin(json!({}));
    assert_eq!(scale(&txn).values(), ["20"]);
    assert_eq!(txn.send("GET", "/modules", "").json(), json!({"modules": [listed]}));

    let utf16: Vec<u8> = format!("\u{feff}{}", module("urn:m", 3)).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(c.send("PUT", path, utf16).status, 200);
    assert_eq!(scale(&txn).values(), ["30"]);
    let setter = "module namespace s = 'urn:s'; import module namespace m = 'urn:m'; \
                  declare updating function s:set($a) { replace value of node $a with m:scale($a) };";
    c.send("PUT", "/modules/s", setter).ok();
    server.restart();
    assert_eq!(c.send("GET", path, "").text(), module("urn:m", 3));
    let (keyed, update) = (c.header("Idempotency-Key", "k"), "import module namespace s = 'urn:s'; s:set(/a)");
    let first = keyed.update(update).ok().json();
    assert_eq!(scale(&server.collection(json!({}))).code(), "XQST0059");

    assert_eq!([(); 2].map(|()| c.send("DELETE", path, "").status), [204, 404]);
    assert_eq!(scale(&c).code(), "XQST0059");
    server.restart();
    assert_eq!(c.send("GET", path, "").status, 404);
    assert_eq!((keyed.update(update).json(), c.get("a.xml").text()), (first, "<a>3</a>"));
    c.send("DELETE", "", "").ok();
    assert_eq!(server.sql("SELECT count(*) FROM xquery_modules"), ["0"]);
}

#[test]
fn a_module_that_is_refused_changes_nothing() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.send("PUT", "/modules/m", module("urn:m", 2)).ok();
    let faulty = c.send("PUT", "/modules/m", "module namespace m = 'urn:m';\ndeclare function m:f() { 1 + };").json();
    assert_eq!(json!([faulty["code"], faulty["line"], faulty["column"]]), json!(["XPST0003", 2, 30]));
    for text in ["1 + 1", "", "module namespace m = 'urn:m'; (: \0 :)"] {
        assert_eq!(c.send("PUT", "/modules/m", text).status, 400, "{text}");
    }
    assert_eq!(c.header("If-None-Match", "*").send("PUT", "/modules/m", module("urn:m", 3)).status, 412);
    assert_eq!(c.header("If-Match", "*").send("PUT", "/modules/new", module("urn:new", 3)).status, 412);
    assert_eq!(server.named("none").send("PUT", "/modules/m", module("urn:m", 3)).status, 404);
    assert_eq!(scale(&c).values(), ["20"]);
    assert_eq!(server.sql("SELECT name FROM xquery_modules"), ["m"]);
}

#[test]
fn modules_of_one_namespace_are_imported_together_and_an_error_names_its_module() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.send("PUT", "/modules/first", module("urn:m", 2)).ok();
    c.send("PUT", "/modules/second", "module namespace m = 'urn:m';\ndeclare function m:read($s) { xs:integer($s) };")
        .ok();
    let ask = |text: &str| c.query(&format!("import module namespace m = 'urn:m'; m:scale(m:read('{text}'))"));
    assert_eq!(ask("4").values(), ["8"]);
    ask("four").refused(422, "FORG0001", "\"second\", line 2");
}

#[test]
fn modules_are_bounded_in_number_and_size() {
    let server = Server::start();
    let (few, many) = (server.collection(json!({})), server.collection(json!({})));
    let put = |c: &Client, number: usize, padding: usize| {
        c.send("PUT", &format!("/modules/{number}"), module(&format!("urn:{number}"), 2) + &" ".repeat(padding))
    };
    put(&few, 0, 1 << 20).refused(413, "limit-exceeded", "max_expression_kb");
    assert_eq!([0, 1, 2, 3, 3].map(|number| put(&few, number, 1_000_000).status), [201, 201, 201, 201, 200]);
    put(&few, 4, 1_000_000).refused(413, "limit-exceeded", "4 MiB");
    assert_eq!(few.query("import module namespace m = 'urn:3'; m:scale(1)").values(), ["2"]);
    (0..256).for_each(|number| drop(put(&many, number, 0).ok()));
    put(&many, 256, 0).refused(413, "limit-exceeded", "256 modules");
    put(&many, 255, 1).ok();
}

#[test]
fn a_module_beyond_a_lowered_limit_keeps_no_collection_from_opening() {
    let mut server = Server::start();
    let c = server.collection(json!({}));
    let text = format!(
        "module namespace m = 'urn:m'; declare function m:scale($n) {{ {}1{} }};",
        "(".repeat(40),
        ")".repeat(40)
    );
    c.send("PUT", "/modules/m", &text).ok();
    server.launch.args = vec!["--max-expression-depth".into(), "20".into()];
    server.restart();
    assert!(c.send("GET", "/modules", "").json()["modules"][0]["problem"].to_string().contains("max_expression_depth"));
    assert_eq!((scale(&c).code().as_str(), c.send("GET", "/modules/m", "").text()), ("XQST0059", &*text));
    assert_eq!(c.send("PUT", "/modules/m", module("urn:m", 2)).status, 200);
    assert_eq!(scale(&c).values(), ["20"]);
}

#[test]
fn an_admin_keeps_modules_through_any_instance_and_the_next_owner_has_them() {
    let tokens = "a:0123456789abcdef:admin w:fedcba9876543210:write";
    let launch = || Launch::on(&Database::shared()).args(&["--tokens", tokens]);
    let mut first = launch().start();
    let mut second = launch();
    second.schema = first.launch.schema.clone();
    let second = second.start();
    let as_admin = |server: &Server| server.named("c").header("Authorization", "Bearer 0123456789abcdef");
    let writer = second.named("c").header("Authorization", "Bearer fedcba9876543210");
    as_admin(&first).send("PUT", "", "").ok();
    as_admin(&second).send("PUT", "/modules/m", module("urn:m", 2)).ok();
    assert_eq!(writer.send("PUT", "/modules/m", module("urn:m", 3)).status, 403);
    assert_eq!(writer.send("DELETE", "/modules/m", "").status, 403);
    assert_eq!(writer.send("GET", "/modules/m", "").text(), module("urn:m", 2));
    first.terminate();
    assert_eq!(
        wait_for("the next owner", || Some(scale(&writer)).filter(|reply| reply.status != 503)).values(),
        ["20"]
    );
}

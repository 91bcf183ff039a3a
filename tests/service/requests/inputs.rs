//! Every operation in `/openapi.json`, with every parameter and header.

use serde_json::{Value, json};

use super::{SIDE_TABLE, STALE, XML, etag, fill, filled, node};
use crate::support::{Client, Database, Launch, Raw, Reply, Server, unique};

const NO_TRANSACTION: &str = "00000000-0000-4000-8000-000000000000";
const DATE: &str = "Sat, 01 Jan 2000 00:00:00 GMT";

/// Each with a value that would make a difference. Headers are those with a capital letter.
const INPUTS: [(&str, &str); 37] = [
    ("txn", NO_TRANSACTION),
    ("lock_timeout_ms", "0"),
    ("for_update", "true"),
    ("document", "none.xml"),
    ("q", "1 +"),
    ("language", "xquery-3.1"),
    ("indent", "true"),
    ("return_ids", "true"),
    ("limit", "1"),
    ("offset", "1"),
    ("prefix", "b"),
    ("after", "a.xml"),
    ("at", "1"),
    ("stale", "true"),
    ("since", "1"),
    ("until", "1"),
    ("order", "newest"),
    ("wait_ms", "1"),
    ("node", "none"),
    ("author", "nobody"),
    ("from", "99"),
    ("to", "99"),
    ("before", "99"),
    ("base", "\"0-0\""),
    ("tnx", NO_TRANSACTION),
    ("Xmltm-Author", "a"),
    ("Xmltm-Message", "m"),
    ("Last-Event-ID", "1"),
    ("Idempotency-Key", "k"),
    ("If-Match", STALE),
    ("If-None-Match", "*"),
    ("If-Modified-Since", DATE),
    ("If-Unmodified-Since", DATE),
    ("If-Range", STALE),
    ("If", "(<urn:lock>)"),
    ("Range", "bytes=0-3"),
    ("Content-Range", "bytes 0-3/23"),
];

struct Operation {
    id: String,
    method: String,
    path: String,
    declared: Vec<String>,
    takes_body: bool,
}

impl Operation {
    /// All that show or change stored data.
    fn all(server: &Server) -> Vec<Operation> {
        let description = server.client().send("GET", "/openapi.json", "").ok().json();
        let paths = description["paths"].as_object().unwrap().iter().filter(|(path, _)| path.starts_with("/v1/"));
        let mut operations = Vec::new();
        for (path, methods) in paths {
            for (method, operation) in methods.as_object().unwrap() {
                let parameters = operation["parameters"].as_array().unwrap().iter().filter(|it| it["in"] != "path");
                operations.push(Operation {
                    id: operation["operationId"].as_str().unwrap().into(),
                    method: method.to_uppercase(),
                    path: path.clone(),
                    declared: parameters.map(|it| it["name"].as_str().unwrap().into()).collect(),
                    takes_body: operation.get("requestBody").is_some(),
                });
            }
        }
        assert!(operations.len() > 40);
        operations
    }

    fn declares(&self, name: &str) -> bool {
        self.declared.iter().any(|declared| declared == name)
    }

    fn reads(&self) -> bool {
        matches!(&*self.method, "GET" | "HEAD") || matches!(&*self.id, "query" | "explain")
    }

    /// Whether an input that is not acted on must be accepted all the same.
    fn tolerates(&self, name: &str) -> bool {
        let outside = [
            "explain",
            "get_dataguide",
            "get_diff",
            "get_module",
            "get_side_table",
            "get_transaction",
            "list_changes",
            "list_locks",
            "list_modules",
            "list_side_tables",
            "list_transactions",
        ];
        match name {
            "lock_timeout_ms" | "for_update" | "Xmltm-Author" | "Xmltm-Message" | "Last-Event-ID" => true,
            "If-None-Match" | "If-Modified-Since" | "If-Range" | "Range" => self.reads(),
            "Idempotency-Key" => self.reads() || matches!(&*self.id, "commit" | "rollback"),
            "txn" => outside.contains(&&*self.id),
            _ => false,
        }
    }
}

/// A valid request for an operation, on a collection of its own.
struct Trial<'a> {
    operation: &'a Operation,
    collection: Client,
    client: Client,
    path: String,
    body: String,
}

impl Trial<'_> {
    /// The collection is made through `owner`, and the request goes to `front`.
    fn new<'a>(operation: &'a Operation, owner: &Client, front: &Client) -> Trial<'a> {
        let Operation { id, path, .. } = operation;
        let name = unique("c");
        let collection = fill(owner.below(&format!("/v1/collections/{name}")));
        let mut path =
            path.replace("{collection}", &name).replace("{version}", "2").replace("attributes/{name}", "attributes/k");
        if path.contains("transactions/{id}") {
            path = path.replace("{id}", collection.begin(json!({})).id());
        } else if path.contains("side-tables/{name}") {
            collection.send("PUT", "/side-tables/t", SIDE_TABLE).ok();
            path = path.replace("{name}", "t");
        } else if path.contains("modules/{name}") {
            collection.send("PUT", "/modules/m", "module namespace m = 'urn:old';").ok();
            path = path.replace("{name}", "m");
        }
        let [first, second] = ["1", "2"].map(|n| node(&collection, &format!("doc('b.xml')/r/o[{n}]")));
        let body = match id.as_str() {
            "put_collection" => json!({"fragment_nodes": 9}).to_string(),
            "put_side_table" => SIDE_TABLE.replace("\"k\"", "\"key\""),
            "put_module" => "module namespace m = 'urn:new';".into(),
            "patch_document" => "<diff><remove sel='/r/o[1]'/></diff>".into(),
            "put_document" | "append" | "prepend" | "before" | "after" | "replace" => "<n/>".into(),
            "set_value" | "rename" | "set_attribute" => "n".into(),
            "query" | "explain" => "//o".into(),
            "update" => "delete nodes //o".into(),
            "move" => json!({"to": second, "position": "after"}).to_string(),
            "run_steps" => json!({"steps": [{"node": first, "op": "delete"}]}).to_string(),
            "begin" => "{}".into(),
            _ => String::new(),
        };
        assert_eq!(!body.is_empty(), operation.takes_body, "{id}");
        let client = match id.as_str() {
            "get_query" => front.param("q", "//o").param("document", "b.xml"),
            "query" | "update" | "explain" | "get_document_node" => front.param("document", "b.xml"),
            "get_diff" => front.param("document", "b.xml").param("from", 2),
            "forget_changes" => front.param("before", 2),
            "patch_document" => front.header("Content-Type", "application/xml-patch+xml"),
            _ => front.clone(),
        };
        Trial { operation, collection, client, path: path.replace("{id}", &first).replace("{name}", "b.xml"), body }
    }

    fn send(&self, inputs: &[(&str, &str)]) -> Reply {
        let client = inputs.iter().fold(self.client.clone(), |client, (name, value)| {
            if name.starts_with(char::is_uppercase) { client.header(name, value) } else { client.param(name, value) }
        });
        client.send(&self.operation.method, &self.path, &self.body)
    }

    /// All that a request could change, in words that are the same for each collection.
    fn state(&self) -> Value {
        let get = |path: &str| self.collection.send("GET", path, "").json();
        let about = get("");
        let text = |name| Some(self.collection.get(name)).filter(|it| it.status == 200).map(|it| it.text().to_owned());
        let documents = ["a.xml", "b.xml"].map(text);
        json!([
            [&about["code"], &about["version"], &about["oldest_version"], &about["fragment_nodes"]],
            documents,
            get("/side-tables/t")["columns"],
            get("/modules")["modules"],
            get("/transactions")["transactions"].as_array().map(Vec::len),
        ])
    }

    #[track_caller]
    fn assert_honoured(&self, name: &str, value: &str) {
        let (id, reads) = (&self.operation.id, self.operation.reads());
        let status = |inputs: &[(&str, &str)]| self.send(inputs).status;
        let changes_the_answer = |value| self.send(&[(name, value)]).ok().body != self.send(&[]).ok().body;
        let honoured = match name {
            "txn" => {
                let ended = self.collection.begin(json!({}));
                ended.rollback().ok();
                status(&[(name, ended.id())]) == 409
            }
            "document" if id == "list_changes" => changes_the_answer(value),
            "document" => matches!(status(&[(name, value)]), 400 | 404),
            "q" | "node" | "from" | "to" | "before" | "base" => status(&[(name, value)]) == 400,
            // The tests in `history/` show what these do.
            "Xmltm-Author" | "Xmltm-Message" => self.send(&[(name, "%00")]).text().contains(name),
            // The document is not there yet at this version.
            "at" => status(&[(name, value)]) >= 400 || changes_the_answer(value),
            "since" | "until" | "order" | "author" | "Last-Event-ID" => changes_the_answer(value),
            // These narrow nothing. Here they must be read, and `languages.rs` and `updates.rs` test what they do.
            "language" | "indent" | "return_ids" | "wait_ms" => {
                self.send(&[(name, "maybe")]).text().contains(&format!("string, {name}: "))
            }
            // `source/both_sides.rs` shows what it does.
            "stale" => status(&[(name, "maybe")]) == 400,
            "If-Match" => status(&[(name, value)]) == 412,
            "If-None-Match" => status(&[(name, value)]) == if reads { 304 } else { 412 },
            // An explanation differs only if no item at all is read.
            "limit" if id == "explain" => changes_the_answer("0"),
            "offset" if id == "explain" => changes_the_answer("2"),
            "for_update" if id == "explain" => changes_the_answer(value),
            "limit" | "offset" | "prefix" | "after" => changes_the_answer(value),
            "lock_timeout_ms" | "for_update" => {
                // An update lock holds up writers and other update locks, and no plain read.
                let [holder, waiter] = [(); 2].map(|()| self.collection.begin(json!({})));
                holder.param("for_update", true).get("b.xml").ok();
                let tag = etag(&self.collection, "b.xml");
                let mut inputs = vec![("txn", waiter.id()), ("for_update", "true"), ("lock_timeout_ms", "0")];
                // A step to a node reads too little to meet that lock, unless it compares the ETag.
                inputs.extend(self.operation.declares("If-Match").then_some(("If-Match", &*tag)));
                let reply = self.send(&inputs);
                [holder, waiter].iter().for_each(|transaction| drop(transaction.rollback().ok()));
                reply.status == 409 && (reply.body.is_empty() || reply.text().contains(" 0 ms"))
            }
            "Idempotency-Key" => {
                self.collection.header(name, value).update("()").ok();
                self.send(&[(name, value)]).code() == "conflict"
            }
            _ => panic!("no test shows that {name} is acted on"),
        };
        assert!(honoured, "{id} ignores {name}");
    }
}

#[test]
fn every_input_of_every_operation_is_honoured_or_refused_or_changes_nothing() {
    let launch = || Launch::on(&Database::shared()).args(&["--tokens", "a:0123456789abcdef:admin"]);
    let first = launch().start();
    let mut second = launch();
    second.schema = first.launch.schema.clone();
    let second = second.start();
    let [owner, front] = [&first, &second].map(|it| it.client().header("Authorization", "Bearer 0123456789abcdef"));
    for operation in &Operation::all(&first) {
        let id = &operation.id;
        assert!(operation.declared.iter().all(|name| INPUTS.iter().any(|input| input.0 == name)), "{id}");
        let trial = Trial::new(operation, &owner, &front);
        let before = trial.state();
        let mut harmless = vec![("offset", "0"), ("prefix", ""), ("after", "")];
        for (name, value) in INPUTS {
            if operation.declares(name) {
                trial.assert_honoured(name, value);
            } else if operation.tolerates(name) {
                harmless.push((name, value));
            } else {
                let reply = trial.send(&[(name, value)]);
                let names_it = operation.method == "HEAD" || reply.text().contains(name);
                assert!(reply.status == 400 && names_it, "{id} with {name}: {reply:?}");
            }
        }
        if !operation.takes_body && operation.method != "HEAD" {
            trial.client.send(&operation.method, &trial.path, r#"{"limit": 1}"#).refused(400, "bad-request", "no body");
        }
        assert_eq!(trial.state(), before, "{id}");

        let plain = Trial::new(operation, &owner, &front);
        assert_eq!((trial.send(&harmless).ok().status, trial.state()), (plain.send(&[]).status, plain.state()), "{id}");
        assert_eq!(plain.state() == before, operation.reads(), "{id}");
    }
}

#[test]
fn what_is_said_twice_must_agree() {
    let server = Server::start();
    let c = fill(server.named("c"));
    let delete = "delete nodes //o";
    c.send("POST", "/update?document=a.xml&document=b.xml", delete).refused(400, "bad-request", "duplicate");
    c.send("POST", "/update?%6Cimit=1", delete).refused(400, "bad-request", "limit");
    let asked = json!({"expression": delete, "document": "a.xml"});
    c.param("document", "b.xml").json("POST", "/update", &asked).refused(400, "bad-request", "different documents");
    c.param("document", "a.xml").delete("b.xml").refused(400, "bad-request", "the path names");
    let head = "DELETE /v1/collections/c/documents/b.xml HTTP/1.1\r\nHost: localhost\r\n";
    let keys = format!("{head}Idempotency-Key: 1\r\nIdempotency-Key: 2\r\n\r\n");
    Raw::to(&server).say(keys).reply().refused(400, "bad-request", "twice");
    let stars = format!("{head}If-None-Match: *\r\nIf-None-Match: *\r\n\r\n");
    assert_eq!(Raw::to(&server).say(stars).reply().status, 412);
    let [one, other] = [(); 2].map(|()| c.begin(json!({})));
    one.send("POST", &format!("/transactions/{}/commit", other.id()), "").refused(400, "bad-request", "the path names");
    assert_eq!([c.get("a.xml").text(), c.get("b.xml").text()], [XML; 2]);

    one.send("POST", &format!("/transactions/{}/commit", one.id()), "").ok();
    c.param("document", "é/a b+.xml").put("é/a b+.xml", XML).ok();
    assert_eq!(c.param("document", "a.xml").json("POST", "/update", &asked).changes(), 2);
}

#[test]
fn an_empty_body_may_be_spelt_out_and_a_page_takes_any_parameter() {
    let server = Server::start();
    let c = fill(server.named("c"));
    let commit = format!("/transactions/{}/commit", c.begin(json!({})).id());
    for body in ["", "{}", " { }\r\n", "null"] {
        c.send("POST", &commit, body).ok();
    }
    let chunked =
        format!("POST /v1/collections/c{commit} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n");
    Raw::to(&server).say(&chunked).say("0\r\n\r\n").reply().ok();
    Raw::to(&server).say(&chunked).say("2\r\nno\r\n0\r\n\r\n").reply().refused(400, "bad-request", "no body");
    for page in ["/", "/health", "/metrics", "/openapi.json"] {
        server.client().param("probe", 1).send("GET", page, "").ok();
    }
}

#[test]
fn a_node_request_ignores_no_field_and_stays_in_its_document() {
    let server = Server::start();
    let c = filled(&server);
    let [a, b] = ["a.xml", "b.xml"].map(|name| node(&c, &format!("doc('{name}')/r/o[1]")));
    let value = format!("/nodes/{b}/value");
    for body in [json!({"value": "9", "txn": NO_TRANSACTION}), json!({"value": "9", "name": "n"})] {
        assert_eq!(c.json("PUT", &value, &body).status, 400, "{body}");
    }
    let steps = json!({"steps": [{"node": {"document": "b.xml", "path": "/r/o"}, "op": "append", "xml": "<!--c-->"}]});
    assert_eq!(c.json("POST", "/nodes", &steps).status, 400);
    let within = c.param("document", "b.xml");
    let away = json!({"to": a, "position": "after"});
    within.json("POST", &format!("/nodes/{b}/move"), &away).refused(400, "bad-request", "lies in \"a.xml\"");
    assert_eq!([c.get("a.xml").text(), c.get("b.xml").text()], [XML; 2]);
    assert_eq!(within.json("PUT", &value, &json!({"value": "9"})).ok().json()["node"]["id"], b);
}

#[test]
fn paging_does_not_narrow_the_explanation_of_an_update() {
    let server = Server::start();
    filled(&server).param("limit", 1).send("POST", "/explain", "delete nodes //o").refused(400, "bad-request", "limit");
}

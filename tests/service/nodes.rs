//! The node API.

use serde_json::{Value, json};

use crate::support::{Client, Reply, Server};

const BOOK: &str =
    "<book xmlns:x='urn:x' lang='en'><title>One <em>two</em> three</title><!--c--><x:part n=\"1\"/></book>";

fn book(server: &Server, settings: Value) -> Client {
    let books = server.collection(settings);
    books.put("b.xml", BOOK).ok();
    books
}

fn id(books: &Client, path: &str) -> String {
    books.query(path).ok().json()["items"][0]["id"].as_str().unwrap().to_owned()
}

fn send(books: &Client, method: &str, node: &str, tail: &str, body: &str) -> Reply {
    books.send(method, &format!("/nodes/{node}{tail}"), body)
}

fn step(books: &Client, node: &str, tail: &str) -> Value {
    send(books, "GET", node, tail, "").ok().json()["node"].take()
}

#[test]
fn a_walk_reaches_every_neighbour() {
    let server = Server::start();
    for fragment_nodes in [2, 256] {
        let books = book(&server, json!({"fragment_nodes": fragment_nodes}));
        let [document, root, title, part] = ["/", "/book", "//title", "//*:part"].map(|path| id(&books, path));
        assert_eq!(
            step(&books, &root, ""),
            json!({"type": "element", "name": "book", "document": "b.xml", "id": root})
        );
        assert_eq!(step(&books, &root, "/parent")["id"], document);
        assert_eq!(step(&books, &document, "/parent"), Value::Null);
        assert_eq!(books.param("document", "b.xml").send("GET", "/nodes", "").json()["node"]["id"], document);
        assert_eq!(step(&books, &root, "/first-child")["id"], title);
        assert_eq!(step(&books, &root, "/last-child")["namespace"], "urn:x");
        assert_eq!(step(&books, &title, "/next-sibling")["value"], "c");
        assert_eq!(step(&books, &part, "/previous-sibling")["type"], "comment");
        assert_eq!(step(&books, &part, "/next-sibling"), Value::Null);
        assert_eq!(step(&books, &root, "/attributes/lang")["value"], "en");
        assert_eq!(step(&books, &root, "/attributes/x:lang"), Value::Null);
        let count = |node, tail| send(&books, "GET", node, tail, "").json()["nodes"].as_array().unwrap().len();
        assert_eq!([count(&title, "/children"), count(&root, "/attributes")], [3, 1]);
        assert_eq!(send(&books, "GET", &part, "/fragment", "").text(), r#"<x:part xmlns:x="urn:x" n="1"/>"#);
    }
}

#[test]
fn changes_keep_ids_and_the_other_bytes() {
    let mut server = Server::start();
    let books = book(&server, json!({"fragment_nodes": 2}));
    let [root, title, em, part] = ["/book", "//title", "//em", "//*:part"].map(|path| id(&books, path));
    assert_eq!(send(&books, "PUT", &em, "/name", "x:b").ok().json()["node"]["id"], em);
    send(&books, "PUT", &em, "/value", "2 < 3").ok();
    send(&books, "PUT", &root, "/attributes/lang", "it's").ok();
    send(&books, "PUT", &part, "/attributes/Q%7Burn:y%7Dy:m", "2").ok();
    let added = send(&books, "POST", &part, "/append", "<x:a/>text").ok().json();
    assert_eq!([&added["nodes"][0]["namespace"], &added["nodes"][1]["value"]], ["urn:x", "text"]);
    send(&books, "POST", &part, "/prepend", "<p/>").ok();
    send(&books, "POST", &title, "/before", "<b/>").ok();
    send(&books, "POST", &title, "/after", "<a/>").ok();
    send(&books, "POST", &id(&books, "//comment()"), "/replace", "<?pi?>").ok();
    server.restart();
    assert_eq!(step(&books, &em, "")["name"], "x:b");
    let moved = books.json("POST", &format!("/nodes/{em}/move"), &json!({"to": root, "position": "first"})).ok().json();
    assert_ne!(moved["node"]["id"], em);
    assert_eq!(send(&books, "GET", &em, "", "").code(), "not-found");
    assert_eq!(send(&books, "DELETE", &id(&books, "/book/b"), "", "").status, 204);
    assert_eq!(
        books.get("b.xml").text(),
        "<book xmlns:x='urn:x' lang='it&apos;s'><x:b>2 &lt; 3</x:b><title>One  three</title><a/><?pi?>\
         <x:part n=\"1\" y:m=\"2\" xmlns:y=\"urn:y\"><p/><x:a/>text</x:part></book>"
    );
    server.assert_sound();
}

#[test]
fn what_cannot_be_done_is_refused_and_changes_nothing() {
    let server = Server::start();
    let books = book(&server, json!({}));
    let [document, root, em, lang, comment] =
        ["/", "/book", "//em", "//@lang", "//comment()"].map(|path| id(&books, path));
    let into_itself = json!({"to": em, "position": "into"}).to_string();
    for (method, node, tail, body, code) in [
        ("GET", "nonsense", "", "", "not-found"),
        ("GET", &id(&book(&server, json!({})), "/book"), "", "", "not-found"),
        ("PUT", &em, "/name", "1 2", "XQDY0074"),
        ("PUT", &em, "/name", "z:a", "XQDY0074"),
        ("PUT", &em, "/value", "\u{1}", "FOCH0001"),
        ("PUT", &comment, "/value", "a--b", "XQDY0072"),
        ("POST", &em, "/append", "<a>", "malformed-xml"),
        ("POST", &lang, "/append", "<a/>", "XUTY0005"),
        ("POST", &root, "/after", "<second/>", "invalid-document"),
        ("POST", &root, "/move", &into_itself, "invalid-document"),
        ("DELETE", &root, "", "", "invalid-document"),
        ("DELETE", &document, "", "", "XUTY0007"),
    ] {
        assert_eq!(send(&books, method, node, tail, body).code(), code, "{method} {tail} {body}");
    }
    assert_eq!(books.get("b.xml").text(), BOOK);
}

#[test]
fn a_batch_walks_and_writes_all_or_nothing() {
    let server = Server::start();
    let books = book(&server, json!({"fragment_nodes": 2}));
    let mut steps = vec![
        json!({"node": id(&books, "/book"), "op": "first-child"}),
        json!({"op": "children"}),
        json!({"node": [1, 1], "op": "append", "xml": "<new/>"}),
        json!({"op": "set-attribute", "name": "k", "value": "v"}),
        json!({"node": 2, "op": "first-child"}),
        json!({"op": "children"}),
        json!({"node": [1, 1], "op": "fragment"}),
        json!({"node": 4, "op": "delete"}),
    ];
    let refused = books.json("POST", "/nodes", &json!({"steps": steps}));
    assert!(refused.json()["detail"].as_str().unwrap().starts_with("step 7: "), "{refused:?}");
    assert_eq!(books.get("b.xml").text(), BOOK);
    steps.pop();
    let results = books.json("POST", "/nodes", &json!({"steps": steps})).ok().json()["results"].take();
    assert_eq!([&results[4], &results[5]], [&json!({"node": null}), &json!({"nodes": []})]);
    assert_eq!(results[6]["xml"], r#"<em xmlns:x="urn:x">two<new k="v"/></em>"#);
    assert_eq!(
        books.json("POST", "/nodes", &json!({"steps": [{"node": "x", "op": "get", "name": "a"}]})).code(),
        "bad-request"
    );
    server.assert_sound();
}

#[test]
fn events_show_joined_text_as_one_node() {
    let server = Server::start();
    let books = book(&server, json!({"fragment_nodes": 2}));
    books.update("delete node //em").ok();
    let events = send(&books, "GET", &id(&books, "/"), "/events", "").ok();
    let events: Vec<Value> = events.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let kinds: Vec<&str> = events.iter().map(|event| event["event"].as_str().unwrap()).collect();
    assert_eq!(
        kinds.join(" "),
        "start-document start-element start-element text end-element comment start-element end-element end-element end-document"
    );
    assert_eq!(events[3], json!({"event": "text", "value": "One  three", "id": id(&books, "//title/text()")}));
    assert_eq!(events[1]["attributes"], json!([{"name": "lang", "value": "en"}]));
}

#[test]
fn nodes_and_expressions_wait_for_each_other_under_every_protocol() {
    let server = Server::start();
    for locking in locks::protocol_names() {
        let books = book(&server, json!({"locking": locking, "fragment_nodes": 4}));
        let [title, em] = ["//title", "//em"].map(|path| id(&books, path));
        let (snapshot, hasty) = (books.begin(json!({"read_only": true})), books.param("lock_timeout_ms", 0));

        let walker = books.begin(json!({}));
        step(&walker, &title, "/next-sibling");
        assert_eq!(hasty.update("insert node <gap/> after //title").code(), "lock-timeout", "{locking}");
        send(&walker, "DELETE", &em, "", "").ok();
        let reader = hasty.begin(json!({})).param("lock_timeout_ms", 0);
        assert_eq!(reader.query("count(//em)").code(), "lock-timeout", "{locking}");
        assert_eq!(send(&reader, "GET", &em, "", "").code(), "lock-timeout", "{locking}");
        walker.commit().ok();

        assert_eq!(send(&reader, "GET", &em, "", "").code(), "not-found");
        assert_eq!(step(&snapshot, &em, "/first-child")["value"], "two");
        assert_eq!(send(&snapshot, "DELETE", &title, "", "").code(), "read-only");
    }
}

fn modes(books: &Client) -> Vec<String> {
    let locks = books.send("GET", "/locks", "").ok().json()["locks"].take();
    locks.as_array().unwrap().iter().map(|lock| lock["mode"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_batch_locks_a_subtree_once_if_it_has_walked_all_of_it() {
    let server = Server::start();
    let books = book(&server, json!({"locking": "semantic"}));
    let (title, walker) = (id(&books, "//title"), books.begin(json!({})));
    let edges =
        [(0, "next-sibling"), (1, "first-child"), (2, "next-sibling"), (1, "next-sibling"), (4, "next-sibling")];
    let mut steps = vec![json!({"node": title, "op": "first-child"})];
    steps.extend(edges.map(|(node, op)| json!({"node": node, "op": op})));
    walker.json("POST", "/nodes", &json!({"steps": steps})).ok();
    assert!(modes(&books).contains(&"RS".into()) && modes(&books).len() <= 2, "{:?}", modes(&books));
    let impatient = books.param("lock_timeout_ms", 0);
    assert_eq!(impatient.update("rename node //em as 'b'").code(), "lock-timeout");
    impatient.update("insert node <new/> after //title").ok();
}

#[test]
fn semantic_locks_have_a_mode_for_a_move() {
    let server = Server::start();
    let books = book(&server, json!({"locking": "semantic"}));
    let place = json!({"to": id(&books, "/book"), "position": "last"});
    let mover = books.begin(json!({}));
    mover.json("POST", &format!("/nodes/{}/move", id(&books, "//em")), &place).ok();
    let own = modes(&books).into_iter().filter(|mode| ["MN", "IN", "DN"].contains(&mode.as_str()));
    assert_eq!(own.collect::<Vec<_>>(), ["MN", "MN"]);
}

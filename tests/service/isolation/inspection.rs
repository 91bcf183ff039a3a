//! `explain`, `locks`, `transactions` and `dataguide`.

use std::thread;

use serde_json::{Value, json};

use super::SHOP;
use super::script::{locks, waiting};
use crate::support::{Client, Server, wait_until};

const RAISE: &str = "replace value of node /shop/item[@id='a']/price with 6";

fn shop(server: &Server) -> Client {
    let shop = server.collection(json!({}));
    shop.put("d", SHOP).ok();
    shop
}

/// Mode, path and predicate of each, in order.
fn described<'a>(locks: impl IntoIterator<Item = &'a Value>) -> Vec<String> {
    let parts = |lock: &'a Value| ["mode", "path", "predicate"].into_iter().filter_map(|field| lock[field].as_str());
    let mut described: Vec<String> = locks.into_iter().map(|lock| Vec::from_iter(parts(lock)).join(" ")).collect();
    described.sort();
    described
}

#[test]
fn explain_shows_the_locks_that_the_request_then_takes() {
    let server = Server::start();
    let shop = shop(&server);
    let explained = shop.json("POST", "/explain", &json!({"expression": RAISE})).ok().json();
    let constraints = explained["constraints"].as_array().unwrap();
    assert!(constraints.contains(&json!({"path": "/shop/item/@id", "predicate": ". = \"a\""})), "{explained}");
    assert!(locks(&shop).is_empty());
    assert_eq!(shop.query("sum(//price)").values(), ["25"]);

    shop.begin(json!({})).update(RAISE).ok();
    let taken = described(&locks(&shop));
    assert_eq!(described(explained["locks"].as_array().unwrap()), taken);
    for lock in ["S /shop/item/@id . = \"a\"", "SIX /shop/item/price . = (\"5\", \"6\")", "IX /shop"] {
        assert!(taken.iter().any(|taken| taken == lock), "{lock} is not in {taken:?}");
    }
}

#[test]
fn locks_and_transactions_show_who_waits_for_whom() {
    let server = Server::start();
    let shop = shop(&server);
    let [writer, reader, snapshot] =
        [json!({}), json!({"isolation": "committed"}), json!({"read_only": true})].map(|options| shop.begin(options));
    writer.update(RAISE).ok();
    assert_eq!(snapshot.query("sum(//price)").values(), ["25"]);
    thread::scope(|scope| {
        let read = scope.spawn(|| reader.param("lock_timeout_ms", 100_000).query("sum(//price)"));
        wait_until("the reader to wait", || waiting(&shop) == 1);
        let (locks, listed) = (locks(&shop), shop.send("GET", "/transactions", "").ok().json());
        writer.commit().ok();
        assert_eq!(read.join().unwrap().values(), ["26"]);

        let (held, wanted): (Vec<_>, Vec<_>) = locks.iter().partition(|lock| lock["granted"] == true);
        assert!(held.iter().all(|lock| lock["transaction"] == writer.id()));
        assert!(wanted.iter().all(|lock| lock["transaction"] == reader.id() && lock["waits_for"][0] == writer.id()));
        let fields = ["id", "isolation", "read_only", "updates", "locks", "waits_for"];
        let rows = listed["transactions"].as_array().unwrap().iter().map(|row| json!(fields.map(|field| &row[field])));
        let expected = [
            json!([writer.id(), "serializable", false, 1, held.len(), []]),
            json!([reader.id(), "committed", false, 0, 0, [writer.id()]]),
            json!([snapshot.id(), "serializable", true, 0, 0, []]),
        ];
        assert_eq!(rows.collect::<Vec<_>>(), expected);
    });
    assert_eq!(snapshot.query("sum(//price)").values(), ["25"]);
    assert!(locks(&shop).is_empty());
}

#[test]
fn the_dataguide_has_just_the_paths_of_the_committed_documents() {
    let mut server = Server::start();
    let list = server.collection(json!({}));
    list.put("d", "<a><b k='1'/><b>x</b></a>").ok();
    let paths = || {
        let guide = list.send("GET", "/dataguide", "").ok().json();
        let paths = guide["paths"].as_array().unwrap().iter().map(|path| path["path"].as_str().unwrap().to_owned());
        paths.collect::<Vec<_>>().join(" ")
    };
    let open = list.begin(json!({}));
    open.update("insert node <c/> into /a").ok();
    assert_eq!(paths(), "/a /a/b /a/b/@k /a/b/text()");
    open.commit().ok();
    assert_eq!(paths(), "/a /a/b /a/b/@k /a/b/text() /a/c");

    // More paths than a summary has bits for, and a stored summary that still has one which is gone.
    list.put("e", format!("<e>{}</e>", String::from_iter((0..1500).map(|n| format!("<n{n}/>"))))).ok();
    list.delete("e").ok();
    list.update("delete node //@k").ok();
    server.restart();
    assert_eq!(paths(), "/a /a/b /a/b/text() /a/c");
}

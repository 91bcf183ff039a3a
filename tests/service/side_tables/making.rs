//! Adding, replacing and dropping side tables.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use serde_json::{Value, json};

use super::{add, prices, shop};
use crate::support::{Database, Server, Session, encode, wait_until};

/// The tables and views that were made at run time.
fn made(server: &Server) -> Vec<String> {
    server.sql(
        "SELECT relname FROM pg_class WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'v')
         AND relname ~ '^(xml_|new_|(side|doubts)_.*__)' ORDER BY relname COLLATE \"C\"",
    )
}

#[test]
fn a_side_table_is_made_described_replaced_and_dropped() {
    let server = Server::start();
    let store = server.named("store");
    let auction =
        "<auction id='a1'><price>9.50</price><bids count='3'/><ends>2030-01-02T03:04:05+01:00</ends></auction>";
    store.put("s.xml", format!("<store>{auction}</store>")).ok();
    let example: Value = serde_json::from_str(include_str!("../../../config/side-table.json")).unwrap();
    let put = |mapping: &Value| store.json("PUT", "/side-tables/auctions", mapping);
    let first = put(&example);
    assert_eq!(
        (first.status, &first.json()["table"]),
        (201, &json!(format!("{}.side_store__auctions", server.launch.schema)))
    );
    let id = store.query("/store/auction").json()["items"][0]["id"].take();
    assert_eq!(
        server.sql("SET timezone = 'UTC'; SELECT * FROM side_store__auctions"),
        [format!("s.xml|{}|a1|9.50|3|2030-01-02 02:04:05+00", id.as_str().unwrap())]
    );
    let indexes = "SELECT substring(indexdef from '\\((.*)\\)') FROM pg_indexes
        WHERE schemaname = current_schema() AND tablename = 'side_store__auctions' ORDER BY 1";
    assert_eq!(server.sql(indexes), ["document", "id", "node_id", "price"]);
    assert_eq!(store.send("GET", "/side-tables", "").json(), json!({"side_tables": [first.json()]}));

    let identity = || server.sql("SELECT 'side_store__auctions'::regclass::oid");
    let before = identity();
    assert_eq!((put(&example).status, identity()), (200, before));
    assert_eq!(put(&json!({"from": "//bids", "columns": [{"name": "n", "path": "@count"}]})).status, 200);
    assert_eq!(server.sql("SELECT n FROM side_store__auctions"), ["3"]);

    assert_eq!(store.send("DELETE", "/side-tables/auctions", "").status, 204);
    for method in ["GET", "DELETE"] {
        assert_eq!(store.send(method, "/side-tables/auctions", "").code(), "not-found");
    }
    store.update("delete node //bids").ok();
    assert_eq!(made(&server), ["xml_store"]);
    put(&example).ok();
    store.send("DELETE", "", "").ok();
    assert_eq!(made(&server), [""; 0]);
}

#[test]
fn a_mapping_that_will_not_do_is_refused_by_name() {
    let server = Server::start();
    let collection = server.named("c");
    collection.put("a", shop(1)).ok();
    let mapping = |from: &str, name: &str, path: &str, kind: &str| json!({"from": from, "columns": [{"name": "first", "path": "."}, {"name": name, "path": path, "type": kind}]});
    for (mapping, cause) in [
        (mapping("shop", "a", "b", "text"), "downward path"),
        (mapping("/shop/item[1]", "a", "b", "text"), "without predicates"),
        (mapping("/shop/@id", "a", "b", "text"), "elements"),
        (mapping("/", "a", "b", "text"), "elements"),
        (mapping("/shop/(", "a", "b", "text"), "in from"),
        (mapping("/p:shop", "a", "b", "text"), "prefix"),
        (mapping("/shop", "a", "../b", "text"), "downward path"),
        (mapping("/shop", "a", "/b", "text"), "downward path"),
        (mapping("/shop", "a", "b", "int); DROP TABLE x"), "unknown variant"),
        (mapping("/shop", "first", "b", "text"), "already"),
        (mapping("/shop", "node_id", "b", "text"), "already"),
        (mapping("/shop", "xmin", "b", "text"), "system column"),
        (mapping("/shop", &"n".repeat(64), "b", "text"), "63 bytes"),
        (json!({"from": "/shop", "columns": []}), "1 to 200"),
    ] {
        let reply = collection.json("PUT", "/side-tables/t", &mapping);
        assert!(reply.status == 400 && reply.text().contains(cause), "{mapping}: {reply:?}");
    }
    assert_eq!(collection.begin(json!({})).json("PUT", "/side-tables/t", &prices()).status, 400);
    assert_eq!(server.named("none").json("PUT", "/side-tables/t", &prices()).status, 404);
    assert_eq!(made(&server), ["xml_c"]);
}

#[test]
fn names_stay_names_and_namespaces_are_those_of_the_making() {
    let server = Server::start();
    let odd = "a\"; DROP TABLE leases; --'%I$1$body$ ü";
    let (collection, twin) = (server.named(odd), server.named(&odd.to_uppercase()));
    collection.json("PUT", "", &json!({"namespaces": {"": "urn:a"}})).ok();
    collection.put(odd, "<r xmlns='urn:a' xmlns:x='urn:b'><e x:n='1'/></r>").ok();
    twin.put("d", "<r/>").ok();
    let column = json!({"name": odd, "path": "@b:n", "type": "integer", "index": true});
    let mapping = json!({"from": "/r/e", "columns": [column], "namespaces": {"b": "urn:b"}});
    let table = add(&collection, &encode(odd), &mapping);
    assert_ne!(table, add(&twin, &encode(odd), &mapping));
    collection.json("PUT", "", &json!({"namespaces": {}})).ok();
    collection.update("replace value of node /*/*/@* with 2").ok();
    let quoted = odd.replace('"', "\"\"");
    assert_eq!(server.sql(&format!("SELECT document, \"{quoted}\" FROM {table}")), [format!("{odd}|2")]);
    let search = "declare namespace a = 'urn:a'; declare namespace b = 'urn:b'; /a:r/a:e[@b:n > 1]";
    assert_eq!(super::explain(&collection, search).0, json!([odd]));
    server.assert_sound();
}

#[test]
fn a_table_added_under_load_has_every_commit() {
    let server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 8}));
    collection.put("big", shop(1500)).ok();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        for writer in 0..2 {
            let (collection, done) = (&collection, &done);
            scope.spawn(move || {
                for n in (1..).take_while(|_| !done.load(Relaxed)) {
                    let item = format!("doc('big')/shop/item[@id = {}]", n % 700 * 2 + writer + 1);
                    collection.update(&format!("replace value of node {item}/price with {n}.5")).ok();
                    collection.put(&format!("small{writer}-{}", n % 3), shop(n % 4)).ok();
                }
            });
        }
        let added = scope.spawn(|| ["a", "b", "c"].map(|name| add(&collection, name, &prices()))).join();
        done.store(true, Relaxed);
        added.unwrap();
    });
    server.assert_sound();
}

#[test]
fn writers_go_on_during_a_filling_and_a_crash_leaves_nothing() {
    let mut server = Server::start();
    let collection = server.named("c");
    collection.put("cold", shop(500)).ok();
    collection.put("hot", "<n>0</n>").ok();
    server.restart();
    collection.query("doc('hot')").ok();
    // The filling is made to stall after its rows are written.
    let schema = &server.launch.schema;
    server.sql(
        "CREATE OR REPLACE FUNCTION index_side_table(c bigint, stamp bigint, indexed text[]) RETURNS void
         LANGUAGE sql AS 'SELECT pg_advisory_xact_lock(hashtext(current_schema()))' SET search_path FROM CURRENT",
    );
    let holder = Session::open(&Database::shared(), &format!("SELECT pg_advisory_lock(hashtext('{schema}'))"));
    let waiting =
        format!("SELECT FROM pg_stat_activity WHERE wait_event = 'advisory' AND query LIKE '%{schema}%index_side%'");
    thread::scope(|scope| {
        let filling = scope.spawn(|| collection.try_send("PUT", "/side-tables/t", prices().to_string()));
        wait_until("the filling to stall", || server.sql(&waiting).len() == 1);
        collection.update("replace value of node doc('hot')/n with 1").ok();
        server.kill9();
        assert!(filling.join().unwrap().is_err());
    });
    drop(holder);
    server.restart();
    assert_eq!(collection.send("GET", "/side-tables", "").json(), json!({"side_tables": []}));
    assert_eq!(made(&server), ["xml_c"]);
}

#[test]
fn what_users_have_built_on_a_table_is_not_dropped_with_it() {
    let server = Server::start();
    let collection = server.collection(json!({}));
    collection.put("a", shop(2)).ok();
    let table = add(&collection, "t", &prices());
    server.sql(&format!("CREATE VIEW report AS SELECT sum(price) FROM {table}"));
    let other = json!({"from": "//note", "columns": [{"name": "text", "path": "."}]});
    assert_eq!(collection.json("PUT", "/side-tables/t", &other).code(), "conflict");
    let open = collection.begin(json!({}));
    open.put("b", shop(3)).ok();
    for path in ["/side-tables/t", ""] {
        assert_eq!(collection.send("DELETE", path, "").code(), "conflict");
    }
    open.commit().ok();
    assert_eq!(server.sql("TABLE report; DROP VIEW report"), ["9"]);
    let reader = Session::open(&Database::shared(), &format!("BEGIN; TABLE {table}"));
    assert_eq!(collection.send("DELETE", "/side-tables/t", "").code(), "conflict");
    drop(reader);
    wait_until("the drop", || collection.send("DELETE", "/side-tables/t", "").status == 204);
}

#[test]
fn a_table_is_filled_and_kept_with_the_smallest_pool_and_cache() {
    let mut server = Server::with(&["--database-connections", "1", "--cache-mb", "1"]);
    server.named("c").put("a", shop(3)).ok();
    server.restart();
    let collection = server.named("c");
    let table = add(&collection, "t", &prices());
    // Its fragments leave the cache before their rows are written.
    collection.put("b", shop(30_000)).ok();
    assert_eq!(server.sql(&format!("SELECT count(*) FROM {table}")), ["30003"]);
}

//! `If-Match` and `If-None-Match` on updates, nodes, collections and side tables.

use std::sync::Barrier;
use std::thread;

use serde_json::json;

use super::{SIDE_TABLE, STALE, XML, etag, filled, node};
use crate::support::{Client, Database, Reply, Server, Session, wait_until};

const SET_FIRST: &str = "replace value of node /r/o[1] with 'first'";
const SET_SECOND: &str = "replace value of node /r/o[2] with 'second'";

/// Each changes the first `o` of `b.xml`, whose id it is given.
const WRITES: [fn(&Client, &str) -> Reply; 4] = [
    |client, _| client.param("document", "b.xml").update(SET_FIRST),
    |client, id| client.send("PUT", &format!("/nodes/{id}/value"), "first"),
    |client, id| client.send("DELETE", &format!("/nodes/{id}"), ""),
    |client, id| {
        let step = |name| json!({"node": id, "op": "set-attribute", "name": name, "value": "1"});
        client.json("POST", "/nodes", &json!({"steps": [step("m"), step("n")]}))
    },
];

fn first(collection: &Client) -> String {
    node(collection, "doc('b.xml')/r/o[1]")
}

fn await_a_waiter(collection: &Client) {
    wait_until("a request to wait", || collection.send("GET", "/locks", "").text().contains("\"granted\":false"));
}

/// The statuses of requests that are sent at once, in ascending order.
fn at_once(send: impl Fn(usize) -> Reply + Sync) -> [u16; 6] {
    let (start, send) = (&Barrier::new(6), &send);
    let mut statuses = thread::scope(|scope| {
        let sender = |n| {
            scope.spawn(move || {
                start.wait();
                send(n).status
            })
        };
        std::array::from_fn(sender).map(|sender| sender.join().unwrap())
    });
    statuses.sort_unstable();
    statuses
}

#[test]
fn a_write_compares_the_etag_of_its_document_and_answers_the_next() {
    let server = Server::start();
    for write in WRITES {
        for in_transaction in [false, true] {
            let c = filled(&server);
            let c = if in_transaction { c.begin(json!({})) } else { c };
            c.param("document", "b.xml").update(SET_SECOND).ok();
            let (id, tag, text) = (first(&c), etag(&c, "b.xml"), c.get("b.xml").body);
            for (header, value) in [
                ("If-Match", STALE),
                ("If-Match", &etag(&c, "a.xml")),
                ("If-Match", &format!("W/{tag}")),
                ("If-None-Match", &tag),
                ("If-None-Match", "*"),
            ] {
                write(&c.header(header, value), &id).refused(412, "precondition-failed", header);
            }
            for misspelt in [tag.trim_matches('"'), "\"*\"", "*, \"other\"", ""] {
                write(&c.header("If-None-Match", misspelt), &id).refused(400, "bad-request", "If-None-Match");
            }
            assert_eq!(c.get("b.xml").body, text);
            let guarded = c.header("If-Match", format!("{STALE}, {tag}")).header("If-None-Match", STALE);
            let guarded = guarded.header("If-Unmodified-Since", "Sat, 01 Jan 2000 00:00:00 GMT");
            let written = write(&guarded.param("document", "b.xml"), &id).ok();
            assert_eq!(written.header("ETag"), Some(&*etag(&c, "b.xml")));
            assert_ne!(c.get("b.xml").body, text);
        }
    }
}

#[test]
fn a_condition_needs_a_document_that_is_there() {
    let server = Server::start();
    let c = filled(&server).header("If-Match", "*");
    c.update("delete nodes //o").refused(400, "bad-request", "?document=");
    c.query("//o").refused(400, "bad-request", "?document=");
    assert_eq!(c.param("document", "none.xml").update("delete nodes //o").status, 404);
    let in_the_body = json!({"expression": "delete nodes //o", "document": "a.xml"});
    assert_eq!(c.header("If-Match", STALE).json("POST", "/update", &in_the_body).status, 412);
    assert_eq!(c.json("POST", "/update", &in_the_body).changes(), 2);
}

#[test]
fn a_batch_compares_the_etag_of_each_document_that_it_changes() {
    let server = Server::start();
    let c = filled(&server);
    let (a, b) = (node(&c, "doc('a.xml')/r"), first(&c));
    let (tag_a, tag_b) = (etag(&c, "a.xml"), etag(&c, "b.xml"));
    let run = |tags: &str, steps| c.header("If-Match", tags).json("POST", "/nodes", &json!({"steps": steps})).status;
    let look = json!({"node": a, "op": "children"});
    assert_eq!([run(&tag_b, json!([look])), run(&tag_a, json!([look]))], [412, 200]);
    let relocate = json!([{"node": b, "op": "move", "to": a, "position": "last"}]);
    assert_eq!([run(&tag_a, relocate.clone()), run(&tag_b, relocate.clone())], [412, 412]);
    assert_eq!(run(&tag_b, json!([look, {"node": b, "op": "set-value", "value": "9"}])), 200);
    assert_eq!(run(&format!("{tag_a}, {}", etag(&c, "b.xml")), relocate), 200);
}

#[test]
fn a_conditional_write_waits_for_other_writers_of_its_document() {
    let server = Server::start();
    for locking in locks::protocol_names() {
        for (write, commits) in WRITES.into_iter().flat_map(|write| [(write, false), (write, true)]) {
            let c = super::fill(server.collection(json!({"locking": locking})));
            let id = first(&c);
            let guarded = c.header("If-Match", etag(&c, "b.xml")).param("lock_timeout_ms", 100_000);
            let other = c.begin(json!({}));
            other.param("document", "b.xml").update(SET_SECOND).ok();
            let status = thread::scope(|scope| {
                let waiting = scope.spawn(|| write(&guarded, &id).status);
                await_a_waiter(&c);
                if commits { other.commit() } else { other.rollback() }.ok();
                waiting.join().unwrap()
            });
            assert!(if commits { status == 412 } else { status < 300 }, "{locking}, {commits}: {status}");
        }
    }
}

#[test]
fn a_compared_etag_stays_true_until_the_transaction_ends_and_a_star_locks_no_content() {
    let server = Server::start();
    for write in WRITES {
        for is_star in [false, true] {
            let c = filled(&server);
            let transaction = c.begin(json!({}));
            let tag = if is_star { "*".into() } else { etag(&c, "b.xml") };
            write(&transaction.header("If-Match", tag), &first(&c)).ok();
            let second = node(&c, "doc('b.xml')/r/o[2]");
            let hasty = c.param("lock_timeout_ms", 0);
            assert_eq!(
                hasty.send("PUT", &format!("/nodes/{second}/value"), "9").status,
                if is_star { 200 } else { 409 }
            );
            hasty.param("document", "a.xml").update(SET_SECOND).ok();
            transaction.commit().ok();
        }
    }
}

#[test]
fn of_writers_with_one_etag_only_one_gets_through() {
    let server = Server::start();
    let c = filled(&server);
    let id = first(&c);
    for _ in 0..10 {
        let guarded = c.header("If-Match", etag(&c, "b.xml")).param("document", "b.xml");
        let statuses = at_once(|n| match n % 2 {
            0 => guarded.update("insert node <n/> into /r"),
            _ => guarded.send("PUT", &format!("/nodes/{id}/attributes/a{}", uuid::Uuid::new_v4()), "1"),
        });
        assert_eq!(statuses, [200, 412, 412, 412, 412, 412]);
    }
}

#[test]
fn a_repeated_conditional_write_gets_its_first_answer() {
    let server = Server::start();
    for write in WRITES {
        let c = filled(&server);
        let id = first(&c);
        let keyed = c.header("If-Match", etag(&c, "b.xml")).header("Idempotency-Key", "k").param("document", "b.xml");
        let [once, again] = [(); 2].map(|()| write(&keyed, &id).ok());
        assert_eq!((&once.body, once.header("ETag")), (&again.body, again.header("ETag")));
    }
}

#[test]
fn a_star_asks_whether_a_collection_or_a_side_table_exists() {
    let server = Server::start();
    let c = server.named("c");
    let settings = r#"{"fragment_nodes": 9}"#;
    for (resource, body) in
        [(server.named("other"), settings), (super::fill(c.clone()).below("/side-tables/t"), SIDE_TABLE)]
    {
        let (present, absent) = (resource.header("If-Match", "*"), resource.header("If-None-Match", "*"));
        present.send("PUT", "", body).refused(412, "precondition-failed", "there is no such");
        assert_eq!([&present, &absent].map(|client| client.send("DELETE", "", "").status), [404; 2]);
        assert_eq!(resource.send("GET", "", "").status, 404);
        assert_eq!(at_once(|_| absent.send("PUT", "", body)), [201, 412, 412, 412, 412, 412]);
        absent.send("DELETE", "", "").refused(412, "precondition-failed", "exists");
        let statuses =
            [("PUT", body), ("GET", ""), ("DELETE", "")].map(|(method, body)| present.send(method, "", body).status);
        assert_eq!(statuses, [200, 200, 204]);
    }
    assert_eq!(c.get("a.xml").text(), XML);
}

#[test]
fn a_side_table_that_is_dropped_while_it_is_replaced_does_not_come_back_under_if_match() {
    let server = Server::start();
    let table = filled(&server).below("/side-tables/t");
    table.send("PUT", "", SIDE_TABLE).ok();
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
        let replacing = scope.spawn(|| table.header("If-Match", "*").send("PUT", "", SIDE_TABLE.replace("@k", ".")));
        wait_until("the filling to stall", || server.sql(&waiting).len() == 1);
        table.send("DELETE", "", "").ok();
        drop(holder);
        replacing.join().unwrap().refused(412, "precondition-failed", "there is no such side table");
    });
    assert_eq!(table.send("GET", "", "").status, 404);
    server.assert_sound();
}

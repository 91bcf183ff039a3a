//! A row, its document and its side-table row stay together, wherever a commit is cut off.

use std::thread;

use serde_json::json;

use super::{Orders, order, set};
use crate::support::{Database, Launch, Moment, Proxy, Server, wait_for, wait_until};

fn behind(proxy: &Proxy) -> Orders {
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "xml");
    orders.collection.json("PUT", "", &orders.settings()).ok();
    let mapping = json!({"from": "/o", "columns": [{"name": "n", "path": "n", "type": "integer"}]});
    orders.collection.json("PUT", "/side-tables/t", &mapping).ok();
    orders
}

fn is(statement: &str, sql: &str) -> bool {
    sql.contains(statement) && !sql.starts_with("BEGIN")
}

#[test]
fn a_commit_cut_at_any_statement_is_whole_or_absent() {
    let proxy = Proxy::to(&Database::shared());
    let (orders, mut count) = (behind(&proxy), 0);
    let side = format!("SELECT n FROM {}.side_orders__t WHERE document = '1'", orders.server.launch.schema);
    for statement in [".fence(", "SAVEPOINT", ".write_back(", ".store_side_table(", ".store(", "COMMIT"] {
        for moment in [Moment::Before, Moment::After] {
            let client = orders.collection.header("Idempotency-Key", count);
            let increment = || client.update("replace value of node doc('1')/o/n with doc('1')/o/n + 1");
            let trap = proxy.cut(moment, 1, move |sql| is(statement, sql));
            let code = increment().code();
            trap.wait();
            let is_commit = statement == "COMMIT";
            assert_eq!(code, if is_commit { "outcome-unknown" } else { "unavailable" }, "{statement} {moment:?}");
            let expected = count + u32::from(is_commit && moment == Moment::After);
            assert_eq!((orders.body(1), orders.sql(&side).concat()), (order(expected, 0), expected.to_string()));
            wait_for("the repetition", || Some(increment()).filter(|reply| reply.status != 503)).ok();
            count += 1;
            assert_eq!((orders.body(1), orders.sql(&side).concat()), (order(count, 0), count.to_string()));
            orders.assert_same();
        }
    }
    orders.server.assert_sound();
}

#[test]
fn a_change_whose_commit_is_cut_off_is_taken_in_again() {
    let proxy = Proxy::to(&Database::shared());
    let orders = behind(&proxy);
    for (n, statement) in (1..).zip([".note_rows(", "COMMIT", ".finish_reading("]) {
        let trap = proxy.cut(Moment::Before, 1, move |sql| is(statement, sql));
        orders.sql(&format!("UPDATE orders SET body = '{}' WHERE id = 1", order(n, 0)));
        trap.wait();
        wait_until("the change", || orders.collection.get("1").text() == order(n, 0));
        orders.assert_same();
    }
    orders.server.assert_sound();
}

#[test]
fn a_rollback_during_a_write_back_takes_only_its_own_rows() {
    let proxy = Proxy::to(&Database::shared());
    let orders = behind(&proxy);
    let [kept, undone] = [(); 2].map(|()| orders.collection.begin(json!({})));
    kept.update(&set(1, "n", 1)).ok();
    undone.update(&format!("{}, {}", set(1, "m", 2), set(2, "m", 2))).ok();
    let [first, second] = [1, 2].map(|nth| proxy.hold(nth, |sql| sql.contains(".write_back(")));
    let state = || orders.collection.send("GET", &format!("/transactions/{}", undone.id()), "").json()["state"].take();
    thread::scope(|scope| {
        scope.spawn(|| kept.commit().ok());
        first.wait();
        // Asking for its state gives the second commit time to join the first one's storage transaction.
        let commit = scope.spawn(|| undone.commit());
        (0..5).for_each(|_| assert_eq!(state(), "active"));
        drop(first);
        second.wait();
        scope.spawn(|| undone.rollback().ok());
        wait_until("the rollback", || state() == "aborted");
        drop(second);
        assert_eq!(commit.join().unwrap().code(), "transaction-ended");
    });
    assert_eq!([orders.body(1), orders.body(2)], [order(1, 0), order(0, 0)]);
    orders.assert_same();
}

#[test]
fn another_instance_follows_the_table_once_the_owner_has_gone() {
    let mut orders = Orders::new("xml", "");
    let view = format!("SELECT xml FROM {} WHERE name = '1'", orders.described()["sql_view"].as_str().unwrap());
    let mut launch = Launch::on(&Database::shared());
    launch.schema.clone_from(&orders.server.launch.schema);
    let other = launch.start();
    other.named("orders").update(&set(2, "n", 1)).ok();
    orders.server.terminate();
    orders.sql("UPDATE orders SET body = '<new/>' WHERE id = 1");
    wait_until("the view to follow", || orders.sql(&view) == ["<new/>"]);
    other.named("orders").update(&set(2, "m", 2)).ok();
    assert_eq!(orders.body(2), order(1, 2));
}

#[test]
fn a_document_too_large_to_write_back_fails_alone() {
    let orders = Orders::unattached(Server::with(&["--total-request-memory-mb", "4"]), "text");
    let collection = &orders.collection;
    collection.json("PUT", "", &orders.settings()).ok();
    let [bystander, growing] = [(); 2].map(|()| collection.begin(json!({})));
    bystander.update("replace value of node doc('2')/o/n with 1").ok();
    let line = "x".repeat(1000);
    for _ in 0..11 {
        growing.update(&format!("insert node <p>{{for $i in 1 to 200 return '{line}'}}</p> into doc('1')/o/m")).ok();
    }
    growing.commit().refused(413, "limit-exceeded", "total_request_memory_mb");
    bystander.commit().ok();
    assert_eq!([orders.body(1), orders.body(2)], [order(0, 0), order(1, 0)]);
}

#[test]
fn commits_in_more_collections_than_there_are_connections_all_load_their_documents() {
    let mut orders = Orders::unattached(Server::with(&["--database-connections", "3"]), "text");
    let names = ["a", "b", "c", "d", "e", "f"];
    for name in names {
        orders.sql(&format!(
            "CREATE TABLE {name} (id integer PRIMARY KEY, body text);
             INSERT INTO {name} SELECT n, '<o><n>0</n>' || repeat('<m>0</m>', 2000) || '</o>' FROM generate_series(1, 4) n"
        ));
        let source = json!({"table": format!("{}.{name}", orders.schema), "key": "id", "column": "body"});
        orders.server.named(name).json("PUT", "", &json!({"source": source})).ok();
    }
    // After a restart, a commit must load the rest of its document while earlier commits have a connection.
    orders.server.restart();
    let mut open = Vec::new();
    for (id, name) in (1..=4).flat_map(|id| names.map(|name| (id, name))) {
        let transaction = orders.server.named(name).begin(json!({}));
        transaction.update(&set(id, "n[1]", 1)).ok();
        open.push(transaction);
    }
    thread::scope(|scope| {
        for transaction in &open {
            scope.spawn(|| transaction.commit().ok());
        }
    });
    for name in names {
        assert_eq!(orders.sql(&format!("SELECT count(*) FROM {name} WHERE body LIKE '<o><n>1</n>%'")), ["4"]);
    }
}

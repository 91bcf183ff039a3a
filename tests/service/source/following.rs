//! Changes by SQL show through XMLTM.

use serde_json::json;

use super::{Orders, set};
use crate::support::{Database, Launch, wait_until};

#[test]
fn every_kind_of_change_shows() {
    let orders = Orders::new("xml", "");
    let mapping = json!({"from": "/o", "columns": [{"name": "n", "path": "n", "type": "integer"}]});
    let table = orders.collection.json("PUT", "/side-tables/t", &mapping).ok().json()["table"].take();
    for change in [
        "INSERT INTO orders SELECT n, format('<o><n>%s</n></o>', n)::xml FROM generate_series(3, 600) n",
        "UPDATE orders SET body = '<o><n>7</n></o>' WHERE id = 1",
        "UPDATE orders SET id = 1000 WHERE id = 2",
        "DELETE FROM orders WHERE id % 3 = 0",
        "BEGIN; DELETE FROM orders; ROLLBACK",
        "TRUNCATE orders; INSERT INTO orders VALUES (4, '<o><n>8</n></o>')",
    ] {
        orders.sql(change);
        orders.assert_same();
    }
    orders.collection.update(&set(4, "n", 9)).ok();
    assert_eq!(orders.sql(&format!("SELECT document, n FROM {}", table.as_str().unwrap())), ["4|9"]);
    let version = orders.described()["version"].take();
    orders.sql("UPDATE orders SET status = 'sent'");
    orders.settle();
    assert_eq!(orders.described()["version"], version);
    orders.server.assert_sound();
}

#[test]
fn a_change_that_commits_late_is_not_passed_over() {
    let orders = Orders::new("xml", "");
    let mut late = orders.session("BEGIN; UPDATE orders SET body = '<late/>' WHERE id = 1");
    orders.sql("UPDATE orders SET body = '<early/>' WHERE id = 2");
    orders.assert_same();
    late.run("COMMIT");
    orders.assert_same();
}

#[test]
fn changes_during_downtime_are_caught_up_unasked() {
    let mut orders = Orders::new("xml", "");
    let view = orders.described()["sql_view"].take();
    orders.server.kill9();
    orders.sql("UPDATE orders SET id = 3, body = '<new/>' WHERE id = 1; DELETE FROM orders WHERE id = 2");
    orders.server.restart();
    wait_until("the view to follow", || orders.sql(&format!("TABLE {}", view.as_str().unwrap())) == ["3|<new/>"]);
    orders.collection.put("3", "<newer/>").ok();
    assert_eq!(orders.body(3), "<newer/>");
}

#[test]
fn rows_that_are_no_documents_are_reported_and_stop_nothing() {
    let server = Launch::on(&Database::shared()).args(&["--max-depth", "8", "--max-document-mb", "1"]).start();
    let mut orders = Orders::unattached(server, "text");
    orders.sql(
        "ALTER TABLE orders ALTER id TYPE text; INSERT INTO orders VALUES ('3', NULL), ('4', '<a><b></a>'), ('', '<a/>'),
         ('5', repeat('<a>', 9) || repeat('</a>', 9)), ('6', '<a>' || repeat('x', 2000000) || '</a>'), (repeat('k', 3000), '<a/>')",
    );
    let described = orders.collection.json("PUT", "", &orders.settings()).ok().json();
    let status = &described["source_status"];
    assert_eq!((&described["documents"], &status["skipped"], &status["problem"]), (&json!(2), &json!(6), &json!(null)));
    let causes = ["no document's name", "NULL", "line 1", "max_depth", "max_document_mb", "no document's name"];
    for (row, cause) in status["skipped_rows"].as_array().unwrap().iter().zip(causes) {
        assert!(row["reason"].as_str().unwrap().contains(cause), "{row}");
    }
    orders.collection.put("3", "<mended/>").ok();
    orders.sql("UPDATE orders SET body = '<a/>' WHERE id = '4'; UPDATE orders SET body = '<' WHERE id = '1'; DELETE FROM orders WHERE length(id) <> 1");
    orders.server.launch.args.clear();
    orders.server.restart();
    orders.settle();
    assert_eq!(orders.collection.query("/*/name()").values(), ["o", "mended", "a", "a", "a"]);
    assert_eq!(orders.described()["source_status"]["skipped_rows"].as_array().unwrap().len(), 1);
}

#[test]
fn a_table_that_is_altered_or_made_anew_is_reported_and_found_again() {
    let orders = Orders::new("xml", "");
    let reported = |cause: &str| {
        wait_until(cause, || {
            orders.described()["source_status"]["problem"].as_str().is_some_and(|it| it.contains(cause))
        });
        assert!(orders.collection.update(&set(1, "n", 1)).text().contains(cause));
    };
    orders.sql("ALTER TABLE orders RENAME id TO number; INSERT INTO orders VALUES (3, '<o/>')");
    reported("has no column");
    orders.sql("ALTER TABLE orders RENAME number TO id");
    orders.assert_same();
    orders.sql("DROP TABLE orders");
    reported("there is no table");
    orders.sql(
        "CREATE TABLE orders (id bigint PRIMARY KEY, body text) PARTITION BY RANGE (id);
         CREATE TABLE low PARTITION OF orders FOR VALUES FROM (0) TO (10); CREATE TABLE high PARTITION OF orders DEFAULT;
         INSERT INTO orders VALUES (5, '<o/>'), (15, '<o/>')",
    );
    wait_until("the new table", || orders.collection.get("15").status == 200);
    orders.collection.put("6", "<o/>").ok();
    orders.sql("TRUNCATE high; UPDATE low SET body = '<p/>'");
    orders.assert_same();
    assert_eq!(orders.described()["source_status"]["problem"], json!(null));
}

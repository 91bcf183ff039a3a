//! The table's other users are not held up.

use super::altering::PARTITIONED;
use super::{Orders, order, set};
use crate::support::{Session, wait_until};

impl Orders {
    fn firing(&self) -> String {
        self.sql("SELECT tgenabled::text FROM pg_trigger WHERE tgrelid = 'orders'::regclass AND tgname ~ '^xmltm'")
            .concat()
    }
}

#[test]
fn an_open_reader_keeps_nothing_from_being_mended() {
    let orders = Orders::new("xml", PARTITIONED);
    // No lock that blocks readers is granted while this one is open.
    let _reader = orders.session("BEGIN; SELECT FROM orders");
    orders.sql("CREATE TABLE more (LIKE orders); INSERT INTO more VALUES (21, '<c/>')");
    orders.sql("ALTER TABLE orders ATTACH PARTITION more FOR VALUES FROM (20) TO (30)");
    assert_eq!(orders.collection.get("21").text(), "<c/>");
    orders.sql("ALTER TABLE orders DISABLE TRIGGER USER; UPDATE more SET body = '<d/>'");
    assert_eq!(orders.collection.get("21").text(), "<d/>");
    wait_until("the trigger", || orders.firing() == "A");
    orders.assert_same();
}

#[test]
fn the_trigger_of_an_earlier_format_is_renewed_beside_an_open_reader() {
    let (database, launch) = crate::upgrade::with_format_6();
    let _reader = Session::open(&database, "BEGIN; SELECT FROM public.orders");
    let server = launch.start();
    let orders = server.named("orders");
    assert_eq!(orders.query("count(/order)").values(), ["3"]);
    let is_renewed = "SELECT has_trigger_routine(collection_id, source_of(collection_id))::text FROM sources";
    assert_eq!(server.sql(is_renewed), ["true"]);
    database.sql("SET session_replication_role = replica; DELETE FROM public.orders WHERE id = 1");
    assert_eq!(orders.query("count(/order)").values(), ["2"]);
}

#[test]
fn while_a_writer_keeps_the_trigger_off_the_rows_are_compared() {
    let orders = Orders::new("xml", "");
    let mut writer = orders.session(
        "BEGIN; ALTER TABLE orders DISABLE TRIGGER USER; COMMIT AND CHAIN; INSERT INTO orders VALUES (3, '<late/>')",
    );
    for n in 1..4 {
        orders.sql(&format!("UPDATE orders SET body = '{}' WHERE id = 1", order(n, 0)));
        orders.collection.update("replace value of node doc('2')/o/n with doc('1')/o/n").ok();
        assert_eq!(orders.body(2), order(n, 0));
    }
    writer.run("COMMIT");
    assert_eq!(orders.collection.get("3").text(), "<late/>");
    wait_until("the trigger", || orders.firing() == "A");
    orders.assert_same();
}

#[test]
fn a_look_waits_for_no_lock_on_the_table() {
    let orders = Orders::new("xml", PARTITIONED);
    orders.settle();
    let _holder = orders.session("BEGIN; LOCK TABLE orders");
    assert_eq!(orders.collection.get("1").text(), "<a/>");
    assert_eq!(orders.described()["source_status"]["problem"], serde_json::Value::Null);
}

#[test]
fn the_trigger_does_not_read_a_large_value() {
    let orders = Orders::new(
        "xml",
        "UPDATE orders SET body = (SELECT '<o>' || string_agg(md5(n::text), '') || '</o>' FROM generate_series(1, 9000) n)::xml",
    );
    let version = orders.described()["version"].take();
    let fetched = "SELECT pg_stat_get_xact_blocks_fetched(reltoastrelid) FROM pg_class WHERE oid = 'orders'::regclass";
    assert_eq!(orders.sql(&format!("UPDATE orders SET status = 'sent'; {fetched}")), ["0"]);
    orders.settle();
    assert_eq!(orders.described()["version"], version);
    orders.sql("UPDATE orders SET body = translate(body::text, 'o', 'p')::xml WHERE id = 1");
    assert_eq!(orders.collection.query("/*/name()").values(), ["p", "o"]);
}

#[test]
fn a_row_whose_text_is_unchanged_is_not_written() {
    let orders = Orders::new("xml", "");
    let written = || orders.sql("SELECT xmin::text FROM orders WHERE id = 1");
    let before = written();
    orders.collection.put("1", order(0, 0)).ok();
    orders.collection.update(&format!("{}, {}", set(1, "n", 0), set(2, "n", 1))).ok();
    assert_eq!((written(), orders.body(2)), (before, order(1, 0)));
}

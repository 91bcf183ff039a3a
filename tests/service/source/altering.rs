//! What changes a table without firing a trigger is noticed, and the copy is mended.

use serde_json::json;

use super::{Orders, order, set};
use crate::support::{Database, Launch, wait_until};

pub const PARTITIONED: &str = "
    DROP TABLE orders; CREATE TABLE orders (id integer PRIMARY KEY, body xml, status text) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF orders FOR VALUES FROM (0) TO (10);
    CREATE TABLE high PARTITION OF orders FOR VALUES FROM (10) TO (20);
    INSERT INTO orders VALUES (1, '<a/>'), (11, '<b/>')";

impl Orders {
    fn roots(&self) -> String {
        self.collection.query("/*/name()").values().concat()
    }

    fn await_problem(&self, cause: &str) {
        let problem = || self.described()["source_status"]["problem"].take();
        wait_until(cause, || problem().as_str().is_some_and(|problem| problem.contains(cause)));
    }
}

#[test]
fn partitions_come_and_go() {
    let orders = Orders::new("xml", PARTITIONED);
    for (change, roots) in [
        ("ALTER TABLE orders DETACH PARTITION high", "a"),
        ("UPDATE high SET body = '<c/>'; ALTER TABLE orders ATTACH PARTITION high FOR VALUES FROM (10) TO (20)", "ac"),
        (
            "ALTER TABLE orders DETACH PARTITION high; UPDATE high SET body = '<d/>';
             ALTER TABLE orders ATTACH PARTITION high DEFAULT",
            "ad",
        ),
        ("UPDATE orders SET id = 2 WHERE id = 11; INSERT INTO high VALUES (30, '<e/>')", "ade"),
        ("TRUNCATE low", "e"),
        ("DROP TABLE high", ""),
    ] {
        orders.sql(change);
        assert_eq!(orders.roots(), roots, "{change}");
    }
    orders.server.assert_sound();
}

#[test]
fn a_new_partition_has_only_its_own_rows_read() {
    let orders = Orders::new("xml", PARTITIONED);
    // A row that seems to have changed shows whether it is compared.
    let seen = "SELECT length(digest) FROM source_rows WHERE key = '1'";
    orders.server.sql("UPDATE source_rows SET digest = '' WHERE key = '1'");
    orders.sql("CREATE TABLE more (LIKE orders); INSERT INTO more VALUES (21, '<c/>')");
    orders.sql("ALTER TABLE orders ATTACH PARTITION more FOR VALUES FROM (20) TO (30); DROP TABLE high");
    assert_eq!((orders.roots(), orders.server.sql(seen).concat()), ("ac".into(), "0".into()));
}

#[test]
fn rewrites_and_writes_that_pass_the_trigger_by_show() {
    let orders = Orders::new("xml", "");
    let mut writer = orders.session("UPDATE orders SET body = '<a/>'");
    for (change, roots) in [
        ("ALTER TABLE orders ALTER body TYPE text USING '<b/>'", "bb"),
        ("UPDATE orders SET body = '<c/>' WHERE id = 1", "cb"),
        (
            "ALTER TABLE orders DISABLE TRIGGER USER; UPDATE orders SET body = '<d/>'; ALTER TABLE orders ENABLE TRIGGER USER",
            "dd",
        ),
        (
            "SET session_replication_role = replica; UPDATE orders SET body = '<e/>'; RESET session_replication_role",
            "ee",
        ),
        ("ALTER TABLE orders DISABLE TRIGGER USER; UPDATE orders SET body = '<f/>'", "ff"),
        ("UPDATE orders SET body = '<g/>'", "gg"),
        ("ALTER TABLE orders DROP body, ADD body xml DEFAULT '<h/>'", "hh"),
        ("ALTER TABLE orders ALTER id TYPE text USING 'k' || id; DELETE FROM orders WHERE id = 'k1'", "h"),
        (
            "DELETE FROM orders; INSERT INTO orders VALUES ('7', 'new', '<i/>'); ALTER TABLE orders ALTER id TYPE bigint USING id::bigint",
            "i",
        ),
    ] {
        writer.run(change);
        assert_eq!(orders.roots(), roots, "{change}");
    }
    orders.assert_same();
    orders.server.assert_sound();
}

#[test]
fn a_table_takes_the_place_of_another_and_then_takes_that_in() {
    let orders = Orders::new("xml", "");
    orders.sql(
        "ALTER TABLE orders RENAME TO former; CREATE TABLE orders (LIKE former INCLUDING ALL) PARTITION BY RANGE (id);
         CREATE TABLE high PARTITION OF orders FOR VALUES FROM (10) TO (20); INSERT INTO orders VALUES (11, '<n/>')",
    );
    assert_eq!(orders.roots(), "n");
    orders.sql("UPDATE former SET body = '<f/>'");
    assert_eq!(orders.roots(), "n");
    orders.sql("ALTER TABLE orders ATTACH PARTITION former FOR VALUES FROM (0) TO (10)");
    orders.collection.put("1", "<p/>").ok();
    assert_eq!(orders.roots(), "pnf");
    orders.assert_same();
}

#[test]
fn the_source_is_pointed_at_a_renamed_table_and_columns() {
    let mut orders = Orders::new("xml", "CREATE TABLE other (LIKE orders INCLUDING ALL)");
    let id = |orders: &Orders| orders.collection.query("doc('2')/o/n").json()["items"][0]["id"].take();
    let before = id(&orders);
    let mut settings = orders.settings();
    orders.sql(
        "ALTER TABLE orders RENAME TO sales; ALTER TABLE sales RENAME body TO doc; ALTER TABLE sales RENAME id TO n",
    );
    orders.sql("UPDATE sales SET doc = '<s/>' WHERE n = 1");
    orders.await_problem(&format!("at \"{}.sales\"", orders.schema));
    settings["source"]["table"] = format!("{}.other", orders.schema).into();
    orders.collection.json("PUT", "", &settings).refused(409, "conflict", "sales");
    settings["source"] = json!({"table": format!("{}.sales", orders.schema), "key": "n", "column": "body"});
    orders.collection.json("PUT", "", &settings).refused(400, "bad-request", "has no column");
    settings["source"]["column"] = "doc".into();
    orders.collection.json("PUT", "", &settings).ok();
    assert_eq!((orders.roots(), id(&orders)), ("so".into(), before));

    orders.server.restart();
    orders.collection = orders.server.named("orders");
    assert_eq!(orders.described()["source"], settings["source"]);
    orders.collection.update(&set(2, "n", 5)).ok();
    assert_eq!(orders.sql("SELECT doc FROM sales WHERE n = 2"), [order(5, 0)]);
    orders.sql("ALTER TABLE sales RENAME doc TO xml");
    orders.await_problem("at \"xml\"");
}

#[test]
fn row_level_security_is_a_problem_and_never_empties_the_copy() {
    let database = Database::own();
    database.sql(
        "CREATE ROLE front LOGIN; CREATE SCHEMA front AUTHORIZATION front;
         CREATE TABLE orders (id integer PRIMARY KEY, body xml); INSERT INTO orders VALUES (1, '<a/>');
         GRANT SELECT (id, body), UPDATE (body), TRIGGER ON orders TO front; ALTER TABLE orders ENABLE ROW LEVEL SECURITY",
    );
    let mut launch = Launch::on(&Database::at(database.url().replace("user=xmltm", "user=front")));
    launch.schema = "front".into();
    let server = launch.start();
    let collection = server.named("orders");
    let source = json!({"source": {"table": "public.orders", "key": "id", "column": "body"}});
    collection.json("PUT", "", &source).refused(400, "bad-request", "row-level security");
    database.sql("ALTER TABLE orders DISABLE ROW LEVEL SECURITY");
    collection.json("PUT", "", &source).ok();

    database.sql("ALTER TABLE orders ENABLE ROW LEVEL SECURITY");
    let described = || collection.send("GET", "", "").ok().json();
    wait_until("the problem", || described()["source_status"]["problem"].to_string().contains("row-level security"));
    assert_eq!(described()["documents"], 1);
    assert!(collection.put("1", "<lost/>").text().contains("row-level security"));
    database.sql("ALTER ROLE front BYPASSRLS; UPDATE orders SET body = '<b/>'");
    wait_until("the change", || collection.get("1").text() == "<b/>");

    // Only the owner could make the trigger fire for replicated changes. A commit finds them all the same.
    database.sql("SET session_replication_role = replica; UPDATE orders SET body = '<b n=\"1\"/>'");
    collection.update("insert node <c/> into /b").ok();
    assert_eq!(database.sql("SELECT body FROM orders"), ["<b n=\"1\"><c/></b>"]);
}

#[test]
fn an_unlogged_table_that_a_crash_has_emptied_shows_so() {
    let database = Database::own();
    database
        .sql("CREATE UNLOGGED TABLE orders (id integer PRIMARY KEY, body xml); INSERT INTO orders VALUES (1, '<a/>')");
    let server = Launch::on(&database).start();
    let collection = server.collection(json!({"source": {"table": "orders", "key": "id", "column": "body"}}));
    collection.put("2", "<b/>").ok();
    database.stop_immediately();
    database.start();
    wait_until("the row to go", || collection.get("1").status == 404);
}

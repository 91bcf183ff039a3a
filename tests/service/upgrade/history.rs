//! A collection from before format 7 keeps no history until it is told to.

use serde_json::json;

use super::{RELEASED, with_format_6};
use crate::support::{Client, Database, HISTORY_TABLES, Launch};

const RAISE: &str = "replace value of node //item[@id = 'a']/price with //item[@id = 'a']/price + 1";

/// The setting, the oldest version and the present one.
fn standing(collection: &Client) -> [u64; 3] {
    let described = collection.send("GET", "", "").ok().json();
    ["history_days", "oldest_version", "version"].map(|field| described[field].as_u64().expect(field))
}

#[test]
fn an_upgraded_collection_gains_a_history_when_its_days_are_set() {
    let (database, launch) = with_format_6();
    let mut server = launch.start();
    let shop = server.named("shop");
    assert_eq!(standing(&shop), [0, 7, 7]);
    shop.update(RAISE).ok();
    assert_eq!(standing(&shop), [0, 8, 8]);
    shop.param("at", 7).get("shop.xml").refused(410, "history-expired", "history_days");
    assert_eq!(database.sql("SELECT count(*) FROM xmltm.history"), ["0"]);
    assert_eq!(standing(&server.collection(json!({}))), [30, 0, 0]);

    shop.json("PUT", "", &json!({"history_days": 7})).ok();
    let before = shop.get("shop.xml").ok();
    shop.update(RAISE).ok();
    // The joined text has aliases, which must come back with it.
    shop.update("delete node //note").ok();
    shop.delete("line.xml").ok();
    server.restart();
    assert_eq!(standing(&shop), [7, 8, 11]);
    let past = shop.param("at", 8);
    let found = past.get("shop.xml").ok();
    assert_eq!((found.text(), found.header("etag")), (before.text(), before.header("etag")));
    assert_eq!(past.send("GET", "/nodes/1-9CAAAAAAFhga", "").json()["node"]["value"], "joined");
    assert_eq!(past.get("line.xml").text(), "<line></line>");
    assert_eq!(shop.param("at", 7).get("shop.xml").status, 410);
    server.assert_sound();
}

#[test]
fn an_empty_schema_is_upgraded_in_the_shared_database_also_if_citus_has_spread_it() {
    let database = Database::shared();
    let mut launch = Launch::on(&database);
    launch.distributes = false;
    let schema = launch.schema.clone();
    database.sql(&format!("CREATE SCHEMA {schema}"));
    RELEASED.iter().for_each(|statements| drop(database.sql(&statements.replace("{schema}", &schema))));
    database.sql(&format!("INSERT INTO {schema}.migrations SELECT generate_series(1, 6)"));
    if database.has_citus() {
        database.sql(&format!("SELECT create_distributed_table('{schema}.leases', 'collection')"));
    }

    let server = launch.start();
    let notes = server.named("notes");
    notes.put("n", "<a/>").ok();
    notes.delete("n").ok();
    assert_eq!(notes.param("at", 1).get("n").text(), "<a/>");
    server.assert_sound();
}

#[test]
fn a_server_of_an_earlier_release_can_neither_renew_its_leases_nor_take_new_ones() {
    let (database, launch) = with_format_6();
    // Its term still runs, so the new server leaves its row alone.
    database.sql("UPDATE xmltm.instances SET expires = now() + interval '1 hour', home = tableoid, witness = NULL");
    let _server = launch.start();
    let renewal = "UPDATE xmltm.instances SET expires = now() + interval '6 s' WHERE url = 'http://127.0.0.1:18461'";
    let enrolment =
        "INSERT INTO xmltm.instances (id, url, witness, expires) VALUES (gen_random_uuid(), '', NULL, now())";
    for statement in [renewal, enrolment] {
        assert!(database.try_sql(statement).unwrap_err().to_string().contains("instance_knows_the_format"));
    }
}

#[test]
fn a_role_that_only_serves_is_told_which_new_tables_it_lacks() {
    let (database, owner) = with_format_6();
    database.sql(
        "CREATE ROLE runner LOGIN; GRANT USAGE ON SCHEMA xmltm TO runner;
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA xmltm, public TO runner",
    );
    let mut owner = owner.start();
    owner.terminate();
    let mut launch = Launch::on(&Database::at(format!("{}&user=runner", database.url())));
    launch.schema = "xmltm".into();
    let mut runner = launch.spawn();
    assert!(!runner.wait_exit().success());
    for table in HISTORY_TABLES {
        assert!(runner.log().contains(&format!("DELETE on {table}")), "{table}");
    }

    let tables = HISTORY_TABLES.map(|table| format!("xmltm.{table}")).join(", ");
    database.sql(&format!("GRANT SELECT, INSERT, UPDATE, DELETE ON {tables} TO runner"));
    runner.restart();
    let notes = runner.collection(json!({}));
    for text in ["<a/>", "<b/>", "<c/>"] {
        notes.put("n", text).ok();
    }
    notes.param("before", 2).send("DELETE", "/changes", "").ok();
    assert_eq!(notes.param("at", 2).get("n").text(), "<b/>");
    runner.assert_sound();
}

//! What an earlier release has stored opens whole.

mod catalog;
mod history;
mod repair;

use serde_json::json;

use crate::support::{Database, Launch, Server, Session, wait_until};

/// What the releases ran to make format 4, and from each format the next.
const RELEASED: [&str; 3] =
    [include_str!("schema_4.sql"), include_str!("schema_4_to_5.sql"), include_str!("schema_5_to_6.sql")];

const SHOP: &str = "<?xml version=\"1.0\"?>\r\n\
    <!DOCTYPE shop [<!ENTITY co \"Acme &amp; Sons\"><!ATTLIST item id ID #IMPLIED>]>\r\n\
    <shop xmlns:n=\"urn:notes\"><item id=\"a\"><price>5</price><n:by>&co;</n:by></item>\
    <item id=\"d\"><price>11</price></item><!--é--><item id=\"b\"><price>7</price>]]&gt;</item><?sort up?>\
    <item id='c'><price>9</price><![CDATA[<]]></item></shop>\n";

/// A database with the tables and functions of a released format, and the rest from a dump.
fn stored(format: usize, dump: &str) -> (Database, Launch) {
    let database = Database::own();
    database.sql("CREATE SCHEMA xmltm");
    for statements in RELEASED[..format - 3].iter().chain([&dump]) {
        database.sql(&statements.replace("{schema}", "xmltm"));
    }
    // The server deletes outcomes that are over a day old, as those of the dumps are.
    database.sql("UPDATE xmltm.outcomes SET at = now()");
    let mut launch = Launch::on(&database);
    launch.schema = "xmltm".into();
    (database, launch)
}

pub fn with_format_4() -> (Database, Launch) {
    stored(4, include_str!("format_4.sql"))
}

fn with_format_5() -> (Database, Launch) {
    stored(5, include_str!("format_5.sql"))
}

pub fn with_format_6() -> (Database, Launch) {
    stored(6, include_str!("format_6.sql"))
}

/// Looks at all that `format_6.sql` holds, but for the source.
#[track_caller]
pub fn assert_has_format_6_shop(server: &Server) {
    let shop = server.named("shop");
    let text = "<!DOCTYPE shop [<!ENTITY co \"Acme\">]>\r\n<shop>\r\n \
        <item id=\"a\"><price>6</price><by>&co;</by></item>\r\n <note>joined</note>\r\n \
        <item id=\"b\"><price>7</price></item>\r\n <item id=\"c\"><price>9</price></item>\r\n</shop>\r\n";
    let document = shop.get("shop.xml").ok();
    assert_eq!((document.text(), document.header("etag")), (text, Some("\"1-1000000018\"")));
    assert_eq!(server.sql("SELECT xml FROM xml_shop WHERE name = 'shop.xml'"), [text]);
    assert_eq!(shop.get("draft.xml").status, 404);
    let settings = shop.send("GET", "", "").json();
    assert_eq!((&settings["language"], &settings["indent"]), (&json!("xquery-3.1"), &json!(true)));
    let state = |id: &str| shop.send("GET", &format!("/transactions/{id}"), "");
    assert_eq!(state("4375c499-0803-4703-87b0-3adf7b221092").json(), json!({"state": "committed", "version": 7}));
    assert_eq!(state("a9cb60a6-206f-4ebd-91e8-f0ab955eb443").status, 404);
    let insert = r#"insert node <item id="c"><price>9</price></item> as last into /shop"#;
    let repeated = shop.header("Idempotency-Key", "order-1").send("POST", "/update", insert);
    assert_eq!(repeated.json(), json!({"changes": 1, "version": 6}));

    // The last two ids are aliases of the first.
    for id in ["1-9CAAAAAAFhgS", "1-9CAAAAAAFhgW", "1-9CAAAAAAFhga"] {
        assert_eq!(shop.send("GET", &format!("/nodes/{id}"), "").json()["node"]["value"], "joined");
    }
    assert_eq!(shop.query("import module namespace t = 'urn:tax'; t:gross(sum(//price))").values(), ["44"]);
    // This document has no line end left, so only its row knows which kind it came with.
    assert_eq!(shop.update("insert node 'a&#10;b' into /line").json()["version"], 8);
    assert_eq!(shop.get("line.xml").text(), "<line>a\r\nb</line>");
    shop.update("replace value of node //item[@id = 'b']/price with 8").ok();
    assert_eq!(server.sql("SELECT price FROM side_shop__prices ORDER BY price"), ["6", "8", "9"]);
}

#[test]
fn format_6_opens_with_its_aliases_modules_line_ends_side_table_and_source() {
    let (database, launch) = with_format_6();
    let checked = launch.command("check").output().unwrap();
    assert!(checked.status.success(), "{checked:?}");
    assert_eq!(database.sql("SELECT max(version) FROM xmltm.migrations"), ["6"]);

    let server = launch.start();
    assert_has_format_6_shop(&server);
    let orders = server.named("orders");
    wait_until("the row that SQL added meanwhile", || orders.get("3").status == 200);
    assert_eq!(orders.query("/order/total/text()").values(), ["12", "20", "30"]);
    orders.update("replace value of node doc('2')/order/total with 21").ok();
    assert_eq!(database.sql("SELECT body FROM public.orders WHERE id = 2"), ["<order><total>21</total></order>"]);
    server.assert_sound();
}

#[test]
fn format_5_opens_without_its_open_transactions_and_with_its_side_table_and_source() {
    let (database, launch) = with_format_5();
    let checked = launch.command("check").output().unwrap();
    assert!(checked.status.success(), "{checked:?}");

    let server = launch.start();
    let (shop, orders) = (server.named("shop"), server.named("orders"));
    let text = "<?xml version=\"1.0\"?>\r\n<!DOCTYPE shop [<!ENTITY co \"Acme &amp; Sons\">]>\
        <shop xmlns:n=\"urn:notes\"><item id=\"a\"><price>6</price><n:by>&co;</n:by></item><note>onetwothree</note>\
        <item id=\"b\"><price>7</price></item><!--é--><item id=\"c\"><price>9</price></item></shop>";
    let document = shop.get("shop.xml").ok();
    assert_eq!((document.text(), document.header("etag")), (text, Some("\"1-1000000010\"")));
    assert_eq!(shop.get("draft.xml").status, 404);
    let state = |id: &str| shop.send("GET", &format!("/transactions/{id}"), "");
    assert_eq!(state("a12c3ea1-c1cd-49df-a54a-dcbb051a24bf").json(), json!({"state": "committed", "version": 4}));
    assert_eq!(state("1b310b7b-bd36-4063-9378-2d2db334b9fd").status, 404);

    // The last piece of a joined text, and the last node of a run whose labels are of that format.
    shop.send("PUT", "/nodes/1-9CAAAAAAGBQa/value", "new").ok();
    shop.send("POST", "/nodes/1-9CAAAAAAGBsC9CAAAAAU/before", "<item><price>8</price></item><x/>").ok();
    assert_eq!(shop.send("GET", "/nodes/1-9CAAAAAAGBQW", "").json()["node"]["value"], "new");
    assert_eq!(shop.query("//price/text()").values(), ["6", "7", "8", "9"]);
    assert_eq!(database.sql("SELECT price FROM xmltm.side_shop__prices ORDER BY price"), ["6", "7", "8", "9"]);

    wait_until("the row that SQL added meanwhile", || orders.get("3").status == 200);
    assert_eq!(orders.query("/order/*/text()").values(), ["12", "20", "30"]);
    orders.update("replace value of node doc('2')/order/total with 21").ok();
    assert_eq!(database.sql("SELECT body FROM public.orders WHERE id = 2"), ["<order><total>21</total></order>"]);
    database.sql("DELETE FROM public.orders WHERE id = 1");
    wait_until("the delete by SQL", || orders.get("1").status == 404);
    server.assert_sound();
}

#[test]
fn format_4_opens_with_its_bytes_ids_settings_outcomes_and_side_tables() {
    let (database, launch) = with_format_4();
    let checked = launch.command("check").output().unwrap();
    assert!(checked.status.success(), "{checked:?}");
    assert_eq!(database.sql("SELECT max(version) FROM xmltm.migrations"), ["4"]);

    let server = launch.start();
    let shop = server.named("shop");
    let document = shop.get("shop.xml").ok();
    assert_eq!((document.text(), document.header("etag")), (SHOP, Some("\"1-1000000010\"")));
    assert_eq!(database.sql("SELECT xml FROM xmltm.xml_shop"), [SHOP]);
    assert_eq!(shop.query("string(id('a', /)/n:by)").values(), ["Acme & Sons"]);
    assert_eq!(shop.query("//item[price = 11]").json()["items"][0]["id"], "1-9CAAAAAAGhMRAvQgAAAAHA");
    assert_eq!(shop.send("GET", "", "").json()["locking"], "tadom3+");
    let insert = r#"insert node <item id="d"><price>11</price></item> after id("a", doc("shop.xml"))"#;
    let repeated = shop.header("Idempotency-Key", "order-1").send("POST", "/update", insert);
    assert_eq!(repeated.json(), json!({"changes": 1, "version": 5}));

    assert_eq!(shop.update("replace value of node //item[@id = 'c']/price with 10").json()["version"], 6);
    assert_eq!(database.sql("SELECT price FROM xmltm.side_shop__prices ORDER BY price"), ["5", "7", "10", "11"]);
    server.assert_sound();
}

fn has_lz4(database: &Database) -> bool {
    database.sql("SELECT 'lz4' = ANY(enumvals) FROM pg_settings WHERE name = 'default_toast_compression'") == ["t"]
}

#[test]
fn a_reader_in_sql_does_not_hold_up_the_upgrade() {
    let (database, launch) = with_format_4();
    let _reader = Session::open(&database, "BEGIN; SELECT FROM xmltm.images");
    let server = launch.start();
    server.named("shop").update("replace value of node //item[@id = 'a']/price with 6").ok();
    // Only the tuning for lz4 needs a lock that a reader is in the way of.
    assert_eq!(server.log().contains("keep their old tuning"), has_lz4(&database), "{}", server.log());
}

#[test]
fn an_image_is_compressed_within_its_row_with_lz4_or_not_at_all() {
    let database = Database::own();
    let server = Launch::on(&database).start();
    server.collection(json!({})).put("a", format!("<r>{}</r>", "<item>some words</item>".repeat(120))).ok();
    let compression = if has_lz4(&database) { "lz4" } else { "NULL" };
    assert_eq!(server.sql("SELECT pg_column_compression(xml) FROM images"), [compression]);
}

//! What an earlier release has stored opens whole.

use serde_json::json;

use crate::support::{Database, Launch, Session};

const FORMAT_4: [&str; 6] = [
    include_str!("../../../sql/create_migrations.sql"),
    include_str!("../../../migrations/0001_collections.sql"),
    include_str!("../../../migrations/0002_instances.sql"),
    include_str!("../../../migrations/0003_side_tables.sql"),
    include_str!("../../../migrations/0004_sources.sql"),
    include_str!("format_4.sql"),
];

const SHOP: &str = "<?xml version=\"1.0\"?>\r\n\
    <!DOCTYPE shop [<!ENTITY co \"Acme &amp; Sons\"><!ATTLIST item id ID #IMPLIED>]>\r\n\
    <shop xmlns:n=\"urn:notes\"><item id=\"a\"><price>5</price><n:by>&co;</n:by></item>\
    <item id=\"d\"><price>11</price></item><!--é--><item id=\"b\"><price>7</price>]]&gt;</item><?sort up?>\
    <item id='c'><price>9</price><![CDATA[<]]></item></shop>\n";

fn with_format_4() -> (Database, Launch) {
    let database = Database::own();
    database.sql("CREATE SCHEMA xmltm");
    for statements in FORMAT_4 {
        database.sql(&statements.replace("{schema}", "xmltm"));
    }
    let mut launch = Launch::on(&database);
    launch.schema = "xmltm".into();
    (database, launch)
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

#[test]
fn a_reader_in_sql_does_not_hold_up_the_upgrade() {
    let (database, launch) = with_format_4();
    let _reader = Session::open(&database, "BEGIN; SELECT FROM xmltm.images");
    let server = launch.start();
    server.named("shop").update("replace value of node //item[@id = 'a']/price with 6").ok();
    assert!(server.log().contains("keep their old tuning"), "{}", server.log());
}

#[test]
fn an_image_is_compressed_within_its_row() {
    let server = Launch::on(&Database::own()).start();
    server.collection(json!({})).put("a", format!("<r>{}</r>", "<item>some words</item>".repeat(120))).ok();
    assert_eq!(server.sql("SELECT pg_column_compression(xml) FROM images"), ["lz4"]);
}

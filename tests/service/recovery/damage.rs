//! `xmltm check` finds each kind of damage.

use super::*;

const TABLES: [&str; 8] = ["leases", "paths", "documents", "fragments", "images", "before_images", "redo", "outcomes"];

/// A statement that does harm, and a part of what the check must then say.
const DAMAGE: &[(&str, &str)] = &[
    ("DELETE FROM leases", "without a lease"),
    ("UPDATE leases SET epoch = epoch - 1", "stamps of a later epoch"),
    ("UPDATE leases SET version = version - 1", "commits of a later version"),
    ("DELETE FROM paths WHERE name = 'stock'", "DataGuide"),
    ("UPDATE paths SET name = 'other' WHERE name = 'q'", "a path that the DataGuide lacks"),
    ("DELETE FROM documents WHERE name = 'list.xml'", "fragments without a document"),
    ("UPDATE documents SET name = 'same'", "share their name"),
    ("UPDATE documents SET bytes = bytes + 1", "is listed with"),
    ("UPDATE documents SET doctype = '['", "entities"),
    ("DELETE FROM fragments WHERE id IN (SELECT fragment FROM images WHERE xml LIKE '%two%')", "images without a"),
    (
        "WITH i AS (DELETE FROM images WHERE xml LIKE '%two%' RETURNING fragment)
         DELETE FROM fragments WHERE id IN (SELECT fragment FROM i)",
        "list.xml",
    ),
    ("UPDATE fragments SET summary = ''", "summary lacks a path"),
    ("UPDATE fragments SET start = '\\x00'", "do not start at labels"),
    ("DELETE FROM images WHERE xml LIKE '%two%'", "has no image"),
    ("UPDATE images SET xml = left(xml, -3) WHERE xml LIKE '%two%'", "list.xml"),
    ("UPDATE images SET xml = replace(xml, 'two', 't&o')", "list.xml"),
    ("UPDATE images SET xml = replace(xml, 'two', 'tw<')", "list.xml"),
    ("UPDATE images SET xml = '' WHERE xml LIKE '%two%'", "list.xml"),
    ("UPDATE images SET xml = replace(xml, 'urn:x', 'urn:y') WHERE xml LIKE '%two%'", "ghosts"),
    ("UPDATE images SET marks = '' WHERE xml LIKE '%two%'", "list.xml"),
    ("UPDATE images SET marks = marks || marks WHERE xml LIKE '%two%'", "list.xml"),
    ("UPDATE images SET marks = '\\xffffffffffffffff' WHERE xml LIKE '%two%'", "list.xml"),
    ("UPDATE images SET own_end = own_end - 1 WHERE xml LIKE '%two%'", "own part"),
    ("UPDATE images SET own_start = -1 WHERE xml LIKE '%two%'", "own part"),
    ("UPDATE images SET xml = replace(xml, 'n=''1''', 'n=''2''')", "do not give its image"),
    ("DELETE FROM before_images", "no before-image"),
    ("UPDATE before_images SET fragment = 1", "before-images without a fragment"),
    ("DELETE FROM redo", "no redo records"),
    ("UPDATE redo SET edits = '\\xff'", "unreadable"),
];

#[test]
fn check_names_each_kind_of_damage() {
    let mut server = Server::start();
    let shop = server.named("shop");
    shop.json("PUT", "", &json!({"fragment_nodes": 2})).ok();
    shop.put("list.xml", "<list xmlns:x='urn:x'><p>one</p><p>two</p><q>three</q></list>").ok();
    begun(&stocked(&server), &add_one("b")).commit().ok();
    begun(&shop, &add_one("a"));
    server.kill9();
    server.assert_sound();

    let on_all = |statement: &str| server.sql(&TABLES.map(|table| statement.replace('@', table)).concat());
    on_all("CREATE TABLE sound_@ AS TABLE @;");
    let mut missed = Vec::new();
    for (harm, finding) in DAMAGE {
        server.sql(harm);
        let check = server.check();
        if check.status.code() != Some(1) || !String::from_utf8_lossy(&check.stdout).contains(finding) {
            missed.push((harm, check));
        }
        on_all("DELETE FROM @; INSERT INTO @ TABLE sound_@;");
    }
    assert!(missed.is_empty(), "{missed:#?}");
    server.assert_sound();
}

#[test]
fn check_neither_makes_nor_migrates_a_schema() {
    let database = Database::shared();
    let launch = Launch::on(&database);
    let refusal = |launch: &Launch| {
        let check = launch.command("check").output().unwrap();
        assert!(!check.status.success());
        String::from_utf8(check.stderr).unwrap()
    };
    assert!(refusal(&launch).contains("no tables of XMLTM"));
    assert!(database.sql(&format!("SELECT FROM pg_namespace WHERE nspname = '{}'", launch.schema)).is_empty());

    let server = launch.start();
    server.sql("DELETE FROM migrations WHERE version > 1");
    assert!(refusal(&server.launch).contains("earlier format 1"));
}

#[test]
fn a_damaged_document_is_an_error_and_spares_the_others() {
    let mut server = Server::start();
    let shop = stocked(&server);
    shop.put("torn.xml", "<torn><a/></torn>").ok();
    shop.put("lost.xml", "<lost/>").ok();
    server.kill9();
    server.sql("UPDATE images SET xml = '<torn><a' WHERE xml LIKE '<torn%'; DELETE FROM images WHERE xml = '<lost/>'");
    server.restart();
    assert_eq!(["torn.xml", "lost.xml"].map(|name| shop.get(name).code()), ["internal"; 2]);
    shop.param("document", "stock.xml").update(&add_one("a")).ok();

    // Storing a document anew mends it, but the history keeps the damaged one until that is forgotten.
    shop.put("torn.xml", "<torn/>").ok();
    shop.delete("lost.xml").ok();
    let version = shop.send("GET", "", "").json()["version"].take();
    assert!(String::from_utf8_lossy(&server.check().stdout).contains("history: \"torn.xml\" at version"));
    shop.param("before", version).send("DELETE", "/changes", "").ok();
    assert_at_rest(&server);
}

//! `xmltm check --repair` on what concurrent inserts have left in format 5.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::stored;
use crate::support::{Client, Database, Launch, Server};

fn disordered() -> (Database, Launch) {
    stored(5, include_str!("format_5_disordered.sql"))
}

fn repair(launch: &Launch) -> (Option<i32>, String) {
    let output = launch.command("check").arg("--repair").output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The `id` attributes in the text, in order.
fn entries(text: &str) -> Vec<String> {
    text.split("<e id=\"").skip(1).map(|rest| rest[..3].to_owned()).collect()
}

/// The value of each entry's attribute, with the id of that node.
fn nodes(log: &Client) -> BTreeSet<(String, String)> {
    let found = log.query("doc('log.xml')/log/e/@id").ok().json();
    let pair = |item: &Value| (item["value"].as_str().unwrap().into(), item["id"].as_str().unwrap().into());
    found["items"].as_array().unwrap().iter().map(pair).collect()
}

#[test]
fn a_repair_keeps_the_text_and_most_ids_and_brings_back_what_was_hidden() {
    let (database, launch) = disordered();
    let mut server = launch.start();
    let log = server.named("log");
    let (text, known, sound) = (log.get("log.xml").ok(), nodes(&log), log.get("sound.xml").ok());
    assert_eq!((entries(text.text()).len(), known.len()), (148, 152));

    // Until then the damaged fragments take no update, and a running server keeps the repair away.
    let change = "for $v in doc('log.xml')//v return replace value of node $v with 'y'";
    for refused in [log.update(change), log.query("doc('log.xml')/log/e")] {
        assert!(refused.status == 500 && refused.text().contains("xmltm check --repair"), "{refused:?}");
    }
    let (code, said) = repair(&server.launch);
    assert!(code == Some(1) && said.contains("a running server"), "{said}");

    server.kill9();
    let (code, said) = repair(&server.launch);
    assert!(code == Some(0) && said.contains("\"log.xml\" is repaired") && !said.contains("sound.xml"), "{said}");
    assert_eq!(repair(&server.launch), (Some(0), "log: ok\n".into()));

    server.restart();
    let (mended, found) = (log.get("log.xml").ok(), nodes(&log));
    assert_ne!(mended.header("etag"), text.header("etag"));
    assert_eq!(log.get("sound.xml").header("etag"), sound.header("etag"));
    let (old, mut new) = (entries(text.text()), entries(mended.text()));
    // Four clients had each been answered for eight batches of five entries.
    let answered = (0..160).map(|n| format!("{}{}{}", n / 40, n / 5 % 8, n % 5));
    assert_eq!(BTreeSet::from_iter(new.clone()), answered.collect());
    assert_eq!(log.query("count(doc('log.xml')/log/e[count(*) = 1 and v = 'x'])").values(), ["160"]);
    new.retain(|entry| old.contains(entry));
    assert_eq!(new, old);
    assert!(found.intersection(&known).count() > 120, "{}", found.intersection(&known).count());

    let steps = found.iter().map(|(_, id)| json!({"node": id, "op": "rename", "name": "seen"}));
    log.json("POST", "/nodes", &json!({"steps": Value::from_iter(steps)})).ok();
    assert_eq!(log.query("count(//@seen)").values(), ["160"]);
    assert_eq!(database.sql("SELECT count(*) FROM xmltm.side_log__entries"), ["161"]);
    server.assert_sound();
}

#[test]
fn a_repair_needs_no_upgrade_and_changes_nothing_if_a_document_is_beyond_it() {
    let (database, launch) = disordered();
    let images = || database.sql("SELECT md5(string_agg(xml, '' ORDER BY fragment)) FROM xmltm.images");
    database.sql("UPDATE xmltm.images SET xml = replace(xml, '/>', '  ') WHERE xml LIKE '%sound%'");
    let before = images();
    let (code, said) = repair(&launch);
    assert!(code == Some(1) && said.contains("\"sound.xml\" must first be replaced or deleted"), "{said}");
    assert_eq!(images(), before);

    database.sql("UPDATE xmltm.images SET xml = replace(xml, '  ', '/>') WHERE xml LIKE '%sound%'");
    assert_eq!(repair(&launch).0, Some(0));
    assert_eq!(database.sql("SELECT max(version) FROM xmltm.migrations"), ["5"]);
}

#[test]
fn attributes_with_the_labels_of_children_are_beyond_a_repair() {
    let mut server = Server::start();
    let c = server.named("c");
    c.put("a.xml", r#"<a k="1" l="1"><b/><c/><d/><e/></a>"#).ok();
    c.json("PUT", "", &json!({"fragment_nodes": 2})).ok();
    server.terminate();
    // The attribute `l` gets the label of `b`, and `c` gets that of an attribute.
    server.sql("UPDATE images SET marks = decode('12011214140190121a', 'hex')");
    let (code, said) = repair(&server.launch);
    assert!(code == Some(1) && said.contains("lie among those of its children"), "{said}");
}

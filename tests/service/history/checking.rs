//! `xmltm check` replays the history, and its repair ends one that is damaged.

use std::thread;

use serde_json::json;

use super::retention::oldest;
use crate::support::{Client, HISTORY_TABLES, Server, wait_until};

/// A statement that does harm, and a part of what the check must then say.
const DAMAGE: &[(&str, &str)] = &[
    ("DELETE FROM history WHERE version = 1", "commits from 1 to 1 are missing"),
    ("DELETE FROM history WHERE version > 7", "commits from 8 to 9 are missing"),
    ("UPDATE history SET version = 10 WHERE version = 9", "rows of a later version"),
    ("UPDATE leases SET oldest = 10", "rows of a later version"),
    ("UPDATE history SET time = '2001-01-01' WHERE version = 4", "commit 4: its time is before"),
    ("UPDATE history SET changes = '[[' WHERE version = 4", "commit 4: stored data is damaged: the list"),
    ("UPDATE history SET changes = '[]' WHERE version = 4", "leave out the document \"list\""),
    ("UPDATE history SET changes = '[[\"list\",4],[\"x\",4]]' WHERE version = 4", "its changes name \"x\""),
    ("UPDATE history SET touched = '\\xff' WHERE version = 4", "commit 4"),
    ("UPDATE history SET touched = '' WHERE version = 4", "commit 4"),
    (
        "UPDATE history h SET touched = o.touched FROM history o \
         WHERE o.collection = h.collection AND o.version = 5 AND h.version = 6",
        "commit 6",
    ),
    ("UPDATE history SET undo = NULL WHERE version = 4", "undo step 0 is missing"),
    ("UPDATE history SET undo = '\\xff' WHERE version = 4", "commit 4: \"list\""),
    ("UPDATE history SET undo = '' WHERE version = 5", "commit 5: \"list\""),
    (
        "UPDATE history h SET undo = o.undo FROM history o \
         WHERE o.collection = h.collection AND o.version = 6 AND h.version = 5",
        "commit 5: \"list\"",
    ),
    ("UPDATE history SET undo = overlay(undo PLACING '&' FROM position('one' IN undo)) WHERE version = 4", "version 3"),
    ("DELETE FROM history_steps WHERE step = 1", "undo step 1 is missing"),
    ("INSERT INTO history_steps SELECT collection, 3, 7, '' FROM leases", "undo steps that no commit lists"),
    ("DELETE FROM past_documents", "names the missing document"),
    ("UPDATE past_documents SET until = until + 1", "came and went"),
    (
        "UPDATE past_documents p SET id = d.id FROM documents d \
         WHERE d.collection = p.collection AND d.name = 'list' AND p.until = 2",
        "still have a name",
    ),
    ("DELETE FROM images WHERE xml LIKE '%replaced%'", "\"list\" at version 1"),
    ("UPDATE images SET xml = replace(xml, 'replaced', 'replace<')", "\"list\" at version 1"),
    ("UPDATE documents SET bytes = 1 WHERE name IS NULL", "is listed with"),
    ("UPDATE documents SET revision = id WHERE name = 'list'", "the revision before the commit"),
    ("INSERT INTO forgotten_documents SELECT collection, 'list', 5, 5 FROM leases", "which is forgotten"),
    ("INSERT INTO past_paths SELECT collection, 3, 5, 4, 1, '', 'x' FROM leases", "DataGuide"),
    ("INSERT INTO past_paths SELECT collection, 3, 1, 0, 1, '', 'x' FROM leases", "a path that the DataGuide lacks"),
    ("INSERT INTO history_summaries SELECT collection, 4, 8, '' FROM leases", "summary of the commits from 5 to 8"),
];

fn written(server: &Server) -> Client {
    let collection = server.named("c");
    collection.json("PUT", "", &json!({"fragment_nodes": 4})).ok();
    collection.put("list", "<replaced/>").ok();
    collection.put("list", format!("<list>{}</list>", "<e>one</e>".repeat(8))).ok();
    collection.put("gone", "<gone/>").ok();
    for update in [
        "for $e in //e return replace value of node $e with 'two'",
        "insert node <new>entry</new> as first into /list",
        "delete node //e[last()]",
        "rename node /list as 'all'",
    ] {
        collection.update(update).ok();
    }
    collection.delete("gone").ok();
    collection.update("insert node attribute k {1} into /all").ok();
    collection
}

fn repair(server: &Server) -> String {
    let output = server.launch.command("check").arg("--repair").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn check_names_each_kind_of_damage_to_the_history() {
    let mut server = Server::start();
    written(&server);
    server.terminate();
    server.assert_sound();

    let tables = [&HISTORY_TABLES[..], &["leases", "documents", "images"]].concat();
    let on_all = |statement: &str| server.sql(&String::from_iter(tables.iter().map(|it| statement.replace('@', it))));
    on_all("CREATE TABLE sound_@ AS TABLE @;");
    let mut missed = Vec::new();
    for (harm, finding) in DAMAGE {
        server.sql(harm);
        let check = server.check();
        let said = String::from_utf8_lossy(&check.stdout);
        if check.status.code() != Some(1) || !said.starts_with("c: history: ") || !said.contains(finding) {
            missed.push((harm, check));
        }
        on_all("DELETE FROM @; INSERT INTO @ TABLE sound_@;");
    }
    assert!(missed.is_empty(), "{missed:#?}");
    server.assert_sound();
}

#[test]
fn summaries_are_verified_and_trimmed() {
    let server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 8}));
    collection.put("log", "<log/>").ok();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..130).for_each(|_| drop(collection.update("insert node <e/> into /log").ok())));
        }
    });
    collection.put("other", "<other/>").ok();
    wait_until("a summary", || server.sql("SELECT version FROM history_summaries") == ["1024"]);
    server.assert_sound();
    server.sql("UPDATE history_summaries SET touched = ''");
    assert!(String::from_utf8_lossy(&server.check().stdout).contains("summary of the commits from 1 to 1024"));

    // A summary that reaches back beyond the oldest version is never read.
    for (before, summaries) in [(3, "1"), (1030, "0")] {
        collection.param("before", before).send("DELETE", "/changes", "").ok();
        assert_eq!(server.sql("SELECT count(*) FROM history_summaries"), [summaries]);
        assert_eq!(server.sql("SELECT min(version) FROM history"), [(before + 1).to_string()]);
        assert_eq!(collection.param("at", before).query("count(//e)").values(), [(before - 1).to_string()]);
        server.assert_sound();
    }
}

#[test]
fn a_repair_ends_a_damaged_history_and_leaves_the_documents() {
    let mut server = Server::start();
    let collection = written(&server);
    let document = collection.get("list").ok();
    server.terminate();
    assert_eq!(repair(&server), "c: ok\n");
    // This row would be in the way of the next commit.
    server.sql("UPDATE history SET version = 10 WHERE version = 4");
    assert_eq!(repair(&server), "c: the history is deleted, and begins anew with version 9\nc: ok\n");
    assert_eq!(server.sql("SELECT name FROM documents"), ["list"]);

    server.restart();
    collection.update("delete nodes //e").ok();
    assert_eq!((oldest(&collection), collection.versions()), (9, vec![10]));
    let past = collection.param("at", 9).get("list");
    assert_eq!((past.text(), past.header("etag")), (document.text(), document.header("etag")));
    server.assert_sound();
}

#[test]
fn a_repair_of_a_document_ends_the_history() {
    let mut server = Server::start();
    let collection = written(&server);
    let document = collection.get("list").ok();
    server.terminate();
    server.sql("UPDATE documents SET bytes = 1 WHERE name = 'list'");
    let said = repair(&server);
    assert!(said.contains("\"list\" is repaired") && said.contains("begins anew with version 10"), "{said}");

    server.restart();
    assert_eq!((oldest(&collection), collection.versions()), (10, vec![]));
    assert_eq!(collection.param("at", 9).get("list").status, 410);
    collection.update("delete nodes //e").ok();
    assert_eq!(collection.param("at", 10).get("list").text(), document.text());
    server.assert_sound();
}

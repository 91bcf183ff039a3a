//! Commits leave the history when they are older than `history_days`.

use serde_json::json;

use crate::support::{Client, Database, HISTORY_TABLES, Launch, Moment, Proxy, Server, wait_until};

/// The tables that have a text anywhere, also in their bytes.
pub fn tables_with(server: &Server, text: &str) -> Vec<String> {
    let hex = String::from_iter(text.bytes().map(|byte| format!("{byte:02x}")));
    let tables = HISTORY_TABLES.iter().chain(&["documents", "images", "before_images", "redo"]);
    let search = |table| format!("SELECT '{table}' FROM {table} t WHERE t::text ~ '{text}|{hex}' LIMIT 1;");
    server.sql(&String::from_iter(tables.map(search)))
}

pub fn oldest(collection: &Client) -> u64 {
    collection.send("GET", "", "").ok().json()["oldest_version"].as_u64().unwrap()
}

fn list(word: &str) -> String {
    format!("<list>{}</list>", format!("<e>{word}</e>").repeat(6))
}

/// Six commits, after each of which the document has another word. The versions 2 and 5 replace it.
fn written(server: &Server) -> Client {
    let collection = server.named("c");
    collection.json("PUT", "", &json!({"fragment_nodes": 4})).ok();
    for word in ["first", "second", "third", "fourth", "fifth", "sixth"] {
        match word {
            "first" | "second" | "fifth" => collection.put("d", list(word)).ok(),
            _ => collection.update(&format!("for $e in //e return replace value of node $e with '{word}'")).ok(),
        };
    }
    collection
}

/// Moves the commits up to a version into the past. No server may have the collection open.
fn age(server: &Server, version: u64, days: u32) {
    server.sql(&format!(
        "UPDATE leases SET oldest_time = now() - interval '{days} days';
         UPDATE history SET time = now() - interval '{days} days' WHERE version <= {version}"
    ));
}

fn versions(server: &Server) -> Vec<String> {
    server.sql("SELECT version FROM history ORDER BY version")
}

#[track_caller]
fn assert_begins_with_version_4(server: &Server) {
    wait_until("the trimming", || versions(server) == ["5", "6"]);
    for word in ["first", "second", "third"] {
        assert_eq!(tables_with(server, word), [""; 0], "{word}");
    }
    assert_eq!(server.sql("SELECT count(DISTINCT document) FROM fragments"), ["2"]);
    server.assert_sound();
}

#[test]
fn old_commits_are_trimmed_without_opening_their_collection() {
    let mut server = Server::start();
    let collection = written(&server);
    server.named("idle").json("PUT", "", &json!({})).ok();
    server.terminate();
    let idle = "SELECT epoch, owner FROM leases WHERE version = 0";
    let lease = server.sql(idle);
    age(&server, 4, 31);
    // Opening a collection would make its view again.
    server.sql("DROP VIEW xml_c");
    server.restart();
    assert_begins_with_version_4(&server);
    assert_eq!(server.sql("SELECT to_regclass('xml_c')"), ["NULL"]);
    assert_eq!(server.sql(idle), lease);

    assert_eq!(oldest(&collection), 4);
    assert_eq!(collection.param("at", 4).get("d").text(), list("fourth"));
    collection.param("at", 3).get("d").refused(410, "history-expired", "history_days");
    // The version that was the present one 30 days ago is still there.
    let then =
        server.sql(r#"SELECT to_char(now() AT TIME ZONE 'UTC' - interval '30 days', 'YYYY-MM-DD"T"HH24:MI:SSZ')"#);
    assert_eq!(collection.param("at", &then[0]).get("d").text(), list("fourth"));
}

#[test]
fn fewer_days_trim_at_once_and_none_leave_no_row() {
    let mut server = Server::start();
    let collection = written(&server);
    server.terminate();
    age(&server, 4, 10);
    server.restart();
    assert_eq!(collection.param("at", 1).get("d").text(), list("first"));

    collection.json("PUT", "", &json!({"history_days": 9})).ok();
    assert_begins_with_version_4(&server);
    assert_eq!(oldest(&collection), 4);

    collection.param("document", "d").param("before", 5).send("DELETE", "/changes", "").ok();
    collection.json("PUT", "", &json!({"history_days": 0})).ok();
    assert_eq!(oldest(&collection), 6);
    let rows = HISTORY_TABLES.map(|table| format!("SELECT FROM {table};")).concat();
    wait_until("the history to be empty", || server.sql(&rows).is_empty());
    assert_eq!(server.sql("SELECT count(*) FROM documents"), ["1"]);
    assert_eq!(collection.get("d").text(), list("sixth"));
    server.assert_sound();
}

#[test]
fn a_snapshot_keeps_its_document_when_that_expires() {
    let mut server = Server::with(&["--cache-mb", "1"]);
    let collection = server.named("c");
    collection.put("d", list("old")).ok();
    // The document is not in memory, so the snapshot needs its rows.
    server.restart();
    let reader = collection.begin(json!({"read_only": true}));
    collection.put("d", list("new")).ok();
    collection.json("PUT", "", &json!({"history_days": 0})).ok();
    wait_until("the trimming", || versions(&server).is_empty());
    assert_eq!(reader.get("d").text(), list("old"));
    server.assert_sound();

    server.restart();
    wait_until("the document to go", || tables_with(&server, "<e>old").is_empty());
    wait_until("its row to go", || server.sql("SELECT FROM past_documents").is_empty());
    server.assert_sound();
}

#[test]
fn an_instance_trims_what_has_no_owner_and_leaves_what_another_has() {
    let owner = Server::start();
    written(&owner);
    let mut launch = Launch::on(&Database::shared());
    launch.schema = owner.launch.schema.clone();
    let mut other = launch.start();
    // A round goes by name, so it comes to this collection last.
    other.named("z").put("d", "<z/>").ok();
    other.terminate();
    age(&owner, 4, 31);
    other.restart();
    wait_until("the trimming", || versions(&owner).len() < 7);
    assert_eq!((oldest(&other.named("c")), oldest(&owner.named("z"))), (0, 1));
    assert_eq!(versions(&owner).len(), 6);
}

#[test]
fn trimming_can_be_cut_off_after_each_statement() {
    let proxy = Proxy::to(&Database::shared());
    let mut server = Launch::on(&proxy.database()).start();
    let collection = written(&server);
    server.terminate();
    age(&server, 4, 31);
    let tables = [&HISTORY_TABLES[..], &["leases", "documents", "fragments", "images"]].concat();
    let on_all =
        |server: &Server, sql: &str| server.sql(&String::from_iter(tables.iter().map(|it| sql.replace('@', it))));
    on_all(&server, "CREATE TABLE whole_@ AS TABLE @;");
    let is_trimming =
        |sql: &str| sql.contains("chosen") || sql.contains("oldest = $3") || sql.contains("WITH documents");
    for nth in 1.. {
        let cut = proxy.cut(Moment::After, nth, is_trimming);
        server.restart();
        wait_until("the cut", || cut.caught().is_some() || versions(&server) == ["5", "6"]);
        let is_over = versions(&server) == ["5", "6"];
        drop(cut);
        server.assert_sound();
        assert_eq!(collection.param("at", 4).get("d").text(), list("fourth"));
        server.restart();
        assert_begins_with_version_4(&server);
        if is_over {
            return assert!(nth > 8, "trimming has only {nth} statements");
        }
        server.terminate();
        on_all(&server, "DELETE FROM @; INSERT INTO @ TABLE whole_@;");
    }
}

#[test]
fn the_past_is_read_with_the_dataguide_of_its_time() {
    let mut server = Server::with(&["--max-label-paths", "32"]);
    let collection = server.named("c");
    collection.json("PUT", "", &json!({"fragment_nodes": 2})).ok();
    let padding = String::from_iter((0..12).map(|n| format!("<p{n}/>")));
    collection.put("kept", format!("<kept><a k='1'>text</a>{padding}</kept>")).ok();
    let names = |round: u64| String::from_iter((0..5).map(|n| format!("<n{round}-{n}/>")));
    for round in 2..10 {
        match round % 2 {
            0 => collection.put("d", format!("<r>{}</r>", names(round))).ok(),
            _ => collection.update("for $n in /r/* return rename node $n as 'x'").ok(),
        };
        // A guide with more paths than the limit is made anew when its collection is opened.
        server.restart();
    }
    // With the low limit every start makes it anew, and the second must not replace the copy that the first has kept.
    for limit in ["16", "16", "64"] {
        server.launch.args = vec!["--max-label-paths".into(), limit.into()];
        server.restart();
        collection.query("1").ok();
    }
    assert!(server.sql("SELECT DISTINCT until FROM past_paths").len() > 1);
    // The way back then starts from images with a path that none of the earlier guides has.
    collection.update("rename node /kept/p0 as 'later'").ok();
    collection.delete("kept").ok();
    for round in 2..10 {
        let count = format!("count(/r/n{round}-4), count(//x), count(/r/*), string(//a[@k = 1])");
        let expected = if round % 2 == 0 { ["1", "0", "5", "text"] } else { ["0", "5", "5", "text"] };
        assert_eq!(collection.param("at", round).query(&count).values(), expected, "version {round}");
    }
    server.assert_sound();

    collection.param("before", 9).send("DELETE", "/changes", "").ok();
    assert_eq!(server.sql("SELECT count(*) FROM past_paths"), ["0"]);
}

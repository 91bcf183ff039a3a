//! The commands for documents and for their history.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Ran, Server, xmltm};

const SHOP: &str = "<shop>\n <a>1</a>\n <b>1</b>\n</shop>\n";

fn run(server: &Server, arguments: &[&str]) -> Ran {
    xmltm(server, arguments, "")
}

fn set(c: &Client, element: &str, value: impl ToString) {
    c.update(&format!("replace value of node //{element} with '{}'", value.to_string())).ok();
}

fn log(server: &Server, options: &[&str]) -> Vec<Value> {
    let printed = run(server, &[&["log", "c", "--json"], options].concat()).ok();
    printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn versions(server: &Server, options: &[&str]) -> Vec<u64> {
    log(server, options).iter().map(|commit| commit["version"].as_u64().unwrap()).collect()
}

#[test]
fn documents_are_put_listed_fetched_and_removed() {
    let server = Server::start();
    let file = server.launch.scratch().join("file.xml");
    fs::write(&file, "<b  k='é'/>\r\n").unwrap();
    assert_eq!(xmltm(&server, &["put", "c", "a.xml"], "<a/>").ok(), "stored a.xml, version 1\n");
    run(&server, &["put", "c", "dir/b ü.xml", "file.xml"]).ok();
    xmltm(&server, &["put", "other", "a.xml", "-"], "<a/>").ok();
    assert_eq!(run(&server, &["get", "c", "dir/b ü.xml"]).ok(), "<b  k='é'/>\r\n");
    assert_eq!(run(&server, &["ls"]).ok(), "c\nother\n");
    assert_eq!(run(&server, &["ls", "--prefix", "o"]).ok(), "other\n");
    assert_eq!(run(&server, &["ls", "c"]).ok(), "a.xml\t4\ndir/b ü.xml\t14\n");
    assert_eq!(run(&server, &["ls", "c", "--prefix", "a"]).ok(), "a.xml\t4\n");
    let malformed = xmltm(&server, &["put", "c", "a.xml"], "<a>\n</b>");
    assert!(malformed.code == 1 && malformed.err.contains("line 2"), "{malformed:?}");
    assert_eq!(run(&server, &["get", "c", "missing.xml", "-o", "file.xml"]).code, 1);
    assert_eq!(fs::read_to_string(&file).unwrap(), "<b  k='é'/>\r\n");

    for wrong in [&["rm", "c"][..], &["rm", "c", "a.xml", "--whole-collection"], &["ls", "--at", "1"]] {
        assert_eq!(run(&server, wrong).code, 2, "{wrong:?}");
    }
    for refused in ["missing.xml", "", ".."] {
        assert_eq!(run(&server, &["rm", "c", "a.xml", refused]).code, 1);
    }
    assert_eq!(server.named("c").send("GET", "/transactions", "").json(), json!({"transactions": []}));
    assert_eq!(run(&server, &["rm", "c", "a.xml", "dir/b ü.xml", "a.xml"]).ok(), "deleted 2 documents, version 3\n");
    assert_eq!(run(&server, &["ls", "c", "--json"]).ok(), "{\"documents\":[],\"version\":3}\n");
    run(&server, &["rm", "c", "--whole-collection"]).ok();
    assert_eq!(run(&server, &["ls"]).ok(), "other\n");
}

#[test]
fn ls_and_log_print_every_page() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    let txn = c.begin(json!({}));
    (0..1001).for_each(|n| drop(txn.put(&format!("many/{n:04}.xml"), "<n/>").ok()));
    txn.update("for $n in 1 to 2000 return insert node <more/> into /shop").ok();
    txn.commit().ok();
    let expected: String = (0..1001).map(|n| format!("many/{n:04}.xml\t4\n")).collect();
    assert_eq!(run(&server, &["ls", "c", "--prefix", "many/"]).ok(), expected);
    assert!(run(&server, &["log", "c", "--limit", "1"]).ok().contains("the commit changed 1002 documents"));

    (3..=105).for_each(|n| drop(c.put("a.xml", format!("<a>{n}</a>")).ok()));
    assert_eq!(versions(&server, &[]), (1..=105).rev().collect::<Vec<_>>());
    assert_eq!(versions(&server, &["--limit", "102"]), (4..=105).rev().collect::<Vec<_>>());
    assert_eq!(versions(&server, &["--since", "2"]), (3..=105).rev().collect::<Vec<_>>());
}

#[test]
fn every_command_that_reads_can_read_the_past() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    set(&c, "a", 2);
    c.delete("a.xml").ok();
    c.put("b.xml", "<b/>").ok();
    assert_eq!(run(&server, &["get", "c", "a.xml", "--at", "1"]).ok(), SHOP);
    assert_eq!(run(&server, &["ls", "c", "--at", "1"]).ok(), format!("a.xml\t{}\n", SHOP.len()));
    assert_eq!(run(&server, &["query", "c", "//a/text()", "--at", "2"]).ok(), "2\n");
    assert!(run(&server, &["export", "c", "out", "--at", "1"]).ok().contains("at version 1,"));
    assert_eq!(fs::read_to_string(server.launch.scratch().join("out/a.xml")).unwrap(), SHOP);
    assert_eq!(run(&server, &["ls", "c", "--at", "2999-01-01T00:00:00+02:00"]).ok(), "b.xml\t4\n");

    assert_eq!(run(&server, &["get", "c", "a.xml", "--at", "yesterday"]).code, 2);
    c.param("before", 3).send("DELETE", "/changes", "").ok();
    let expired = run(&server, &["export", "c", "never", "--at", "1"]);
    assert!(expired.code == 1 && expired.err.contains("history-expired"), "{expired:?}");
    assert!(!server.launch.scratch().join("never").exists());
}

#[test]
fn every_command_that_writes_signs_its_commits() {
    let server = Server::start();
    fs::write(server.launch.scratch().join("a.xml"), SHOP).unwrap();
    let (author, message) = ("Zoë B", "5% + more & less");
    for (arguments, input) in [
        (&["import", "c", "a.xml"][..], ""),
        (&["put", "c", "b.xml"], "<other/>"),
        (&["update", "c", "delete node //a"], ""),
        (&["shell", "c"], "rename node //b as 'c'\nbegin\ncount(//c)\ndelete node //c\ncommit\n"),
        (&["revert", "c", "5"], ""),
        (&["rm", "c", "b.xml"], ""),
    ] {
        xmltm(&server, &[arguments, &["-m", message, "--author", author]].concat(), input).ok();
    }
    let signed: Vec<Value> = log(&server, &[]).iter().map(|it| json!([it["author"], it["message"]])).collect();
    assert_eq!(signed, vec![json!([author, message]); 7]);
}

#[test]
fn log_is_readable_and_takes_filters() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    set(&c.header("Xmltm-Author", "ann").header("Xmltm-Message", "new%20prices"), "a", 2);
    set(&c, "b", 3);
    c.put("b.xml", "<other/>").ok();
    let time = log(&server, &[])[2]["time"].as_str().unwrap().to_owned();
    assert_eq!(
        run(&server, &["log", "c", "--author", "ann"]).ok(),
        format!("version 2  {time}  ann\n  | new prices\n  replace-value a.xml /shop/a: \"1\" -> \"2\"\n")
    );
    assert_eq!(versions(&server, &["--document", "a.xml"]), [3, 2, 1]);
    let node = c.query("//b").json()["items"][0]["id"].take();
    assert_eq!(versions(&server, &["--node", node.as_str().unwrap(), "--since", "1"]), [3]);
    assert_eq!(versions(&server, &["--since", "2000-01-01T00:00:00Z"]), [4, 3, 2, 1]);
    assert!(!versions(&server, &["--since", &time]).contains(&2));
    assert!(versions(&server, &["--limit", "0"]).is_empty());

    server.named("none").json("PUT", "", &json!({"history_days": 0})).ok();
    assert!(run(&server, &["log", "none"]).err.contains("history_days is 0"));
}

#[test]
fn no_control_character_of_another_user_reaches_a_terminal() {
    let server = Server::start();
    let c = server.named("c");
    let (before, after) = ("<a>old</a>\n", "<a>\u{9b}2J\u{7f}</a>\n");
    c.put("a.xml", before).ok();
    let hostile = c.header("Xmltm-Author", "eve%E2%80%AE").header("Xmltm-Message", "one%0Atwo%C2%9B2J");
    set(&hostile, "a", "\u{9b}2J\u{7f}");
    let on_terminal = |arguments: &[&str]| {
        let mut python = Command::new("python3");
        python.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", env!("CARGO_BIN_EXE_xmltm")]).args(arguments);
        Ran::from(python.args(["--url", &format!("http://127.0.0.1:{}", server.port())]).output().unwrap()).ok()
    };
    for arguments in [
        &["log", "c"][..],
        &["log", "c", "--json"],
        &["get", "c", "a.xml"],
        &["diff", "c", "a.xml"],
        &["query", "c", "string(/a)"],
        &["query", "c", "error(xs:QName('e'), string(/a))"],
    ] {
        let shown = on_terminal(arguments);
        assert!(shown.contains("\\u009b2J") && !shown.contains(['\u{9b}', '\u{7f}', '\u{202e}']), "{shown:?}");
    }
    assert_eq!(run(&server, &["get", "c", "a.xml"]).ok(), after);
}

#[test]
fn diff_shows_the_last_change_or_any_span() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    set(&c, "a", 2);
    set(&c, "b", 3);
    c.put("b.xml", "<other/>").ok();
    let changed_lines = |options: &[&str]| {
        let diff = run(&server, &[&["diff", "c", "a.xml"], options].concat()).ok();
        diff.lines().filter(|line| line.starts_with("+ ")).collect::<String>()
    };
    assert_eq!(changed_lines(&[]), "+ <b>3</b>");
    assert_eq!(changed_lines(&["--from", "1", "--to", "2"]), "+ <a>2</a>");
    assert_eq!(changed_lines(&["--from", "1"]), "+ <a>2</a>+ <b>3</b>");

    let patch = run(&server, &["diff", "c", "a.xml", "--from", "1", "--xml-patch"]).ok();
    c.put("copy.xml", SHOP).ok();
    c.header("Content-Type", "application/xml-patch+xml").send("PATCH", "/documents/copy.xml", patch).ok();
    assert_eq!(c.get("copy.xml").text(), c.get("a.xml").text());
    assert_eq!(run(&server, &["diff", "c", "missing.xml"]).code, 1);
}

#[test]
fn revert_undoes_all_of_its_versions_or_none() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    for (element, value) in [("a", 2), ("a", 3), ("b", 4)] {
        set(&c, element, value);
    }
    let refused = run(&server, &["revert", "c", "2", "4"]);
    assert!(refused.code == 1 && refused.err.contains("cannot undo version 2"), "{refused:?}");
    assert!(refused.err.contains("/shop/a") && refused.err.contains("theirs: 3"), "{refused:?}");
    assert_eq!(c.query("//a/text(), //b/text()").values(), ["3", "4"]);
    assert_eq!(c.send("GET", "/transactions", "").json(), json!({"transactions": []}));

    assert_eq!(run(&server, &["revert", "c", "2", "3", "2"]).ok(), "reverted 3, 2: 2 changes, version 5\n");
    assert_eq!(c.get("a.xml").text(), SHOP.replace("<b>1", "<b>4"));
    assert_eq!(log(&server, &[])[0]["message"], "Revert 3, 2");
}

#[test]
fn put_with_a_base_keeps_the_changes_of_others() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", SHOP).ok();
    let etag = run(&server, &["get", "c", "a.xml", "-o", "mine.xml"]).ok();
    assert_eq!(fs::read_to_string(server.launch.scratch().join("mine.xml")).unwrap(), SHOP);
    set(&c, "b", 2);
    let stored = xmltm(&server, &["put", "c", "a.xml", "--base", etag.trim()], SHOP.replace("<a>1", "<a>3"));
    assert_eq!(stored.ok(), "stored a.xml, version 3, merged with the changes of others\n");
    assert_eq!(c.query("//a/text(), //b/text()").values(), ["3", "2"]);
}

//! Merges and reverts as transactions: beside open ones, within one, and many at once.

use std::thread;

use serde_json::json;

use crate::isolation::script::waiting;
use crate::support::{Client, Reply, Server, wait_until};

const NAME: &str = "book.xml";
const PROTOCOLS: [&str; 6] = ["dglock", "semantic", "node2pl", "urix", "tadom2", "tadom3+"];

fn book(chapters: usize) -> String {
    let chapter = |n| format!("\n <chapter n='{n}'>\n  <title>Title {n}</title>\n  <p>0</p>\n  <notes/>\n </chapter>");
    format!("<book>{}\n</book>", String::from_iter((1..=chapters).map(chapter)))
}

/// The document's text, and a client that saves edits of it.
fn check_out(collection: &Client) -> (String, Client) {
    let reply = collection.get(NAME).ok();
    (reply.text().into(), collection.param("base", reply.header("etag").unwrap()))
}

fn retitle(client: &Client, chapter: usize, title: &str) -> u64 {
    let reply = client.update(&format!("replace value of node /book/chapter[{chapter}]/title with '{title}'")).ok();
    reply.json()["version"].as_u64().unwrap_or_default()
}

fn revert(client: &Client, version: u64) -> Reply {
    client.send("POST", &format!("/changes/{version}/revert"), "")
}

#[test]
fn neither_waits_for_a_transaction_elsewhere_in_the_document() {
    let server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 4}));
    c.put(NAME, book(3)).ok();
    let (text, saving) = check_out(&c);
    let open = c.begin(json!({}));
    retitle(&open, 1, "Open");
    let body = text.replace("Title 3</title>", "Mine</title>\n  <new/>").replace("n='3'", "n='3' by='me'");
    let saved = saving.param("lock_timeout_ms", 0).put(NAME, &body).ok().json();
    assert_eq!((&saved["merged"], c.get(NAME).text()), (&json!(false), &*body));
    revert(&c.param("lock_timeout_ms", 0), saved["version"].as_u64().unwrap()).ok();
    open.commit().ok();
    assert_eq!(c.get(NAME).text(), text.replace("Title 1", "Open"));
    server.assert_sound();
}

#[test]
fn a_merge_waits_for_a_transaction_in_its_way_and_goes_by_how_that_ends() {
    let server = Server::start();
    let cases = [
        ("replace value of node //chapter[2]/title with 'Open'", "Title 2", "Mine"),
        ("replace value of node //chapter[2]/title/text() with 'Open'", "Title 2", "Mine"),
        ("replace value of node //chapter[2]/title/text() with 'Mine'", "Title 2", "Mine"),
        ("delete node //chapter[2]", "Title 2", "Mine"),
        ("insert node <open/> after //chapter[2]/title", "Title 2</title>", "Title 2</title><mine/>"),
        ("insert node attribute by {'open'} into //chapter[2]", "n='2'", "n='2' by='me'"),
        ("insert node <open/> into //chapter[2]/title", "<title>Title 2</title>", ""),
        ("rename node //chapter[2]/title as 'open'", "<title>Title 2</title>", "<mine>Title 2</mine>"),
    ];
    for (number, (theirs, old, new)) in cases.into_iter().enumerate() {
        for (locking, commits) in PROTOCOLS.into_iter().zip([number % 2 == 0, number % 2 == 1].into_iter().cycle()) {
            let c = server.collection(json!({"locking": locking, "fragment_nodes": 4}));
            c.put(NAME, book(3)).ok();
            let ((text, saving), open) = (check_out(&c), c.begin(json!({})));
            open.update(theirs).ok();
            let body = text.replace(old, new);
            let reply = thread::scope(|scope| {
                let save = scope.spawn(|| saving.put(NAME, &body));
                wait_until("the merge to wait", || waiting(&c) == 1 || save.is_finished());
                assert!(!save.is_finished(), "{locking}: {theirs}");
                if commits { open.commit() } else { open.rollback() }.ok();
                save.join().unwrap()
            });
            if commits && !theirs.contains("'Mine'") {
                reply.refused(409, "conflict", "nothing was stored");
            } else {
                assert_eq!(
                    (&reply.ok().json()["merged"], c.get(NAME).text()),
                    (&json!(commits), &*body),
                    "{locking}: {theirs}"
                );
            }
        }
    }
    server.assert_sound();
}

#[test]
fn within_a_transaction_both_build_on_its_edits_and_go_with_its_rollback() {
    let mut server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 4}));
    c.put(NAME, book(2)).ok();
    let version = c.update("insert node <note/> into //chapter[1]/notes").ok().json()["version"].as_u64().unwrap();
    let before = c.get(NAME).text().to_owned();
    for commits in [false, true] {
        let open = c.begin(json!({}));
        retitle(&open, 1, "Own");
        let (text, saving) = check_out(&open);
        let saved = saving.put(NAME, text.replace("Title 2", "Saved")).ok();
        assert_eq!(saved.json()["merged"], false);
        let again = open.param("base", saved.header("etag").unwrap());
        assert_eq!(again.put(NAME, text.replace("Title 2", "Again")).ok().json()["merged"], false);
        assert_eq!(revert(&open, version).changes(), 1);
        assert_eq!(c.get(NAME).text(), before);
        if commits { open.commit() } else { open.rollback() }.ok();
    }
    server.kill9();
    server.restart();
    assert_eq!(c.get(NAME).text(), book(2).replace("Title 1", "Own").replace("Title 2", "Again"));
    server.assert_sound();
}

#[test]
fn a_save_that_changes_nothing_still_says_that_others_have() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put(NAME, book(2)).ok();
    let (text, saving) = check_out(&c);
    assert_eq!(saving.put(NAME, &text).ok().json()["merged"], false);
    retitle(&c, 1, "Theirs");
    assert_eq!(saving.put(NAME, &text).ok().json()["merged"], true);
    c.delete(NAME).ok();
    saving.put(NAME, &text).refused(409, "conflict", "has been deleted");
}

#[test]
fn without_a_history_only_the_present_is_a_base() {
    let server = Server::start();
    let c = server.collection(json!({"history_days": 0}));
    c.put(NAME, book(2)).ok();
    let (text, saving) = check_out(&c);
    saving.put(NAME, text.replace("Title 1", "One")).ok();
    saving.put(NAME, text.replace("Title 2", "Two")).refused(410, "history-expired", "history_days");
}

#[test]
fn a_repeated_request_has_its_answer_after_its_base_has_expired() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put(NAME, book(2)).ok();
    let (text, saving) = check_out(&c);
    let version = retitle(&c, 1, "Theirs");
    let send = || {
        let saved = saving.header("Idempotency-Key", "save").put(NAME, text.replace("Title 2", "Mine"));
        [saved, revert(&c.header("Idempotency-Key", "undo"), version)].map(|reply| reply.ok().json())
    };
    let first = send();
    c.param("before", retitle(&c, 1, "Later")).send("DELETE", "/changes", "").ok();
    assert_eq!((&send(), &first[0]["merged"]), (&first, &json!(true)));
}

#[test]
fn a_new_doctype_is_saved_only_over_its_base() {
    let server = Server::start();
    let c = server.collection(json!({}));
    c.put(NAME, book(1)).ok();
    let (text, saving) = check_out(&c);
    let body = |value: &str| format!("<!DOCTYPE book [<!ENTITY t '{value}'>]>{}", text.replace("Title 1", "&t;"));
    let version = saving.put(NAME, body("One")).ok().json()["version"].as_u64().unwrap();
    assert_eq!(c.query("string(//title)").values(), ["One"]);
    saving.put(NAME, body("Two")).refused(409, "conflict", "DOCTYPE");
    revert(&c, version).ok();
    assert_eq!(c.get(NAME).text(), text);
    server.assert_sound();
}

#[test]
fn side_tables_follow() {
    let server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 4}));
    c.put(NAME, book(2)).ok();
    let mapping = json!({"from": "/book/chapter", "columns": [{"name": "title", "path": "title", "type": "text"}]});
    let table = c.json("PUT", "/side-tables/titles", &mapping).ok().json()["table"].take();
    let titles = || server.sql(&format!("SELECT title FROM {} ORDER BY title", table.as_str().unwrap()));
    let version = check_out(&c).1.put(NAME, book(3).replace("Title 1", "Mine")).ok().json()["version"].take();
    assert_eq!(titles(), ["Mine", "Title 2", "Title 3"]);
    assert_eq!(c.query("count(//chapter[title = 'Mine'])").values(), ["1"]);
    revert(&c, version.as_u64().unwrap()).ok();
    assert_eq!(titles(), ["Title 1", "Title 2"]);
    server.assert_sound();
}

/// Each editor takes its body for the stored text whenever it is told that nothing was merged.
#[test]
fn editors_who_save_at_once_lose_nothing() {
    const ROUNDS: usize = 15;
    let server = Server::start();
    for locking in ["dglock", "tadom3+"] {
        let c = server.collection(json!({"locking": locking, "fragment_nodes": 4}));
        c.put(NAME, book(4)).ok();
        let edit = |chapter: usize| {
            let (mut text, mut saving) = check_out(&c);
            for round in 0..ROUNDS {
                let title = format!("Title {chapter}</title>");
                text = text.replace(&title, &format!("{title}\n  <line>{round}</line>"));
                let saved = loop {
                    match saving.put(NAME, &text) {
                        reply if reply.status == 409 && reply.code() == "deadlock" => {}
                        reply => break reply.ok(),
                    }
                };
                saving = c.param("base", saved.header("etag").unwrap());
                if saved.json()["merged"] == true {
                    (text, saving) = check_out(&c);
                } else {
                    assert_eq!(c.param("at", &saved.json()["version"]).get(NAME).text(), text);
                }
            }
        };
        thread::scope(|scope| (1..=4).for_each(|chapter| drop(scope.spawn(move || edit(chapter)))));
        let lines = Vec::from_iter((0..ROUNDS).rev().map(|round| round.to_string())).join(" ");
        assert_eq!(c.query("//chapter/string-join(line, ' ')").values(), [&*lines; 4], "{locking}");
    }
    server.assert_sound();
}

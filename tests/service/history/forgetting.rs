//! `DELETE …/changes`: when it has answered, no table has the text any more.

use serde_json::json;

use super::retention::{oldest, tables_with};
use crate::support::{Client, Database, Launch, Moment, Proxy, Raw, Reply, Server, is_write, wait_until};

const NO_TABLES: [&str; 0] = [];

fn forget(collection: &Client, before: impl ToString) -> Reply {
    collection.param("before", before).send("DELETE", "/changes", "")
}

fn list(word: &str) -> String {
    format!("<list>{}</list>", format!("<e>{word}</e>").repeat(6))
}

fn set(document: &str, word: &str) -> String {
    format!("(for $e in doc('{document}')//e return replace value of node $e with '{word}')")
}

/// Up to version 5 the document `p` has secrets: in an entity, in a document that was replaced, and in values that
/// were changed, also by a commit that it shares with `q`.
fn with_secrets(server: &Server) -> Client {
    let collection = server.collection(json!({"fragment_nodes": 4}));
    collection.put("p", format!("<!DOCTYPE list [<!ENTITY s 'secret0'>]>{}", list("secret1&s;"))).ok();
    collection.put("p", list("secret2")).ok();
    // A value of `q` spells the other's name.
    collection.put("q", list("p")).ok();
    collection.update(&set("q", "early")).ok();
    collection.update(&[set("p", "secret3"), set("q", "shared")].join(", ")).ok();
    collection.update(&set("p", "clean")).ok();
    collection.update(&set("p", "later")).ok();
    collection
}

#[track_caller]
fn assert_only_p_is_forgotten(server: &Server, collection: &Client) {
    assert_eq!(tables_with(server, "secret"), NO_TABLES);
    for version in 1..6 {
        collection.param("at", version).get("p").refused(410, "history-expired", "forgotten");
    }
    assert_eq!(collection.param("at", 6).get("p").text(), list("clean"));
    for (version, word) in [(3, "p"), (4, "early"), (5, "shared")] {
        assert_eq!(collection.param("at", version).get("q").text(), list(word));
    }
    assert_eq!(collection.versions(), [1, 2, 3, 4, 5, 6, 7]);
    server.assert_sound();
}

#[test]
fn the_past_of_a_collection_is_gone_when_the_answer_comes() {
    let server = Server::start();
    let collection = with_secrets(&server);
    assert_eq!(tables_with(&server, "secret"), ["history", "history_steps", "documents", "images"]);
    assert_eq!(collection.param("at", 5).get("p").text(), list("secret3"));
    forget(&collection, 8).refused(400, "bad-request", "no version 8");
    collection.send("DELETE", "/changes", "").refused(400, "bad-request", "before");

    assert_eq!(forget(&collection, 6).status, 204);
    assert_eq!(tables_with(&server, "secret"), NO_TABLES);
    assert_eq!((oldest(&collection), collection.versions()), (6, vec![7]));
    assert_eq!(collection.param("at", 5).get("q").status, 410);
    assert_eq!(collection.param("at", 6).get("p").text(), list("clean"));
    server.assert_sound();

    // What is forgotten already can be forgotten again, and a time stands for the version that was then the present.
    assert_eq!([forget(&collection, 2).status, forget(&collection, "2001-01-01T00:00:00Z").status], [204; 2]);
    assert_eq!(oldest(&collection), 6);
    forget(&collection, "2999-01-01T00:00:00Z").ok();
    assert_eq!((oldest(&collection), collection.versions()), (7, vec![]));
}

#[test]
fn the_past_of_one_document_goes_and_that_of_the_others_stays() {
    let server = Server::start();
    let collection = with_secrets(&server);
    // Both the past state and the feed's latest commits are in memory.
    collection.param("at", 5).get("p").ok();
    let _subscriber = collection.param("since", 0).events();
    forget(&collection.param("document", "typo"), 6).refused(404, "not-found", "typo");

    forget(&collection.param("document", "p"), 3).ok();
    assert_eq!(collection.param("at", 3).get("p").text(), list("secret2"));
    forget(&collection.param("document", "p"), 6).ok();
    forget(&collection.param("document", "p"), 2).ok();
    assert_only_p_is_forgotten(&server, &collection);
    let feed = collection.param("since", 0).send("GET", "/changes", "").ok();
    assert!(!feed.text().contains("secret") && feed.text().contains("shared"), "{feed:?}");

    for version in [1, 2, 5, 6] {
        collection.send("POST", &format!("/changes/{version}/revert"), "").refused(410, "history-expired", "forgotten");
    }
    collection.send("POST", "/changes/7/revert", "").ok();
    assert_eq!(collection.get("p").text(), list("clean"));
}

#[test]
fn a_transaction_that_still_reads_a_forgotten_document_is_ended() {
    let server = Server::start();
    for name in [None, Some("d")] {
        let collection = server.collection(json!({}));
        collection.put("d", list("secret")).ok();
        let reader = collection.begin(json!({"read_only": true}));
        collection.delete("d").ok();
        let bystander = collection.begin(json!({"read_only": true}));
        forget(&name.map_or(collection.clone(), |name| collection.param("document", name)), 2).ok();
        assert_eq!(tables_with(&server, "secret"), NO_TABLES);
        let ended = reader.get("d");
        assert!(ended.status == 409 && ended.text().contains("forgotten"), "{ended:?}");
        bystander.query("1").ok();
    }
    server.assert_sound();
}

#[test]
fn a_query_that_still_reads_a_forgotten_document_gets_it_whole_and_delays_the_erasure() {
    let proxy = Proxy::to(&Database::shared());
    let mut server = Launch::on(&proxy.database()).start();
    let collection = server.named("c");
    collection.put("d", list("secret")).ok();
    server.restart();
    let loading = proxy.hold(1, |sql| sql.contains("octet_length(i.xml)"));
    let mut query = Raw::to(&server);
    query.send("POST /v1/collections/c/query", "string(//e[1])");
    loading.wait();
    collection.delete("d").ok();
    let forget = || forget(&collection.param("document", "d"), 2);
    forget().refused(409, "conflict", "still reads");
    assert_eq!(collection.param("at", 1).get("d").status, 410);
    server.assert_sound();

    drop(loading);
    assert_eq!(query.reply().values(), ["secret"]);
    forget().ok();
    assert_eq!(tables_with(&server, "secret"), NO_TABLES);
}

#[test]
fn forgetting_that_is_cut_off_is_finished_by_the_next_owner() {
    let proxy = Proxy::to(&Database::shared());
    let mut server = Launch::on(&proxy.database()).start();
    let is_erasing = |sql: &str| ["DELETE FROM", "UPDATE", "COMMIT"].iter().any(|it| sql.contains(it));
    for nth in 1.. {
        let collection = with_secrets(&server);
        let cut =
            proxy.cut(Moment::After, nth, move |sql| is_erasing(sql) && !is_write(sql) && !sql.contains("expires"));
        let reply = forget(&collection.param("document", "p"), 6);
        drop(cut);
        server.assert_sound();
        if reply.status == 204 {
            assert_only_p_is_forgotten(&server, &collection);
            return assert!(nth > 8, "forgetting has only {nth} statements");
        }
        assert_eq!(reply.code(), "unavailable");
        // The first cut may come before anything is stored.
        if server.sql("SELECT FROM forgotten_documents").is_empty() {
            forget(&collection.param("document", "p"), 6).ok();
        }
        server.restart();
        wait_until("the erasure", || server.sql("SELECT erased FROM forgotten_documents") == ["6"]);
        assert_only_p_is_forgotten(&server, &collection);
        collection.send("DELETE", "", "").ok();
    }
}

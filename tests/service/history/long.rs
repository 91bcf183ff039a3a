//! Versions that lie far back, or in documents that are gone.

use std::thread;

use serde_json::json;

use crate::support::{Client, Server, wait_until};

/// The text and the ETag of the document.
fn look(client: &Client) -> (String, String) {
    let reply = client.get("d.xml").ok();
    (reply.text().into(), reply.header("ETag").unwrap().into())
}

fn version(client: &Client) -> u64 {
    client.send("GET", "", "").json()["version"].as_u64().unwrap()
}

#[test]
fn versions_and_etags_are_found_with_summaries_and_without() {
    let mut server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 4}));
    let text = format!("<r>{}</r>", String::from_iter((0..8).map(|key| format!("<p k='{key}'>0</p>"))));
    let mut seen = Vec::new();
    for round in 0..8 {
        if round % 3 == 0 {
            c.put("d.xml", &text).ok();
        }
        seen.push((version(&c), look(&c)));
        thread::scope(|scope| {
            for key in 0..8 {
                let update = format!("replace value of node //p[@k = {key}] with //p[@k = {key}] + 1");
                let c = &c;
                scope.spawn(move || (0..50).for_each(|_| drop(c.update(&update).ok())));
            }
        });
    }
    wait_until("the summaries", || server.sql("SELECT count(*) FROM history_summaries") == ["3"]);
    server.assert_sound();
    for change in ["SELECT", "DELETE FROM history_summaries WHERE version = 2048"] {
        server.sql(change);
        server.restart();
        for (version, (text, etag)) in &seen {
            assert_eq!(look(&c.param("at", version)), (text.clone(), etag.clone()));
            // A body that equals its base changes nothing, whereas with any other base it would collide.
            assert_eq!(c.param("base", etag).put("d.xml", text).ok().json()["merged"], true);
        }
    }
    assert_eq!(c.query("sum(//p)").values(), ["800"]);
}

#[test]
fn a_document_that_goes_with_edits_under_way_is_kept_as_it_was_committed() {
    let mut server = Server::start();
    let c = server.collection(json!({"fragment_nodes": 2}));
    let mut seen = Vec::new();
    for commits in [true, false] {
        c.put("d.xml", "<r><a>1</a><b>2</b><c>3</c></r>").ok();
        seen.push((version(&c), look(&c)));
        let editing = c.begin(json!({}));
        editing.update("delete node /r/a, insert nodes (1 to 9) ! <x/> into /r/b, rename node /r as 's'").ok();
        if commits {
            editing.delete("d.xml").ok();
            editing.commit().ok();
        } else {
            editing.rollback().ok();
            c.delete("d.xml").ok();
        }
    }
    server.restart();
    for (version, then) in seen {
        assert_eq!(look(&c.param("at", version)), then);
    }
    server.assert_sound();
}

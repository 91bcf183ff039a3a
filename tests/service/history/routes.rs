//! What the requests that merge, compare, revert and forget take and answer, sent through another instance.

use serde_json::json;

use super::feed::{commits, price, shop, versions};
use crate::support::{Client, Database, Launch, Server};

/// Two instances, and a client of the one that does not own the collection.
fn forwarded() -> ([Server; 2], Client) {
    let (owner, mut front) = (Server::start(), Launch::on(&Database::shared()));
    front.schema = owner.launch.schema.clone();
    let front = front.start();
    shop(owner.named("c"));
    let client = front.named("c");
    ([owner, front], client)
}

/// The text of `shop.xml`, and its ETag.
fn checked_out(collection: &Client) -> (String, String) {
    let reply = collection.get("shop.xml").ok();
    (reply.text().into(), reply.header("etag").unwrap().into())
}

#[test]
fn a_put_with_a_base_says_whether_it_merged_and_what_collided() {
    let (_servers, c) = forwarded();
    let (text, tag) = checked_out(&c);
    let saving = c.param("base", &tag).header("Xmltm-Message", "saved");
    let alone = saving.put("shop.xml", text.replace(">5<", ">6<")).ok();
    assert_eq!((&alone.json()["merged"], alone.header("etag")), (&json!(false), Some(&*checked_out(&c).1)));
    let beside = saving.put("shop.xml", text.replace(">7<", ">8<")).ok().json();
    assert_eq!((&beside["merged"], &beside["version"]), (&json!(true), &json!(3)));
    assert_eq!(commits(&c)[2]["message"], "saved");

    let collided = saving.put("shop.xml", text.replace(">7<", ">9<"));
    collided.refused(409, "conflict", "");
    let conflict =
        json!({"document": "shop.xml", "path": "/shop/item[2]/price", "base": "7", "yours": "9", "theirs": "8"});
    assert_eq!(collided.json()["conflicts"], json!([conflict]));
    assert_eq!(c.query("//price/text()").values(), ["6", "8"]);
}

#[test]
fn a_base_must_be_an_etag_of_the_document_and_is_part_of_what_a_key_stands_for() {
    let ([owner, _front], c) = forwarded();
    let (text, tag) = checked_out(&c);
    let foreign = checked_out(&shop(owner.named("other"))).1;
    let sibling = c.put("sibling.xml", "<shop/>").json()["etag"].as_str().unwrap().to_owned();
    for base in ["", "*", tag.trim_matches('"'), &format!("W/{tag}"), &tag.replace('-', "-+"), &foreign, &sibling] {
        c.param("base", base).put("shop.xml", "<shop/>").refused(400, "bad-request", "");
    }
    assert_eq!(owner.named("none").param("base", &tag).put("shop.xml", "<shop/>").status, 404);
    assert_eq!(owner.named("none").send("GET", "", "").status, 404);

    let (keyed, edited) = (c.header("Idempotency-Key", "k"), text.replace(">5<", ">6<"));
    let first = keyed.param("base", &tag).put("shop.xml", &edited).ok().json();
    assert_eq!(keyed.param("base", &tag).put("shop.xml", &edited).json(), first);
    for other in [keyed.param("base", first["etag"].as_str().unwrap()), keyed] {
        other.put("shop.xml", &edited).refused(409, "conflict", "Idempotency-Key");
    }
}

#[test]
fn a_diff_comes_in_the_form_that_is_asked_for() {
    let (_servers, c) = forwarded();
    price(&c, 1, 6);
    price(&c, 2, 8);
    let span = c.param("document", "shop.xml").param("from", 1).param("to", 2);
    let unified = span.header("Accept", "text/x-diff").send("GET", "/diff", "").ok();
    assert_eq!(unified.header("content-type"), Some("text/x-diff; charset=utf-8"));
    assert!(unified.text().starts_with("--- ") && !unified.text().contains(">8<"), "{unified:?}");

    let patch = span.send("GET", "/diff", "").ok();
    c.put("copy.xml", c.param("at", 1).get("shop.xml").body).ok();
    c.header("Content-Type", patch.header("content-type").unwrap())
        .send("PATCH", "/documents/copy.xml", &patch.body)
        .ok();
    assert_eq!(c.get("copy.xml").text(), c.param("at", 2).get("shop.xml").text());
    for (query, words) in [("from=1", "?document="), ("document=shop.xml", "?from="), ("document=%00&from=1", "name")] {
        c.send("GET", &format!("/diff?{query}"), "").refused(400, "bad-request", words);
    }
}

#[test]
fn a_revert_answers_as_an_update_does() {
    let (_servers, c) = forwarded();
    price(&c, 1, 6);
    price(&c, 2, 8);
    let keyed = c.header("Idempotency-Key", "k").header("Xmltm-Author", "ann");
    for _ in 0..2 {
        assert_eq!(keyed.send("POST", "/changes/2/revert", "").json(), json!({"changes": 1, "version": 4}));
    }
    assert_eq!(commits(&c)[3]["author"], "ann");
    let open = c.begin(json!({}));
    assert_eq!(open.send("POST", "/changes/3/revert", "").json(), json!({"changes": 1}));
    open.commit().ok();
    assert_eq!(c.query("//price/text()").values(), ["5", "7"]);
    for version in ["0", "6", "last", "-1"] {
        c.send("POST", &format!("/changes/{version}/revert"), "").refused(400, "bad-request", "version");
    }
}

#[test]
fn what_is_forgotten_leaves_the_feed_also_while_someone_follows_it() {
    let (_servers, c) = forwarded();
    let mut events = c.param("since", 1).events();
    c.put("secret.xml", "<a>sesame</a>").ok();
    c.update("replace value of node /a with 'gone'").ok();
    let last = price(&c, 1, 6);
    assert!([(); 3].map(|()| events.commit())[1].to_string().contains("sesame"));

    c.send("DELETE", "/changes", "").refused(400, "bad-request", "?before=");
    assert_eq!(c.param("before", last).param("document", "secret.xml").send("DELETE", "/changes", "").status, 204);
    let later = commits(&c.param("since", 1));
    assert_eq!(Vec::from_iter(later.iter().map(|commit| commit["changes"].as_array().unwrap().len())), [0, 0, 1]);
    assert!(versions(&c.param("document", "secret.xml")).is_empty());

    c.param("before", 3).send("DELETE", "/changes", "").ok();
    assert_eq!(versions(&c), [4]);
    let behind = c.header("Accept", "text/event-stream").header("Last-Event-ID", 2);
    behind.send("GET", "/changes", "").refused(410, "history-expired", "history_days");
    assert_eq!(price(&c, 1, 7), events.commit()["version"]);
}

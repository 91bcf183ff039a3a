//! Pages of the feed, and their filters.

use serde_json::{Value, json};

use crate::support::{Client, Server};

const SHOP: &str = "<shop><item n='1'><price>5</price></item><item n='2'><price>7</price><tag/></item></shop>";

#[track_caller]
fn page(client: &Client) -> Value {
    client.send("GET", "/changes", "").ok().json()
}

#[track_caller]
pub(super) fn commits(client: &Client) -> Vec<Value> {
    page(client)["commits"].as_array().unwrap().clone()
}

#[track_caller]
pub(super) fn versions(client: &Client) -> Vec<u64> {
    commits(client).iter().map(|commit| commit["version"].as_u64().unwrap()).collect()
}

/// A collection at version 1.
pub(super) fn shop(collection: Client) -> Client {
    collection.put("shop.xml", SHOP).ok();
    collection
}

/// Sets the price of an item, and gives the version.
#[track_caller]
pub(super) fn price(collection: &Client, item: u64, price: impl ToString) -> u64 {
    let update = format!("replace value of node doc('shop.xml')/shop/item[{item}]/price with '{}'", price.to_string());
    collection.update(&update).ok().json()["version"].as_u64().unwrap()
}

#[track_caller]
fn id(collection: &Client, path: &str) -> String {
    collection.query(path).ok().json()["items"][0]["id"].as_str().unwrap().into()
}

#[test]
fn a_commit_says_who_changed_what_and_when() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    price(&c.header("Xmltm-Author", "Zo%C3%AB").header("Xmltm-Message", "a%0A%22b%22"), 2, "9.90");
    let mut commit = commits(&c).pop().unwrap();
    let time = commit["time"].take();
    let change = json!({
        "document": "shop.xml", "op": "replace-value", "id": id(&c, "//item[2]/price"), "path": "/shop/item[2]/price",
        "before": "7", "after": "9.90",
    });
    assert_eq!(
        commit,
        json!({"version": 2, "time": null, "author": "Zoë", "message": "a\n\"b\"", "changes": [change]})
    );
    let time = time.as_str().unwrap();
    assert_eq!((versions(&c.param("until", time)), versions(&c.param("since", time))), (vec![1, 2], vec![]));
}

#[test]
fn pages_go_through_every_commit_once_in_both_orders() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    (10..16).for_each(|n| _ = price(&c, 1, n));
    let open = c.begin(json!({}));
    open.put("uncommitted.xml", "<a/>").ok();
    let by_three = c.param("limit", 3);
    for (since, expected, next) in [(0, &[1, 2, 3][..], 3), (3, &[4, 5, 6], 6), (6, &[7], 7), (7, &[], 7)] {
        let client = by_three.param("since", since);
        assert_eq!((&versions(&client)[..], &page(&client)["next"]), (expected, &json!(next)));
    }
    let newest = by_three.param("order", "newest");
    for (until, expected, next) in [(7, &[7, 6, 5][..], json!(4)), (4, &[4, 3, 2], json!(1)), (1, &[1], json!(null))] {
        let client = newest.param("until", until);
        assert_eq!((&versions(&client)[..], &page(&client)["next"]), (expected, &next));
    }
    assert_eq!(versions(&newest), [7, 6, 5]);
    assert_eq!(page(&newest.param("since", 4))["next"], Value::Null);
    assert_eq!(versions(&c.param("since", 2).param("until", 4)), [3, 4]);
    assert_eq!(versions(&c.param("since", 2).header("Last-Event-ID", 5)), [6, 7]);
}

#[test]
fn what_cannot_be_answered_is_refused() {
    let server = Server::start();
    let (c, other) = (shop(server.collection(json!({}))), shop(server.collection(json!({}))));
    let foreign = id(&other, "/shop");
    for (query, words) in [
        ("since=2", "2"),
        ("until=2", "2"),
        ("since=1&until=0", "after until"),
        ("since=-1", "since"),
        ("since=18446744073709551615", "18446744073709551615"),
        ("limit=0", "limit"),
        ("order=best", "order"),
        ("wait_ms=soon", "wait_ms"),
        ("author=%00", "author"),
        ("document=", "document"),
        ("node=nothing", "not the id of a node"),
        (&format!("node={foreign}"), "not the id of a node"),
        ("at=1", "at"),
    ] {
        c.send("GET", &format!("/changes?{query}"), "").refused(400, "bad-request", words);
    }
    c.header("Last-Event-ID", "x").send("GET", "/changes", "").refused(400, "bad-request", "Last-Event-ID");
    server.named("none").send("GET", "/changes", "").refused(404, "not-found", "no collection");
}

#[test]
fn filters_narrow_commits_and_their_changes_and_next_passes_what_they_drop() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let (ann, name) = (c.header("Xmltm-Author", "ann"), "a\"\\%_é.xml");
    ann.put(name, "<a/>").ok();
    let both = ann.begin(json!({}));
    both.update("rename node /a as 'b', delete node //tag").ok();
    both.commit().ok();
    // The name of a document in a value is no change to that document.
    price(&c, 1, name);
    price(&c, 1, 8);

    let of_a = c.param("document", name);
    assert_eq!((versions(&of_a), page(&of_a)["next"].clone()), (vec![2, 3], json!(5)));
    assert_eq!(commits(&of_a)[1]["changes"], json!([commits(&c)[2]["changes"][0]]));
    assert_eq!(commits(&c.param("author", "ann")), commits(&c)[1..3]);
    assert_eq!(versions(&c.param("author", "ann").param("document", "shop.xml")), [3]);
    assert_eq!(versions(&of_a.param("order", "newest").param("limit", 1)), [3]);
    assert_eq!(page(&c.param("author", "an")), json!({"commits": [], "next": 5}));
    assert_eq!(page(&c.param("author", "an").param("order", "newest")), json!({"commits": [], "next": null}));
}

#[test]
fn a_node_has_the_history_of_its_subtree_and_of_what_made_and_removed_it() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let [first, attribute, tag] = ["//item[1]", "//item[2]/@n", "//tag"].map(|path| id(&c, path));
    price(&c, 1, 6);
    c.update("rename node /shop as 'store'").ok();
    c.update("insert node <a><b/></a> into //item[1]").ok();
    let inserted = id(&c, "//b");
    c.update("replace value of node //item[2] with 'gone'").ok();
    c.put("other.xml", "<other/>").ok();
    c.update("delete node //item[1]/a").ok();
    c.put("shop.xml", "<new/>").ok();
    let new = id(&c, "/new");
    c.put("other.xml", "<other/>").ok();
    c.delete("shop.xml").ok();

    let history = |node: &str| versions(&c.param("node", node));
    assert_eq!(history(&first), [1, 2, 4, 7, 8]);
    assert_eq!(history(&attribute), [1, 8]);
    assert_eq!(history(&tag), [1, 5, 8]);
    assert_eq!(history(&inserted), [1, 4, 7, 8]);
    assert_eq!(history(&new), [8, 10]);
}

#[test]
fn a_commit_whose_list_is_cut_names_all_its_documents_and_is_found_by_each() {
    let server = Server::start();
    let c = server.collection(json!({}));
    let list = format!("<l>{}</l>", "<e>0</e>".repeat(3000));
    for name in ["a", "b", "c"] {
        c.put(name, &list).ok();
    }
    c.update("for $e in (doc('a'), doc('b'))//e return replace value of node $e with 1").ok();
    let later = c.param("since", 3);
    let commit = &commits(&later)[0];
    assert_eq!((&commit["truncated"], &commit["documents"]), (&json!(true), &json!(["a", "b"])));
    assert_eq!(commits(&later.param("document", "b"))[0]["documents"], json!(["b"]));
    assert_eq!(commits(&later.param("node", id(&c, "doc('b')//e[last()]")))[0]["truncated"], true);
    assert!(commits(&later.param("node", id(&c, "doc('c')//e[last()]"))).is_empty());
}

#[test]
fn a_long_history_is_read_in_bounded_pages_and_a_hole_in_it_is_not_passed_over() {
    let mut server = Server::start();
    let c = shop(server.collection(json!({})));
    price(&c, 1, 6);
    server.terminate();
    server.sql(
        "INSERT INTO history SELECT collection, n, time, CASE WHEN n = 45000 THEN 'ann' END, \
             CASE WHEN n < 3000 THEN repeat('m', 4000) END, changes, touched, undo \
         FROM history, generate_series(3, 50000) n WHERE version = 2; \
         UPDATE leases SET version = 50000",
    );
    server.restart();
    let first = page(&c.param("limit", 5000));
    let next = first["next"].as_u64().unwrap();
    assert!((500..2000).contains(&next) && first["commits"].as_array().unwrap().len() as u64 == next, "{next}");
    assert_eq!(versions(&c.param("since", 3000).param("limit", 2500)), Vec::from_iter(3001..=5500));
    for order in ["oldest", "newest"] {
        assert_eq!(versions(&c.param("author", "ann").param("order", order)), [45000]);
    }
    server.sql("DELETE FROM history WHERE version = 49990");
    c.param("since", 49900).send("GET", "/changes", "").refused(500, "internal", "lacks a commit");
}

#[test]
fn nothing_is_shown_of_commits_that_are_not_kept() {
    let server = Server::start();
    let c = shop(server.collection(json!({"history_days": 0})));
    assert_eq!(page(&c), json!({"commits": [], "next": 1}));
    c.param("since", 0).send("GET", "/changes", "").refused(410, "history-expired", "history_days");
    c.json("PUT", "", &json!({"history_days": 1})).ok();
    price(&c, 1, 6);
    assert_eq!((versions(&c), c.send("GET", "", "").json()["oldest_version"].clone()), (vec![2], json!(1)));
    c.param("until", 0).param("order", "newest").send("GET", "/changes", "").refused(410, "history-expired", "");
}

#[test]
fn sql_reads_the_changes_that_are_kept_through_a_view_that_goes_with_its_collection() {
    let server = Server::start();
    let view = |c: &Client| c.send("GET", "", "").json()["sql_history_view"].as_str().unwrap().to_owned();
    let c = shop(server.named("steps"));
    price(&c.header("Xmltm-Author", "ann").header("Xmltm-Message", "it's"), 2, 8);
    let name = view(&c);
    let rows = format!(
        "SELECT version, number, author, message, document, op, id, path, before, after, truncated FROM {name}"
    );
    let edit = format!("2|1|ann|it's|shop.xml|replace-value|{}|/shop/item[2]/price|7|8|f", id(&c, "//item[2]/price"));
    assert_eq!(server.sql(&format!("{rows} WHERE version = 2")), [edit]);
    let time = commits(&c)[0]["time"].take();
    let first = format!("SELECT op, time = '{}' FROM {name} WHERE version = 1", time.as_str().unwrap());
    assert_eq!(server.sql(&first), ["put-document|t"]);

    c.put("list", format!("<l>{}</l>", "<e/>".repeat(3000))).ok();
    c.update("for $e in //e return rename node $e as 'f'").ok();
    assert_eq!(
        server.sql(&format!("SELECT document, id IS NULL FROM {name} WHERE truncated AND op IS NULL")),
        ["list|t"]
    );
    server.sql("UPDATE leases SET oldest = 3");
    assert_eq!(server.sql(&format!("SELECT DISTINCT version FROM {name}")), ["4"]);

    // The longest plain names, and two that differ only beyond them.
    let long = ["a", "b", "cc", "cd"].map(|end| view(&shop(server.named(&format!("{}{end}", "x".repeat(55))))));
    long.iter().for_each(|name| assert_eq!(server.sql(&format!("SELECT count(*) FROM {name}")), ["1"]));
    assert_eq!(long.iter().collect::<std::collections::BTreeSet<_>>().len(), 4);
    c.send("DELETE", "", "").ok();
    assert_eq!(server.sql(&format!("SELECT to_regclass('{name}') IS NULL")), ["t"]);
}

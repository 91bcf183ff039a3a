//! Side tables change what a query costs, and never what it finds.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use fastrand::Rng;
use serde_json::json;

use super::{add, explain, prices, shop};
use crate::support::{Client, Server};

#[test]
fn ranges_and_cold_equalities_are_served_by_a_side_table() {
    let server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 16}));
    collection.put("a", shop(400)).ok();
    collection.put("b", shop(40)).ok();
    let (tables, scanned) = explain(&collection, "//item[price > 398]");
    assert!(tables == json!([]) && scanned > 100);
    collection.query("//item[@id = '7']").ok();
    add(&collection, "t", &prices());
    for search in
        ["//item[price > 398]", "/shop[item/price <= 1]/@x", "//price[. = 5]", "doc('a')//item[price = ('5', '6')]"]
    {
        let (tables, fragments) = explain(&collection, search);
        assert!(tables == json!(["t"]) && fragments < 10, "{search}: {tables}, {fragments}");
    }
    for search in ["//item[@id = '7']", "//item[price != 5]", "//item[* > 5]", "//item[note = 'x']"] {
        assert_eq!(explain(&collection, search).0, json!([]), "{search}");
    }
    // An equality that is asked for often gets its index in memory after all.
    collection.query("for $n in 1 to 300 return count(//item[price = $n])").ok();
    assert_eq!(explain(&collection, "//item[price = 5]").0, json!([]));
}

const VALUES: &[&str] = &[
    "1",
    "2",
    "3",
    " 3 ",
    "3.0",
    "03",
    "+3",
    "2.5",
    "-1",
    "-0",
    "0",
    "",
    "x",
    "NaN",
    "1e0",
    "25E-1",
    "INF",
    "inf",
    "40000",
    "true",
    "2024-01-01",
    "0.1",
    "0.10000000000000000001",
    "2.99999999999999999999",
    "9007199254740993",
    "9007199254740992",
    "99999999999999999999",
];

fn value(random: &mut Rng) -> &'static str {
    VALUES[random.usize(..VALUES.len())]
}

fn item(random: &mut Rng, depth: usize) -> String {
    let child = |random: &mut Rng| match random.usize(..8) {
        0 if depth > 0 => item(random, depth - 1),
        1 => "<other/>".into(),
        2 => format!("<p>{}<b/>{}</p>", value(random), random.usize(..2)),
        _ => format!("<p>{}</p>", value(random)),
    };
    let children: String = (0..[0, 1, 1, 1, 2, 3][random.usize(..6)]).map(|_| child(random)).collect();
    format!("<i n='{}'>{children}</i>", value(random))
}

fn document(random: &mut Rng) -> String {
    format!("<r>{}</r>", (0..random.usize(5..25)).map(|_| item(random, 2)).collect::<String>())
}

/// One change, which may find no target or have to wait, and is then left out.
fn change(client: &Client, random: &mut Rng) {
    let (name, n, new) = (format!("d{}", random.usize(..3)), random.usize(1..15), value(random));
    let each = |path: &str, action: String| format!("for $t in (doc('{name}')//{path})[{n}] return {action}");
    let client = client.param("lock_timeout_ms", 0);
    let reply = match random.usize(..14) {
        0 => client.put(&name, document(random)),
        1 => client.update(&format!("for $r in doc('{name}')/* return rename node $r as '{}'", ["r", "r", "s"][n % 3])),
        2 | 3 => client.update(&each("i", format!("insert node {} before $t", item(random, 1)))),
        4 => client.update(&each("i", format!("insert node <p>{new}</p> as first into $t"))),
        5 | 6 => client.update(&each(["i", "p", "b", "@n"][n % 4], "delete node $t".into())),
        7 => client.update(&each("i/*", format!("rename node $t as '{}'", ["p", "i", "other"][n % 3]))),
        8 | 9 => client.update(&each("@n", format!("replace value of node $t with '{new}'"))),
        _ => client.update(&each("p", format!("replace value of node $t with '{new}'"))),
    };
    assert!(reply.status < 300 || reply.code() == "lock-timeout", "{reply:?}");
}

/// Compares a search with one that says the same in a way that no table can serve. Gives the first.
#[track_caller]
fn compare(client: &Client, by_number: bool, random: &mut Rng) -> String {
    let paths = [
        ("//i", "p"),
        ("/r/i", "p"),
        ("//i", "@n"),
        ("//i/p", "."),
        ("/r", "i/p"),
        ("//i", "p/text()"),
        ("doc('d0')//i", "p"),
    ];
    let (path, key) = paths[random.usize(..paths.len())];
    let bounds = ["0", "1", "3", "2.5", "0.1", "-1", "40000", "9007199254740992", "99999999999999999999"];
    let test = match if by_number { random.usize(..4) } else { 0 } {
        0 => format!("= ('{}', '{}')", value(random), value(random)),
        1 => {
            let [low, high] = [(); 2].map(|()| bounds[random.usize(..bounds.len())]);
            format!("{} {low} and {key} {} {high}", [">", ">="][random.usize(..2)], ["<", "<="][random.usize(..2)])
        }
        _ => format!("{} {}", ["=", "<", "<=", ">", ">="][random.usize(..5)], bounds[random.usize(..bounds.len())]),
    };
    let search = format!("{path}[{key} {test}]");
    let both = client.query(&format!("{search}, 'and', {path}[not(not({key} {test}))]")).ok().json()["items"].take();
    let halves: Vec<_> = both.as_array().unwrap().split(|item| item["type"] == "string").collect();
    assert_eq!(halves[0], halves[1], "{search}");
    search
}

#[test]
fn results_are_the_same_in_every_state_and_for_every_value() {
    let server = Server::start();
    for (seed, kind) in (0..).zip(["numeric", "smallint", "bigint", "double", "text", "boolean"]) {
        let (random, by_number) = (&mut Rng::with_seed(seed), !matches!(kind, "text" | "boolean"));
        let collection = server.collection(json!({"fragment_nodes": ([2, 5, 30][seed as usize % 3])}));
        for name in ["d0", "d1", "d2"] {
            collection.put(name, document(random)).ok();
        }
        let mut snapshots = vec![collection.begin(json!({"read_only": true}))];
        (0..3).for_each(|_| change(&collection, random));
        let columns = [("a", "p"), ("b", "@n"), ("c", ".//p/text()")];
        let columns =
            columns.map(|(name, path)| json!({"name": name, "path": path, "type": kind, "index": name == "a"}));
        add(&collection, "t", &json!({"from": "//i", "columns": columns}));
        let (mut open, mut served) = (collection.begin(json!({"isolation": "uncommitted"})), 0);
        for round in 1..=36 {
            change(if random.bool() { &open } else { &collection }, random);
            compare(&open, by_number, random);
            compare(&snapshots[random.usize(..snapshots.len())], by_number, random);
            served += usize::from(explain(&collection, &compare(&collection, by_number, random)).0 == json!(["t"]));
            if round % 6 == 0 {
                if random.bool() { open.commit() } else { open.rollback() }.ok();
                open = collection.begin(json!({"isolation": "uncommitted"}));
                snapshots.push(collection.begin(json!({"read_only": true})));
            }
        }
        assert!(served >= 10, "{kind}: only {served} searches used the table");
    }
    server.assert_sound();
}

/// Some spellings are numbers only to XQuery, and only some of those fit a column.
#[test]
fn a_table_changes_no_answer_and_no_error_in_either_dialect() {
    let server = Server::start();
    let numbers = ["7", "+7", "1e3", "70E-1", "1000", "-INF", "INF", "NaN", "1e999"];
    for (kind, last) in ["numeric", "integer", "double"].into_iter().flat_map(|kind| [(kind, "8"), (kind, "abc")]) {
        let prices = numbers.into_iter().chain([last]).enumerate();
        let items: String =
            prices.map(|(id, price)| format!("<item id='{id}'><price>{price}</price></item>")).collect();
        let [plain, mapped] = [(); 2].map(|()| server.collection(json!({"fragment_nodes": 3})));
        for collection in [&plain, &mapped] {
            collection.put("a", format!("<shop>{items}</shop>")).ok();
        }
        add(&mapped, "t", &json!({"from": "/shop/item", "columns": [{"name": "p", "path": "price", "type": kind}]}));
        for test in ["= 7", "= 1000", "> 7", "<= 7", ">= 7 and price < 1001"] {
            let search = format!("/shop/item[price {test}]/@id/string()");
            assert_eq!(explain(&mapped, &search).0, json!(["t"]), "{kind}: {search}");
            for search in [format!("xquery version '3.1'; {search}"), search] {
                let [without, with] = [&plain, &mapped].map(|collection| {
                    let reply = collection.query(&search);
                    if reply.status == 200 { Ok(reply.values()) } else { Err(reply.code().to_owned()) }
                });
                assert_eq!(with, without, "{kind}: {search}");
                assert!(with.is_ok() || last == "abc", "{search}: {with:?}");
            }
        }
    }
    server.assert_sound();
}

#[test]
fn a_search_beside_commits_misses_nothing() {
    let server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 4}));
    collection.put("a", shop(30)).ok();
    add(&collection, "t", &prices());
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        // The one dear item is always another.
        scope.spawn(|| {
            for n in (0..).take_while(|_| !done.load(Relaxed)) {
                let (old, new) = ("//item[price >= 30]/price", format!("//item[@id = {}]/price", n % 29 + 1));
                collection
                    .update(&format!("replace value of node {old} with 0, replace value of node {new} with 30"))
                    .ok();
            }
        });
        let search = "sum(for $n in 1 to 20 return count(//item[price >= 30 - $n div 100]))";
        let counts = scope.spawn(|| Vec::from_iter((0..25).flat_map(|_| collection.query(search).values()))).join();
        done.store(true, Relaxed);
        assert_eq!(counts.unwrap(), ["20"; 25]);
    });
    server.assert_sound();
}

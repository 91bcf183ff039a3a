//! Faults, and what must be true after them. Each test ends by having `xmltm check` look at what is stored.

mod commits;
mod crashes;
mod damage;
mod endurance;
mod hangups;
mod idempotency;
mod sweep;

use serde_json::{Value, json};

use crate::support::{Client, Database, Launch, Proxy, Reply, Server, is_write, wait_for, wait_until};

const STOCK: &str = "<stock><a n='0'/><b n='0'/><c n='0'/></stock>";

/// A server that reaches its database through a proxy.
struct Rig {
    // First, for it drops its schema through the proxy.
    server: Server,
    proxy: Proxy,
}

impl Rig {
    fn start() -> Rig {
        let proxy = Proxy::to(&Database::shared());
        Rig { server: Launch::on(&proxy.database()).start(), proxy }
    }
}

/// The collection `shop`, with `STOCK` as `stock.xml`.
fn stocked(server: &Server) -> Client {
    let shop = server.named("shop");
    shop.put("stock.xml", STOCK).ok();
    shop
}

/// An update that shows how often it was applied.
fn add_one(item: &str) -> String {
    format!("replace value of node /stock/{item}/@n with /stock/{item}/@n + 1")
}

/// The counts of `STOCK`, as in "0 1 0".
fn counts(shop: &Client) -> String {
    patiently(|| shop.query("/stock/*/@n")).values().join(" ")
}

/// A transaction that has made one update.
fn begun(collection: &Client, update: &str) -> Client {
    let transaction = collection.begin(json!({"idle_timeout_ms": 3_600_000}));
    transaction.update(update).ok();
    transaction
}

/// A document of `paragraphs` times 4 KB, which is quick to parse for its size.
fn bulky(paragraphs: usize) -> String {
    let paragraph = |number: usize| format!("<p n='0'>{}</p>", format!("{number:08}").repeat(512));
    format!("<book>{}</book>", (0..paragraphs).map(paragraph).collect::<String>())
}

/// Renewals, and the searches for sources and for histories to trim, come by the clock, and would make a count of statements vary.
fn is_no_renewal(sql: &str) -> bool {
    ["SET expires", ".sources)", "f.erased < f.oldest"].iter().all(|periodic| !sql.contains(periodic))
}

/// Sends a request until the server is available.
fn patiently(request: impl Fn() -> Reply) -> Reply {
    wait_for("the server to be available", || Some(request()).filter(|reply| reply.status != 503))
}

/// A transaction's state, or "unknown".
fn state(collection: &Client, transaction: &Client) -> String {
    let reply = patiently(|| collection.send("GET", &format!("/transactions/{}", transaction.id()), ""));
    if reply.status == 404 { "unknown".into() } else { reply.ok().json()["state"].as_str().unwrap().into() }
}

fn locks(collection: &Client) -> Vec<Value> {
    collection.send("GET", "/locks", "").ok().json()["locks"].as_array().unwrap().clone()
}

fn has_waiter(collection: &Client) -> bool {
    locks(collection).iter().any(|lock| lock["granted"] == false)
}

fn number(server: &Server, select: &str) -> usize {
    server.sql(select)[0].parse().unwrap()
}

const UNLISTED: &str = "documents d WHERE name IS NULL \
    AND NOT EXISTS (SELECT FROM past_documents p WHERE p.collection = d.collection AND p.id = d.id)";

/// The rows that only unfinished work needs.
fn log_rows(server: &Server) -> usize {
    let tables = ["redo", "before_images", UNLISTED];
    number(server, &format!("SELECT {}", tables.map(|rows| format!("(SELECT count(*) FROM {rows})")).join(" + ")))
}

/// Nothing is left of unfinished work, and what is stored is sound.
#[track_caller]
fn assert_at_rest(server: &Server) {
    wait_until("the log to be empty", || log_rows(server) == 0);
    server.assert_sound();
}

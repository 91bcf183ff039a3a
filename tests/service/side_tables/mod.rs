//! What SQL users see of a collection, and what the planner makes of it.

mod keeping;
mod making;
mod planner;
mod timeouts;
mod view;

use serde_json::{Value, json};

use crate::support::Client;

/// Makes a side table, and gives its name in SQL.
#[track_caller]
fn add(collection: &Client, name: &str, mapping: &Value) -> String {
    collection.json("PUT", &format!("/side-tables/{name}"), mapping).ok().json()["table"].as_str().unwrap().into()
}

fn prices() -> Value {
    json!({"from": "/shop/item", "columns": [
        {"name": "id", "path": "@id", "type": "integer"},
        {"name": "price", "path": "price", "type": "numeric", "index": true},
    ]})
}

/// Item n costs n.
fn shop(items: usize) -> String {
    let item = |n| format!("<item id='{n}'><price>{n}</price><note>new</note></item>");
    format!("<shop>{}</shop>", (1..=items).map(item).collect::<String>())
}

fn problem(collection: &Client, name: &str) -> Value {
    collection.send("GET", &format!("/side-tables/{name}"), "").ok().json()["problem"].take()
}

/// The side tables that an expression uses, and the fragments that it looks into.
fn explain(collection: &Client, expression: &str) -> (Value, u64) {
    let mut plan = collection.json("POST", "/explain", &json!({"expression": expression})).ok().json();
    (plan["side_tables"].take(), plan["candidate_fragments"].as_u64().unwrap())
}

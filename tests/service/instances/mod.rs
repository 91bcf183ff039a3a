//! Several servers on one schema.

mod failover;
mod forwarding;

use serde_json::json;

use crate::support::{Client, Launch, Server, wait_for};

/// Another instance, as on another machine.
fn beside(first: &Server) -> Launch {
    let mut launch = Launch::on(first.launch.database.as_ref().unwrap());
    launch.schema = first.launch.schema.clone();
    launch
}

/// Makes the collection `c` with a counter, which gives the server its lease.
fn counting(server: &Server) -> Client {
    let collection = server.named("c");
    collection.json("PUT", "", &json!({})).ok();
    collection.put("n", "<n>0</n>").ok();
    collection
}

const INCREMENT: &str = "replace value of node /n with /n + 1";

#[track_caller]
fn count(collection: &Client) -> String {
    collection.query("string(/n)").values().concat()
}

/// The URL of the instance that holds the only lease.
fn owner(server: &Server) -> String {
    let id = server.sql("SELECT owner FROM leases").concat();
    server.sql(&format!("SELECT url FROM instances WHERE id = '{id}'")).concat()
}

fn url(server: &Server) -> String {
    format!("http://127.0.0.1:{}", server.port())
}

/// Asks until the collection is served. Until then the only answer is `unavailable`.
fn once_served(collection: &Client) -> String {
    wait_for("an owner", || {
        let reply = collection.query("string(/n)");
        assert!(reply.status == 200 || (reply.status == 503 && reply.code() == "unavailable"), "{reply:?}");
        (reply.status == 200).then(|| reply.values().concat())
    })
}

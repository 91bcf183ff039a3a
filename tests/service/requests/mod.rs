//! A request means what it says: nothing in it is ignored, unless ignoring it changes nothing.

mod conditions;
mod encodings;
mod hints;
mod inputs;

use serde_json::json;

use crate::support::{Client, Server};

const XML: &str = "<r><o k='1'>1</o><o>2</o></r>";
const STALE: &str = "\"0-0\"";
const SIDE_TABLE: &str = r#"{"from": "/r/o", "columns": [{"name": "k", "path": "@k"}]}"#;

/// Gives a collection `a.xml` and `b.xml`.
fn fill(collection: Client) -> Client {
    for name in ["a.xml", "b.xml"] {
        collection.put(name, XML).ok();
    }
    collection
}

fn filled(server: &Server) -> Client {
    fill(server.collection(json!({})))
}

#[track_caller]
fn node(collection: &Client, path: &str) -> String {
    collection.query(path).ok().json()["items"][0]["id"].as_str().unwrap().into()
}

#[track_caller]
fn etag(collection: &Client, name: &str) -> String {
    collection.get(name).ok().header("ETag").unwrap().into()
}

//! Every operation of the interface.

use axum::http::Method;
use serde_json::{Value, json};

use super::shapes::{count, list, object, or_null, reference, string, such_as};
use super::{Api, JSON};
use crate::http::collections::Description;
use crate::http::expressions::Asked;
use crate::http::items::Form;
use crate::http::nodes::{Move, Steps};
use crate::store::{Definition, Described};
use crate::transaction::{Begin, Explanation, LabelPath, Listed, Lock, OpenTransaction, OptionsChange, Status};

const XML: &str = "application/xml";
const TEXT: &str = "text/plain";

/// A path below a collection.
fn below(path: &str) -> String {
    format!("/v1/collections/{{collection}}{path}")
}

pub fn describe(api: &mut Api) {
    for part in [server, collections, documents, expressions, transactions, node_reads, node_writes, side_tables] {
        part(api);
    }
}

fn server(api: &mut Api) {
    api.operation(Method::GET, "/health", "health", "Whether requests can be served")
        .answers(200, object([("status", json!({"const": "ok"}))]));
    api.operation(Method::GET, "/metrics", "metrics", "Metrics for Prometheus").answers_as(200, TEXT, string());
    api.operation(Method::GET, "/openapi.json", "openapi", "This description").answers(200, object([]));
}

fn collections(api: &mut Api) {
    let (listed, paths) = (api.writes::<Vec<Listed>>(), api.writes::<Vec<LabelPath>>());
    let (change, described) = (api.reads::<OptionsChange>(), api.writes::<Description>());
    api.operation(Method::GET, "/v1/collections", "list_collections", "The collections that the caller may read")
        .answers(200, object([("collections", listed)]));
    api.operation(Method::GET, &below(""), "get_collection", "A collection's settings and sizes")
        .answers(200, described.clone());
    api.operation(Method::PUT, &below(""), "put_collection", "Create a collection, or change its settings")
        .may_take(change)
        .answers(200, described.clone())
        .answers(201, described);
    api.operation(Method::DELETE, &below(""), "delete_collection", "Delete a collection").answers_empty(204);
    api.operation(Method::GET, &below("/dataguide"), "get_dataguide", "The label paths of the documents")
        .answers(200, object([("paths", paths)]));
}

fn documents(api: &mut Api) {
    let entry = object([("name", string()), ("bytes", count()), ("etag", string())]);
    api.operation(Method::GET, &below("/documents"), "list_documents", "A page of documents, by name")
        .reading()
        .query(&["prefix", "after", "limit"])
        .answers(200, object([("documents", list(entry)), ("next", or_null(string()))]));
    let path = &below("/documents/{name}");
    for (method, id, summary) in
        [(Method::GET, "get_document", "A document"), (Method::HEAD, "head_document", "A document's size and ETag")]
    {
        api.operation(method, path, id, summary)
            .reading()
            .conditional()
            .answers_as(200, XML, string())
            .answers_empty(304);
    }
    let stored = object([("name", string()), ("bytes", count()), ("etag", or_null(string())), ("version?", count())]);
    api.operation(Method::PUT, path, "put_document", "Store a document, and create its collection if need be")
        .writing()
        .conditional()
        .takes(XML, such_as("<shop><item price='3'>Lamp</item></shop>"))
        .answers(200, stored.clone())
        .answers(201, stored);
    api.operation(Method::PATCH, path, "patch_document", "Apply an XML Patch (RFC 5261)")
        .writing()
        .conditional()
        .takes("application/xml-patch+xml", such_as("<diff><add sel='/*'><item/></add></diff>"))
        .answers(200, object([("changes", count()), ("etag", or_null(string())), ("version?", count())]));
    api.operation(Method::DELETE, path, "delete_document", "Delete a document")
        .writing()
        .conditional()
        .answers_empty(204);
}

fn expressions(api: &mut Api) {
    let (asked, explanation) = (api.reads::<Asked>(), api.writes::<Explanation>());
    let found = object([("items", list(reference("Item"))), ("version?", count()), ("hints?", list(string()))]);
    for (method, id) in [(Method::GET, "get_query"), (Method::POST, "query")] {
        let operation = api
            .operation(method.clone(), &below("/query"), id, "Evaluate an expression that changes nothing")
            .reading()
            .query(&["document", "limit", "offset"])
            .answers(200, found.clone())
            .answers_as(200, Form::Lines.media_type(), string())
            .answers_as(200, TEXT, string());
        match method {
            Method::GET => operation.query(&["q"]),
            _ => operation.takes(JSON, asked.clone()).takes(TEXT, such_as("//item[@price < 5]")),
        };
    }
    let update = such_as("insert node <item/> into (/*)[1]");
    api.operation(Method::POST, &below("/update"), "update", "Evaluate an expression and apply its changes")
        .writing()
        .query(&["document"])
        .takes(JSON, asked.clone())
        .takes(TEXT, update.clone())
        .answers(200, object([("changes", count()), ("version?", count())]));
    api.operation(Method::POST, &below("/explain"), "explain", "What an expression would read and lock")
        .query(&["document", "for_update"])
        .takes(JSON, asked)
        .takes(TEXT, update)
        .answers(200, explanation);
}

fn transactions(api: &mut Api) {
    let (begin, status) = (api.reads::<Begin>(), api.writes::<Status>());
    let (open, locks) = (api.writes::<Vec<OpenTransaction>>(), api.writes::<Vec<Lock>>());
    api.operation(Method::POST, &below("/transactions"), "begin", "Begin a transaction")
        .may_take(begin)
        .answers(201, object([("id", string())]));
    api.operation(
        Method::GET,
        &below("/transactions"),
        "list_transactions",
        "Open transactions: one's own, or an admin's all",
    )
    .answers(200, object([("transactions", open)]));
    api.operation(Method::GET, &below("/transactions/{id}"), "get_transaction", "A transaction's state")
        .answers(200, status);
    api.operation(Method::POST, &below("/transactions/{id}/commit"), "commit", "Commit; it may be repeated")
        .answers(200, object([("version", count())]));
    api.operation(Method::POST, &below("/transactions/{id}/rollback"), "rollback", "Roll back; it may be repeated")
        .answers(200, object([("state", json!({"const": "aborted"}))]));
    api.operation(Method::GET, &below("/locks"), "list_locks", "Who holds and waits for what")
        .answers(200, object([("locks", locks)]));
}

fn node(path: &str) -> String {
    below(&format!("/nodes/{{id}}{path}"))
}

fn one_node() -> Value {
    object([("node", or_null(reference("Node"))), ("version?", count())])
}

fn many_nodes() -> Value {
    object([("nodes", list(reference("Node"))), ("version?", count())])
}

fn node_reads(api: &mut Api) {
    api.operation(Method::GET, &below("/nodes"), "get_document_node", "A document's node, where a walk begins")
        .reading()
        .query(&["document"])
        .answers(200, one_node());
    for (path, id, summary, media_type, answer) in [
        ("", "get_node", "A node", JSON, one_node()),
        ("/parent", "get_parent", "Its parent", JSON, one_node()),
        ("/first-child", "get_first_child", "Its first child", JSON, one_node()),
        ("/last-child", "get_last_child", "Its last child", JSON, one_node()),
        ("/next-sibling", "get_next_sibling", "Its next sibling", JSON, one_node()),
        ("/previous-sibling", "get_previous_sibling", "Its previous sibling", JSON, one_node()),
        ("/children", "get_children", "Its children", JSON, many_nodes()),
        ("/attributes", "get_attributes", "Its attributes", JSON, many_nodes()),
        ("/attributes/{name}", "get_attribute", "One of its attributes", JSON, one_node()),
        ("/fragment", "get_fragment", "Its subtree as XML", XML, string()),
        ("/events", "get_events", "Its subtree as events, one a line", Form::Lines.media_type(), string()),
    ] {
        api.operation(Method::GET, &node(path), id, summary).reading().answers_as(200, media_type, answer);
    }
}

fn node_writes(api: &mut Api) {
    for (path, id, summary, field) in [
        ("/value", "set_value", "Set a node's text", "value"),
        ("/name", "rename", "Rename a node", "name"),
        ("/attributes/{name}", "set_attribute", "Set or add an attribute", "value"),
    ] {
        api.operation(Method::PUT, &node(path), id, summary)
            .writing()
            .takes(JSON, object([(field, string())]))
            .takes(TEXT, string())
            .answers(200, one_node());
    }
    for (id, summary) in [
        ("append", "Insert XML as a node's last children"),
        ("prepend", "Insert XML as a node's first children"),
        ("before", "Insert XML before a node"),
        ("after", "Insert XML after a node"),
        ("replace", "Replace a node by XML"),
    ] {
        api.operation(Method::POST, &node(&format!("/{id}")), id, summary)
            .writing()
            .takes(JSON, object([("xml", string())]))
            .takes(XML, json!({"type": "string", "examples": ["<item/>"]}))
            .answers(200, many_nodes());
    }
    let (relocation, steps) = (api.reads::<Move>(), api.reads::<Steps>());
    api.operation(Method::POST, &node("/move"), "move", "Move a node, which gets a new id")
        .writing()
        .takes(JSON, relocation)
        .answers(200, one_node());
    api.operation(Method::DELETE, &node(""), "delete_node", "Delete a subtree").writing().answers_empty(204);
    let result =
        object([("node?", or_null(reference("Node"))), ("nodes?", list(reference("Node"))), ("xml?", string())]);
    api.operation(Method::POST, &below("/nodes"), "run_steps", "Run several node operations as one request")
        .writing()
        .query(&["for_update"])
        .takes(JSON, steps)
        .answers(200, object([("results", list(result)), ("version?", count())]));
}

fn side_tables(api: &mut Api) {
    let (definition, table, path) =
        (api.reads::<Definition>(), api.writes::<Described>(), &below("/side-tables/{name}"));
    api.operation(Method::GET, &below("/side-tables"), "list_side_tables", "The side tables")
        .answers(200, object([("side_tables", list(table.clone()))]));
    api.operation(Method::GET, path, "get_side_table", "A side table").answers(200, table.clone());
    api.operation(Method::PUT, path, "put_side_table", "Make or replace a side table, and fill it")
        .takes(JSON, definition)
        .answers(200, table.clone())
        .answers(201, table);
    api.operation(Method::DELETE, path, "delete_side_table", "Drop a side table").answers_empty(204);
}

//! What each route is for, and the bodies that it takes and answers.

use serde_json::{Value, json};

use super::shapes::{boolean, count, list, object, or_null, reference, string, such_as};
use super::{Api, JSON};
use crate::http::event_stream;
use crate::http::items::Form;
use crate::http::routes::{Asked, Description, Move, Steps, UNIFIED_DIFF, XML_PATCH};
use crate::service::{
    Begin, Explanation, LabelPath, Listed, ListedModule, Lock, OpenTransaction, OptionsChange, Status,
};
use crate::store::{Definition, Described};

const XML: &str = "application/xml";
const TEXT: &str = "text/plain";

pub fn describe(api: &mut Api) {
    for part in [
        server,
        collections,
        documents,
        expressions,
        history,
        modules,
        transactions,
        node_reads,
        node_writes,
        side_tables,
    ] {
        part(api);
    }
}

fn server(api: &mut Api) {
    api.operation("health", "Whether requests can be served")
        .answers(200, object([("status", json!({"const": "ok"}))]));
    api.operation("metrics", "Metrics for Prometheus").answers_as(200, TEXT, string());
    api.operation("openapi", "This description").answers(200, object([]));
}

fn collections(api: &mut Api) {
    let (listed, paths) = (api.writes::<Vec<Listed>>(), api.writes::<Vec<LabelPath>>());
    let (change, described) = (api.reads::<OptionsChange>(), api.writes::<Description>());
    api.operation("list_collections", "The collections that the caller may read")
        .answers(200, object([("collections", listed)]));
    api.operation("get_collection", "A collection's settings and sizes").answers(200, described.clone());
    api.operation("put_collection", "Create a collection, or change its settings")
        .may_take(change)
        .answers(200, described.clone())
        .answers(201, described);
    api.operation("delete_collection", "Delete a collection").answers_empty(204);
    api.operation("get_dataguide", "The label paths of the documents").answers(200, object([("paths", paths)]));
}

fn documents(api: &mut Api) {
    let entry = object([("name", string()), ("bytes", count()), ("etag", string())]);
    api.operation("list_documents", "A page of documents, by name")
        .answers(200, object([("documents", list(entry)), ("next", or_null(string()))]));
    api.operation("get_document", "A document").answers_as(200, XML, string()).answers_empty(304);
    api.head("get_document", "head_document", "A document's size and ETag");
    let stored = object([
        ("name", string()),
        ("bytes", count()),
        ("etag", or_null(string())),
        ("version?", count()),
        ("merged?", boolean()),
    ]);
    api.operation("put_document", "Store a document, and create its collection if need be")
        .takes(XML, such_as("<shop><item price='3'>Lamp</item></shop>"))
        .answers(200, stored.clone())
        .answers(201, stored);
    api.operation("patch_document", "Apply an XML Patch (RFC 5261)")
        .takes(XML_PATCH, such_as("<diff><add sel='/*'><item/></add></diff>"))
        .answers(200, object([("changes", count()), ("etag", or_null(string())), ("version?", count())]));
    api.operation("delete_document", "Delete a document").answers_empty(204);
}

fn expressions(api: &mut Api) {
    let (asked, explanation) = (api.reads::<Asked>(), api.writes::<Explanation>());
    let found = object([("items", list(reference("Item"))), ("version?", count()), ("hints?", list(string()))]);
    for id in ["get_query", "query"] {
        let operation = api
            .operation(id, "Evaluate an expression that changes nothing")
            .answers(200, found.clone())
            .answers_as(200, Form::Lines.media_type(), string())
            .answers_as(200, TEXT, string())
            .answers_as(200, XML, string())
            // A query that declares its output may name any type.
            .answers_as(200, "*/*", json!({}));
        if id == "query" {
            operation.takes(JSON, asked.clone()).takes(TEXT, such_as("//item[@price < 5]"));
        }
    }
    let update = such_as("insert node <item/> into (/*)[1]");
    let updated = object([
        ("changes", count()),
        ("items?", list(reference("Item"))),
        ("inserted?", list(string())),
        ("version?", count()),
        ("hints?", list(string())),
    ]);
    api.operation("update", "Evaluate an expression and apply its changes")
        .takes(JSON, asked.clone())
        .takes(TEXT, update.clone())
        .answers(200, updated);
    api.operation("explain", "What an expression would read and lock")
        .takes(JSON, asked)
        .takes(TEXT, update)
        .answers(200, explanation);
}

fn history(api: &mut Api) {
    api.operation("list_changes", "A page of commits, or a stream of them")
        .answers(200, object([("commits", list(reference("Commit"))), ("next", or_null(count()))]))
        .answers_as(200, event_stream::MEDIA_TYPE, string());
    api.operation("forget_changes", "Forget the past of the collection or of one document").answers_empty(204);
    api.operation("revert", "Undo a commit, and keep the later ones")
        .answers(200, object([("changes", count()), ("version?", count())]));
    api.operation("get_diff", "What turns a document of one version into that of another")
        .answers_as(200, XML_PATCH, string())
        .answers_as(200, UNIFIED_DIFF, string());
}

fn modules(api: &mut Api) {
    let module = api.writes::<ListedModule>();
    api.operation("list_modules", "The library modules").answers(200, object([("modules", list(module.clone()))]));
    api.operation("get_module", "A library module's text").answers_as(200, "application/xquery", string());
    let example = such_as("module namespace m = 'urn:m'; declare function m:twice($n) { 2 * $n };");
    api.operation("put_module", "Store a library module, for `import module` to find by its namespace")
        .takes(TEXT, example)
        .answers(200, module.clone())
        .answers(201, module);
    api.operation("delete_module", "Delete a library module").answers_empty(204);
}

fn transactions(api: &mut Api) {
    let (begin, status) = (api.reads::<Begin>(), api.writes::<Status>());
    let (open, locks) = (api.writes::<Vec<OpenTransaction>>(), api.writes::<Vec<Lock>>());
    api.operation("begin", "Begin a transaction").may_take(begin).answers(201, object([("id", string())]));
    api.operation("list_transactions", "Open transactions: one's own, or an admin's all")
        .answers(200, object([("transactions", open)]));
    api.operation("get_transaction", "A transaction's state").answers(200, status);
    api.operation("commit", "Commit; it may be repeated").answers(200, object([("version", count())]));
    api.operation("rollback", "Roll back; it may be repeated")
        .answers(200, object([("state", json!({"const": "aborted"}))]));
    api.operation("list_locks", "Who holds and waits for what").answers(200, object([("locks", locks)]));
}

fn one_node() -> Value {
    object([("node", or_null(reference("Node"))), ("version?", count()), ("hints?", list(string()))])
}

fn many_nodes() -> Value {
    object([("nodes", list(reference("Node"))), ("version?", count()), ("hints?", list(string()))])
}

fn node_reads(api: &mut Api) {
    api.operation("get_document_node", "A document's node, where a walk begins").answers(200, one_node());
    for (id, summary, media_type, answer) in [
        ("get_node", "A node", JSON, one_node()),
        ("get_parent", "Its parent", JSON, one_node()),
        ("get_first_child", "Its first child", JSON, one_node()),
        ("get_last_child", "Its last child", JSON, one_node()),
        ("get_next_sibling", "Its next sibling", JSON, one_node()),
        ("get_previous_sibling", "Its previous sibling", JSON, one_node()),
        ("get_children", "Its children", JSON, many_nodes()),
        ("get_attributes", "Its attributes", JSON, many_nodes()),
        ("get_attribute", "One of its attributes", JSON, one_node()),
        ("get_fragment", "Its subtree as XML", XML, string()),
        ("get_events", "Its subtree as events, one a line", Form::Lines.media_type(), string()),
    ] {
        api.operation(id, summary).answers_as(200, media_type, answer);
    }
}

fn node_writes(api: &mut Api) {
    for (id, summary, field) in [
        ("set_value", "Set a node's text", "value"),
        ("rename", "Rename a node", "name"),
        ("set_attribute", "Set or add an attribute", "value"),
    ] {
        api.operation(id, summary)
            .takes(JSON, object([(field, string()), ("indent?", or_null(boolean()))]))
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
        api.operation(id, summary)
            .takes(JSON, object([("xml", string()), ("indent?", or_null(boolean()))]))
            .takes(XML, json!({"type": "string", "examples": ["<item/>"]}))
            .answers(200, many_nodes());
    }
    let (relocation, steps) = (api.reads::<Move>(), api.reads::<Steps>());
    api.operation("move", "Move a node, which gets a new id").takes(JSON, relocation).answers(200, one_node());
    api.operation("delete_node", "Delete a subtree").answers_empty(204);
    let result =
        object([("node?", or_null(reference("Node"))), ("nodes?", list(reference("Node"))), ("xml?", string())]);
    api.operation("run_steps", "Run several node operations as one request")
        .takes(JSON, steps)
        .answers(200, object([("results", list(result)), ("version?", count())]));
}

fn side_tables(api: &mut Api) {
    let (definition, table) = (api.reads::<Definition>(), api.writes::<Described>());
    api.operation("list_side_tables", "The side tables").answers(200, object([("side_tables", list(table.clone()))]));
    api.operation("get_side_table", "A side table").answers(200, table.clone());
    api.operation("put_side_table", "Make or replace a side table, and fill it")
        .takes(JSON, definition)
        .answers(200, table.clone())
        .answers(201, table);
    api.operation("delete_side_table", "Drop a side table").answers_empty(204);
}

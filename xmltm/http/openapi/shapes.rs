//! The schemas of answers that have no type of their own, because they are written straight into bytes or JSON.

use serde_json::{Map, Value, json};

pub fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub fn string() -> Value {
    json!({"type": "string"})
}

/// A string, with an example.
pub fn such_as(example: &str) -> Value {
    json!({"type": "string", "minLength": 1, "examples": [example]})
}

pub fn boolean() -> Value {
    json!({"type": "boolean"})
}

pub fn count() -> Value {
    json!({"type": "integer", "minimum": 0})
}

pub fn list(of: Value) -> Value {
    json!({"type": "array", "items": of})
}

pub fn or_null(schema: Value) -> Value {
    json!({"anyOf": [schema, {"type": "null"}]})
}

/// A field whose name ends in `?` may be left out.
pub fn object<const N: usize>(fields: [(&str, Value); N]) -> Value {
    let required: Vec<_> = fields.iter().map(|field| field.0).filter(|name| !name.ends_with('?')).collect();
    let properties = Map::from_iter(fields.map(|(name, schema)| (name.trim_end_matches('?').to_owned(), schema)));
    json!({"type": "object", "properties": properties, "required": required})
}

/// A variable part of a path.
pub fn variable(name: &str) -> Value {
    match name {
        "collection" => such_as("shop"),
        "version" => json!({"type": "integer", "minimum": 1}),
        _ => json!({"type": "string", "minLength": 1}),
    }
}

pub fn named() -> impl Iterator<Item = (String, Value)> {
    let nodes = ["document", "element", "attribute", "text", "comment", "processing-instruction", "namespace"];
    let items = [&nodes[..], &["string", "number", "boolean", "map", "array", "function"]].concat();
    let side = || or_null(string());
    let conflict =
        object([("document", string()), ("path", string()), ("base", side()), ("yours", side()), ("theirs", side())]);
    let problem = object([
        ("type", string()),
        ("title", string()),
        ("status", count()),
        ("code", string()),
        ("detail", string()),
        ("retryable", boolean()),
        ("line?", count()),
        ("column?", count()),
        ("conflicts?", list(conflict)),
    ]);
    let item = object([
        ("type", json!({"enum": items})),
        ("value", json!({"type": ["string", "number", "boolean", "object", "array"]})),
        ("xs?", string()),
        ("lexical?", string()),
        ("name?", string()),
        ("document?", string()),
        ("id?", string()),
    ]);
    let node = object([
        ("type", json!({"enum": nodes})),
        ("document", string()),
        ("id", string()),
        ("name?", string()),
        ("namespace?", string()),
        ("value?", string()),
    ]);
    let schemas = [("Problem", problem), ("Item", item), ("Node", node), ("Commit", commit())];
    schemas.into_iter().map(|(name, schema)| (name.into(), schema))
}

fn commit() -> Value {
    let change = object([
        ("document", string()),
        ("op", json!({"enum": ["insert", "delete", "replace-value", "rename", "put-document", "delete-document"]})),
        ("id?", string()),
        ("path?", string()),
        ("before?", string()),
        ("after?", string()),
        ("truncated?", boolean()),
    ]);
    object([
        ("version", count()),
        ("time", json!({"type": "string", "format": "date-time"})),
        ("author", or_null(string())),
        ("message", or_null(string())),
        ("changes", list(change)),
        ("truncated?", boolean()),
        ("documents?", list(string())),
    ])
}

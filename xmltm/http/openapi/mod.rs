//! `/openapi.json`. Bodies and parameters are described by the types that handlers read and write, and the right that
//! an operation needs by the gate that enforces it.

mod operations;
mod shapes;

use std::sync::LazyLock;

use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::call::Parameters;
use super::gate::{Need, Target};
use super::problem;

const JSON: &str = "application/json";

pub(super) async fn serve() -> impl IntoResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| description().to_string());
    ([(header::CONTENT_TYPE, JSON)], TEXT.as_str())
}

fn description() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
    let (read, written) = (settings.clone().for_deserialize().into(), settings.for_serialize().into());
    let mut api = Api { read, written, paths: Map::new() };
    operations::describe(&mut api);
    // Of a type that goes both ways, the reader's view is the looser one.
    let mut schemas = api.written.take_definitions(true);
    schemas.extend(api.read.take_definitions(true));
    schemas.extend(shapes::named());
    json!({
        "openapi": "3.1.0",
        "info": {"title": "XMLTM", "version": env!("CARGO_PKG_VERSION"), "description": env!("CARGO_PKG_DESCRIPTION")},
        "paths": api.paths,
        "components": {
            "schemas": schemas,
            "responses": {"Problem": {
                "description": "An error. Its `code` is stable.",
                "content": {problem::MEDIA_TYPE: {"schema": shapes::reference("Problem")}},
            }},
            "securitySchemes": {"token": {
                "type": "http",
                "scheme": "bearer",
                "description": "Needed only if the server has tokens.",
            }},
        },
    })
}

struct Api {
    read: SchemaGenerator,
    written: SchemaGenerator,
    paths: Map<String, Value>,
}

impl Api {
    /// The schema of what a client sends.
    fn reads<T: JsonSchema>(&mut self) -> Value {
        self.read.subschema_for::<T>().into()
    }

    /// The schema of what the server answers.
    fn writes<T: JsonSchema>(&mut self) -> Value {
        self.written.subschema_for::<T>().into()
    }

    fn operation(&mut self, method: Method, path: &str, id: &str, summary: &str) -> Operation<'_> {
        let (target, problem) = (Target::of(path), json!({"$ref": "#/components/responses/Problem"}));
        let variables = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let variable = |name| json!({"name": name, "in": "path", "required": true, "schema": shapes::variable(name)});
        let mut operation = json!({
            "operationId": id,
            "summary": summary,
            "tags": [target.resource],
            "parameters": variables.map(variable).collect::<Value>(),
            "responses": {"4XX": problem, "5XX": problem},
        });
        let need = target.need(&method);
        if need != Need::Nothing {
            operation["security"] = json!([{"token": []}]);
        }
        if let Need::OnCollection(right) = need {
            operation["description"] = format!("A token needs at least the right `{right}` on the collection.").into();
        }
        let place = &mut self.paths.entry(path).or_insert(Value::Null)[method.as_str().to_lowercase()];
        *place = operation;
        Operation(place)
    }
}

struct Operation<'a>(&'a mut Value);

impl Operation<'_> {
    fn parameter(self, name: &str, place: &str, required: bool, mut schema: Value) -> Self {
        let description = schema.as_object_mut().and_then(|schema| schema.remove("description"));
        let parameter =
            json!({"name": name, "in": place, "required": required, "description": description, "schema": schema});
        self.0["parameters"].as_array_mut().expect("an operation begins with a list").push(parameter);
        self
    }

    /// Fields of [`Parameters`]. Only `q` is ever required.
    fn query(self, names: &[&str]) -> Self {
        let all = schemars::schema_for!(Parameters).to_value();
        names.iter().fold(self, |operation, &name| {
            let mut schema = all["properties"][name].as_object().expect("a field of Parameters").clone();
            // A query string has no null: a parameter is there or not.
            schema.retain(|_, value| !value.is_null());
            if let Some(Value::Array(types)) = schema.get("type") {
                schema["type"] = types[0].clone();
            }
            operation.parameter(name, "query", name == "q", schema.into())
        })
    }

    fn header(self, name: &str, description: &str) -> Self {
        self.parameter(name, "header", false, json!({"type": "string", "description": description}))
    }

    /// It can run in a transaction.
    fn reading(self) -> Self {
        self.query(&["txn", "lock_timeout_ms", "for_update"])
    }

    fn writing(self) -> Self {
        let key = "A write without `txn` that is sent again with the same key is applied once.";
        self.query(&["txn", "lock_timeout_ms"]).header("Idempotency-Key", key)
    }

    fn conditional(self) -> Self {
        self.header("If-Match", "ETags, one of which the document must have, or `*`.")
            .header("If-None-Match", "ETags that the document must not have, or `*`.")
    }

    fn takes(self, media_type: &str, schema: Value) -> Self {
        self.0["requestBody"]["required"] = true.into();
        self.0["requestBody"]["content"][media_type] = json!({"schema": schema});
        self
    }

    fn may_take(self, schema: Value) -> Self {
        let operation = self.takes(JSON, schema);
        operation.0["requestBody"]["required"] = false.into();
        operation
    }

    fn answers_empty(self, status: u16) -> Self {
        let reason = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        self.0["responses"][status.to_string()]["description"] = reason.into();
        self
    }

    fn answers_as(self, status: u16, media_type: &str, schema: Value) -> Self {
        self.0["responses"][status.to_string()]["content"][media_type] = json!({"schema": schema});
        self.answers_empty(status)
    }

    fn answers(self, status: u16, schema: Value) -> Self {
        self.answers_as(status, JSON, schema)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// axum shows its routes nowhere but in `Debug`. The service tests compare the methods.
    #[test]
    fn the_paths_are_those_of_the_router() {
        let shown = format!("{:?}", crate::http::routes());
        let paths = shown.split('"').filter(|text| text.starts_with('/') && !text.contains("__private__"));
        let routed = paths.filter(|path| Target::of(path).resource != "console").map(|path| path.replace("{*", "{"));
        let described = description()["paths"].as_object().unwrap().keys().cloned().collect::<BTreeSet<_>>();
        assert_eq!(described, routed.collect());
        assert!(described.iter().all(|path| Target::of(path).resource != "other"), "the gate must know every route");
    }
}

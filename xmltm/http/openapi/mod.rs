//! `/openapi.json`. Paths, parameters and headers come from the routes, bodies from the types that handlers read and
//! write, and the right that an operation needs from the access control.

mod operations;
mod shapes;

use std::sync::LazyLock;

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::access::{Need, Target};
use super::call::Parameters;
use super::inputs::Input;
use super::route::Route;
use super::{problem, routes};

const JSON: &str = "application/json";

pub(super) fn route() -> Route {
    Route::page("openapi", "/openapi.json", serve)
}

async fn serve() -> impl IntoResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| description().to_string());
    ([(header::CONTENT_TYPE, JSON)], TEXT.as_str())
}

fn description() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
    let (read, written) = (settings.clone().for_deserialize().into(), settings.for_serialize().into());
    let mut api = Api { read, written, paths: Map::new() };
    let routes = routes::all().chain([route()]);
    routes.filter(|route| Target::of(&route.path).resource != "console").for_each(|route| api.add(&route));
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

    /// Enters all that a route says of itself.
    fn add(&mut self, route: &Route) {
        let Route { id, method, inputs, .. } = route;
        let path = &route.path.replace("{*", "{");
        let (target, problem) = (Target::of(path), json!({"$ref": "#/components/responses/Problem"}));
        let variables = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let variable = |name| json!({"name": name, "in": "path", "required": true, "schema": shapes::variable(name)});
        let query = inputs.parameters().map(|(input, name)| query_parameter(name, inputs.requires(input)));
        let headers = inputs.headers().map(|(input, name)| header_parameter(input, name));
        let mut operation = json!({
            "operationId": id,
            "tags": [target.resource],
            "parameters": variables.map(variable).chain(query).chain(headers).collect::<Value>(),
            "responses": {"4XX": problem, "5XX": problem},
        });
        let need = target.need(method);
        if need != Need::Nothing {
            operation["security"] = json!([{"token": []}]);
        }
        if let Need::OnCollection(right) = need {
            operation["description"] = format!("A token needs at least the right `{right}` on the collection.").into();
        }
        if inputs.acts_on(Input::Body) {
            operation["requestBody"]["required"] = (!inputs.acts_on(Input::Expression)).into();
        }
        self.paths.entry(path).or_insert(Value::Null)[method.as_str().to_lowercase()] = operation;
    }

    /// The operations of the path that has this one.
    fn path_of(&mut self, id: &str) -> &mut Map<String, Value> {
        let mut paths = self.paths.values_mut().filter_map(Value::as_object_mut);
        paths.find(|path| path.values().any(|it| it["operationId"] == id)).expect("the id of a route")
    }

    /// A route's operation, for its bodies to be described.
    fn operation(&mut self, id: &str, summary: &str) -> Operation<'_> {
        let operation = self.path_of(id).values_mut().find(|it| it["operationId"] == id).expect("it is on its path");
        operation["summary"] = summary.into();
        Operation(operation)
    }

    /// Every GET route answers HEAD too. This describes that for one where it is of use.
    fn head(&mut self, get: &str, id: &str, summary: &str) {
        let path = self.path_of(get);
        let mut operation = path["get"].clone();
        (operation["operationId"], operation["summary"]) = (id.into(), summary.into());
        path.insert("head".into(), operation);
    }
}

/// A field of [`Parameters`].
fn query_parameter(name: &str, required: bool) -> Value {
    let all = schemars::schema_for!(Parameters).to_value();
    let mut schema = all["properties"][name].as_object().expect("a field of Parameters").clone();
    // A query string has no null: a parameter is there or not.
    schema.retain(|_, value| !value.is_null());
    if let Some(Value::Array(types)) = schema.get("type") {
        schema["type"] = types[0].clone();
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    let description = schema.remove("description");
    json!({"name": name, "in": "query", "required": required, "description": description, "schema": schema})
}

fn header_parameter(input: Input, name: &str) -> Value {
    let description = match input {
        Input::IdempotencyKey => "A write without `txn` that is sent again with the same key is applied once.",
        Input::AuthorHeader => "The commit's author, in percent-encoded UTF-8. With a token it is that token's name.",
        Input::Message => "The commit's message, in percent-encoded UTF-8.",
        Input::LastEventId => "The id of the last event that has come. It takes the place of `since`.",
        Input::IfMatch => "ETags, one of which the document must have, or `*` for whatever exists.",
        Input::IfNoneMatch => "ETags that the document must not have, or `*` for whatever does not exist.",
        _ => unreachable!("the header {name} is acted on, and needs a description"),
    };
    json!({"name": name, "in": "header", "required": false, "description": description, "schema": shapes::string()})
}

struct Operation<'a>(&'a mut Value);

impl Operation<'_> {
    fn takes(self, media_type: &str, schema: Value) -> Self {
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
    use super::*;

    #[test]
    fn every_route_is_described_and_known_to_the_access_control() {
        for (path, operations) in description()["paths"].as_object().unwrap() {
            assert_ne!(Target::of(path).resource, "other", "{path}");
            for operation in operations.as_object().unwrap().values() {
                let answers = operation["responses"].as_object().unwrap().keys().any(|status| status.starts_with('2'));
                assert!(operation["summary"].is_string() && answers, "{operation}");
                let body = operation.get("requestBody");
                assert!(body.is_none_or(|body| body["required"].is_boolean() && body["content"].is_object()), "{path}");
            }
        }
    }
}

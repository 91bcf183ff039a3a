//! An HTTP client that knows XMLTM's routes.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering},
    },
};

use serde_json::{Value, json};
use ureq::{
    Agent, Body,
    http::{HeaderMap, Request, Response},
};

use super::{Events, PATIENCE, encode};

/// Cheap to clone, and usable from many threads. `param` and `header` give a client that adds theirs to each request.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    port: Arc<AtomicU16>,
    base: String,
    params: Vec<(String, String)>,
    headers: Vec<(String, String)>,
}

impl Client {
    pub(super) fn new(port: Arc<AtomicU16>) -> Self {
        // No idle connections: one kept across a restart would fail the next request.
        let config = Agent::config_builder().http_status_as_error(false).proxy(None).max_idle_connections(0);
        let agent = config.max_redirects(0).timeout_global(Some(PATIENCE)).build().into();
        Self { agent, port, base: String::new(), params: Vec::new(), headers: Vec::new() }
    }

    /// A client whose paths start further down.
    pub fn below(&self, path: &str) -> Self {
        Self { base: format!("{}{path}", self.base), ..self.clone() }
    }

    pub fn param(&self, name: &str, value: impl ToString) -> Self {
        let mut client = self.clone();
        client.params.retain(|(other, _)| other != name);
        client.params.push((name.to_owned(), value.to_string()));
        client
    }

    pub fn header(&self, name: &str, value: impl ToString) -> Self {
        let mut client = self.clone();
        client.headers.retain(|(other, _)| !other.eq_ignore_ascii_case(name));
        client.headers.push((name.to_owned(), value.to_string()));
        client
    }

    /// For requests that may find no server. `path` is sent as it is.
    pub fn try_send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Result<Reply, ureq::Error> {
        let (head, mut body) = self.open(method, path, body.as_ref())?.into_parts();
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body: body.with_config().read_to_vec()? })
    }

    /// Begins to follow the feed, unless no server answers or the collection is unavailable.
    #[track_caller]
    pub fn try_events(&self) -> Option<Events> {
        let response = self.header("Accept", "text/event-stream").open("GET", "/changes", b"").ok()?;
        assert!(matches!(response.status().as_u16(), 200 | 503), "{response:?}");
        (response.status() == 200).then(|| Events::new(response.into_body().into_reader()))
    }

    #[track_caller]
    pub fn events(&self) -> Events {
        self.try_events().expect("a stream of events")
    }

    /// Sends a request, and reads only the head of its answer.
    fn open(&self, method: &str, path: &str, body: &[u8]) -> Result<Response<Body>, ureq::Error> {
        let mut url = format!("http://127.0.0.1:{}{}{path}", self.port.load(Ordering::SeqCst), self.base);
        for (name, value) in &self.params {
            url += &format!("{}{name}={}", if url.contains('?') { '&' } else { '?' }, encode(value));
        }
        let request = Request::builder().method(method).uri(url);
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        match body {
            [] if !matches!(method, "POST" | "PUT" | "PATCH") => self.agent.run(request.body(())?),
            body => self.agent.run(request.body(body)?),
        }
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Reply {
        match self.try_send(method, path, body) {
            Ok(reply) => reply,
            Err(error) => panic!("{method} {}{path}: {error}", self.base),
        }
    }

    #[track_caller]
    pub fn json(&self, method: &str, path: &str, body: &Value) -> Reply {
        self.header("Content-Type", "application/json").send(method, path, body.to_string())
    }

    /// Stores a document, as `application/xml` unless `header` has set another type.
    #[track_caller]
    pub fn put(&self, name: &str, xml: impl AsRef<[u8]>) -> Reply {
        let typed = self.headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("Content-Type"));
        let client = if typed { self.clone() } else { self.header("Content-Type", "application/xml") };
        client.send("PUT", &document(name), xml)
    }

    #[track_caller]
    pub fn get(&self, name: &str) -> Reply {
        self.send("GET", &document(name), "")
    }

    #[track_caller]
    pub fn delete(&self, name: &str) -> Reply {
        self.send("DELETE", &document(name), "")
    }

    #[track_caller]
    pub fn query(&self, expression: &str) -> Reply {
        self.json("POST", "/query", &json!({ "expression": expression }))
    }

    #[track_caller]
    pub fn update(&self, expression: &str) -> Reply {
        self.json("POST", "/update", &json!({ "expression": expression }))
    }

    /// The versions of all commits in the history.
    #[track_caller]
    pub fn versions(&self) -> Vec<u64> {
        let page = self.param("limit", 10_000).send("GET", "/changes", "").ok().json();
        page["commits"].as_array().unwrap().iter().map(|commit| commit["version"].as_u64().unwrap()).collect()
    }

    /// Begins a transaction, and gives a client whose requests run in it.
    #[track_caller]
    pub fn begin(&self, options: Value) -> Client {
        let begun = self.outside().json("POST", "/transactions", &options).ok().json();
        self.param("txn", begun["id"].as_str().expect("a transaction's id"))
    }

    /// The id of the transaction that this client runs in.
    #[track_caller]
    pub fn id(&self) -> &str {
        &self.params.iter().find(|(name, _)| name == "txn").expect("a client from `begin`").1
    }

    #[track_caller]
    pub fn commit(&self) -> Reply {
        self.outside().send("POST", &format!("/transactions/{}/commit", self.id()), "")
    }

    #[track_caller]
    pub fn rollback(&self) -> Reply {
        self.outside().send("POST", &format!("/transactions/{}/rollback", self.id()), "")
    }

    /// Without the parameters, which are meant for reads and writes.
    fn outside(&self) -> Self {
        Self { params: Vec::new(), ..self.clone() }
    }
}

fn document(name: &str) -> String {
    format!("/documents/{}", encode(name))
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    /// Asserts success.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status < 300, "{self:?}");
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }

    /// An error's `code`.
    #[track_caller]
    pub fn code(&self) -> String {
        self.json()["code"].as_str().unwrap_or_else(|| panic!("no error: {self:?}")).to_owned()
    }

    /// The values of a query's items, numbers and booleans as JSON spells them.
    #[track_caller]
    pub fn values(&self) -> Vec<String> {
        let Value::Array(items) = self.json()["items"].take() else { panic!("no items: {self:?}") };
        items
            .iter()
            .map(|item| item["value"].as_str().map_or_else(|| item["value"].to_string(), String::from))
            .collect()
    }

    /// An update's `changes`.
    #[track_caller]
    pub fn changes(&self) -> u64 {
        self.json()["changes"].as_u64().unwrap_or_else(|| panic!("no changes: {self:?}"))
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:.1000}", self.status, String::from_utf8_lossy(&self.body))
    }
}

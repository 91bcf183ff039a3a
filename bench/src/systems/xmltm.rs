//! XMLTM's server, and a client of one of its collections.

use std::{
    cell::RefCell,
    env,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::{
    http::{Connection, EVENTS, JSON, TEXT, XML},
    process::{Process, free_port},
};
use crate::data::{Document, document_name, operation::Operation};

pub const SCHEMA: &str = "xmltm";

pub struct Server {
    process: Process,
    command: Command,
    log: Box<Path>,
    port: u16,
}

impl Server {
    pub async fn start(binary: &Path, database_url: &str, flags: &[String], log: &Path) -> Result<Server> {
        let port = free_port()?;
        let mut command = Command::new(binary);
        for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("XMLTM_")) {
            command.env_remove(name);
        }
        command.args(["serve", "--listen", &format!("127.0.0.1:{port}")]);
        command.args(["--database-url", database_url, "--database-schema", SCHEMA]);
        command.args(flags);
        let mut process = Process::spawn(&mut command, log, Signal::SIGTERM)?;
        process.ready(async || Connection::open(port).await?.send("GET", "/health", "", "").await).await?;
        Ok(Server { process, command, log: log.into(), port })
    }

    /// Gives the seconds from the start of the new process until it has opened the collection.
    pub async fn restart(&mut self, collection: &Collection) -> Result<f64> {
        self.process.stop();
        let start = Instant::now();
        self.process = Process::spawn(&mut self.command, &self.log, Signal::SIGTERM)?;
        self.process.ready(async || collection.call("GET", "", None).await).await?;
        Ok(start.elapsed().as_secs_f64())
    }

    pub fn peak_megabytes(&self) -> Result<f64> {
        self.process.peak_megabytes()
    }

    pub async fn create(&self, name: &str, settings: Value) -> Result<Collection> {
        let collection = Collection { port: self.port, path: format!("/v1/collections/{name}") };
        collection.configure(settings).await?;
        Ok(collection)
    }
}

#[derive(Clone)]
pub struct Collection {
    port: u16,
    path: String,
}

impl Collection {
    pub async fn connect(&self) -> Result<Client> {
        Ok(Client { connection: Connection::open(self.port).await?, path: self.path.clone() })
    }

    /// One request, on a connection of its own.
    pub async fn call(&self, method: &str, resource: &str, body: Option<Value>) -> Result<Value> {
        self.connect().await?.call(method, resource, body).await
    }

    pub async fn configure(&self, settings: Value) -> Result<()> {
        self.call("PUT", "", Some(settings)).await.map(drop)
    }

    pub async fn version(&self) -> Result<u64> {
        self.call("GET", "", None).await?["version"].as_u64().context("a collection without a version")
    }

    /// A reader of the commits after a version.
    pub async fn subscribe(&self, since: u64) -> Result<Subscriber> {
        let mut connection = Connection::open(self.port).await?;
        connection.stream(&format!("{}/changes?since={since}", self.path), EVENTS).await?;
        Ok(Subscriber { connection, unread: Vec::new() })
    }

    pub async fn lock_with(&self, protocol: &str) -> Result<()> {
        self.configure(json!({"locking": protocol})).await
    }

    /// With more clients the smaller the documents are, as a bulk loader would.
    pub async fn load(&self, documents: &[Document]) -> Result<()> {
        let clients = match documents.first().map_or(0, |first| first.xml.len()) {
            ..100_000 => 32,
            100_000..10_000_000 => 4,
            _ => 1,
        };
        let waiting = RefCell::new(documents.iter());
        let next = || waiting.borrow_mut().next();
        let load = async |_| {
            let mut client = self.connect().await?;
            while let Some(document) = next() {
                client.put(document).await?;
            }
            anyhow::Ok(())
        };
        try_join_all((0..clients).map(load)).await.map(drop)
    }
}

pub struct Subscriber {
    connection: Connection,
    unread: Vec<u8>,
}

impl Subscriber {
    /// Waits for the whole event of the next commit, and gives its version.
    pub async fn next(&mut self) -> Result<u64> {
        loop {
            let Some(end) = memchr::memmem::find(&self.unread, b"\n\n") else {
                ensure!(self.connection.read_chunk(&mut self.unread).await?, "the server ended the stream");
                continue;
            };
            let event = String::from_utf8(self.unread.drain(..end + 2).collect())?;
            // An event without data only keeps the stream alive.
            let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
            if let Some((id, _)) = field("id:").zip(field("data:")) {
                return Ok(id.trim().parse()?);
            }
        }
    }
}

pub struct Client {
    connection: Connection,
    path: String,
}

impl Client {
    /// `resource` is the part of the target after the collection.
    pub async fn send(
        &mut self,
        method: &str,
        resource: &str,
        headers: &str,
        body: impl AsRef<[u8]>,
    ) -> Result<String> {
        self.connection.send(method, &[&self.path, resource].concat(), headers, body).await
    }

    pub async fn call(&mut self, method: &str, resource: &str, body: Option<Value>) -> Result<Value> {
        let (headers, body) = body.map_or(("", String::new()), |body| (JSON, body.to_string()));
        let answer = self.send(method, resource, headers, &body).await?;
        Ok(if answer.is_empty() { Value::Null } else { serde_json::from_str(&answer)? })
    }

    pub async fn query(&mut self, expression: &str) -> Result<String> {
        self.send("POST", "/query", TEXT, expression).await
    }

    pub async fn run(&mut self, operation: &Operation, parameters: &str) -> Result<String> {
        let expression = operation.expression();
        if operation.is_update() {
            self.send("POST", &format!("/update{parameters}"), "", &expression).await.map(|_| String::new())
        } else {
            self.send("POST", &format!("/query{parameters}"), TEXT, &expression).await
        }
    }

    pub async fn get(&mut self, number: usize) -> Result<String> {
        self.send("GET", &format!("/documents/{}", document_name(number)), "", "").await
    }

    /// The ids of the nodes that an expression finds.
    pub async fn ids(&mut self, expression: &str) -> Result<Vec<String>> {
        let answer = self.call("POST", "/query", Some(json!({"expression": expression}))).await?;
        answer["items"].as_array().context("an answer without items")?.iter().map(id).collect()
    }

    pub async fn put(&mut self, document: &Document) -> Result<()> {
        self.send("PUT", &format!("/documents/{}", document_name(document.number)), XML, &document.xml).await.map(drop)
    }

    /// Runs `work` with the id of a new transaction, and commits if it succeeds.
    pub async fn transact<T>(
        &mut self,
        options: Option<Value>,
        work: impl AsyncFnOnce(&mut Client, &str) -> Result<T>,
    ) -> Result<T> {
        let id = id(&self.call("POST", "/transactions", options).await?)?;
        let outcome = work(self, &id).await;
        let ending = if outcome.is_ok() { "commit" } else { "rollback" };
        let ended = self.send("POST", &format!("/transactions/{id}/{ending}"), "", "").await;
        outcome.and_then(|result| ended.map(|_| result))
    }

    pub async fn run_together(&mut self, operations: &[Operation], pause: Duration) -> Result<()> {
        self.transact(None, async |client, id| {
            for operation in operations {
                let intent = if operation.is_update() { "" } else { "&for_update=true" };
                client.run(operation, &format!("?txn={id}{intent}")).await?;
                super::think(pause).await;
            }
            Ok(())
        })
        .await
    }
}

/// Of a node or a transaction.
pub fn id(described: &Value) -> Result<String> {
    Ok(described["id"].as_str().with_context(|| format!("no id in {described}"))?.to_owned())
}

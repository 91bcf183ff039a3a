//! The commands that talk to a running server.

mod commit;
mod completion;
mod diff;
mod documents;
mod edit;
mod export;
mod expression;
mod failure;
mod import;
mod line;
mod log;
mod module;
mod request;
mod revert;
mod shell;
mod terminal;
mod text;
mod transaction;
mod watch;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use crate::client::{Remote, Signature};
use crate::service::Moment;

const DEFAULT_URL: &str = "http://127.0.0.1:8080";
const URL_VARIABLE: &str = "XMLTM_URL";
const TOKEN_VARIABLE: &str = "XMLTM_TOKEN";

#[derive(Subcommand)]
pub enum Client {
    /// List the collections, or the documents of one
    Ls(documents::List),
    /// Print a document, or write it to a file
    Get(documents::Get),
    /// Store a file or standard input as a document
    Put(documents::Put),
    /// Open a document in $VISUAL or $EDITOR, and merge your changes with those of others
    Edit(edit::Edit),
    /// Delete documents, all or none, or a whole collection
    Rm(documents::Remove),
    /// Store files, folders or globs as documents; a bad file is reported and the rest go in
    Import(import::Import),
    /// Write one snapshot of a collection's documents to a folder
    Export(export::Export),
    /// Run a query, and print one value a line
    Query(expression::Query),
    /// Run an update
    Update(expression::Update),
    /// Run queries, updates and transactions line by line
    Shell(shell::Arguments),
    /// Show who changed what, newest first
    Log(log::Log),
    /// Show how a document differs between two versions
    Diff(diff::Diff),
    /// Undo commits, and keep the later ones
    Revert(revert::Revert),
    /// Print each commit as it happens
    Watch(watch::Watch),
    /// Keep the library modules that expressions import
    #[command(subcommand)]
    Module(module::Module),
}

#[derive(Args)]
pub struct Connection {
    /// The server
    #[arg(long, env = URL_VARIABLE, default_value = DEFAULT_URL, help_heading = "Connection")]
    url: String,
    /// Bearer token; other users can see a flag, so prefer the variable
    #[arg(long, env = TOKEN_VARIABLE, hide_env_values = true, help_heading = "Connection")]
    token: Option<String>,
    /// Print results, and errors on standard error, as JSON
    #[arg(long)]
    json: bool,
}

impl Connection {
    fn remote(&self) -> Result<Remote> {
        Remote::new(&self.url, self.token.clone())
    }
}

#[derive(Args)]
pub struct Target {
    /// The collection's name
    collection: String,
    #[command(flatten)]
    connection: Connection,
}

impl Target {
    fn remote(&self) -> Result<Remote> {
        self.connection.remote()?.collection(&self.collection)
    }

    fn json(&self) -> bool {
        self.connection.json
    }
}

#[derive(Args)]
pub struct Signed {
    /// Why the change is made, for the history
    #[arg(long, short, value_name = "TEXT")]
    message: Option<String>,
    /// Who makes the change; with a token, it can only be the token's name
    #[arg(long, env = "XMLTM_AUTHOR", value_name = "NAME")]
    author: Option<String>,
}

impl Signed {
    fn sign(&self, mut remote: Remote) -> Remote {
        remote.signature = Signature { author: self.author.clone(), message: self.message.clone() };
        remote
    }
}

#[derive(Args)]
pub struct At {
    /// Read the collection as it was at this version or RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    at: Option<Moment>,
}

impl At {
    /// The options of a transaction that reads this one version.
    fn snapshot(&self) -> Value {
        json!({"read_only": true, "at": self.at.map(|at| at.to_string())})
    }
}

impl Client {
    pub async fn run(&self) -> ExitCode {
        let (connection, outcome) = match self {
            Client::Ls(list) => (&list.connection, list.run().await),
            Client::Get(get) => (&get.target.connection, get.run().await),
            Client::Put(put) => (&put.target.connection, put.run().await),
            Client::Edit(edit) => (&edit.target.connection, edit.run().await),
            Client::Rm(remove) => (&remove.target.connection, remove.run().await),
            Client::Import(import) => (&import.target.connection, import.run().await),
            Client::Export(export) => (&export.target.connection, export.run().await),
            Client::Query(query) => (&query.asked.target.connection, query.run().await),
            Client::Update(update) => (&update.asked.target.connection, update.run().await),
            Client::Shell(arguments) => (&arguments.target.connection, shell::run(arguments).await),
            Client::Log(log) => (&log.target.connection, log.run().await),
            Client::Diff(diff) => (&diff.target.connection, diff.run().await),
            Client::Revert(revert) => (&revert.target.connection, revert.run().await),
            Client::Watch(watch) => (&watch.target.connection, watch.run().await),
            Client::Module(module) => (&module.target().connection, module.run().await),
        };
        outcome.unwrap_or_else(|error| connection.report(&error))
    }
}

/// A number with its noun, such as `1 change` or `2 changes`.
fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

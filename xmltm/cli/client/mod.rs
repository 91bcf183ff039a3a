//! The commands that talk to a running server.

mod completion;
mod export;
mod expression;
mod import;
mod line;
mod module;
mod request;
mod shell;
mod text;

use std::io::ErrorKind;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::json;

use crate::client::{Refusal, Remote};

/// The exit code after a failure that may go away by itself.
const TRY_AGAIN: u8 = 3;

#[derive(Subcommand)]
pub enum Client {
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
    /// Keep the library modules that expressions import
    #[command(subcommand)]
    Module(module::Module),
}

#[derive(Args)]
pub struct Target {
    /// The collection's name
    collection: String,
    /// The server
    #[arg(long, env = "XMLTM_URL", default_value = "http://127.0.0.1:8080", help_heading = "Connection")]
    url: String,
    /// Bearer token; other users can see a flag, so prefer the variable
    #[arg(long, env = "XMLTM_TOKEN", hide_env_values = true, help_heading = "Connection")]
    token: Option<String>,
    /// Print results, and errors on standard error, as JSON
    #[arg(long)]
    json: bool,
}

impl Target {
    fn remote(&self) -> Result<Remote> {
        Remote::new(&self.url, &self.collection, self.token.clone())
    }

    /// Shows where in an expression or a module an error lies.
    fn point_at(&self, text: &str, error: &anyhow::Error) {
        let position = error.downcast_ref::<Refusal>().and_then(Refusal::position).filter(|_| !self.json);
        if let Some((line, column)) = position {
            let text = text.lines().nth(line.saturating_sub(1)).unwrap_or("").replace('\t', " ");
            eprintln!("{line:>4} | {text}\n     | {}^", " ".repeat(column.saturating_sub(1)));
        }
    }

    /// Prints an error, and gives the exit code for it.
    fn report(&self, error: &anyhow::Error) -> ExitCode {
        // The reader, such as `head`, has all it wants.
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        let refusal = error.downcast_ref::<Refusal>();
        match refusal {
            _ if !self.json => eprintln!("error: {error:#}"),
            Some(refusal) => eprintln!("{}", refusal.0),
            None => eprintln!("{}", json!({"detail": format!("{error:#}")})),
        }
        if refusal.is_some_and(Refusal::is_retryable) { ExitCode::from(TRY_AGAIN) } else { ExitCode::FAILURE }
    }
}

impl Client {
    pub async fn run(&self) -> ExitCode {
        let (target, outcome) = match self {
            Client::Import(import) => (&import.target, import.run().await),
            Client::Export(export) => (&export.target, export.run().await),
            Client::Query(query) => (&query.asked.target, query.run().await),
            Client::Update(update) => (&update.asked.target, update.run().await),
            Client::Shell(arguments) => (&arguments.target, shell::run(arguments).await),
            Client::Module(module) => (module.target(), module.run().await),
        };
        outcome.unwrap_or_else(|error| target.report(&error))
    }
}

/// Text from a file name or a document, made harmless to a terminal.
fn printable(text: &str) -> String {
    text.chars().map(|character| if character.is_control() { char::REPLACEMENT_CHARACTER } else { character }).collect()
}

//! The commands that talk to a running server.

mod completion;
mod export;
mod expression;
mod import;
mod line;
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
    Update(expression::Asked),
    /// Run queries, updates and transactions line by line
    Shell(Target),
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
            Client::Update(update) => (&update.target, update.run_update().await),
            Client::Shell(target) => (target, shell::run(target).await),
        };
        outcome.unwrap_or_else(|error| target.report(&error))
    }
}

/// Text from a file name or a document, made harmless to a terminal.
fn printable(text: &str) -> String {
    text.chars().map(|character| if character.is_control() { char::REPLACEMENT_CHARACTER } else { character }).collect()
}

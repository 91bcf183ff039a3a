//! `xmltm ls`, `get`, `put` and `rm`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::{Value, json};

use super::terminal::{self, printable};
use super::{At, Connection, Signed, Target, counted, transaction};
use crate::client::{Payload, Refusal, Remote, Reply};

#[derive(Args)]
#[command(mut_arg("at", |at| at.requires("collection")))]
pub struct List {
    /// The collection whose documents are listed, each with its bytes
    collection: Option<String>,
    #[command(flatten)]
    pub connection: Connection,
    /// Only the names that begin with this
    #[arg(long, default_value = "")]
    prefix: String,
    #[command(flatten)]
    at: At,
}

impl List {
    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.connection.remote()?;
        let lines = match &self.collection {
            Some(collection) => self.documents(remote.collection(collection)?).await?,
            None => self.collections(&remote).await?,
        };
        let mut out = terminal::stdout();
        lines.iter().try_for_each(|line| writeln!(out, "{line}"))?;
        Ok(ExitCode::SUCCESS)
    }

    async fn collections(&self, remote: &Remote) -> Result<Vec<String>> {
        let mut collections: Vec<Value> =
            serde_json::from_value(remote.json("GET", "", &[], Payload::Nothing).await?["collections"].take())?;
        collections.retain(|collection| collection["name"].as_str().is_some_and(|name| name.starts_with(&self.prefix)));
        if self.connection.json {
            return Ok(vec![json!({"collections": collections}).to_string()]);
        }
        Ok(collections.iter().filter_map(|collection| collection["name"].as_str()).map(printable).collect())
    }

    async fn documents(&self, remote: Remote) -> Result<Vec<String>> {
        let listing = async |remote: &Remote| remote.documents(&self.prefix).await;
        let (documents, version) = transaction::run(remote, self.at.snapshot(), listing).await?;
        if self.connection.json {
            return Ok(vec![json!({"documents": documents, "version": version}).to_string()]);
        }
        Ok(documents.iter().map(|document| format!("{}\t{}", printable(&document.name), document.bytes)).collect())
    }
}

#[derive(Args)]
pub struct Get {
    #[command(flatten)]
    pub target: Target,
    /// The document's name
    name: String,
    /// Write it to this file, and print its ETag
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    at: At,
}

/// The file is touched only when the whole document has come.
async fn save(reply: Reply, path: &Path) -> Result<u64> {
    let mut whole = tempfile::tempfile().context("cannot create a temporary file")?;
    reply.copy_to(&mut whole).await?;
    whole.rewind()?;
    let copied = File::create(path).and_then(|mut file| std::io::copy(&mut whole, &mut file));
    copied.with_context(|| format!("cannot write {}", path.display()))
}

impl Get {
    pub async fn run(&self) -> Result<ExitCode> {
        let reply = self.target.remote()?.get_document(&self.name, self.at.at.map(|at| at.to_string())).await?;
        let (etag, mut out) = (reply.etag()?, terminal::stdout());
        match &self.output {
            Some(path) => {
                let bytes = save(reply, path).await?;
                let saved = json!({"name": self.name, "bytes": bytes, "etag": etag});
                writeln!(out, "{}", if self.target.json() { saved.to_string() } else { etag })?;
            }
            None if self.target.json() => {
                let text = reply.text().await?;
                writeln!(out, "{}", json!({"name": self.name, "bytes": text.len(), "etag": etag, "text": text}))?;
            }
            None => drop(reply.copy_to(&mut out).await?),
        }
        Ok(ExitCode::SUCCESS)
    }
}

#[derive(Args)]
pub struct Put {
    #[command(flatten)]
    pub target: Target,
    /// The document's name
    name: String,
    /// The document; without it, or with -, standard input
    file: Option<PathBuf>,
    /// The file is an edit of the version with this ETag: store only what differs, and keep the changes of others
    #[arg(long, value_name = "ETAG")]
    base: Option<String>,
    #[command(flatten)]
    signed: Signed,
}

/// Stores a document, and gives the line that reports it.
pub async fn store(target: &Target, remote: &Remote, name: &str, xml: Payload, base: Option<&str>) -> Result<String> {
    // A shell takes the quotes off an ETag that is pasted into it.
    let base = base.map(|etag| format!("\"{}\"", etag.trim_matches('"')));
    let stored = remote.put_document(name, xml, base).await.map_err(|error| {
        match error.downcast_ref::<Refusal>().and_then(Refusal::position) {
            Some((line, column)) => error.context(format!("line {line}, column {column}")),
            None => error,
        }
    })?;
    if target.json() {
        return Ok(stored.to_string());
    }
    let merged = if stored["merged"] == true { ", merged with the changes of others" } else { "" };
    Ok(format!("stored {}, version {}{merged}", printable(name), stored["version"]))
}

impl Put {
    fn payload(&self) -> Result<Payload> {
        match &self.file {
            Some(path) if path != Path::new("-") => {
                Payload::of_file(path).with_context(|| format!("cannot read {}", path.display()))
            }
            dash => {
                let is_meant = dash.is_some() || !std::io::stdin().is_terminal();
                ensure!(is_meant, "give a file after the document's name, or - to type the document");
                Payload::of_stream(std::io::stdin(), false).context("cannot read standard input")
            }
        }
    }

    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.signed.sign(self.target.remote()?);
        let line = store(&self.target, &remote, &self.name, self.payload()?, self.base.as_deref()).await?;
        writeln!(terminal::stdout(), "{line}")?;
        Ok(ExitCode::SUCCESS)
    }
}

#[derive(Args)]
pub struct Remove {
    #[command(flatten)]
    pub target: Target,
    /// The documents' names
    #[arg(value_name = "NAME", required_unless_present = "whole_collection")]
    names: Vec<String>,
    /// Delete the collection with all its documents and its history. This cannot be undone
    #[arg(long, conflicts_with_all = ["names", "message"])]
    whole_collection: bool,
    #[command(flatten)]
    signed: Signed,
}

impl Remove {
    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.target.remote()?;
        let (text, json) = if self.whole_collection {
            remote.send("DELETE", "", &[], "application/json", Payload::Nothing).await?;
            let name = &self.target.collection;
            (format!("deleted the collection {}", printable(name)), json!({"collection": name}))
        } else {
            let names: BTreeSet<&String> = self.names.iter().collect();
            let deleting = async |remote: &Remote| {
                for name in &names {
                    remote.delete_document(name).await.context("nothing was deleted")?;
                }
                Ok(names.len() as u64)
            };
            let (deleted, version) = transaction::run(self.signed.sign(remote), json!({}), deleting).await?;
            let text = format!("deleted {}, version {version}", counted(deleted, "document"));
            (text, json!({"deleted": deleted, "version": version}))
        };
        writeln!(terminal::stdout(), "{}", if self.target.json() { json.to_string() } else { text })?;
        Ok(ExitCode::SUCCESS)
    }
}

//! `xmltm query` and `xmltm update`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use futures_util::TryStreamExt;
use serde_json::{Map, Value, json};

use super::{Target, printable, text};
use crate::client::{Payload, Refusal, Remote, Reply};

#[derive(Args)]
pub struct Asked {
    #[command(flatten)]
    pub target: Target,
    /// The expression; without it or --file, standard input
    #[arg(allow_hyphen_values = std::env::args_os().any(|argument| is_negation(&argument.to_string_lossy())))]
    expression: Option<String>,
    /// Read the expression from a file
    #[arg(long, short, conflicts_with = "expression")]
    file: Option<PathBuf>,
    /// Make `/` this one document
    #[arg(long, short, value_name = "NAME")]
    document: Option<String>,
    /// Bind a prefix; the empty prefix is the default element namespace
    #[arg(long, short, value_name = "PREFIX=URI", value_parser = pair)]
    namespace: Vec<(String, String)>,
    /// Bind a variable to a string
    #[arg(long, value_name = "NAME=TEXT", value_parser = pair)]
    var: Vec<(String, String)>,
    /// Run in this open transaction
    #[arg(long, value_name = "ID")]
    txn: Option<String>,
    /// Longest wait for locks
    #[arg(long, value_name = "N")]
    lock_timeout_ms: Option<u64>,
}

#[derive(Args)]
pub struct Query {
    #[command(flatten)]
    pub asked: Asked,
    /// Print at most this many items
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Skip this many items
    #[arg(long, value_name = "N")]
    offset: Option<u64>,
}

/// Whether an argument begins with `-` and yet can be no flag, as `-1` and `-sum(//price)`. Only then may the
/// expression begin so, for a misspelt flag such as `--jsn` is a valid expression too.
fn is_negation(argument: &str) -> bool {
    let operand = argument.trim_start_matches('-');
    let after_name =
        operand.trim_start_matches(|character: char| character.is_alphanumeric() || "-:".contains(character));
    let is_flag =
        operand.is_empty() || (operand.starts_with(char::is_alphabetic) && !after_name.starts_with(['(', '[', ' ']));
    argument.starts_with('-') && !is_flag
}

fn show_hint(hint: &str) {
    eprintln!("hint: {}", printable(hint));
}

fn pair(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("it needs a =")?;
    Ok((name.into(), value.into()))
}

/// An expression on its way to the server.
pub struct Request<'a> {
    pub remote: &'a Remote,
    pub body: Value,
    pub parameters: Vec<(&'static str, String)>,
    pub json: bool,
}

impl Request<'_> {
    async fn send(&self, path: &str, accept: &str) -> Result<Reply> {
        let parameters: Vec<(&str, &str)> =
            self.parameters.iter().map(|(name, value)| (*name, value.as_str())).collect();
        self.remote.send("POST", path, &parameters, accept, Payload::Json(self.body.clone())).await
    }

    pub async fn query(&self) -> Result<()> {
        let reply = self.send("/query", if self.json { "application/json" } else { "text/plain" }).await?;
        reply.hints().iter().map(String::as_str).for_each(show_hint);
        let (mut chunks, mut out) = (reply.chunks(), std::io::stdout());
        while let Some(chunk) = chunks.try_next().await? {
            out.write_all(&chunk)?;
        }
        if self.json {
            writeln!(out)?;
        }
        Ok(out.flush()?)
    }

    pub async fn update(&self) -> Result<()> {
        let answer = self.send("/update", "application/json").await?.json().await?;
        let changes = format!("{} change{}", answer["changes"], if answer["changes"] == 1 { "" } else { "s" });
        let line = match answer.get("version") {
            _ if self.json => answer.to_string(),
            Some(version) => format!("{changes}, version {version}"),
            None => changes,
        };
        if !self.json {
            answer["hints"].as_array().into_iter().flatten().filter_map(Value::as_str).for_each(show_hint);
        }
        Ok(writeln!(std::io::stdout(), "{line}")?)
    }

    pub async fn explain(&self) -> Result<()> {
        Ok(writeln!(std::io::stdout(), "{:#}", self.send("/explain", "application/json").await?.json().await?)?)
    }

    /// Shows where in the expression an error lies.
    pub fn point_at(&self, error: &anyhow::Error) {
        let position = error.downcast_ref::<Refusal>().and_then(Refusal::position).filter(|_| !self.json);
        let lines = self.body["expression"].as_str().unwrap_or("").lines();
        if let Some((line, column)) = position {
            let text = lines.chain([""]).nth(line.saturating_sub(1)).unwrap_or("").replace('\t', " ");
            eprintln!("{line:>4} | {text}\n     | {}^", " ".repeat(column.saturating_sub(1)));
        }
    }
}

impl Asked {
    fn remote(&self) -> Result<Remote> {
        let mut remote = self.target.remote()?;
        remote.transaction = self.txn.clone();
        Ok(remote)
    }

    fn request<'a>(&self, remote: &'a Remote, paging: &[(&'static str, Option<u64>)]) -> Result<Request<'a>> {
        let text = match (&self.expression, &self.file) {
            (Some(expression), _) => expression.clone(),
            (_, Some(file)) => text::read_file(file)?,
            _ => text::read_all(std::io::stdin()).context("cannot read the expression")?,
        };
        let object = |pairs: &[(String, String)]| {
            pairs.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>()
        };
        let body = json!({
            "expression": text.trim_start_matches('\u{feff}'),
            "document": self.document,
            "namespaces": object(&self.namespace),
            "variables": object(&self.var),
        });
        let numbers = paging.iter().copied().chain([("lock_timeout_ms", self.lock_timeout_ms)]);
        let parameters = numbers.filter_map(|(name, value)| Some((name, value?.to_string()))).collect();
        Ok(Request { remote, body, parameters, json: self.target.json })
    }

    pub async fn run_update(&self) -> Result<ExitCode> {
        let remote = self.remote()?;
        let request = self.request(&remote, &[])?;
        request.update().await.inspect_err(|error| request.point_at(error)).map(|()| ExitCode::SUCCESS)
    }
}

impl Query {
    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.asked.remote()?;
        let request = self.asked.request(&remote, &[("limit", self.limit), ("offset", self.offset)])?;
        request.query().await.inspect_err(|error| request.point_at(error)).map(|()| ExitCode::SUCCESS)
    }
}

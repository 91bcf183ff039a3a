//! The arguments of `xmltm query` and `xmltm update`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};
use serde_json::value::{RawValue, to_raw_value};

use super::request::{Body, Request};
use super::{At, Signed, Target, text};
use crate::client::Remote;

#[derive(Args)]
pub struct Language {
    /// The rules for conversions, comparisons and numbers [default: the collection's]
    #[arg(long, value_parser = ["xquery-3.1", "xpath-1.0"])]
    pub language: Option<String>,
}

#[derive(Args)]
pub struct Indent {
    /// Give elements that come and go among indented siblings their own lines [default: the collection's]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub indent: Option<bool>,
}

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
    #[command(flatten)]
    language: Language,
    /// Make `/` this one document
    #[arg(long, short, value_name = "NAME")]
    document: Option<String>,
    /// Bind a prefix; the empty prefix is the default element namespace
    #[arg(long, short, value_name = "PREFIX=URI", value_parser = pair)]
    namespace: Vec<(String, String)>,
    /// Bind a variable to a string
    #[arg(long, value_name = "NAME=TEXT", value_parser = pair)]
    var: Vec<(String, String)>,
    /// Bind a variable to a JSON value, or with NAME=@FILE to the one in a file
    #[arg(long, value_name = "NAME=JSON", value_parser = pair)]
    var_json: Vec<(String, String)>,
    /// Run in this open transaction
    #[arg(long, value_name = "ID")]
    txn: Option<String>,
    /// Longest wait for locks
    #[arg(long, value_name = "N")]
    lock_timeout_ms: Option<u64>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("state").args(["txn", "at"])))]
pub struct Query {
    #[command(flatten)]
    pub asked: Asked,
    #[command(flatten)]
    at: At,
    /// Print at most this many items
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Skip this many items
    #[arg(long, value_name = "N")]
    offset: Option<u64>,
}

#[derive(Args)]
pub struct Update {
    #[command(flatten)]
    pub asked: Asked,
    #[command(flatten)]
    signed: Signed,
    #[command(flatten)]
    indent: Indent,
    /// Print the ids of the inserted nodes
    #[arg(long)]
    return_ids: bool,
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

fn pair(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("it needs a =")?;
    Ok((name.into(), value.into()))
}

fn json_value(name: &str, given: &str) -> Result<Box<RawValue>> {
    let json = match given.strip_prefix('@') {
        Some(file) => text::read_file(Path::new(file))?,
        None => given.into(),
    };
    serde_json::from_str(&json).with_context(|| format!("the value of {name} is no JSON; --var binds a plain string"))
}

impl Asked {
    fn remote(&self) -> Result<Remote> {
        let mut remote = self.target.remote()?;
        remote.transaction = self.txn.clone();
        Ok(remote)
    }

    fn text(&self) -> Result<String> {
        match (&self.expression, &self.file) {
            (Some(expression), _) => Ok(expression.trim_start_matches('\u{feff}').into()),
            (_, Some(file)) => text::read_file(file),
            _ => text::read_all(std::io::stdin()).context("cannot read the expression"),
        }
    }

    fn request<'a>(&'a self, remote: &'a Remote, expression: &'a str) -> Result<Request<'a>> {
        let strings = self.var.iter().map(|(name, text)| Ok((name.as_str(), to_raw_value(text)?)));
        let values = self.var_json.iter().map(|(name, given)| Ok((name.as_str(), json_value(name, given)?)));
        let body = Body {
            expression,
            document: self.document.as_deref(),
            language: self.language.language.as_deref(),
            namespaces: self.namespace.iter().map(|(prefix, uri)| (prefix.as_str(), uri.as_str())).collect(),
            variables: strings.chain(values).collect::<Result<_>>()?,
        };
        let request = Request { target: &self.target, remote, body, parameters: Vec::new() };
        Ok(request.with("lock_timeout_ms", self.lock_timeout_ms))
    }
}

impl Query {
    pub async fn run(&self) -> Result<ExitCode> {
        let (remote, text) = (self.asked.remote()?, self.asked.text()?);
        let request = self.asked.request(&remote, &text)?.with("limit", self.limit).with("offset", self.offset);
        let request = request.with("at", self.at.at);
        request.query().await.inspect_err(|error| request.point_at(error)).map(|()| ExitCode::SUCCESS)
    }
}

impl Update {
    pub async fn run(&self) -> Result<ExitCode> {
        let (remote, text) = (self.signed.sign(self.asked.remote()?), self.asked.text()?);
        let request = self.asked.request(&remote, &text)?.with("indent", self.indent.indent);
        let request = request.with("return_ids", self.return_ids.then_some(true));
        request.update().await.inspect_err(|error| request.point_at(error)).map(|()| ExitCode::SUCCESS)
    }
}

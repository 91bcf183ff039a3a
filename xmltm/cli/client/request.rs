//! Sending an expression, and printing its answer.
//!
//! Variables and items pass through as JSON text, so that no number loses a digit on the way.

use std::collections::BTreeMap;
use std::io::{IsTerminal, Write};

use anyhow::Result;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;

use super::terminal::{self, printable};
use super::{Target, counted};
use crate::client::{Parameter, Payload, Remote, Reply};

/// What the query's own output declarations say, and else a value a line.
const DECLARED_OR_LINES: &str = "*/*, text/plain;q=0.9";
const JSON: &str = "application/json";

#[derive(Default, Serialize)]
pub struct Body<'a> {
    pub expression: &'a str,
    pub document: Option<&'a str>,
    pub language: Option<&'a str>,
    pub namespaces: BTreeMap<&'a str, &'a str>,
    /// A name that is here twice is sent twice, for the server to refuse.
    #[serde(serialize_with = "as_object")]
    pub variables: Vec<(&'a str, Box<RawValue>)>,
}

fn as_object<S: Serializer>(pairs: &[(&str, Box<RawValue>)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

#[derive(Deserialize)]
struct Updated {
    changes: u64,
    version: Option<u64>,
    #[serde(default)]
    hints: Vec<String>,
    #[serde(default)]
    items: Vec<Item>,
    #[serde(default)]
    inserted: Vec<String>,
}

#[derive(Deserialize)]
struct Item {
    value: Box<RawValue>,
}

/// An expression on its way to the server.
pub struct Request<'a> {
    pub target: &'a Target,
    pub remote: &'a Remote,
    pub body: Body<'a>,
    pub parameters: Vec<Parameter>,
}

pub fn show_hints(hints: &[String]) {
    hints.iter().for_each(|hint| eprintln!("hint: {}", printable(hint)));
}

impl Request<'_> {
    /// Adds a parameter, if it has a value.
    pub fn with(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.parameters.push((name, value.map(|value| value.to_string())));
        self
    }

    async fn send(&self, path: &str, accept: &str) -> Result<Reply> {
        let payload = Payload::JsonText(serde_json::to_string(&self.body)?);
        self.remote.send("POST", path, &self.parameters, accept, payload).await
    }

    pub async fn query(&self) -> Result<()> {
        let reply = self.send("/query", if self.target.json() { JSON } else { DECLARED_OR_LINES }).await?;
        show_hints(&reply.hints());
        let (mut chunks, mut out) = (reply.chunks(), terminal::stdout());
        let mut ends_its_line = true;
        while let Some(chunk) = chunks.try_next().await? {
            out.write_all(&chunk)?;
            ends_its_line = chunk.last().map_or(ends_its_line, |last| *last == b'\n');
        }
        // A file gets a serialized result byte for byte, since it may be in UTF-16.
        if self.target.json() || (!ends_its_line && std::io::stdout().is_terminal()) {
            writeln!(out)?;
        }
        Ok(out.flush()?)
    }

    pub async fn update(&self) -> Result<()> {
        let answer = self.send("/update", JSON).await?.text().await?;
        let mut out = terminal::stdout();
        if self.target.json() {
            return Ok(writeln!(out, "{answer}")?);
        }
        let Updated { changes, version, hints, items, inserted } = serde_json::from_str(&answer)?;
        show_hints(&hints);
        for value in items.iter().map(|item| item.value.get()) {
            writeln!(out, "{}", serde_json::from_str::<String>(value).as_deref().unwrap_or(value))?;
        }
        inserted.iter().try_for_each(|id| writeln!(out, "inserted {id}"))?;
        let version = version.map(|version| format!(", version {version}")).unwrap_or_default();
        Ok(writeln!(out, "{}{version}", counted(changes, "change"))?)
    }

    pub async fn explain(&self) -> Result<()> {
        Ok(writeln!(terminal::stdout(), "{:#}", self.send("/explain", JSON).await?.json().await?)?)
    }

    pub fn point_at(&self, error: &anyhow::Error) {
        self.target.point_at(self.body.expression, error);
    }
}

//! `xmltm diff`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use super::commit::Filter;
use super::log::NewestFirst;
use super::{Target, terminal};
use crate::client::{Payload, Remote};
use crate::service::Moment;

#[derive(Args)]
pub struct Diff {
    #[command(flatten)]
    pub target: Target,
    /// The document's name
    name: String,
    /// A version or an RFC 3339 time [default: just before the document's last change]
    #[arg(long, value_name = "WHEN")]
    from: Option<Moment>,
    /// A version or an RFC 3339 time [default: the present]
    #[arg(long, value_name = "WHEN", requires = "from")]
    to: Option<Moment>,
    /// Print an XML Patch instead of a unified diff
    #[arg(long)]
    xml_patch: bool,
}

impl Diff {
    async fn span(&self, remote: &Remote) -> Result<(Moment, Option<Moment>)> {
        if let Some(from) = self.from {
            return Ok((from, self.to));
        }
        let filter = Filter { document: Some(self.name.clone()), ..Filter::default() };
        let last = NewestFirst::new(remote, filter.parameters(), 1).next().await?;
        let version = last.with_context(|| format!("the history has no change of {:?}", self.name))?.version;
        Ok((Moment::Version(version.saturating_sub(1)), Some(Moment::Version(version))))
    }

    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.target.remote()?;
        let (from, to) = self.span(&remote).await?;
        let parameters = [
            ("document", Some(self.name.clone())),
            ("from", Some(from.to_string())),
            ("to", to.map(|to| to.to_string())),
        ];
        let accept = if self.xml_patch { "application/xml-patch+xml" } else { "text/x-diff" };
        let reply = remote.send("GET", "/diff", &parameters, accept, Payload::Nothing).await?;
        let mut out = terminal::stdout();
        if self.target.json() {
            writeln!(out, "{}", json!({"name": self.name, "diff": reply.text().await?}))?;
        } else {
            reply.copy_to(&mut out).await?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

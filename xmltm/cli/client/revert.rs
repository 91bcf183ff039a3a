//! `xmltm revert`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use serde::Deserialize;
use serde_json::json;

use super::request::show_hints;
use super::{Signed, Target, counted, terminal, transaction};
use crate::client::{Payload, Refusal, Remote};

#[derive(Args)]
pub struct Revert {
    #[command(flatten)]
    pub target: Target,
    /// The commits to undo. Several are undone newest first, in one transaction
    #[arg(required = true, value_name = "VERSION")]
    versions: Vec<u64>,
    #[command(flatten)]
    signed: Signed,
}

#[derive(Default, Deserialize)]
struct Undone {
    changes: u64,
    #[serde(default)]
    hints: Vec<String>,
}

async fn undo(remote: &Remote, version: u64) -> Result<Undone> {
    let answer = remote.json("POST", &format!("/changes/{version}/revert"), &[], Payload::Nothing).await;
    let answer = answer.map_err(|mut error| {
        // With `--json`, only the problem itself is printed.
        if let Some(Refusal(problem)) = error.downcast_mut() {
            problem["reverting"] = version.into();
        }
        error.context(format!("cannot undo version {version}"))
    })?;
    serde_json::from_value(answer).context("the server's answer cannot be read")
}

impl Revert {
    pub async fn run(&self) -> Result<ExitCode> {
        let mut versions = self.versions.clone();
        versions.sort_unstable_by(|one, other| other.cmp(one));
        versions.dedup();
        let listed = versions.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
        let mut remote = self.signed.sign(self.target.remote()?);
        remote.signature.message.get_or_insert_with(|| match versions.len() {
            ..=20 => format!("Revert {listed}"),
            many => format!("Revert {many} commits, from {} back to {}", versions[0], versions[many - 1]),
        });
        let undoing = async |remote: &Remote| {
            let mut all = Undone::default();
            for &version in &versions {
                let Undone { changes, hints } = undo(remote, version).await?;
                all.changes += changes;
                all.hints.extend(hints);
            }
            Ok(all)
        };
        let (Undone { changes, hints }, version) = transaction::run(remote, json!({}), undoing).await?;
        let line = if self.target.json() {
            json!({"reverted": versions, "changes": changes, "version": version, "hints": hints}).to_string()
        } else {
            show_hints(&hints);
            format!("reverted {listed}: {}, version {version}", counted(changes, "change"))
        };
        writeln!(terminal::stdout(), "{line}")?;
        Ok(ExitCode::SUCCESS)
    }
}

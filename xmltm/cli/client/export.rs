//! `xmltm export`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;
use futures_util::TryStreamExt;
use indicatif::{HumanBytes, ProgressBar};
use serde_json::json;

use super::{Target, printable};
use crate::client::{Payload, Refusal, Remote};

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    pub target: Target,
    /// A new or empty folder
    folder: PathBuf,
    /// Only the documents whose names begin with this
    #[arg(long, default_value = "")]
    prefix: String,
}

/// A document's name is any text, so a part that would leave the folder, or that is no name, is escaped.
fn relative_path(name: &str) -> PathBuf {
    let part = |part| match part {
        "" => "%2F",
        "." => "%2E",
        ".." => "%2E%2E",
        part => part,
    };
    name.split('/').map(part).collect()
}

async fn save(remote: &Remote, name: &str, path: &Path) -> Result<u64> {
    std::fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut chunks =
        remote.send("GET", &Remote::document_path(name)?, &[], "application/xml", Payload::Nothing).await?.chunks();
    // Two names can be one file, where case does not count.
    let (mut file, mut bytes) = (std::fs::File::create_new(path)?, 0);
    let copy = async {
        while let Some(chunk) = chunks.try_next().await? {
            file.write_all(&chunk)?;
            bytes += chunk.len() as u64;
        }
        Ok(bytes)
    };
    copy.await.inspect_err(|_| drop(std::fs::remove_file(path)))
}

impl Export {
    pub async fn run(&self) -> Result<ExitCode> {
        let folder = self.folder.display();
        ensure!(self.folder.read_dir().map_or(true, |mut entries| entries.next().is_none()), "{folder} is not empty");
        let mut remote = self.target.remote()?;
        remote.begin(json!({"read_only": true, "idle_timeout_ms": 3_600_000})).await?;
        std::fs::create_dir_all(&self.folder).with_context(|| format!("cannot create {folder}"))?;
        let saved = self.save_all(&remote).await;
        let ended = remote.end("commit").await;
        let ((documents, bytes, failed), version) = (saved?, ended?["version"].take());
        let summary = match self.target.json {
            true => json!({"exported": documents, "bytes": bytes, "failed": failed, "version": version}).to_string(),
            false => {
                format!("exported {documents} ({}) at version {version}, failed {}", HumanBytes(bytes), failed.len())
            }
        };
        writeln!(std::io::stdout(), "{summary}")?;
        Ok(if failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    /// Gives the number of documents, their bytes, and the names of those that could not be written.
    async fn save_all(&self, remote: &Remote) -> Result<(u64, u64, Vec<String>)> {
        let (bar, mut bytes, mut failed, mut after) = (ProgressBar::no_length(), 0, Vec::new(), Some(String::new()));
        while let Some(from) = after {
            let page = remote
                .json("GET", "/documents", &[("prefix", &self.prefix), ("after", &from)], Payload::Nothing)
                .await?;
            let names =
                page["documents"].as_array().into_iter().flatten().filter_map(|document| document["name"].as_str());
            for name in names {
                match save(remote, name, &self.folder.join(relative_path(name))).await {
                    Ok(written) => {
                        bytes += written;
                        bar.inc(1);
                    }
                    Err(error) if error.is::<Refusal>() => return Err(error),
                    Err(error) => {
                        bar.suspend(|| eprintln!("{}", printable(&format!("{name}: {error:#}"))));
                        failed.push(name.to_owned());
                    }
                }
            }
            after = page["next"].as_str().map(String::from);
        }
        bar.finish_and_clear();
        Ok((bar.position(), bytes, failed))
    }
}

//! `xmltm export`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::{HumanBytes, ProgressBar};
use serde_json::json;

use super::terminal::{self, printable};
use super::{At, Target, transaction};
use crate::client::{Refusal, Remote};

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    pub target: Target,
    /// A new or empty folder
    folder: PathBuf,
    /// Only the documents whose names begin with this
    #[arg(long, default_value = "")]
    prefix: String,
    #[command(flatten)]
    at: At,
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
    let reply = remote.get_document(name, None).await?;
    // Two names can be one file, where case does not count.
    let mut file = std::fs::File::create_new(path)?;
    reply.copy_to(&mut file).await.inspect_err(|_| drop(std::fs::remove_file(path)))
}

impl Export {
    pub async fn run(&self) -> Result<ExitCode> {
        let folder = self.folder.display();
        ensure!(self.folder.read_dir().map_or(true, |mut entries| entries.next().is_none()), "{folder} is not empty");
        let mut options = self.at.snapshot();
        options["idle_timeout_ms"] = 3_600_000.into();
        let saving = async |remote: &Remote| self.save_all(remote).await;
        let ((documents, bytes, failed), version) = transaction::run(self.target.remote()?, options, saving).await?;
        let summary = match self.target.json() {
            true => json!({"exported": documents, "bytes": bytes, "failed": failed, "version": version}).to_string(),
            false => {
                format!("exported {documents} ({}) at version {version}, failed {}", HumanBytes(bytes), failed.len())
            }
        };
        writeln!(terminal::stdout(), "{summary}")?;
        Ok(if failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    /// Gives the number of documents, their bytes, and the names of those that could not be written.
    async fn save_all(&self, remote: &Remote) -> Result<(u64, u64, Vec<String>)> {
        let documents = remote.documents(&self.prefix).await?;
        std::fs::create_dir_all(&self.folder).with_context(|| format!("cannot create {}", self.folder.display()))?;
        let (bar, mut bytes, mut failed) = (ProgressBar::new(documents.len() as u64), 0, Vec::new());
        for name in documents.into_iter().map(|document| document.name) {
            match save(remote, &name, &self.folder.join(relative_path(&name))).await {
                Ok(written) => {
                    bytes += written;
                    bar.inc(1);
                }
                Err(error) if error.is::<Refusal>() => return Err(error),
                Err(error) => {
                    bar.suspend(|| eprintln!("{}", printable(&format!("{name}: {error:#}"))));
                    failed.push(name);
                }
            }
        }
        let written = bar.position();
        bar.finish_and_clear();
        Ok((written, bytes, failed))
    }
}

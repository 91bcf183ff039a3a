//! `xmltm import`. Each file is a transaction of its own.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use futures_util::stream::{self, StreamExt};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use walkdir::WalkDir;

use super::failure::problem;
use super::terminal::{self, printable};
use super::{Signed, Target};
use crate::client::{Payload, Refusal, Remote};

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    pub target: Target,
    /// Files, folders or globs. A document is named by its path below the folder, or below the glob's fixed part
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Put this before each document's name
    #[arg(long, default_value = "")]
    prefix: String,
    /// Files to send at once
    #[arg(long, short, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    #[command(flatten)]
    signed: Signed,
}

#[derive(Default)]
struct Found {
    /// By document name, each with its size.
    files: BTreeMap<String, (PathBuf, u64)>,
    failures: Vec<(PathBuf, anyhow::Error)>,
    /// Files in folders that are not XML.
    skipped: usize,
}

/// By its name, or else by how it begins, for XML goes by many extensions.
fn looks_like_xml(path: &Path) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let mut start = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(256).read_to_end(&mut start));
    // Byte-order marks, and the zero bytes of UTF-16.
    let first = start.iter().find(|byte| !byte.is_ascii_whitespace() && !b"\0\xEF\xBB\xBF\xFE\xFF".contains(byte));
    name.ends_with(".xml") || name.ends_with(".xml.gz") || read.is_err() || first == Some(&b'<')
}

impl Found {
    fn add(&mut self, path: &Path, base: &Path) {
        let added = (|| {
            let name = path.strip_prefix(base).unwrap_or(path).to_str().context("its name is not UTF-8")?;
            let metadata = std::fs::metadata(path)?;
            ensure!(metadata.is_file(), "it is no regular file");
            match self.files.entry(name.strip_suffix(".gz").unwrap_or(name).to_owned()) {
                Entry::Vacant(entry) => drop(entry.insert((path.into(), metadata.len()))),
                Entry::Occupied(entry) => {
                    ensure!(entry.get().0 == path, "{} has the same name", entry.get().0.display())
                }
            }
            Ok(())
        })();
        self.failures.extend(added.err().map(|error| (path.into(), error)));
    }

    fn add_folder(&mut self, folder: &Path, base: &Path) {
        let shown =
            |entry: &walkdir::DirEntry| entry.depth() == 0 || !entry.file_name().to_string_lossy().starts_with('.');
        for entry in WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter().filter_entry(shown) {
            match entry {
                Ok(entry) if !entry.file_type().is_file() => {}
                Ok(entry) if looks_like_xml(entry.path()) => self.add(entry.path(), base),
                Ok(_) => self.skipped += 1,
                Err(error) => self.failures.push((error.path().unwrap_or(folder).into(), error.into())),
            }
        }
    }

    fn add_argument(&mut self, path: &Path) -> Result<()> {
        if path.is_dir() {
            self.add_folder(path, path);
        } else if path.exists() {
            self.add(path, path.parent().unwrap_or(path));
        } else {
            let is_fixed = |part: &std::path::Component| !part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
            let base: PathBuf = path.components().take_while(is_fixed).collect();
            let base = base.strip_prefix(".").unwrap_or(&base);
            let matches = glob::glob(&path.to_string_lossy())?.collect::<Result<Vec<_>, _>>()?;
            ensure!(!matches.is_empty(), "there is no such file");
            for found in matches {
                if found.is_dir() { self.add_folder(&found, base) } else { self.add(&found, base) }
            }
        }
        Ok(())
    }
}

async fn store(remote: &Remote, name: &str, path: &Path) -> Result<()> {
    remote.put_document(name, Payload::of_file(path)?, None).await.map(drop)
}

fn describe(path: &Path, error: &anyhow::Error) -> String {
    let position = error.downcast_ref::<Refusal>().and_then(Refusal::position);
    let place = position.map(|(line, column)| format!(":{line}:{column}")).unwrap_or_default();
    printable(&format!("{}{place}: {error:#}", path.display()))
}

impl Import {
    pub async fn run(&self) -> Result<ExitCode> {
        let (remote, mut found) = (self.signed.sign(self.target.remote()?), Found::default());
        for path in &self.paths {
            let failure = found.add_argument(path).err();
            found.failures.extend(failure.map(|error| (path.clone(), error)));
        }
        let Found { files, mut failures, skipped } = found;
        if files.is_empty() && failures.is_empty() {
            return Err(anyhow!("found no XML files"));
        }
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")?;
        let bar = ProgressBar::new(files.values().map(|file| file.1).sum()).with_style(style);
        let warn = |path: &Path, error: &anyhow::Error| {
            if !self.target.json() {
                bar.suspend(|| eprintln!("{}", describe(path, error)));
            }
        };
        failures.iter().for_each(|(path, error)| warn(path, error));
        let remote = &remote;
        let sent = files.iter().map(async |(name, (path, bytes))| {
            (path, *bytes, store(remote, &format!("{}{name}", self.prefix), path).await)
        });
        let (mut sent, mut stored, mut total) = (stream::iter(sent).buffer_unordered(self.jobs.into()), 0, 0);
        while let Some((path, bytes, outcome)) = sent.next().await {
            bar.inc(bytes);
            let Err(error) = outcome else {
                (stored, total) = (stored + 1, total + bytes);
                continue;
            };
            // These would be the same for every other file.
            let code = error.downcast_ref::<Refusal>().map(|refusal| refusal.text("code"));
            if matches!(code, Some("unavailable" | "unauthorized" | "forbidden")) {
                bar.finish_and_clear();
                return Err(error.context(format!("stopped after {stored} of {} files", files.len())));
            }
            warn(path, &error);
            failures.push((path.clone(), error));
        }
        bar.finish_and_clear();
        let summary = if self.target.json() {
            let failure = |(path, error): &(PathBuf, anyhow::Error)| {
                let mut problem = problem(error);
                problem["file"] = path.to_string_lossy().into();
                problem
            };
            json!({"imported": stored, "bytes": total, "skipped": skipped, "failed": failures.iter().map(failure).collect::<Value>()}).to_string()
        } else {
            format!(
                "imported {stored} ({}), failed {}, skipped {skipped} that are not XML",
                HumanBytes(total),
                failures.len()
            )
        };
        writeln!(terminal::stdout(), "{summary}")?;
        Ok(if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

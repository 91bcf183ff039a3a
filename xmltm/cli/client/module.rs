//! `xmltm module`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Subcommand;
use serde_json::{Value, json};

use super::terminal::{self, printable};
use super::{Target, text};
use crate::client::{Payload, Remote};

#[derive(Subcommand)]
pub enum Module {
    /// Store a library module, or replace the one of that name
    Put {
        #[command(flatten)]
        target: Target,
        /// The module's text
        file: PathBuf,
        /// The name to keep it under [default: the file's]
        #[arg(long)]
        name: Option<String>,
    },
    /// Print a module
    Get {
        #[command(flatten)]
        target: Target,
        /// The module's name
        name: String,
    },
    /// Print the name and namespace of each module
    List(Target),
    /// Delete a module
    Delete {
        #[command(flatten)]
        target: Target,
        /// The module's name
        name: String,
    },
}

fn line(module: &Value) -> String {
    let field = |name: &str| module[name].as_str().map(printable);
    let about = field("namespace").or_else(|| field("problem")).unwrap_or_default();
    format!("{}\t{about}\n", field("name").unwrap_or_default())
}

async fn put(target: &Target, remote: &Remote, file: &Path, name: Option<&str>) -> Result<String> {
    let name = name.or_else(|| file.file_name()?.to_str()).context("the file has no name in UTF-8: give --name")?;
    let text = text::read_file(file)?;
    let stored = remote.json("PUT", &Remote::module_path(name)?, &[], Payload::Module(text.clone())).await;
    let stored = stored.inspect_err(|error| target.point_at(&text, error))?;
    Ok(if target.json() { format!("{stored}\n") } else { line(&stored) })
}

impl Module {
    pub fn target(&self) -> &Target {
        let (Module::Put { target, .. }
        | Module::Get { target, .. }
        | Module::List(target)
        | Module::Delete { target, .. }) = self;
        target
    }

    pub async fn run(&self) -> Result<ExitCode> {
        let target = self.target();
        let remote = target.remote()?;
        let printed = match self {
            Module::Put { file, name, .. } => put(target, &remote, file, name.as_deref()).await?,
            Module::Get { name, .. } => {
                let path = Remote::module_path(name)?;
                let text = remote.send("GET", &path, &[], "application/xquery", Payload::Nothing).await?.text().await?;
                if target.json() { format!("{}\n", json!({"name": name, "text": text})) } else { text }
            }
            Module::List(_) => match remote.json("GET", "/modules", &[], Payload::Nothing).await? {
                listed if target.json() => format!("{listed}\n"),
                listed => listed["modules"].as_array().into_iter().flatten().map(line).collect(),
            },
            Module::Delete { name, .. } => {
                remote.send("DELETE", &Remote::module_path(name)?, &[], "application/json", Payload::Nothing).await?;
                String::new()
            }
        };
        let mut out = terminal::stdout();
        out.write_all(printed.as_bytes())?;
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }
}

//! `xmltm edit`.
//!
//! The user's file is deleted in only two cases: it is as it was fetched, or the server has said that it is stored.
//! Nothing deletes it by itself, so it also outlives a crash or a kill.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::process::Command;
use tokio::signal::unix::{SignalKind, signal};

use super::failure::problem;
use super::terminal::{self, printable};
use super::{DEFAULT_URL, Signed, TOKEN_VARIABLE, Target, URL_VARIABLE, documents};
use crate::cli::signals::termination;
use crate::client::{Payload, Refusal, Remote};

/// An editor that ends sooner than this has probably left the file to a window of its own.
const SHORTEST_EDIT: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct Edit {
    #[command(flatten)]
    pub target: Target,
    /// The document's name
    name: String,
    #[command(flatten)]
    signed: Signed,
}

/// The user's copy of a document, in a folder that only the user can enter.
struct Draft {
    path: PathBuf,
    /// The ETag of the version that it was made from.
    base: String,
    fetched_digest: Vec<u8>,
}

/// A name that tells the user and the editor what the file is, and that any file system takes.
fn file_name(document: &str) -> String {
    let last = document.rsplit('/').next().unwrap_or(document);
    let stem = last.strip_suffix(".xml").unwrap_or(last).chars().take(50);
    stem.map(|it| if it.is_alphanumeric() || "-.".contains(it) { it } else { '_' }).chain(".xml".chars()).collect()
}

fn digest(path: &Path) -> Result<Vec<u8>> {
    let mut hasher = Sha256::new();
    let read = File::open(path).and_then(|mut file| std::io::copy(&mut file, &mut hasher));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    Ok(hasher.finalize().to_vec())
}

impl Draft {
    async fn fetch(remote: &Remote, name: &str) -> Result<Draft> {
        let reply = remote.get_document(name, None).await?;
        let base = reply.etag()?;
        let folder =
            tempfile::Builder::new().prefix("xmltm-edit-").permissions(Permissions::from_mode(0o700)).tempdir();
        let folder = folder.context("cannot create a temporary folder")?;
        let path = folder.path().join(file_name(name));
        reply.copy_to(&mut File::options().write(true).create_new(true).mode(0o600).open(&path)?).await?;
        let fetched_digest = digest(&path)?;
        drop(folder.keep());
        Ok(Draft { path, base, fetched_digest })
    }

    /// The folder stays if the user or the editor has put other files into it.
    fn discard(self) {
        let _ = fs::remove_file(&self.path);
        let _ = self.path.parent().map(fs::remove_dir);
    }
}

/// The editor is a line for the shell, so it may have arguments and quotes.
async fn run_editor(file: &Path) -> Result<()> {
    let chosen = ["VISUAL", "EDITOR"].into_iter().filter_map(std::env::var_os).find(|editor| !editor.is_empty());
    let editor = chosen.unwrap_or_else(|| OsString::from("vi"));
    let mut line = editor.clone();
    line.push(" \"$@\"");
    // The terminal sends Ctrl-C and Ctrl-\ to the editor and to this process, but they are meant for the editor.
    let _caught = (signal(SignalKind::interrupt())?, signal(SignalKind::quit())?);
    let mut terminate = signal(SignalKind::terminate())?;
    let mut running = Command::new("/bin/sh").arg("-c").arg(line).arg("sh").arg(file).spawn()?;
    let status = tokio::select! {
        status = running.wait() => status?,
        _ = terminate.recv() => bail!("stopped while the editor was running"),
    };
    ensure!(status.success(), "the editor {editor:?} failed ({status}); VISUAL or EDITOR chooses it");
    Ok(())
}

impl Edit {
    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.signed.sign(self.target.remote()?);
        let draft = Draft::fetch(&remote, &self.name).await?;
        match self.edit_and_save(&remote, &draft).await {
            Ok(line) => {
                draft.discard();
                writeln!(terminal::stdout(), "{line}")?;
                Ok(ExitCode::SUCCESS)
            }
            Err(error) => Ok(self.report(&error, &draft)),
        }
    }

    /// Gives the line that reports the outcome.
    async fn edit_and_save(&self, remote: &Remote, draft: &Draft) -> Result<String> {
        let opened = Instant::now();
        run_editor(&draft.path).await?;
        let stop = termination()?;
        if digest(&draft.path)? != draft.fetched_digest {
            let xml = Payload::of_file(&draft.path)?;
            return tokio::select! {
                stored = documents::store(&self.target, remote, &self.name, xml, Some(&draft.base)) => stored,
                () = stop => Err(Refusal(json!({"code": "outcome-unknown", "detail": "interrupted"})).into()),
            };
        }
        if self.target.json() {
            return Ok(json!({"name": self.name, "etag": draft.base, "unchanged": true}).to_string());
        }
        if opened.elapsed() < SHORTEST_EDIT {
            eprintln!("hint: an editor with a window of its own must be told to wait, as in EDITOR='code --wait'");
        }
        Ok(format!("{} is unchanged, so nothing was sent", printable(&self.name)))
    }

    fn report(&self, error: &anyhow::Error, draft: &Draft) -> ExitCode {
        let mut problem = problem(error);
        let file = draft.path.to_string_lossy();
        let save = self.command("put", Some(&draft.base), Some(&file));
        if self.target.json() {
            (problem["file"], problem["base"], problem["command"]) = (json!(file), json!(draft.base), json!(save));
            return self.target.connection.report(&Refusal(problem).into());
        }
        let reopen = ("open the present version, and copy your changes into it", self.command("edit", None, None));
        let ways = match problem["code"].as_str() {
            // A conflict over the whole document leaves no rest to save.
            Some("conflict") if problem["conflicts"][0]["path"].as_str().is_some_and(|path| path != "/") => {
                vec![reopen, ("or give up your side of each conflict in that file, and save the rest", save)]
            }
            Some("history-expired" | "not-found" | "conflict" | "bad-request") => {
                let replace = self.command("put", None, Some(&file));
                vec![reopen, ("or store that file as it is, in place of whatever others have done", replace)]
            }
            Some("malformed-xml") => vec![("correct that file, and save it", save)],
            Some("outcome-unknown") => vec![("save it again; if it did arrive, no change is made twice", save)],
            Some(_) => vec![("save it when the cause of the error is gone", save)],
            None => vec![("finish that file, and save it", save)],
        };
        let code = self.target.connection.report(error);
        eprintln!("Your version is kept in {}\nTo go on,", printable(&file));
        ways.iter().for_each(|(way, command)| eprintln!("  {way}:\n    {}", printable(command)));
        if self.target.connection.token != std::env::var(TOKEN_VARIABLE).ok() {
            eprintln!("Add your --token, which is not shown here.");
        }
        code
    }

    /// A command for the same document, with the options of this one, to be pasted into a shell.
    fn command(&self, name: &str, base: Option<&str>, file: Option<&str>) -> String {
        let url = self.target.connection.url.as_str();
        let implied_url = std::env::var(URL_VARIABLE).unwrap_or_else(|_| DEFAULT_URL.into());
        let options = [
            ("url", Some(url).filter(|url| *url != implied_url)),
            ("base", base.map(|etag| etag.trim_matches('"'))),
            ("author", self.signed.author.as_deref()),
            ("message", self.signed.message.as_deref()),
        ];
        // Only a zero byte cannot be quoted, and no argument has one.
        let quoted = |word: &str| shlex::try_quote(word).unwrap_or_default().into_owned();
        let options = options.iter().filter_map(|(option, value)| Some(format!("--{option}={}", quoted((*value)?))));
        let operands = [self.target.collection.as_str(), &self.name].into_iter().chain(file);
        let separator = operands.clone().any(|operand| operand.starts_with('-')).then(|| "--".into());
        let words = [format!("xmltm {name}")].into_iter().chain(options).chain(separator).chain(operands.map(quoted));
        words.collect::<Vec<_>>().join(" ")
    }
}

//! `xmltm watch`.
//!
//! Its whole state is the last version that it has dealt with. Each connection asks for the commits after that one, so
//! a connection may end at any byte without a commit being missed or printed twice.

use std::os::fd::AsFd;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::unix::pipe::Sender;
use tokio::time::{sleep, timeout};

use super::Target;
use super::commit::{Commit, Filter};
use super::terminal::printable;
use crate::cli::signals::termination;
use crate::client::{Events, Payload, Refusal, Remote};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A server shows that it is alive several times within this.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct Watch {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    filter: Filter,
    /// Begin with the commits after this version [default: the present one]
    #[arg(long, value_name = "VERSION")]
    since: Option<u64>,
}

/// Resolves when standard output is a pipe whose reader has gone. A write would notice that only at the next commit.
async fn closed_pipe() {
    // The checked constructor would make the pipe non-blocking, also for those who write to it.
    if let Ok(out) = std::io::stdout().as_fd().try_clone_to_owned().and_then(Sender::from_owned_fd_unchecked)
        && out.ready(Interest::ERROR).await.is_ok()
    {
        return;
    }
    std::future::pending().await
}

/// Whether a new connection may help. What is no refusal comes from the network, or from a proxy without a server.
fn may_pass(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Refusal>().is_none_or(|it| it.is_retryable() || it.text("code") == "outcome-unknown")
}

async fn unless_silent<T>(answer: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(LONGEST_SILENCE, answer).await.map_err(|_| anyhow!("the server has gone silent"))?
}

impl Watch {
    pub async fn run(&self) -> Result<ExitCode> {
        let stop = termination()?;
        tokio::select! {
            outcome = self.follow() => outcome?,
            () = stop => {}
            () = closed_pipe() => {}
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Ends only with an error.
    async fn follow(&self) -> Result<()> {
        let remote = self.target.remote()?;
        let mut seen = match self.since {
            Some(version) => version,
            None => remote.json("GET", "", &[], Payload::Nothing).await?["version"]
                .as_u64()
                .context("the server gave the collection no version")?,
        };
        // The first connection is not tried again, so that a wrong address is an error.
        let mut events = self.connect(&remote, seen).await?;
        self.note(&format!("watching after version {seen}"));
        loop {
            let mut error = self.print(&mut events, &mut seen).await?;
            let mut pause = FIRST_PAUSE;
            events = loop {
                if !may_pass(&error) {
                    return Err(error.context(format!("stopped after version {seen}")));
                }
                if pause == FIRST_PAUSE {
                    self.note(&format!("{error:#}; trying to go on after version {seen}"));
                }
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
                match self.connect(&remote, seen).await {
                    Ok(events) => break events,
                    Err(next) => error = next,
                }
            };
        }
    }

    async fn connect(&self, remote: &Remote, seen: u64) -> Result<Events> {
        unless_silent(remote.commits_after(seen, &self.filter.parameters())).await
    }

    /// Prints the commits of one connection, and gives the reason for its end. A failure to print is an error.
    async fn print(&self, events: &mut Events, seen: &mut u64) -> Result<anyhow::Error> {
        // This writes on another thread, so Ctrl-C works while a pipe is full.
        let mut out = tokio::io::stdout();
        loop {
            let event = match unless_silent(events.next()).await {
                Ok(Some(event)) => event,
                Ok(None) => return Ok(anyhow!("the server has ended the stream")),
                Err(error) => return Ok(error),
            };
            if event.kind == "error" {
                return Ok(Refusal(serde_json::from_str(&event.data)?).into());
            }
            if event.kind.is_empty() && !event.data.is_empty() {
                out.write_all(Commit::parse(&event.data)?.show(self.target.json()).as_bytes()).await?;
                out.flush().await?;
            }
            // An id may come alone, for commits that a filter has passed over.
            if let Some(id) = event.id {
                *seen = id.parse().context("the server sent an event whose id is no version")?;
            }
        }
    }

    /// With `--json`, standard error has nothing but the error that ends the command.
    fn note(&self, text: &str) {
        if !self.target.json() {
            eprintln!("{}", printable(text));
        }
    }
}

//! `xmltm log`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::commit::{Commit, Filter};
use super::{Target, terminal};
use crate::client::{Parameter, Payload, Remote};
use crate::service::Moment;
use crate::timestamp::Timestamp;

const PAGE: u64 = 100;

#[derive(Args)]
pub struct Log {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    filter: Filter,
    /// Only the commits after this version or RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    since: Option<Moment>,
    /// Print at most this many commits
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
}

#[derive(Deserialize)]
struct Page {
    commits: Vec<Box<RawValue>>,
    next: Option<u64>,
}

/// Walks back through a collection's commits, and asks for a page when it needs one.
pub struct NewestFirst<'a> {
    remote: &'a Remote,
    parameters: Vec<Parameter>,
    /// How many more commits are wanted.
    wanted: u64,
    fetched: std::vec::IntoIter<Box<RawValue>>,
    until: Option<u64>,
    has_more: bool,
}

impl<'a> NewestFirst<'a> {
    pub fn new(remote: &'a Remote, mut parameters: Vec<Parameter>, wanted: u64) -> NewestFirst<'a> {
        parameters.push(("order", Some("newest".into())));
        NewestFirst { remote, parameters, wanted, fetched: Default::default(), until: None, has_more: true }
    }

    pub async fn next(&mut self) -> Result<Option<Commit>> {
        if self.wanted == 0 {
            return Ok(None);
        }
        // Under a filter, a page may be empty although more follow.
        while self.fetched.len() == 0 && self.has_more {
            let mut parameters = self.parameters.clone();
            parameters.push(("limit", Some(self.wanted.min(PAGE).to_string())));
            parameters.push(("until", self.until.map(|version| version.to_string())));
            let reply = self.remote.send("GET", "/changes", &parameters, "application/json", Payload::Nothing).await?;
            let Page { commits, next } = serde_json::from_str(&reply.text().await?)?;
            (self.fetched, self.until, self.has_more) = (commits.into_iter(), next, next.is_some());
        }
        self.wanted -= 1;
        self.fetched.next().map(|json| Commit::parse(json.get())).transpose()
    }
}

impl Log {
    pub async fn run(&self) -> Result<ExitCode> {
        let remote = self.target.remote()?;
        let mut parameters = self.filter.parameters();
        if let Some(Moment::Version(version)) = self.since {
            parameters.push(("since", Some(version.to_string())));
        }
        let mut commits = NewestFirst::new(&remote, parameters, self.limit.unwrap_or(u64::MAX));
        let mut out = terminal::stdout();
        let mut found_any = false;
        while let Some(commit) = commits.next().await? {
            found_any = true;
            if let Some(Moment::Time(since)) = self.since
                && commit.time.parse::<Timestamp>().is_ok_and(|time| time <= since)
            {
                break;
            }
            out.write_all(commit.show(self.target.json()).as_bytes())?;
        }
        if !found_any
            && !self.target.json()
            && remote.json("GET", "", &[], Payload::Nothing).await?["history_days"] == 0
        {
            eprintln!("hint: this collection keeps no history, since its history_days is 0");
        }
        Ok(ExitCode::SUCCESS)
    }
}

//! What every suite starts from: a scratch directory, a new PostgreSQL, and the means to start the rest.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
    thread,
};

use anyhow::{Context, Result, ensure};

use crate::{
    data::{
        Document,
        site::{Census, Site},
    },
    options::Options,
    report::{Report, number},
    systems::{
        Entrant,
        postgres::Postgres,
        process::{Scratch, first_line, proc_field, proc_megabytes},
        xmltm,
    },
};

pub const SEED: u64 = 1;
pub const XMLTM: &str = "XMLTM";
pub const BASEX: &str = "BaseX";

pub struct Rig<'a> {
    pub options: &'a Options,
    pub report: &'a Report,
    binary: &'a Path,
    // Dropped in this order.
    pub postgres: Postgres,
    pub scratch: Scratch,
}

impl<'a> Rig<'a> {
    pub async fn start(options: &'a Options, binary: &'a Path, report: &'a Report) -> Result<Rig<'a>> {
        let unknown = || "unknown".to_owned();
        report.setting(format!(
            "Machine: {} cores of {}, {} GB of memory, Linux {}; load average {} at the start",
            thread::available_parallelism()?,
            proc_field("/proc/cpuinfo", "model name").unwrap_or_else(unknown),
            proc_megabytes("/proc/meminfo", "MemTotal").map_or_else(unknown, |size| number(size / 1e3)),
            first_word("/proc/sys/kernel/osrelease").unwrap_or_else(unknown),
            first_word("/proc/loadavg").unwrap_or_else(unknown),
        ));
        let version = first_line(Command::new(binary).arg("--version"))?;
        let scratch = Scratch::create()?;
        let postgres = Postgres::start(&scratch.0, &options.out.join("postgres.log")).await?;
        report.setting(format!("{version}; {}, with fsync and synchronous commit on", postgres.version));
        report.setting("Collections keep their history, as they do by default, unless a row says otherwise".into());
        if cfg!(debug_assertions) {
            report.setting("**A debug build of the load generator: these figures mean nothing.**".into());
        }
        Ok(Rig { options, report, binary, postgres, scratch })
    }

    pub fn log(&self, server: &str) -> PathBuf {
        self.options.out.join(format!("{server}.log"))
    }

    /// The length of each measurement.
    pub fn seconds(&self, default: f64) -> f64 {
        let seconds = self.options.seconds.unwrap_or(default);
        self.report.setting(format!("Each measurement lasts {} s", number(seconds)));
        seconds
    }

    /// A server with no collections. The one before it must have been dropped.
    pub async fn xmltm(&self, cache_mb: Option<usize>) -> Result<xmltm::Server> {
        self.xmltm_with(cache_mb.map(|size| format!("--cache-mb={size}")).as_slice()).await
    }

    pub async fn xmltm_with(&self, flags: &[String]) -> Result<xmltm::Server> {
        self.postgres.execute(&format!("DROP SCHEMA IF EXISTS {} CASCADE", xmltm::SCHEMA)).await?;
        xmltm::Server::start(self.binary, &self.postgres.url, flags, &self.log("xmltm")).await
    }

    pub fn generated(&self, megabytes: f64) -> Site {
        Site::new(SEED, megabytes * self.options.scale)
    }

    /// The file that was given, or else a generated site.
    pub fn site(&self, megabytes: f64) -> Result<Document> {
        let Some(file) = &self.options.file else { return Ok(self.generated(megabytes).whole()) };
        let xml = fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?;
        let document = Document { number: 0, xml };
        let Census { items, people, auctions } = Census::of(std::slice::from_ref(&document));
        ensure!(items.min(people).min(auctions) >= 4, "{} lacks XMark's items, people or auctions", file.display());
        Ok(document)
    }

    /// Writes a document where BaseX can read it.
    pub fn file(&self, name: &str, document: &Document) -> Result<PathBuf> {
        let path = self.scratch.0.join(format!("{name}.xml"));
        fs::write(&path, &document.xml)?;
        Ok(path)
    }

    pub fn agreed(&self, what: &str, entrants: &[Entrant]) {
        if entrants.len() > 1 {
            let names: Vec<_> = entrants.iter().map(|(name, _)| *name).collect();
            self.report.checked(format!("these agree on {what}: {}", names.join("; ")));
        }
    }

    /// Clears dead rows and unwritten pages, so that no measurement pays for the one before it.
    pub async fn settle(&self) -> Result<()> {
        self.postgres.execute("VACUUM").await?;
        Ok(nix::unistd::syncfs(File::open(&self.scratch.0)?)?)
    }
}

fn first_word(file: &str) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.split_whitespace().next()?.to_owned())
}

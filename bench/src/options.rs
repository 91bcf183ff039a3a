//! The command line.

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::systems::floor;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Suite {
    /// XMLTM beside BaseX, the flat model and the floor, on 105 MB
    Targets,
    /// From 100 MB to 1 GB: speed, memory and restart
    Growth,
    /// The most that is resident under requests that want much memory
    Memory,
    /// The XMLTM paper's experiments, and the fragment size
    Paper,
    /// The lock protocols on a banking mix, and the cost of locks in a walk
    Contest,
    /// What the history costs, and the speed of past reads, a merge and the feed
    History,
    /// In front of a table: how fast its rows come in, and what that costs SQL
    Sources,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum System {
    Xmltm,
    DocumentLocks,
    Basex,
    Flat,
    Floor,
}

/// Generates data, starts every system on loopback, measures them side by side, and writes tables and plots.
#[derive(Parser)]
pub struct Options {
    /// The suites to run; all of them if none is named
    #[arg(value_name = "SUITE")]
    pub suites: Vec<Suite>,

    /// The server to measure; without it, cargo builds this workspace's for release
    #[arg(long, value_name = "FILE")]
    pub bin: Option<PathBuf>,

    /// Run only these rows; an unknown name lists them
    #[arg(long, value_name = "ROW", value_delimiter = ',')]
    pub only: Vec<String>,

    /// Measure only these systems
    #[arg(long, value_name = "SYSTEM", value_delimiter = ',')]
    pub systems: Vec<System>,

    /// Length of each measurement; each suite has a default
    #[arg(long, value_name = "N", value_parser = positive)]
    pub seconds: Option<f64>,

    /// Multiplies the size of all generated data
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = positive)]
    pub scale: f64,

    /// An XMark-shaped document for the suites targets, paper and history, in place of a generated one
    #[arg(long, value_name = "FILE")]
    pub file: Option<PathBuf>,

    /// Directory for the tables, plots and server logs
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    pub out: PathBuf,

    #[arg(long = floor::FLAG, hide = true, num_args = 2, value_names = ["PORT", "URL"])]
    pub floor: Vec<String>,
}

impl Options {
    pub fn runs(&self, row: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|name| name == row)
    }

    pub fn has(&self, system: System) -> bool {
        self.systems.is_empty() || self.systems.contains(&system)
    }
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number| (0.001..=3600.0).contains(number)).ok_or("it is a number from 0.001 to 3600")
}

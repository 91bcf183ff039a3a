//! The experiments.

mod rig;
mod targets;
mod xmark;

use std::path::Path;

use anyhow::Result;

use crate::{
    options::{Options, Suite},
    report::Report,
};
use rig::Rig;

/// The names that `--only` takes.
pub fn rows(suite: Suite) -> Vec<&'static str> {
    match suite {
        Suite::Targets => targets::ROWS.to_vec(),
    }
}

pub async fn run(suite: Suite, options: &Options, binary: &Path, report: &Report) -> Result<()> {
    let rig = Rig::start(options, binary, report).await?;
    match suite {
        Suite::Targets => targets::run(&rig).await,
    }
}

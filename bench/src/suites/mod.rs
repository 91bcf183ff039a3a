//! The experiments.

mod contest;
mod growth;
mod history;
mod memory;
mod paper;
mod rig;
mod sources;
mod subscribers;
mod targets;
mod walk;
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
        Suite::Growth => growth::SHAPES.iter().map(|shape| shape.row).collect(),
        Suite::Memory => memory::ROWS.to_vec(),
        Suite::Paper => paper::ROWS.to_vec(),
        Suite::Contest => [&contest::PROTOCOLS[..], &[walk::ROW]].concat(),
        Suite::History => history::ROWS.to_vec(),
        Suite::Sources => sources::ROWS.to_vec(),
    }
}

pub async fn run(suite: Suite, options: &Options, binary: &Path, report: &Report) -> Result<()> {
    let rig = Rig::start(options, binary, report).await?;
    match suite {
        Suite::Targets => targets::run(&rig).await,
        Suite::Growth => growth::run(&rig).await,
        Suite::Memory => memory::run(&rig).await,
        Suite::Paper => paper::run(&rig).await,
        Suite::History => history::run(&rig).await,
        Suite::Sources => sources::run(&rig).await,
        Suite::Contest => {
            let server = rig.xmltm(None).await?;
            contest::run(&rig, &server).await;
            if options.runs(walk::ROW) {
                walk::run(&rig, &server, &contest::PROTOCOLS).await?;
            }
            Ok(())
        }
    }
}

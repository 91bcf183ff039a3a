//! `xmltm distribute`.

use std::io::Write;

use anyhow::{Context, Result};

use crate::{postgres, settings::Settings, store};

pub async fn run(settings: &Settings) -> Result<()> {
    let database = postgres::external(settings)?.context("distribute needs the database_url of a Citus coordinator")?;
    let distributed = store::distribute(database, &settings.database_schema).await?;
    let mut out = std::io::stdout().lock();
    for (table, was_before) in &distributed.tables {
        writeln!(out, "{table}: {}", if *was_before { "already distributed" } else { "distributed" })?;
    }
    Ok(writeln!(out, "workers: {}", distributed.workers)?)
}

//! `xmltm check`.

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail};

use super::signals;
use crate::{postgres, settings::Settings, store};

pub async fn run(settings: &Settings, collections: &[String]) -> Result<ExitCode> {
    let termination = signals::termination()?;
    let findings = tokio::select! {
        findings = examine(settings, collections) => findings?,
        () = termination => bail!("interrupted before the check was complete"),
    };
    let mut out = std::io::stdout().lock();
    if findings.is_empty() {
        writeln!(out, "no collections")?;
    }
    for (collection, problems) in &findings {
        if problems.is_empty() {
            writeln!(out, "{collection}: ok")?;
        }
        for problem in problems {
            writeln!(out, "{collection}: {problem}")?;
        }
    }
    let sound = findings.iter().all(|(_, problems)| problems.is_empty());
    Ok(if sound { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn examine(settings: &Settings, collections: &[String]) -> Result<Vec<(String, Vec<String>)>> {
    let check = |database| store::check(database, &settings.database_schema, collections);
    if let Some(database) = settings.database()? {
        return check(database).await;
    }
    let private = postgres::attach(&settings.data_dir).await?;
    let findings = check(private.connect_options()).await;
    private.stop().await;
    findings
}

//! `xmltm check`.

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail};
use serde_json::json;

use super::signals;
use crate::{postgres, settings::Settings, store, store::Findings};

pub async fn run(settings: &Settings, collections: &[String], json: bool, repairs: bool) -> Result<ExitCode> {
    let termination = signals::termination()?;
    let findings = tokio::select! {
        findings = examine(settings, collections, repairs) => findings?,
        () = termination => bail!("interrupted before the check was complete"),
    };
    let mut out = std::io::stdout().lock();
    let sound = findings.iter().all(|found| found.problems.is_empty());
    let code = if sound { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    if json {
        writeln!(out, "{}", json!({"collections": findings}))?;
        return Ok(code);
    }
    if findings.is_empty() {
        writeln!(out, "no collections")?;
    }
    for Findings { name, problems, repairs } in &findings {
        for line in repairs.iter().chain(problems) {
            writeln!(out, "{name}: {line}")?;
        }
        if problems.is_empty() {
            writeln!(out, "{name}: ok")?;
        }
    }
    Ok(code)
}

async fn examine(settings: &Settings, collections: &[String], repairs: bool) -> Result<Vec<Findings>> {
    let check = |database| store::check(database, &settings.database_schema, collections, repairs);
    if let Some(database) = postgres::external(settings)? {
        return check(database).await;
    }
    let private = postgres::attach(settings).await?;
    let findings = check(private.connect_options()).await;
    private.stop().await;
    findings
}

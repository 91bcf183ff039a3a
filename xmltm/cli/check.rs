//! `xmltm check`.

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail};
use serde_json::json;

use super::signals;
use crate::{postgres, settings::Settings, store};

pub async fn run(settings: &Settings, collections: &[String], json: bool) -> Result<ExitCode> {
    let termination = signals::termination()?;
    let findings = tokio::select! {
        findings = examine(settings, collections) => findings?,
        () = termination => bail!("interrupted before the check was complete"),
    };
    let mut out = std::io::stdout().lock();
    let sound = findings.iter().all(|(_, problems)| problems.is_empty());
    let code = if sound { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    if json {
        let entries = findings.iter().map(|(name, problems)| json!({"name": name, "problems": problems}));
        writeln!(out, "{}", json!({"collections": entries.collect::<Vec<_>>()}))?;
        return Ok(code);
    }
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
    Ok(code)
}

async fn examine(settings: &Settings, collections: &[String]) -> Result<Vec<(String, Vec<String>)>> {
    let check = |database| store::check(database, &settings.database_schema, collections);
    if let Some(database) = settings.database()? {
        return check(database).await;
    }
    let private = postgres::attach(settings).await?;
    let findings = check(private.connect_options()).await;
    private.stop().await;
    findings
}

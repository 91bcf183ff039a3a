//! `xmltm backup` and `xmltm restore`: `pg_dump` and `pg_restore` of XMLTM's schema, on whichever database it uses.
//!
//! A dump is one snapshot of PostgreSQL. That is a state which a crash could have left, so it recovers like one.

use std::{
    fs::{self, File},
    io::ErrorKind,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode_str;
use tokio::process::Command;

use crate::{
    postgres::{self, Binaries, Private},
    settings::Settings,
};

pub async fn backup(settings: &Settings, file: &Path) -> Result<()> {
    ensure!(!file.exists(), "{} exists already", file.display());
    let private = match settings.database()? {
        Some(_) => None,
        None => Some(postgres::attach(settings).await?),
    };
    let partial = file.with_added_extension("partial");
    let output = File::options().write(true).create(true).truncate(true).mode(0o600).open(&partial);
    let output = output.with_context(|| format!("cannot write {}", partial.display()))?;
    let mut dump = program("pg_dump", settings, private.as_ref())?;
    // The quotes keep the name from being read as a pattern.
    let schema = format!("--schema=\"{}\"", settings.database_schema.replace('"', "\"\""));
    dump.args(["--format=custom", "--compress=1", "--strict-names", &schema]).stdout(output.try_clone()?);
    let dumped =
        run(dump, private).await.and_then(|()| Ok(output.sync_all().and_then(|()| fs::rename(&partial, file))?));
    dumped.inspect_err(|_| drop(fs::remove_file(&partial)))
}

pub async fn restore(settings: &Settings, file: &Path) -> Result<()> {
    let input = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let private = match settings.database()? {
        Some(_) => None,
        None => Some(Private::start(settings).await?),
    };
    let mut restore = program("pg_restore", settings, private.as_ref())?;
    restore.args(["--single-transaction", "--no-owner", "--no-privileges"]).stdin(input);
    run(restore, private)
        .await
        .context("nothing was restored; a restore needs a new data directory, or a database without the schema")
}

/// A client program that is told the database. A password goes by the environment, where other users cannot see it.
fn program(name: &str, settings: &Settings, private: Option<&Private>) -> Result<Command> {
    let mut command = Command::new(Binaries::new(settings)?.program(name));
    command.arg("--no-password").kill_on_drop(true);
    if let Some(private) = private {
        command.args(private.client_arguments());
        return Ok(command);
    }
    let mut url = url::Url::parse(settings.database_url.as_deref().unwrap_or(""))
        .map_err(|_| anyhow!("database_url is no URL"))?;
    let in_query = url.query_pairs().find(|(key, _)| key == "password").map(|(_, value)| value.into_owned());
    let password = in_query.or_else(|| Some(percent_decode_str(url.password()?).decode_utf8_lossy().into_owned()));
    let others: Vec<&str> =
        url.query().unwrap_or("").split('&').filter(|pair| !pair.starts_with("password=")).collect();
    url.set_query(Some(others.join("&").as_str()).filter(|query| !query.is_empty()));
    // A URL without a host cannot be changed so, and has no password there.
    url.set_password(None).ok();
    command.envs(password.map(|password| ("PGPASSWORD", password))).arg(format!("--dbname={url}"));
    Ok(command)
}

async fn run(mut command: Command, private: Option<Private>) -> Result<()> {
    let name = command.as_std().get_program().display().to_string();
    let status = command.status().await;
    if let Some(private) = private {
        private.stop().await;
    }
    let status = status.map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("{name} is not installed; it comes with PostgreSQL's client programs"),
        _ => anyhow!("cannot run {name}: {error}"),
    })?;
    ensure!(status.success(), "{name} failed");
    Ok(())
}

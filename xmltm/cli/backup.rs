//! `xmltm backup`: `pg_dump` of XMLTM's schema, on whichever database it uses.
//!
//! A dump is one snapshot of PostgreSQL. That is a state which a crash could have left, so it recovers like one.

use std::{
    fs::{self, File},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};

use crate::{
    postgres::{self, Client, Conninfo, DatabaseUrl},
    settings::Settings,
};

/// What `pg_dump` says, before it reads anything, if it is older than the server or than a parameter of the URL.
const TOO_OLD: [&str; 2] = ["server version mismatch", "invalid URI query parameter"];

pub async fn run(settings: &Settings, file: &Path) -> Result<()> {
    ensure!(!file.exists(), "{} exists already", file.display());
    if let Some(url) = DatabaseUrl::of(settings)? {
        return save(&url.conninfo()?, settings, file).await;
    }
    let private = postgres::attach(settings).await?;
    let saved = save(&private.conninfo(), settings, file).await;
    private.stop().await;
    saved
}

/// The backup gets its name only when it is whole.
async fn save(database: &Conninfo, settings: &Settings, file: &Path) -> Result<()> {
    let partial = file.with_added_extension("partial");
    let saved = dump(database, settings, &partial).await.and_then(|()| Ok(fs::rename(&partial, file)?));
    saved.inspect_err(|_| drop(fs::remove_file(&partial)))
}

/// Uses the oldest `pg_dump` that takes the server, which is of the server's version if that is installed. What a newer
/// one writes, the server's own `pg_restore` may not read.
async fn dump(database: &Conninfo, settings: &Settings, file: &Path) -> Result<()> {
    // The quotes keep the name from being read as a pattern.
    let schema = format!("--schema=\"{}\"", settings.database_schema.replace('"', "\"\""));
    let mut refusal = String::new();
    for client in Client::all("pg_dump", settings)? {
        let output = File::options().write(true).create(true).truncate(true).mode(0o600).open(file);
        let output = output.with_context(|| format!("cannot write {}", file.display()))?;
        let mut command = client.connecting(database);
        command.args(["--format=custom", "--compress=1", "--encoding=UTF8", "--strict-names", &schema]);
        let running = command.stdout(output.try_clone()?).spawn();
        let ran = running.with_context(|| format!("cannot run {}", client.path.display()))?.wait_with_output().await?;
        let said = String::from_utf8_lossy(&ran.stderr);
        if ran.status.success() {
            said.lines().for_each(|warning| tracing::warn!("{warning}"));
            return Ok(output.sync_all()?);
        }
        refusal = format!("{} failed ({}):\n{}", client.path.display(), ran.status, said.trim_end());
        ensure!(TOO_OLD.iter().any(|words| said.contains(words)), refusal);
    }
    bail!(
        "no pg_dump here is new enough; install PostgreSQL's client programs of the server's version or later, or name \
         their directory in postgres_bin. {refusal}"
    )
}

//! `xmltm restore`: `pg_restore` turns a backup into a script, and the store runs that in one transaction.

use std::{
    fs::File,
    io::Seek,
    path::Path,
    process::{Output, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use sqlx::postgres::PgConnectOptions;
use tokio::io::BufReader;

use crate::{
    postgres::{self, Client, Private},
    settings::Settings,
    store::Restore,
};

pub async fn run(settings: &Settings, file: &Path) -> Result<()> {
    let backup = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    if let Some(database) = postgres::external(settings)? {
        return restore(database, settings, backup).await;
    }
    let private = Private::start(settings).await?;
    let restored = restore(private.connect_options(), settings, backup).await;
    private.stop().await;
    restored
}

async fn restore(database: PgConnectOptions, settings: &Settings, backup: File) -> Result<()> {
    let loaded = load(database, settings, backup).await.context("nothing was restored")?;
    let schemas = loaded.commit().await.context("the restore may or may not have been committed")?;
    if !schemas.contains(&settings.database_schema) {
        tracing::warn!("the backup's schema has kept its name, so set database_schema to {}", schemas.join(" or "));
    }
    Ok(())
}

async fn load(database: PgConnectOptions, settings: &Settings, backup: File) -> Result<Restore> {
    let mut restore = Restore::begin(database).await?;
    let client = reader(settings, &backup, restore.server_major()).await?;
    let mut command = client.command();
    command.args(["--file=-", "--no-owner", "--no-privileges"]).stdin(backup).stdout(Stdio::piped());
    let mut running = command.spawn().with_context(|| format!("cannot run {}", client.path.display()))?;
    let script = running.stdout.take().context("pg_restore has no output")?;
    let is_whole = restore.run(BufReader::new(script)).await?;
    // A script can end between two statements, so only pg_restore knows that it has given all of it.
    let ran = running.wait_with_output().await?;
    ensure!(ran.status.success(), "the backup cannot be read to its end. {}", complaint(&client, &ran));
    ensure!(is_whole, "the backup's script breaks off");
    Ok(restore)
}

/// The `pg_restore` of the server's version if it can read the backup, and otherwise the newest.
async fn reader(settings: &Settings, mut backup: &File, server_major: u32) -> Result<Client> {
    let mut clients = Client::all("pg_restore", settings)?;
    let newest = clients.pop().context("pg_restore is not installed")?;
    // A pipe can be read only once.
    if !backup.metadata()?.is_file() {
        return Ok(newest);
    }
    let mut refusal = String::new();
    for client in clients.into_iter().filter(|client| client.major == server_major).chain([newest]) {
        let listed = client.command().arg("--list").stdin(backup.try_clone()?).output().await?;
        backup.rewind()?;
        if listed.status.success() {
            return Ok(client);
        }
        refusal = complaint(&client, &listed);
    }
    if refusal.contains("unsupported version") {
        bail!(
            "the backup was made by a newer pg_dump than any pg_restore here; install PostgreSQL's client programs of \
             that version or later, or name their directory in postgres_bin. {refusal}"
        );
    }
    bail!("the file is damaged, or is no backup. {refusal}")
}

fn complaint(client: &Client, ran: &Output) -> String {
    format!("{} failed ({}):\n{}", client.path.display(), ran.status, String::from_utf8_lossy(&ran.stderr).trim_end())
}

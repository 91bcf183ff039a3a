//! The PostgreSQL under XMLTM, the flat model and the floor: tuned as XMLTM tunes its private one, and like it
//! reached only by a socket in a private directory.

use std::{
    fs::{self, DirBuilder, File},
    io::Write,
    os::unix::{
        fs::{DirBuilderExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use nix::{
    sys::signal::Signal,
    unistd::{User, geteuid},
};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use super::process::{Process, first_line, on_path};

pub struct Postgres {
    pub url: String,
    pub version: String,
    _process: Process,
}

impl Postgres {
    pub async fn start(scratch: &Path, log: &Path) -> Result<Postgres> {
        let (bin, cluster) = (programs()?, scratch.join("postgres"));
        DirBuilder::new().mode(0o700).create(&cluster)?;
        let user = unprivileged_user()?;
        if let Some(user) = &user {
            chown(&cluster, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }
        let command = |program: &str| {
            let mut command = Command::new(bin.join(program));
            command.current_dir("/").env_clear();
            if let Some(user) = &user {
                command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
            }
            command
        };
        let options = ["--username=bench", "--encoding=UTF8", "--locale=C", "--data-checksums", "--auth=trust", "-D"];
        first_line(command("initdb").args(options).arg(&cluster))?;
        let mut configuration = File::options().append(true).open(cluster.join("postgresql.conf"))?;
        // A link to the server's own file, for a package cannot reach outside itself.
        configuration.write_all(include_bytes!("tuning.conf"))?;

        let mut server = command("postgres");
        server.arg("-D").arg(&cluster).arg("-k").arg(&cluster);
        for setting in ["listen_addresses=", "port=5432", "fsync=on", "full_page_writes=on", "synchronous_commit=on"] {
            server.args(["-c", setting]);
        }
        // An immediate shutdown, for the data is thrown away.
        let mut process = Process::spawn(&mut server, log, Signal::SIGQUIT)?;
        let url = format!("postgres:///postgres?host={}&port=5432&user=bench", cluster.display());
        process.ready(async || Ok(PgConnection::connect(&url).await?.close().await?)).await?;
        Ok(Postgres { url, version: first_line(command("postgres").arg("--version"))?, _process: process })
    }

    pub async fn connect(&self) -> Result<PgConnection> {
        Ok(PgConnection::connect(&self.url).await?)
    }

    pub async fn execute(&self, statements: &str) -> Result<()> {
        let mut connection = self.connect().await?;
        sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut connection).await?;
        Ok(connection.close().await?)
    }

    /// The one `bigint` that a query gives.
    pub async fn number(&self, query: &str) -> Result<i64> {
        let mut connection = self.connect().await?;
        let number = sqlx::query_scalar(AssertSqlSafe(query)).fetch_one(&mut connection).await?;
        connection.close().await?;
        Ok(number)
    }
}

/// Root's stand-in, because PostgreSQL refuses root.
fn unprivileged_user() -> Result<Option<User>> {
    let user = || ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok().flatten());
    geteuid().is_root().then(|| user().context("there is no user `postgres` or `nobody` to run PostgreSQL")).transpose()
}

/// The directory of initdb: on PATH, or else the newest in Debian's place.
fn programs() -> Result<PathBuf> {
    let debian = || {
        let versions = fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
        versions.map(|version| version.path().join("bin/initdb")).filter(|initdb| initdb.exists()).max()
    };
    let initdb = on_path("initdb").or_else(debian).context("PostgreSQL is not installed: put initdb on PATH")?;
    Ok(initdb.canonicalize()?.with_file_name(""))
}

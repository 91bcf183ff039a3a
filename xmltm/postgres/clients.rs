//! PostgreSQL's client programs: finding every installed version of one, and telling it where the database is.

use std::{
    env,
    path::{Path, PathBuf},
    process::Stdio,
};

use anyhow::{Result, ensure};
use tempfile::NamedTempFile;
use tokio::process::Command;

use super::{download, installation};
use crate::settings::Settings;

/// One installed version of `pg_dump` or `pg_restore`.
pub struct Client {
    pub path: PathBuf,
    pub major: u32,
}

/// How a client program reaches a database.
pub struct Conninfo {
    pub(super) url: String,
    pub(super) variables: Vec<(&'static str, String)>,
    /// Whether the `PG*` variables of this process are meant for this database.
    pub(super) inherits: bool,
    /// The file that `url` names as `sslrootcert`, which lasts as long as this.
    pub(super) _roots: Option<NamedTempFile>,
}

impl Client {
    /// One of each major version, oldest first. A server need not be installed beside it.
    pub fn all(name: &str, settings: &Settings) -> Result<Vec<Client>> {
        let named = settings.postgres_bin.as_deref().map(std::path::absolute).transpose()?;
        let mut places = match named.filter(|bin| bin.join(name).is_file()) {
            Some(bin) => vec![bin],
            None => installation::named_places().chain(installation::usual_places()).collect(),
        };
        places.push(download::home().join("bin"));
        let mut clients: Vec<Client> = places.iter().filter_map(|bin| Client::probe(&bin.join(name))).collect();
        clients.sort_by_key(|client| client.major);
        clients.dedup_by_key(|client| client.major);
        ensure!(!clients.is_empty(), "{name} is not installed; it comes with PostgreSQL's client programs");
        Ok(clients)
    }

    fn probe(path: &Path) -> Option<Client> {
        // A relative entry of PATH would run whatever lies in the working directory. Debian's wrapper picks another
        // version from one run to the next, and each of those is found in its own place.
        if !path.is_absolute() || path.canonicalize().ok()?.ends_with("pg_wrapper") {
            return None;
        }
        let major = installation::major_version(std::process::Command::new(path))?;
        Some(Client { path: path.to_owned(), major })
    }

    /// Its messages are kept for the error that quotes them, and are in English like the rest of that.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.path);
        command.env("LC_ALL", "C").stderr(Stdio::piped()).kill_on_drop(true);
        command
    }

    pub fn connecting(&self, database: &Conninfo) -> Command {
        let mut command = self.command();
        if !database.inherits {
            for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PG")) {
                command.env_remove(name);
            }
        }
        command.args(["--no-password", "--dbname", &database.url]).envs(database.variables.iter().cloned());
        command
    }
}

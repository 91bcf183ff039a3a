//! Where the server's programs come from: the system, a directory that the settings name, or a download.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};

use super::{
    account::Account,
    directory::Directory,
    download,
    installation::{self, Installation},
    packages,
};
use crate::settings::Settings;

#[derive(Clone)]
pub struct Binaries {
    /// In place of the system's.
    named: Option<PathBuf>,
}

impl Binaries {
    pub fn new(settings: &Settings) -> Result<Binaries> {
        Ok(Binaries { named: settings.postgres_bin.as_deref().map(std::path::absolute).transpose()? })
    }

    /// The servers that `account` can run, best first.
    fn all(&self, account: Account) -> impl Iterator<Item = Installation> {
        let system = self.named.is_none().then(|| installation::all(account)).into_iter().flatten();
        let others = self.named.clone().into_iter().chain([download::home().join("bin")]);
        system.chain(others.filter_map(move |bin| installation::probe(&bin, account)))
    }

    /// The installation that can run the cluster, or make one if there is none.
    pub(super) fn choose(&self, directory: &Directory, account: Account) -> Result<Installation> {
        packages::choose(self.all(account), directory.major_version()?, &directory.cluster())
    }

    /// Downloads a server if none here can run the directory's cluster, and the settings allow it.
    pub(super) async fn provide(&self, directory: &Directory, settings: &Settings) -> Result<()> {
        let account = Account::for_cluster(&directory.cluster())?;
        // One that is still running will be adopted.
        if !settings.download_postgres || directory.vacancy()?.is_none() {
            return Ok(());
        }
        let Err(missing) = self.choose(directory, account) else { return Ok(()) };
        if directory.major_version()?.is_some_and(|major| major != download::MAJOR) {
            return Err(missing);
        }
        let home = download::home();
        if !home.exists() {
            let url = settings.postgres_download_url.clone().unwrap_or_else(download::default_url);
            tracing::warn!("no PostgreSQL is installed, so one is downloaded, once, from {url} to {}", home.display());
            download::install(&url)
                .await
                .map_err(|error| anyhow!("the download failed ({error:#}), and xmltm {missing:#}"))?;
        }
        let unfit = || format!("the build in {} does not run here; it may lack a system library", home.display());
        self.choose(directory, account).map(drop).with_context(unfit)
    }
}

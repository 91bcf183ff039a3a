//! The way to a PostgreSQL: a database URL, or else the private one, which runs from the installed binaries.
//!
//! ```text
//! DATA_DIR/xmltm.lock      locked by the xmltm that owns the directory
//!          postgres.lock   locked by every PostgreSQL process: they inherit the descriptor
//!          postgres.new/   the cluster while initdb is making it
//!          postgres/       the cluster, whole or absent
//!          postgres.log
//!          socket ------>  /tmp/xmltm-RANDOM/   mode 0700; a socket's path has room for only about 100 bytes
//! ```
//!
//! The kernel releases a lock when its last holder ends, however that happens. So the two locks tell who is alive,
//! which a process id in a file cannot: it may by now be a stranger's or a zombie's.
//!
//! | `xmltm.lock` | `postgres.lock` | the socket | so                                                       |
//! |--------------|-----------------|------------|----------------------------------------------------------|
//! | held         |                 |            | refuse to start                                          |
//! | free         | free            |            | launch PostgreSQL                                        |
//! | free         | held            | answers    | an xmltm was killed: adopt its PostgreSQL                |
//! | free         | held            | is silent  | PostgreSQL is on its way up or down: wait and look again |

mod account;
mod binaries;
mod clients;
mod cluster;
mod directory;
mod download;
mod installation;
mod packages;
mod socket;
mod supervisor;
mod url;

use std::{
    path::PathBuf,
    sync::mpsc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::sync::oneshot;

use self::{
    binaries::Binaries,
    directory::{Directory, Ownership},
    supervisor::Supervisor,
};
pub use self::{
    clients::{Client, Conninfo},
    url::DatabaseUrl,
};
use crate::settings::Settings;

const POLL: Duration = Duration::from_millis(10);
/// A killed process keeps its locks until the kernel has taken its memory apart.
const OWNER_EXIT: Duration = Duration::from_secs(2);
const OWNER_START: Duration = Duration::from_secs(60);

/// Where `database_url` points, if it is set. No error repeats a value from it.
pub fn external(settings: &Settings) -> Result<Option<PgConnectOptions>> {
    DatabaseUrl::of(settings)?.map(|url| url.connect_options()).transpose()
}

/// A private PostgreSQL that accepts connections. Dropping it is a blocking [`Private::stop`].
pub struct Private {
    socket_directory: PathBuf,
    /// Absent if another xmltm supervises it.
    supervision: Option<Supervision>,
}

impl Private {
    /// Creates, starts or adopts the PostgreSQL in `data_dir`, and keeps it running.
    ///
    /// Dropping the future stops whatever it has started.
    pub async fn start(settings: &Settings) -> Result<Self> {
        let directory = Directory::create(&settings.data_dir)?;
        let deadline = Instant::now() + OWNER_EXIT;
        loop {
            if let Some(ownership) = directory.try_own()? {
                return Self::supervise(directory, ownership, settings).await;
            }
            ensure!(Instant::now() < deadline, "{}; stop it, or change --data-dir", directory.describe_owner());
            tokio::time::sleep(POLL).await;
        }
    }

    async fn supervise(directory: Directory, ownership: Ownership, settings: &Settings) -> Result<Self> {
        let binaries = Binaries::new(settings)?;
        binaries.provide(&directory, settings).await?;
        let (ready, started) = oneshot::channel();
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("postgres".to_owned()).spawn(move || {
            Supervisor::run(directory, binaries, stopped, ready);
            drop(ownership);
        })?;
        let supervision = Some(Supervision { stop, thread: Some(thread) });
        Ok(Self { socket_directory: started.await.context("PostgreSQL's supervisor ended")??, supervision })
    }

    /// These stay valid when PostgreSQL is restarted.
    pub fn connect_options(&self) -> PgConnectOptions {
        // Port and TLS are spelt out because sqlx would take them from PG* variables meant for another server.
        PgConnectOptions::new_without_pgpass()
            .socket(&self.socket_directory)
            .port(socket::PORT)
            .ssl_mode(PgSslMode::Disable)
            .username(cluster::SUPERUSER)
            .database("postgres")
    }

    /// The same, for PostgreSQL's own client programs.
    pub fn conninfo(&self) -> Conninfo {
        let host = percent_encode(self.socket_directory.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let url = format!("postgres://{}@{host}:{}/postgres", cluster::SUPERUSER, socket::PORT);
        Conninfo { url, variables: Vec::new(), inherits: false, _roots: None }
    }

    /// Shuts PostgreSQL down cleanly, unless it belongs to another xmltm.
    pub async fn stop(self) {
        if let Some(supervision) = self.supervision {
            let _ = tokio::task::spawn_blocking(|| drop(supervision)).await;
        }
    }
}

/// The PostgreSQL in `data_dir`, for a command: the running server's if there is one, else started until `stop`.
pub async fn attach(settings: &Settings) -> Result<Private> {
    let directory = Directory::existing(&settings.data_dir)?;
    let deadline = Instant::now() + OWNER_START;
    loop {
        if let Some(ownership) = directory.try_own()? {
            return Private::supervise(directory, ownership, settings).await;
        }
        if let Some(postmaster) = directory.postmaster().filter(|postmaster| postmaster.serves()) {
            return Ok(Private { socket_directory: postmaster.socket_directory, supervision: None });
        }
        ensure!(Instant::now() < deadline, "{}, whose PostgreSQL does not answer", directory.describe_owner());
        tokio::time::sleep(POLL).await;
    }
}

struct Supervision {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Supervision {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

//! PostgreSQL for tests.

use std::{
    fs::{self, File},
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command},
    sync::{Arc, LazyLock},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use parking_lot::Mutex;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, postgres::PgRow};

use super::{Scratch, account::Account, encode, installation, wait_until};

/// A handle on a database. Clones share it.
#[derive(Clone)]
pub struct Database {
    url: String,
    cluster: Option<Arc<Cluster>>,
}

struct Cluster {
    account: Account,
    bin: PathBuf,
    postmaster: Mutex<Option<Child>>,
    scratch: Scratch,
}

impl Database {
    /// The one that all tests of this process share: XMLTM_TEST_DATABASE_URL's, or else one started at first use.
    pub fn shared() -> Self {
        static SHARED: LazyLock<Database> = LazyLock::new(|| match std::env::var("XMLTM_TEST_DATABASE_URL") {
            Ok(url) => Database::at(url),
            Err(_) => Database::own(),
        });
        Self::at(SHARED.url.clone())
    }

    /// A new PostgreSQL, for a test that stops or breaks it.
    pub fn own() -> Self {
        let scratch = Scratch::new();
        let home = scratch.path().join("postgres");
        let account = Account::for_cluster(&home).unwrap();
        let bin = installed_bin();
        fs::create_dir(&home).unwrap();
        account.give(&home).unwrap();
        let mut initdb = account.command(bin.join("initdb"));
        initdb.args(["--username=xmltm", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]).arg(&home);
        let output = initdb.output().unwrap();
        assert!(output.status.success(), "initdb: {}", String::from_utf8_lossy(&output.stderr));
        let cluster = Cluster { account, bin, postmaster: Mutex::new(None), scratch };
        let database = Self { url: socket_url(&home), cluster: Some(Arc::new(cluster)) };
        database.start();
        database
    }

    pub fn at(url: String) -> Self {
        Self { url, cluster: None }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Runs statements on a connection of their own. Each row comes back as its values' text, joined by `|`.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> Vec<String> {
        match self.try_sql(statements) {
            Ok(rows) => rows,
            Err(error) => panic!("{statements}: {error}"),
        }
    }

    pub fn try_sql(&self, statements: &str) -> sqlx::Result<Vec<String>> {
        let rows = tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let mut connection = PgConnection::connect(&self.url).await?;
            let rows = sqlx::raw_sql(AssertSqlSafe(statements)).fetch_all(&mut connection).await?;
            connection.close().await.map(|()| rows)
        })?;
        let value = |row: &PgRow, column| row.get_unchecked::<Option<String>, _>(column).unwrap_or("NULL".into());
        Ok(rows.iter().map(|row| Vec::from_iter((0..row.len()).map(|column| value(row, column))).join("|")).collect())
    }

    /// Starts an own database that was stopped, and waits until it answers.
    pub fn start(&self) {
        self.start_with(&[]);
    }

    /// The same, with settings of the form `name=value`.
    pub fn start_with(&self, settings: &[String]) {
        let cluster = self.cluster();
        let (home, log) = (cluster.scratch.path().join("postgres"), cluster.scratch.path().join("log"));
        let mut postgres = cluster.account.command(cluster.bin.join("postgres"));
        postgres.arg("-D").arg(&home).arg("-k").arg(&home);
        postgres.args(["-c", "listen_addresses=", "-c", "port=5432", "-c", "max_connections=500"]);
        postgres.args(settings.iter().flat_map(|setting| ["-c", setting]));
        let output = File::create(&log).unwrap();
        let mut postmaster = cluster.postmaster.lock();
        let process = postmaster.insert(postgres.stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap());
        wait_until("PostgreSQL to start", || {
            assert!(process.try_wait().unwrap().is_none(), "PostgreSQL ended:\n{}", fs::read_to_string(&log).unwrap());
            let port = settings.iter().find(|setting| setting.starts_with("port="));
            Self::at(format!("{}&{}", self.url, port.map_or("", String::as_str))).try_sql("SELECT 1").is_ok()
        });
    }

    /// Stops an own database as `pg_ctl stop -m immediate` does.
    pub fn stop_immediately(&self) {
        assert!(self.cluster().stop(), "PostgreSQL is not running");
    }

    /// The user who runs an own database.
    pub fn account(&self) -> Account {
        self.cluster().account
    }

    /// Where an own database has its socket.
    pub fn socket_directory(&self) -> PathBuf {
        self.cluster().scratch.path().join("postgres")
    }

    /// One of the programs that came with an own database.
    pub fn program(&self, name: &str) -> Command {
        Command::new(self.cluster().bin.join(name))
    }

    /// Whether this is XMLTM_TEST_DATABASE_URL's, and that a Citus coordinator.
    pub fn has_citus(&self) -> bool {
        static CITUS: LazyLock<Option<String>> = LazyLock::new(|| {
            let has_citus = |url: &String| {
                !Database::at(url.clone()).sql("SELECT FROM pg_extension WHERE extname = 'citus'").is_empty()
            };
            std::env::var("XMLTM_TEST_DATABASE_URL").ok().filter(has_citus)
        });
        CITUS.as_ref() == Some(&self.url)
    }

    fn cluster(&self) -> &Cluster {
        self.cluster.as_ref().expect("only a Database::own() can be stopped and started")
    }
}

impl Cluster {
    fn stop(&self) -> bool {
        let Some(mut process) = self.postmaster.lock().take() else { return false };
        if process.try_wait().unwrap().is_none() {
            kill(Pid::from_raw(process.id().cast_signed()), Signal::SIGQUIT).unwrap();
        }
        process.wait().is_ok()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A private PostgreSQL, as its pid file describes it.
#[derive(Debug, PartialEq)]
pub struct Postmaster {
    pub pid: Pid,
    pub socket_directory: PathBuf,
}

impl Postmaster {
    /// `None` unless one is ready in this data directory, or was when it was killed.
    pub fn of(data_dir: &Path) -> Option<Self> {
        let text = fs::read_to_string(data_dir.join("postgres/postmaster.pid")).ok()?;
        let lines: Vec<&str> = text.lines().collect();
        let pid = Pid::from_raw(lines.first()?.parse().ok()?);
        (lines.get(7)?.trim() == "ready").then(|| Self { pid, socket_directory: lines[4].into() })
    }

    pub fn database(&self) -> Database {
        Database::at(socket_url(&self.socket_directory))
    }

    /// SIGQUIT is `pg_ctl stop -m immediate`.
    pub fn signal(&self, signal: Signal) {
        kill(self.pid, signal).unwrap();
    }
}

fn socket_url(directory: &Path) -> String {
    format!("postgres:///postgres?host={}&port=5432&user=xmltm&sslmode=disable", encode(directory.to_str().unwrap()))
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// The directory with the programs of the PostgreSQL that the tests run, which is the first on PATH. One that does not
/// run is passed over, so XMLTM_TEST_POSTGRES_MAJOR can say which version it must be.
pub fn installed_bin() -> PathBuf {
    let account = Account::for_cluster("".as_ref()).unwrap();
    let installed = installation::all(account).find(|it| it.major >= installation::OLDEST_MAJOR);
    let installed = installed.expect("the tests need PostgreSQL installed");
    if let Ok(major) = std::env::var("XMLTM_TEST_POSTGRES_MAJOR") {
        assert_eq!(installed.major.to_string(), major, "the version in {}", installed.bin.display());
    }
    installed.bin
}

//! An `xmltm serve` process.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Output, Stdio},
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering},
    },
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::{Pid, User},
};
use serde_json::Value;

use super::{Client, Database, Postmaster, Scratch, encode, unique, wait_for, wait_until};

/// How to run a server. The fields can be changed between runs.
pub struct Launch {
    /// `None` for a private PostgreSQL in `data_dir`.
    pub database: Option<Database>,
    pub schema: String,
    pub data_dir: PathBuf,
    pub listen: String,
    /// Further arguments of `serve`.
    pub args: Vec<String>,
    pub env: Vec<(&'static str, String)>,
    /// Whether `xmltm distribute` runs first, if the database is Citus.
    pub distributes: bool,
    user: Option<User>,
    binary: PathBuf,
    scratch: Scratch,
}

impl Launch {
    /// In a schema of its own in `database`.
    pub fn on(database: &Database) -> Self {
        Self { database: Some(database.clone()), schema: unique("test_"), ..Self::private() }
    }

    pub fn private() -> Self {
        let scratch = Scratch::new();
        Self {
            database: None,
            schema: "xmltm".to_owned(),
            data_dir: scratch.path().join("data"),
            listen: "127.0.0.1:0".to_owned(),
            args: Vec::new(),
            env: Vec::new(),
            distributes: true,
            user: None,
            binary: env!("CARGO_BIN_EXE_xmltm").into(),
            scratch,
        }
    }

    pub fn args(mut self, args: &[&str]) -> Self {
        self.args.extend(args.iter().map(ToString::to_string));
        self
    }

    /// Runs as another user, who is given the scratch directory. Only root can.
    pub fn user(mut self, user: User) -> Self {
        // The build directory may lie in root's home. A program copies, because a file that this process has open for
        // writing while another thread forks cannot be executed.
        let reachable = self.scratch().join("xmltm");
        if fs::hard_link(&self.binary, &reachable).is_err() {
            assert!(Command::new("cp").arg(&self.binary).arg(&reachable).status().unwrap().success());
        }
        nix::unistd::chown(self.scratch(), Some(user.uid), Some(user.gid)).unwrap();
        (self.binary, self.user) = (reachable, Some(user));
        self
    }

    /// A directory for the test's own files, removed with the server.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// The binary with no arguments, untouched by the XMLTM_* variables of whoever runs the tests.
    pub fn binary(&self) -> Command {
        let mut command = Command::new(&self.binary);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("XMLTM_")) {
            command.env_remove(name);
        }
        // With a temporary directory of its own, each launch is as another machine to the others.
        command.env("TMPDIR", self.scratch());
        // No test may reach out for the real archive.
        command.env("XMLTM_DOWNLOAD_POSTGRES", "false");
        command.env_remove("RUST_LOG").envs(self.env.iter().cloned()).current_dir(self.scratch()).stdin(Stdio::null());
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    /// A subcommand with this launch's database settings.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = self.binary();
        command.args([subcommand, "--database-schema", &self.schema, "--data-dir"]).arg(&self.data_dir);
        command.envs(self.database.iter().map(|database| ("XMLTM_DATABASE_URL", database.url())));
        command
    }

    /// Starts the server and waits until it is healthy.
    pub fn start(self) -> Server {
        let mut server = self.spawn();
        server.wait_healthy();
        server
    }

    /// Starts the server and does not wait.
    pub fn spawn(self) -> Server {
        if self.distributes && self.database.as_ref().is_some_and(Database::has_citus) {
            let distributed = self.command("distribute").output().unwrap();
            assert!(distributed.status.success(), "xmltm distribute: {distributed:?}");
        }
        let mut server = Server { launch: self, process: None, port: Arc::default(), log_start: 0 };
        server.respawn();
        server
    }
}

/// Killed when dropped, with its private PostgreSQL. A failing test prints its log.
pub struct Server {
    pub launch: Launch,
    process: Option<Child>,
    /// Shared with the clients, which so follow the server through restarts.
    port: Arc<AtomicU16>,
    /// Where the latest run begins in the log.
    log_start: usize,
}

impl Server {
    /// A healthy server with default settings, in a schema of its own in the shared database.
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// The same, with further arguments.
    pub fn with(args: &[&str]) -> Self {
        Launch::on(&Database::shared()).args(args).start()
    }

    /// A client whose paths start from the root.
    pub fn client(&self) -> Client {
        Client::new(self.port.clone())
    }

    /// Creates a collection with these settings, and gives a client whose paths start from it.
    #[track_caller]
    pub fn collection(&self, settings: Value) -> Client {
        let collection = self.named(&unique("c"));
        collection.json("PUT", "", &settings).ok();
        collection
    }

    /// A client for a collection that need not exist.
    pub fn named(&self, collection: &str) -> Client {
        self.client().below(&format!("/v1/collections/{}", encode(collection)))
    }

    pub fn port(&self) -> u16 {
        self.port.load(Ordering::SeqCst)
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.process.as_ref().expect("the server is not running").id().cast_signed())
    }

    /// The private PostgreSQL, once it is ready.
    pub fn postmaster(&self) -> Postmaster {
        wait_for("the private PostgreSQL", || Postmaster::of(&self.launch.data_dir))
    }

    /// As [`Database::sql`], with the server's schema as the search path.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> Vec<String> {
        let database = self.launch.database.clone().unwrap_or_else(|| self.postmaster().database());
        database.sql(&format!("SET search_path = {}, public; {statements}", self.quoted_schema()))
    }

    /// What all runs so far have logged.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log_path()).unwrap_or_default()).into_owned()
    }

    /// Runs `xmltm check` on all collections.
    pub fn check(&self) -> Output {
        self.launch.command("check").output().unwrap()
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        let check = self.check();
        assert!(check.status.success(), "xmltm check: {check:?}");
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    pub fn kill9(&mut self) {
        self.signal(Signal::SIGKILL);
        self.wait_exit();
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait_exit()
    }

    pub fn wait_exit(&mut self) -> ExitStatus {
        wait_for("the server to exit", || self.exit_status())
    }

    /// Starts the server again, after a kill -9 if it still runs, and waits until it is healthy.
    pub fn restart(&mut self) {
        self.respawn();
        self.wait_healthy();
    }

    /// As `restart`, without the wait.
    pub fn respawn(&mut self) {
        if self.process.is_some() {
            self.kill9();
        }
        self.log_start = self.log().len();
        let log = File::options().create(true).append(true).open(self.log_path()).unwrap();
        let mut serve = self.launch.command("serve");
        serve.args(["--listen", &self.launch.listen]).args(&self.launch.args);
        self.process = Some(serve.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        self.launch.scratch.watch(self.process.as_ref());
    }

    pub fn wait_healthy(&mut self) {
        wait_until("a healthy server", || {
            assert_eq!(self.exit_status(), None, "the server has exited");
            let Some(port) = self.logged_port() else { return false };
            self.port.store(port, Ordering::SeqCst);
            self.client().try_send("GET", "/health", "").is_ok_and(|reply| reply.status == 200)
        });
    }

    pub fn logged_port(&self) -> Option<u16> {
        let log = self.log();
        let (_, rest) = log.get(self.log_start..)?.split_once("listening on http")?.1.split_once("://127.0.0.1:")?;
        rest.split_once(|c: char| !c.is_ascii_digit())?.0.parse().ok()
    }

    fn exit_status(&mut self) -> Option<ExitStatus> {
        let status = self.process.as_mut().expect("the server is not running").try_wait().unwrap()?;
        self.process = None;
        self.launch.scratch.watch(None);
        Some(status)
    }

    fn log_path(&self) -> PathBuf {
        self.launch.scratch().join("log")
    }

    fn quoted_schema(&self) -> String {
        format!("\"{}\"", self.launch.schema.replace('"', "\"\""))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.process.is_some() {
            self.kill9();
        }
        if std::thread::panicking() {
            eprintln!("--- the server's log ---\n{}", self.log());
        }
        // The database of XMLTM_TEST_DATABASE_URL outlives the tests. Servers that share a schema must all live to the end.
        if let Some(database) = &self.launch.database {
            let _ = database.try_sql(&format!("SET lock_timeout = '5s'; DROP SCHEMA {} CASCADE", self.quoted_schema()));
        }
    }
}

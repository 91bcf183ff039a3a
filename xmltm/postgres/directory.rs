//! The data directory: its files, and who holds its locks.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{Read, Seek, SeekFrom, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, symlink},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use nix::{fcntl::OFlag, unistd::Pid};

use super::socket;

const OWNER_LOCK: &str = "xmltm.lock";
const LOG: &str = "postgres.log";
const LOG_ROTATION_BYTES: u64 = 16 << 20;

pub struct Directory {
    path: PathBuf,
}

/// Makes this process the directory's only xmltm until it is dropped.
pub struct Ownership {
    _lock: File,
}

/// Proof that no PostgreSQL process of ours is alive. The next one inherits it.
pub struct Vacancy(pub File);

/// What postmaster.pid says. It may be stale.
pub struct Postmaster {
    pub pid: Pid,
    pub socket_directory: PathBuf,
    ready: bool,
}

impl Postmaster {
    pub fn serves(&self) -> bool {
        self.ready && socket::answers(&self.socket_directory)
    }
}

impl Directory {
    pub fn create(path: &Path) -> Result<Self> {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(path).and_then(|()| path.canonicalize());
        Ok(Self { path: created.with_context(|| format!("cannot create the data directory {}", path.display()))? })
    }

    pub fn existing(path: &Path) -> Result<Self> {
        let directory = Self { path: std::path::absolute(path)? };
        let exists = directory.cluster().try_exists().with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(exists, "{} holds no database; give the server's --data-dir or --database-url", path.display());
        Ok(directory)
    }

    pub fn cluster(&self) -> PathBuf {
        self.path.join("postgres")
    }

    /// The major version of PostgreSQL that made the cluster, if there is one.
    pub fn major_version(&self) -> Result<Option<u32>> {
        let file = self.cluster().join("PG_VERSION");
        let read = || anyhow::Ok(fs::read_to_string(&file)?.trim().parse()?);
        let major = self.cluster().exists().then(read).transpose();
        major.with_context(|| format!("cannot read PostgreSQL's version from {}", file.display()))
    }

    pub fn unfinished_cluster(&self) -> PathBuf {
        self.path.join("postgres.new")
    }

    /// Turns the unfinished cluster into the cluster, atomically and durably.
    pub fn publish_cluster(&self) -> Result<()> {
        fs::rename(self.unfinished_cluster(), self.cluster())?;
        File::open(&self.path)?.sync_all()?;
        // The data directory may be as new as the cluster. Its parents need not be readable, though.
        for parent in self.path.ancestors().skip(1) {
            let _ = File::open(parent).and_then(|parent| parent.sync_all());
        }
        Ok(())
    }

    pub fn try_own(&self) -> Result<Option<Ownership>> {
        let Some(mut lock) = self.try_lock(OWNER_LOCK)? else { return Ok(None) };
        // Only for `describe_owner`, so a full disk need not stop us here.
        let _ = lock.set_len(0).and_then(|()| writeln!(lock, "{}", std::process::id()));
        Ok(Some(Ownership { _lock: lock }))
    }

    pub fn describe_owner(&self) -> String {
        let pid = fs::read_to_string(self.path.join(OWNER_LOCK)).unwrap_or_default();
        format!("the data directory {} is in use by another xmltm (process {})", self.path.display(), pid.trim())
    }

    pub fn vacancy(&self) -> Result<Option<Vacancy>> {
        Ok(self.try_lock("postgres.lock")?.map(Vacancy))
    }

    pub fn postmaster(&self) -> Option<Postmaster> {
        let text = fs::read(self.pid_file()).ok()?;
        let text = String::from_utf8_lossy(&text);
        // Counted from the end, because the second line is the cluster's path, which may hold line breaks.
        let lines: Vec<&str> = text.lines().collect();
        let [pid, _, .., _started, _port, socket_directory, _address, _shared_memory, status] = lines[..] else {
            return None;
        };
        Some(Postmaster {
            pid: Pid::from_raw(pid.parse().ok().filter(|&pid| pid > 1)?),
            socket_directory: socket_directory.into(),
            ready: status.trim() == "ready",
        })
    }

    /// Whether the process works in the cluster, as a postmaster does. False where the system does not tell.
    pub fn is_workplace_of(&self, pid: Pid) -> bool {
        let identity = |path: PathBuf| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        identity(format!("/proc/{pid}/cwd").into()).is_some_and(|cwd| Some(cwd) == identity(self.cluster()))
    }

    /// Removes the pid file of a dead PostgreSQL, which the next would obey if the id has been given out again.
    /// That of one started by hand, which holds no lock of ours, is left for PostgreSQL to judge.
    pub fn forget_postmaster(&self, _: &Vacancy) {
        if self.postmaster().is_none_or(|postmaster| socket::is_our_directory(&postmaster.socket_directory)) {
            let _ = fs::remove_file(self.pid_file());
        }
    }

    pub fn linked_socket_directory(&self) -> Option<PathBuf> {
        fs::read_link(self.path.join("socket")).ok()
    }

    pub fn link_socket_directory(&self, target: Option<&Path>) -> Result<()> {
        let link = self.path.join("socket");
        if link.is_symlink() {
            fs::remove_file(&link)?;
        }
        target.map_or(Ok(()), |to| symlink(to, &link)).with_context(|| format!("cannot create {}", link.display()))
    }

    /// The log, for a program to append to, and the offset where its part begins.
    pub fn open_log(&self) -> Result<(File, u64)> {
        let path = self.path.join(LOG);
        if fs::metadata(&path).is_ok_and(|log| log.len() > LOG_ROTATION_BYTES) {
            fs::rename(&path, path.with_added_extension("old"))?;
        }
        let log = self.open(LOG)?;
        let offset = log.metadata()?.len();
        Ok((log, offset))
    }

    /// The last lines logged since `offset`, for an error message.
    pub fn log_since(&self, offset: u64) -> String {
        let mut bytes = Vec::new();
        if let Ok(mut log) = self.open(LOG) {
            let _ = log.seek(SeekFrom::Start(offset)).and_then(|_| log.read_to_end(&mut bytes));
        }
        let text = String::from_utf8_lossy(&bytes);
        let lines: Vec<&str> = text.lines().filter(|line| !line.is_empty()).collect();
        format!("{} ends with:\n{}", self.path.join(LOG).display(), lines[lines.len().saturating_sub(8)..].join("\n"))
    }

    fn pid_file(&self) -> PathBuf {
        self.cluster().join("postmaster.pid")
    }

    fn try_lock(&self, name: &str) -> Result<Option<File>> {
        let file = self.open(name)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => {
                Err(error).context(format!("cannot lock {}/{name}", self.path.display()))
            }
        }
    }

    /// Follows no link: root may be working in a directory that another user can write.
    fn open(&self, name: &str) -> Result<File> {
        let path = self.path.join(name);
        let mut options = OpenOptions::new();
        options.read(true).append(true).create(true).mode(0o600).custom_flags(OFlag::O_NOFOLLOW.bits());
        options.open(&path).with_context(|| format!("cannot write {}", path.display()))
    }
}

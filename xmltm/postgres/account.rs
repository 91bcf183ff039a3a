//! The user that PostgreSQL runs as: ours, unless we are root, which it refuses.

use std::{
    ffi::OsStr,
    fs, io,
    os::unix::{
        fs::{MetadataExt, lchown},
        process::CommandExt,
    },
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use nix::unistd::{User, geteuid};

#[derive(Clone, Copy)]
pub enum Account {
    Ours,
    Borrowed { uid: u32, gid: u32 },
}

impl Account {
    /// For root: the owner of the cluster if it exists, else `postgres`, else `nobody`.
    pub fn for_cluster(cluster: &Path) -> Result<Self> {
        if !geteuid().is_root() {
            return Ok(Self::Ours);
        }
        if let Some(owner) = fs::metadata(cluster).ok().filter(|owner| owner.uid() != 0) {
            return Ok(Self::Borrowed { uid: owner.uid(), gid: owner.gid() });
        }
        let user = ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok().flatten()).context(
            "PostgreSQL does not run as root, and there is no user `postgres` or `nobody`; run xmltm as an ordinary user",
        )?;
        Ok(Self::Borrowed { uid: user.uid.as_raw(), gid: user.gid.as_raw() })
    }

    pub fn uid(self) -> u32 {
        match self {
            Self::Ours => geteuid().as_raw(),
            Self::Borrowed { uid, .. } => uid,
        }
    }

    /// Hands over a file, or a directory with all in it. The top goes last, so its owner tells that all is done.
    pub fn give(self, path: &Path) -> io::Result<()> {
        let Self::Borrowed { uid, gid } = self else { return Ok(()) };
        let metadata = fs::symlink_metadata(path)?;
        if metadata.uid() != 0 {
            return Ok(());
        }
        if metadata.is_dir() {
            fs::read_dir(path)?.try_for_each(|entry| self.give(&entry?.path()))?;
        }
        lchown(path, Some(uid), Some(gid))
    }

    /// A command that runs as this account, free of variables meant for other programs.
    ///
    /// It has a process group of its own: Ctrl-C must not stop PostgreSQL before open transactions are rolled back.
    pub fn command(self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir("/").stdin(Stdio::null()).process_group(0).env("LC_ALL", "C");
        for (name, _) in std::env::vars_os() {
            if name.to_str().is_some_and(|name| name.starts_with("PG") || name.starts_with("XMLTM_")) {
                command.env_remove(name);
            }
        }
        if let Self::Borrowed { uid, gid } = self {
            command.uid(uid).gid(gid);
        }
        command
    }
}

//! The directory of PostgreSQL's socket. Its mode is all that guards the database: there is no password.

use std::{
    fs::{self, DirBuilder},
    io::ErrorKind,
    os::unix::{
        fs::{DirBuilderExt, MetadataExt},
        net::UnixStream,
    },
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use nix::unistd::{AccessFlags, access};

use super::account::Account;

/// Only part of the socket's name: no TCP port is opened.
pub const PORT: u16 = 5432;
const PREFIX: &str = "xmltm-";

/// A path that nobody can have guessed. /tmp comes before TMPDIR, which may be long, or closed to a borrowed account.
pub fn fresh_directory() -> PathBuf {
    let parent = if access("/tmp", AccessFlags::W_OK).is_ok() { "/tmp".into() } else { std::env::temp_dir() };
    parent.join(format!("{PREFIX}{:016x}", uuid::Uuid::new_v4().as_u64_pair().1))
}

pub fn is_our_directory(directory: &Path) -> bool {
    directory.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PREFIX))
}

/// Makes the directory exist, private and empty.
pub fn prepare(directory: &Path, account: Account) -> Result<()> {
    match DirBuilder::new().mode(0o700).create(directory) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        created => created.and_then(|()| account.give(directory)),
    }
    .with_context(|| format!("cannot create {} for PostgreSQL's socket", directory.display()))?;
    ensure!(is_private(directory, account), "{} is no longer private to PostgreSQL's user", directory.display());
    clear(directory);
    Ok(())
}

/// Removes the directory, unless a server uses it: a copy of a data directory still names the original's.
pub fn remove(directory: &Path, account: Account) {
    if is_our_directory(directory) && is_private(directory, account) && !answers(directory) {
        clear(directory);
        let _ = fs::remove_dir(directory);
    }
}

pub fn exists(directory: &Path) -> bool {
    socket(directory).exists()
}

pub fn answers(directory: &Path) -> bool {
    UnixStream::connect(socket(directory)).is_ok()
}

pub fn is_private(directory: &Path, account: Account) -> bool {
    fs::symlink_metadata(directory).is_ok_and(|it| it.is_dir() && it.uid() == account.uid() && it.mode() & 0o077 == 0)
}

fn clear(directory: &Path) {
    let socket = socket(directory);
    let _ = fs::remove_file(socket.with_added_extension("lock"));
    let _ = fs::remove_file(socket);
}

fn socket(directory: &Path) -> PathBuf {
    directory.join(format!(".s.PGSQL.{PORT}"))
}

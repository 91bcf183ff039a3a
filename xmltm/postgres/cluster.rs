//! Running initdb and postgres on a cluster.
//!
//! Under root they run as a borrowed account, which cannot walk a path through root's home. Rather than open that up,
//! we open the cluster ourselves, let them inherit the descriptor, and name it `/proc/self/fd/N`: the kernel then
//! checks the cluster's own permissions and none of its parents'.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::Write,
    os::{fd::AsRawFd, unix::fs::DirBuilderExt},
    path::{Path, PathBuf},
    process::{Child, Command},
};

use anyhow::{Context, Result, ensure};
use nix::unistd::dup;

use super::{
    account::Account,
    directory::{Directory, Vacancy},
    socket,
};

pub const SUPERUSER: &str = "xmltm";

/// A program at work on the cluster.
pub struct Process {
    pub child: Child,
    pub log_offset: u64,
}

/// Starts initdb on the unfinished cluster. Once it has succeeded, call [`finish`].
pub fn initdb(directory: &Directory, bin: &Path, account: Account, vacancy: Vacancy) -> Result<Process> {
    let cluster = directory.unfinished_cluster();
    discard_unfinished(directory);
    DirBuilder::new().mode(0o700).create(&cluster).with_context(|| format!("cannot create {}", cluster.display()))?;
    let mut command = account.command(bin.join("initdb"));
    command.args(["--username", SUPERUSER, "--encoding=UTF8", "--locale=C", "--data-checksums", "--no-instructions"]);
    command.args(["--auth-local=trust", "--auth-host=reject"]);
    spawn(command, directory, &cluster, account, vacancy)
}

pub fn finish(directory: &Directory) -> Result<()> {
    let mut configuration =
        OpenOptions::new().append(true).open(directory.unfinished_cluster().join("postgresql.conf"))?;
    configuration.write_all(include_bytes!("tuning.conf"))?;
    configuration.sync_all()?;
    directory.publish_cluster()
}

pub fn discard_unfinished(directory: &Directory) {
    let _ = fs::remove_dir_all(directory.unfinished_cluster());
}

pub fn postgres(
    directory: &Directory,
    bin: &Path,
    account: Account,
    socket_directory: &Path,
    vacancy: Vacancy,
) -> Result<Process> {
    directory.forget_postmaster(&vacancy);
    socket::prepare(socket_directory, account)?;
    directory.link_socket_directory(Some(socket_directory))?;
    let mut command = account.command(bin.join("postgres"));
    // A list, in which quotes protect commas and spaces.
    let sockets = format!("unix_socket_directories=\"{}\"", socket_directory.to_string_lossy().replace('"', "\"\""));
    let port = format!("port={}", socket::PORT);
    for setting in ["listen_addresses=", &sockets, &port, "fsync=on", "full_page_writes=on", "synchronous_commit=on"] {
        command.args(["-c", setting]);
    }
    spawn(command, directory, &directory.cluster(), account, vacancy)
}

fn spawn(
    mut command: Command,
    directory: &Directory,
    cluster: &Path,
    account: Account,
    vacancy: Vacancy,
) -> Result<Process> {
    account
        .give(&cluster.canonicalize()?)
        .with_context(|| format!("cannot hand {} to PostgreSQL's user", cluster.display()))?;
    // Unlike the originals, duplicates stay open across exec. No other thread starts programs.
    let _lock = dup(&vacancy.0)?;
    let handle = dup(File::open(cluster).with_context(|| format!("cannot open {}", cluster.display()))?)?;
    let path = match account {
        Account::Ours => cluster.to_owned(),
        Account::Borrowed { .. } => {
            let path = PathBuf::from(format!("/proc/self/fd/{}", handle.as_raw_fd()));
            ensure!(path.exists(), "PostgreSQL does not run as root, and there is no /proc; run as an ordinary user");
            path
        }
    };
    let (log, log_offset) = directory.open_log()?;
    let child = command.arg("-D").arg(path).stdout(log.try_clone()?).stderr(log).spawn();
    Ok(Process { child: child.with_context(|| format!("cannot run {}", command.get_program().display()))?, log_offset })
}

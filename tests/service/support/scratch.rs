//! A temporary directory that takes its processes with it.

use std::{
    fs::{self, Permissions},
    io::Write,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

/// When this is dropped, or the test process is killed, a shell stops each PostgreSQL in the directory and removes it.
pub struct Scratch {
    path: PathBuf,
    sweeper: Child,
}

impl Scratch {
    pub fn new() -> Self {
        // Not TMPDIR, which may be too long for a socket's path or closed to PostgreSQL's user.
        let path = tempfile::Builder::new().prefix("test-xmltm-").tempdir_in("/tmp").unwrap().keep();
        fs::set_permissions(&path, Permissions::from_mode(0o755)).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", include_str!("sweep.sh"), "sweep"]).arg(&path).process_group(0);
        let sweeper = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        Self { path, sweeper }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Names the one process to kill before the sweep.
    pub fn watch(&self, process: Option<&Child>) {
        let pid = process.map(|process| process.id().to_string()).unwrap_or_default();
        writeln!(self.sweeper.stdin.as_ref().unwrap(), "{pid}").unwrap();
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Waiting closes its input.
        let _ = self.sweeper.wait();
    }
}

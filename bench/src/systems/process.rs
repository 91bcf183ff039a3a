//! The scratch directory, and the servers that run in it. Both end when they are dropped.

use std::{
    env,
    fs::{self, DirBuilder, File},
    net::{Ipv4Addr, TcpListener},
    os::unix::{fs::DirBuilderExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(10);

pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn create() -> Result<Scratch> {
        let path = env::temp_dir().join(format!("xmltm-bench.{:08x}", fastrand::u32(..)));
        // Under root, PostgreSQL's user must pass through.
        DirBuilder::new().mode(0o711).create(&path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Scratch(path))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

pub fn on_path(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|directory| directory.join(program)).find(|path| path.is_file())
}

/// The first line that a command prints.
pub fn first_line(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {}", command.get_program().display()))?;
    if !output.status.success() {
        bail!("{} failed: {}", command.get_program().display(), String::from_utf8_lossy(&output.stderr).trim());
    }
    Ok(String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or_default().to_owned())
}

/// The value of a `name: value` line in a file of /proc.
pub fn proc_field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    Some(text.lines().find(|line| line.starts_with(name))?.split_once(':')?.1.trim().to_owned())
}

pub fn proc_megabytes(file: &str, name: &str) -> Option<f64> {
    Some(proc_field(file, name)?.strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0 / crate::data::MB)
}

pub struct Process {
    child: Child,
    log: PathBuf,
    stop: Signal,
}

impl Process {
    pub fn spawn(command: &mut Command, log: &Path, stop: Signal) -> Result<Process> {
        let file = File::options().create(true).append(true).open(log)?;
        // In a group of its own, so that after Ctrl-C the servers are ended in order.
        let child = command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file).process_group(0).spawn();
        let child = child.with_context(|| format!("cannot run {}", command.get_program().display()))?;
        Ok(Process { child, log: log.to_owned(), stop })
    }

    /// Repeats `probe` until it succeeds.
    pub async fn ready<T>(&mut self, probe: impl AsyncFn() -> Result<T>) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match probe().await {
                Err(error) if self.child.try_wait()?.is_some() || Instant::now() > deadline => {
                    let log = fs::read_to_string(&self.log)?;
                    bail!("a server did not start ({error:#}); its log ends: {}", log.lines().last().unwrap_or(""));
                }
                Err(_) => tokio::time::sleep(POLL).await,
                ready => return ready,
            }
        }
    }

    /// The most that it has had resident.
    pub fn peak_megabytes(&self) -> Result<f64> {
        proc_megabytes(&format!("/proc/{}/status", self.child.id()), "VmHWM").context("the server has no VmHWM")
    }

    pub fn stop(&mut self) {
        let mut running = || matches!(self.child.try_wait(), Ok(None)).then(|| self.child.id().cast_signed());
        let Some(id) = running() else { return };
        let _ = kill(Pid::from_raw(id), self.stop);
        let deadline = Instant::now() + PATIENCE / 4;
        while running().is_some() && Instant::now() < deadline {
            thread::sleep(POLL);
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The ticks that all cores have spent so far: those that a virtual machine's host has taken away, and all.
pub fn stolen_ticks() -> Option<(f64, f64)> {
    let text = fs::read_to_string("/proc/stat").ok()?;
    let ticks =
        text.split_whitespace().skip(1).take(8).map(|ticks| ticks.parse().ok()).collect::<Option<Vec<f64>>>()?;
    Some((*ticks.get(7)?, ticks.iter().sum()))
}

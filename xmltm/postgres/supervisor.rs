//! The thread that brings PostgreSQL up, keeps it up and shuts it down.

use std::{
    path::PathBuf,
    sync::mpsc::{Receiver, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use nix::{
    sys::signal::{Signal, kill, killpg},
    unistd::Pid,
};
use tokio::sync::oneshot;

use super::{
    POLL,
    account::Account,
    binaries::Binaries,
    cluster::{self, Process},
    directory::{Directory, Vacancy},
    socket,
};

const WATCH: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
/// How long processes that accept no connection may take to end, or to start accepting.
const TIMEOUT: Duration = Duration::from_secs(60);
/// How long an exit waits for processes that have no postmaster, and so end by themselves.
const STRAGGLERS: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
#[error("asked to stop")]
struct Stopped;

pub struct Supervisor {
    directory: Directory,
    binaries: Binaries,
    account: Account,
    stop: Receiver<()>,
    socket_directory: PathBuf,
    /// Once true, clients know `socket_directory` and it must not change.
    announced: bool,
    /// The postmaster, if we launched it and have not reaped it. Until then its id cannot be given to another.
    postmaster: Option<Process>,
}

impl Supervisor {
    /// Sends the socket's directory once PostgreSQL is ready, and returns when it has been stopped.
    pub fn run(directory: Directory, binaries: Binaries, stop: Receiver<()>, ready: oneshot::Sender<Result<PathBuf>>) {
        let account = match Account::for_cluster(&directory.cluster()) {
            Ok(account) => account,
            Err(error) => return drop(ready.send(Err(error))),
        };
        let socket_directory = socket::fresh_directory();
        let mut supervisor =
            Self { directory, binaries, account, stop, socket_directory, announced: false, postmaster: None };
        let started = supervisor.bring_up();
        supervisor.announced = started.is_ok();
        let _ = ready.send(started.map(|()| supervisor.socket_directory.clone()));
        if supervisor.announced {
            let Err(Stopped) = supervisor.keep_up();
        }
        supervisor.shut_down();
    }

    fn keep_up(&mut self) -> Result<std::convert::Infallible, Stopped> {
        loop {
            self.pause(WATCH)?;
            if !self.has_ended() && socket::exists(&self.socket_directory) {
                continue;
            }
            tracing::warn!("PostgreSQL has stopped or lost its socket; starting it again");
            let mut backoff = WATCH;
            while let Err(error) = self.bring_up() {
                let error = error.downcast::<Stopped>().map_or_else(Ok, Err)?;
                tracing::error!("{error:#}");
                backoff = LONGEST_BACKOFF.min(backoff * 2);
                self.pause(backoff)?;
            }
        }
    }

    fn bring_up(&mut self) -> Result<()> {
        let Some(mut vacancy) = self.adopt_or_outwait()? else { return Ok(()) };
        self.reap();
        let installation = self.binaries.choose(&self.directory, self.account)?;
        if !self.directory.cluster().exists() {
            // An empty database must never take the place of one that was serving.
            ensure!(!self.announced, "{} has disappeared", self.directory.cluster().display());
            tracing::info!("creating a PostgreSQL {} database in {:?}", installation.major, self.directory.cluster());
            let initdb = cluster::initdb(&self.directory, &installation.bin, self.account, vacancy);
            initdb
                .and_then(|initdb| self.await_initdb(initdb))
                .inspect_err(|_| cluster::discard_unfinished(&self.directory))?;
            let Some(again) = self.adopt_or_outwait()? else { return Ok(()) };
            vacancy = again;
        }
        if let Some(previous) = self.directory.linked_socket_directory().filter(|it| *it != self.socket_directory) {
            socket::remove(&previous, self.account);
        }
        let postmaster =
            cluster::postgres(&self.directory, &installation.bin, self.account, &self.socket_directory, vacancy)?;
        self.await_postmaster(postmaster)?;
        tracing::info!("started PostgreSQL {} on {:?}", installation.major, self.directory.cluster());
        Ok(())
    }

    /// Deals with processes already at work in the directory. `None` if they are a PostgreSQL that we now supervise.
    fn adopt_or_outwait(&mut self) -> Result<Option<Vacancy>> {
        let mut deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(vacancy) = self.directory.vacancy()? {
                return Ok(Some(vacancy));
            }
            match self.directory.postmaster() {
                Some(old) if !socket::exists(&old.socket_directory) => _ = self.signal(Signal::SIGINT),
                Some(old) if old.serves() && socket::is_private(&old.socket_directory, self.account) => {
                    tracing::info!("adopted the running PostgreSQL (process {})", old.pid);
                    self.socket_directory = old.socket_directory;
                    return Ok(None);
                }
                // It is replaying its log or writing a checkpoint, which takes as long as it takes.
                Some(old) if socket::answers(&old.socket_directory) => deadline = Instant::now() + TIMEOUT,
                _ => {}
            }
            ensure!(
                Instant::now() < deadline,
                "processes of an earlier PostgreSQL still use {} but accept no connection; end them and try again",
                self.directory.cluster().display()
            );
            self.pause(POLL)?;
        }
    }

    fn await_initdb(&self, mut initdb: Process) -> Result<()> {
        loop {
            if let Some(status) = initdb.child.try_wait()? {
                ensure!(status.success(), "initdb failed ({status}); {}", self.directory.log_since(initdb.log_offset));
                return cluster::finish(&self.directory);
            }
            if let Err(stopped) = self.pause(POLL) {
                killpg(pid(&initdb), Signal::SIGKILL)?;
                self.await_vacancy(STRAGGLERS);
                initdb.child.wait()?;
                return Err(stopped.into());
            }
        }
    }

    /// Has no deadline: crash recovery takes as long as it takes, and a failure ends the process.
    fn await_postmaster(&mut self, postmaster: Process) -> Result<()> {
        let (launched, log_offset) = (pid(&postmaster), postmaster.log_offset);
        self.postmaster = Some(postmaster);
        while !self.directory.postmaster().is_some_and(|it| it.pid == launched && it.serves()) {
            if self.reap() {
                bail!("PostgreSQL did not start; {}", self.directory.log_since(log_offset));
            }
            self.pause(POLL)?;
        }
        Ok(())
    }

    fn shut_down(&mut self) {
        // SIGINT ends the sessions and writes a checkpoint. SIGQUIT skips that, and leaves the log to be replayed.
        for signal in [Signal::SIGINT, Signal::SIGQUIT] {
            let timeout = if self.signal(signal) { TIMEOUT } else { STRAGGLERS };
            if self.await_vacancy(timeout) {
                if let Some(mut postmaster) = self.postmaster.take() {
                    let _ = postmaster.child.wait();
                }
                socket::remove(&self.socket_directory, self.account);
                if self.directory.linked_socket_directory().is_some_and(|linked| linked == self.socket_directory) {
                    let _ = self.directory.link_socket_directory(None);
                }
                return;
            }
            tracing::warn!("PostgreSQL has not stopped {} s after {signal}", timeout.as_secs());
        }
    }

    /// Signals the postmaster, and says so, if there is a process known to be it.
    fn signal(&mut self, signal: Signal) -> bool {
        self.reap();
        let adopted = || {
            // Only a living postmaster listens on the socket, and its pid file is then its own.
            let old = self.directory.postmaster().filter(|_| !self.is_vacant())?;
            (socket::answers(&old.socket_directory) || self.directory.is_workplace_of(old.pid)).then_some(old.pid)
        };
        self.postmaster.as_ref().map(pid).or_else(adopted).is_some_and(|pid| kill(pid, signal).is_ok())
    }

    fn has_ended(&mut self) -> bool {
        self.reap() || self.is_vacant()
    }

    /// Whether the postmaster that we launched has just been found dead.
    fn reap(&mut self) -> bool {
        self.postmaster.take_if(|postmaster| !matches!(postmaster.child.try_wait(), Ok(None))).is_some()
    }

    fn is_vacant(&self) -> bool {
        matches!(self.directory.vacancy(), Ok(Some(_)))
    }

    fn await_vacancy(&self, timeout: Duration) -> bool {
        let deadline = Instant::now() + timeout;
        while matches!(self.directory.vacancy(), Ok(None)) {
            if Instant::now() > deadline {
                return false;
            }
            thread::sleep(POLL);
        }
        true
    }

    fn pause(&self, duration: Duration) -> Result<(), Stopped> {
        match self.stop.recv_timeout(duration) {
            Err(RecvTimeoutError::Timeout) => Ok(()),
            _ => Err(Stopped),
        }
    }
}

fn pid(process: &Process) -> Pid {
    Pid::from_raw(process.child.id().cast_signed())
}

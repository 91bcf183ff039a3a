//! A loopback proxy between a server and its PostgreSQL, which can cut, hold up or swallow a round trip.
//!
//! ```text
//! let proxy = Proxy::to(&Database::shared());
//! let server = Launch::on(&proxy.database()).start();
//! let trap = proxy.cut(Moment::After, 1, is_write);
//! assert_eq!(shop.update("delete node /a/b").code(), "outcome-unknown");
//! ```
//!
//! A round trip is all that the client sends up to a Sync or a simple Query. Only those that run a statement count.

use std::{
    collections::HashMap,
    io::{self, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    os::{fd::OwnedFd, unix::net::UnixStream},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
};

use parking_lot::Mutex;
use sqlx::postgres::PgConnectOptions;

use super::{Database, wait_for, wait_until};

/// When a connection is cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// PostgreSQL never gets the statement.
    Before,
    /// The client is cut off as the statement goes out, and does not wait for it to end.
    During,
    /// The statement has ended, and its answer is lost.
    After,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Cut(Moment),
    Hold,
    Delay,
    Silence,
}

/// Waits for one round trip. Dropping it disarms it, and lets go of what it holds.
pub struct Trap(Arc<Spring>);

struct Spring {
    action: Action,
    matches: Box<dyn Fn(&str) -> bool + Send + Sync>,
    left: AtomicUsize,
    caught: OnceLock<String>,
    released: AtomicBool,
    answered: AtomicBool,
}

impl Trap {
    /// The text of the statement that sprang it.
    pub fn caught(&self) -> Option<&str> {
        self.0.caught.get().map(String::as_str)
    }

    #[track_caller]
    pub fn wait(&self) -> &str {
        wait_for("a statement to reach the trap", || self.caught())
    }

    /// Sends a delayed statement on, and waits until PostgreSQL has dealt with it.
    pub fn deliver(self) {
        self.0.released.store(true, SeqCst);
        wait_until("the answer to the delayed statement", || self.0.answered.load(SeqCst));
    }
}

impl Drop for Trap {
    fn drop(&mut self) {
        self.0.released.store(true, SeqCst);
    }
}

pub struct Proxy {
    url: String,
    port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    springs: Mutex<Vec<Arc<Spring>>>,
    links: Mutex<Vec<Arc<Link>>>,
    silent: AtomicBool,
    closed: AtomicBool,
}

/// One connection.
struct Link {
    client: TcpStream,
    postgres: TcpStream,
    silent: AtomicBool,
    /// Set once the client is to hear no more: the link is closed after the next answer.
    doomed: OnceLock<Arc<Spring>>,
}

impl Proxy {
    pub fn to(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let (address, parameters) = database.url().split_once('?').unwrap_or((database.url(), ""));
        let kept = parameters.split('&').filter(|it| !it.is_empty() && !it.starts_with("host="));
        let kept: String = kept.map(|parameter| format!("{parameter}&")).collect();
        let url = format!("{address}?{kept}host=127.0.0.1&port={port}&sslmode=disable");
        let (target, shared): (PgConnectOptions, Arc<Shared>) = (database.url().parse().unwrap(), Arc::default());
        let proxy = Self { url, port, shared: shared.clone() };
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.closed.load(SeqCst)) {
                if let Ok(postgres) = connect(&target) {
                    shared.relay(client, postgres);
                }
            }
        });
        proxy
    }

    /// The database as seen through the proxy.
    pub fn database(&self) -> Database {
        Database::at(self.url.clone())
    }

    /// Cuts the connection of the `nth` matching statement from now, counting from 1.
    pub fn cut(&self, moment: Moment, nth: usize, matches: impl Fn(&str) -> bool + Send + Sync + 'static) -> Trap {
        self.arm(Action::Cut(moment), nth, Box::new(matches))
    }

    /// Keeps the statement from PostgreSQL until the trap is dropped.
    pub fn hold(&self, nth: usize, matches: impl Fn(&str) -> bool + Send + Sync + 'static) -> Trap {
        self.arm(Action::Hold, nth, Box::new(matches))
    }

    /// Cuts the client off, and keeps its statement under way until [`Trap::deliver`].
    pub fn delay(&self, nth: usize, matches: impl Fn(&str) -> bool + Send + Sync + 'static) -> Trap {
        self.arm(Action::Delay, nth, Box::new(matches))
    }

    /// Goes silent, as [`Proxy::silence`] does, instead of sending the statement on.
    pub fn silence_at(&self, nth: usize, matches: impl Fn(&str) -> bool + Send + Sync + 'static) -> Trap {
        self.arm(Action::Silence, nth, Box::new(matches))
    }

    /// Swallows everything, and closes nothing. The connections that this meets stay silent for good.
    pub fn silence(&self) {
        self.shared.silence();
    }

    /// Lets new connections through again.
    pub fn resume(&self) {
        self.shared.silent.store(false, SeqCst);
    }

    /// How many connections are open.
    pub fn connections(&self) -> usize {
        self.shared.links.lock().iter().filter(|link| Arc::strong_count(link) > 1).count()
    }

    pub fn cut_all(&self) {
        self.shared.links.lock().drain(..).for_each(|link| link.close());
    }

    fn arm(&self, action: Action, nth: usize, matches: Box<dyn Fn(&str) -> bool + Send + Sync>) -> Trap {
        let (caught, released, answered) = Default::default();
        let spring = Arc::new(Spring { action, matches, left: nth.into(), caught, released, answered });
        self.shared.springs.lock().push(spring.clone());
        Trap(spring)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.closed.store(true, SeqCst);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
        self.cut_all();
    }
}

/// A Unix socket is given as a `TcpStream` too: reading, writing and shutting down are the same calls.
fn connect(target: &PgConnectOptions) -> io::Result<TcpStream> {
    let (host, port) = (target.get_host(), target.get_port());
    match target.get_socket().cloned().or_else(|| host.starts_with('/').then(|| host.into())) {
        Some(directory) => Ok(OwnedFd::from(UnixStream::connect(directory.join(format!(".s.PGSQL.{port}")))?).into()),
        None => TcpStream::connect((host, port)).and_then(|stream| stream.set_nodelay(true).map(|()| stream)),
    }
}

impl Shared {
    fn relay(self: &Arc<Self>, client: TcpStream, postgres: TcpStream) {
        client.set_nodelay(true).unwrap();
        let link =
            Arc::new(Link { client, postgres, silent: self.silent.load(SeqCst).into(), doomed: OnceLock::new() });
        let mut links = self.links.lock();
        links.retain(|link| Arc::strong_count(link) > 1);
        links.push(link.clone());
        let (shared, back) = (self.clone(), link.clone());
        thread::spawn(move || {
            if link.requests(&shared).is_err() {
                link.close();
            }
        });
        thread::spawn(move || {
            let _ = back.answers();
            back.doomed.get().inspect(|spring| spring.answered.store(true, SeqCst));
            if !back.silent.load(SeqCst) {
                back.close();
            }
        });
    }

    fn silence(&self) {
        self.silent.store(true, SeqCst);
        self.links.lock().iter().for_each(|link| link.silent.store(true, SeqCst));
    }

    fn spring(&self, sql: &str) -> Option<Arc<Spring>> {
        let mut springs = self.springs.lock();
        springs.retain(|spring| !spring.released.load(SeqCst));
        let due = |spring: &mut Arc<Spring>| (spring.matches)(sql) && spring.left.fetch_sub(1, SeqCst) == 1;
        let spring = springs.extract_if(.., due).last()?;
        spring.caught.get_or_init(|| sql.to_owned());
        Some(spring)
    }
}

/// Appends one message, whose length follows `head` bytes, and returns where its body starts.
fn read_message(from: &mut impl Read, head: usize, into: &mut Vec<u8>) -> io::Result<usize> {
    let (start, body) = (into.len(), into.len() + head + 4);
    into.resize(body, 0);
    from.read_exact(&mut into[start..])?;
    let length = u32::from_be_bytes(into[body - 4..].try_into().unwrap()) as usize;
    into.resize(body + length - 4, 0);
    from.read_exact(&mut into[body..]).map(|()| body)
}

impl Link {
    fn close(&self) {
        let _ = (self.client.shutdown(Shutdown::Both), self.postgres.shutdown(Shutdown::Both));
    }

    fn send(&self, mut to: &TcpStream, bytes: &mut Vec<u8>) -> io::Result<()> {
        let bytes = std::mem::take(bytes);
        if self.silent.load(SeqCst) { Ok(()) } else { to.write_all(&bytes) }
    }

    /// Ends without an error if the link must stay open for one more answer.
    fn requests(&self, shared: &Shared) -> io::Result<()> {
        let (mut client, mut trip) = (BufReader::new(&self.client), Vec::new());
        let (mut prepared, mut running) = (HashMap::new(), None);
        read_message(&mut client, 0, &mut trip)?;
        self.send(&self.postgres, &mut trip)?;
        loop {
            let body = read_message(&mut client, 1, &mut trip)?;
            let text = |nth| String::from_utf8_lossy(trip[body..].split(|&it| it == 0).nth(nth).unwrap()).into_owned();
            let kind = trip[body - 5];
            match kind {
                b'P' => drop(prepared.insert(text(0), text(1))),
                b'B' => running = prepared.get(&text(1)).cloned(),
                b'Q' => running = Some(text(0)),
                _ => {}
            }
            // Parse, Bind, Describe, Execute and Close are always followed by more.
            if b"PBDEC".contains(&kind) {
                continue;
            }
            if let Some(spring) = running.take().and_then(|sql| shared.spring(&sql)) {
                self.suffer(&spring, shared)?;
            }
            self.send(&self.postgres, &mut trip)?;
            if self.doomed.get().is_some() {
                return Ok(());
            }
        }
    }

    fn suffer(&self, spring: &Arc<Spring>, shared: &Shared) -> io::Result<()> {
        match spring.action {
            Action::Cut(Moment::Before) => return Err(io::ErrorKind::ConnectionAborted.into()),
            Action::Cut(_) | Action::Delay => drop(self.doomed.set(spring.clone())),
            Action::Silence => shared.silence(),
            Action::Hold => {}
        }
        if matches!(spring.action, Action::Cut(Moment::During) | Action::Delay) {
            self.client.shutdown(Shutdown::Both)?;
        }
        if matches!(spring.action, Action::Hold | Action::Delay) {
            wait_until("a trap to let go", || spring.released.load(SeqCst));
        }
        Ok(())
    }

    fn answers(&self) -> io::Result<()> {
        let (mut postgres, mut answer) = (BufReader::new(&self.postgres), Vec::new());
        loop {
            let body = read_message(&mut postgres, 1, &mut answer)?;
            match self.doomed.get() {
                Some(_) if answer[body - 5] == b'Z' => return Ok(()),
                None if postgres.buffer().is_empty() => self.send(&self.client, &mut answer)?,
                _ => {}
            }
        }
    }
}

/// Whether a statement stores a batch.
pub fn is_write(sql: &str) -> bool {
    sql.contains(".store(")
}

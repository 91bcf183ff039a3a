//! Accepting connections, and bounding how many there are and how long a client may keep one waiting.
//!
//! No timer is set for a request. Each connection looks at its own phase a few times per `client_timeout_ms`, and ends
//! if that has stayed the same for too long.

mod bodies;
pub(super) mod tls;
mod wire;

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use axum::Router;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tree::Memory;

use self::bodies::{Download, LINGER};
pub(super) use self::wire::PROGRESS_BYTES;
use self::wire::{Activity, Phase, Wire};
use super::gate::Gate;
use super::problem::last_words;
use crate::error::{Code, Error};
use crate::metrics::METRICS;
use crate::settings::Settings;

const BACKLOG: u32 = 4096;
const HEAD_BYTES: usize = 128 << 10;
/// So many connections beyond the bound are told why, and have so long to hear it. Further ones are closed at once.
const REFUSALS: usize = 64;
const REFUSAL_TIME: Duration = Duration::from_secs(5);
/// File descriptors kept for all but connections and the database's pool.
const SPARE_FILES: usize = 64;
const LOOKS_PER_TIMEOUT: u32 = 4;

/// A bound socket, with what guards it.
pub struct Listener {
    socket: TcpListener,
    gate: Gate,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    /// Binds only if the settings for access are sound.
    pub fn bind(settings: &Settings) -> anyhow::Result<Listener> {
        let (gate, tls, address) = (Gate::of(settings)?, tls::acceptor(settings)?, settings.listen);
        let socket = listen(address).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => anyhow!("{address} is already in use; stop what listens there, or change --listen"),
            _ => anyhow!("cannot listen on {address}: {error}"),
        })?;
        if !settings.is_loopback() && gate.has_tokens() && tls.is_none() {
            tracing::warn!(
                "tokens reach {address} in the clear; set tls_certificate, or put a proxy with TLS in front"
            );
        }
        Ok(Listener { socket, gate, tls })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn url(&self) -> io::Result<String> {
        Ok(format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.local_addr()?))
    }

    /// Serves until `shutdown`, and then until the requests under way are answered.
    pub(super) async fn serve(self, router: Router, settings: Settings, memory: Arc<Memory>, shutdown: impl Future) {
        let (most, (stop, stopping)) = (most_connections(&settings), watch::channel(()));
        let host = Arc::new(Host {
            gate: self.gate,
            tls: self.tls,
            router,
            memory,
            seats: Arc::new(Semaphore::new(most)),
            client_timeout: Duration::from_millis(settings.client_timeout_ms),
            keep_alive: Duration::from_millis(settings.keep_alive_ms),
            stopping,
        });
        let full = Code::Unavailable.because(format!("{most} connections are open already (max_connections)"));
        tokio::select! {
            _ = shutdown => {}
            () = host.accept(self.socket, full) => {}
        }
        drop(host);
        stop.send_replace(());
        stop.closed().await;
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Raises the limit on open files as far as is needed and allowed, and returns how many connections fit under it.
/// Each may need a second one, to the instance that its request is forwarded to.
fn most_connections(settings: &Settings) -> usize {
    let others = SPARE_FILES + REFUSALS + settings.database_connections as usize;
    let needed = (others + 2 * settings.max_connections) as u64;
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return settings.max_connections };
    let raised = needed.clamp(soft, hard);
    let files = setrlimit(Resource::RLIMIT_NOFILE, raised, hard).map_or(soft, |()| raised);
    if files >= needed {
        return settings.max_connections;
    }
    let most = ((files as usize).saturating_sub(others) / 2).max(1);
    tracing::warn!("max_connections is lowered to {most}, because the process may open only {files} files");
    most
}

/// What all connections share.
struct Host {
    gate: Gate,
    tls: Option<TlsAcceptor>,
    router: Router,
    memory: Arc<Memory>,
    seats: Arc<Semaphore>,
    client_timeout: Duration,
    keep_alive: Duration,
    stopping: watch::Receiver<()>,
}

impl Host {
    async fn accept(self: &Arc<Self>, socket: TcpListener, full: Error) {
        let refusals = Arc::new(Semaphore::new(REFUSALS));
        loop {
            let stream = match socket.accept().await {
                Ok((stream, _)) => stream,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(Duration::from_millis(200)).await;
                    continue;
                }
            };
            let host = self.clone();
            if let Ok(seat) = self.seats.clone().try_acquire_owned() {
                tokio::spawn(async move {
                    METRICS.connections.inc();
                    host.greet(stream, None).await;
                    drop(seat);
                    METRICS.connections.dec();
                });
                continue;
            }
            METRICS.connections_refused.inc();
            if let Ok(seat) = refusals.clone().try_acquire_owned() {
                let full = full.clone();
                tokio::spawn(timeout(REFUSAL_TIME, async move {
                    host.greet(stream, Some(full)).await;
                    drop(seat);
                }));
            }
        }
    }

    async fn greet(&self, stream: TcpStream, barred: Option<Error>) {
        // Small answers must not wait for the acknowledgement of their headers.
        stream.set_nodelay(true).ok();
        let Some(tls) = &self.tls else { return self.converse(stream, barred).await };
        let mut first = [0];
        let Ok(Ok(1)) = timeout(self.client_timeout, stream.peek(&mut first)).await else { return };
        if first[0] != tls::HANDSHAKE {
            return self.converse(stream, Some(Code::BadRequest.because("this port speaks TLS: use https://"))).await;
        }
        // Boxed, so that a connection without TLS does not carry its buffers.
        Box::pin(async {
            match timeout(self.client_timeout, tls.accept(stream)).await {
                Ok(Ok(stream)) => self.converse(stream, barred).await,
                Ok(Err(error)) => tracing::debug!("a TLS handshake failed: {error}"),
                Err(_) => METRICS.connections_stalled.inc(),
            }
        })
        .await;
    }

    async fn converse(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin, barred: Option<Error>) {
        let (activity, mut withheld, barred) = (Arc::new(Activity::default()), None, barred.as_ref());
        let service = service_fn(|request| {
            let (_busy, request) = (activity.begin_request(), bodies::upload(request, &activity));
            async move {
                let response = self.gate.pass(&self.router, request, barred).await;
                Ok::<_, Infallible>(response.map(|body| Download { body, memory: self.memory.clone(), _busy }))
            }
        });
        let ended = {
            let wire = TokioIo::new(Wire { stream: &mut stream, activity: &activity, withheld: &mut withheld });
            let mut builder = http1::Builder::new();
            builder.header_read_timeout(None).max_buf_size(HEAD_BYTES).keep_alive(barred.is_none());
            let (mut connection, mut stalled) =
                (pin!(builder.serve_connection(wire, service)), pin!(self.watch(&activity)));
            let (mut stopping, mut stopped) = (self.stopping.clone(), false);
            let mut stopping = pin!(stopping.changed());
            loop {
                tokio::select! {
                    biased;
                    ended = &mut connection => break Ok(ended),
                    phase = &mut stalled => break Err(phase),
                    _ = &mut stopping, if !stopped => {
                        stopped = true;
                        connection.as_mut().graceful_shutdown();
                    }
                }
            }
        };
        let refusal = match (ended, withheld) {
            (Ok(Err(_)), Some(414)) => Some(Code::UriTooLong.because("the address is longer than 64 KiB; use a body")),
            (Ok(Err(_)), Some(431)) => {
                Some(Code::HeadTooLarge.because("the request has more than 100 headers, or 128 KiB of them"))
            }
            (Ok(Err(error)), _) if error.is_parse() => {
                Some(Code::BadRequest.because(format!("the request is not HTTP/1.1: {error}")))
            }
            (Ok(_) | Err(Phase::Idle(_)), _) => None,
            (Err(phase), _) => {
                METRICS.connections_stalled.inc();
                let Phase::Head(_) = phase else { return };
                Some(Code::RequestTimeout.because("the request's head took too long to come (client_timeout_ms)"))
            }
        };
        timeout(LINGER, part(stream, refusal)).await.ok();
    }

    /// Returns the phase in which a connection has stayed for too long.
    async fn watch(&self, activity: &Activity) -> Phase {
        let interval = self.client_timeout.min(self.keep_alive) / LOOKS_PER_TIMEOUT;
        let (mut last, mut lasted) = (activity.phase(), Duration::ZERO);
        loop {
            sleep(interval).await;
            let phase = activity.phase();
            (last, lasted) = (phase, if phase == last { lasted + interval } else { Duration::ZERO });
            let allowed = match phase {
                Phase::Working => Duration::MAX,
                // Others are being turned away.
                Phase::Idle(_) if self.seats.available_permits() == 0 => interval,
                Phase::Idle(_) => self.keep_alive,
                Phase::Head(_) | Phase::Blocked(_) => self.client_timeout,
            };
            if lasted >= allowed {
                return phase;
            }
        }
    }
}

async fn part(mut stream: impl AsyncRead + AsyncWrite + Unpin, refusal: Option<Error>) -> io::Result<()> {
    let Some(refusal) = refusal else { return stream.shutdown().await };
    tracing::debug!("refused a connection's request: {refusal}");
    stream.write_all(last_words(&refusal).as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and the client might lose the answer.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
}

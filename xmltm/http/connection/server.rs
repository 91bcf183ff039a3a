//! Serving connections, and bounding how many there are and how long a client may keep one waiting.
//!
//! No timer is set for a request. Each connection checks its own phase a few times per `client_timeout_ms`, and ends
//! if that has stayed the same for too long.

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, header};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tree::{Memory, Shortage};

use super::activity::{Activity, MonitoredStream, Phase};
use super::bodies::{self, Download, LINGER};
use super::tls;
use crate::error::{Code, Error};
use crate::http::access::AccessControl;
use crate::http::event_stream::is_event_stream;
use crate::http::problem::raw_response;
use crate::metrics::METRICS;

const HEAD_BYTES: usize = 128 << 10;
/// This many connections beyond the bound get a 503. Further ones are closed at once.
pub(super) const REFUSALS: usize = 64;
/// How long a connection beyond the bound has to send its request and read the 503.
const REFUSAL_TIME: Duration = Duration::from_secs(5);
/// This many connections are accepted even when memory is full, so that a client can end what fills it.
const FEW_CONNECTIONS: i64 = 128;
const CHECKS_PER_TIMEOUT: u32 = 4;
/// When the server stops, a subscriber has so long to take its last event.
const LAST_EVENT_TIME: Duration = Duration::from_millis(500);

/// What all connections share.
pub(super) struct Server {
    pub access: AccessControl,
    pub tls: Option<TlsAcceptor>,
    pub router: Router,
    pub memory: Arc<Memory>,
    pub permits: Arc<Semaphore>,
    pub client_timeout: Duration,
    pub keep_alive: Duration,
    pub stopping: watch::Receiver<()>,
}

impl Server {
    /// Accepts connections for ever. Those beyond the bound are answered with the error `full`.
    pub async fn accept(self: &Arc<Self>, socket: TcpListener, full: Error) {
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
            let server = self.clone();
            let has_memory = self.memory.has_room(0) || METRICS.connections.get() < FEW_CONNECTIONS;
            if has_memory && let Ok(permit) = self.permits.clone().try_acquire_owned() {
                tokio::spawn(async move {
                    METRICS.connections.inc();
                    server.negotiate_tls(stream, None).await;
                    drop(permit);
                    METRICS.connections.dec();
                });
                continue;
            }
            METRICS.connections_refused.inc();
            if let Ok(permit) = refusals.clone().try_acquire_owned() {
                let full = if has_memory { full.clone() } else { Shortage::fault().into() };
                tokio::spawn(timeout(REFUSAL_TIME, async move {
                    server.negotiate_tls(stream, Some(full)).await;
                    drop(permit);
                }));
            }
        }
    }

    /// With a `rejection`, the connection serves one request, and answers it with that error.
    async fn negotiate_tls(&self, stream: TcpStream, rejection: Option<Error>) {
        // Small answers must not wait for the acknowledgement of their headers.
        stream.set_nodelay(true).ok();
        let Some(tls) = &self.tls else { return self.serve_http(stream, rejection).await };
        let mut first = [0];
        let Ok(Ok(1)) = timeout(self.client_timeout, stream.peek(&mut first)).await else { return };
        if first[0] != tls::HANDSHAKE {
            return self.serve_http(stream, Some(Code::BadRequest.because("this port speaks TLS: use https://"))).await;
        }
        // Boxed, so that a connection without TLS does not carry its buffers.
        Box::pin(async {
            match timeout(self.client_timeout, tls.accept(stream)).await {
                Ok(Ok(stream)) => self.serve_http(stream, rejection).await,
                Ok(Err(error)) => tracing::debug!("a TLS handshake failed: {error}"),
                Err(_) => METRICS.connections_stalled.inc(),
            }
        })
        .await;
    }

    async fn serve_http(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin, rejection: Option<Error>) {
        let activity = Arc::new(Activity::default());
        let rejection = rejection.as_ref();
        let service = service_fn(|request| {
            let (_busy, request) = (activity.begin_request(), bodies::upload(request, &activity));
            let activity = &activity;
            async move {
                let mut response = self.access.respond(&self.router, request, rejection).await;
                // A connection keeps its buffers at the size of the longest head that it has had.
                if self.memory.is_crowded() && METRICS.connections.get() > FEW_CONNECTIONS {
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                activity.note_answer(is_event_stream(response.headers()));
                let memory = (!activity.sends_events()).then(|| self.memory.clone());
                Ok::<_, Infallible>(response.map(|body| Download { body, memory, _busy }))
            }
        });
        let ended = {
            let io = TokioIo::new(MonitoredStream { stream: &mut stream, activity: &activity });
            let mut builder = http1::Builder::new();
            builder.header_read_timeout(None).max_buf_size(HEAD_BYTES).keep_alive(rejection.is_none());
            let (mut connection, mut stalled) =
                (pin!(builder.serve_connection(io, service)), pin!(self.stalled_phase(&activity)));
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
                    () = async { sleep(LAST_EVENT_TIME).await }, if stopped && activity.sends_events() => return,
                }
            }
        };
        let refusal = match ended {
            Ok(Err(error)) if error.is_parse_version_h2() => {
                Some(Code::BadRequest.because(format!("the request is not HTTP/1.1: {error}")))
            }
            // hyper has answered any other head that it cannot parse, with 400, 414 or 431 and no body.
            Ok(Err(error)) if error.is_parse() => {
                tracing::debug!("refused a connection's request: {error}");
                timeout(LINGER, close_and_drain(stream, "")).await.ok();
                return;
            }
            Ok(_) | Err(Phase::Idle(_)) => None,
            Err(phase) => {
                METRICS.connections_stalled.inc();
                let Phase::Head(_) = phase else { return };
                Some(Code::RequestTimeout.because("the request's head took too long to come (client_timeout_ms)"))
            }
        };
        if let Some(refusal) = refusal {
            tracing::debug!("refused a connection's request: {refusal}");
            timeout(LINGER, close_and_drain(stream, &raw_response(&refusal))).await.ok();
        } else {
            timeout(LINGER, stream.shutdown()).await.ok();
        }
    }

    /// Returns the phase in which a connection has stayed for too long.
    async fn stalled_phase(&self, activity: &Activity) -> Phase {
        let interval = self.client_timeout.min(self.keep_alive) / CHECKS_PER_TIMEOUT;
        let (mut last, mut lasted) = (activity.phase(), Duration::ZERO);
        loop {
            sleep(interval).await;
            let phase = activity.phase();
            (last, lasted) = (phase, if phase == last { lasted + interval } else { Duration::ZERO });
            let allowed = match phase {
                Phase::Working => Duration::MAX,
                // New connections are being refused, so an idle one gives up its place.
                Phase::Idle(_) if self.permits.available_permits() == 0 => interval,
                Phase::Idle(_) => self.keep_alive,
                Phase::Head(_) | Phase::Blocked(_) => self.client_timeout,
            };
            if lasted >= allowed {
                return phase;
            }
        }
    }
}

/// Sends `response` and ends the connection, while the client may still be sending.
async fn close_and_drain(mut stream: impl AsyncRead + AsyncWrite + Unpin, response: &str) -> io::Result<()> {
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and the client might lose the answer.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
}

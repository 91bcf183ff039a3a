//! The listening socket, and the connections that it accepts.

mod activity;
mod bodies;
mod server;
mod tls;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use axum::Router;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;
use tree::Memory;

pub(super) use self::activity::PROGRESS_BYTES;
use self::server::{REFUSALS, Server};
use super::access::AccessControl;
use crate::error::Code;
use crate::settings::Settings;

const BACKLOG: u32 = 4096;
/// File descriptors kept for all but connections and the database's pool.
const SPARE_FILES: usize = 64;

/// A bound socket, with its access control and TLS.
pub struct Listener {
    socket: TcpListener,
    access: AccessControl,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    /// Binds only if the settings for access are sound.
    pub fn bind(settings: &Settings) -> anyhow::Result<Listener> {
        let (access, tls, address) = (AccessControl::of(settings)?, tls::acceptor(settings)?, settings.listen);
        let socket = listen(address).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => anyhow!("{address} is already in use; stop what listens there, or change --listen"),
            _ => anyhow!("cannot listen on {address}: {error}"),
        })?;
        if !settings.is_loopback() && access.has_tokens() && tls.is_none() {
            tracing::warn!(
                "tokens reach {address} in the clear; set tls_certificate, or put a proxy with TLS in front"
            );
        }
        Ok(Listener { socket, access, tls })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn url(&self) -> io::Result<String> {
        Ok(format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.local_addr()?))
    }

    /// Serves until `shutdown`, and then until the requests under way are answered.
    pub async fn serve(self, router: Router, settings: Settings, memory: Arc<Memory>, shutdown: impl Future) {
        let (most, (stop, stopping)) = (most_connections(&settings), watch::channel(()));
        let server = Arc::new(Server {
            access: self.access,
            tls: self.tls,
            router,
            memory,
            permits: Arc::new(Semaphore::new(most)),
            client_timeout: Duration::from_millis(settings.client_timeout_ms),
            keep_alive: Duration::from_millis(settings.keep_alive_ms),
            stopping,
        });
        let full = Code::Unavailable.because(format!("{most} connections are open already (max_connections)"));
        tokio::select! {
            _ = shutdown => {}
            () = server.accept(self.socket, full) => {}
        }
        drop(server);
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

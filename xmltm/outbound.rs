//! What all outgoing HTTP shares: that of the commands, of the download of PostgreSQL, and of forwarding.

use std::time::Duration;

use reqwest::{ClientBuilder, redirect, retry};

use crate::tls;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Shorter than a server keeps an idle connection: a write that meets the close would have an unknown outcome.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
pub const KEEPALIVE: Duration = Duration::from_secs(5);

/// A client that sends each request once, to the address that it names: it follows no redirect and no proxy variable.
pub fn client() -> ClientBuilder {
    let builder = ClientBuilder::new()
        .tls_backend_preconfigured(tls::client_config(None))
        .no_proxy()
        .redirect(redirect::Policy::none())
        .retry(retry::never())
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(IDLE_TIMEOUT)
        .tcp_keepalive(KEEPALIVE)
        .tcp_keepalive_interval(KEEPALIVE)
        .tcp_keepalive_retries(None);
    // A server that waits for memory stops reading an upload for longer than reqwest's default allows.
    #[cfg(target_os = "linux")]
    let builder = builder.tcp_user_timeout(None);
    builder
}

/// The innermost error says what happened; the outer ones only say where.
pub fn cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}

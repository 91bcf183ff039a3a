//! The connections to other instances.
//!
//! They use hyper's client, because a request's target must reach the owner byte for byte. reqwest would normalize it
//! as a URL, and so turn the name of a document such as `a/../b` into that of another.

use std::path::Path;

use axum::body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};

use crate::outbound::{CONNECT_TIMEOUT, IDLE_TIMEOUT, KEEPALIVE};
use crate::tls;

const IDLE_CONNECTIONS: usize = 256;

pub(super) type Pool = Client<HttpsConnector<HttpConnector>, Body>;

/// `trusted` is a PEM file with further certificates to trust.
pub(super) fn pool(trusted: Option<&Path>) -> Pool {
    let tls = tls::client_config(trusted);
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    tcp.set_keepalive(Some(KEEPALIVE));
    tcp.set_keepalive_interval(Some(KEEPALIVE));
    let connector =
        HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().wrap_connector(tcp);
    Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .pool_max_idle_per_host(IDLE_CONNECTIONS)
        .build(connector)
}

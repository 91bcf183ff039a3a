//! Outgoing connections. HTTPS trusts the system's certificates, or those in `SSL_CERT_FILE`.

use std::path::Path;
use std::time::Duration;

use axum::body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};

use super::connection::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Shorter than a server keeps an idle connection: a write that meets the close would have an unknown outcome.
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
const IDLE_CONNECTIONS: usize = 256;
const KEEPALIVE: Duration = Duration::from_secs(5);

pub(super) type Pool = Client<HttpsConnector<HttpConnector>, Body>;

/// `trusted` is a PEM file with further certificates to trust.
pub(super) fn pool(trusted: Option<&Path>) -> Pool {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.add_parsable_certificates(trusted.into_iter().flat_map(CertificateDer::pem_file_iter).flatten().flatten());
    let tls = ClientConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()
        .expect("ring has the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth();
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

/// The innermost error says what happened; the outer ones only say where.
pub(super) fn cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}

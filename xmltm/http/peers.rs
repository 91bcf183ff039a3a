//! HTTP between instances: the address that this one gives out, and the client that reaches the others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::OnceLock;

use axum::body::Body;
use axum::http::header::{self, HeaderMap, HeaderName};
use axum::http::request::Parts;
use axum::http::{Request, Response};
use hyper::body::Incoming;
use sqlx::postgres::PgConnectOptions;
use tokio::net::{UdpSocket, lookup_host};

use super::pool::{Pool, cause, pool};
use crate::settings::Settings;
use crate::transaction::Peer;

/// On a request: the id of the instance that it is meant for. On an answer: that instance has not run it.
pub(super) const FORWARDED: HeaderName = HeaderName::from_static("xmltm-forwarded");

/// `advertise_url`, or else the address that is listened on. Of all addresses, that is the one facing the database.
pub(super) async fn advertised(settings: &Settings, mut listen: SocketAddr, database: &PgConnectOptions) -> String {
    if let Some(url) = &settings.advertise_url {
        return url.clone();
    }
    if listen.ip().is_unspecified() {
        let loopback = if listen.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        listen.set_ip(facing(database, listen.ip()).await.unwrap_or(loopback));
    }
    format!("{}://{listen}", if settings.tls_certificate.is_some() { "https" } else { "http" })
}

async fn facing(database: &PgConnectOptions, any: IpAddr) -> Option<IpAddr> {
    if database.get_socket().is_some() || database.get_host().starts_with('/') {
        return None;
    }
    let host = database.get_host().trim_matches(['[', ']']);
    let target = lookup_host((host, database.get_port())).await.ok()?.find(|it| it.is_ipv4() || any.is_ipv6())?;
    // Connecting a datagram socket chooses a route, and sends nothing.
    let socket = UdpSocket::bind((any, 0)).await.ok()?;
    socket.connect(target).await.ok()?;
    Some(socket.local_addr().ok()?.ip().to_canonical())
}

pub(super) struct Failure {
    /// Whether the other instance may have got the request.
    pub was_sent: bool,
    pub cause: String,
}

/// The client is made when it is first needed, which on a lone server is never.
#[derive(Default)]
pub(super) struct Peers(OnceLock<Pool>);

/// Removes the headers that are about one connection (RFC 9110, 7.6.1).
fn strip_hop(headers: &mut HeaderMap) {
    let named = headers.get_all(header::CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let named: Vec<HeaderName> = named.flat_map(|it| it.split(',')).filter_map(|it| it.trim().parse().ok()).collect();
    let always = ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade", "expect"];
    for name in named.iter().map(HeaderName::as_str).chain(always) {
        headers.remove(name);
    }
}

impl Peers {
    /// Dropping the future, or the answer's body, hangs up on the other instance.
    pub async fn send(
        &self,
        settings: &Settings,
        peer: &Peer,
        head: &Parts,
        body: Body,
    ) -> Result<Response<Incoming>, Failure> {
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        let request = Request::builder().method(&head.method).uri(format!("{}{target}", peer.url));
        let request = request.header(FORWARDED, peer.id.to_string()).body(body);
        let mut request = request.map_err(|error| Failure { was_sent: false, cause: error.to_string() })?;
        // Host stays the client's, so that the owner's `allowed_hosts` need not name its advertised address.
        let mut headers = head.headers.clone();
        strip_hop(&mut headers);
        request.headers_mut().extend(headers);
        // Instances that share a certificate, or its issuer, need no further set-up.
        let sent = self.0.get_or_init(|| pool(settings.tls_certificate.as_deref())).request(request).await;
        let mut response = sent.map_err(|error| Failure { was_sent: !error.is_connect(), cause: cause(&error) })?;
        strip_hop(response.headers_mut());
        Ok(response)
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    async fn url(arguments: &str, database: &str) -> String {
        let command = Settings::augment_args(Command::new("t")).no_binary_name(true);
        let settings = Settings::from_arg_matches(&command.get_matches_from(arguments.split(' '))).unwrap();
        advertised(&settings, settings.listen, &database.parse().unwrap()).await
    }

    #[tokio::test]
    async fn the_advertised_address_is_one_that_can_be_reached() {
        let (tcp, socket) = ("postgres://127.0.0.1/d", "postgres:///d?host=/run/pg");
        assert_eq!(url("--listen 127.0.0.2:81", tcp).await, "http://127.0.0.2:81");
        assert_eq!(url("--listen 0.0.0.0:81", tcp).await, "http://127.0.0.1:81");
        assert_eq!(url("--listen [::]:81 --tls-certificate c", socket).await, "https://[::1]:81");
        assert_eq!(url("--advertise-url https://one.example/", tcp).await, "https://one.example");
    }
}

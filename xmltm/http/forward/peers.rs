//! The client with which an instance reaches the others.

use std::sync::OnceLock;

use axum::body::Body;
use axum::http::header::{self, HeaderMap, HeaderName};
use axum::http::request::Parts;
use axum::http::{Request, Response};
use hyper::body::Incoming;

use super::pool::{Pool, pool};
use crate::cluster::Peer;
use crate::outbound::cause;
use crate::settings::Settings;

/// On a request: the id of the instance that it is meant for. On an answer: that instance has not run it.
pub(super) const FORWARDED: HeaderName = HeaderName::from_static("xmltm-forwarded");

pub(super) struct Failure {
    /// Whether the other instance may have got the request.
    pub was_sent: bool,
    pub cause: String,
}

/// The client is made when it is first needed, which on a lone server is never.
#[derive(Default)]
pub(super) struct Peers(OnceLock<Pool>);

/// Removes the headers that are about one connection (RFC 9110, 7.6.1).
fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let named = headers.get_all(header::CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let named: Vec<HeaderName> = named.flat_map(|it| it.split(',')).filter_map(|it| it.trim().parse().ok()).collect();
    let always = ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade", "expect"];
    for name in named.iter().map(HeaderName::as_str).chain(always) {
        headers.remove(name);
    }
}

impl Peers {
    /// Dropping the future, or the answer's body, closes the connection to the other instance.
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
        remove_hop_by_hop(&mut headers);
        request.headers_mut().extend(headers);
        // Instances that share a certificate, or its issuer, need no further set-up.
        let sent = self.0.get_or_init(|| pool(settings.tls_certificate.as_deref())).request(request).await;
        let mut response = sent.map_err(|error| Failure { was_sent: !error.is_connect(), cause: cause(&error) })?;
        remove_hop_by_hop(response.headers_mut());
        Ok(response)
    }
}

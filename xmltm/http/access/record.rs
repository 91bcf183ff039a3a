//! The record of one request: its id, its line in the log and its place in the metrics.

use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Method, Uri};
use axum::response::Response;
use tracing::Level;
use uuid::Uuid;

use super::target::Target;
use super::tokens::Caller;
use crate::error::Error;
use crate::http::problem::code_name;
use crate::metrics::METRICS;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const ID_BYTES: usize = 128;
/// The customary status for a request whose client left before the answer.
const ABANDONED: u16 = 499;

/// Recorded when it is dropped, so that a request is counted however it ends.
pub struct RequestRecord {
    pub resource: &'static str,
    pub caller: Option<Caller>,
    id: HeaderValue,
    method: Method,
    uri: Uri,
    began: Instant,
    status: u16,
    error: Option<Error>,
    /// The transaction that the request began.
    begun: Option<Uuid>,
}

/// Counting from a random start keeps the ids of instances and runs apart.
fn new_id() -> HeaderValue {
    static NEXT: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(Uuid::new_v4().as_u64_pair().1));
    let mut digits = [0; 16];
    write!(&mut digits[..], "{:016x}", NEXT.fetch_add(1, Relaxed)).expect("16 digits fit");
    HeaderValue::from_bytes(&digits).expect("digits make a header")
}

fn is_id(value: &HeaderValue) -> bool {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
    (1..=ID_BYTES).contains(&value.len()) && value.as_bytes().iter().all(plain)
}

impl RequestRecord {
    /// Keeps the id that the request has, or gives it one, which then goes with it if it is forwarded.
    pub fn begin(request: &mut Request) -> RequestRecord {
        let id = request.headers().get(REQUEST_ID).filter(|id| is_id(id)).cloned().unwrap_or_else(new_id);
        request.headers_mut().insert(REQUEST_ID, id.clone());
        METRICS.requests_in_flight.inc();
        RequestRecord {
            resource: "other",
            caller: None,
            id,
            method: request.method().clone(),
            uri: request.uri().clone(),
            began: Instant::now(),
            status: ABANDONED,
            error: None,
            begun: None,
        }
    }

    pub fn end(mut self, response: &mut Response) {
        response.headers_mut().insert(REQUEST_ID, self.id.clone());
        self.status = response.status().as_u16();
        (self.error, self.begun) = (response.extensions_mut().remove(), response.extensions_mut().remove());
    }

    fn transaction(&self) -> Option<Uuid> {
        let target = Target::of(self.uri.path());
        if target.resource == "transactions" {
            return self.begun.or_else(|| target.rest.split('/').next()?.parse().ok());
        }
        form_urlencoded::parse(self.uri.query()?.as_bytes()).find(|(name, _)| name == "txn")?.1.parse().ok()
    }
}

impl Drop for RequestRecord {
    fn drop(&mut self) {
        let elapsed = self.began.elapsed();
        METRICS.requests_in_flight.dec();
        METRICS.count_request(self.resource, self.method.as_str(), self.status, elapsed);
        // The query string, and the detail of a client's error, may quote stored data. They stay out of the log.
        macro_rules! log {
            ($level:expr) => {
                tracing::event!(
                    target: "xmltm::request",
                    $level,
                    request_id = self.id.to_str().ok(),
                    transaction = self.transaction().map(tracing::field::display),
                    token = self.caller.as_ref().and_then(Caller::name),
                    method = self.method.as_str(),
                    path = self.uri.path(),
                    status = self.status,
                    code = self.error.as_ref().map(code_name),
                    detail = self.error.as_ref().filter(|_| self.status >= 500).map(|error| error.detail.as_str()),
                    elapsed_us = elapsed.as_micros() as u64,
                    "request"
                )
            };
        }
        match self.status {
            ..400 => log!(Level::DEBUG),
            400..500 => log!(Level::INFO),
            500 => log!(Level::ERROR),
            _ => log!(Level::WARN),
        }
    }
}

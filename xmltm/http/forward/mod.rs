//! Any instance answers any request: one for another instance's collection is passed on to it.
//!
//! ```text
//!  client ──► instance ── owns the collection, or takes its free lease ──► handler ──► is the lease still held?
//!                └─ Xmltm-Forwarded: ID ──► instance ID ── owns it ──► the same
//!                ▲                              └─ is another, or does not own it
//!                └────────── look again ───────────┘
//! ```
//!
//! A forwarded request is never forwarded again, so there is no loop. A request is sent a second time only if it
//! changes nothing or has certainly not been run.

mod peers;
mod pool;
mod replay;

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};

use self::peers::{FORWARDED, Failure, Peers};
use self::replay::Replay;
use super::access::Target;
use super::call::check_collection_name;
use super::event_stream::{is_event_stream, relay};
use crate::cluster::{InstanceLease, Peer, Place, stopping};
use crate::error::{Code, Error, Result};
use crate::service::Service;

/// The pauses before further attempts. Together they outlast the handing back of a lease, not the end of a term.
const PAUSES_MS: [u64; 5] = [0, 20, 80, 200, 500];

pub(super) struct Forwarder {
    service: Arc<Service>,
    peers: Peers,
}

/// An attempt that has run nothing, with the answer to give if it is the last.
type Miss = Error;

/// The collection that a path is about, and whether the request leaves everything as it is.
fn subject(request: &Request) -> Option<(std::borrow::Cow<'_, str>, bool)> {
    let Target { collection, resource, .. } = Target::of(request.uri().path());
    let name = collection.filter(|name| check_collection_name(name).is_ok())?;
    Some((name, matches!(*request.method(), Method::GET | Method::HEAD) || matches!(resource, "query" | "explain")))
}

/// Whether a handler has said that it did nothing, and that the request may be sent again.
fn is_unavailable(response: &Response) -> bool {
    response.extensions().get::<Error>().is_some_and(|error| error.code == Code::Unavailable)
}

/// Tells the instance that forwarded a request to look for the owner again.
fn refusal(answer: impl IntoResponse) -> Response {
    ([(FORWARDED, HeaderValue::from_static("refused"))], answer).into_response()
}

pub(super) async fn route(State(forwarder): State<Arc<Forwarder>>, request: Request, next: Next) -> Response {
    let Some((name, only_reads)) = subject(&request) else { return next.run(request).await };
    let service = &forwarder.service;
    if let Some(meant_for) = request.headers().get(FORWARDED) {
        let (name, meant_for) = (name.into_owned(), meant_for.clone());
        return match Box::pin(forwarder.accept(&name, meant_for)).await {
            Ok(lease) => match forwarder.run_locally(lease, only_reads, request, next).await {
                response if is_unavailable(&response) && service.open_here(&name).is_none() => refusal(response),
                response => response,
            },
            Err(error) => refusal(error),
        };
    }
    match service.open_here(&name) {
        Some(lease) => forwarder.run_locally(lease, only_reads, request, next).await,
        None => {
            let name = name.into_owned();
            Box::pin(forwarder.find_owner_and_run(&name, only_reads, request, next)).await
        }
    }
}

impl Forwarder {
    pub fn new(service: Arc<Service>) -> Arc<Forwarder> {
        Arc::new(Forwarder { service, peers: Peers::default() })
    }

    /// Runs the request on this instance. What a write answers has passed the epoch's fence, and stands.
    async fn run_locally(&self, lease: Arc<InstanceLease>, only_reads: bool, request: Request, next: Next) -> Response {
        let response = next.run(request).await;
        if only_reads { self.service.confirm(&lease).await.map(|()| response).into_response() } else { response }
    }

    /// Whether a forwarded request has come to the right instance.
    async fn accept(&self, name: &str, meant_for: HeaderValue) -> Result<Arc<InstanceLease>> {
        let meant_for = meant_for.to_str().ok().and_then(|id| id.parse().ok());
        if meant_for != Some(self.service.placement.own_id().await?) {
            return Err(Code::Unavailable.because(format!(
                "another instance answers at the address of the owner of {name:?}: the owner has been replaced, or \
                 its advertise_url is wrong"
            )));
        }
        match self.service.place(name).await? {
            Place::Here(_, lease) => Ok(lease),
            _ => Err(Code::Unavailable.because(format!("the collection {name:?} has a new owner"))),
        }
    }

    async fn find_owner_and_run(&self, name: &str, only_reads: bool, request: Request, next: Next) -> Response {
        let (head, body) = request.into_parts();
        let (body, mut pauses, mut missed) = (Replay::new(body), PAUSES_MS.into_iter(), None::<Response>);
        loop {
            // A body that can be sent only once is not sent on a guess.
            let guess = self.service.placement.likely_owner(name).filter(|_| body.is_small());
            let place = match guess {
                Some(peer) => Place::With(peer),
                None => match self.service.place(name).await {
                    Ok(place) => place,
                    Err(error) => return error.into_response(),
                },
            };
            let Some(body) = body.rewound() else { return missed.unwrap_or_default() };
            let request = |body| Request::from_parts(head.clone(), body);
            let miss = match place {
                Place::Here(_, lease) => return self.run_locally(lease, only_reads, request(body), next).await,
                Place::With(peer) => match self.send_to_owner(peer, only_reads, &head, body).await {
                    Ok(mut response) => match response.headers_mut().remove(FORWARDED) {
                        Some(_) => response,
                        None => return response,
                    },
                    Err(miss) => miss.into_response(),
                },
                // Another instance may make the collection first.
                Place::Nowhere => match next.clone().run(request(body)).await {
                    response if is_unavailable(&response) => response,
                    response => return response,
                },
            };
            self.service.placement.forget_owner(name);
            let Some(pause) = pauses.next() else { return miss };
            tokio::time::sleep(Duration::from_millis(pause)).await;
            missed = Some(miss);
        }
    }

    async fn send_to_owner(
        &self,
        peer: Arc<Peer>,
        only_reads: bool,
        head: &Parts,
        body: Body,
    ) -> Result<Response, Miss> {
        // A request for the feed may wait for ever, and must not hold up this instance's exit.
        let is_for_feed = only_reads && Target::of(head.uri.path()).resource == "changes";
        let sent = tokio::select! {
            biased;
            sent = self.peers.send(self.service.settings(), &peer, head, body) => sent,
            // A paused process takes connections and never answers.
            () = self.service.placement.absence(&peer) => {
                Err(Failure { was_sent: true, cause: "it has gone silent".into() })
            }
            () = self.service.stopped(), if is_for_feed => return Ok(stopping().into_response()),
        };
        let url = &peer.url;
        match sent {
            Ok(response) if is_event_stream(response.headers()) => {
                Ok(response.map(|body| self.relay_events(Body::new(body), peer)))
            }
            Ok(response) => Ok(response.map(|body| self.abort_if_silent(Body::new(body), peer))),
            Err(Failure { was_sent: true, cause }) if !only_reads => Ok(Code::OutcomeUnknown
                .because(format!(
                    "the collection's owner at {url} was lost during the request ({cause}), which may or may not have \
                     taken effect; ask for the transaction's state, or send the request again with its Idempotency-Key"
                ))
                .into_response()),
            Err(Failure { cause, .. }) => Err(Code::Unavailable.because(format!(
                "the collection's owner at {url} cannot be reached ({cause}); if it has failed, another instance \
                 takes over within seconds"
            ))),
        }
    }

    fn relay_events(&self, events: Body, peer: Arc<Peer>) -> Body {
        let service = self.service.clone();
        relay(events, async move {
            tokio::select! {
                () = service.stopped() => stopping(),
                () = service.placement.absence(&peer) => {
                    Code::Unavailable.because("the collection's owner has gone silent; connect again to go on")
                }
            }
        })
    }

    /// Breaks an answer off if its sender goes silent, so that the client neither hangs nor takes a part for all.
    fn abort_if_silent(&self, body: Body, peer: Arc<Peer>) -> Body {
        if body.is_end_stream() {
            return body;
        }
        let start = (body.into_data_stream(), self.service.clone(), peer);
        Body::from_stream(stream::try_unfold(start, |(mut chunks, service, peer)| async move {
            let chunk = tokio::select! {
                biased;
                chunk = chunks.next() => chunk.transpose()?,
                () = service.placement.absence(&peer) => return Err(axum::Error::new("the owner has gone silent")),
            };
            Ok(chunk.map(|chunk| (chunk, (chunks, service, peer))))
        }))
    }
}

//! Server-sent events: how they are written, and how they are passed on from another instance.

use std::fmt::{Display, Write};

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};

use super::problem::problem;
use crate::error::{Code, Error};

pub(super) const MEDIA_TYPE: &str = "text/event-stream";
/// Every event and comment ends so, and nothing else in a stream has an empty line.
const END: &str = "\n\n";

/// Whether these are the headers of an answer that goes on for as long as its client stays.
pub(super) fn is_event_stream(headers: &HeaderMap) -> bool {
    headers.get(header::CONTENT_TYPE).is_some_and(|media_type| media_type == MEDIA_TYPE)
}

pub(super) fn response(body: Body) -> Response {
    // The last of these keeps nginx from holding events back.
    let headers = [("content-type", MEDIA_TYPE), ("cache-control", "no-store"), ("x-accel-buffering", "no")];
    (headers, body).into_response()
}

/// `json` must be on one line.
pub(super) fn write_event(out: &mut String, id: impl Display, json: &str) {
    write!(out, "id: {id}\ndata: {json}{END}").expect("a string takes any text");
}

/// A comment, which keeps a quiet connection open. An id moves the client's place on, and is no event by itself.
pub(super) fn keep_alive(id: Option<impl Display>) -> String {
    id.map_or_else(|| format!(": keep-alive{END}"), |id| format!(": keep-alive\nid: {id}{END}"))
}

/// The last event of a stream. It has no id, so the client's place stays at the last commit.
pub(super) fn error_event(error: &Error) -> String {
    format!("event: error\ndata: {}{END}", problem(error))
}

/// Passes another instance's events on until it ends them, is lost, or `interruption` gives an error.
pub(super) fn relay(events: Body, interruption: impl Future<Output = Error> + Send + 'static) -> Body {
    let start = Some((events.into_data_stream(), Box::pin(interruption), true));
    Body::from_stream(stream::unfold(start, |state| async move {
        let (mut chunks, mut interruption, is_between_events) = state?;
        let error = tokio::select! {
            biased;
            error = &mut interruption => error,
            chunk = chunks.next() => match chunk? {
                Ok(chunk) => {
                    let is_between_events = chunk.ends_with(END.as_bytes());
                    return Some((Ok(chunk), Some((chunks, interruption, is_between_events))));
                }
                Err(_) => Code::Unavailable.because("the collection's owner was lost; connect again to go on"),
            },
        };
        // An event that is cut short must stay without its end, or the client would take it for a whole one.
        Some((if is_between_events { Ok(Bytes::from(error_event(&error))) } else { Err(error) }, None))
    }))
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use super::*;

    async fn relayed(before_the_break: &'static str) -> Vec<Result<Bytes, axum::Error>> {
        let chunks = stream::iter([Ok(before_the_break), Err(axum::Error::new("reset"))]);
        relay(Body::from_stream(chunks), pending()).into_data_stream().collect().await
    }

    #[tokio::test]
    async fn a_break_is_told_between_events_and_never_completes_one() {
        let between = relayed("id: 1\ndata: {}\n\n").await;
        assert!(matches!(&between[..], [Ok(_), Ok(last)] if last.starts_with(b"event: error\ndata: {")));
        assert!(matches!(relayed("id: 1\ndata: {").await[..], [Ok(_), Err(_)]));
    }
}

//! `GET …/changes`: the commits as a page, or as a stream of events.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};
use serde_json::json;
use tokio::time::Instant;
use transactions::Version;

use crate::error::{Code, Result};
use crate::history::{Filter, Order, Page, Selection};
use crate::http::authorship::AUTHOR_BYTES;
use crate::http::call::{Call, Parameters, check_name};
use crate::http::event_stream;
use crate::http::items::prefers;
use crate::node_id::label_in;
use crate::service::{Collection, Moment, Subscription};

const LAST_EVENT_ID: HeaderName = HeaderName::from_static("last-event-id");
const DEFAULT_PAGE: usize = 1000;
const MAX_PAGE: usize = 10_000;
const PAGE_BYTES: usize = 4 << 20;
/// A stream is written in pieces of about this size. It is all that is read ahead for a client.
const CHUNK_BYTES: usize = 32 << 10;
const MAX_WAIT_MS: u64 = 86_400_000;
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

pub(super) async fn changes(call: Call) -> Result<Response> {
    let collection = call.collection().await?;
    let selection = selection(&call, &collection).await?;
    if prefers(&call.headers, event_stream::MEDIA_TYPE, "application/json") {
        refuse_paging(&call.parameters)?;
        let place = selection.since;
        let selection = Selection { most_bytes: CHUNK_BYTES, ..selection };
        let subscription = Subscription::new(call.service.clone(), &collection, selection);
        let silence = Duration::from_millis(call.service.settings().client_timeout_ms / 4).min(LONGEST_SILENCE);
        return events(subscription, place, silence).await;
    }
    let order = selection.order;
    // Up to a version that exists, there is nothing to wait for.
    let page = match call.parameters.wait_ms.filter(|&wait| wait > 0 && selection.until.is_none()) {
        None => collection.feed.page(&selection).await?,
        Some(wait) => {
            let mut subscription = Subscription::new(call.service.clone(), &collection, selection);
            drop(collection);
            subscription.next(Instant::now() + Duration::from_millis(wait.min(MAX_WAIT_MS))).await?
        }
    };
    let commits: Vec<&str> = page.commits.iter().map(|(_, json)| &**json).collect();
    let body = format!("{{\"commits\":[{}],\"next\":{}}}", commits.join(","), json!(page.next(order)));
    Ok(([(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-store")], body).into_response())
}

async fn selection(call: &Call, collection: &Collection) -> Result<Selection> {
    let Parameters { since, until, order, limit, .. } = call.parameters;
    let version = async |moment: Option<Moment>| match moment {
        Some(moment) => collection.history.version(moment).await.map(Some),
        None => Ok(None),
    };
    let since = version(last_event(call)?.map(Moment::Version).or(since)).await?;
    let until = version(until).await?;
    if let Some((since, until)) = since.zip(until).filter(|(since, until)| since > until) {
        return Err(Code::BadRequest.because(format!("since is the version {since}, which is after until, {until}")));
    }
    if limit == Some(0) {
        return Err(Code::BadRequest.because("limit must be 1 or more"));
    }
    Ok(Selection {
        since,
        until,
        order: order.unwrap_or_default(),
        filter: filter(call, collection.id())?,
        most_commits: limit.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE),
        most_bytes: PAGE_BYTES,
    })
}

fn last_event(call: &Call) -> Result<Option<u64>> {
    let Some(id) = call.header(LAST_EVENT_ID)?.filter(|id| !id.is_empty()) else { return Ok(None) };
    let refusal = |_| Code::BadRequest.because(format!("Last-Event-ID must be a version, and not {id:.80?}"));
    id.parse().map(Some).map_err(refusal)
}

fn filter(call: &Call, collection: u64) -> Result<Filter> {
    let Parameters { node, author, .. } = &call.parameters;
    let document = call.document_parameter()?.map(String::from);
    author.as_deref().map(|name| check_name("an author's name", name, AUTHOR_BYTES)).transpose()?;
    // A node that is gone still has a history, so it need not exist.
    let label = |id: &str| {
        let foreign = || Code::BadRequest.because(format!("{id:.80?} is not the id of a node of this collection"));
        label_in(collection, id).filter(|label| label.steps() > 0).ok_or_else(foreign)
    };
    Ok(Filter { document, node: node.as_deref().map(label).transpose()?, author: author.clone() })
}

fn refuse_paging(parameters: &Parameters) -> Result<()> {
    let given = [
        ("until", parameters.until.is_some()),
        ("limit", parameters.limit.is_some()),
        ("wait_ms", parameters.wait_ms.is_some()),
        ("order=newest", parameters.order == Some(Order::Newest)),
    ];
    given.into_iter().find(|(_, is_given)| *is_given).map_or(Ok(()), |(name, _)| {
        Err(Code::BadRequest.because(format!("a stream of events has every commit in turn, and takes no {name}")))
    })
}

/// The next page is read only when the client has taken the last one, so a client that does not read holds nothing.
async fn events(mut subscription: Subscription, mut place: Option<Version>, silence: Duration) -> Result<Response> {
    // The first page comes before the status, so that a stream that cannot begin is an ordinary error.
    let first = chunk(&subscription.next(Instant::now()).await?, &mut place);
    let rest = stream::unfold(Some((subscription, place)), move |state| async move {
        let (mut subscription, mut place) = state?;
        Some(match subscription.next(Instant::now() + silence).await {
            Ok(page) => (chunk(&page, &mut place), Some((subscription, place))),
            Err(error) => (event_stream::error_event(&error), None),
        })
    });
    Ok(event_stream::response(Body::from_stream(stream::iter([first]).chain(rest).map(Ok::<_, Infallible>))))
}

/// `place` is the latest id that the client has. It is moved past the commits that a filter drops, or else it could
/// expire while the client has missed nothing.
fn chunk(page: &Page, place: &mut Option<Version>) -> String {
    let Some((last, _)) = page.commits.last() else {
        let reached = Some(page.unread.after);
        return event_stream::keep_alive(reached.filter(|_| std::mem::replace(place, reached) != reached));
    };
    *place = Some(*last);
    let mut out = String::new();
    page.commits.iter().for_each(|(version, json)| event_stream::write_event(&mut out, version, json));
    out
}

//! Answering a query, in the form that the client has asked for.

use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use query::{Item, Serialized};
use serde_json::json;
use transactions::Evaluated;
use tree::View;

use super::asked::Asked;
use super::hints;
use super::prepared::Prepared;
use crate::error::{Code, Error, Result};
use crate::http::call::Call;
use crate::http::conditions::Conditions;
use crate::http::items::{Accepted, Form};
use crate::http::output::{Output, streamed};
use crate::service::Collection;

/// The longest `Content-Type` that a query may declare.
const MEDIA_TYPE_BYTES: usize = 512;

/// The items of a result that are asked for.
#[derive(Clone, Copy)]
pub(super) struct Page {
    offset: usize,
    limit: Option<usize>,
}

impl Page {
    pub fn asked(call: &Call) -> Page {
        Page { offset: call.parameters.offset, limit: call.parameters.limit }
    }

    pub fn is_all(self) -> bool {
        self.offset == 0 && self.limit.is_none()
    }

    pub fn of(self, items: &[Item]) -> &[Item] {
        let rest = items.get(self.offset..).unwrap_or_default();
        &rest[..rest.len().min(self.limit.unwrap_or(usize::MAX))]
    }
}

pub(super) async fn query(mut call: Call, body: Body) -> Result<Response> {
    let (asked, _) = Asked::read(&mut call, body).await?;
    let (collection, fits) = (call.collection().await?, asked.fits_a_query());
    let prepared = Prepared::new(&call, &collection, asked, Conditions::of_read(&call)).await?;
    if prepared.expression.is_updating() {
        let refusal = Code::Static("XUST0001".into()).because("the expression changes documents: send it to /update");
        return Err(Error { position: Some((1, 1)), ..refusal });
    }
    fits?;
    let has_sent_json = call.parameters.q.is_none() && call.content_type()?.0 == "application/json";
    match Accepted::of(&call.headers).form(prepared.expression.declares_output(), has_sent_json) {
        // The rarer forms are boxed, since every request copies the state of the largest that is not.
        None => Box::pin(serialized(&call, &collection, prepared)).await,
        Some(Form::Json) => as_object(&call, &collection, prepared).await,
        Some(form) => Box::pin(as_lines(&call, collection, prepared, form)).await,
    }
}

/// The items, and the hints.
fn evaluate(prepared: &Prepared, view: &View) -> Result<(Vec<Item>, Vec<String>)> {
    let outcome = prepared.evaluate(view)?;
    let hints = hints::for_query(&prepared.expression, &prepared.text, &outcome, view)?;
    Ok((outcome.items, hints))
}

async fn as_object(call: &Call, collection: &Collection, prepared: Prepared) -> Result<Response> {
    let page = Page::asked(call);
    let work = move |view: &View| {
        let (items, mut hints) = evaluate(&prepared, view)?;
        if prepared.expression.declares_output() {
            hints.push(
                "these are the items, not the declared output: ask for that with `Accept: application/xml`".into(),
            );
        }
        let mut out = Output::whole("{\"items\":[");
        Form::Json.write_all(view, prepared.collection, page.of(&items), &mut out)?;
        Ok(Evaluated::read((out.bytes, hints)))
    };
    let answer = collection.requests.read(&call.access()?, work).await?;
    let (mut out, hints) = answer.value;
    out.push(b']');
    out.extend(answer.version.map(|version| format!(",\"version\":{version}")).unwrap_or_default().bytes());
    out.extend(if hints.is_empty() { "}".into() } else { format!(",\"hints\":{}}}", json!(hints)) }.bytes());
    Ok(([(header::CONTENT_TYPE, Form::Json.media_type())], out).into_response())
}

/// The result as the query's output declarations have it written, which without any is as XML.
async fn serialized(call: &Call, collection: &Collection, prepared: Prepared) -> Result<Response> {
    let page = Page::asked(call);
    let work = move |view: &View| {
        let (items, hints) = evaluate(&prepared, view)?;
        let serialized = prepared.expression.serialize(page.of(&items), view)?;
        view.budget().allocate(serialized.bytes.len())?;
        Ok(Evaluated::read((serialized, hints)))
    };
    let (Serialized { bytes, media_type }, hints) = collection.requests.read(&call.access()?, work).await?.value;
    let is_fit = media_type.len() <= MEDIA_TYPE_BYTES && media_type.is_ascii();
    let content_type = HeaderValue::try_from(&media_type).ok().filter(|_| is_fit).ok_or_else(|| {
        Code::Dynamic("SEPM0016".into()).because(format!("output:media-type cannot be {media_type:.80?}"))
    })?;
    Ok(([(header::CONTENT_TYPE, content_type)], hints::headers(&hints), bytes).into_response())
}

async fn as_lines(call: &Call, collection: Arc<Collection>, prepared: Prepared, form: Form) -> Result<Response> {
    let page = Page::asked(call);
    let hints = Arc::new(Mutex::new(Vec::new()));
    let noted = hints.clone();
    let write = move |view: &View, out: &mut Output| {
        let (items, hints) = evaluate(&prepared, view)?;
        // The hints go into the head, which may be sent as soon as an item is written.
        *noted.lock() = hints;
        form.write_all(view, prepared.collection, page.of(&items), out)
    };
    let lines = streamed(call, collection, write).await?;
    Ok(([(header::CONTENT_TYPE, form.media_type())], hints::headers(&hints.lock()), lines).into_response())
}

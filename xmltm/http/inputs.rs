//! What a request can say besides its method and path, and the refusal of whatever its route would not act on.
//!
//! | a route's [`Inputs`] have it as | a request that has it | `/openapi.json` |
//! | --- | --- | --- |
//! | acted on | goes to the handler | lists it |
//! | harmless | goes to the handler, which would do the same without it | |
//! | named by the path | goes to the handler if the two agree | |
//! | nothing | gets 400 | |
//!
//! So a new input is refused by every route until that route declares it.

use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header;
use percent_encoding::percent_decode_str;

use super::access::Target;
use crate::encoding::decode;
use crate::error::{Code, Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    Txn,
    LockTimeout,
    ForUpdate,
    Document,
    Expression,
    Language,
    Indent,
    ReturnIds,
    Limit,
    Offset,
    Prefix,
    After,
    At,
    Stale,
    Since,
    Until,
    Order,
    Wait,
    Node,
    Author,
    From,
    To,
    Before,
    Base,
    LastEventId,
    AuthorHeader,
    Message,
    IdempotencyKey,
    IfMatch,
    IfNoneMatch,
    IfModifiedSince,
    IfUnmodifiedSince,
    IfRange,
    WebDavIf,
    Range,
    ContentRange,
    Body,
}

/// Any other parameter is refused: a misspelt `txn` would otherwise commit at once.
const PARAMETERS: [(Input, &str); 24] = [
    (Input::Txn, "txn"),
    (Input::LockTimeout, "lock_timeout_ms"),
    (Input::ForUpdate, "for_update"),
    (Input::Document, "document"),
    (Input::Expression, "q"),
    (Input::Language, "language"),
    (Input::Indent, "indent"),
    (Input::ReturnIds, "return_ids"),
    (Input::Limit, "limit"),
    (Input::Offset, "offset"),
    (Input::Prefix, "prefix"),
    (Input::After, "after"),
    (Input::At, "at"),
    (Input::Stale, "stale"),
    (Input::Since, "since"),
    (Input::Until, "until"),
    (Input::Order, "order"),
    (Input::Wait, "wait_ms"),
    (Input::Node, "node"),
    (Input::Author, "author"),
    (Input::From, "from"),
    (Input::To, "to"),
    (Input::Before, "before"),
    (Input::Base, "base"),
];

/// XMLTM's own headers, and those that narrow or guard a request. Any other is let through, since clients and proxies
/// add their own.
const HEADERS: [(Input, &str); 12] = [
    (Input::AuthorHeader, "Xmltm-Author"),
    (Input::Message, "Xmltm-Message"),
    (Input::LastEventId, "Last-Event-ID"),
    (Input::IdempotencyKey, "Idempotency-Key"),
    (Input::IfMatch, "If-Match"),
    (Input::IfNoneMatch, "If-None-Match"),
    (Input::IfModifiedSince, "If-Modified-Since"),
    (Input::IfUnmodifiedSince, "If-Unmodified-Since"),
    (Input::IfRange, "If-Range"),
    (Input::WebDavIf, "If"),
    (Input::Range, "Range"),
    (Input::ContentRange, "Content-Range"),
];

/// An empty body may be spelt out as JSON, with some white space.
const EMPTY_BODY_BYTES: usize = 64;

#[derive(Clone, Copy)]
struct Set(u64);

impl Set {
    const EMPTY: Set = Set(0);

    const fn with(self, inputs: &[Input]) -> Set {
        match inputs {
            [] => self,
            [first, rest @ ..] => Set(self.0 | 1 << *first as u32).with(rest),
        }
    }

    fn has(self, input: Input) -> bool {
        self.0 & 1 << input as u32 != 0
    }
}

/// What one route does with each input.
#[derive(Clone, Copy)]
pub(super) struct Inputs {
    acted_on: Set,
    harmless: Set,
    /// The handler refuses a request that lacks one of these.
    required: Set,
    in_path: Option<Input>,
}

impl Inputs {
    /// A change outside any transaction. It takes no locks, so how it would take them does not matter. It makes no
    /// commit either, and a client may sign all its requests alike.
    pub const CHANGE: Inputs =
        Inputs { acted_on: Set::EMPTY, harmless: Set::EMPTY, required: Set::EMPTY, in_path: None }.harmless(&[
            Input::LockTimeout,
            Input::ForUpdate,
            Input::AuthorHeader,
            Input::Message,
            Input::LastEventId,
        ]);

    /// A read outside any transaction. It can be repeated, and HTTP lets it answer in full when a client has asked
    /// only for what its cache lacks.
    pub const VIEW: Inputs = Inputs::CHANGE.harmless(&[
        Input::IdempotencyKey,
        Input::IfNoneMatch,
        Input::IfModifiedSince,
        Input::IfRange,
        Input::Range,
    ]);

    /// A read of documents, which may be part of a transaction or of the past.
    pub const READ: Inputs =
        Inputs::VIEW.and(&[Input::Txn, Input::LockTimeout, Input::ForUpdate, Input::At, Input::Stale]);

    /// A write of documents, which may be part of a transaction.
    pub const WRITE: Inputs =
        Inputs::CHANGE.and(&[Input::Txn, Input::LockTimeout, Input::IdempotencyKey]).conditional().signed();

    /// The route also acts on these.
    pub const fn and(self, inputs: &[Input]) -> Inputs {
        Inputs { acted_on: self.acted_on.with(inputs), ..self }
    }

    /// The route acts on these, and cannot do without them.
    pub const fn requiring(self, inputs: &[Input]) -> Inputs {
        Inputs { required: self.required.with(inputs), ..self.and(inputs) }
    }

    pub const fn conditional(self) -> Inputs {
        self.and(&[Input::IfMatch, Input::IfNoneMatch])
    }

    /// The route notes who makes a commit, and why.
    pub const fn signed(self) -> Inputs {
        self.and(&[Input::AuthorHeader, Input::Message])
    }

    /// Acting on these would change neither the route's effect nor its answer.
    pub const fn harmless(self, inputs: &[Input]) -> Inputs {
        Inputs { harmless: self.harmless.with(inputs), ..self }
    }

    /// The path names a document or a transaction, which the parameter for it may name again.
    pub const fn in_path(self, parameter: Input) -> Inputs {
        Inputs { in_path: Some(parameter), ..self }
    }

    pub fn acts_on(self, input: Input) -> bool {
        self.acted_on.has(input)
    }

    pub fn requires(self, input: Input) -> bool {
        self.required.has(input)
    }

    /// The parameters that are acted on, with their names.
    pub fn parameters(self) -> impl Iterator<Item = (Input, &'static str)> {
        PARAMETERS.into_iter().filter(move |(input, _)| self.acts_on(*input))
    }

    /// The headers that are acted on, with their names.
    pub fn headers(self) -> impl Iterator<Item = (Input, &'static str)> {
        HEADERS.into_iter().filter(move |(input, _)| self.acts_on(*input))
    }

    fn accepts(self, input: Input) -> bool {
        self.acts_on(input) || self.harmless.has(input)
    }

    /// Refuses a parameter or header that would be ignored.
    pub fn check_head(self, request: &Request) -> Result<()> {
        for pair in request.uri().query().unwrap_or("").split('&').filter(|pair| !pair.is_empty()) {
            self.check_parameter(request, pair)?;
        }
        for sent in request.headers().keys() {
            let known = HEADERS.iter().find(|(_, name)| name.eq_ignore_ascii_case(sent.as_str()));
            let Some(&(input, name)) = known.filter(|(input, _)| !self.accepts(*input)) else { continue };
            // RFC 9110 lets the more exact condition take the place of the date.
            if input != Input::IfUnmodifiedSince || !request.headers().contains_key(header::IF_MATCH) {
                return Err(refusal(request, "header", name, self.headers()));
            }
        }
        Ok(())
    }

    /// `pair` is still percent-encoded: its value may be a long expression, which is seldom needed here.
    fn check_parameter(self, request: &Request, pair: &str) -> Result<()> {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = percent_decode_str(name).decode_utf8_lossy();
        match PARAMETERS.iter().find(|(_, known)| *known == name).map(|(input, _)| *input) {
            Some(input) if self.accepts(input) => Ok(()),
            // These values narrow nothing.
            Some(Input::Prefix | Input::After) if value.is_empty() => Ok(()),
            Some(Input::Offset) if value == "0" => Ok(()),
            Some(input) if self.in_path == Some(input) => check_against_path(request, input, pair),
            _ => Err(refusal(request, "parameter", &name, self.parameters())),
        }
    }
}

fn check_against_path(request: &Request, input: Input, pair: &str) -> Result<()> {
    let (name, value) = form_urlencoded::parse(pair.as_bytes()).next().unwrap_or_default();
    let rest = Target::of(request.uri().path()).rest;
    // Only a document's name may hold a slash.
    let named = if input == Input::Document { rest } else { rest.split('/').next().unwrap_or(rest) };
    let named = percent_decode_str(named).decode_utf8_lossy();
    if named != value {
        return Err(Code::BadRequest.because(format!("the path names {named:?}, but {name} is {value:?}")));
    }
    Ok(())
}

fn refusal(request: &Request, kind: &str, name: &str, taken: impl Iterator<Item = (Input, &'static str)>) -> Error {
    let taken = taken.map(|(_, name)| name).collect::<Vec<_>>().join(", ");
    let advice = if taken.is_empty() { "leave it out".into() } else { format!("it takes {taken}") };
    let (method, path) = (request.method(), request.uri().path());
    Code::BadRequest.because(format!("{method} {path} does not act on the {kind} {name:?}; {advice}"))
}

/// Refuses a body that says something, for a route that reads none. Many clients send `{}` with every request.
pub(super) async fn check_empty(body: Body, timeout: Duration) -> Result<()> {
    let stalled = |_| Code::RequestTimeout.because("the request's body comes too slowly (client_timeout_ms)");
    let bytes = tokio::time::timeout(timeout, to_bytes(body, EMPTY_BODY_BYTES)).await.map_err(stalled)?;
    let is_empty = |bytes: &[u8]| {
        let text = decode(bytes).map(|text| text.split_ascii_whitespace().collect::<String>());
        matches!(text.as_deref(), Ok("" | "{}" | "null" | "\"\""))
    };
    match bytes {
        Ok(bytes) if is_empty(&bytes) => Ok(()),
        _ => Err(Code::BadRequest.because("this request takes no body, and would not act on what this one says")),
    }
}

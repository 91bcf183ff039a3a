//! What every request on a collection has: its names, its query parameters and its headers.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, Uri};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use transactions::Authorship;
use tree::Share;
use uuid::Uuid;

use super::access::{Caller, Right};
use super::authorship::authorship;
use crate::error::{Code, Error, Result};
use crate::history::Order;
use crate::service::{Access, Collection, DOCUMENT_NAME_BYTES, Idempotency, Language, Moment, Service};

const DEFAULT_LOCK_TIMEOUT_MS: u64 = 10_000;
const MAX_LOCK_TIMEOUT_MS: u64 = 86_400_000;
const COLLECTION_NAME_BYTES: usize = 255;
const KEY_BYTES: usize = 255;

/// The values of the query string. A parameter that is given twice is refused.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Parameters {
    /// The transaction to run in. Without it, the request is a transaction of its own.
    txn: Option<String>,
    /// The longest wait for locks: 10,000 by default, and 0 does not wait.
    lock_timeout_ms: Option<u64>,
    /// A read in a transaction takes update locks.
    pub for_update: bool,
    /// The one document that `/` stands for, that the nodes must lie in, or whose history is meant.
    pub document: Option<String>,
    /// The expression.
    pub q: Option<String>,
    /// The rules for conversions, comparisons and numbers, over the expression's version and the collection's setting.
    pub language: Option<Language>,
    /// Elements that come and go among indented siblings have lines of their own. The default is the collection's.
    pub indent: Option<bool>,
    /// The answer lists the ids of the inserted nodes.
    pub return_ids: Option<bool>,
    /// The most entries to answer.
    pub limit: Option<usize>,
    /// How many items to skip.
    pub offset: usize,
    /// Only names that begin so.
    pub prefix: String,
    /// Only names after this one: the `next` of the page before.
    pub after: Option<String>,
    /// A version, or a time as in RFC 3339: the collection is read as it was then.
    #[schemars(with = "Option<String>")]
    pub at: Option<Moment>,
    /// A read does not wait for what SQL has done to the collection's source.
    pub stale: bool,
    /// Only the commits after this version or time. Without it, all that are kept.
    #[schemars(with = "Option<String>")]
    pub since: Option<Moment>,
    /// Only the commits up to and with this version or time.
    #[schemars(with = "Option<String>")]
    pub until: Option<Moment>,
    /// Which commits come first: the oldest, by default.
    pub order: Option<Order>,
    /// The longest wait for a commit, if there is none to answer yet.
    pub wait_ms: Option<u64>,
    /// Only the changes that concern the subtree of the node with this id.
    pub node: Option<String>,
    /// Only the commits of this author.
    pub author: Option<String>,
    /// The version or time whose document is compared.
    #[schemars(with = "Option<String>")]
    pub from: Option<Moment>,
    /// The version or time that it is compared with: the present, by default.
    #[schemars(with = "Option<String>")]
    pub to: Option<Moment>,
    /// The oldest version or time that is kept.
    #[schemars(with = "Option<String>")]
    pub before: Option<Moment>,
    /// The ETag, with its quotes, of the version that the body is an edit of. Only what differs from that is changed.
    pub base: Option<String>,
}

pub(super) struct Call {
    pub service: Arc<Service>,
    pub caller: Caller,
    /// The memory of the body, and of what is made of it.
    pub share: Mutex<Share>,
    pub name: String,
    /// The path's other variable parts, decoded.
    pub parts: Vec<String>,
    pub parameters: Parameters,
    pub headers: HeaderMap,
    pub method: Method,
    uri: Uri,
}

impl FromRequestParts<Arc<Service>> for Call {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, service: &Arc<Service>) -> Result<Call> {
        let path = RawPathParams::from_request_parts(request, service).await;
        let path = path.map_err(|_| Code::BadRequest.because("the path is not UTF-8 once it is percent-decoded"))?;
        let mut parts = path.iter().map(|(_, value)| value.to_owned());
        let name = parts.next().unwrap_or_default();
        check_collection_name(&name)?;
        let parameters =
            serde_urlencoded::Deserializer::new(form_urlencoded::parse(request.uri.query().unwrap_or("").as_bytes()));
        Ok(Call {
            service: service.clone(),
            caller: request.extensions.remove().ok_or_else(|| Code::Internal.because("the request has no caller"))?,
            share: Mutex::new(Share::new(service.scheduler().memory().clone())),
            name,
            parts: parts.collect(),
            parameters: serde_path_to_error::deserialize(parameters)
                .map_err(|error| Code::BadRequest.because(format!("in the query string, {error}")))?,
            headers: std::mem::take(&mut request.headers),
            method: request.method.clone(),
            uri: request.uri.clone(),
        })
    }
}

pub(super) fn check_name(what: &str, name: &str, bytes: usize) -> Result<()> {
    if name.is_empty() || name.len() > bytes || name.contains(char::is_control) {
        return Err(Code::BadRequest.because(format!("{what} has 1 to {bytes} bytes, and no control characters")));
    }
    Ok(())
}

pub(super) fn check_collection_name(name: &str) -> Result<()> {
    check_name("a collection's name", name, COLLECTION_NAME_BYTES)
}

/// What a field of the body and the parameter of the same name say. `what` names their values, in the plural.
pub(super) fn agreed<T: PartialEq>(what: &str, field: Option<T>, parameter: Option<T>) -> Result<Option<T>> {
    match (field, parameter) {
        (Some(field), Some(parameter)) if field != parameter => {
            Err(Code::BadRequest.because(format!("the body and the query string name different {what}")))
        }
        (field, parameter) => Ok(field.or(parameter)),
    }
}

fn transaction_id(text: &str) -> Result<Uuid> {
    text.parse().map_err(|_| Code::NotFound.because(format!("{text:?} is not the id of a transaction")))
}

impl Call {
    pub async fn collection(&self) -> Result<Arc<Collection>> {
        self.service.collection(&self.name).await
    }

    pub fn document_name(&self) -> Result<&str> {
        check_name("a document's name", &self.parts[0], DOCUMENT_NAME_BYTES).map(|()| self.parts[0].as_str())
    }

    /// The parameter `document`, for a route that asks the database about it.
    pub fn document_parameter(&self) -> Result<Option<&str>> {
        let checked = |name| check_name("a document's name", name, DOCUMENT_NAME_BYTES).map(|()| name);
        self.parameters.document.as_deref().map(checked).transpose()
    }

    /// A header that can have only one value.
    pub fn header(&self, name: HeaderName) -> Result<Option<&str>> {
        let mut values = self.headers.get_all(&name).iter();
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            return Err(Code::BadRequest.because(format!("the header {name} is given twice, with different values")));
        }
        let text = first.map(|value| value.to_str()).transpose();
        text.map_err(|_| Code::BadRequest.because(format!("the header {name} is not ASCII")))
    }

    pub fn has_transaction(&self) -> bool {
        self.parameters.txn.is_some()
    }

    pub fn require(&self, right: Right) -> Result<()> {
        self.caller.require(right, Some(&self.name))
    }

    /// The id of a transaction that the caller may work in.
    pub fn own_transaction(&self, text: &str) -> Result<Uuid> {
        let id = transaction_id(text)?;
        let foreign = || Code::Forbidden.because(format!("transaction {id} was not begun with this token"));
        self.caller.began(id).then_some(id).ok_or_else(foreign)
    }

    /// The id of a transaction that the caller may ask about and roll back.
    pub fn overseen_transaction(&self, text: &str) -> Result<Uuid> {
        if self.is_admin() { transaction_id(text) } else { self.own_transaction(text) }
    }

    pub fn is_admin(&self) -> bool {
        self.caller.may(Right::Admin, Some(&self.name))
    }

    /// The memory that the request holds for its body.
    pub fn body_bytes(&self) -> usize {
        self.share.lock().bytes()
    }

    pub fn authorship(&self) -> Result<Authorship> {
        authorship(&self.headers, &self.caller)
    }

    /// How to run a request that changes nothing.
    pub fn access(&self) -> Result<Access> {
        if self.parameters.for_update {
            self.require(Right::Write)?;
        }
        let timeout = self.parameters.lock_timeout_ms.unwrap_or(DEFAULT_LOCK_TIMEOUT_MS).min(MAX_LOCK_TIMEOUT_MS);
        Ok(Access {
            transaction: self.parameters.txn.as_deref().map(|id| self.own_transaction(id)).transpose()?,
            lock_timeout: Duration::from_millis(timeout),
            for_update: self.parameters.for_update,
            at: self.parameters.at,
            may_be_stale: self.parameters.stale,
            body_bytes: self.body_bytes(),
            ..Access::default()
        })
    }

    /// How to run a request that may change something.
    pub fn writing_access(&self, body: &[u8]) -> Result<Access> {
        self.require(Right::Write)?;
        if self.parameters.stale {
            return Err(Code::BadRequest.because("stale goes with a read: a write must see what SQL has committed"));
        }
        if self.parameters.at.is_some() {
            return Err(Code::BadRequest.because("at goes with a read: the past cannot be changed"));
        }
        let access = Access { authorship: self.authorship()?, ..self.access()? };
        let Some(key) = self.header(HeaderName::from_static("idempotency-key"))? else { return Ok(access) };
        check_name("an Idempotency-Key", key, KEY_BYTES)?;
        if self.has_transaction() {
            return Err(Code::BadRequest.because("an Idempotency-Key goes with a write that has no txn"));
        }
        // The lock timeout is no part of what is asked: a repetition may well have a longer one.
        let Parameters { document, language, indent, return_ids, base, .. } = &self.parameters;
        let mut head = format!("{} {} {document:?}", self.method, self.uri.path());
        // Without these, the fingerprint must be the one that format 5 has stored.
        if language.is_some() || indent.is_some() || return_ids.is_some() {
            head += &format!(" {language:?} {indent:?} {return_ids:?}");
        }
        head.extend(base.iter().map(|base| format!(" base={base:?}")));
        head.push('\n');
        let fingerprint = Sha256::new().chain_update(head).chain_update(body).finalize().to_vec();
        Ok(Access { idempotency: Some(Idempotency { key: self.caller.own_key(key), fingerprint }), ..access })
    }
}

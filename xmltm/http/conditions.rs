//! Entity tags and conditional requests, as RFC 9110 has them.

use axum::http::{HeaderName, header};
use tree::View;

use super::call::Call;
use crate::error::{Code, Error, Result};
use crate::precondition::{Precondition, Presence};
use crate::service::Collection;

/// Neither a collection's id nor a revision is ever given twice.
pub(super) fn etag(collection: u64, revision: u64) -> String {
    format!("\"{collection:x}-{revision:x}\"")
}

/// The revision in the ETag that a merge is based on.
pub(super) fn base_revision(collection: u64, tag: &str) -> Result<u64> {
    let numbers = || {
        let (owner, revision) = tag.strip_prefix('"')?.strip_suffix('"')?.split_once('-')?;
        Some((u64::from_str_radix(owner, 16).ok()?, u64::from_str_radix(revision, 16).ok()?))
    };
    match numbers().filter(|&(owner, revision)| etag(owner, revision) == tag) {
        Some((owner, revision)) if owner == collection => Ok(revision),
        Some(_) => Err(Code::BadRequest.because(format!("the base {tag} is not an ETag of this collection"))),
        None => Err(Code::BadRequest
            .because(format!("base takes an ETag as it was given, with its quotes, and not `{tag:.80}`"))),
    }
}

enum Tags {
    Any,
    Listed(Vec<String>),
}

pub(super) struct Conditions {
    if_match: Option<Tags>,
    if_none_match: Option<Tags>,
}

impl Tags {
    fn of(call: &Call, name: HeaderName) -> Option<Tags> {
        let values = call.headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let tags: Vec<String> =
            values.flat_map(|value| value.split(',').map(|tag| tag.trim().to_owned()).collect::<Vec<_>>()).collect();
        match &tags[..] {
            [] => None,
            tags if tags.iter().all(|tag| tag == "*") => Some(Tags::Any),
            _ => Some(Tags::Listed(tags)),
        }
    }

    fn hold(&self, current: Option<&str>, weakly: bool) -> bool {
        let is_it = |tag: &String| current == Some(tag) || (weakly && current == tag.strip_prefix("W/"));
        current.is_some() && (matches!(self, Tags::Any) || matches!(self, Tags::Listed(tags) if tags.iter().any(is_it)))
    }
}

/// A star in quotes is well-formed, but is meant as the star.
fn is_tag(text: &str) -> bool {
    let quoted = text.strip_prefix("W/").unwrap_or(text);
    let inner = quoted.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.is_some_and(|inner| inner != "*" && !inner.contains('"'))
}

fn unmet(header: &str, reason: &str) -> Error {
    Code::PreconditionFailed.because(format!("{header} does not hold: {reason}"))
}

impl Conditions {
    /// For a read that can answer 304.
    pub fn of(call: &Call) -> Conditions {
        Conditions { if_match: Tags::of(call, header::IF_MATCH), if_none_match: Tags::of(call, header::IF_NONE_MATCH) }
    }

    /// For a read whose answer has no ETag of its own, and so is always given in full.
    pub fn of_read(call: &Call) -> Conditions {
        Conditions { if_match: Tags::of(call, header::IF_MATCH), if_none_match: None }
    }

    /// A misspelt tag matches nothing, so in `If-None-Match` it would let every write through.
    pub fn of_write(call: &Call) -> Result<Conditions> {
        let conditions = Conditions::of(call);
        if let Some(Tags::Listed(tags)) = &conditions.if_none_match
            && let Some(tag) = tags.iter().find(|tag| !is_tag(tag))
        {
            return Err(Code::BadRequest
                .because(format!("If-None-Match takes a lone * or ETags with their quotes, and not `{tag:.80}`")));
        }
        Ok(conditions)
    }

    pub fn is_empty(&self) -> bool {
        self.if_match.is_none() && self.if_none_match.is_none()
    }

    /// Fails if `If-Match` does not hold of a document, and says whether `If-None-Match` does.
    pub fn test(&self, current: Option<&str>) -> Result<bool> {
        if self.if_match.as_ref().is_some_and(|tags| !tags.hold(current, false)) {
            let found =
                current.map_or("there is no such document".into(), |tag| format!("the document's ETag is {tag}"));
            return Err(unmet("If-Match", &found));
        }
        Ok(self.if_none_match.as_ref().is_none_or(|tags| !tags.hold(current, true)))
    }

    /// Fails unless both hold of a document. It is part of a request's work, so what it reads is locked with the rest.
    pub fn check(&self, view: &View, collection: u64, name: &str) -> Result<()> {
        let current = match (&self.if_match, &self.if_none_match) {
            (None, None) => return Ok(()),
            // Comparing a tag reads the whole document; `*` reads only its name.
            (Some(Tags::Listed(_)), _) | (_, Some(Tags::Listed(_))) => {
                view.whole(name).map(|document| etag(collection, document.revision))
            }
            _ => view.document(name)?.map(|_| String::new()),
        };
        if self.test(current.as_deref())? { Ok(()) } else { Err(unmet("If-None-Match", "the document exists")) }
    }

    pub fn on_document(self, collection: u64) -> impl Precondition {
        move |view: &View, name: &str| self.check(view, collection, name)
    }

    /// Like [`Conditions::on_document`]. A row of the source counts as being there even if it is no document.
    pub fn on_row(self, collection: &Collection) -> impl Precondition + use<> {
        let (id, source) = (collection.id(), collection.source.clone());
        move |view: &View, name: &str| {
            self.check(view, id, name)?;
            if matches!(self.if_none_match, Some(Tags::Any)) && source.has_skipped(name) {
                return Err(unmet(
                    "If-None-Match",
                    "the table has a row of this name, which is no document (skipped_rows)",
                ));
            }
            Ok(())
        }
    }

    /// For a collection, a side table or a module, as `what` says. They have no ETag, so only `*` can match.
    pub fn on_presence(&self, what: &str) -> Presence {
        let if_present = match (&self.if_match, &self.if_none_match) {
            (Some(Tags::Listed(_)), _) => Err(unmet("If-Match", &format!("a {what} has no ETag, and matches only *"))),
            (_, Some(Tags::Any)) => Err(unmet("If-None-Match", &format!("the {what} exists"))),
            _ => Ok(()),
        };
        let if_absent = match self.if_match {
            Some(_) => Err(unmet("If-Match", &format!("there is no such {what}"))),
            None => Ok(()),
        };
        Presence { if_present, if_absent }
    }
}

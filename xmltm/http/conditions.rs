//! Entity tags and conditional requests, as RFC 9110 has them.

use axum::http::{HeaderName, header};
use tree::View;

use super::call::Call;
use crate::error::{Code, Result};
use crate::transaction::Precondition;

/// Neither a collection's id nor a revision is ever given twice.
pub(super) fn etag(collection: u64, revision: u64) -> String {
    format!("\"{collection:x}-{revision:x}\"")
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
            [only] if only == "*" => Some(Tags::Any),
            _ => Some(Tags::Listed(tags)),
        }
    }

    fn hold(&self, current: Option<&str>, weakly: bool) -> bool {
        let is_it = |tag: &String| current == Some(tag) || (weakly && current == tag.strip_prefix("W/"));
        current.is_some() && (matches!(self, Tags::Any) || matches!(self, Tags::Listed(tags) if tags.iter().any(is_it)))
    }
}

impl Conditions {
    pub fn of(call: &Call) -> Conditions {
        Conditions { if_match: Tags::of(call, header::IF_MATCH), if_none_match: Tags::of(call, header::IF_NONE_MATCH) }
    }

    /// Fails if `If-Match` does not hold, and says whether `If-None-Match` does.
    pub fn test(&self, current: Option<&str>) -> Result<bool> {
        if self.if_match.as_ref().is_some_and(|tags| !tags.hold(current, false)) {
            let found =
                current.map_or("there is no such document".into(), |tag| format!("the document's ETag is {tag}"));
            return Err(Code::PreconditionFailed.because(format!("If-Match does not hold: {found}")));
        }
        Ok(self.if_none_match.as_ref().is_none_or(|tags| !tags.hold(current, true)))
    }

    /// For a request that changes a document.
    pub fn for_write(self, collection: u64) -> impl Precondition {
        move |view: &View, name: &str| {
            let current = match (&self.if_match, &self.if_none_match) {
                (None, None) => return Ok(()),
                // Comparing a tag reads the whole document; `*` reads only its name.
                (Some(Tags::Listed(_)), _) | (_, Some(Tags::Listed(_))) => {
                    view.whole(name).map(|document| etag(collection, document.revision))
                }
                _ => view.document(name)?.map(|_| String::new()),
            };
            match self.test(current.as_deref())? {
                true => Ok(()),
                false => Err(Code::PreconditionFailed.because("If-None-Match does not hold: the document exists")),
            }
        }
    }
}

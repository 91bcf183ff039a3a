//! Who makes a commit, and why: the caller's token, and the headers `Xmltm-Author` and `Xmltm-Message`.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName};
use percent_encoding::percent_decode;
use transactions::Authorship;

use super::access::Caller;
use crate::error::{Code, Result};

const AUTHOR: HeaderName = HeaderName::from_static("xmltm-author");
const MESSAGE: HeaderName = HeaderName::from_static("xmltm-message");
pub(super) const AUTHOR_BYTES: usize = 255;
const MESSAGE_BYTES: usize = 4096;

pub(super) fn authorship(headers: &HeaderMap, caller: &Caller) -> Result<Authorship> {
    let claimed = decoded(headers, AUTHOR, "Xmltm-Author", AUTHOR_BYTES)?;
    if claimed.as_deref().is_some_and(|author| author.contains(char::is_control)) {
        return Err(Code::BadRequest.because("Xmltm-Author may have no control characters"));
    }
    let author = match (caller.name(), claimed) {
        (Some(name), Some(claimed)) if *claimed != *name => {
            return Err(Code::BadRequest.because(format!(
                "the author is the token's name, {name:?}, but Xmltm-Author is {claimed:?}; leave the header out"
            )));
        }
        (name, claimed) => claimed.or_else(|| name.map(Arc::from)),
    };
    Ok(Authorship { author, message: decoded(headers, MESSAGE, "Xmltm-Message", MESSAGE_BYTES)? })
}

/// The text of a header in percent-encoded UTF-8. An empty header says nothing.
fn decoded(headers: &HeaderMap, header: HeaderName, name: &str, most: usize) -> Result<Option<Arc<str>>> {
    let refusal = |fault: &str| Code::BadRequest.because(format!("{name} {fault}"));
    let mut values = headers.get_all(header).iter();
    let Some(value) = values.next() else { return Ok(None) };
    if values.any(|other| other != value) {
        return Err(refusal("is given twice, with different values"));
    }
    let text = percent_decode(value.as_bytes()).decode_utf8();
    let text = text.map_err(|_| refusal("is not UTF-8 once it is percent-decoded; write a percent sign as %25"))?;
    if text.len() > most {
        return Err(refusal(&format!("may have {most} bytes once it is percent-decoded, and has {}", text.len())));
    }
    // PostgreSQL cannot store it.
    if text.contains('\0') {
        return Err(refusal("may not have the character NUL (%00)"));
    }
    Ok((!text.is_empty()).then(|| text.into()))
}

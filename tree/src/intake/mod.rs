//! Turns the bytes that a user sends into the text that is stored, or refuses them.
//!
//! ```text
//! bytes ─ encoding ─▶ text ─ prolog, subset ─▶ declarations ─ body ─┬─▶ draft:  the text to store
//!                                                                   └─▶ window: checked by roxmltree
//! ```
//!
//! What [`read`] accepts needs no further checks: it is well-formed and namespace-well-formed, every element and
//! attribute stands in the text itself, and every reference left in it is text that [`Doctype`] resolves within the
//! limits. Nothing here recurses on the input or touches a file or the network.

mod body;
mod chars;
mod cursor;
mod doctype;
mod draft;
mod encoding;
mod entities;
mod error;
mod limits;
mod prolog;
mod standard;
mod subset;
mod window;

pub use chars::{LineEnd, is_char, is_name_char, is_name_start, is_ncname, line_ends};
pub use doctype::Doctype;
pub use error::Error;
pub use limits::Limits;
pub(crate) use limits::{MAX_ATTRIBUTES, MAX_NAMESPACE_BYTES, MAX_NAMESPACES};
pub use prolog::doctype_end;

use cursor::Cursor;
use entities::Expansion;
use error::Fault;

/// A checked document.
#[derive(Debug, PartialEq)]
pub struct Source {
    /// What is stored and comes back.
    pub text: String,
    /// What reading values out of `text` needs.
    pub doctype: Doctype,
}

/// Decodes and checks a document. `charset` is the parameter of its media type, if it came with one.
pub fn read(bytes: Vec<u8>, charset: Option<&str>, limits: &Limits) -> Result<Source, Error> {
    let mut expansion = Expansion::new(limits, bytes.len());
    let decoded = encoding::decode(bytes, charset)?;
    let rewritten = check(&decoded.text, limits, &mut expansion).map_err(|fault| fault.locate(&decoded.text))?;
    let mut text = rewritten.unwrap_or(decoded.text);
    // Last, so that errors on the first line have the columns that the user sees.
    if decoded.relabel {
        prolog::declare_utf8(&mut text);
    }
    let doctype = Doctype { line_end: LineEnd::commonest(&text), ..expansion.doctype };
    Ok(Source { text, doctype })
}

/// Returns the text to store, if that is not `text` itself.
fn check(text: &str, limits: &Limits, expansion: &mut Expansion) -> Result<Option<String>, Fault> {
    let mut cursor = Cursor::new(text);
    let declarations = prolog::read(&mut cursor, expansion)?;
    let (mut cursor, mut draft) = body::read(cursor, &declarations, expansion, limits.depth)?;
    let root_end = cursor.at;
    prolog::epilog(&mut cursor)?;
    draft.keep(&text[root_end..]);
    Ok(draft.finish())
}

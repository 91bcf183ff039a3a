//! The one error of this crate.

/// A failed operation on a value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{code}: {detail}")]
pub struct Error {
    /// The W3C's code, such as `FORG0001`.
    pub code: &'static str,
    pub detail: String,
}

impl Error {
    /// The code for an exceeded fixed bound, where the standard has none of its own.
    pub const LIMIT: &'static str = "XPDY0130";

    pub fn new(code: &'static str, detail: impl Into<String>) -> Error {
        Error { code, detail: detail.into() }
    }
}

/// Quotes a text for a message, and cuts it short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("\"{}…\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}

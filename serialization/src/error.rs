//! Why a value could not be written or read.

use tree::Fault;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// An error that the standards name.
    #[error("{code}: {detail}")]
    Coded { code: &'static str, detail: String },
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl Error {
    pub(crate) fn coded(code: &'static str, detail: impl Into<String>) -> Error {
        Error::Coded { code, detail: detail.into() }
    }
}

/// The start of a text in quotes, so that a message stays short whatever it cites.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

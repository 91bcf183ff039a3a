//! Why a document is refused, and where.

/// Why a document is refused.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Lines and columns count from 1, in characters of the text as it was sent.
    #[error("{detail} (line {line}, column {column})")]
    Malformed { detail: String, line: u32, column: u32 },
    /// `detail` names the limit.
    #[error("{detail}")]
    Limit { detail: String },
}

/// An [`Error`] whose place is still a byte offset.
#[derive(Debug)]
pub(super) enum Fault {
    Malformed { at: usize, detail: String },
    Limit(String),
}

impl Fault {
    #[cold]
    pub fn at(at: usize, detail: impl Into<String>) -> Fault {
        Fault::Malformed { at, detail: detail.into() }
    }

    /// Moves a fault found in an entity or a default to the place in the document that led there.
    pub fn within(self, what: &str, at: usize) -> Fault {
        match self {
            Fault::Malformed { detail, .. } => Fault::at(at, format!("in {what}: {detail}")),
            limit => limit,
        }
    }

    pub fn locate(self, text: &str) -> Error {
        match self {
            Fault::Malformed { at, detail } => Error::after(&text[..text.floor_char_boundary(at)], detail),
            Fault::Limit(detail) => Error::Limit { detail },
        }
    }
}

impl Error {
    /// An error at the place that follows the text `before`.
    pub(super) fn after(before: &str, detail: String) -> Error {
        let before = before.strip_prefix('\u{feff}').unwrap_or(before);
        let bytes = before.as_bytes();
        let (mut line, mut line_start) = (1usize, 0);
        for at in memchr::memchr2_iter(b'\n', b'\r', bytes) {
            line += usize::from(!bytes[at..].starts_with(b"\r\n"));
            line_start = at + 1;
        }
        let column = before[line_start..].chars().count() + 1;
        let narrow = |count| u32::try_from(count).unwrap_or(u32::MAX);
        Error::Malformed { detail, line: narrow(line), column: narrow(column) }
    }
}

/// A user's name, cut to a length that suits a message, with control characters spelled out.
pub(super) fn brief(name: &str) -> String {
    let mut chars = name.chars();
    let mut shown = String::new();
    for c in chars.by_ref().take(80) {
        if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown.extend(chars.next().map(|_| '…'));
    shown
}

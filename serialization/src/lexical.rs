//! Whitespace and booleans as XML Schema reads them.

pub(crate) const WHITESPACE: [char; 4] = [' ', '\t', '\n', '\r'];

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(WHITESPACE)
}

pub(crate) fn is_blank(text: &str) -> bool {
    trim(text).is_empty()
}

pub(crate) fn boolean(text: &str) -> Option<bool> {
    match trim(text) {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

//! What an answer or an error adds to explain itself, such as why a query found nothing or an update changed nothing.

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use query::{Expression, Outcome};
use tree::View;

use crate::error::{Code, Error, Result};

/// An answer that is no JSON object has one of these for each hint.
const HEADER: HeaderName = HeaderName::from_static("xmltm-hint");
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
/// Proxies refuse an answer whose head has more than a few kilobytes.
const HEADER_BYTES: usize = 2048;

/// Each verb of the update language, and how it goes on.
const UPDATES: [(&str, &str); 5] = [
    ("delete", "delete nodes PATH"),
    ("insert", "insert nodes CONTENT into PATH"),
    ("replace", "replace value of node PATH with VALUE` or `replace node PATH with CONTENT"),
    ("rename", "rename node PATH as NAME"),
    ("move", "move node PATH into PATH"),
];

/// A verb straight before a path is the first step of that path, so `delete /r/c` is a query.
fn verb_as_step(text: &str) -> Option<String> {
    let words = || text.split_ascii_whitespace();
    words().zip(words().skip(1)).filter(|(_, next)| next.starts_with('/')).find_map(|(word, _)| {
        let word = word.rsplit(['(', ',']).next().unwrap_or(word);
        let (_, form) = UPDATES.iter().find(|(verb, _)| verb.eq_ignore_ascii_case(word))?;
        Some(format!("`{word}` is read as an element's name here, and changes nothing: write `{form}`"))
    })
}

/// `text` is what the expression was compiled from.
pub(super) fn for_query(expression: &Expression, text: &str, outcome: &Outcome, view: &View) -> Result<Vec<String>> {
    let mut hints = outcome.hints.clone();
    if expression.suspects_names(outcome) {
        hints.extend(verb_as_step(text).into_iter().chain(expression.hints(view)?));
    }
    Ok(hints)
}

pub(super) fn for_update(expression: &Expression, text: &str, outcome: &Outcome, view: &View) -> Result<Vec<String>> {
    let mut hints = outcome.hints.clone();
    if expression.is_updating() && expression.declares_output() {
        hints.push(
            "an update is answered in JSON, whatever output it declares: write update:output(serialize(…))".into(),
        );
    }
    if outcome.changes > 0 {
        return Ok(hints);
    }
    let only_reads = || "the expression has no insert, delete, replace, rename or move: send a query to /query".into();
    // Where an update is expected, `delete/r/c` is not meant as a path either.
    let cannot_update =
        (!expression.is_updating()).then(|| verb_as_step(&text.replacen('/', " /", 1)).unwrap_or_else(only_reads));
    hints.extend(cannot_update.into_iter().chain(expression.hints(view)?));
    Ok(hints)
}

/// Most updates fail when their target or an operand is not found, so the hints go into the error.
pub(super) fn explained(mut error: Error, expression: &Expression, view: &View) -> Error {
    if matches!(&error.code, Code::Dynamic(code) if code == "XUDY0027" || code == "ambiguous-expression") {
        match expression.hints(view) {
            Ok(hints) => error.detail.extend(hints.iter().map(|hint| format!("; {hint}"))),
            Err(fault) => return fault.into(),
        }
    }
    error
}

/// As many hints as fit, in percent-encoded UTF-8.
pub(super) fn headers(hints: &[String]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    let mut room = HEADER_BYTES;
    for hint in hints.iter().map(|hint| utf8_percent_encode(hint, ESCAPED).to_string()) {
        if let Some(left) = room.checked_sub(hint.len()) {
            room = left;
            headers.append(HEADER, HeaderValue::try_from(hint).expect("percent-encoded text makes a header"));
        }
    }
    headers
}

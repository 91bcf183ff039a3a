//! `fn:format-dateTime`, `fn:format-date` and `fn:format-time`.

use super::marker::{Calendar, Marker};
use crate::error::{Error, quoted};
use crate::temporal::Temporal;

/// The bound on the sum of a picture's minimum widths, which keeps a short picture from giving a huge result.
const PADDING: usize = 10_000;
const WHITESPACE: [char; 4] = [' ', '\t', '\r', '\n'];
/// The standard's other calendars, which fall back to the Gregorian one.
const OTHER_CALENDARS: [&str; 25] = [
    "AH", "AME", "AM", "AP", "AS", "BE", "CB", "CL", "CS", "EE", "FE", "JE", "KE", "KY", "ME", "MS", "NS", "OS", "RS",
    "SE", "SH", "SS", "TE", "VE", "VS",
];

/// Writes English and the Gregorian calendar, and begins with a note if another language or calendar was asked for.
/// No place is known, so the value stays in its own timezone.
pub fn format_temporal(
    value: &Temporal,
    picture: &str,
    language: Option<&str>,
    calendar: Option<&str>,
    _place: Option<&str>,
) -> Result<String, Error> {
    if value.kind().is_duration() {
        return Err(Error::new("XPTY0004", "a duration cannot be formatted as a date or a time"));
    }
    let invalid = |reason| Error::new("FOFD1340", format!("the picture {} is invalid: {reason}", quoted(picture)));
    let mut text = String::new();
    let calendar = calendar_named(calendar.unwrap_or("AD"))?.unwrap_or_else(|| {
        text += "[Calendar: AD]";
        Calendar::AnnoDomini
    });
    if language.is_some_and(is_other_language) {
        text += "[Language: en]";
    }
    let mut padding = 0usize;
    let mut rest = picture;
    while let Some(start) = rest.find(['[', ']']) {
        text += &rest[..start];
        let (bracket, after) = rest[start..].split_at(1);
        if let Some(after) = after.strip_prefix(bracket) {
            text += bracket;
            rest = after;
            continue;
        }
        let closed = after.split_once(']').filter(|(marker, _)| bracket == "[" && !marker.contains('['));
        let (marker, after) = closed.ok_or_else(|| invalid("a bracket that encloses no marker must be doubled"))?;
        let marker = marker.replace(WHITESPACE, "");
        let marker = Marker::parse(&marker).map_err(invalid)?;
        if marker.needs().is_some_and(|field| !value.kind().has(field)) {
            let detail = format!("an {} has no component [{}]", value.kind().name(), marker.component);
            return Err(Error::new("FOFD1350", detail));
        }
        padding = padding.saturating_add(marker.min_width);
        if padding > PADDING {
            return Err(Error::new(Error::LIMIT, format!("the widths in a picture add up to more than {PADDING}")));
        }
        text += &marker.write(value, calendar).map_err(invalid)?;
        rest = after;
    }
    Ok(text + rest)
}

/// A text that is no language tag asks for the default language.
fn is_other_language(tag: &str) -> bool {
    let primary = tag.trim_matches(WHITESPACE).split('-').next().unwrap_or_default();
    (1..=8).contains(&primary.len())
        && primary.bytes().all(|byte| byte.is_ascii_alphabetic())
        && !primary.eq_ignore_ascii_case("en")
}

/// `None` for a calendar that is not supported. Any name in a namespace may stand for one.
fn calendar_named(name: &str) -> Result<Option<Calendar>, Error> {
    let name = name.trim_matches(WHITESPACE);
    let name = name.strip_prefix("Q{}").unwrap_or(name);
    let is_in_namespace = match name.strip_prefix("Q{") {
        Some(rest) => rest.split_once('}').is_some_and(|(_, local)| is_name(local)),
        None => name.split_once(':').is_some_and(|(prefix, local)| is_name(prefix) && is_name(local)),
    };
    match name {
        "AD" => Ok(Some(Calendar::AnnoDomini)),
        "CE" => Ok(Some(Calendar::CommonEra)),
        "ISO" => Ok(Some(Calendar::Iso)),
        _ if is_in_namespace || OTHER_CALENDARS.contains(&name) => Ok(None),
        _ => Err(Error::new("FOFD1340", format!("{} is not the name of a calendar", quoted(name)))),
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && text.chars().all(|next| next.is_alphanumeric() || matches!(next, '_' | '-' | '.'))
}

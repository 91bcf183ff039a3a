//! The character classes of XML 1.0, fifth edition, and its line ends.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// Whether a document may hold `c` at all.
pub fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The production NameStartChar, which includes the colon.
pub fn is_name_start(c: char) -> bool {
    matches!(c,
        'a'..='z' | 'A'..='Z' | '_' | ':'
        | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{2ff}' | '\u{370}'..='\u{37d}'
        | '\u{37f}'..='\u{1fff}' | '\u{200c}'..='\u{200d}' | '\u{2070}'..='\u{218f}' | '\u{2c00}'..='\u{2fef}'
        | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}' | '\u{10000}'..='\u{effff}')
}

/// The production NameChar, which includes the colon.
pub fn is_name_char(c: char) -> bool {
    is_name_start(c) || matches!(c, '0'..='9' | '-' | '.' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}')
}

/// Whether `name` is a name without a colon.
pub fn is_ncname(name: &str) -> bool {
    name.starts_with(is_name_start) && name.chars().all(|c| c != ':' && is_name_char(c))
}

pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// How a document ends its lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LineEnd {
    Lf,
    CrLf,
    Cr,
}

impl LineEnd {
    /// The one that a text has most often, or `None` if the text has no CR. A tie goes to CR LF, and then to LF.
    pub(crate) fn commonest(text: &str) -> Option<LineEnd> {
        let bytes = text.as_bytes();
        let (mut pairs, mut returns) = (0, 0);
        for at in memchr::memchr_iter(b'\r', bytes) {
            *(if bytes.get(at + 1) == Some(&b'\n') { &mut pairs } else { &mut returns }) += 1;
        }
        if pairs + returns == 0 {
            return None;
        }
        let feeds = memchr::memchr_iter(b'\n', bytes).count() - pairs;
        let counts = [(LineEnd::Cr, returns), (LineEnd::Lf, feeds), (LineEnd::CrLf, pairs)];
        counts.into_iter().max_by_key(|(_, count)| *count).map(|(line_end, _)| line_end)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            LineEnd::Lf => "\n",
            LineEnd::CrLf => "\r\n",
            LineEnd::Cr => "\r",
        }
    }
}

/// Turns CR LF and CR into LF.
pub fn line_ends(raw: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\r', raw.as_bytes()).is_none() {
        return Cow::Borrowed(raw);
    }
    let mut lines = raw.split('\r');
    let mut value = String::with_capacity(raw.len());
    value.extend(lines.next());
    for line in lines {
        value.push('\n');
        value.push_str(line.strip_prefix('\n').unwrap_or(line));
    }
    Cow::Owned(value)
}

/// Appends `value` so that it reads back the same as character data or, if `in_attribute`, between either quotes.
pub(super) fn push_escaped(out: &mut String, value: &str, in_attribute: bool) {
    for c in value.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '\r' => out.push_str("&#13;"),
            '\n' if in_attribute => out.push_str("&#10;"),
            '\t' if in_attribute => out.push_str("&#9;"),
            '"' if in_attribute => out.push_str("&quot;"),
            '\'' if in_attribute => out.push_str("&apos;"),
            _ => out.push(c),
        }
    }
}

/// Appends raw text that did not follow `out` before, so that no CR LF or `]]>` forms across the seam.
pub(super) fn join(out: &mut String, raw: &str) {
    let (seam, rest) = match raw.as_bytes() {
        [b'\n', ..] if out.ends_with('\r') => ("\n", raw),
        [b'>', ..] if out.ends_with("]]") => ("&gt;", &raw[1..]),
        [b']', b'>', ..] if out.ends_with(']') => ("]&gt;", &raw[2..]),
        _ => ("", raw),
    };
    out.push_str(seam);
    out.push_str(rest);
}

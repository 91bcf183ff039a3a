//! What stands around the root element: the XML declaration, the DOCTYPE, comments and processing instructions.

use std::ops::Range;

use super::chars::is_space;
use super::cursor::Cursor;
use super::entities::Expansion;
use super::error::{Fault, brief};
use super::subset::{self, Declarations};

pub(super) struct XmlDeclaration {
    version_end: usize,
    pub encoding: Option<Range<usize>>,
    standalone: bool,
}

/// Takes the byte order mark and the XML declaration, where there are any.
pub(super) fn xml_declaration(cursor: &mut Cursor) -> Result<Option<XmlDeclaration>, Fault> {
    cursor.eat("\u{feff}");
    if !(cursor.sees("<?xml") && cursor.bytes().get(5).is_some_and(|&byte| is_space(byte))) {
        return Ok(None);
    }
    cursor.at += 5;
    let is_version = |value: &str| {
        value.strip_prefix("1.").is_some_and(|minor| !minor.is_empty() && minor.bytes().all(|b| b.is_ascii_digit()))
    };
    let is_encoding = |value: &str| {
        value.starts_with(|c: char| c.is_ascii_alphabetic())
            && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    if field(cursor, "version", is_version)?.is_none() {
        return Err(Fault::at(cursor.at, "the XML declaration must start with version=\"1.0\""));
    }
    let version_end = cursor.at;
    let encoding = field(cursor, "encoding", is_encoding)?;
    let standalone = field(cursor, "standalone", |value| matches!(value, "yes" | "no"))?;
    cursor.spaces();
    if !cursor.eat("?>") {
        return Err(cursor.expected("'?>' after the declaration's version, encoding and standalone, in that order"));
    }
    let standalone = standalone.is_some_and(|value| &cursor.text[value] == "yes");
    Ok(Some(XmlDeclaration { version_end, encoding, standalone }))
}

/// Takes ` name="value"` if it is next, and returns where the value stands.
fn field(cursor: &mut Cursor, name: &str, valid: fn(&str) -> bool) -> Result<Option<Range<usize>>, Fault> {
    let mut ahead = *cursor;
    if !(ahead.spaces() && ahead.eat(name)) {
        return Ok(None);
    }
    ahead.equals()?;
    let value = ahead.literal()?;
    if !valid(value.rest()) {
        return Err(Fault::at(value.at, format!("'{}' is no {name} for an XML declaration", brief(value.rest()))));
    }
    *cursor = ahead;
    Ok(Some(value.at..value.text.len()))
}

/// Makes the declaration of a checked document say UTF-8.
pub(super) fn declare_utf8(text: &mut String) {
    let mut cursor = Cursor::new(text);
    match xml_declaration(&mut cursor) {
        Ok(Some(XmlDeclaration { encoding: Some(label), .. })) => text.replace_range(label, "UTF-8"),
        Ok(Some(XmlDeclaration { version_end, .. })) => text.insert_str(version_end, " encoding=\"UTF-8\""),
        _ => text.insert_str(cursor.at, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"),
    }
}

/// Takes everything before the root element.
pub(super) fn read(cursor: &mut Cursor, expansion: &mut Expansion) -> Result<Declarations, Fault> {
    let standalone = xml_declaration(cursor)?.is_some_and(|declaration| declaration.standalone);
    remarks(cursor)?;
    let mut declarations = Declarations::default();
    if cursor.sees("<!DOCTYPE") {
        declarations = subset::doctype(cursor, standalone, expansion)?;
        remarks(cursor)?;
    }
    match cursor.bytes() {
        [] => Err(Fault::at(cursor.at, "the document has no root element")),
        [b'<', b'!', ..] => {
            Err(Fault::at(cursor.at, "'<!' here must start a comment or the one '<!DOCTYPE', in upper case"))
        }
        [b'<', b'/', ..] => Err(Fault::at(cursor.at, "an end tag comes before the root element")),
        [b'<', ..] => Ok(declarations),
        _ => Err(cursor.expected("the root element")),
    }
}

/// Takes everything after the root element.
pub(super) fn epilog(cursor: &mut Cursor) -> Result<(), Fault> {
    remarks(cursor)?;
    match cursor.peek() {
        None => Ok(()),
        Some(b'<') => Err(Fault::at(cursor.at, "markup follows the root element, and a document has only one root")),
        Some(_) => Err(cursor.expected("the end of the document after the root element")),
    }
}

fn remarks(cursor: &mut Cursor) -> Result<(), Fault> {
    while cursor.spaces() || cursor.remark()? {}
    Ok(())
}

/// The offset just after the `<!DOCTYPE …>` that begins at `start`.
pub fn doctype_end(text: &str, start: usize) -> Option<usize> {
    text.get(start..)?.strip_prefix("<!DOCTYPE")?;
    let (mut cursor, mut in_subset) = (Cursor { text, at: start }, false);
    loop {
        match cursor.peek()? {
            b'"' | b'\'' => _ = cursor.literal().ok()?,
            b'<' if cursor.remark().ok()? => {}
            b'>' if !in_subset => return Some(cursor.at + 1),
            byte => {
                in_subset = byte == b'[' || (in_subset && byte != b']');
                cursor.at += 1;
            }
        }
    }
}

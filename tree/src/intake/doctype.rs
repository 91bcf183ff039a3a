//! Reads values out of stored text, which keeps its references, CDATA sections and line ends.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use memchr::{memchr, memchr2, memchr3};
use serde::{Deserialize, Serialize};

use super::chars::{LineEnd, line_ends};
use super::cursor::{CDATA_END, CDATA_START, Cursor, Reference};

/// What a document's DOCTYPE means for its values, and how the document ends its lines.
///
/// Its JSON is a storage format, with empty members left out:
/// `{"entities": {"co": "Acme &amp; &sons;"}, "attributes": {"item": {"key": "id"}}, "line_end": "crlf"}`.
#[derive(Default, Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doctype {
    /// The replacement text of the text-only entities in use, standard ones included. References in it are not
    /// expanded, so it stays about as small as the declarations; they all lead to entries here, and never in a circle.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) entities: BTreeMap<String, String>,
    /// The attributes declared with a type other than CDATA, by element.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) attributes: BTreeMap<String, BTreeMap<String, Tokenized>>,
    /// The commonest line end of a document that came in with a CR. It never changes, so writers cannot race for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) line_end: Option<LineEnd>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Tokenized {
    Id,
    Tokens,
}

impl Doctype {
    /// Whether there is nothing to store.
    pub fn is_empty(&self) -> bool {
        !self.affects_values() && self.line_end.is_none()
    }

    /// Whether values may read otherwise than they would without a DOCTYPE.
    pub fn affects_values(&self) -> bool {
        self.has_entities() || !self.attributes.is_empty()
    }

    pub(crate) fn has_entities(&self) -> bool {
        !self.entities.is_empty()
    }

    /// What intake counts for the references in a text or an attribute's value. It can be far more than the length of
    /// the value, for an entity may consist of references to empty ones.
    pub(crate) fn expansion(&self, raw: &str) -> usize {
        if !self.has_entities() {
            return 0;
        }
        let (mut cursor, mut outer, mut bytes) = (Cursor::new(raw), Vec::new(), 0);
        loop {
            cursor.at += memchr2(b'&', b'<', cursor.bytes()).unwrap_or(cursor.bytes().len());
            match cursor.peek() {
                None => match outer.pop() {
                    Some(resumed) => cursor = resumed,
                    None => return bytes,
                },
                Some(b'<') => _ = cdata(&mut cursor),
                Some(_) => {
                    if let Ok(Reference::Entity(name)) = cursor.reference()
                        && let Some(text) = self.entities.get(name)
                    {
                        bytes += text.len();
                        outer.push(std::mem::replace(&mut cursor, Cursor::new(text)));
                    }
                }
            }
        }
    }

    /// Whether markup that was checked under another DOCTYPE reads the same under this one. `is_used` says whether it may
    /// hold a reference.
    pub(crate) fn can_read(&self, other: &Doctype, is_used: impl Fn(&str) -> bool) -> bool {
        let is_known = |(name, text): (&String, &String)| match self.entities.get(name) {
            Some(own) => own == text,
            None => !is_used(&format!("&{name};")),
        };
        self.attributes == other.attributes && other.entities.iter().all(is_known)
    }

    pub fn line_end(&self) -> Option<LineEnd> {
        self.line_end
    }

    /// Where the CDATA sections of the text that `raw` begins with lie in `value`, the value of that text.
    pub(crate) fn sections(&self, raw: &str, value: &str) -> Vec<Range<usize>> {
        let (mut cursor, mut sections, mut end) = (Cursor::new(raw), Vec::new(), 0);
        while let Some(plain) = memchr(b'<', cursor.bytes()).map(|length| &cursor.rest()[..length]) {
            cursor.at += plain.len();
            if !cursor.sees(CDATA_START) {
                break;
            }
            let (content, start) = (line_ends(cdata(&mut cursor)), end + self.text(plain).len());
            // An entity that is not known here has a length that is not known either.
            let is_there = value.get(start..).is_some_and(|rest| rest.starts_with(&*content));
            let Some(start) = is_there.then_some(start).or_else(|| Some(end + value[end..].find(&*content)?)) else {
                break;
            };
            end = start + content.len();
            sections.push(start..end);
        }
        sections
    }

    /// The value of a run of text, references and CDATA sections.
    #[inline]
    pub fn text<'a>(&self, raw: &'a str) -> Cow<'a, str> {
        match memchr3(b'&', b'<', b'\r', raw.as_bytes()) {
            None => Cow::Borrowed(raw),
            Some(_) => Cow::Owned(self.resolve(raw, false)),
        }
    }

    /// The normalized value of an attribute. Names are as written, and `raw` is what stands between the quotes.
    #[inline]
    pub fn attribute<'a>(&self, element: &str, attribute: &str, raw: &'a str) -> Cow<'a, str> {
        let plain = raw.bytes().fold(true, |plain, byte| plain & (byte >= b' ') & (byte != b'&'));
        let value = if plain { Cow::Borrowed(raw) } else { Cow::Owned(self.resolve(raw, true)) };
        if self.tokenized(element, attribute).is_some() { collapse(value) } else { value }
    }

    /// Whether the attribute is `xml:id` or declared as an ID.
    pub fn is_id(&self, element: &str, attribute: &str) -> bool {
        attribute == "xml:id" || self.tokenized(element, attribute) == Some(Tokenized::Id)
    }

    /// Whether some attribute is declared with a type other than CDATA and ID. Which type is not kept.
    pub(crate) fn has_tokens(&self) -> bool {
        self.attributes.values().flatten().any(|(_, kind)| *kind == Tokenized::Tokens)
    }

    /// The names of the attributes that are declared as an ID on some element, each once.
    pub fn id_attributes(&self) -> impl Iterator<Item = &str> {
        let ids = self.attributes.values().flatten().filter(|(_, kind)| **kind == Tokenized::Id);
        ids.map(|(name, _)| name.as_str()).collect::<BTreeSet<_>>().into_iter()
    }

    #[inline]
    fn tokenized(&self, element: &str, attribute: &str) -> Option<Tokenized> {
        self.attributes.get(element)?.get(attribute).copied()
    }

    fn resolve(&self, raw: &str, in_attribute: bool) -> String {
        let mut value = String::with_capacity(raw.len());
        let (mut cursor, mut outer) = (Cursor::new(raw), Vec::new());
        loop {
            let rest = cursor.rest();
            let plain = &rest[..memchr2(b'&', b'<', rest.as_bytes()).unwrap_or(rest.len())];
            cursor.at += plain.len();
            // A CR in replacement text came from a character reference, and is no line end.
            let plain = if outer.is_empty() { line_ends(plain) } else { Cow::Borrowed(plain) };
            if in_attribute {
                value.extend(plain.chars().map(|c| if c < ' ' { ' ' } else { c }));
            } else {
                value.push_str(&plain);
            }
            let start = cursor.at;
            match cursor.peek() {
                None => match outer.pop() {
                    Some(resumed) => cursor = resumed,
                    None => return value,
                },
                Some(b'<') => value.push_str(&line_ends(cdata(&mut cursor))),
                Some(_) => match cursor.reference() {
                    Ok(Reference::Numeric(c) | Reference::Predefined(c)) => value.push(c),
                    Ok(Reference::Entity(name)) if self.entities.contains_key(name) => {
                        outer.push(std::mem::replace(&mut cursor, Cursor::new(&self.entities[name])));
                    }
                    _ => value.push_str(&cursor.text[start..cursor.at]),
                },
            }
        }
    }
}

/// Takes the CDATA section whose `<` is next, and returns its content. Any other `<` stands for itself.
fn cdata<'a>(cursor: &mut Cursor<'a>) -> &'a str {
    if !cursor.eat(CDATA_START) {
        cursor.at += 1;
        return "<";
    }
    let rest = cursor.rest();
    let content = rest.split_once(CDATA_END).map_or(rest, |(content, _)| content);
    cursor.at += content.len();
    cursor.eat(CDATA_END);
    content
}

/// Drops outer spaces, and all but one of each run of inner ones.
fn collapse(value: Cow<'_, str>) -> Cow<'_, str> {
    if memchr(b' ', value.as_bytes()).is_none() {
        return value;
    }
    Cow::Owned(value.split(' ').filter(|token| !token.is_empty()).collect::<Vec<_>>().join(" "))
}

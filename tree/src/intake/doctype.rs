//! Reads values out of stored text, which keeps its references, CDATA sections and line ends.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use memchr::{memchr, memchr2, memchr3};
use serde::{Deserialize, Serialize};

use super::chars::line_ends;
use super::cursor::{CDATA_END, CDATA_START, Cursor, Reference};

/// What a document's DOCTYPE means for its values.
///
/// Its JSON is a storage format: `{"entities": {"co": "Acme &amp; &sons;"}, "attributes": {"item": {"key": "id"}}}`,
/// with empty members left out.
#[derive(Default, Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doctype {
    /// The replacement text of the text-only entities in use, standard ones included. References in it are not
    /// expanded, so it stays about as small as the declarations; they all lead to entries here, and never in a circle.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) entities: BTreeMap<String, String>,
    /// The attributes declared with a type other than CDATA, by element.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) attributes: BTreeMap<String, BTreeMap<String, Tokenized>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Tokenized {
    Id,
    Tokens,
}

impl Doctype {
    /// Whether values read as they would without a DOCTYPE.
    pub fn is_empty(&self) -> bool {
        self.entities.is_empty() && self.attributes.is_empty()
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

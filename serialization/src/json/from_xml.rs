//! `fn:xml-to-json`.

use std::collections::HashSet;

use datatypes::{double_to_string, parse_double};
use tree::{Attribute, Budget, Event};

use crate::error::{Error, excerpt};
use crate::escapes::read_json_escape;
use crate::json::NAMESPACE;
use crate::json::write::{begin_member, close, colon};
use crate::lexical::{boolean, is_blank, trim};
use crate::output::{Output, Place};
use crate::parameters::Parameters;
use crate::sequence::{Step, Tag};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Map,
}

/// An element that has begun.
struct Open {
    kind: Kind,
    is_escaped: bool,
    has_members: bool,
    /// The keys of a map, without their escapes. They are in UTF-16, since an escape may be half a surrogate pair.
    keys: HashSet<Vec<u16>>,
}

/// The attributes that say how an element is read.
#[derive(Default)]
struct Marks<'a> {
    key: Option<&'a str>,
    is_key_escaped: bool,
    is_escaped: bool,
}

/// The JSON that an element represents, or the one element among a document's children.
pub fn xml_to_json(nodes: &[Event], indent: bool, budget: &Budget) -> Result<String, Error> {
    let mut parameters = Parameters::default();
    parameters.indent = indent;
    let mut output = Output::new(&parameters, budget);
    let mut open: Vec<Open> = Vec::new();
    let mut has_root = false;
    let mut content = String::new();
    for step in nodes.iter().map(Step::of) {
        budget.work(1)?;
        match step {
            Step::Start(tag) => {
                if open.is_empty() && std::mem::replace(&mut has_root, true) {
                    return Err(invalid("a document that represents JSON can have only one element".into()));
                }
                let element = start(tag, &mut open, &mut output)?;
                open.push(element);
            }
            Step::End => {
                if let Some(element) = open.pop() {
                    end(&element, &std::mem::take(&mut content), open.len(), &mut output)?;
                }
            }
            Step::Text(text) => {
                budget.work(text.len() / 64)?;
                match open.last().map(|element| element.kind) {
                    Some(Kind::Boolean | Kind::Number | Kind::String) => content.push_str(&text),
                    _ if is_blank(&text) => {}
                    _ => {
                        return Err(invalid(format!("the text {} is in no string, number or boolean", excerpt(&text))));
                    }
                }
            }
            _ => {}
        }
    }
    if has_root { Ok(output.finish()) } else { Err(invalid("only an element can represent JSON".into())) }
}

fn invalid(detail: String) -> Error {
    Error::coded("FOJS0006", detail)
}

fn start(tag: Tag, open: &mut [Open], output: &mut Output) -> Result<Open, Error> {
    let name = tag.name;
    let kind = match (&*name.namespace, &*name.local) {
        (NAMESPACE, "null") => Kind::Null,
        (NAMESPACE, "boolean") => Kind::Boolean,
        (NAMESPACE, "number") => Kind::Number,
        (NAMESPACE, "string") => Kind::String,
        (NAMESPACE, "array") => Kind::Array,
        (NAMESPACE, "map") => Kind::Map,
        _ => {
            let wanted = "map, array, string, number, boolean or null";
            return Err(invalid(format!("the element {name} is no {wanted} in the namespace {NAMESPACE}")));
        }
    };
    let depth = open.len();
    output.budget.work(tag.attributes.len())?;
    let marks = marks(tag, kind, open.last().map(|parent| parent.kind))?;
    if let Some(parent) = open.last_mut() {
        if !matches!(parent.kind, Kind::Array | Kind::Map) {
            return Err(invalid(format!("the element {name} is inside one that is neither a map nor an array")));
        }
        begin_member(!std::mem::replace(&mut parent.has_members, true), depth, output)?;
        if parent.kind == Kind::Map {
            let key = marks.key.ok_or_else(|| invalid(format!("the element {name} is in a map, but has no key")))?;
            string(key, marks.is_key_escaped, output)?;
            colon(output)?;
            if !parent.keys.insert(unescaped(key, marks.is_key_escaped)?) {
                return Err(invalid(format!("a map has the key {} twice", excerpt(key))));
            }
        }
    }
    match kind {
        Kind::Array => output.push("[")?,
        Kind::Map => output.push("{")?,
        _ => {}
    }
    Ok(Open { kind, is_escaped: marks.is_escaped, has_members: false, keys: HashSet::new() })
}

/// The outermost element may have any of the three, since it may have been picked from a larger whole.
fn marks(tag: Tag<'_>, kind: Kind, parent: Option<Kind>) -> Result<Marks<'_>, Error> {
    let may_have_key = matches!(parent, None | Some(Kind::Map));
    let mut marks = Marks::default();
    for Attribute { name, value } in tag.attributes {
        let flag =
            || boolean(value).ok_or_else(|| invalid(format!("{name} must be true or false, not {}", excerpt(value))));
        match (&*name.namespace, &*name.local) {
            ("", "key") if may_have_key => marks.key = Some(value),
            ("", "escaped-key") if may_have_key => marks.is_key_escaped = flag()?,
            ("", "escaped") if kind == Kind::String || parent.is_none() => marks.is_escaped = flag()?,
            ("" | NAMESPACE, _) => {
                return Err(invalid(format!("the element {} cannot have the attribute {name} here", tag.name)));
            }
            _ => {}
        }
    }
    Ok(marks)
}

fn end(element: &Open, content: &str, depth: usize, output: &mut Output) -> Result<(), Error> {
    match element.kind {
        Kind::Null => output.push("null"),
        Kind::Boolean => match boolean(content) {
            Some(value) => output.push(&value.to_string()),
            None => Err(invalid(format!("{} is no boolean", excerpt(content)))),
        },
        Kind::Number => match parse_double(trim(content)).filter(|number| number.is_finite()) {
            Some(number) => output.push(&double_to_string(number)),
            None => Err(invalid(format!("{} is no finite number", excerpt(content)))),
        },
        Kind::String => string(content, element.is_escaped, output),
        Kind::Array => close("]", !element.has_members, depth, output),
        Kind::Map => close("}", !element.has_members, depth, output),
    }
}

/// Writes a string, in which the escapes that it has already are kept as they are spelt.
fn string(mut text: &str, is_escaped: bool, output: &mut Output) -> Result<(), Error> {
    output.push("\"")?;
    while is_escaped && let Some(at) = text.find('\\') {
        let (_, length) = escape(&text[at..])?;
        output.escaped(&text[..at], Place::JsonString)?;
        output.push(&text[at..at + length])?;
        text = &text[at + length..];
    }
    output.escaped(text, Place::JsonString)?;
    output.push("\"")
}

fn unescaped(mut text: &str, is_escaped: bool) -> Result<Vec<u16>, Error> {
    let mut units = Vec::new();
    while is_escaped && let Some(at) = text.find('\\') {
        let (unit, length) = escape(&text[at..])?;
        units.extend(text[..at].encode_utf16().chain([unit]));
        text = &text[at + length..];
    }
    units.extend(text.encode_utf16());
    Ok(units)
}

fn escape(text: &str) -> Result<(u16, usize), Error> {
    read_json_escape(text)
        .ok_or_else(|| Error::coded("FOJS0007", format!("{} begins with no valid escape of JSON", excerpt(text))))
}

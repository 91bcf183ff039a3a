//! Writing new nodes as XML.

use std::sync::Arc;

use crate::model::content::{Attribute, Binding, Event, QName, XML_NAMESPACE};

pub fn escape_text(text: &str, out: &mut String) {
    escape(text, out, |character| matches!(character, '&' | '<' | '>' | '\r'));
}

/// Escapes a value that stands in double quotes.
pub fn escape_attribute(value: &str, out: &mut String) {
    escape_quoted(value, '"', out);
}

pub(crate) fn escape_quoted(value: &str, quote: char, out: &mut String) {
    escape(value, out, |character| character == quote || matches!(character, '&' | '<' | '\t' | '\n' | '\r'));
}

fn escape(mut text: &str, out: &mut String, special: impl Fn(char) -> bool) {
    while let Some(at) = text.bytes().position(|byte| special(char::from(byte))) {
        out.push_str(&text[..at]);
        out.push_str(match text.as_bytes()[at] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\'' => "&apos;",
            b'\t' => "&#9;",
            b'\n' => "&#10;",
            _ => "&#13;",
        });
        text = &text[at + 1..];
    }
    out.push_str(text);
}

/// ` name="value"`.
pub(crate) fn write_attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    escape_attribute(value, out);
    out.push('"');
}

pub(crate) fn write_declaration(prefix: &str, uri: &str, out: &mut String) {
    write_attribute(&if prefix.is_empty() { "xmlns".into() } else { format!("xmlns:{prefix}") }, uri, out);
}

pub(crate) fn write_instruction(target: &str, data: &str, out: &mut String) {
    out.extend(["<?", target, if data.is_empty() { "" } else { " " }, data, "?>"]);
}

/// The parts of a well-formed attribute or declaration, as it is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct WrittenAttribute<'a> {
    pub space: &'a str,
    pub name: &'a str,
    /// All between the name and the opening quote.
    pub equals: &'a str,
    pub quote: &'a str,
    pub value: &'a str,
}

impl<'a> WrittenAttribute<'a> {
    pub fn of(raw: &'a str) -> WrittenAttribute<'a> {
        let (space, rest) = raw.split_at(raw.len() - raw.trim_ascii_start().len());
        let (name, rest) = rest.split_at(rest.find([' ', '\t', '\r', '\n', '=']).unwrap_or(0));
        let (equals, rest) = rest.split_at(rest.find(['"', '\'']).unwrap_or(0));
        let (quote, rest) = rest.split_at_checked(1).unwrap_or_default();
        WrittenAttribute { space, name, equals, quote, value: rest.strip_suffix(quote).unwrap_or(rest) }
    }

    /// The prefix that it binds, if it is a declaration.
    pub fn declared_prefix(&self) -> Option<&'a str> {
        if self.name == "xmlns" { Some("") } else { self.name.strip_prefix("xmlns:") }
    }

    pub fn markup(&self) -> String {
        [self.space, self.name, self.equals, self.quote, self.value, self.quote].concat()
    }
}

/// The namespace bindings in force at some place, outermost first.
#[derive(Clone, Default)]
pub(crate) struct Scope(pub Vec<Binding>);

impl Scope {
    pub fn uri(&self, prefix: &str) -> Option<&str> {
        match self.0.iter().rfind(|binding| *binding.0 == *prefix) {
            Some(binding) => Some(&binding.1),
            None if prefix == "xml" => Some(XML_NAMESPACE),
            None => prefix.is_empty().then_some(""),
        }
    }

    /// A prefix other than the empty one that can stand for the name's namespace: its own, if that is free or bound
    /// so already.
    pub fn prefix_for(&self, name: &QName) -> Arc<str> {
        let fits = |prefix: &Arc<str>| !prefix.is_empty() && self.uri(prefix).is_none_or(|uri| *uri == *name.namespace);
        let bound = self.0.iter().rev().map(|binding| binding.0.clone());
        let made = (1..).map(|number| format!("ns{number}").into());
        std::iter::once(name.prefix.clone()).chain(bound).chain(made).find(fits).unwrap_or_default()
    }

    /// Binds a prefix, unless it is bound so already.
    fn bind(&mut self, prefix: &Arc<str>, uri: &Arc<str>) {
        if self.uri(prefix) != Some(uri) && (prefix.is_empty() || !uri.is_empty()) {
            self.0.push((prefix.clone(), uri.clone()));
        }
    }

    /// Adds the bindings that a start tag has or needs, and returns the prefix for each of its attributes.
    pub fn enter(&mut self, name: &QName, bindings: &[Binding], attributes: &[Attribute]) -> Vec<Arc<str>> {
        let outer = self.0.len();
        for (at, (prefix, uri)) in bindings.iter().enumerate() {
            let overruled = (*prefix == name.prefix && *uri != name.namespace)
                || bindings[at + 1..].iter().any(|later| later.0 == *prefix);
            if !overruled {
                self.bind(prefix, uri);
            }
        }
        self.bind(&name.prefix, &name.namespace);
        let mut prefixes = Vec::with_capacity(attributes.len());
        for (at, Attribute { name: own, .. }) in attributes.iter().enumerate() {
            // A prefix from outside may be bound anew here, unless this tag uses it already.
            let taken = || {
                own.prefix == name.prefix
                    || self.0[outer..].iter().any(|binding| binding.0 == own.prefix)
                    || attributes[..at].iter().any(|earlier| !earlier.name.namespace.is_empty())
            };
            let prefix = match () {
                () if own.namespace.is_empty() => Arc::default(),
                () if own.prefix.is_empty() || taken() => self.prefix_for(own),
                () => own.prefix.clone(),
            };
            if !prefix.is_empty() {
                self.bind(&prefix, &own.namespace);
            }
            prefixes.push(prefix);
        }
        prefixes
    }
}

/// Writes self-contained XML.
pub fn write_events(events: &[Event], out: &mut String) {
    let (mut open, mut scope) = (Vec::<(&QName, usize)>::new(), Scope::default());
    // Whether the last start tag still lacks its `>`.
    let mut in_tag = false;
    for event in events.iter().filter(|event| !matches!(event, Event::Text(text) if text.is_empty())) {
        if in_tag && *event != Event::End {
            out.push('>');
        }
        match event {
            Event::Start { name, bindings, attributes } => {
                open.push((name, scope.0.len()));
                write_start(name, bindings, attributes, &mut scope, out);
            }
            Event::End => {
                let Some((name, outer)) = open.pop() else { continue };
                scope.0.truncate(outer);
                if in_tag {
                    out.push_str("/>");
                } else {
                    out.push_str("</");
                    write_name(&name.prefix, &name.local, out);
                    out.push('>');
                }
            }
            Event::Text(text) => escape_text(text, out),
            Event::Comment(text) => out.extend(["<!--", text, "-->"]),
            Event::Instruction { target, data } => write_instruction(target, data, out),
        }
        in_tag = matches!(event, Event::Start { .. });
    }
}

fn write_name(prefix: &str, local: &str, out: &mut String) {
    out.extend([prefix, if prefix.is_empty() { "" } else { ":" }, local]);
}

fn write_start(name: &QName, bindings: &[Binding], attributes: &[Attribute], scope: &mut Scope, out: &mut String) {
    let outer = scope.0.len();
    let prefixes = scope.enter(name, bindings, attributes);
    out.push('<');
    write_name(&name.prefix, &name.local, out);
    scope.0[outer..].iter().for_each(|(prefix, uri)| write_declaration(prefix, uri, out));
    for (attribute, prefix) in attributes.iter().zip(prefixes) {
        out.push(' ');
        write_name(&prefix, &attribute.name.local, out);
        out.push_str("=\"");
        escape_attribute(&attribute.value, out);
        out.push('"');
    }
}

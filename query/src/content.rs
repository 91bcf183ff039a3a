//! Reads XML that a request brings as content for new nodes.

use roxmltree::{Document, Node, NodeType};
use tree::intake::{self, line_ends};
use tree::{Attribute, Binding, Event, Fault, QName, escape_attribute};

use crate::error::Error;
use crate::model::atomic::SPACE;

/// Reads a run of elements, text, comments and processing instructions, as if it stood where `in_scope` holds.
pub fn parse_content(xml: &str, in_scope: &[Binding]) -> Result<Vec<Event>, Error> {
    let xml = without_declaration(xml);
    // The wrapper's tag has a line of its own, which is taken off the positions in errors.
    let mut wrapped = String::from("<content");
    for (prefix, uri) in in_scope {
        wrapped.extend([" xmlns", if prefix.is_empty() { "" } else { ":" }, prefix, "=\""]);
        escape_attribute(uri, &mut wrapped);
        wrapped.push('"');
    }
    wrapped.extend(["\n>", xml, "</content>"]);
    let malformed = |detail: String, line: u32, column: u32| Error::Static {
        code: "malformed-xml".into(),
        detail,
        line: line.saturating_sub(1).max(1),
        column: if line == 2 { column.saturating_sub(1).max(1) } else { column },
    };
    let limits = intake::Limits::default();
    let source = match intake::read(wrapped.into_bytes(), None, &intake::Limits { depth: limits.depth + 1, ..limits }) {
        Ok(source) => source,
        Err(intake::Error::Malformed { detail, line, column }) => return Err(malformed(detail, line, column)),
        Err(intake::Error::Limit { detail }) => return Err(Fault::Limit(detail).into()),
    };
    let document = Document::parse(&source.text)
        .map_err(|error| malformed(error.to_string(), error.pos().row, error.pos().col))?;
    Ok(children(document.root_element()))
}

/// A body that was saved as a file begins with what is no content.
fn without_declaration(xml: &str) -> &str {
    let xml = xml.strip_prefix('\u{feff}').unwrap_or(xml);
    let declared =
        xml.strip_prefix("<?xml").filter(|rest| rest.starts_with(SPACE)).and_then(|rest| rest.split_once("?>"));
    declared.map_or(xml, |(_, content)| content.trim_matches(SPACE))
}

/// Copies of an element's children. Each element has only the bindings that differ from its parent's.
pub(crate) fn children(parent: Node) -> Vec<Event> {
    let (mut events, mut open) = (Vec::new(), Vec::new());
    for node in parent.descendants().skip(1) {
        while open.pop_if(|element| Some(*element) != node.parent()).is_some() {
            events.push(Event::End);
        }
        let text = node.text().unwrap_or_default();
        events.extend(match node.node_type() {
            NodeType::Element => {
                open.push(node);
                Some(start(node))
            }
            NodeType::Text => (!text.is_empty()).then(|| Event::Text(text.into())),
            NodeType::Comment => Some(Event::Comment(line_ends(text).into())),
            _ => node.pi().map(|pi| Event::Instruction {
                target: pi.target.into(),
                data: line_ends(pi.value.unwrap_or_default()).into(),
            }),
        });
    }
    events.extend(open.iter().map(|_| Event::End));
    events
}

pub(crate) fn binding(namespace: &roxmltree::Namespace) -> Binding {
    (namespace.name().unwrap_or_default().into(), namespace.uri().into())
}

fn start(element: Node) -> Event {
    let text = element.document().input_text();
    let name = |at: usize, namespace: Option<&str>, local: &str| {
        let written = text[at..].split(|c| !intake::is_name_char(c)).next().unwrap_or_default();
        let prefix = written.split_once(':').map_or("", |(prefix, _)| prefix);
        QName { prefix: prefix.into(), namespace: namespace.unwrap_or_default().into(), local: local.into() }
    };
    let inherited = element.parent().into_iter().flat_map(|parent| parent.namespaces());
    let declares = !element.namespaces().eq(inherited.clone());
    let own = element.namespaces().filter(|own| declares && !inherited.clone().any(|outer| outer == *own));
    let attribute = |found: roxmltree::Attribute| Attribute {
        name: name(found.range().start, found.namespace(), found.name()),
        value: found.value().into(),
    };
    Event::Start {
        name: name(element.range().start + 1, element.tag_name().namespace(), element.tag_name().name()),
        bindings: own.map(binding).collect(),
        attributes: element.attributes().map(attribute).collect(),
    }
}

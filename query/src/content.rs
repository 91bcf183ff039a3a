//! Reads XML that a request brings as content for new nodes.

use roxmltree::{Document, Node, NodeType};
use tree::intake::{self, Doctype, line_ends};
use tree::{Attribute, Binding, Content, Event, Fault, QName, Spelling, escape_attribute};

use crate::error::Error;
use crate::model::atomic::SPACE;

/// Reads a run of elements, text, comments and processing instructions, as if it stood where `in_scope` holds. The
/// result knows its CDATA sections, and `Builder::content` carries them into a constructed tree.
pub fn parse_content(xml: &str, in_scope: &[Binding]) -> Result<Content, Error> {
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

/// Reads a whole document as intake does, and gives its children. The encoding that it declares is ignored.
pub fn parse_document(xml: &str) -> Result<Content, Error> {
    // A byte order mark would overrule the charset, and could then contradict the declaration.
    let bytes = xml.strip_prefix('\u{feff}').unwrap_or(xml).as_bytes().to_vec();
    match intake::read(bytes, Some("UTF-8"), &intake::Limits::default()) {
        Ok(source) => Ok(Content::of_document(source)?),
        Err(intake::Error::Malformed { detail, line, column }) => {
            Err(Error::Static { code: "malformed-xml".into(), detail, line, column })
        }
        Err(intake::Error::Limit { detail }) => Err(Fault::Limit(detail).into()),
    }
}

/// A body that was saved as a file begins with what is no content.
fn without_declaration(xml: &str) -> &str {
    let xml = xml.strip_prefix('\u{feff}').unwrap_or(xml);
    let declared =
        xml.strip_prefix("<?xml").filter(|rest| rest.starts_with(SPACE)).and_then(|rest| rest.split_once("?>"));
    declared.map_or(xml, |(_, content)| content.trim_matches(SPACE))
}

/// Copies of an element's children. Each element has only the bindings that differ from its parent's.
pub(crate) fn children(parent: Node) -> Content {
    let (mut content, mut open) = (Content::default(), Vec::new());
    for node in parent.descendants().skip(1) {
        while open.pop_if(|element| Some(*element) != node.parent()).is_some() {
            content.push(Event::End, []);
        }
        let text = node.text().unwrap_or_default();
        match (node.node_type(), node.pi()) {
            (NodeType::Element, _) => {
                open.push(node);
                content.push(start(node), []);
            }
            (NodeType::Text, _) => {
                content.push(
                    Event::Text(text.into()),
                    Spelling::of_sections(source_from(node), text, &Doctype::default()),
                );
            }
            (_, Some(pi)) => {
                let data = line_ends(pi.value.unwrap_or_default()).into();
                content.push(Event::Instruction { target: pi.target.into(), data }, []);
            }
            _ => content.push(Event::Comment(line_ends(text).into()), []),
        }
    }
    open.iter().for_each(|_| content.push(Event::End, []));
    content.without_outer_text(str::is_empty)
}

/// The input from the start of a text node on. The node's own range may lie in the declaration of an entity.
fn source_from<'a>(text: Node<'_, 'a>) -> &'a str {
    let input = text.document().input_text();
    if let Some(previous) = text.prev_sibling() {
        return &input[previous.range().end..];
    }
    let mut tag = &input[text.parent().map_or(0, |parent| parent.range().start)..];
    while let Some(at) = tag.find(['>', '"', '\'']) {
        let (found, rest) = tag[at..].split_at(1);
        if found == ">" {
            return rest;
        }
        tag = rest.split_once(found).map_or("", |(_, after)| after);
    }
    ""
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

//! The output methods and the JSON functions, through the crate's interface.

mod json;
mod markup;
mod parameters;
mod values;

use tree::{Attribute, Budget, Event, QName};
use xmltm_serialization::{Error, Parameters, Value, serialize};

/// The events of a fragment of XML.
fn events(xml: &str) -> Vec<Event> {
    fn add(node: roxmltree::Node, events: &mut Vec<Event>) {
        let name = |namespace: Option<&str>, local: &str| QName {
            prefix: namespace.and_then(|uri| node.lookup_prefix(uri)).unwrap_or("").into(),
            namespace: namespace.unwrap_or("").into(),
            local: local.into(),
        };
        if node.is_element() {
            let attribute = |it: roxmltree::Attribute| Attribute {
                name: name(it.namespace(), it.name()),
                value: it.value().into(),
            };
            events.push(Event::Start {
                name: name(node.tag_name().namespace(), node.tag_name().name()),
                bindings: node.namespaces().map(|it| (it.name().unwrap_or("").into(), it.uri().into())).collect(),
                attributes: node.attributes().map(attribute).collect(),
            });
            node.children().for_each(|child| add(child, events));
            events.push(Event::End);
        } else if let Some(instruction) = node.pi() {
            let data = instruction.value.unwrap_or("").into();
            events.push(Event::Instruction { target: instruction.target.into(), data });
        } else {
            let text = node.text().unwrap().into();
            events.push(if node.is_comment() { Event::Comment(text) } else { Event::Text(text) });
        }
    }
    let wrapped = format!("<fragment>{xml}</fragment>");
    let mut events = Vec::new();
    let document = roxmltree::Document::parse(&wrapped).unwrap();
    document.root_element().children().for_each(|child| add(child, &mut events));
    events
}

fn nodes(xml: &str) -> Value {
    Value::Nodes(events(xml))
}

/// Reads `name=value,name=value`, where the prefix `p` stands for `urn:p`.
fn parameters(settings: &str) -> Result<Parameters, Error> {
    let mut parameters = Parameters::default();
    for (name, value) in settings.split(',').filter_map(|setting| setting.split_once('=')) {
        parameters.set(name, value, &|prefix| (prefix == "p").then(|| "urn:p".into()))?;
    }
    Ok(parameters)
}

/// The text, or else the error's code.
fn outcome(result: Result<String, Error>) -> String {
    result.unwrap_or_else(|error| match error {
        Error::Coded { code, .. } => code.into(),
        Error::Fault(fault) => fault.to_string(),
    })
}

fn written(items: &[Value], settings: &str) -> String {
    outcome(parameters(settings).and_then(|parameters| serialize(items, &parameters, &Budget::unlimited())))
}

//! A subtree as SAX-style events, one JSON object a line.

use dataguide::Kind;
use serde_json::{Value, json};
use tree::{Event, Fault, Node, QName, View};

use crate::error::{Code, Result};
use crate::http::output::Output;
use crate::node_id::node_id;

struct Events<'a> {
    view: &'a View,
    collection: u64,
    out: &'a mut Output,
    open: Vec<QName>,
    /// A text node is held back until all its pieces have come.
    text: Option<(Option<Node>, String)>,
}

pub(super) fn write(view: &View, collection: u64, root: Node, out: &mut Output) -> Result<()> {
    let kind = view.kind(root);
    if kind == Kind::Attribute {
        return Err(Code::Dynamic("SENR0001".into()).because("an attribute has no events; GET the node for its value"));
    }
    let mut events = Events { view, collection, out, open: Vec::new(), text: None };
    if kind == Kind::Document {
        events.line(Some(root), json!({"event": "start-document"}))?;
    }
    let mut failure = None;
    let walked = view.each_event(root, |node, event| {
        failure = events.take(node, event).err();
        if failure.is_some() { Err(Fault::Interrupted) } else { Ok(()) }
    });
    failure.map_or(Ok(()), Err)?;
    walked?;
    events.end_text()?;
    if kind == Kind::Document { events.line(None, json!({"event": "end-document"})) } else { Ok(()) }
}

fn named(name: &QName, mut object: Value) -> Value {
    object["name"] = name.to_string().into();
    if !name.namespace.is_empty() {
        object["namespace"] = (*name.namespace).into();
    }
    object
}

impl Events<'_> {
    fn take(&mut self, node: Option<Node>, event: Event) -> Result<()> {
        let line = match event {
            Event::Text(piece) => {
                self.text.get_or_insert((node, String::new())).1.push_str(&piece);
                return Ok(());
            }
            Event::Start { name, bindings, attributes } => {
                let attributes: Value =
                    attributes.iter().map(|one| named(&one.name, json!({"value": one.value}))).collect();
                let mut line = named(&name, json!({"event": "start-element", "attributes": attributes}));
                if !bindings.is_empty() {
                    line["namespaces"] = bindings.iter().map(|(prefix, uri)| (prefix.to_string(), &**uri)).collect();
                }
                self.open.push(name);
                line
            }
            Event::End => named(&self.open.pop().unwrap_or_default(), json!({"event": "end-element"})),
            Event::Comment(value) => json!({"event": "comment", "value": value}),
            Event::Instruction { target, data } => {
                json!({"event": "processing-instruction", "name": target, "value": data})
            }
        };
        self.end_text()?;
        self.line(node, line)
    }

    fn end_text(&mut self) -> Result<()> {
        match self.text.take().filter(|(_, text)| !text.is_empty()) {
            Some((node, text)) => self.line(node, json!({"event": "text", "value": text})),
            None => Ok(()),
        }
    }

    fn line(&mut self, node: Option<Node>, mut line: Value) -> Result<()> {
        if let Some(node) = node {
            line["id"] = node_id(self.collection, &self.view.label(node)?).into();
        }
        self.out.write(self.view, |bytes| {
            bytes.extend_from_slice(format!("{line}\n").as_bytes());
            Ok(())
        })
    }
}

//! The edits of the node API, as updates.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use tree::{Attribute, Binding, Content, Fault, Node, Origin, Place, QName, Update, View, XML_NAMESPACE};

use crate::content::parse_content;
use crate::error::Error;
use crate::pending::check_updates;

/// A change to one node. Names are written `local`, `prefix:local` or `Q{uri}local`.
#[derive(Clone, Copy)]
pub enum NodeEdit<'a> {
    SetValue(&'a str),
    Rename(&'a str),
    SetAttribute { name: &'a str, value: &'a str },
    Insert { place: Place, xml: &'a str },
    Replace { xml: &'a str },
    Move { place: Place, target: Node },
    Delete,
}

/// Reads names and XML as if they stood at a node.
#[derive(Clone, Copy)]
pub struct AtNode<'a> {
    pub view: &'a View,
    pub node: Node,
    /// The collection's own prefixes, for those that the node does not have in scope.
    pub namespaces: &'a [Binding],
}

fn refusal(code: &str, detail: String) -> Error {
    Error::Dynamic { code: code.into(), detail, position: None }
}

impl AtNode<'_> {
    /// The checked updates that make an edit.
    pub fn updates(self, edit: NodeEdit) -> Result<Vec<Update>, Error> {
        let target = self.node;
        let updates = match edit {
            NodeEdit::SetValue(value) => vec![Update::ReplaceValue { target, value: value.into() }],
            NodeEdit::Rename(name) => {
                vec![Update::Rename { target, name: self.name(name, self.view.kind(target) == Kind::Element)? }]
            }
            NodeEdit::SetAttribute { name, value } => vec![self.set_attribute(name, value.into())?],
            NodeEdit::Insert { place, xml } => {
                vec![Update::Insert { target, place, content: self.content(xml, is_inside(place))? }]
            }
            NodeEdit::Replace { xml } => vec![Update::Replace { target, content: self.content(xml, false)? }],
            NodeEdit::Move { place, target } => vec![Update::Delete(self.node), self.copy_to(target, place)?],
            NodeEdit::Delete => vec![Update::Delete(target)],
        };
        check_updates(self.view, &updates)?;
        Ok(updates)
    }

    pub fn attribute(self, name: &str) -> Result<Option<Node>, Error> {
        self.attribute_named(&self.name(name, false)?)
    }

    fn attribute_named(self, name: &QName) -> Result<Option<Node>, Error> {
        let pattern = Pattern::child(Test::named(Kind::Attribute, &name.namespace, &name.local));
        Ok(self.view.select(Origin::Node(self.node), &pattern, None)?.next().transpose()?)
    }

    fn in_scope(self) -> Result<Vec<Binding>, Error> {
        let AtNode { view, node, namespaces } = self;
        let element = if view.kind(node) == Kind::Element { Some(node) } else { view.parent(node)? };
        let own = element.map(|element| view.namespaces(element)).transpose()?.unwrap_or_default();
        let others =
            namespaces.iter().filter(|(prefix, _)| !prefix.is_empty() && own.iter().all(|own| own.0 != *prefix));
        Ok(others.cloned().chain(own.iter().cloned()).collect())
    }

    fn name(self, written: &str, is_element: bool) -> Result<QName, Error> {
        let (uri, rest) = match written.strip_prefix("Q{").and_then(|rest| rest.split_once('}')) {
            Some((uri, rest)) => (Some(Arc::from(uri)), rest),
            None => (None, written),
        };
        let (prefix, local) = rest.split_once(':').filter(|parts| !parts.0.is_empty()).unwrap_or(("", rest));
        let bound = || Ok::<_, Error>(self.in_scope()?.into_iter().find(|binding| *binding.0 == *prefix));
        let namespace = match (uri, prefix) {
            (Some(uri), _) => uri,
            (None, "xml") => XML_NAMESPACE.into(),
            (None, "") if !is_element => Arc::default(),
            (None, "") => bound()?.map(|binding| binding.1).unwrap_or_default(),
            (None, _) => bound()?.map(|binding| binding.1).ok_or_else(|| {
                let detail = format!(
                    "the prefix {prefix:?} is not bound at this node or in the collection; write Q{{uri}}{written}"
                );
                refusal("XQDY0074", detail)
            })?,
        };
        Ok(QName { prefix: prefix.into(), namespace, local: local.into() })
    }

    fn set_attribute(self, name: &str, value: String) -> Result<Update, Error> {
        let name = self.name(name, false)?;
        Ok(match self.attribute_named(&name)? {
            Some(target) => Update::ReplaceValue { target, value },
            None => Update::InsertAttributes { target: self.node, attributes: vec![Attribute { name, value }.into()] },
        })
    }

    /// XML that is to stand inside the node or beside it. It is read with the bindings of where it lands.
    fn content(self, xml: &str, is_inside: bool) -> Result<Content, Error> {
        let view = self.view;
        let parent = if is_inside { self.node } else { view.parent(self.node)?.unwrap_or(self.node) };
        view.budget().allocate(8 * xml.len())?;
        let mut content = parse_content(xml, &AtNode { node: parent, ..self }.in_scope()?)?;
        if view.kind(parent) == Kind::Document {
            // Around a root element, white space is no node.
            content = content.without_outer_text(|text| text.trim_ascii().is_empty());
        }
        if content.is_empty() {
            return Err(refusal("bad-request", "the body has no XML to insert".into()));
        }
        Ok(content)
    }

    /// The half of a move that inserts.
    fn copy_to(self, target: Node, place: Place) -> Result<Update, Error> {
        let AtNode { view, node, .. } = self;
        if view.contains(node, target)? && (is_inside(place) || node != target) {
            return Err(Fault::InvalidDocument("a node cannot be moved into itself".into()).into());
        }
        if view.kind(node) == Kind::Attribute {
            let element = if is_inside(place) { target } else { view.parent(target)?.unwrap_or(target) };
            return Ok(Update::InsertAttributes { target: element, attributes: vec![view.copy_attribute(node)?] });
        }
        Ok(Update::Insert { target, place, content: view.copy(node)? })
    }
}

fn is_inside(place: Place) -> bool {
    !matches!(place, Place::Before | Place::After)
}

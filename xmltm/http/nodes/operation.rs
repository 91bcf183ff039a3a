//! The node operations. One request runs a list of them, each on the outcome of those before it.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use schemars::JsonSchema;
use serde::Deserialize;
use tree::footprint::Side;
use tree::{Attribute, Binding, Event, Node, Origin, Place, Plan, QName, Update, View, XML_NAMESPACE};

use crate::error::{Code, Result};

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(tag = "op", rename_all = "kebab-case", deny_unknown_fields)]
pub(super) enum Operation {
    Get {},
    Parent {},
    FirstChild {},
    LastChild {},
    NextSibling {},
    PreviousSibling {},
    Children {},
    Attributes {},
    Attribute { name: String },
    Fragment {},
    SetValue { value: String },
    Rename { name: String },
    SetAttribute { name: String, value: String },
    Append { xml: String },
    Prepend { xml: String },
    Before { xml: String },
    After { xml: String },
    Replace { xml: String },
    Move { to: Reference, position: Position },
    Delete {},
}

/// A node by its id, or in a batch by the step that found it.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "a node's id, a step's number, [step, index], or a document's name as {\"document\": name}"
)]
pub(super) enum Reference {
    Id(String),
    Step(usize),
    Among(usize, usize),
    Document { document: String },
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Position {
    Into,
    #[serde(alias = "as first into", alias = "prepend")]
    First,
    #[serde(alias = "as last into", alias = "append")]
    Last,
    Before,
    After,
}

impl From<Position> for Place {
    fn from(position: Position) -> Place {
        [Place::Into, Place::First, Place::Last, Place::Before, Place::After][position as usize]
    }
}

/// What an operation gives, in the view after it.
pub(super) enum Found {
    One(Option<Node>),
    Many(Vec<Node>),
    Xml(String),
    Nothing,
}

impl Operation {
    pub fn writes(&self) -> bool {
        use Operation::*;
        !matches!(
            self,
            Get {}
                | Parent {}
                | FirstChild {}
                | LastChild {}
                | NextSibling {}
                | PreviousSibling {}
                | Children {}
                | Attributes {}
                | Attribute { .. }
                | Fragment {}
        )
    }
}

/// The state of a request between two operations.
pub(super) struct Run<'a> {
    base: &'a View,
    after: Option<View>,
    /// The collection's own prefixes, for those that a node does not have in scope.
    namespaces: &'a [Binding],
    pub plan: Plan,
    pub changes: usize,
}

impl<'a> Run<'a> {
    pub fn new(base: &'a View, namespaces: &'a [Binding]) -> Run<'a> {
        Run { base, after: None, namespaces, plan: Plan::default(), changes: 0 }
    }

    pub fn view(&self) -> &View {
        self.after.as_ref().unwrap_or(self.base)
    }

    /// `destination` is the node that a move names.
    pub fn perform(&mut self, node: Node, operation: &Operation, destination: Option<Node>) -> Result<Found> {
        let view = self.view();
        let step = |side| Ok(Found::One(view.neighbour(node, side)?));
        let all = |test| view.select(Origin::Node(node), &Pattern::child(test), None)?.collect::<Result<_, _>>();
        match operation {
            Operation::Get {} => Ok(Found::One(Some(node))),
            Operation::Parent {} => Ok(Found::One(view.parent(node)?)),
            Operation::FirstChild {} => step(Side::FirstChild),
            Operation::LastChild {} => step(Side::LastChild),
            Operation::NextSibling {} => step(Side::NextSibling),
            Operation::PreviousSibling {} => step(Side::PreviousSibling),
            Operation::Children {} => Ok(Found::Many(all(Test::default())?)),
            Operation::Attributes {} => Ok(Found::Many(all(Test::of_kind(Kind::Attribute))?)),
            Operation::Attribute { name } => Ok(Found::One(self.attribute(node, &self.name(node, name, false)?)?)),
            Operation::Fragment {} => self.fragment(node).map(Found::Xml),
            Operation::SetValue { value } => {
                self.in_place(node, Update::ReplaceValue { target: node, value: value.clone() })
            }
            Operation::Rename { name } => {
                let name = self.name(node, name, view.kind(node) == Kind::Element)?;
                self.in_place(node, Update::Rename { target: node, name })
            }
            Operation::SetAttribute { name, value } => self.set_attribute(node, name, value.clone()),
            Operation::Append { xml } => self.insert(node, Some(Place::Last), xml),
            Operation::Prepend { xml } => self.insert(node, Some(Place::First), xml),
            Operation::Before { xml } => self.insert(node, Some(Place::Before), xml),
            Operation::After { xml } => self.insert(node, Some(Place::After), xml),
            Operation::Replace { xml } => self.insert(node, None, xml),
            Operation::Move { position, .. } => match destination {
                Some(target) => self.relocate(node, target, (*position).into()),
                None => Err(Code::NotFound.because("there is no node to move to")),
            },
            Operation::Delete {} => self.apply(&[Update::Delete(node)]).map(|_| Found::Nothing),
        }
    }

    /// Applies updates, and returns the new nodes.
    fn apply(&mut self, updates: &[Update]) -> Result<Vec<Node>> {
        query::check_updates(self.view(), updates)?;
        self.take(tree::plan(self.view(), updates)?)
    }

    fn take(&mut self, step: Plan) -> Result<Vec<Node>> {
        let after = step.view(self.view());
        let inserted =
            step.inserted.iter().filter_map(|label| after.find(label).transpose()).collect::<Result<_, _>>()?;
        self.plan.extend(step);
        (self.after, self.changes) = (Some(after), self.changes + 1);
        Ok(inserted)
    }

    /// Applies an update after which the node keeps its id.
    fn in_place(&mut self, node: Node, update: Update) -> Result<Found> {
        let label = self.view().label(node)?;
        self.apply(&[update])?;
        Ok(Found::One(self.view().find(&label)?))
    }

    /// The bindings at a node.
    fn in_scope(&self, node: Node) -> Result<Vec<Binding>> {
        let view = self.view();
        let element = if view.kind(node) == Kind::Element { Some(node) } else { view.parent(node)? };
        let own = element.map(|element| view.namespaces(element)).transpose()?.unwrap_or_default();
        let others =
            self.namespaces.iter().filter(|(prefix, _)| !prefix.is_empty() && own.iter().all(|own| own.0 != *prefix));
        Ok(others.cloned().chain(own.iter().cloned()).collect())
    }

    /// A name as it would be read at the node: `local`, `prefix:local` or `Q{uri}local`.
    fn name(&self, node: Node, written: &str, is_element: bool) -> Result<QName> {
        let (uri, rest) = match written.strip_prefix("Q{").and_then(|rest| rest.split_once('}')) {
            Some((uri, rest)) => (Some(Arc::from(uri)), rest),
            None => (None, written),
        };
        let (prefix, local) = rest.split_once(':').filter(|parts| !parts.0.is_empty()).unwrap_or(("", rest));
        let bound =
            || Ok::<_, crate::error::Error>(self.in_scope(node)?.into_iter().find(|binding| *binding.0 == *prefix));
        let namespace = match (uri, prefix) {
            (Some(uri), _) => uri,
            (None, "xml") => XML_NAMESPACE.into(),
            (None, "") if !is_element => Arc::default(),
            (None, "") => bound()?.map(|binding| binding.1).unwrap_or_default(),
            (None, _) => bound()?.map(|binding| binding.1).ok_or_else(|| {
                Code::Dynamic("XQDY0074".into()).because(format!(
                    "the prefix {prefix:?} is not bound at this node or in the collection; write Q{{uri}}{written}"
                ))
            })?,
        };
        Ok(QName { prefix: prefix.into(), namespace, local: local.into() })
    }

    fn attribute(&self, element: Node, name: &QName) -> Result<Option<Node>> {
        let pattern = Pattern::child(Test::named(Kind::Attribute, &name.namespace, &name.local));
        Ok(self.view().select(Origin::Node(element), &pattern, None)?.next().transpose()?)
    }

    fn set_attribute(&mut self, element: Node, name: &str, value: String) -> Result<Found> {
        let name = self.name(element, name, false)?;
        if let Some(target) = self.attribute(element, &name)? {
            return self.in_place(target, Update::ReplaceValue { target, value });
        }
        let added =
            self.apply(&[Update::InsertAttributes { target: element, attributes: vec![Attribute { name, value }] }])?;
        Ok(Found::One(added.first().copied()))
    }

    fn fragment(&self, node: Node) -> Result<String> {
        let (view, mut xml) = (self.view(), String::new());
        if view.kind(node) == Kind::Attribute {
            return Err(
                Code::Dynamic("SENR0001".into()).because("an attribute alone is no XML; GET the node for its value")
            );
        }
        view.serialize(node, &mut xml)?;
        view.budget().allocate(xml.len())?;
        Ok(xml)
    }

    /// Inserts XML at a place, or with none in the node's stead. It is read with the bindings of where it lands.
    fn insert(&mut self, target: Node, place: Option<Place>, xml: &str) -> Result<Found> {
        let view = self.view();
        let inside = matches!(place, Some(Place::First | Place::Last));
        let parent = if inside { target } else { view.parent(target)?.unwrap_or(target) };
        view.budget().allocate(8 * xml.len())?;
        let mut content = query::parse_content(xml, &self.in_scope(parent)?)?;
        if view.kind(parent) == Kind::Document {
            drop_outer_space(&mut content);
        }
        if content.is_empty() {
            return Err(Code::BadRequest.because("the body has no XML to insert"));
        }
        let update = match place {
            Some(place) => Update::Insert { target, place, content },
            None => Update::Replace { target, content },
        };
        self.apply(&[update]).map(Found::Many)
    }

    fn relocate(&mut self, node: Node, target: Node, place: Place) -> Result<Found> {
        let (view, inside) = (self.view(), !matches!(place, Place::Before | Place::After));
        if view.contains(node, target)? && (inside || node != target) {
            return Err(Code::InvalidDocument.because("a node cannot be moved into itself"));
        }
        let insert = if view.kind(node) == Kind::Attribute {
            let element = if inside { target } else { view.parent(target)?.unwrap_or(target) };
            let attributes = vec![Attribute { name: view.qname(node)?, value: view.value(node)? }];
            Update::InsertAttributes { target: element, attributes }
        } else {
            let mut content = Vec::new();
            view.events(node, &mut content)?;
            Update::Insert { target, place, content }
        };
        let updates = [Update::Delete(node), insert];
        query::check_updates(view, &updates)?;
        let moved = self.take(tree::plan_move(view, &updates)?)?;
        Ok(Found::One(moved.first().copied()))
    }
}

/// Around a root element, white space is no node.
fn drop_outer_space(content: &mut Vec<Event>) {
    let mut depth = 0;
    content.retain(|event| {
        depth += i32::from(matches!(event, Event::Start { .. })) - i32::from(*event == Event::End);
        depth > 0 || !matches!(event, Event::Text(text) if text.trim_ascii().is_empty())
    });
}

//! The node operations. One request runs a list of them, each on the outcome of those before it.

use dataguide::{Kind, Pattern, Test};
use query::{AtNode, Editor, NodeEdit};
use schemars::JsonSchema;
use serde::Deserialize;
use tree::footprint::Side;
use tree::{Binding, Node, Origin, Place, View};

use crate::error::{Code, Result};
use crate::http::body::tree_bytes;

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
    deny_unknown_fields,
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

/// Runs an operation on a node. `destination` is the node that a move names, and `namespaces` are the collection's.
pub(super) fn perform(
    editor: &mut Editor,
    node: Node,
    operation: &Operation,
    destination: Option<Node>,
    namespaces: &[Binding],
) -> Result<Found> {
    let view = editor.view();
    let step = |side| Ok(Found::One(view.neighbour(node, side)?));
    let all = |test| {
        Ok(Found::Many(view.select(Origin::Node(node), &Pattern::child(test), None)?.collect::<Result<_, _>>()?))
    };
    let edit = match operation {
        Operation::Get {} => return Ok(Found::One(Some(node))),
        Operation::Parent {} => return Ok(Found::One(view.parent(node)?)),
        Operation::FirstChild {} => return step(Side::FirstChild),
        Operation::LastChild {} => return step(Side::LastChild),
        Operation::NextSibling {} => return step(Side::NextSibling),
        Operation::PreviousSibling {} => return step(Side::PreviousSibling),
        Operation::Children {} => return all(Test::default()),
        Operation::Attributes {} => return all(Test::of_kind(Kind::Attribute)),
        Operation::Attribute { name } => return Ok(Found::One(AtNode { view, node, namespaces }.attribute(name)?)),
        Operation::Fragment {} => return fragment(view, node).map(Found::Xml),
        Operation::SetValue { value } => NodeEdit::SetValue(value),
        Operation::Rename { name } => NodeEdit::Rename(name),
        Operation::SetAttribute { name, value } => NodeEdit::SetAttribute { name, value },
        Operation::Append { xml } => NodeEdit::Insert { place: Place::Last, xml },
        Operation::Prepend { xml } => NodeEdit::Insert { place: Place::First, xml },
        Operation::Before { xml } => NodeEdit::Insert { place: Place::Before, xml },
        Operation::After { xml } => NodeEdit::Insert { place: Place::After, xml },
        Operation::Replace { xml } => NodeEdit::Replace { xml },
        Operation::Move { position, .. } => {
            let target = destination.ok_or_else(|| Code::NotFound.because("there is no node to move to"))?;
            NodeEdit::Move { place: (*position).into(), target }
        }
        Operation::Delete {} => NodeEdit::Delete,
    };
    if let NodeEdit::Insert { xml, .. } | NodeEdit::Replace { xml } = edit {
        view.budget().expect(tree_bytes(xml.as_bytes()))?;
    }
    let nodes = editor.edit(node, edit, namespaces)?;
    Ok(match edit {
        NodeEdit::Insert { .. } | NodeEdit::Replace { .. } => Found::Many(nodes),
        NodeEdit::Delete => Found::Nothing,
        _ => Found::One(nodes.first().copied()),
    })
}

fn fragment(view: &View, node: Node) -> Result<String> {
    if view.kind(node) == Kind::Attribute {
        return Err(
            Code::Dynamic("SENR0001".into()).because("an attribute alone is no XML; GET the node for its value")
        );
    }
    let mut xml = String::new();
    view.serialize(node, &mut xml)?;
    view.budget().allocate(xml.len())?;
    Ok(xml)
}

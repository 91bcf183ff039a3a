//! The items of a result, as a reply shows them.

use dataguide::Kind;
use tree::{Node, View};

use crate::error::{Error, Res};
use crate::model::atomic::Atomic;
use crate::model::memory::Charge;
use crate::model::node::{NodeRef, kind_name};
use crate::model::sequence;

/// An item of a result. It is valid for the view that it came from.
#[derive(Clone, Debug)]
pub struct Item(pub(crate) sequence::Item);

#[derive(Clone, Debug, PartialEq)]
pub struct Rendered {
    /// A kind of node, `string`, `number` or `boolean`.
    pub kind: &'static str,
    pub name: Option<String>,
    pub value: Value,
    pub stored: Option<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// XML for an element or a document, otherwise the string value.
    Text(String),
    /// Decimal digits, `NaN`, `Infinity` or `-Infinity`.
    Number(String),
    Boolean(bool),
}

impl From<Node> for Item {
    fn from(node: Node) -> Item {
        Item(node.into())
    }
}

impl Item {
    /// Reads what the item holds: rendering adds to the view's footprint.
    pub fn render(&self, view: &View) -> Result<Rendered, Error> {
        let (kind, value) = match &self.0 {
            sequence::Item::Node(node) => return render_node(view, node).map_err(|failure| failure.into_dynamic("")),
            sequence::Item::Atomic(Atomic::Boolean(boolean)) => ("boolean", Value::Boolean(*boolean)),
            sequence::Item::Atomic(value) if value.is_numeric() => ("number", Value::Number(value.lexical().into())),
            sequence::Item::Atomic(value) => {
                view.budget().work(value.work())?;
                ("string", Value::Text(value.lexical().into()))
            }
        };
        Ok(Rendered { kind, name: None, value, stored: None })
    }
}

fn render_node(view: &View, node: &NodeRef) -> Res<Rendered> {
    let (kind, stored) = (node.kind(view), if let NodeRef::Stored(node) = node { Some(*node) } else { None });
    let mut text = String::new();
    match (kind, stored) {
        (Kind::Element | Kind::Document, Some(stored)) => view.serialize(stored, &mut text)?,
        (Kind::Element | Kind::Document, None) => {
            let mut events = Vec::new();
            node.events(view, &mut events, &mut Charge::default())?;
            tree::write_events(&events, &mut text);
        }
        _ => node.with_value(view, |value| text.push_str(value))?,
    }
    let name = node.qname(view)?.map(|name| name.to_string());
    Ok(Rendered { kind: kind_name(kind), name, value: Value::Text(text), stored })
}

//! The items of a result, as a reply shows them.

use tree::{Node, View};

use crate::error::{Error, Failure, Res};
use crate::model::atomic::Atomic;
use crate::model::dialect::Dialect;
use crate::model::node::{NodeRef, kind_name};
use crate::model::sequence;
use crate::output::{JsonWriter, json_number, node_text};

/// An item of a result. It is valid for the view that it came from.
#[derive(Clone, Debug)]
pub struct Item(pub(crate) sequence::Item, pub(crate) Dialect);

#[derive(Clone, Debug, PartialEq)]
pub struct Rendered {
    /// A kind of node, `string`, `number`, `boolean`, `map`, `array` or `function`.
    pub kind: &'static str,
    pub name: Option<String>,
    pub value: Value,
    pub stored: Option<Node>,
    /// In XQuery, the type and the canonical string of an atomic value.
    pub xs: Option<&'static str>,
    pub lexical: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// XML for an element or a document, otherwise the string value.
    Text(String),
    /// A number of JSON, `NaN`, `Infinity` or `-Infinity`.
    Number(String),
    Boolean(bool),
    /// The JSON text of a map or an array.
    Json(String),
}

impl From<Node> for Item {
    fn from(node: Node) -> Item {
        Item(node.into(), Dialect::default())
    }
}

impl Item {
    /// Reads what the item holds: rendering adds to the view's footprint.
    pub fn render(&self, view: &View) -> Result<Rendered, Error> {
        self.rendered(view).map_err(Failure::into_error)
    }

    fn rendered(&self, view: &View) -> Res<Rendered> {
        let plain = |kind, value| Rendered { kind, name: None, value, stored: None, xs: None, lexical: None };
        Ok(match &self.0 {
            sequence::Item::Node(node) => Rendered {
                name: node.qname(view)?.map(|name| name.to_string()),
                stored: if let NodeRef::Stored(node) = node { Some(*node) } else { None },
                ..plain(kind_name(node.kind(view)), Value::Text(node_text(view, node)?))
            },
            sequence::Item::Atomic(value) => {
                view.budget().work(value.work())?;
                let rendered = match value {
                    Atomic::Boolean(boolean) => plain("boolean", Value::Boolean(*boolean)),
                    _ if value.is_numeric() => plain("number", Value::Number(json_number(value))),
                    _ => plain("string", Value::Text(value.lexical().into())),
                };
                let is_typed = self.1.is_strict();
                Rendered {
                    xs: is_typed.then(|| value.kind().name()),
                    lexical: is_typed.then(|| value.lexical().into()),
                    ..rendered
                }
            }
            sequence::Item::Function(function) => plain("function", Value::Text(function.to_string())),
            holder => {
                let mut writer = JsonWriter { view, out: Default::default() };
                writer.item(holder)?;
                plain(
                    if matches!(holder, sequence::Item::Map(_)) { "map" } else { "array" },
                    Value::Json(writer.out.to_string()),
                )
            }
        })
    }
}

//! Values as the serializer takes them, and maps and arrays as JSON.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashSet;
use serialization::Value;
use tree::{Attribute, View};

use crate::error::{Res, fail};
use crate::model::atomic::Atomic;
use crate::model::built::name_bytes;
use crate::model::memory::{Charge, Writer};
use crate::model::node::NodeRef;
use crate::model::sequence::{Item, Seq};

/// Copies of the items, which `charge` pays for.
pub fn exported(view: &View, items: &Seq, charge: &mut Charge) -> Res<Vec<Value>> {
    view.budget().work(1)?;
    items.iter().map(|item| exported_item(view, &item, charge)).collect()
}

pub fn exported_item(view: &View, item: &Item, charge: &mut Charge) -> Res<Value> {
    let budget = view.budget();
    charge.grow(budget, 2 * size_of::<Value>())?;
    budget.work(1)?;
    Ok(match item {
        Item::Atomic(value) => exported_atomic(view, value, charge)?,
        Item::Node(node) => match node.kind(view) {
            Kind::Attribute => {
                let name = node.qname(view)?.map(Arc::unwrap_or_clone).unwrap_or_default();
                let value = node.with_value(view, str::to_owned)?;
                charge.grow(budget, name_bytes(&name) + value.len())?;
                Value::Attribute(Attribute { name, value })
            }
            Kind::Namespace => Value::Namespace((node.expanded_name(view).1.into(), node.text(view)?.share())),
            _ => {
                let mut events = Vec::new();
                node.events(view, &mut events, charge).map(|()| Value::Nodes(events))?
            }
        },
        Item::Map(map) => {
            let entry = |(key, value)| Ok((exported_atomic(view, key, charge)?, exported(view, value, charge)?));
            Value::Map(map.entries(budget)?.map(entry).collect::<Res<_>>()?)
        }
        Item::Array(array) => {
            charge.grow(budget, array.len() * size_of::<Vec<Value>>())?;
            Value::Array(array.iter().map(|member| exported(view, member, charge)).collect::<Res<_>>()?)
        }
        Item::Function(function) => {
            Value::Function { name: function.name.as_deref().cloned(), arity: function.signature.parameters.len() }
        }
    })
}

fn exported_atomic(view: &View, value: &Atomic, charge: &mut Charge) -> Res<Value> {
    let lexical = value.lexical();
    charge.grow(view.budget(), size_of::<Value>() + lexical.len())?;
    let lexical = lexical.into_owned();
    Ok(match value {
        Atomic::Untyped(_) | Atomic::String(..) => Value::Text(lexical),
        Atomic::Boolean(boolean) => Value::Boolean(*boolean),
        Atomic::QName(name) => Value::Name((**name).clone()),
        Atomic::Double(_) => Value::Number { lexical, is_double: true },
        Atomic::Number(number, _) => Value::Number { lexical, is_double: !number.is_finite() },
        Atomic::Integer(..) | Atomic::Decimal(_) => Value::Number { lexical, is_double: false },
        Atomic::Float(_) | Atomic::Temporal(..) | Atomic::Binary(..) => {
            Value::Typed { name: value.kind().primitive().name(), lexical }
        }
    })
}

/// A number as JSON has it, or else `NaN`, `Infinity` or `-Infinity`.
pub fn json_number(value: &Atomic) -> String {
    match &*value.lexical() {
        "INF" => "Infinity".into(),
        "-INF" => "-Infinity".into(),
        digits => digits.into(),
    }
}

/// The XML of an element or a document, and the string value of any other node.
pub fn node_text(view: &View, node: &NodeRef) -> Res<String> {
    let mut text = String::new();
    match (node.kind(view), node) {
        (Kind::Element | Kind::Document, NodeRef::Stored(stored)) => view.serialize(*stored, &mut text)?,
        (Kind::Element | Kind::Document, _) => {
            let mut events = Vec::new();
            node.events(view, &mut events, &mut Charge::default())?;
            tree::write_events(&events, &mut text);
        }
        _ => node.with_value(view, |value| text.push_str(value))?,
    }
    Ok(text)
}

/// Writes any value as JSON. Unlike the JSON output method it makes an array of several items, and a string
/// of what JSON has no form for.
pub struct JsonWriter<'a> {
    pub view: &'a View,
    pub out: Writer,
}

impl JsonWriter<'_> {
    fn push(&mut self, text: &str) -> Res<()> {
        self.out.push(self.view.budget(), text)
    }

    fn string(&mut self, text: &str) -> Res<()> {
        self.view.budget().work(text.len() / 64)?;
        self.push(&serde_json::Value::from(text).to_string())
    }

    fn list<T>(
        &mut self,
        [open, close]: [&str; 2],
        all: impl Iterator<Item = T>,
        write: impl Fn(&mut Self, T) -> Res<()>,
    ) -> Res<()> {
        self.push(open)?;
        for (index, each) in all.enumerate() {
            self.view.budget().work(1)?;
            self.push(if index > 0 { "," } else { "" })?;
            write(self, each)?;
        }
        self.push(close)
    }

    fn sequence(&mut self, items: &Seq) -> Res<()> {
        match items {
            Seq::Empty => self.push("null"),
            Seq::One(item) => self.item(item),
            _ => self.list(["[", "]"], items.iter(), |writer, item| writer.item(&item)),
        }
    }

    pub fn item(&mut self, item: &Item) -> Res<()> {
        match item {
            Item::Node(node) => self.string(&node_text(self.view, node)?),
            Item::Atomic(value @ Atomic::Boolean(_)) => self.push(&value.lexical()),
            Item::Atomic(value) if value.is_numeric() => match json_number(value) {
                digits if digits.ends_with(|last: char| last.is_ascii_digit()) => self.push(&digits),
                word => self.string(&word),
            },
            Item::Atomic(value) => self.string(&value.lexical()),
            Item::Array(array) => self.list(["[", "]"], array.iter(), JsonWriter::sequence),
            Item::Map(map) => {
                let mut names = FxHashSet::default();
                if let Some((key, _)) = map.entries(self.view.budget())?.find(|(key, _)| !names.insert(key.lexical())) {
                    return fail(
                        "SERE0022",
                        format!("a map has two keys that JSON writes alike, of which one is {}", key.describe()),
                    );
                }
                self.list(["{", "}"], map.entries(self.view.budget())?, |writer, (key, value)| {
                    writer.string(&key.lexical())?;
                    writer.push(":")?;
                    writer.sequence(value)
                })
            }
            Item::Function(function) => self.string(&function.to_string()),
        }
    }
}

//! Items, as much of them as the output methods need.

use std::borrow::Cow;

use tree::{Attribute, Binding, Event, QName};

/// Maps and arrays are written by recursion, so the caller bounds how deep they nest.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// An `xs:string`, `xs:untypedAtomic` or `xs:anyURI`.
    Text(String),
    Boolean(bool),
    /// An `xs:decimal` or `xs:double`.
    Number {
        lexical: String,
        is_double: bool,
    },
    /// Any other atomic value, with the name of its primitive type, such as `xs:date`. An `xs:float` belongs here,
    /// since the adaptive method names its type. The JSON method writes it as a number all the same.
    Typed {
        name: &'static str,
        lexical: String,
    },
    Name(QName),
    /// A document's children, or one element, text, comment or instruction.
    Nodes(Vec<Event>),
    Attribute(Attribute),
    Namespace(Binding),
    Map(Vec<(Value, Vec<Value>)>),
    Array(Vec<Vec<Value>>),
    Function {
        name: Option<QName>,
        arity: usize,
    },
}

impl Value {
    /// The string value, if the item is atomic.
    pub(crate) fn lexical(&self) -> Option<Cow<'_, str>> {
        match self {
            Value::Text(lexical) | Value::Number { lexical, .. } | Value::Typed { lexical, .. } => Some(lexical.into()),
            Value::Boolean(value) => Some(if *value { "true" } else { "false" }.into()),
            Value::Name(name) => Some(name.to_string().into()),
            _ => None,
        }
    }
}

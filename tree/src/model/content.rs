//! Nodes that are not stored yet.

use std::fmt;
use std::sync::Arc;

pub const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// A name with its prefix. A part that it lacks is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct QName {
    pub prefix: Arc<str>,
    pub namespace: Arc<str>,
    pub local: Arc<str>,
}

/// The name as it is written in a tag.
impl fmt::Display for QName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &*self.prefix {
            "" => f.write_str(&self.local),
            prefix => write!(f, "{prefix}:{}", self.local),
        }
    }
}

/// A prefix and its URI. The empty prefix is the default namespace, and the empty URI undeclares that.
pub type Binding = (Arc<str>, Arc<str>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub name: QName,
    pub value: String,
}

/// New children, as events in document order: a flat list, so that no depth overflows a stack.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// `bindings` are to be in scope on the element. Those that its names need are added to them, and those that are
    /// in scope already where it lands are not written.
    Start {
        name: QName,
        bindings: Vec<Binding>,
        attributes: Vec<Attribute>,
    },
    End,
    Text(String),
    Comment(String),
    Instruction {
        target: String,
        data: String,
    },
}

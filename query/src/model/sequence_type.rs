//! The types that a variable, a parameter or a test can name, and which of them holds another.

use std::fmt;
use std::sync::Arc;

use dataguide::{Kind, Test};

use super::node::kind_name;
use super::types::AtomicType;

#[derive(Clone, Debug)]
pub struct SequenceType {
    pub item: ItemType,
    pub least: usize,
    pub most: usize,
}

#[derive(Clone, Debug)]
pub enum ItemType {
    Any,
    Atomic(AtomicType),
    Node(Test),
    /// A document whose root element passes the test.
    Document(Test),
    /// An element or attribute with a schema type. No node has one.
    Validated(Kind),
    /// Of each of these three, `None` stands for any.
    Function(Option<Arc<Signature>>),
    Map(Option<(AtomicType, Arc<SequenceType>)>),
    Array(Option<Arc<SequenceType>>),
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub parameters: Vec<SequenceType>,
    pub result: SequenceType,
}

impl SequenceType {
    pub const ANY: SequenceType = SequenceType { item: ItemType::Any, least: 0, most: usize::MAX };

    pub fn one(item: ItemType) -> SequenceType {
        SequenceType { item, least: 1, most: 1 }
    }

    pub fn is_any(&self) -> bool {
        matches!(self, SequenceType { item: ItemType::Any, least: 0, most: usize::MAX })
    }

    /// Whether every value of this type is one of the other.
    pub fn is_within(&self, other: &SequenceType) -> bool {
        self.least >= other.least && self.most <= other.most && (self.most == 0 || self.item.is_within(&other.item))
    }
}

fn test_is_within(test: &Test, other: &Test) -> bool {
    (other.kind.is_none() || other.kind == test.kind)
        && (other.local.is_none() || other.local == test.local)
        && (other.namespace.is_none() || other.namespace == test.namespace)
}

impl ItemType {
    fn is_within(&self, other: &ItemType) -> bool {
        use ItemType::{Any, Array, Atomic, Document, Function, Map, Node, Validated};
        let lookup = |key, result| Signature { parameters: vec![SequenceType::one(Atomic(key))], result };
        match (self, other) {
            (_, Any) | (Atomic(AtomicType::Error), _) | (Map(_), Map(None)) | (Array(_), Array(None)) => true,
            (Function(_) | Map(_) | Array(_), Function(None)) => true,
            (Atomic(own), Atomic(other)) => own.is_a(*other),
            (Node(own), Node(other)) | (Document(own), Document(other)) => test_is_within(own, other),
            (Document(_), Node(other)) => test_is_within(&Test::of_kind(Kind::Document), other),
            (Validated(kind), Node(other)) => test_is_within(&Test::of_kind(*kind), other),
            (Validated(own), Validated(other)) => own == other,
            (Function(Some(own)), Function(Some(other))) => own.is_within(other),
            (Map(own), Map(Some((key, value)))) => match own {
                Some(own) => own.0.is_a(*key) && own.1.is_within(value),
                None => *key == AtomicType::Any && value.is_any(),
            },
            (Array(own), Array(Some(member))) => own.as_deref().unwrap_or(&SequenceType::ANY).is_within(member),
            (Map(own), Function(Some(other))) => {
                let value = own.as_ref().map_or(SequenceType::ANY, |own| SequenceType { least: 0, ..(*own.1).clone() });
                lookup(AtomicType::Any, value).is_within(other)
            }
            (Array(own), Function(Some(other))) => {
                lookup(AtomicType::Integer, own.as_deref().cloned().unwrap_or(SequenceType::ANY)).is_within(other)
            }
            _ => false,
        }
    }
}

impl Signature {
    pub fn is_within(&self, other: &Signature) -> bool {
        self.parameters.len() == other.parameters.len()
            && self.result.is_within(&other.result)
            && self.parameters.iter().zip(&other.parameters).all(|(own, other)| other.is_within(own))
    }
}

impl fmt::Display for SequenceType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let occurrence = match (self.least, self.most) {
            (_, 0) => return f.write_str("empty-sequence()"),
            (0, 1) => "?",
            (1, 1) => "",
            (0, _) => "*",
            _ => "+",
        };
        write!(f, "{}{occurrence}", self.item)
    }
}

impl fmt::Display for ItemType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            ItemType::Any => f.write_str("item()"),
            ItemType::Atomic(kind) => f.write_str(kind.name()),
            ItemType::Node(Test { kind: None, .. }) => f.write_str("node()"),
            ItemType::Node(Test { kind: Some(kind @ (Kind::Document | Kind::Namespace)), .. }) => {
                write!(f, "{}-node()", kind_name(*kind))
            }
            ItemType::Node(Test { kind: Some(kind), local, .. }) => {
                write!(f, "{}({})", kind_name(*kind), local.as_deref().unwrap_or_default())
            }
            ItemType::Document(root) => write!(f, "document-node({})", ItemType::Node(root.clone())),
            ItemType::Validated(kind) => write!(f, "a validated {}", kind_name(*kind)),
            ItemType::Function(None) => f.write_str("function(*)"),
            ItemType::Function(Some(signature)) => {
                let parameters: Vec<String> = signature.parameters.iter().map(ToString::to_string).collect();
                write!(f, "function({}) as {}", parameters.join(", "), signature.result)
            }
            ItemType::Map(None) => f.write_str("map(*)"),
            ItemType::Map(Some((key, value))) => write!(f, "map({}, {value})", key.name()),
            ItemType::Array(None) => f.write_str("array(*)"),
            ItemType::Array(Some(member)) => write!(f, "array({member})"),
        }
    }
}

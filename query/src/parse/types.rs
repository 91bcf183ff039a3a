//! Sequence types and kind tests.

use dataguide::{Kind, Test};

use super::Parser;
use super::scanner::Written;
use super::scope::SCHEMA;
use crate::error::{Failure, Res};
use crate::model::atomic::SPACE;
use crate::model::types::AtomicType;
use crate::syntax::{ItemType, SequenceType};

pub fn is_kind_test(name: &str) -> bool {
    matches!(name, "node" | "text" | "comment" | "processing-instruction" | "element" | "attribute")
        || matches!(name, "document-node" | "namespace-node" | "schema-element" | "schema-attribute")
}

impl Parser<'_> {
    /// An optional `as type`.
    pub fn declared_type(&mut self) -> Res<Option<SequenceType>> {
        self.eat("as").then(|| self.sequence_type()).transpose()
    }

    pub fn sequence_type(&mut self) -> Res<SequenceType> {
        let start = self.at;
        let (item, (least, most)) = if self.eat_all(&["empty-sequence", "(", ")"]) {
            (ItemType::Any, (0, 0))
        } else {
            let item = self.item_type()?;
            let occurrences = [("?", (0, 1)), ("*", (0, usize::MAX)), ("+", (1, usize::MAX))];
            (item, occurrences.into_iter().find(|(sign, _)| self.eat(sign)).map_or((1, 1), |(_, counts)| counts))
        };
        Ok(SequenceType { item, least, most, text: self.text[start..self.at].trim_end().into() })
    }

    fn item_type(&mut self) -> Res<ItemType> {
        if self.eat_all(&["item", "(", ")"]) {
            Ok(ItemType::Any)
        } else if self.sees_kind_test() {
            self.kind_test()
        } else {
            let name = self.name("a type")?;
            self.atomic_type(name).map(ItemType::Atomic)
        }
    }

    pub fn atomic_type(&self, name: Written) -> Res<AtomicType> {
        let is_schema = *self.namespace(name, true)? == *SCHEMA || self.is_skimming;
        AtomicType::named(name.local).filter(|_| is_schema).ok_or_else(|| {
            Failure::new("XPST0051", format!("the type {} is unknown or not supported", name.text)).at(name.at)
        })
    }

    pub fn sees_kind_test(&self) -> bool {
        is_kind_test(self.word()) && self.after(self.word().len()).starts_with('(')
    }

    pub fn kind_test(&mut self) -> Res<ItemType> {
        let word = self.word();
        let kind = match word {
            "node" => None,
            "text" => Some(Kind::Text),
            "comment" => Some(Kind::Comment),
            "processing-instruction" => Some(Kind::Instruction),
            "element" => Some(Kind::Element),
            "attribute" => Some(Kind::Attribute),
            "document-node" => Some(Kind::Document),
            "namespace-node" => Some(Kind::Namespace),
            _ => return self.unsupported("XPST0008", &format!("`{word}()`")),
        };
        self.eat_all(&[word, "("]);
        let test = match kind {
            _ if self.sees(")") => ItemType::Node(Test { kind, ..Test::default() }),
            Some(Kind::Instruction) => {
                let target = if self.sees_string() { self.string()? } else { self.name("a target")?.text.into() };
                ItemType::Node(Test { kind, namespace: None, local: Some(target.trim_matches(SPACE).into()) })
            }
            Some(kind @ (Kind::Element | Kind::Attribute)) => {
                let test = self.name_test(kind)?;
                if self.eat(",") {
                    let name = self.name("a type")?;
                    let all_have_it = ["untyped", "anyType", "untypedAtomic", "anySimpleType", "anyAtomicType"];
                    if *self.namespace(name, true)? != *SCHEMA || !all_have_it.contains(&name.local) {
                        return self.unsupported("XPST0008", "a test of a node's schema type");
                    }
                    self.eat("?");
                }
                ItemType::Node(test)
            }
            Some(Kind::Document) if self.sees_all(&["element", "("]) => match self.kind_test()? {
                ItemType::Node(root) => ItemType::Document(root),
                other => other,
            },
            _ => return self.expected("`)`"),
        };
        self.expect(")").map(|()| test)
    }
}

//! Sequence types and kind tests.

use std::sync::Arc;

use dataguide::{Kind, Test};
use tree::intake::is_ncname;

use super::Parser;
use super::scanner::Written;
use crate::error::{Failure, Res, quoted};
use crate::library::SCHEMA;
use crate::model::atomic::SPACE;
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;

pub fn is_kind_test(name: &str) -> bool {
    matches!(name, "node" | "text" | "comment" | "processing-instruction" | "element" | "attribute")
        || matches!(name, "document-node" | "namespace-node" | "schema-element" | "schema-attribute")
}

impl Parser<'_, '_> {
    /// An optional `as type`.
    pub fn declared_type(&mut self) -> Res<Option<SequenceType>> {
        self.eat("as").then(|| self.sequence_type()).transpose()
    }

    pub fn sequence_type(&mut self) -> Res<SequenceType> {
        if self.eat_all(&["empty-sequence", "(", ")"]) {
            return Ok(SequenceType { item: ItemType::Any, least: 0, most: 0 });
        }
        let item = self.item_type()?;
        let occurrences = [("?", (0, 1)), ("*", (0, usize::MAX)), ("+", (1, usize::MAX))];
        let (least, most) =
            occurrences.into_iter().find(|(sign, _)| self.eat(sign)).map_or((1, 1), |(_, counts)| counts);
        Ok(SequenceType { item, least, most })
    }

    pub fn item_type(&mut self) -> Res<ItemType> {
        self.nested(|parser| {
            let inner = if parser.eat_all(&["item", "("]) {
                ItemType::Any
            } else if parser.eat("(") {
                parser.item_type()?
            } else if parser.eat_all(&["map", "("]) {
                ItemType::Map((!parser.eat("*")).then(|| parser.map_types()).transpose()?)
            } else if parser.eat_all(&["array", "("]) {
                ItemType::Array((!parser.eat("*")).then(|| parser.sequence_type().map(Arc::new)).transpose()?)
            } else if parser.sees("%") || parser.sees_all(&["function", "("]) {
                return parser.function_test();
            } else if parser.sees_kind_test() {
                return parser.kind_test();
            } else {
                return parser.atomic_type(false).map(ItemType::Atomic);
            };
            parser.expect(")").map(|()| inner)
        })
    }

    fn map_types(&mut self) -> Res<(AtomicType, Arc<SequenceType>)> {
        let key = self.atomic_type(false)?;
        self.expect(",")?;
        Ok((key, Arc::new(self.sequence_type()?)))
    }

    fn function_test(&mut self) -> Res<ItemType> {
        self.annotations()?;
        self.expect("function")?;
        if self.eat_all(&["(", "*", ")"]) {
            return Ok(ItemType::Function(None));
        }
        let parameters = self.bracketed(["(", ")"], Parser::sequence_type)?;
        self.expect("as")?;
        Ok(ItemType::Function(Some(Arc::new(Signature { parameters, result: self.sequence_type()? }))))
    }

    /// The local name of a type of XML Schema, or an empty one for any other.
    fn schema_name<'n>(&self, name: Written<'n>) -> Res<&'n str> {
        Ok(if *self.namespace(name, true)? == *SCHEMA || self.is_skimming { name.local } else { "" })
    }

    fn atomic_type(&mut self, is_target: bool) -> Res<AtomicType> {
        let code = if is_target { self.dialect().code("XPST0051", "XQST0052") } else { "XPST0051" };
        let name = self.name("a type")?;
        if self.sees("(") && self.is_strict() {
            return Err(Failure::new("XPST0003", format!("expected a type, found {}()", name.text)).at(name.at));
        }
        AtomicType::named(self.schema_name(name)?).filter(|kind| is_target || kind.listed().is_none()).ok_or_else(
            || Failure::new(code, format!("the type {} is unknown or not supported", name.text)).at(name.at),
        )
    }

    /// The type of a cast.
    pub fn target_type(&mut self) -> Res<AtomicType> {
        if self.peek_name().map(|name| self.schema_name(name)).transpose()? == Some("anySimpleType") {
            return self.error("XPST0080", "nothing can be cast to xs:anySimpleType");
        }
        self.atomic_type(true)
    }

    pub fn sees_kind_test(&self) -> bool {
        is_kind_test(self.word()) && self.after(self.word().len()).starts_with('(')
    }

    pub fn kind_test(&mut self) -> Res<ItemType> {
        let word = self.word();
        self.eat_all(&[word, "("]);
        let kind = match word {
            "node" => None,
            "text" => Some(Kind::Text),
            "comment" => Some(Kind::Comment),
            "processing-instruction" => Some(Kind::Instruction),
            "element" => Some(Kind::Element),
            "attribute" => Some(Kind::Attribute),
            "document-node" => Some(Kind::Document),
            "namespace-node" => Some(Kind::Namespace),
            _ => {
                let name = self.name("a name")?;
                self.expect(")")?;
                self.namespace(name, false)?;
                return self.unsupported("XPST0008", &format!("`{word}()`, which needs a schema,"));
            }
        };
        let test = match kind {
            _ if self.sees(")") => ItemType::Node(Test { kind, ..Test::default() }),
            Some(Kind::Instruction) => {
                ItemType::Node(Test { kind, namespace: None, local: Some(self.target()?.into()) })
            }
            Some(kind @ (Kind::Element | Kind::Attribute)) => self.typed_test(kind)?,
            Some(Kind::Document) if self.sees_all(&["element", "("]) || self.sees_all(&["schema-element", "("]) => {
                match self.kind_test()? {
                    ItemType::Node(root) => ItemType::Document(root),
                    other => other,
                }
            }
            _ => return self.expected("`)`"),
        };
        self.expect(")").map(|()| test)
    }

    /// The target within `processing-instruction()`.
    fn target(&mut self) -> Res<String> {
        if !self.sees_string() {
            let word = self.word();
            self.advance(word.len());
            return Ok(word.into());
        }
        let target = self.string()?.trim_matches(SPACE).to_owned();
        if self.is_strict() && !is_ncname(&target) {
            return self.error("XPTY0004", format!("{} is no target of a processing instruction", quoted(&target)));
        }
        Ok(target)
    }

    /// The name and the type within `element()` or `attribute()`.
    fn typed_test(&mut self, kind: Kind) -> Res<ItemType> {
        let test = self.name_test(kind)?;
        if test.local.is_some() != test.namespace.is_some() && self.is_strict() {
            return self.error("XPST0003", "within element() and attribute(), a wildcard is a plain `*`");
        } else if !self.eat(",") {
            return Ok(ItemType::Node(test));
        }
        let name = self.name("a type")?;
        if kind == Kind::Element || !self.is_strict() {
            self.eat("?");
        }
        let all_have_it = match self.schema_name(name)? {
            "anyType" => true,
            "untyped" => kind == Kind::Element || !self.is_strict(),
            "untypedAtomic" | "anySimpleType" | "anyAtomicType" => kind == Kind::Attribute || !self.is_strict(),
            other if AtomicType::named(other).is_some() => false,
            _ => return Err(Failure::new("XPST0008", format!("the type {} is unknown", name.text)).at(name.at)),
        };
        Ok(if all_have_it { ItemType::Node(test) } else { ItemType::Validated(kind) })
    }
}

//! The functions that read and write XML and JSON as text.

use std::sync::Arc;

use dataguide::Kind;
use serialization::{Duplicates, JsonOptions, Parameters};
use tree::Event;

use super::Call;
use super::options::Options;
use crate::content::{parse_content, parse_document};
use crate::error::{Error, Failure, Res, fail};
use crate::library::Texts;
use crate::model::memory::{Charge, Text};
use crate::model::node::NodeRef;
use crate::model::sequence::{Item, Seq};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;
use crate::output::exported;
use crate::variable::from_json;

/// Reading a text takes up to this many times its bytes, before the result is counted.
const READING: usize = 16;

/// Whether a text begins with an XML declaration that only a whole document may have.
fn has_document_declaration(text: &str) -> bool {
    let declaration = text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>"));
    declaration.is_some_and(|(declared, _)| !declared.contains("encoding") || declared.contains("standalone"))
}

impl Call<'_> {
    pub fn texts(&self, function: Texts) -> Res<Seq> {
        let (view, budget) = (self.view(), self.budget());
        match function {
            Texts::ParseXml | Texts::ParseXmlFragment => {
                let Some(text) = self.optional_string(0)? else { return Ok(Seq::Empty) };
                let mut charge = Charge::default();
                charge.grow(budget, READING * text.len())?;
                budget.work(text.len())?;
                if function == Texts::ParseXmlFragment && has_document_declaration(&text) {
                    return fail(
                        "FODC0006",
                        "the declaration before a fragment must have an encoding, and no `standalone`",
                    );
                }
                let content =
                    if function == Texts::ParseXml { parse_document(&text) } else { parse_content(&text, &[]) };
                self.new_document(content.map_err(|error| match error {
                    Error::Fault(fault) => fault.into(),
                    Error::Static { detail, line, column, .. } => Failure::new(
                        "FODC0006",
                        format!("the text is not well-formed XML: {detail} (its line {line}, column {column})"),
                    ),
                    Error::Dynamic { detail, .. } => Failure::new("FODC0006", detail),
                })?)
            }
            Texts::Serialize => {
                let parameters = match if self.has(1) { self.item(1)? } else { None } {
                    None => Parameters::default(),
                    Some(Item::Map(map)) => Options::new(self.context, map).parameters()?,
                    Some(Item::Node(node)) if node.kind(view) == Kind::Element => {
                        Parameters::from_element(&self.events(&node)?.0)?
                    }
                    other => return self.unfit(1, other),
                };
                let mut charge = Charge::default();
                let values = exported(view, &self.items(0)?, &mut charge)?;
                self.context.machine.ambiguities.note_all_written();
                self.written_out(serialization::serialize(&values, &parameters, budget)?)
            }
            Texts::ParseJson => {
                let Some(json) = self.with_json(&["use-first", "use-last", "reject"], serialization::parse_json)?
                else {
                    return Ok(Seq::Empty);
                };
                from_json(budget, &json, &|text| self.context.dialect.double(text.parse().unwrap_or(f64::NAN)))
            }
            Texts::JsonToXml => {
                if self.options(1)?.flag("validate")? {
                    return fail("FOJS0004", "the result cannot be validated, since there are no schemas");
                }
                let events = self.with_json(&["retain", "use-first", "reject"], serialization::json_to_xml)?;
                let mut content = tree::Content::default();
                let Some(events) = events else { return Ok(Seq::Empty) };
                events.into_iter().for_each(|event| content.push(event, []));
                self.new_document(content)
            }
            Texts::XmlToJson => match (self.node(0)?, self.options(1)?.flag("indent")?) {
                (None, _) => Ok(Seq::Empty),
                (Some(node), indent) if matches!(node.kind(view), Kind::Element | Kind::Document) => {
                    self.written_out(serialization::xml_to_json(&self.events(&node)?.0, indent, budget)?)
                }
                (Some(node), _) => fail("FOJS0006", format!("{} is no XML form of JSON", node.describe(view))),
            },
        }
    }

    fn events(&self, node: &NodeRef) -> Res<(Vec<Event>, Charge)> {
        let (mut events, mut charge) = Default::default();
        node.events(self.view(), &mut events, &mut charge).map(|()| (events, charge))
    }

    /// Takes over a text that the serializer has counted.
    fn written_out(&self, text: String) -> Res<Seq> {
        self.budget().release(text.len());
        self.text(&text)
    }

    fn new_document(&self, content: tree::Content) -> Res<Seq> {
        let mut builder = self.context.plain_builder();
        builder.open(None, &[])?;
        builder.content(&content)?;
        builder.close();
        Ok(NodeRef::Built(builder.finish()).into())
    }

    /// Reads the first argument with the options that are the second. The first of `duplicates` is the default.
    fn with_json<T>(
        &self,
        duplicates: &[&'static str],
        read: fn(&str, JsonOptions, &tree::Budget) -> Result<T, serialization::Error>,
    ) -> Res<Option<T>> {
        let (text, options) = (self.optional_string(0)?, self.options(1)?);
        let string = SequenceType::one(ItemType::Atomic(AtomicType::String));
        let signature = Arc::new(Signature { parameters: vec![string.clone()], result: string });
        let function = options
            .get("fallback", &SequenceType::one(ItemType::Function(Some(signature))))?
            .and_then(|value| value.get(0));
        let duplicates = match options.choice("duplicates", duplicates)?.unwrap_or(duplicates[0]) {
            "use-first" => Duplicates::UseFirst,
            "use-last" => Duplicates::UseLast,
            "retain" => Duplicates::Retain,
            _ => Duplicates::Reject,
        };
        let (liberal, escape, mut failed) = (options.flag("liberal")?, options.flag("escape")?, None);
        let mut fallback =
            |escaped: &str| match self.context.apply(function.as_ref()?, vec![Text::lasting(escaped).into()]) {
                Ok(Seq::One(Item::Atomic(replacement))) => Some(replacement.lexical().into_owned()),
                other => {
                    failed = other.err();
                    None
                }
            };
        let fallback = function.is_some().then_some(&mut fallback as &mut dyn FnMut(&str) -> Option<String>);
        let result = text
            .map(|text| read(&text, JsonOptions { liberal, escape, duplicates, fallback }, self.budget()))
            .transpose();
        failed.map_or_else(|| Ok(result?), Err)
    }
}

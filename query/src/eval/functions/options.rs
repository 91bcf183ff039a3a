//! The maps of options that some functions take. As the standard says, a key that is not known means nothing.

use serialization::{ParameterKind, Parameters};

use super::Call;
use crate::error::{Res, fail, quoted};
use crate::eval::Context;
use crate::model::atomic::Atomic;
use crate::model::memory::Text;
use crate::model::sequence::{Item, Map, Seq};
use crate::model::sequence_type::{ItemType, SequenceType};
use crate::model::types::AtomicType;

pub struct Options<'a> {
    context: &'a Context<'a>,
    map: Map,
}

impl<'a> Call<'a> {
    /// An argument that may be left out.
    pub(super) fn options(&self, index: usize) -> Res<Options<'a>> {
        Ok(Options::new(self.context, if self.has(index) { self.map(index)? } else { Map::default() }))
    }
}

impl<'a> Options<'a> {
    pub(super) fn new(context: &'a Context<'a>, map: Map) -> Options<'a> {
        Options { context, map }
    }

    pub fn get(&self, name: &str, wanted: &SequenceType) -> Res<Option<Seq>> {
        let value = self.map.get(&Text::lasting(name).into()).map(|value| self.context.convert(value.clone(), wanted));
        value
            .transpose()
            .map_err(|failure| failure.with(|coded| coded.detail.insert_str(0, &format!("in the option {name}: "))))
    }

    fn atomic(&self, name: &str, kind: AtomicType) -> Res<Option<Atomic>> {
        Ok(match self.get(name, &SequenceType::one(ItemType::Atomic(kind)))? {
            Some(Seq::One(Item::Atomic(value))) => Some(value),
            _ => None,
        })
    }

    pub fn flag(&self, name: &str) -> Res<bool> {
        self.atomic(name, AtomicType::Boolean)?.map_or(Ok(false), |value| value.truth())
    }

    pub fn choice(&self, name: &str, choices: &[&'static str]) -> Res<Option<&'static str>> {
        let Some(value) = self.atomic(name, AtomicType::String)? else { return Ok(None) };
        match choices.iter().find(|choice| **choice == value.lexical()) {
            Some(choice) => Ok(Some(choice)),
            None => fail(
                "FOJS0005",
                format!("the option {name} is one of {}, not {}", choices.join(", "), quoted(&value.lexical())),
            ),
        }
    }

    /// The options of `serialize`.
    pub fn parameters(&self) -> Res<Parameters> {
        let mut parameters = Parameters::default();
        let spelled = |item: Item| match item {
            Item::Atomic(Atomic::QName(name)) => format!("Q{{{}}}{}", name.namespace, name.local),
            Item::Atomic(value) => value.lexical().into(),
            _ => String::new(),
        };
        for name in self.map.entries(self.context.budget())?.filter_map(|(key, _)| key.as_text()) {
            let Some(kind) = Parameters::kind_of(name) else { continue };
            let (item, most) = match kind {
                ParameterKind::Boolean | ParameterKind::OptionalBoolean => (ItemType::Atomic(AtomicType::Boolean), 1),
                ParameterKind::String => (ItemType::Atomic(AtomicType::String), 1),
                ParameterKind::Decimal => (ItemType::Atomic(AtomicType::Decimal), 1),
                ParameterKind::Names => (ItemType::Atomic(AtomicType::QName), usize::MAX),
                ParameterKind::Method => (ItemType::Atomic(AtomicType::Any), 1),
                ParameterKind::CharacterMap => (
                    ItemType::Map(Some((
                        AtomicType::String,
                        SequenceType::one(ItemType::Atomic(AtomicType::String)).into(),
                    ))),
                    1,
                ),
            };
            match self.get(name, &SequenceType { item, least: 0, most })?.unwrap_or_default() {
                Seq::Empty if matches!(kind, ParameterKind::OptionalBoolean) => {
                    parameters.set(name, "omit", &|_| None)?
                }
                Seq::Empty => {}
                Seq::One(Item::Map(characters)) => {
                    for (character, text) in characters.entries(self.context.budget())? {
                        let Ok(character) = character.lexical().parse() else {
                            return fail(
                                "SEPM0016",
                                format!("a character map has single characters as keys, not {}", character.describe()),
                            );
                        };
                        parameters.map_character(character, &text.iter().map(spelled).collect::<String>());
                    }
                }
                values => parameters.set(name, &values.iter().map(spelled).collect::<Vec<_>>().join(" "), &|_| None)?,
            }
        }
        Ok(parameters)
    }
}

//! Functions on the focus and the settings, errors, traces, and random numbers.

use std::hash::BuildHasher;
use std::sync::Arc;

use super::Call;
use crate::error::{Failure, Res, quoted};
use crate::eval::Context;
use crate::eval::branches::error_name;
use crate::library::Environment;
use crate::model::atomic::Atomic;
use crate::model::memory::Text;
use crate::model::sequence::{Buffer, Code, Function, Item, Map, Seq};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;

/// How many calls of `trace()` become hints, and how many items each shows.
const TRACES: usize = 20;

impl Call<'_> {
    pub fn environment(&self, function: Environment) -> Res<Seq> {
        let (context, settings) = (self.context, self.context.settings());
        match function {
            Environment::Position => context.context_item().map(|_| self.count(context.position)),
            Environment::Last => context.context_item().map(|_| self.count(context.size)),
            Environment::Error => self.raise(),
            Environment::Trace => self.trace(),
            Environment::StaticBaseUri => settings.base_uri.as_deref().map_or(Ok(Seq::Empty), |uri| self.uri(uri)),
            Environment::DefaultCollation => self.text(settings.collation.uri()),
            Environment::DefaultLanguage => {
                Ok(context.dialect.string(Text::lasting("en"), AtomicType::Language).into())
            }
            // The server's environment is hidden, as the standard allows.
            Environment::Variable => self.string(0).map(|_| Seq::Empty),
            Environment::Variables => Ok(Seq::Empty),
            Environment::Random => {
                let seed = self.optional_string(0)?.map_or_else(|| self.now().to_string(), |seed| seed.to_string());
                context.generator(rustc_hash::FxBuildHasher.hash_one(seed))
            }
        }
    }

    /// Clients act on codes, so an expression cannot make one up: only those in the W3C's form are passed on.
    fn raise(&self) -> Res<Seq> {
        let name = match self.has(0).then(|| self.atomic(0)).transpose()?.flatten() {
            Some(Atomic::QName(name)) => name,
            _ => error_name("FOER0000"),
        };
        let description = self.has(1).then(|| self.string(1)).transpose()?;
        let message =
            description.as_deref().map_or("error() was called", |text| &text[..text.floor_char_boundary(4096)]);
        let is_in_form = |(at, c): (usize, u8)| if at < 4 { c.is_ascii_uppercase() } else { c.is_ascii_digit() };
        let failure = match name.local.len() == 8 && name.local.bytes().enumerate().all(is_in_form) {
            true => Failure::new(name.local.to_string(), message),
            false => Failure::new("FOER0000", format!("{name}: {message}")),
        };
        let value = if self.has(2) { self.items(2)? } else { Seq::Empty };
        self.context.machine.raised.replace(Some((name, description.into(), value)));
        Err(failure.with(|coded| coded.is_raised = true))
    }

    fn trace(&self) -> Res<Seq> {
        let (value, label) = (self.items(0)?, self.optional_string(1)?);
        let mut traces = self.context.machine.hints.borrow_mut();
        if traces.len() < TRACES {
            let shown: Vec<String> = value.iter().take(TRACES).map(|item| item.describe(self.view())).collect();
            let label = label.map(|label| format!(" {}", quoted(&label))).unwrap_or_default();
            traces.push(format!(
                "trace{label}: ({}{})",
                shown.join(", "),
                if value.len() > TRACES { ", …" } else { "" }
            ));
        }
        Ok(value)
    }
}

impl Context<'_> {
    /// The map that `random-number-generator` gives.
    pub(in crate::eval) fn generator(&self, state: u64) -> Res<Seq> {
        let (budget, mut random, mut map) = (self.budget(), fastrand::Rng::with_seed(state), Map::default());
        let function =
            |parameters, result, code| Function::new(budget, None, Arc::new(Signature { parameters, result }), code);
        let generator = ItemType::Map(Some((AtomicType::String, Arc::new(SequenceType::one(ItemType::Any)))));
        let entries = [
            ("number", Seq::from(self.dialect.double(random.f64()))),
            ("next", function(Vec::new(), SequenceType::one(generator), Code::NextRandom(random.u64(..)))?.into()),
            ("permute", function(vec![SequenceType::ANY], SequenceType::ANY, Code::Permute(random.u64(..)))?.into()),
        ];
        entries.into_iter().try_for_each(|(key, value)| map.put(budget, Text::lasting(key).into(), value))?;
        Ok(map.into())
    }

    pub(in crate::eval) fn permuted(&self, state: u64, items: &Seq) -> Res<Seq> {
        let mut buffer = Buffer::default();
        items.stream(self.budget(), &mut |item: Item| buffer.push(self.budget(), item))?;
        fastrand::Rng::with_seed(state).shuffle(&mut buffer.items);
        Ok(buffer.into())
    }
}

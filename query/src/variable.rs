//! The values that a request binds to variables, and JSON as values.

use datatypes::Decimal;
use serialization::{Duplicates, Json, JsonOptions};
use tree::Budget;

use crate::error::{Error, Failure, Res, quoted};
use crate::model::atomic::Atomic;
use crate::model::dialect::Dialect;
use crate::model::memory::Text;
use crate::model::sequence::{Array, Map, Seq, feed};

#[derive(Clone, Debug)]
pub struct Variable {
    name: String,
    value: Json,
}

impl Variable {
    /// An array at the top is a sequence, and any other an array. An object is a map, and null the empty sequence.
    pub fn from_json(name: &str, json: &str) -> Result<Variable, Error> {
        let mut is_forbidden = false;
        let mut forbid = |_: &str| {
            is_forbidden = true;
            None
        };
        let options =
            JsonOptions { liberal: false, escape: false, duplicates: Duplicates::Reject, fallback: Some(&mut forbid) };
        // The size of a request's body bounds the work.
        let budget = Budget::new(std::time::Instant::now(), std::time::Duration::MAX, usize::MAX, Default::default());
        let parsed = serialization::parse_json(json, options, &budget).map_err(Failure::from);
        let value = parsed.map_err(|failure| {
            failure.with(|coded| {
                let why = if is_forbidden {
                    "has a character that XML forbids".into()
                } else {
                    format!("is faulty: {}", coded.detail)
                };
                (coded.code, coded.detail) = ("bad-request".into(), format!("the variable {} {why}", quoted(name)));
            })
        });
        Ok(Variable { name: name.into(), value: value.map_err(Failure::into_error)? })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn value(&self, budget: &Budget, dialect: Dialect) -> Res<Seq> {
        let value = |json| from_json(budget, json, &|text| as_literal(text, dialect));
        match &self.value {
            Json::Array(all) => Seq::collect(budget, |sink| feed(all, |json| value(json)?.stream(budget, sink))),
            other => value(other),
        }
    }
}

/// A number of JSON, with the type and the digits that it would have in an expression.
fn as_literal(text: &str, dialect: Dialect) -> Atomic {
    let double = || dialect.double(text.parse().unwrap_or(f64::NAN));
    match text.parse() {
        Ok(whole) => dialect.integer(whole),
        _ if dialect.is_strict() || !text.contains('.') => {
            Decimal::parse(text).map_or_else(|_| double(), Atomic::Decimal)
        }
        _ => double(),
    }
}

pub(crate) fn from_json(budget: &Budget, json: &Json, number: &dyn Fn(&str) -> Atomic) -> Res<Seq> {
    budget.work(1)?;
    Ok(match json {
        Json::Null => Seq::Empty,
        Json::Boolean(boolean) => (*boolean).into(),
        Json::Number(text) => number(text).into(),
        Json::String(text) => Text::new(budget, text)?.into(),
        Json::Array(members) => {
            Array::of(budget, members.iter().map(|member| from_json(budget, member, number)))?.into()
        }
        Json::Object(entries) => {
            let mut map = Map::default();
            for (key, value) in entries {
                map.put(budget, Text::new(budget, key)?.into(), from_json(budget, value, number)?)?;
            }
            map.into()
        }
    })
}

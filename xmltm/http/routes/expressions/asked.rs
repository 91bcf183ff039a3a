//! What a request on an expression asks, gathered from its body and its query string.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;

use axum::body::Body;
use axum::http::Method;
use schemars::JsonSchema;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::error::{Code, Result};
use crate::http::body;
use crate::http::call::{Call, agreed};
use crate::service::{Language, Moment};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Asked {
    #[schemars(example = &"count(//*)")]
    pub(super) expression: String,
    /// The one document that `/` stands for.
    pub(super) document: Option<String>,
    pub(super) namespaces: Option<BTreeMap<String, String>>,
    /// An object is a map, null is the empty sequence, and an array is a sequence unless it is within another value.
    #[schemars(with = "Option<BTreeMap<String, Value>>")]
    pub(super) variables: Option<Variables>,
    pub(super) language: Option<Language>,
    /// For a query: a version, or a time as in RFC 3339, at which the collection is read.
    pub(super) at: Option<Moment>,
    /// For an update: elements that come and go among indented siblings have lines of their own.
    pub(super) indent: Option<bool>,
    /// For an update: the answer lists the ids of the inserted nodes.
    pub(super) return_ids: Option<bool>,
}

/// Each value is still JSON text, since reading a number here would round it.
#[derive(Default)]
pub(super) struct Variables(pub BTreeMap<String, Box<RawValue>>);

impl<'de> Deserialize<'de> for Variables {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Variables, D::Error> {
        deserializer.deserialize_map(Variables::default())
    }
}

impl<'de> Visitor<'de> for Variables {
    type Value = Variables;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object with a value for each variable")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Variables, A::Error> {
        while let Some((name, value)) = fields.next_entry()? {
            match self.0.entry(name) {
                Entry::Vacant(entry) => entry.insert(value),
                Entry::Occupied(entry) => {
                    return Err(de::Error::custom(format!("the variable {:?} is given twice", entry.key())));
                }
            };
        }
        Ok(self)
    }
}

impl Asked {
    /// Also returns the body as it came. The call takes over the body's `at`, since that decides how it is run.
    pub(super) async fn read(call: &mut Call, body: Body) -> Result<(Asked, Vec<u8>)> {
        let (media_type, charset) = call.content_type()?;
        let is_json = media_type == "application/json";
        let bytes = call.bytes(body, if is_json { call.json_limit() } else { call.expression_limit() }).await?;
        let parameters = &call.parameters;
        let asked = match &parameters.q {
            Some(_) if !bytes.is_empty() => {
                return Err(Code::BadRequest.because("give the expression as q or as the body, not both"));
            }
            Some(text) => Asked { expression: text.clone(), ..Asked::default() },
            None if call.method != Method::POST => {
                return Err(Code::BadRequest.because("give the expression in the parameter q"));
            }
            None if is_json => body::json(&bytes)?,
            None => Asked { expression: body::program(&bytes, charset.as_deref())?, ..Asked::default() },
        };
        let asked = Asked {
            document: agreed("documents", asked.document, parameters.document.clone())?,
            language: agreed("languages", asked.language, parameters.language)?,
            indent: agreed("values of indent", asked.indent, parameters.indent)?,
            return_ids: agreed("values of return_ids", asked.return_ids, parameters.return_ids)?,
            at: agreed("values of at", asked.at, parameters.at)?,
            ..asked
        };
        call.parameters.at = asked.at;
        Ok((asked, bytes))
    }

    /// The bytes of text that compiling it must read.
    pub(super) fn length(&self) -> usize {
        let values = self.variables.iter().flat_map(|variables| variables.0.values());
        self.expression.len() + values.map(|value| value.get().len()).sum::<usize>()
    }

    /// The refusal of a field that only an update acts on, for an expression that changes nothing.
    pub(super) fn fits_a_query(&self) -> Result<()> {
        match (self.indent, self.return_ids) {
            (Some(true), _) => Err(Code::BadRequest.because(
                "indent lays out what an update inserts; to indent a query's result, begin with \
                 `declare option output:indent \"yes\";`",
            )),
            (_, Some(true)) => {
                Err(Code::BadRequest.because("return_ids goes with an update; a query's items have their ids anyway"))
            }
            _ => Ok(()),
        }
    }
}

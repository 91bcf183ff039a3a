//! A collection's settings. Their JSON is stored.

use std::collections::BTreeMap;

use query::Dialect;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use transactions::Locking;
use tree::{Binding, Context, Fault, intake};

use crate::error::{Code, Result};
use crate::store::Source;

const MAX_FRAGMENT_NODES: usize = 1_000_000;
const DEFAULT_HISTORY_DAYS: u32 = 30;
/// A thousand years, for those who never want to forget.
const MAX_HISTORY_DAYS: u32 = 365_000;

/// The rules for conversions, comparisons and numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub enum Language {
    #[default]
    #[serde(rename = "xpath-1.0")]
    XPath1,
    #[serde(rename = "xquery-3.1")]
    XQuery,
}

impl From<Language> for Dialect {
    fn from(language: Language) -> Dialect {
        match language {
            Language::XPath1 => Dialect::XPath1,
            Language::XQuery => Dialect::XQuery,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Options {
    pub locking: String,
    pub lock_depth: Option<u32>,
    pub fragment_nodes: usize,
    pub namespaces: BTreeMap<String, String>,
    pub language: Language,
    pub indent: bool,
    // A collection from before there was a history has none until it is given this setting.
    #[serde(default)]
    pub history_days: u32,
}

/// Settings that are left out stay as they are.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OptionsChange {
    #[schemars(extend("examples" = locks::protocol_names()))]
    locking: Option<String>,
    /// `null` takes the depth away.
    #[serde(default, deserialize_with = "given")]
    lock_depth: Option<Option<u32>>,
    #[schemars(range(min = 2, max = MAX_FRAGMENT_NODES))]
    fragment_nodes: Option<usize>,
    namespaces: Option<BTreeMap<String, String>>,
    language: Option<Language>,
    /// Elements that come and go among indented siblings have lines of their own.
    indent: Option<bool>,
    /// For how many days commits are kept. With 0, none are.
    #[schemars(range(max = MAX_HISTORY_DAYS))]
    history_days: Option<u32>,
    /// It is stored apart, in the transaction that attaches it.
    pub source: Option<Source>,
}

fn given<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Option<u32>>, D::Error> {
    Option::deserialize(value).map(Some)
}

impl Default for Options {
    fn default() -> Options {
        let (locking, fragment_nodes) = (locks::protocol_names()[0].into(), Context::DEFAULT_FRAGMENT_NODES);
        Options {
            locking,
            lock_depth: None,
            fragment_nodes,
            namespaces: BTreeMap::new(),
            language: Language::default(),
            indent: false,
            history_days: DEFAULT_HISTORY_DAYS,
        }
    }
}

impl Options {
    pub fn from_json(json: &str) -> Result<Options> {
        Ok(serde_json::from_str(json).map_err(|error| Fault::Damaged(format!("a collection's settings: {error}")))?)
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }

    pub fn changed(&self, change: OptionsChange) -> Result<Options> {
        let options = Options {
            locking: change.locking.unwrap_or_else(|| self.locking.clone()),
            lock_depth: change.lock_depth.unwrap_or(self.lock_depth),
            fragment_nodes: change.fragment_nodes.unwrap_or(self.fragment_nodes),
            namespaces: change.namespaces.unwrap_or_else(|| self.namespaces.clone()),
            language: change.language.unwrap_or(self.language),
            indent: change.indent.unwrap_or(self.indent),
            history_days: change.history_days.unwrap_or(self.history_days),
        };
        options.to_locking()?;
        Options::bindings(&options.namespaces)?;
        if !(2..=MAX_FRAGMENT_NODES).contains(&options.fragment_nodes) {
            return Err(Code::BadRequest.because(format!("fragment_nodes must be from 2 to {MAX_FRAGMENT_NODES}")));
        }
        if options.history_days > MAX_HISTORY_DAYS {
            return Err(Code::BadRequest.because(format!("history_days must be from 0 to {MAX_HISTORY_DAYS}")));
        }
        Ok(options)
    }

    pub(super) fn to_locking(&self) -> Result<Locking> {
        let protocol = locks::protocol(&self.locking).ok_or_else(|| {
            let known = locks::protocol_names().join(", ");
            Code::BadRequest.because(format!("locking cannot be {:?}: it is one of {known}", self.locking))
        })?;
        Ok(Locking { protocol, depth: self.lock_depth })
    }

    /// Checks a map from prefixes to URIs, of a collection or of a request.
    pub fn bindings(namespaces: &BTreeMap<String, String>) -> Result<Vec<Binding>> {
        let binding = |(prefix, uri): (&String, &String)| {
            let fault = match () {
                () if !prefix.is_empty() && !intake::is_ncname(prefix) => "is no valid prefix",
                () if !uri.chars().all(intake::is_char) => "has a URI with a character that XML forbids",
                () if prefix == "xmlns" || (prefix == "xml") != (uri == tree::XML_NAMESPACE) => "cannot be bound so",
                () => return Ok((prefix.as_str().into(), uri.as_str().into())),
            };
            Err(Code::BadRequest.because(format!("in namespaces, {prefix:?} {fault}")))
        };
        namespaces.iter().map(binding).collect()
    }
}

//! A side table as a user asks for it. Its JSON is stored.

use std::collections::BTreeMap;

use dataguide::{Kind, Pattern};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tree::{Binding, Mapping};

use super::values::Type;
use crate::error::{Code, Error, Result};

const MAX_COLUMNS: usize = 200;
const NAME_BYTES: usize = 63;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    #[schemars(example = &"/shop/item")]
    from: String,
    pub(super) columns: Vec<Column>,
    /// Once it is stored, with those that the collection had then.
    #[serde(default)]
    pub namespaces: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Column {
    pub name: String,
    #[schemars(example = &"@price")]
    path: String,
    #[serde(default, rename = "type")]
    pub kind: Type,
    #[serde(default)]
    pub index: bool,
}

fn refuse<T>(detail: String) -> Result<T> {
    Err(Code::BadRequest.because(detail))
}

impl Definition {
    pub(super) fn names(&self) -> Vec<&str> {
        self.columns.iter().map(|column| column.name.as_str()).collect()
    }

    pub(super) fn mapping(&self) -> Result<Mapping> {
        if !(1..=MAX_COLUMNS).contains(&self.columns.len()) {
            return refuse(format!("a side table has 1 to {MAX_COLUMNS} columns"));
        }
        let from = self.pattern("from", &self.from, true)?;
        if from.steps().last().is_none_or(|step| step.test.kind != Some(Kind::Element)) {
            return refuse(format!("from must lead to elements, which {:?} does not", self.from));
        }
        let mut columns = Vec::new();
        for (position, Column { name, path, .. }) in self.columns.iter().enumerate() {
            if !(1..=NAME_BYTES).contains(&name.len()) || name.contains(char::is_control) {
                return refuse(format!("a column's name has 1 to {NAME_BYTES} bytes, and no control characters"));
            }
            if ["document", "node_id"].iter().chain(&self.names()[..position]).any(|taken| taken == name) {
                return refuse(format!("there is a column {name:?} already"));
            }
            columns.push(self.pattern(&format!("the path of {name:?}"), path, false)?);
        }
        Ok(Mapping { from, columns })
    }

    fn pattern(&self, what: &str, path: &str, is_absolute: bool) -> Result<Pattern> {
        let namespaces: Vec<Binding> =
            self.namespaces.iter().map(|(prefix, uri)| (prefix.as_str().into(), uri.as_str().into())).collect();
        let pattern = query::downward_path(path, &namespaces).map_err(Error::from);
        match pattern.map_err(|error| Error { detail: format!("in {what}: {error}"), ..error })? {
            Some(pattern) if path.trim_start().starts_with('/') == is_absolute => Ok(pattern),
            _ => {
                let example = if is_absolute { "/shop/item or //item" } else { "price, seller/@id or ." };
                refuse(format!("{what} must be a downward path without predicates, such as {example}; {path:?} is not"))
            }
        }
    }
}

//! `fn:json-to-xml`.

use std::sync::Arc;

use tree::{Attribute, Budget, Event, QName};

use crate::error::Error;
use crate::json::NAMESPACE;
use crate::json::parse::{Json, JsonOptions, parse_json};

/// The one element that represents the JSON. It stays counted by the budget.
pub fn json_to_xml(text: &str, options: JsonOptions, budget: &Budget) -> Result<Vec<Event>, Error> {
    let mut builder = Builder { events: Vec::new(), namespace: NAMESPACE.into(), escape: options.escape, budget };
    builder.element(None, parse_json(text, options, budget)?)?;
    Ok(builder.events)
}

struct Builder<'a> {
    events: Vec<Event>,
    namespace: Arc<str>,
    escape: bool,
    budget: &'a Budget,
}

impl Builder<'_> {
    fn element(&mut self, key: Option<String>, json: Json) -> Result<(), Error> {
        self.start(key, &json)?;
        match json {
            Json::Null => {}
            Json::Boolean(value) => self.events.push(Event::Text(value.to_string())),
            Json::Number(text) | Json::String(text) if text.is_empty() => {}
            Json::Number(text) | Json::String(text) => self.events.push(Event::Text(text)),
            Json::Array(members) => {
                for member in members {
                    self.element(None, member)?;
                }
            }
            Json::Object(entries) => {
                for (key, value) in entries {
                    self.element(Some(key), value)?;
                }
            }
        }
        self.events.push(Event::End);
        Ok(())
    }

    fn start(&mut self, key: Option<String>, json: &Json) -> Result<(), Error> {
        // Under the option `escape`, every backslash belongs to an escape.
        let is_escaped = |text: &str| self.escape && text.contains('\\');
        let attribute =
            |local: &str, value| Attribute { name: QName { local: local.into(), ..QName::default() }, value };
        let mut attributes = Vec::new();
        if let Some(key) = key {
            let flag = is_escaped(&key).then(|| attribute("escaped-key", "true".into()));
            attributes = std::iter::once(attribute("key", key)).chain(flag).collect();
        }
        if matches!(json, Json::String(text) if is_escaped(text)) {
            attributes.push(attribute("escaped", "true".into()));
        }
        let local = match json {
            Json::Null => "null",
            Json::Boolean(_) => "boolean",
            Json::Number(_) => "number",
            Json::String(_) => "string",
            Json::Array(_) => "array",
            Json::Object(_) => "map",
        };
        self.budget.allocate(3 * size_of::<Event>() + size_of_val(attributes.as_slice()))?;
        let name = QName { prefix: Arc::default(), namespace: self.namespace.clone(), local: local.into() };
        self.events.push(Event::Start { name, bindings: Vec::new(), attributes });
        Ok(())
    }
}

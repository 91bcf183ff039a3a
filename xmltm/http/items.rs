//! The forms of a query's result.

use axum::http::{HeaderMap, header};
use query::{Item, Rendered, Value};
use tree::View;

use super::output::Output;
use crate::error::Result;
use crate::node_id::node_id;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Json,
    /// One item a line.
    Lines,
    /// One value a line.
    Text,
}

impl Form {
    /// The form that the `Accept` headers like best. JSON wins a tie, and is given when nothing fits.
    pub fn accepted(headers: &HeaderMap) -> Form {
        let mut best = (Form::Json, 0.0);
        let lines = headers.get_all(header::ACCEPT).iter().filter_map(|line| line.to_str().ok());
        for range in lines.flat_map(|line| line.split(',')) {
            let mut parts = range.split(';').map(str::trim);
            let form = match parts.next().unwrap_or("").to_ascii_lowercase().as_str() {
                "application/json" => Form::Json,
                "application/x-ndjson" => Form::Lines,
                "text/plain" => Form::Text,
                _ => continue,
            };
            let quality = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
            if quality > best.1 || (quality == best.1 && form == Form::Json) {
                best = (form, quality);
            }
        }
        best.0
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Form::Json => "application/json",
            Form::Lines => "application/x-ndjson",
            Form::Text => "text/plain; charset=utf-8",
        }
    }

    /// Appends items, with commas between them or each on its line.
    pub fn write_all(self, view: &View, collection: u64, items: &[Item], out: &mut Output) -> Result<()> {
        items.iter().enumerate().try_for_each(|(index, item)| {
            out.write(view, |bytes| {
                bytes.extend((self == Form::Json && index > 0).then_some(b','));
                self.write(view, collection, item, bytes)?;
                bytes.extend((self != Form::Json).then_some(b'\n'));
                Ok(())
            })
        })
    }

    fn write(self, view: &View, collection: u64, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        let Rendered { kind, name, value, stored } = item.render(view)?;
        let (text, bare) = match &value {
            Value::Text(text) => (text.as_str(), false),
            Value::Number(number) => (number.as_str(), number.ends_with(|last: char| last.is_ascii_digit())),
            Value::Boolean(truth) => (if *truth { "true" } else { "false" }, true),
        };
        view.budget().expect(text.len())?;
        if self == Form::Text {
            out.extend_from_slice(text.as_bytes());
        } else {
            field(out, "{\"type\":", kind);
            if bare {
                out.extend_from_slice(b",\"value\":");
                out.extend_from_slice(text.as_bytes());
            } else {
                field(out, ",\"value\":", text);
            }
            name.iter().for_each(|name| field(out, ",\"name\":", name));
            if let Some(node) = stored {
                field(out, ",\"document\":", &view.document_name(node));
                field(out, ",\"id\":", &node_id(collection, &view.label(node)?));
            }
            out.push(b'}');
        }
        Ok(())
    }
}

fn field(out: &mut Vec<u8>, key: &str, text: &str) {
    out.extend_from_slice(key.as_bytes());
    serde_json::to_writer(out, text).expect("a string can be written to memory");
}

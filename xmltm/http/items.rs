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

/// What the `Accept` headers say. Each number is the highest quality that they give, or 0.
#[derive(Default)]
pub(super) struct Accepted {
    /// The form that they like best. JSON wins a tie.
    best: Option<(Form, f32)>,
    xml: f32,
    /// That of `*/*`.
    anything: f32,
    /// That of any type that is not named here.
    others: f32,
}

/// Each type that the `Accept` headers name, with its quality.
fn media_ranges(headers: &HeaderMap) -> impl Iterator<Item = (String, f32)> {
    let lines = headers.get_all(header::ACCEPT).iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(|range| {
        let mut parts = range.split(';').map(str::trim);
        let media_type = parts.next().unwrap_or("").to_ascii_lowercase();
        (media_type, parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
    })
}

/// Whether the `Accept` headers name a type, and with a higher quality than the one that a route usually answers in.
pub(super) fn prefers(headers: &HeaderMap, media_type: &str, usual: &str) -> bool {
    let quality = |wanted| media_ranges(headers).filter(|range| range.0 == wanted).fold(0.0, |best, it| it.1.max(best));
    quality(media_type) > quality(usual)
}

impl Accepted {
    pub fn of(headers: &HeaderMap) -> Accepted {
        let mut accepted = Accepted::default();
        for (media_type, quality) in media_ranges(headers) {
            match media_type.as_str() {
                "application/json" => accepted.weigh(Form::Json, quality),
                "application/x-ndjson" => accepted.weigh(Form::Lines, quality),
                "text/plain" => accepted.weigh(Form::Text, quality),
                "application/xml" => accepted.xml = accepted.xml.max(quality),
                "*/*" => accepted.anything = accepted.anything.max(quality),
                _ => accepted.others = accepted.others.max(quality),
            }
        }
        accepted
    }

    fn weigh(&mut self, form: Form, quality: f32) {
        let best = self.best.map_or(0.0, |(_, quality)| quality);
        if quality > best || (quality > 0.0 && quality == best && form == Form::Json) {
            self.best = Some((form, quality));
        }
    }

    /// The form to answer in, or `None` if the result is to be serialized. A client that has sent JSON gets JSON, unless
    /// it names another type.
    pub fn form(&self, declares_output: bool, has_sent_json: bool) -> Option<Form> {
        let (form, quality) = self.best.unwrap_or((Form::Json, 0.0));
        // A browser lists XML too, but only after HTML, and has always been given JSON.
        let asks_for_xml = self.xml > quality && self.xml >= self.others.max(self.anything);
        let leaves_it_to_the_query = match self.best {
            None => !has_sent_json || self.others > 0.0,
            Some(_) => self.anything > quality,
        };
        (!(asks_for_xml || declares_output && leaves_it_to_the_query)).then_some(form)
    }
}

impl Form {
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
        let Rendered { kind, name, value, stored, xs, lexical } = item.render(view)?;
        let (text, bare) = match &value {
            Value::Text(text) => (text.as_str(), false),
            Value::Number(number) => (number.as_str(), number.ends_with(|last: char| last.is_ascii_digit())),
            Value::Json(json) => (json.as_str(), true),
            Value::Boolean(truth) => (if *truth { "true" } else { "false" }, true),
        };
        view.budget().expect(text.len() + lexical.as_ref().map_or(0, String::len))?;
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
            xs.iter().for_each(|xs| field(out, ",\"xs\":", xs));
            lexical.iter().for_each(|lexical| field(out, ",\"lexical\":", lexical));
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

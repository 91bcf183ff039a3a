//! Telling a person what collided.

use std::sync::Arc;

use dataguide::Kind;

use super::child::Child;
use super::markup::{Markup, top};
use crate::fragment::state::Document;
use crate::intake::{Doctype, line_ends};
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::view::View;

/// A longer value is cut, and then ends with an ellipsis.
const VALUE_BYTES: usize = 1000;
/// No more conflicts are looked for once there are so many.
pub(super) const MOST_CONFLICTS: usize = 100;

pub(super) const DELETED: &str = "the document has been deleted";

/// A place that both sides have changed, in different ways. A side that has nothing there has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    pub document: Arc<str>,
    /// In the base.
    pub path: String,
    pub base: Option<String>,
    pub yours: Option<String>,
    pub theirs: Option<String>,
    /// Why it is over the whole document, which its values may not show.
    pub reason: Option<&'static str>,
}

impl Conflict {
    pub(super) fn new(document: &Arc<str>, path: String, values: [Option<String>; 3]) -> Conflict {
        let [base, yours, theirs] = values.map(|value| value.map(cut));
        Conflict { document: document.clone(), path: cut(path), base, yours, theirs, reason: None }
    }

    /// A conflict over a whole document, with the base's, mine and theirs. It shows their texts, so those are read.
    pub(super) fn of_documents(
        name: &Arc<str>,
        sides: [(&View, Option<&Arc<Document>>); 3],
        reason: Option<&'static str>,
    ) -> Result<Conflict, Fault> {
        let mut values = [None, None, None];
        for (value, (view, document)) in values.iter_mut().zip(sides) {
            if let Some(document) = document {
                let top = top(view, document)?;
                view.record_at(&top, Read::Subtree)?;
                Markup::new(view, top).fill(VALUE_BYTES + 1, value.insert(String::new()))?;
            }
        }
        Ok(Conflict { reason, ..Conflict::new(name, "/".into(), values) })
    }
}

fn cut(mut value: String) -> String {
    if value.len() > VALUE_BYTES {
        value = format!("{}…", &value[..value.floor_char_boundary(VALUE_BYTES)]);
    }
    value
}

/// The value of a text, a comment or a processing instruction, and the XML of anything else. The white space around
/// markup is left out.
pub(super) fn value_of(children: &[&Child], doctype: &Doctype) -> Result<Option<String>, Fault> {
    let first = children.iter().position(|child| !child.is_blank());
    let last = children.iter().rposition(|child| !child.is_blank());
    let is_text = children.iter().all(|child| child.is_text());
    let shown = first.zip(last).filter(|_| !is_text).map_or(children, |(first, last)| &children[first..=last]);
    let mut value = String::new();
    for child in shown {
        if value.len() > VALUE_BYTES {
            break;
        }
        let raw = &*child.raw;
        match (child.markup()?, child.kind) {
            (Some(mut markup), _) => markup.fill(VALUE_BYTES + 1, &mut value)?,
            (None, _) if is_text => value.push_str(&doctype.text(raw)),
            (None, Kind::Comment) if shown.len() == 1 => value.push_str(&line_ends(&raw[4..raw.len() - 3])),
            (None, Kind::Instruction) if shown.len() == 1 => {
                let data = raw[..raw.len() - 2].split_once([' ', '\t', '\r', '\n']).unwrap_or_default().1;
                value.push_str(&line_ends(data.trim_ascii_start()));
            }
            (None, _) => value.push_str(&raw[..raw.ceil_char_boundary(VALUE_BYTES + 1)]),
        }
    }
    Ok((!shown.is_empty()).then_some(value))
}

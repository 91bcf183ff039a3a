//! Sequence normalization, which makes one document of any items.

use std::borrow::Cow;

use tree::{Attribute, Binding, Budget, Event, QName};

use crate::error::Error;
use crate::value::Value;

#[derive(Clone, Copy)]
pub(crate) struct Tag<'a> {
    pub name: &'a QName,
    pub bindings: &'a [Binding],
    pub attributes: &'a [Attribute],
}

/// A piece of a document. It is an event that borrows its parts, or something that serialization adds.
pub(crate) enum Step<'a> {
    Start(Tag<'a>),
    End,
    Text(Cow<'a, str>),
    Comment(&'a str),
    Instruction {
        target: &'a str,
        data: &'a str,
    },
    /// The `meta` element that names the encoding, inside the `head` of this name.
    ContentType(&'a QName),
    /// A line break and so many levels of indentation.
    Line(usize),
}

impl Step<'_> {
    pub fn of(event: &Event) -> Step<'_> {
        match event {
            Event::Start { name, bindings, attributes } => Step::Start(Tag { name, bindings, attributes }),
            Event::End => Step::End,
            Event::Text(text) => Step::Text(text.into()),
            Event::Comment(text) => Step::Comment(text),
            Event::Instruction { target, data } => Step::Instruction { target, data },
        }
    }
}

/// The children of a document. No text is empty or next to another.
pub(crate) struct Document<'a> {
    pub steps: Vec<Step<'a>>,
    _counted: Counted<'a>,
}

/// Memory that the budget counts until this is dropped.
struct Counted<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Counted<'_> {
    fn add(&mut self, bytes: usize) -> Result<(), Error> {
        self.bytes += bytes;
        Ok(self.budget.allocate(bytes)?)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.budget.release(self.bytes);
    }
}

pub(crate) fn normalize<'a>(
    items: &'a [Value],
    separator: Option<&'a str>,
    budget: &'a Budget,
) -> Result<Document<'a>, Error> {
    let counted = Counted { budget, bytes: 0 };
    let mut normalizer = Normalizer { steps: Vec::new(), separator, previous_was_atomic: None, counted };
    normalizer.items(items)?;
    Ok(Document { steps: normalizer.steps, _counted: normalizer.counted })
}

struct Normalizer<'a> {
    steps: Vec<Step<'a>>,
    separator: Option<&'a str>,
    /// There is none before the first item.
    previous_was_atomic: Option<bool>,
    counted: Counted<'a>,
}

impl<'a> Normalizer<'a> {
    fn items(&mut self, items: &'a [Value]) -> Result<(), Error> {
        self.counted.budget.work(1 + items.len())?;
        for item in items {
            match (item, item.lexical()) {
                (_, Some(text)) => {
                    self.separate(true)?;
                    self.push(Step::Text(text))?;
                }
                (Value::Nodes(events), _) => {
                    self.separate(false)?;
                    events.iter().try_for_each(|event| self.push(Step::of(event)))?;
                }
                (Value::Array(members), _) => members.iter().try_for_each(|member| self.items(member))?,
                _ => return Err(homeless(item)),
            }
        }
        Ok(())
    }

    fn separate(&mut self, is_atomic: bool) -> Result<(), Error> {
        match (self.previous_was_atomic.replace(is_atomic), self.separator) {
            (Some(_), Some(separator)) => self.push(Step::Text(separator.into())),
            (Some(true), None) if is_atomic => self.push(Step::Text(" ".into())),
            _ => Ok(()),
        }
    }

    fn push(&mut self, step: Step<'a>) -> Result<(), Error> {
        match (self.steps.last_mut(), step) {
            (_, Step::Text(text)) if text.is_empty() => {}
            (Some(Step::Text(before)), Step::Text(text)) => {
                let copied = if let Cow::Borrowed(before) = before { before.len() } else { 0 };
                self.counted.add(copied + text.len())?;
                before.to_mut().push_str(&text);
            }
            (_, step) => {
                self.counted.add(size_of::<Step>())?;
                self.steps.push(step);
            }
        }
        Ok(self.counted.budget.work(1)?)
    }
}

/// The error for an item that no document can have as a child.
fn homeless(item: &Value) -> Error {
    let detail = match item {
        Value::Attribute(Attribute { name, .. }) => {
            format!("the attribute {name} cannot be serialized outside an element; take its string()")
        }
        Value::Namespace(_) => "a namespace node cannot be serialized outside an element".into(),
        Value::Map(_) => "a map can only be serialized by the methods json and adaptive".into(),
        _ => "a function can only be serialized by the method adaptive".into(),
    };
    Error::coded("SENR0001", detail)
}

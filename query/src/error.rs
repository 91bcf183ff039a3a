//! Errors: the public form with lines and columns, and the small one that travels through the evaluator.

use std::borrow::Cow;

use tree::Fault;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// The text is at fault, whatever the data.
    #[error("{code}: {detail} (line {line}, column {column})")]
    Static { code: String, detail: String, line: u32, column: u32 },
    /// `position` is the line and column of the expression that failed.
    #[error("{code}: {detail}")]
    Dynamic { code: String, detail: String, position: Option<(u32, u32)> },
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub(crate) type Res<T> = Result<T, Failure>;

/// An [`Error`] whose place is still a byte offset. It is boxed to keep every `Result` small.
#[derive(Debug)]
pub(crate) struct Failure(Box<Cause>);

#[derive(Debug)]
enum Cause {
    Coded { code: Cow<'static, str>, detail: String, at: Option<u32> },
    Fault(Fault),
}

#[cold]
pub(crate) fn fail<T>(code: &'static str, detail: impl Into<String>) -> Res<T> {
    Err(Failure::new(code, detail))
}

impl From<Fault> for Failure {
    #[cold]
    fn from(fault: Fault) -> Failure {
        Failure(Box::new(Cause::Fault(fault)))
    }
}

impl Failure {
    #[cold]
    pub fn new(code: impl Into<Cow<'static, str>>, detail: impl Into<String>) -> Failure {
        Failure(Box::new(Cause::Coded { code: code.into(), detail: detail.into(), at: None }))
    }

    /// Gives the failure a place, unless it has a narrower one.
    #[cold]
    pub fn at(mut self, offset: u32) -> Failure {
        if let Cause::Coded { at, .. } = &mut *self.0 {
            at.get_or_insert(offset);
        }
        self
    }

    /// Whether it lies outside the language: such a failure is never caught.
    pub fn is_fault(&self) -> bool {
        matches!(*self.0, Cause::Fault(_))
    }

    pub fn into_static(self, text: &str) -> Error {
        match self.into_dynamic(text) {
            Error::Dynamic { code, detail, position } => {
                let (line, column) = position.unwrap_or((1, 1));
                Error::Static { code, detail, line, column }
            }
            other => other,
        }
    }

    pub fn into_dynamic(self, text: &str) -> Error {
        match *self.0 {
            Cause::Fault(fault) => Error::Fault(fault),
            Cause::Coded { code, detail, at } => {
                Error::Dynamic { code: code.into(), detail, position: at.map(|at| position(text, at as usize)) }
            }
        }
    }
}

fn position(text: &str, at: usize) -> (u32, u32) {
    let before = tree::intake::line_ends(&text[..text.floor_char_boundary(at)]);
    let line = before.rsplit('\n').next().unwrap_or_default();
    (before.matches('\n').count() as u32 + 1, line.chars().count() as u32 + 1)
}

/// A user's text in quotes, cut to a length that suits a message.
pub(crate) fn quoted(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("{:?}{}", &text[..end], if end < text.len() { "…" } else { "" })
}

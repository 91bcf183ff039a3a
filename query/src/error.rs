//! Errors: the public form with lines and columns, and the small one that travels through the evaluator.

use std::borrow::Cow;
use std::sync::Arc;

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
    Coded(Coded),
    Fault(Fault),
}

/// An error that the language defines.
#[derive(Debug)]
pub(crate) struct Coded {
    pub code: Cow<'static, str>,
    pub detail: String,
    pub at: Option<u32>,
    /// `error()` made it, and left its name and value with the evaluator.
    pub is_raised: bool,
    /// It comes from the value of a global variable, which lies outside every `try`.
    pub is_global: bool,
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

impl From<datatypes::Error> for Failure {
    #[cold]
    fn from(error: datatypes::Error) -> Failure {
        match error.code {
            datatypes::Error::LIMIT => Fault::Limit(error.detail).into(),
            code => Failure::new(code, error.detail),
        }
    }
}

impl From<serialization::Error> for Failure {
    #[cold]
    fn from(error: serialization::Error) -> Failure {
        match error {
            serialization::Error::Coded { code, detail } => Failure::new(code, detail),
            serialization::Error::Fault(fault) => fault.into(),
        }
    }
}

impl Failure {
    #[cold]
    pub fn new(code: impl Into<Cow<'static, str>>, detail: impl Into<String>) -> Failure {
        let coded = Coded { code: code.into(), detail: detail.into(), at: None, is_raised: false, is_global: false };
        Failure(Box::new(Cause::Coded(coded)))
    }

    /// Gives the failure a place, unless it has a narrower one.
    #[cold]
    pub fn at(self, offset: u32) -> Failure {
        self.with(|coded| coded.at = coded.at.or(Some(offset)))
    }

    /// Changes it, unless it is a fault.
    pub fn with(mut self, change: impl FnOnce(&mut Coded)) -> Failure {
        if let Cause::Coded(coded) = &mut *self.0 {
            change(coded);
        }
        self
    }

    pub fn coded(&self) -> Option<&Coded> {
        if let Cause::Coded(coded) = &*self.0 { Some(coded) } else { None }
    }

    /// Whether it lies outside the language: such a failure is never caught.
    pub fn is_fault(&self) -> bool {
        self.coded().is_none()
    }

    pub fn into_static(self, sources: &Sources) -> Error {
        match self.into_dynamic(sources) {
            Error::Dynamic { code, detail, position } => {
                let (line, column) = position.unwrap_or((1, 1));
                Error::Static { code, detail, line, column }
            }
            other => other,
        }
    }

    pub fn into_dynamic(self, sources: &Sources) -> Error {
        match *self.0 {
            Cause::Fault(fault) => Error::Fault(fault),
            Cause::Coded(Coded { code, mut detail, at, .. }) => {
                let position = match at.and_then(|at| sources.locate(at)) {
                    Some((Some(module), line, column)) => {
                        detail += &format!(" (in the module {}, line {line}, column {column})", quoted(module));
                        None
                    }
                    place => place.map(|(_, line, column)| (line, column)),
                };
                Error::Dynamic { code: code.into(), detail, position }
            }
        }
    }

    /// For a failure that has no place in an expression.
    pub fn into_error(self) -> Error {
        self.into_dynamic(&Sources::default())
    }
}

/// The texts of an expression and of the modules that it imports. Offsets count through them as if they were one.
#[derive(Debug, Default)]
pub(crate) struct Sources(Vec<Source>);

#[derive(Debug)]
struct Source {
    module: Option<Arc<str>>,
    text: Arc<str>,
    start: usize,
}

impl Sources {
    /// Adds a text, and gives the offset of its first byte.
    pub fn add(&mut self, module: Option<Arc<str>>, text: Arc<str>) -> usize {
        let start = self.0.last().map_or(0, |last| last.start + last.text.len() + 1);
        self.0.push(Source { module, text, start });
        start
    }

    /// The module, the line and the column of an offset.
    pub fn locate(&self, at: u32) -> Option<(Option<&str>, u32, u32)> {
        let Source { module, text, start } = self.0.iter().rfind(|source| source.start <= at as usize)?;
        let before = tree::intake::line_ends(&text[..text.floor_char_boundary(at as usize - start)]);
        let line = before.rsplit('\n').next().unwrap_or_default();
        Some((module.as_deref(), before.matches('\n').count() as u32 + 1, line.chars().count() as u32 + 1))
    }

    pub fn bytes(&self) -> usize {
        self.0.last().map_or(0, |last| last.start + last.text.len())
    }
}

/// A user's text in quotes, cut to a length that suits a message.
pub(crate) fn quoted(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("{:?}{}", &text[..end], if end < text.len() { "…" } else { "" })
}

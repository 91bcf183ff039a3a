//! The ways to compare strings.

use std::borrow::Cow;

use tree::Budget;

use super::atomic::Atomic;
use super::memory::Text;
use crate::error::{Res, fail, quoted};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Collation {
    #[default]
    Codepoint,
    /// By code point, but `a` to `z` are the same as `A` to `Z`.
    AsciiCaseless,
}

impl Collation {
    pub fn uri(self) -> &'static str {
        match self {
            Collation::Codepoint => "http://www.w3.org/2005/xpath-functions/collation/codepoint",
            Collation::AsciiCaseless => "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive",
        }
    }

    /// The collation of a URI, which may be relative to `base`. `code` is that of the error if there is none.
    pub fn named(uri: &str, base: Option<&str>, code: &'static str) -> Res<Collation> {
        let resolved = base.and_then(|base| datatypes::resolve_uri(uri, base).ok());
        let known = [Collation::Codepoint, Collation::AsciiCaseless];
        match known.into_iter().find(|known| known.uri() == resolved.as_deref().unwrap_or(uri)) {
            Some(collation) => Ok(collation),
            None => {
                let [first, second] = known.map(Collation::uri);
                fail(code, format!("the collation {} is not supported: there are {first} and {second}", quoted(uri)))
            }
        }
    }

    /// A text that compares by code point as the given one does by the collation. Its bytes keep their places.
    #[inline]
    pub fn key(self, text: &str) -> Cow<'_, str> {
        match self {
            Collation::Codepoint => text.into(),
            Collation::AsciiCaseless => text.to_ascii_lowercase().into(),
        }
    }

    /// The value, with a string replaced by its [`Collation::key`].
    #[inline]
    pub fn fold(self, budget: &Budget, value: Atomic) -> Res<Atomic> {
        Ok(match &value {
            _ if self == Collation::Codepoint => value,
            Atomic::Untyped(text) => Atomic::Untyped(Text::new(budget, &self.key(text))?),
            Atomic::String(text, kind) => Atomic::String(Text::new(budget, &self.key(text))?, *kind),
            _ => value,
        })
    }
}

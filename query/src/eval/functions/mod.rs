//! The built-in functions. Each evaluates its own arguments, and only as far as it needs them.

mod dates;
mod matching;
mod nodes;
mod numbers;
mod sequences;
mod strings;

pub use matching::Regexes;

use super::Context;
use crate::error::{Failure, Res, fail};
use crate::model::atomic::Atomic;
use crate::model::memory::Text;
use crate::model::node::NodeRef;
use crate::model::sequence::{Item, Seq};
use crate::syntax::Expr;
use crate::syntax::builtin::Builtin;

impl Context<'_> {
    pub(super) fn builtin(&self, builtin: Builtin, arguments: &[Expr]) -> Res<Seq> {
        match builtin {
            Builtin::Position => Ok(self.position.into()),
            Builtin::Last => Ok(self.size.into()),
            Builtin::Error => self.raise(arguments),
            Builtin::Strings(function) => self.strings(function, arguments),
            Builtin::Matching(function) => self.matching(function, arguments),
            Builtin::Numbers(function) => self.numbers(function, arguments),
            Builtin::Sequences(function) => self.sequences(function, arguments),
            Builtin::Nodes(function) => self.nodes(function, arguments),
            Builtin::Dates(function) => self.dates(function, arguments),
        }
    }

    /// An argument as XPath 1.0's `string()` converts it.
    fn string(&self, argument: &Expr) -> Res<Text> {
        self.atomic(argument)?.map_or_else(|| Ok(Text::lasting("")), |value| value.into_text(self.budget()))
    }

    /// The same, without a copy of a node's value.
    fn with_string<T>(&self, argument: &Expr, read: impl FnOnce(&str) -> T) -> Res<T> {
        match self.first(argument)? {
            Some(Item::Node(node)) => node.with_value(self.view, read),
            Some(Item::Atomic(value)) => Ok(self.budget().work(value.work()).map(|()| read(&value.lexical()))?),
            None => Ok(read("")),
        }
    }

    /// An argument as XPath 1.0's `number()` converts it.
    fn number(&self, argument: &Expr) -> Res<f64> {
        Ok(self.atomic(argument)?.map_or(f64::NAN, |value| value.number()))
    }

    fn node(&self, argument: &Expr) -> Res<Option<NodeRef>> {
        self.first(argument)?.map(|item| expect_node(item, argument)).transpose()
    }

    fn text(&self, text: &str) -> Res<Seq> {
        Text::new(self.budget(), text).map(Seq::from)
    }

    /// Clients act on codes, so an expression cannot make one up: only those in the W3C's form are passed on.
    fn raise(&self, arguments: &[Expr]) -> Res<Seq> {
        let name = arguments.first().map(|name| self.atomic(name)).transpose()?.flatten();
        let message = arguments.get(1).map(|message| self.string(message)).transpose()?;
        let message = message.as_deref().map_or("error() was called", |text| &text[..text.floor_char_boundary(4096)]);
        let is_standard = |code: &str| {
            code.len() == 8
                && code
                    .bytes()
                    .enumerate()
                    .all(|(at, c)| if at < 4 { c.is_ascii_uppercase() } else { c.is_ascii_digit() })
        };
        match name {
            Some(Atomic::QName(name)) if is_standard(&name.local) => Err(Failure::new(name.local.to_string(), message)),
            Some(Atomic::QName(name)) => fail("FOER0000", format!("{name}: {message}")),
            Some(other) => fail(
                "XPTY0004",
                format!("the first argument of error() is an xs:QName or (), not {}", other.describe()),
            ),
            None => fail("FOER0000", message),
        }
    }
}

fn expect_node(item: Item, argument: &Expr) -> Res<NodeRef> {
    match item {
        Item::Node(node) => Ok(node),
        Item::Atomic(value) => {
            Err(Failure::new("XPTY0004", format!("expected a node, found {}", value.describe())).at(argument.at))
        }
    }
}

//! The built-in functions. Each asks its [`Call`] for its arguments, and only as far as it needs them. The call converts
//! them to the types in the library's table, by the rules of the dialect, so a function is written once for both.

mod arguments;
mod arrays;
mod dates;
mod documents;
mod environment;
mod equality;
mod formats;
mod higher_order;
mod maps;
mod matching;
mod names;
mod nodes;
mod numbers;
mod options;
mod sequences;
mod strings;
mod texts;

pub use matching::Regexes;

use super::Context;
use crate::error::Res;
use crate::library::{self, Builtin, Definition, Environment, Implied};
use crate::model::memory::Text;
use crate::model::sequence::Seq;
use crate::model::types::AtomicType;
use crate::syntax::{Expr, Op};

/// One call of a built-in function.
#[derive(Clone, Copy)]
struct Call<'a> {
    context: &'a Context<'a>,
    definition: &'static Definition,
    arguments: &'a [Expr],
}

impl Context<'_> {
    pub(super) fn builtin(&self, definition: &'static Definition, arguments: &[Expr]) -> Res<Seq> {
        let call = Call { context: self, definition, arguments };
        match definition.builtin {
            Builtin::Environment(function) => call.environment(function),
            Builtin::Strings(function) => call.strings(function),
            Builtin::Matching(function) => call.matching(function),
            Builtin::Numbers(function) => call.numbers(function),
            Builtin::Math(function) => call.math(function),
            Builtin::Formats(function) => call.formats(function),
            Builtin::Sequences(function) => call.sequences(function),
            Builtin::Nodes(function) => call.nodes(function),
            Builtin::Documents(function) => call.documents(function),
            Builtin::Names(function) => call.names(function),
            Builtin::Dates(function) => call.dates(function),
            Builtin::Field(field) => call.field(field),
            Builtin::Current(kind) => Ok(call.current(kind)),
            Builtin::Texts(function) => call.texts(function),
            Builtin::HigherOrder(function) => call.higher_order(function),
            Builtin::Maps(function) => call.maps(function),
            Builtin::Arrays(function) => call.arrays(function),
        }
    }

    /// A call that the parser has not seen, so that an argument from the focus may still be missing.
    pub(super) fn builtin_with_focus(&self, definition: &'static Definition, mut arguments: Vec<Expr>) -> Res<Seq> {
        let sees_documents = self.item.is_none() && self.frame.sees_documents;
        let focus = Expr::new(if sees_documents { Op::Documents } else { Op::Context }, u32::MAX);
        match (definition.implied, definition.builtin) {
            (_, Builtin::Environment(Environment::Position | Environment::Last)) if sees_documents => {
                return Ok(self.dialect.count(1).into());
            }
            (implied, _) if implied == Implied::Nothing || arguments.len() == definition.most => {}
            (Implied::ContextString, _) => {
                arguments.push(Expr::new(Op::Builtin(library::standard("string"), vec![focus]), u32::MAX))
            }
            _ => arguments.push(focus),
        }
        self.builtin(definition, &arguments)
    }
}

/// The results of functions.
impl Call<'_> {
    fn text(&self, text: &str) -> Res<Seq> {
        Text::new(self.budget(), text).map(Seq::from)
    }

    fn uri(&self, text: &str) -> Res<Seq> {
        Ok(self.context.dialect.string(Text::new(self.budget(), text)?, AtomicType::AnyUri).into())
    }

    fn count(&self, count: usize) -> Seq {
        self.context.dialect.count(count).into()
    }
}

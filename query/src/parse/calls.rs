//! Calls of functions by their names, and references to them.

use std::sync::Arc;

use super::declarations::is_reserved_name;
use super::scanner::Written;
use super::scope::UPDATE;
use super::{Focus, Parser, advice};
use crate::error::{Failure, Res};
use crate::library::{
    self, ARRAY, Builtin, Definition, Documents, Environment, FUNCTIONS, Formats, Implied, MAP, MATH, SCHEMA,
};
use crate::model::atomic::{Atomic, SPACE, split_name};
use crate::model::memory::Text;
use crate::model::types::AtomicType;
use crate::syntax::{Expr, MOST_ARGUMENTS, Op, Reference};

impl<'a> Parser<'a, '_> {
    pub fn function_namespace(&self, name: Written) -> Res<Arc<str>> {
        match &self.function_namespace {
            _ if !name.prefix.is_empty() || name.uri.is_some() => self.namespace(name, false),
            Some(namespace) => Ok(namespace.clone()),
            None => Ok(FUNCTIONS.into()),
        }
    }

    /// `(a, ?, c)`
    pub fn arguments(&mut self) -> Res<Vec<Option<Expr>>> {
        self.bracketed(["(", ")"], |parser| {
            if parser.sees("?") && parser.after(1).starts_with([',', ')']) {
                parser.advance(1);
                return Ok(None);
            }
            parser.single().map(Some)
        })
    }

    /// A name and its arguments, after `first` if that comes by an arrow.
    pub fn call(&mut self, name: Written<'a>, first: Option<Expr>) -> Res<Op> {
        if first.is_none()
            && is_reserved_name(name.text)
            && (self.is_strict() || ["if", "typeswitch"].contains(&name.text))
        {
            return self.expected("an operand (put this expression in parentheses)");
        }
        self.advance(name.text.len());
        let arguments: Vec<_> = first.map(Some).into_iter().chain(self.arguments()?).collect();
        if self.is_skimming {
            return Ok(Op::Documents);
        } else if name.local == "output" && *self.function_namespace(name)? == *UPDATE {
            return match <[_; 1]>::try_from(arguments) {
                Ok([Some(items)]) => Ok(Op::Output(Box::new(items))),
                _ => Err(Failure::new("XPST0017", format!("{}() takes one argument", name.text)).at(name.at)),
            };
        }
        let function = self.resolve(name, arguments.len())?;
        if arguments.iter().any(Option::is_none) {
            return Ok(Op::Apply(Box::new(Expr::new(Op::Function(function, Vec::new()), name.at)), arguments));
        }
        let mut arguments: Vec<Expr> = arguments.into_iter().flatten().collect();
        match function {
            Reference::Written(index) => Ok(Op::Call(index, arguments)),
            Reference::Cast(to) => self.cast(arguments.remove(0), to, true, false),
            Reference::Builtin(definition, _) => Ok(self.builtin(definition, arguments, name.at)),
        }
    }

    /// `name#arity`
    pub fn reference(&mut self, name: Written<'a>) -> Res<Op> {
        if is_reserved_name(name.text) {
            return self.error("XPST0003", format!("no function can be called {}", name.text));
        }
        self.advance(name.text.len());
        self.expect("#")?;
        let Some(arity) = self.integer()? else { return self.expected("the number of arguments") };
        match arity.whole().and_then(|arity| usize::try_from(arity).ok()).filter(|arity| *arity <= MOST_ARGUMENTS) {
            _ if self.is_skimming => Ok(Op::Documents),
            Some(arity) => Ok(Op::Function(self.resolve(name, arity)?, Vec::new())),
            None => self.error("XPST0017", format!("no function takes more than {MOST_ARGUMENTS} arguments")),
        }
    }

    fn resolve(&mut self, name: Written<'a>, arity: usize) -> Res<Reference> {
        let namespace = self.function_namespace(name)?;
        let detail = match &*namespace {
            SCHEMA => match AtomicType::named(name.local).filter(|to| !to.is_abstract()) {
                Some(to) if arity == 1 => return Ok(Reference::Cast(to)),
                Some(_) => format!("{}() takes 1 argument, not {arity}", name.text),
                None => format!("the function {}() is unknown or not supported", name.text),
            },
            FUNCTIONS | MATH | MAP | ARRAY => match library::named(&namespace, name.local) {
                Some(definition) if definition.takes(arity) => return Ok(Reference::Builtin(definition, arity)),
                Some(Definition { least, most, builtin, .. }) => {
                    let takes = match most - least {
                        0 => least.to_string(),
                        _ if *most == usize::MAX => format!("{least} or more"),
                        _ if *builtin == Builtin::Formats(Formats::Temporal) => format!("{least} or {most}"),
                        _ => format!("{least} to {most}"),
                    };
                    format!("{}() takes {takes} arguments, not {arity}", name.text)
                }
                None => advice::unknown_function(name.text),
            },
            _ => return Ok(Reference::Written(self.linker.function(self.module, name, namespace, arity))),
        };
        Err(Failure::new("XPST0017", detail).at(name.at))
    }

    fn builtin(&self, definition: &'static Definition, mut arguments: Vec<Expr>, at: u32) -> Op {
        match (definition.implied, self.is_strict()) {
            _ if arguments.len() == definition.most => {}
            (Implied::Nothing, _) => {}
            (Implied::Root, false) => arguments.push(self.focus(Op::Root)),
            (Implied::ContextString, true) => {
                arguments.push(Expr::new(Op::Builtin(library::standard("string"), vec![self.focus(Op::Context)]), at));
            }
            _ => arguments.push(self.focus(Op::Context)),
        }
        match (definition.builtin, &mut arguments[..]) {
            (Builtin::Environment(Environment::Position | Environment::Last), _) if self.focus == Focus::Documents => {
                return Op::Literal(self.dialect().count(1));
            }
            (Builtin::Documents(Documents::Collection), []) => return Op::Collection,
            (Builtin::Documents(Documents::Collection), [Expr { op: Op::Literal(name), .. }])
                if name.as_text().is_some_and(|name| **name == *self.linker.collection) =>
            {
                return Op::Collection;
            }
            // The prefix of a decimal format may be one that only a constructor around the call binds.
            (Builtin::Formats(Formats::Number), [_, _, Expr { op: Op::Literal(name), .. }]) => {
                if let Some((prefix, local)) = split_name(name.lexical().trim_matches(SPACE))
                    && let Some(namespace) = self.prefix(prefix, at).ok().filter(|_| !prefix.is_empty())
                {
                    let expanded = format!("Q{{{namespace}}}{local}");
                    *name = Atomic::from(Text::lasting(expanded));
                }
            }
            _ => {}
        }
        Op::Builtin(definition, arguments)
    }
}

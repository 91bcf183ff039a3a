//! A recursive-descent parser that works on characters, since no word is reserved: `for` and `div` are element
//! names, until what follows shows otherwise. Names are resolved as they are read.

mod clauses;
mod constructors;
mod operators;
mod paths;
mod prolog;
mod scanner;
mod scope;
mod types;

use std::sync::Arc;

use tree::{Binding, Fault};

use crate::error::Res;
use crate::model::built::CopyMode;
use crate::model::memory::Stack;
use crate::syntax::{Namespaces, Program};
use scope::Scope;
pub use scope::resolve_prefix;

/// The bounds on the text of an expression.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bytes: usize,
    pub depth: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { bytes: 1 << 20, depth: 200 }
    }
}

struct Parser<'a> {
    text: &'a str,
    /// Outside direct constructors this is always at the start of a token.
    at: usize,
    depth: usize,
    max_depth: usize,
    stack: Stack,
    namespaces: Namespaces,
    bindings_copied: usize,
    function_namespace: Option<Arc<str>>,
    scope: Scope<'a>,
    /// Whether there is a context item: within a predicate or a step.
    is_focused: bool,
    /// Whether this is a first look at a start tag, to learn its namespaces. Unknown names then pass.
    is_skimming: bool,
    keeps_boundary_space: bool,
    empty_greatest: bool,
    copy_mode: CopyMode,
    names: Vec<dataguide::Test>,
}

pub fn parse(text: &str, namespaces: &[Binding], variables: &[&str], limits: &Limits) -> Res<Program> {
    if text.len() > limits.bytes.min(u32::MAX as usize) {
        let limit = limits.bytes >> 10;
        return Err(Fault::Limit(format!("the expression is longer than {limit} KB (max_expression_kb)")).into());
    }
    scope::check_prefixes(namespaces.len())?;
    let mut parser = Parser {
        text,
        at: if text.starts_with('\u{feff}') { 3 } else { 0 },
        depth: 0,
        max_depth: limits.depth,
        stack: Stack::here(),
        namespaces: Arc::new(namespaces.to_vec()),
        bindings_copied: 0,
        function_namespace: None,
        scope: Scope::new(variables),
        is_focused: false,
        is_skimming: false,
        keeps_boundary_space: false,
        empty_greatest: false,
        copy_mode: CopyMode { preserve: true, inherit: true },
        names: Vec::new(),
    };
    parser.skip_space();
    parser.prolog()?;
    let main = parser.body(Parser::expr)?;
    if parser.at < text.len() {
        return parser.expected("an operator or the end of the expression");
    }
    let (functions, globals) = parser.scope.finish()?;
    Ok(Program {
        main,
        functions,
        globals,
        copy_mode: parser.copy_mode,
        memos: 0,
        is_updating: false,
        names: parser.names,
    })
}

impl Parser<'_> {
    /// Goes one level deeper. Whoever calls this puts `depth` back.
    fn descend(&mut self) -> Res<()> {
        self.depth += 1;
        if self.depth > self.max_depth || self.stack.is_exhausted() { self.too_deep() } else { Ok(()) }
    }

    fn too_deep<T>(&self) -> Res<T> {
        let message = format!("the expression is nested too deeply (max_expression_depth is {})", self.max_depth);
        Err(Fault::Limit(message).into())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<T> {
        let depth = self.depth;
        self.descend()?;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    /// One or more, with commas between them.
    fn list<T>(&mut self, mut parse: impl FnMut(&mut Self) -> Res<T>) -> Res<Vec<T>> {
        let mut all = vec![parse(self)?];
        while self.eat(",") {
            all.push(parse(self)?);
        }
        Ok(all)
    }
}

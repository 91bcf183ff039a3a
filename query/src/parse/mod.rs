//! A recursive-descent parser that works on characters, since no word is reserved: `for` and `div` are element
//! names, until what follows shows otherwise.
//!
//! Prefixes and local variables are resolved as they are read. Functions and global variables may be used before they
//! are declared, and in other modules, so they get a number at their first use and are checked at the end.

mod advice;
mod calls;
mod clauses;
mod constructors;
mod declarations;
mod flwor;
mod linker;
mod module;
mod operators;
mod paths;
mod primaries;
mod prolog;
mod scanner;
mod scope;
mod setters;
mod types;

use std::cell::Cell;
use std::sync::Arc;

use serialization::Parameters;
use tree::{Binding, Fault};

use crate::error::{Error, Res, Sources};
use crate::model::built::CopyMode;
use crate::model::dialect::Dialect;
use crate::model::memory::Stack;
use crate::syntax::{Body, ContextItem, Namespaces, Program, Settings};
pub use advice::on_wrapped;
use linker::Linker;
pub use module::Module;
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

/// What the request and its collection give to an expression.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// Of two with one prefix the later wins, and the empty prefix sets the default element namespace.
    pub namespaces: &'a [Binding],
    /// The names that the request binds, which need no declaration.
    pub variables: &'a [&'a str],
    pub limits: Limits,
    /// The request's dialect, which wins over the version that the expression declares.
    pub language: Option<Dialect>,
    /// The collection's dialect.
    pub default_language: Dialect,
    /// The collection's name.
    pub collection: &'a str,
    pub modules: &'a [Arc<Module>],
}

/// What `.` and `/` mean at some place in the text.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Focus {
    /// The documents of the request.
    Documents,
    /// The context item.
    Item,
    /// In the body of an XQuery function there is no context item, but `/` is still the documents of the request.
    Absent,
}

/// The state of the reading of one module.
struct Parser<'a, 'p> {
    text: &'a str,
    /// Outside direct constructors this is always at the start of a token.
    at: usize,
    /// The place of the word that was looked at last, and that word.
    last_word: Cell<(usize, &'a str)>,
    /// The offset of the text among all the sources.
    start: usize,
    depth: usize,
    max_depth: usize,
    stack: Stack,
    linker: &'p mut Linker<'a>,
    /// Its number, and for a library its namespace.
    module: usize,
    target: Option<Arc<str>>,
    settings: Settings,
    namespaces: Namespaces,
    /// How many of `namespaces` are from the request and the prolog. The rest are from direct constructors.
    declared_namespaces: usize,
    bindings_copied: usize,
    function_namespace: Option<Arc<str>>,
    scope: Scope<'a>,
    focus: Focus,
    /// Whether this is a first look at a start tag, to learn its namespaces. Unknown names then pass.
    is_skimming: bool,
    keeps_boundary_space: bool,
    empty_greatest: bool,
    context_item: Option<ContextItem>,
    output: Option<Box<Parameters>>,
}

pub fn parse(text: &str, environment: &Environment) -> Result<Box<Program>, Error> {
    let mut sources = Sources::default();
    let parsed = program(text, environment, Focus::Documents, &mut sources);
    parsed.map_err(|failure| advice::advised(failure, text).into_static(&sources))
}

fn program(text: &str, environment: &Environment, focus: Focus, sources: &mut Sources) -> Res<Box<Program>> {
    check_length(text, &environment.limits)?;
    scope::check_prefixes(environment.namespaces.len())?;
    let mut linker = Linker::new(environment.variables, environment.collection);
    let mut parser = Parser::new(text, sources.add(None, text.into()), &environment.limits, &mut linker);
    if !environment.namespaces.is_empty() {
        parser.namespaces = Arc::new(environment.namespaces.to_vec());
    }
    parser.focus = focus;
    let main = parser.main_module(environment)?;
    if parser.focus != focus {
        // The declared context item also holds for the variables before its declaration.
        *sources = Sources::default();
        return program(text, environment, Focus::Item, sources);
    }
    let Parser { settings, context_item, output, .. } = parser;
    let modules = module::import(settings, environment, &mut linker, sources)?;
    let names = std::mem::take(&mut linker.names);
    let (functions, globals) = linker.finish()?;
    Ok(Box::new(Program {
        main,
        functions,
        globals,
        modules,
        context_item,
        output,
        collection: environment.collection.into(),
        memos: 0,
        is_updating: false,
        names,
        sources: std::mem::take(sources),
    }))
}

fn check_length(text: &str, limits: &Limits) -> Res<()> {
    if text.len() > limits.bytes.min(u32::MAX as usize / 2) {
        let limit = limits.bytes >> 10;
        return Err(Fault::Limit(format!("the expression is longer than {limit} KB (max_expression_kb)")).into());
    }
    Ok(())
}

impl<'a, 'p> Parser<'a, 'p> {
    fn new(text: &'a str, start: usize, limits: &Limits, linker: &'p mut Linker<'a>) -> Parser<'a, 'p> {
        let namespaces = Namespaces::default();
        let settings = Settings {
            dialect: Dialect::default(),
            namespaces: namespaces.clone(),
            copy_mode: CopyMode { preserve: true, inherit: true },
            collation: Default::default(),
            base_uri: None,
            decimal_formats: Vec::new(),
        };
        let mut parser = Parser {
            text,
            at: if text.starts_with('\u{feff}') { 3 } else { 0 },
            last_word: Cell::new((usize::MAX, "")),
            start,
            depth: 0,
            max_depth: limits.depth,
            stack: Stack::here(),
            module: linker.add_module(),
            linker,
            target: None,
            settings,
            namespaces,
            declared_namespaces: 0,
            bindings_copied: 0,
            function_namespace: None,
            scope: Scope::default(),
            focus: Focus::Documents,
            is_skimming: false,
            keeps_boundary_space: false,
            empty_greatest: false,
            context_item: None,
            output: None,
        };
        parser.skip_space();
        parser
    }

    fn main_module(&mut self, environment: &Environment) -> Res<Body> {
        let declared = self.version()?;
        self.settings.dialect = environment.language.or(declared).unwrap_or(environment.default_language);
        if self.sees_all(&["module", "namespace"]) {
            return self.error("XPST0003", "this is a library module: store it with PUT under /modules, and import it");
        }
        self.prolog()?;
        let main = self.body(Parser::expr)?;
        if self.at < self.text.len() {
            return self.expected("an operator or the end of the expression");
        }
        Ok(main)
    }

    fn dialect(&self) -> Dialect {
        self.settings.dialect
    }

    fn is_strict(&self) -> bool {
        self.dialect().is_strict()
    }

    /// Goes one level deeper. Whoever calls this puts `depth` back.
    fn descend(&mut self) -> Res<()> {
        self.depth += 1;
        if self.depth > self.max_depth || self.stack.is_exhausted() { self.too_deep() } else { Ok(()) }
    }

    fn too_deep<T>(&self) -> Res<T> {
        let message = format!("the expression is nested too deeply (max_expression_depth is {})", self.max_depth);
        Err(Fault::Limit(message).into())
    }

    /// A chain such as `a = b = c` or `a ! b ! c` grows deep without any nesting in its text.
    fn check_height(&self, expr: &crate::syntax::Expr) -> Res<()> {
        if expr.needs.height as usize > self.max_depth.min(1000) * 4 { self.too_deep() } else { Ok(()) }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<T> {
        let depth = self.depth;
        self.descend()?;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    fn with_focus<T>(&mut self, focus: Focus, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<T> {
        let outer = std::mem::replace(&mut self.focus, focus);
        let parsed = parse(self);
        self.focus = outer;
        parsed
    }

    /// One or more, with a separator between them.
    fn separated<T>(&mut self, separator: &str, mut parse: impl FnMut(&mut Self) -> Res<T>) -> Res<Vec<T>> {
        let mut all = vec![parse(self)?];
        while self.eat(separator) {
            all.push(parse(self)?);
        }
        Ok(all)
    }

    fn list<T>(&mut self, parse: impl FnMut(&mut Self) -> Res<T>) -> Res<Vec<T>> {
        self.separated(",", parse)
    }

    /// Any number with commas between them, within a pair of brackets.
    fn bracketed<T>(&mut self, [open, close]: [&str; 2], parse: impl FnMut(&mut Self) -> Res<T>) -> Res<Vec<T>> {
        self.expect(open)?;
        let all = if self.sees(close) { Vec::new() } else { self.list(parse)? };
        if self.eat(close) { Ok(all) } else { self.expected(&format!("`,` or `{close}`")) }
    }
}

//! What names mean: prefixes, variables and declared functions.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tree::{Binding, QName, XML_NAMESPACE};

use super::Parser;
use super::scanner::Written;
use crate::error::{Failure, Res};
use crate::model::built::plain_name;
use crate::syntax::{Body, Expr, Function, Global, Op, Slot, Variable};

pub const FUNCTIONS: &str = "http://www.w3.org/2005/xpath-functions";
pub const SCHEMA: &str = "http://www.w3.org/2001/XMLSchema";
pub const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// The namespace of a prefix. The empty prefix always has one, which may be empty.
pub fn resolve_prefix(namespaces: &[Binding], prefix: &str) -> Option<Arc<str>> {
    if let Some((_, uri)) = namespaces.iter().rfind(|(bound, _)| **bound == *prefix && prefix != "xml") {
        return (prefix.is_empty() || !uri.is_empty()).then(|| uri.clone());
    }
    Some(match prefix {
        "" => Arc::default(),
        "xml" => XML_NAMESPACE.into(),
        "xs" => SCHEMA.into(),
        "xsi" => SCHEMA_INSTANCE.into(),
        "fn" => FUNCTIONS.into(),
        "local" => "http://www.w3.org/2005/xquery-local-functions".into(),
        "err" => "http://www.w3.org/2005/xqt-errors".into(),
        _ => return None,
    })
}

/// Each use of a prefix searches the bindings, and each constructor that adds one copies them.
const PREFIXES: usize = 1024;

pub fn check_prefixes(count: usize) -> Res<()> {
    if count > PREFIXES {
        return Err(tree::Fault::Limit(format!(
            "the expression binds too many namespaces: {PREFIXES} is the fixed limit"
        ))
        .into());
    }
    Ok(())
}

type Key<'a> = (Arc<str>, &'a str);

/// What a variable stands for.
#[derive(Clone, Copy)]
enum Meaning {
    Local(Slot),
    Global(usize),
    /// It is bound to `/` or `collection()`. Its paths then start there, and the documents are never listed.
    Documents,
    Collection,
}

/// A function that has been called or declared.
struct Callee<'a> {
    first_use: Written<'a>,
    arity: usize,
    declared: Option<Function>,
}

#[derive(Default)]
pub struct Scope<'a> {
    /// The names that the request binds, with their globals if they are used without a declaration.
    requested: FxHashMap<&'a str, Option<usize>>,
    /// For each name its meanings, the innermost last.
    meanings: FxHashMap<Key<'a>, Vec<Meaning>>,
    /// The local variables in scope, in the order of their binding.
    locals: Vec<Key<'a>>,
    slots: usize,
    globals: Vec<Global>,

    callees: Vec<Callee<'a>>,
    callee_index: FxHashMap<(Key<'a>, usize), usize>,
}

impl<'a> Scope<'a> {
    pub fn new(requested: &'a [&'a str]) -> Scope<'a> {
        Scope { requested: requested.iter().map(|name| (*name, None)).collect(), ..Scope::default() }
    }

    pub fn finish(self) -> Res<(Vec<Function>, Vec<Global>)> {
        let declared = |Callee { first_use, arity, declared }| {
            let detail = || format!("there is no function {}() with {arity} arguments", first_use.text);
            declared.ok_or_else(|| Failure::new("XPST0017", detail()).at(first_use.at))
        };
        Ok((self.callees.into_iter().map(declared).collect::<Res<_>>()?, self.globals))
    }

    pub fn new_slot(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }
}

fn alias(value: &Expr) -> Option<Meaning> {
    match value.op {
        Op::Documents => Some(Meaning::Documents),
        Op::Collection => Some(Meaning::Collection),
        _ => None,
    }
}

impl<'a> Parser<'a> {
    pub fn prefix(&self, prefix: &str, at: u32) -> Res<Arc<str>> {
        resolve_prefix(&self.namespaces, prefix).or_else(|| self.is_skimming.then(Arc::default)).ok_or_else(|| {
            let detail =
                format!("the prefix {prefix} is not bound: add it to \"namespaces\", or declare it in the prolog");
            Failure::new("XPST0081", detail).at(at)
        })
    }

    /// The namespace of a name. Only one of an element or a type takes the default namespace.
    pub fn namespace(&self, name: Written, takes_default: bool) -> Res<Arc<str>> {
        match name.uri {
            Some(uri) => Ok(uri.into()),
            None if name.prefix.is_empty() && !takes_default => Ok(Arc::default()),
            None => self.prefix(name.prefix, name.at),
        }
    }

    pub fn qname(&self, name: Written, takes_default: bool) -> Res<QName> {
        Ok(QName {
            prefix: name.prefix.into(),
            namespace: self.namespace(name, takes_default)?,
            local: name.local.into(),
        })
    }

    pub fn bind_prefix(&mut self, prefix: &str, uri: &str) -> Res<Binding> {
        if prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE) || uri == crate::model::names::XMLNS {
            return self.error("XQST0070", "the prefixes xml and xmlns, and their namespaces, cannot be bound anew");
        }
        self.bindings_copied += self.namespaces.len();
        check_prefixes(self.namespaces.len().max(self.bindings_copied / PREFIXES))?;
        let binding: Binding = (prefix.into(), uri.into());
        Arc::make_mut(&mut self.namespaces).push(binding.clone());
        Ok(binding)
    }

    pub fn variable_name(&mut self) -> Res<Written<'a>> {
        self.expect("$")?;
        self.name("the name of a variable")
    }

    fn key(&self, name: Written<'a>) -> Res<Key<'a>> {
        Ok((self.namespace(name, false)?, name.local))
    }

    /// Brings a local variable into scope, until the enclosing [`Parser::scoped`] ends.
    pub fn bind(&mut self, name: Written<'a>, value: Option<&Expr>) -> Res<Slot> {
        let (key, slot) = (self.key(name)?, self.scope.new_slot());
        self.scope.meanings.entry(key.clone()).or_default().push(value.and_then(alias).unwrap_or(Meaning::Local(slot)));
        self.scope.locals.push(key);
        Ok(slot)
    }

    pub fn bind_parameter(&mut self) -> Res<Variable> {
        let name = self.variable_name()?;
        if let Some([.., Meaning::Local(_)]) = self.scope.meanings.get(&self.key(name)?).map(Vec::as_slice) {
            return Err(Failure::new("XQST0039", format!("there are two parameters ${}", name.text)).at(name.at));
        }
        Ok(Variable { declared: self.declared_type()?, slot: self.bind(name, None)? })
    }

    pub fn scoped<T>(&mut self, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<T> {
        let outer = self.scope.locals.len();
        let parsed = parse(self);
        for key in self.scope.locals.drain(outer..) {
            self.scope.meanings.get_mut(&key).and_then(Vec::pop);
        }
        parsed
    }

    pub fn body(&mut self, parse: impl FnOnce(&mut Self) -> Res<Expr>) -> Res<Body> {
        let expr = self.scoped(parse)?;
        Ok(Body { expr, slots: std::mem::take(&mut self.scope.slots) })
    }

    pub fn variable(&mut self) -> Res<Op> {
        let name = self.variable_name()?;
        Ok(match self.scope.meanings.get(&self.key(name)?).and_then(|meanings| meanings.last()) {
            Some(Meaning::Local(slot)) => Op::Local(*slot),
            Some(Meaning::Global(index)) => Op::Global(*index),
            Some(Meaning::Documents) => Op::Documents,
            Some(Meaning::Collection) => Op::Collection,
            None if self.is_skimming => Op::Documents,
            None if self.scope.requested.contains_key(name.text) => {
                let Scope { requested, globals, .. } = &mut self.scope;
                Op::Global(*requested.entry(name.text).or_default().get_or_insert_with(|| {
                    globals.push(Global {
                        name: plain_name(name.text),
                        declared: None,
                        is_external: true,
                        value: None,
                    });
                    globals.len() - 1
                }))
            }
            None => {
                let detail = format!("the variable ${} is neither declared nor given in \"variables\"", name.text);
                return Err(Failure::new("XPST0008", detail).at(name.at - 1));
            }
        })
    }

    pub fn declare_variable(&mut self, name: Written<'a>, global: Global) -> Res<()> {
        let is_constant = !global.is_external && global.declared.is_none();
        let meaning = global.value.as_ref().filter(|_| is_constant).and_then(|body| alias(&body.expr));
        let key = self.key(name)?;
        let meanings = self.scope.meanings.entry(key).or_default();
        if !meanings.is_empty() {
            return Err(Failure::new("XQST0049", format!("the variable ${} is declared twice", name.text)).at(name.at));
        }
        meanings.push(meaning.unwrap_or(Meaning::Global(self.scope.globals.len())));
        self.scope.globals.push(global);
        Ok(())
    }

    /// The index of a function that is declared somewhere in the prolog, or is going to be.
    pub fn callee(&mut self, name: Written<'a>, namespace: Arc<str>, arity: usize) -> usize {
        let Scope { callees, callee_index, .. } = &mut self.scope;
        *callee_index.entry(((namespace, name.local), arity)).or_insert_with(|| {
            callees.push(Callee { first_use: name, arity, declared: None });
            callees.len() - 1
        })
    }

    pub fn declare_function(&mut self, name: Written<'a>, function: Function) -> Res<()> {
        let index = self.callee(name, function.name.namespace.clone(), function.parameters.len());
        match self.scope.callees[index].declared.replace(function) {
            Some(_) => Err(Failure::new("XQST0034", format!("{}() is declared twice", name.text)).at(name.at)),
            None => Ok(()),
        }
    }

    /// The namespace of a function's name, or `None` for that of the built-in functions.
    pub fn function_namespace(&self, name: Written) -> Res<Option<Arc<str>>> {
        let is_plain = name.prefix.is_empty() && name.uri.is_none();
        let namespace = if is_plain { self.function_namespace.clone() } else { Some(self.namespace(name, false)?) };
        Ok(namespace.filter(|namespace| **namespace != *FUNCTIONS))
    }
}

//! What prefixes and local variables mean at some place in the text.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tree::{Binding, Fault, QName, XML_NAMESPACE};

use super::scanner::Written;
use super::{Parser, advice};
use crate::error::{Failure, Res};
use crate::library::{ARRAY, ERRORS, FUNCTIONS, MAP, MATH, OUTPUT, SCHEMA};
use crate::model::atomic::normalize_space;
use crate::model::names::XMLNS;
use crate::syntax::{Body, Expr, Op, Slot};

pub const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";
pub const XQUERY: &str = "http://www.w3.org/2012/xquery";
/// The namespace of `update:output`.
pub const UPDATE: &str = "urn:xmltm:update";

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
        "err" => ERRORS.into(),
        "math" => MATH.into(),
        "map" => MAP.into(),
        "array" => ARRAY.into(),
        "output" => OUTPUT.into(),
        "update" => UPDATE.into(),
        _ => return None,
    })
}

/// Each use of a prefix searches the bindings, and each constructor that adds one copies them.
const PREFIXES: usize = 1024;
/// Each `group by` and each inline function can give every variable in scope a new slot.
const SLOTS: usize = 1 << 20;

pub fn check_prefixes(count: usize) -> Res<()> {
    if count > PREFIXES {
        return Err(
            Fault::Limit(format!("the expression binds too many namespaces: {PREFIXES} is the fixed limit")).into()
        );
    }
    Ok(())
}

pub type Key<'a> = (Arc<str>, &'a str);

/// What a variable stands for.
#[derive(Clone, Copy)]
enum Meaning {
    /// `level` counts the inline functions around its binding.
    Local {
        level: usize,
        slot: Slot,
    },
    /// It is bound to `/` or `collection()`. Its paths then start there, and the documents are never listed.
    Documents,
    Collection,
}

/// An inline function that is being read.
#[derive(Default)]
struct Closure {
    /// The slots that the frame around it had taken.
    outer_slots: usize,
    /// How the function around it names each captured variable, and the place of each by its level and slot.
    captures: Vec<Expr>,
    places: FxHashMap<(usize, Slot), usize>,
}

#[derive(Default)]
pub struct Scope<'a> {
    /// For each name its meanings, the innermost last.
    meanings: FxHashMap<Key<'a>, Vec<Meaning>>,
    /// The local variables in scope, in the order of their binding.
    locals: Vec<Key<'a>>,
    slots: usize,
    slots_in_all: usize,
    closures: Vec<Closure>,
    /// The global variable whose value is being read.
    pub declaring: Option<Key<'a>>,
}

impl<'a> Scope<'a> {
    fn count_slot(&mut self) -> Res<()> {
        self.slots_in_all += 1;
        if self.slots_in_all > SLOTS {
            return Err(
                Fault::Limit(format!("the expression has too many variables: {SLOTS} is the fixed limit")).into()
            );
        }
        Ok(())
    }

    pub fn new_slot(&mut self) -> Res<Slot> {
        self.slots += 1;
        self.count_slot().map(|()| self.slots - 1)
    }

    /// Brings a local variable into scope, until the enclosing [`Parser::scoped`] ends.
    pub fn bind(&mut self, key: Key<'a>, value: Option<&Expr>) -> Res<Slot> {
        let (level, slot) = (self.closures.len(), self.new_slot()?);
        self.meanings
            .entry(key.clone())
            .or_default()
            .push(value.and_then(alias).unwrap_or(Meaning::Local { level, slot }));
        self.locals.push(key);
        Ok(slot)
    }

    /// Lets a global variable stand for the documents, if that is its value.
    pub fn bind_alias(&mut self, key: Key<'a>, value: &Expr) {
        self.meanings.entry(key).or_default().extend(alias(value));
    }

    pub fn local_count(&self) -> usize {
        self.locals.len()
    }

    /// The names of the local variables after the first so many, each once.
    pub fn locals_after(&self, count: usize) -> Vec<Key<'a>> {
        let mut seen = rustc_hash::FxHashSet::default();
        self.locals[count..].iter().filter(|key| seen.insert(*key)).cloned().collect()
    }

    /// `None` if it is no local variable. Each inline function between here and its binding captures it.
    pub fn resolve(&mut self, key: &Key<'a>, at: u32) -> Res<Option<Op>> {
        let (level, slot) = match self.meanings.get(key).and_then(|meanings| meanings.last()) {
            None => return Ok(None),
            Some(Meaning::Documents) => return Ok(Some(Op::Documents)),
            Some(Meaning::Collection) => return Ok(Some(Op::Collection)),
            Some(&Meaning::Local { level, slot }) => (level, slot),
        };
        let mut op = Op::Local(slot);
        for inner in level..self.closures.len() {
            let Closure { captures, places, .. } = &mut self.closures[inner];
            let place = *places.entry((level, slot)).or_insert(captures.len());
            if place == captures.len() {
                captures.push(Expr::new(op, at));
                self.count_slot()?;
            }
            op = Op::Captured(place);
        }
        Ok(Some(op))
    }
}

fn alias(value: &Expr) -> Option<Meaning> {
    match value.op {
        Op::Documents => Some(Meaning::Documents),
        Op::Collection => Some(Meaning::Collection),
        _ => None,
    }
}

impl<'a> Parser<'a, '_> {
    pub fn prefix(&self, prefix: &str, at: u32) -> Res<Arc<str>> {
        let bound = resolve_prefix(&self.namespaces, prefix).or_else(|| self.is_skimming.then(Arc::default));
        bound.ok_or_else(|| Failure::new("XPST0081", advice::unbound_prefix(prefix)).at(at))
    }

    /// The namespace of a name. Only one of an element or a type takes the default namespace.
    pub fn namespace(&self, name: Written, takes_default: bool) -> Res<Arc<str>> {
        match name.uri {
            Some(uri) => self.braced_uri(uri, name.at),
            None if name.prefix.is_empty() && !takes_default => Ok(Arc::default()),
            None => self.prefix(name.prefix, name.at),
        }
    }

    /// The namespace that `Q{uri}` names.
    pub fn braced_uri(&self, uri: &str, at: u32) -> Res<Arc<str>> {
        if !self.is_strict() {
            return Ok(uri.into());
        }
        match normalize_space(&super::scanner::resolve_references(uri).map_err(|failure| failure.at(at))?) {
            uri if uri == XMLNS => Err(Failure::new("XQST0070", "no name is in the namespace of xmlns").at(at)),
            uri => Ok(uri.into()),
        }
    }

    pub fn qname(&self, name: Written, takes_default: bool) -> Res<QName> {
        let namespace = self.namespace(name, takes_default)?;
        Ok(QName { prefix: name.prefix.into(), namespace, local: name.local.into() })
    }

    pub fn bind_prefix(&mut self, prefix: &str, uri: &str) -> Res<Binding> {
        if prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE) || uri == XMLNS {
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

    pub fn key(&self, name: Written<'a>) -> Res<Key<'a>> {
        Ok((self.namespace(name, false)?, name.local))
    }

    pub fn bind(&mut self, name: Written<'a>) -> Res<Slot> {
        let key = self.key(name)?;
        self.scope.bind(key, None)
    }

    /// Checks that no two variables of one clause or function have one name.
    pub fn check_distinct(&self, names: impl IntoIterator<Item = Written<'a>>, code: &'static str) -> Res<()> {
        let mut seen = rustc_hash::FxHashSet::default();
        for name in names {
            if !seen.insert(self.key(name)?) && !self.is_skimming {
                return Err(
                    Failure::new(code, format!("two variables here are both called ${}", name.text)).at(name.at)
                );
            }
        }
        Ok(())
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
        Ok(Body { expr, slots: std::mem::take(&mut self.scope.slots), module: self.module })
    }

    /// Reads an inline function, and gives the variables that it captures with it.
    pub fn closure<T>(&mut self, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<(T, Vec<Expr>)> {
        let outer_slots = std::mem::replace(&mut self.scope.slots, crate::syntax::CAPTURES + 1);
        self.scope.closures.push(Closure { outer_slots, ..Closure::default() });
        let parsed = parse(self);
        let closure = self.scope.closures.pop().unwrap_or_default();
        self.scope.slots = closure.outer_slots;
        Ok((parsed?, closure.captures))
    }

    pub fn variable(&mut self) -> Res<Op> {
        let name = self.variable_name()?;
        let key = self.key(name)?;
        Ok(match self.scope.resolve(&key, name.at)? {
            Some(local) => local,
            None if self.is_skimming => Op::Documents,
            None if self.scope.declaring.as_ref() == Some(&key) => Op::Global(self.linker.requested_global(name)?),
            None => Op::Global(self.linker.global(self.module, name, key.0)),
        })
    }
}

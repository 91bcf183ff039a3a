//! The namespace bindings in force while elements are opened and closed.

use std::collections::HashMap;
use std::sync::Arc;

use tree::{Attribute, Binding, Budget, Fault, QName, XML_NAMESPACE};

#[derive(Default)]
pub(crate) struct Scope {
    /// Whether a prefix can be bound to no namespace again, as in XML 1.1.
    undeclares_prefixes: bool,
    /// The declarations of all open elements, outermost first.
    declarations: Vec<Binding>,
    /// Where each prefix stands in `declarations`.
    places: HashMap<Arc<str>, Vec<usize>>,
    /// Where the declarations of each open element begin.
    starts: Vec<usize>,
}

impl Scope {
    pub fn new(undeclares_prefixes: bool) -> Scope {
        Scope { undeclares_prefixes, ..Scope::default() }
    }

    fn place(&self, prefix: &str) -> Option<usize> {
        self.places.get(prefix)?.last().copied()
    }

    fn start(&self) -> usize {
        self.starts.last().copied().unwrap_or(0)
    }

    pub fn uri(&self, prefix: &str) -> Option<&str> {
        match self.place(prefix).map(|at| &*self.declarations[at].1) {
            Some(uri) if !uri.is_empty() => Some(uri),
            _ if prefix == "xml" => Some(XML_NAMESPACE),
            _ => prefix.is_empty().then_some(""),
        }
    }

    /// What the innermost element must declare.
    pub fn declared(&self) -> &[Binding] {
        &self.declarations[self.start()..]
    }

    /// Opens an element. Its name overrules its bindings, and a later binding overrules an earlier one.
    pub fn enter<'a>(&mut self, name: &QName, bindings: impl Iterator<Item = &'a Binding> + Clone) {
        self.starts.push(self.declarations.len());
        let last: HashMap<&str, usize> = bindings.clone().enumerate().map(|(at, binding)| (&*binding.0, at)).collect();
        for (at, (prefix, uri)) in bindings.enumerate() {
            if last[&**prefix] == at && (*prefix != name.prefix || *uri == name.namespace) {
                self.bind(prefix, uri);
            }
        }
        self.bind(&name.prefix, &name.namespace);
    }

    pub fn leave(&mut self) {
        let start = self.starts.pop().unwrap_or(0);
        for (prefix, _) in self.declarations.drain(start..) {
            self.places.get_mut(&prefix).and_then(Vec::pop);
        }
    }

    fn bind(&mut self, prefix: &Arc<str>, uri: &Arc<str>) {
        let is_allowed = prefix.is_empty() || !uri.is_empty() || self.undeclares_prefixes;
        if is_allowed && self.uri(prefix).unwrap_or("") != &**uri {
            self.places.entry(prefix.clone()).or_default().push(self.declarations.len());
            self.declarations.push((prefix.clone(), uri.clone()));
        }
    }

    /// Binds a prefix for each attribute of the innermost element, and returns them in order. An attribute keeps its
    /// own unless the tag may already be using that for another namespace.
    pub fn qualify(&mut self, element: &QName, all: &[Attribute], budget: &Budget) -> Result<Vec<Arc<str>>, Fault> {
        let mut prefixes = Vec::with_capacity(all.len());
        let mut is_first = true;
        for Attribute { name, .. } in all {
            if name.namespace.is_empty() {
                prefixes.push(Arc::default());
                continue;
            }
            let is_declared_here = self.place(&name.prefix).is_some_and(|at| at >= self.start());
            let may_rebind = is_first && name.prefix != element.prefix && !is_declared_here;
            let prefix = if !name.prefix.is_empty() && (may_rebind || self.fits(&name.prefix, name)) {
                name.prefix.clone()
            } else {
                budget.work(self.declarations.len())?;
                let bound = self.declarations.iter().rev().map(|binding| binding.0.clone());
                let made = (1..).map(|number| format!("ns{number}").into());
                bound.chain(made).find(|prefix| !prefix.is_empty() && self.fits(prefix, name)).unwrap_or_default()
            };
            self.bind(&prefix, &name.namespace);
            prefixes.push(prefix);
            is_first = false;
        }
        Ok(prefixes)
    }

    fn fits(&self, prefix: &str, name: &QName) -> bool {
        match self.uri(prefix) {
            Some(uri) => *uri == *name.namespace,
            // A tag that undeclares a prefix cannot declare it too.
            None => self.place(prefix).is_none_or(|at| at < self.start()),
        }
    }
}

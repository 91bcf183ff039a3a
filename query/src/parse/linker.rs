//! The functions and global variables of all modules, and which module may use which.

use std::sync::Arc;

use dataguide::Test;
use rustc_hash::{FxHashMap, FxHashSet};

use super::advice;
use super::scanner::Written;
use crate::error::{Failure, Res};
use crate::model::built::plain_name;
use crate::syntax::{Function, Global};

/// A namespace, a local name, and for a function its arity.
type Key<'a> = (Arc<str>, &'a str, usize);

/// Things that may be used before they are declared. Each has the number that it got first.
struct Table<'a, T> {
    numbers: FxHashMap<Key<'a>, usize>,
    declared: Vec<Option<T>>,
    /// The first use of each in each module.
    uses: Vec<Use<'a>>,
    used: FxHashSet<(usize, usize)>,
}

struct Use<'a> {
    number: usize,
    module: usize,
    name: Written<'a>,
    key: Key<'a>,
}

impl<'a, T> Table<'a, T> {
    fn new() -> Table<'a, T> {
        Table { numbers: FxHashMap::default(), declared: Vec::new(), uses: Vec::new(), used: FxHashSet::default() }
    }

    fn add(&mut self, declared: Option<T>) -> usize {
        self.declared.push(declared);
        self.declared.len() - 1
    }

    fn number(&mut self, key: Key<'a>) -> usize {
        let number = self.numbers.get(&key).copied().unwrap_or_else(|| self.add(None));
        *self.numbers.entry(key).or_insert(number)
    }

    fn note_use(&mut self, module: usize, name: Written<'a>, key: Key<'a>) -> usize {
        let number = self.number(key.clone());
        if self.used.insert((number, module)) {
            self.uses.push(Use { number, module, name, key });
        }
        number
    }

    /// False if there is one of that name already.
    fn declare(&mut self, key: Key<'a>, declared: T) -> bool {
        let number = self.number(key);
        self.declared[number].replace(declared).is_none()
    }
}

pub struct Linker<'a> {
    /// The names that the request binds.
    requested: FxHashSet<&'a str>,
    functions: Table<'a, Function>,
    globals: Table<'a, Global>,
    /// For each module, the namespaces of the modules whose public names it may use.
    visible: Vec<FxHashSet<Arc<str>>>,
    imports: FxHashSet<(usize, Arc<str>)>,
    /// The namespaces that have been imported, and with their places those that are still to be read.
    wanted: FxHashSet<Arc<str>>,
    unread: Vec<(Arc<str>, u32)>,
    /// The name of the collection.
    pub collection: &'a str,
    /// The name tests of all steps.
    pub names: Vec<Test>,
}

impl<'a> Linker<'a> {
    pub fn new(requested: &[&'a str], collection: &'a str) -> Linker<'a> {
        Linker {
            requested: requested.iter().copied().collect(),
            functions: Table::new(),
            globals: Table::new(),
            visible: Vec::new(),
            imports: FxHashSet::default(),
            wanted: FxHashSet::default(),
            unread: Vec::new(),
            collection,
            names: Vec::new(),
        }
    }

    pub fn add_module(&mut self) -> usize {
        self.visible.push(FxHashSet::default());
        self.visible.len() - 1
    }

    pub fn make_visible(&mut self, module: usize, namespace: Arc<str>) {
        self.visible[module].insert(namespace);
    }

    /// False if the module imports the namespace already.
    pub fn import(&mut self, module: usize, namespace: Arc<str>, at: u32) -> bool {
        if self.wanted.insert(namespace.clone()) {
            self.unread.push((namespace.clone(), at));
        }
        self.make_visible(module, namespace.clone());
        self.imports.insert((module, namespace))
    }

    pub fn next_import(&mut self) -> Option<(Arc<str>, u32)> {
        self.unread.pop()
    }

    pub fn function(&mut self, module: usize, name: Written<'a>, namespace: Arc<str>, arity: usize) -> usize {
        self.functions.note_use(module, name, (namespace, name.local, arity))
    }

    pub fn inline_function(&mut self, function: Function) -> usize {
        self.functions.add(Some(function))
    }

    pub fn declare_function(&mut self, name: Written<'a>, namespace: Arc<str>, function: Function) -> Res<()> {
        if self.functions.declare((namespace, name.local, function.parameters.len()), function) {
            return Ok(());
        }
        Err(Failure::new("XQST0034", format!("{}() is declared twice", name.text)).at(name.at))
    }

    pub fn global(&mut self, module: usize, name: Written<'a>, namespace: Arc<str>) -> usize {
        self.globals.note_use(module, name, (namespace, name.local, 0))
    }

    pub fn declare_global(&mut self, name: Written<'a>, global: Global) -> Res<()> {
        if self.globals.declare((global.name.namespace.clone(), name.local, 0), global) {
            return Ok(());
        }
        Err(Failure::new("XQST0049", format!("the variable ${} is declared twice", name.text)).at(name.at))
    }

    /// A variable that only the request declares.
    fn requested(&self, name: Written) -> Res<Global> {
        if !self.requested.contains(name.text) {
            let detail = format!("the variable ${} is neither declared nor given in \"variables\"", name.text);
            return Err(Failure::new("XPST0008", detail).at(name.at - 1));
        }
        let name = plain_name(name.text);
        Ok(Global { name, declared: None, is_external: true, is_private: true, value: None, module: 0 })
    }

    /// For the use of a variable within its own declaration, where it can only mean the request's.
    pub fn requested_global(&mut self, name: Written) -> Res<usize> {
        let global = self.requested(name)?;
        Ok(self.globals.add(Some(global)))
    }

    /// Checks each use of a name, but for those that `is_open` leaves to be checked later.
    fn check(&mut self, is_open: impl Fn(&Linker, &Use) -> bool) -> Res<()> {
        let may_use = |linker: &Linker, used: &Use, module: usize, is_private: bool| {
            used.module == module || module > 0 && !is_private && linker.visible[used.module].contains(&used.key.0)
        };
        for used in std::mem::take(&mut self.globals.uses) {
            match &self.globals.declared[used.number] {
                Some(global) if may_use(self, &used, global.module, global.is_private) => {}
                _ if is_open(self, &used) => {}
                None if used.module == 0 => self.globals.declared[used.number] = Some(self.requested(used.name)?),
                _ => {
                    let detail =
                        format!("the variable ${} is not declared in this module, nor imported", used.name.text);
                    return Err(Failure::new("XPST0008", detail).at(used.name.at - 1));
                }
            }
        }
        for used in self.functions.uses.iter().filter(|used| !is_open(self, used)) {
            let detail = match &self.functions.declared[used.number] {
                Some(function) if may_use(self, used, function.body.module, function.is_private) => continue,
                Some(_) => format!("{}() is private to another module, or that is not imported", used.name.text),
                None => advice::undeclared_function(used.name.text, used.key.2),
            };
            return Err(Failure::new("XPST0017", detail).at(used.name.at));
        }
        Ok(())
    }

    /// Checks a library module without the modules that it imports.
    pub fn check_alone(&mut self) -> Res<()> {
        self.check(|linker, used| linker.wanted.contains(&used.key.0))
    }

    pub fn finish(mut self) -> Res<(Vec<Function>, Vec<Global>)> {
        self.check(|_, _| false)?;
        Ok((
            self.functions.declared.into_iter().flatten().collect(),
            self.globals.declared.into_iter().flatten().collect(),
        ))
    }
}

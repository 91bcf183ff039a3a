//! Library modules, which a collection keeps and an expression imports by their namespace.

use std::sync::Arc;

use tree::Fault;

use super::linker::Linker;
use super::{Environment, Limits, Parser, advice, check_length};
use crate::error::{Error, Failure, Res, Sources};
use crate::model::dialect::Dialect;
use crate::syntax::Settings;

/// The imported modules together may be this many times as long as one expression.
const LENGTH_OF_ALL: usize = 16;

/// A library module whose syntax is right. It is compiled with each expression that imports it.
#[derive(Debug)]
pub struct Module {
    name: Arc<str>,
    namespace: Arc<str>,
    text: Arc<str>,
}

impl Module {
    /// The modules that it imports need not exist yet.
    pub fn parse(name: &str, text: &str, limits: &Limits) -> Result<Module, Error> {
        let (mut sources, shared) = (Sources::default(), Arc::<str>::from(text));
        let mut check = || {
            check_length(text, limits)?;
            let mut linker = Linker::new(&[], "");
            let mut parser = Parser::new(text, sources.add(None, shared.clone()), limits, &mut linker);
            let namespace = parser.library_module(Dialect::XPath1)?;
            linker.check_alone().map(|()| namespace)
        };
        let namespace = check().map_err(|failure| advice::advised(failure, text).into_static(&sources))?;
        Ok(Module { name: name.into(), namespace, text: shared })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    pub fn text(&self) -> &str {
        &self.text
    }
}

/// Reads the modules that the main one imports, and those that they import. Gives the settings of all.
pub(super) fn import<'a>(
    main: Settings,
    environment: &Environment<'a>,
    linker: &mut Linker<'a>,
    sources: &mut Sources,
) -> Res<Vec<Settings>> {
    let (dialect, mut modules) = (main.dialect, vec![main]);
    while let Some((namespace, at)) = linker.next_import() {
        let mut found = environment.modules.iter().filter(|module| module.namespace == namespace).peekable();
        if found.peek().is_none() {
            return Err(Failure::new("XQST0059", advice::missing_module(&namespace)).at(at));
        }
        for module in found {
            if sources.bytes() + module.text.len() > (environment.limits.bytes * LENGTH_OF_ALL).min(u32::MAX as usize) {
                let message = format!("the imported modules are longer than {LENGTH_OF_ALL} times max_expression_kb");
                return Err(Fault::Limit(message).into());
            }
            let start = sources.add(Some(module.name.clone()), module.text.clone());
            let mut parser = Parser::new(&module.text, start, &environment.limits, linker);
            parser.library_module(dialect)?;
            modules.push(parser.settings);
        }
    }
    Ok(modules)
}

impl Parser<'_, '_> {
    /// Reads a whole library module, and gives its namespace. Unless it declares a version, it has the importer's dialect.
    fn library_module(&mut self, dialect: Dialect) -> Res<Arc<str>> {
        self.settings.dialect = self.version()?.unwrap_or(dialect);
        if !self.eat_all(&["module", "namespace"]) {
            return self.expected("`module namespace`, with which a library module begins");
        }
        let prefix = self.prefix_to_bind()?;
        let namespace = self.module_namespace()?;
        self.bind_prefix(prefix, &namespace)?;
        self.expect(";")?;
        self.linker.make_visible(self.module, namespace.clone());
        self.target = Some(namespace.clone());
        self.prolog()?;
        if self.at < self.text.len() { self.expected("a declaration or the end of the module") } else { Ok(namespace) }
    }

    fn module_namespace(&mut self) -> Res<Arc<str>> {
        match self.uri()? {
            namespace if namespace.is_empty() => self.error("XQST0088", "the namespace of a module cannot be empty"),
            namespace => Ok(namespace.into()),
        }
    }

    /// What follows `import module`. Gives the prefix that it binds. Locations are only hints, and not needed here.
    pub(super) fn module_import(&mut self) -> Res<Option<String>> {
        let prefix = self.eat("namespace").then(|| self.prefix_to_bind()).transpose()?;
        let (at, namespace) = (self.here(), self.module_namespace()?);
        if let Some(prefix) = prefix {
            self.bind_prefix(prefix, &namespace)?;
        }
        if self.eat("at") {
            self.list(Parser::string)?;
        }
        if !self.linker.import(self.module, namespace, at) {
            return Err(Failure::new("XQST0047", "this namespace is imported twice").at(at));
        }
        Ok(prefix.map(str::to_owned))
    }
}

//! Variables, functions and the context item, and the annotations before them.

use std::sync::Arc;

use tree::{QName, XML_NAMESPACE};

use super::scanner::Written;
use super::scope::{SCHEMA_INSTANCE, UPDATE, XQUERY};
use super::setters::Once;
use super::{Focus, Parser};
use crate::error::{Failure, Res};
use crate::library::{ARRAY, FUNCTIONS, MAP, MATH, SCHEMA};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::syntax::{ContextItem, Function, Global, Op, Reference, Variable};

/// No function or annotation may be declared in these namespaces.
const RESERVED: [&str; 9] = [XML_NAMESPACE, SCHEMA, SCHEMA_INSTANCE, FUNCTIONS, MATH, MAP, ARRAY, XQUERY, UPDATE];

#[derive(Clone, Copy, Default)]
pub struct Annotations {
    /// How many of `%public` and `%private` there are.
    visibilities: usize,
    is_private: bool,
    is_updating: bool,
}

/// The names that cannot be those of a function without a prefix, since they begin something else.
pub fn is_reserved_name(name: &str) -> bool {
    super::types::is_kind_test(name)
        || matches!(name, "array" | "empty-sequence" | "function" | "if" | "item" | "map" | "switch" | "typeswitch")
}

impl<'a> Parser<'a, '_> {
    /// What follows `declare`.
    pub fn declaration(&mut self) -> Res<Once> {
        if self.eat("option") {
            return self.option();
        } else if self.eat_all(&["context", "item"]) {
            return self.context_item().map(|()| Some(("XQST0099", "the context item".into())));
        }
        let mut annotations = self.annotations()?;
        annotations.is_updating |= self.eat("updating");
        let is_variable = self.either("variable", "function")?;
        if annotations.visibilities > 1 {
            let code = if is_variable { "XQST0116" } else { "XQST0106" };
            return self.error(code, "a declaration may say only once whether it is %public or %private");
        } else if is_variable && annotations.is_updating {
            return self.error("XUST0032", "a variable cannot be updating");
        }
        if is_variable { self.variable_declaration(annotations) } else { self.function_declaration(annotations) }?;
        Ok(None)
    }

    /// Those in namespaces of their own mean nothing here, as the standard allows.
    pub fn annotations(&mut self) -> Res<Annotations> {
        let mut annotations = Annotations::default();
        while self.eat("%") {
            let name = self.name("the name of an annotation")?;
            let is_plain = name.prefix.is_empty() && name.uri.is_none();
            match (&*if is_plain { XQUERY.into() } else { self.namespace(name, false)? }, name.local) {
                (XQUERY, "public" | "private") => {
                    annotations.visibilities += 1;
                    annotations.is_private = name.local == "private";
                }
                (XQUERY, "updating") => annotations.is_updating = true,
                (XQUERY, "simple") => {}
                (namespace, _) if RESERVED.contains(&namespace) => {
                    return Err(Failure::new("XQST0045", format!("there is no annotation %{}", name.text)).at(name.at));
                }
                _ => {}
            }
            if self.eat("(") {
                self.list(
                    |parser| if parser.sees_number() { parser.number().map(drop) } else { parser.string().map(drop) },
                )?;
                self.expect(")")?;
            }
        }
        Ok(annotations)
    }

    fn check_target(&self, name: Written, namespace: &str) -> Res<()> {
        match &self.target {
            Some(target) if **target != *namespace => {
                Err(Failure::new("XQST0048", format!("{} is not in the namespace of its module", name.text))
                    .at(name.at))
            }
            _ => Ok(()),
        }
    }

    /// Whether `external` stands here, and the value after `:=`.
    fn initializer(&mut self) -> Res<(bool, Option<crate::syntax::Body>)> {
        let is_external = self.eat("external");
        let value = if self.eat(":=") { Some(self.body(Parser::single)?) } else { None };
        if is_external || value.is_some() { Ok((is_external, value)) } else { self.expected("`:=` or `external`") }
    }

    fn variable_declaration(&mut self, Annotations { is_private, .. }: Annotations) -> Res<()> {
        let name = self.variable_name()?;
        let (key, declared) = (self.key(name)?, self.declared_type()?);
        self.check_target(name, &key.0)?;
        self.scope.declaring = Some(key.clone());
        let (is_external, value) = self.initializer()?;
        self.scope.declaring = None;
        if let Some(body) = value.as_ref().filter(|_| !is_external && declared.is_none()) {
            self.scope.bind_alias(key, &body.expr);
        }
        let global =
            Global { name: self.qname(name, false)?, declared, is_external, is_private, value, module: self.module };
        self.linker.declare_global(name, global)
    }

    fn context_item(&mut self) -> Res<()> {
        let declared = if self.eat("as") { self.item_type()? } else { ItemType::Any };
        let (_, value) = self.with_focus(Focus::Item, Parser::initializer)?;
        if value.is_some() {
            if self.target.is_some() {
                return self.error("XQST0113", "a library module cannot give the context item a value");
            }
            self.focus = Focus::Item;
        }
        self.context_item = Some(ContextItem { declared, value });
        Ok(())
    }

    fn function_declaration(&mut self, annotations: Annotations) -> Res<()> {
        let written = self.name("the name of a function")?;
        if !self.sees("(") {
            return self.expected("`(`");
        } else if is_reserved_name(written.text) && self.is_strict() {
            return Err(Failure::new("XPST0003", format!("no function can be called {}", written.text)).at(written.at));
        }
        let namespace = self.function_namespace(written)?;
        if namespace.is_empty() || RESERVED.contains(&&*namespace) {
            let code = if namespace.is_empty() { self.dialect().code("XQST0045", "XQST0060") } else { "XQST0045" };
            let detail = format!("a declared function needs a namespace of its own, as in local:{}", written.local);
            return Err(Failure::new(code, detail).at(written.at));
        }
        self.check_target(written, &namespace)?;
        let name = QName { prefix: written.prefix.into(), namespace: namespace.clone(), local: written.local.into() };
        let function = self.function(Some(Arc::new(name)), annotations)?;
        self.linker.declare_function(written, namespace, function)
    }

    pub fn inline_function(&mut self) -> Res<Op> {
        let annotations = self.annotations()?;
        if annotations.visibilities > 0 {
            return self.error("XQST0125", "an inline function is neither %public nor %private");
        } else if annotations.is_updating {
            return self.unsupported("XUST0001", "an inline function that updates");
        }
        self.expect("function")?;
        let (function, captures) = self.closure(|parser| parser.function(None, annotations))?;
        if self.is_skimming {
            return Ok(Op::Documents);
        }
        Ok(Op::Function(Reference::Written(self.linker.inline_function(function)), captures))
    }

    /// The parameters, the result type and the body.
    fn function(&mut self, name: Option<Arc<QName>>, annotations: Annotations) -> Res<Function> {
        let Annotations { is_updating, is_private, .. } = annotations;
        let (mut parameters, mut result) = (Vec::new(), None);
        let focus = if self.is_strict() { Focus::Absent } else { Focus::Documents };
        let body = self.body(|parser| {
            let written =
                parser.bracketed(["(", ")"], |parser| Ok((parser.variable_name()?, parser.declared_type()?)))?;
            parser.check_distinct(written.iter().map(|parameter| parameter.0), "XQST0039")?;
            for (name, declared) in written {
                parameters.push(Variable { slot: parser.bind(name)?, declared });
            }
            if is_updating && parser.sees("as") {
                return parser.error("XUST0028", "an updating function has no result type");
            }
            result = parser.declared_type()?;
            if parser.sees("external") && name.is_some() {
                return parser.unsupported("XPST0017", "an external function");
            }
            parser.with_focus(focus, Parser::enclosed)
        })?;
        let types = parameters.iter().map(|parameter| parameter.declared.clone().unwrap_or(SequenceType::ANY));
        let signature =
            Arc::new(Signature { parameters: types.collect(), result: result.unwrap_or(SequenceType::ANY) });
        Ok(Function { name, parameters, signature, is_updating, is_private, body })
    }
}

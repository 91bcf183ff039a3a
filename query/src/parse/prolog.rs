//! The declarations before the expression.

use rustc_hash::FxHashSet;
use tree::{QName, XML_NAMESPACE};

use super::Parser;
use super::scanner::ncname;
use super::scope::{SCHEMA, SCHEMA_INSTANCE};
use crate::error::{Failure, Res, quoted};
use crate::syntax::{Function, Global};

pub const CODEPOINT_COLLATION: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";

const DECLARATIONS: [&str; 13] = [
    "namespace",
    "default",
    "variable",
    "function",
    "updating",
    "boundary-space",
    "copy-namespaces",
    "construction",
    "ordering",
    "revalidation",
    "base-uri",
    "option",
    "context",
];

impl<'a> Parser<'a> {
    pub fn prolog(&mut self) -> Res<()> {
        if self.eat_all(&["xquery", "version"]) {
            if !["1.0", "3.0", "3.1"].contains(&&*self.string()?) {
                return self.unsupported("XQST0031", "this version of XQuery");
            }
            if self.eat("encoding") {
                self.string()?;
            }
            self.expect(";")?;
        }
        let mut seen = FxHashSet::default();
        loop {
            let word = self.word();
            match (word, ncname(self.after(word.len()))) {
                ("module", "namespace") | ("import", "module") => return self.unsupported("XQST0016", "a module"),
                ("import", "schema") => return self.unsupported("XQST0009", "`import schema`"),
                ("declare", _) if self.after(word.len()).starts_with('%') => {
                    return self.unsupported("XPST0003", "an annotation");
                }
                ("declare", what) if DECLARATIONS.contains(&what) => {
                    let at = self.here();
                    self.eat_all(&[word, what]);
                    if let Some((code, setting)) = self.declaration(what)?
                        && !seen.insert((code, setting))
                    {
                        return Err(Failure::new(code, format!("{setting} is declared twice")).at(at));
                    }
                    self.expect(";")?;
                }
                _ => return Ok(()),
            }
        }
    }

    /// If it may stand only once, returns the code for a repetition and what it declares.
    fn declaration(&mut self, what: &'a str) -> Res<Option<(&'static str, &'a str)>> {
        let code = match what {
            "variable" => return self.variable_declaration().map(|()| None),
            "function" => return self.function_declaration(false).map(|()| None),
            "updating" => return self.expect("function").and_then(|()| self.function_declaration(true)).map(|()| None),
            "default" => return self.default_declaration().map(Some),
            "namespace" => {
                let prefix = self.word();
                if prefix.is_empty() {
                    return self.expected("a prefix");
                }
                self.advance(prefix.len());
                self.expect("=")?;
                let uri = self.string()?;
                self.bind_prefix(prefix, &uri)?;
                return Ok(Some(("XQST0033", prefix)));
            }
            "boundary-space" => {
                self.keeps_boundary_space = self.either("preserve", "strip")?;
                "XQST0068"
            }
            "copy-namespaces" => {
                self.copy_mode.preserve = self.either("preserve", "no-preserve")?;
                self.expect(",")?;
                self.copy_mode.inherit = self.either("inherit", "no-inherit")?;
                "XQST0055"
            }
            // Without types, and with all results in order, these two change nothing.
            "construction" => self.either("preserve", "strip").map(|_| "XQST0067")?,
            "ordering" => self.either("ordered", "unordered").map(|_| "XQST0065")?,
            "revalidation" if self.eat("skip") => "XUST0003",
            "revalidation" => return self.unsupported("XUST0026", "revalidation other than `skip`"),
            // The standard has options that an implementation does not know ignored.
            "option" => {
                let name = self.name("the name of an option")?;
                return self.namespace(name, false).and_then(|_| self.string()).map(|_| None);
            }
            _ => return self.unsupported("XPST0003", &format!("`declare {what}`")),
        };
        Ok(Some((code, what)))
    }

    fn default_declaration(&mut self) -> Res<(&'static str, &'a str)> {
        if self.eat_all(&["element", "namespace"]) {
            let uri = self.string()?;
            self.bind_prefix("", &uri).map(|_| ("XQST0066", "the default element namespace"))
        } else if self.eat_all(&["function", "namespace"]) {
            self.function_namespace = Some(self.string()?.into());
            Ok(("XQST0066", "the default function namespace"))
        } else if self.eat_all(&["order", "empty"]) {
            self.empty_greatest = self.either("greatest", "least")?;
            Ok(("XQST0069", "the default order"))
        } else if self.eat("collation") {
            self.collation("XQST0038").map(|()| ("XQST0038", "the default collation"))
        } else {
            self.expected("`element namespace`, `function namespace`, `order empty` or `collation`")
        }
    }

    pub fn collation(&mut self, code: &'static str) -> Res<()> {
        match &*self.string()? {
            CODEPOINT_COLLATION => Ok(()),
            other => self.unsupported(code, &format!("the collation {}", quoted(other))),
        }
    }

    fn variable_declaration(&mut self) -> Res<()> {
        let name = self.variable_name()?;
        let declared = self.declared_type()?;
        let is_external = self.eat("external");
        let value = if self.eat(":=") { Some(self.body(Parser::single)?) } else { None };
        if !is_external && value.is_none() {
            return self.expected("`:=` or `external`");
        }
        self.declare_variable(name, Global { name: self.qname(name, false)?, declared, is_external, value })
    }

    fn function_declaration(&mut self, is_updating: bool) -> Res<()> {
        let written = self.name("the name of a function")?;
        let is_free = |uri: &std::sync::Arc<str>| !["", SCHEMA, SCHEMA_INSTANCE, XML_NAMESPACE].contains(&&**uri);
        let Some(namespace) = self.function_namespace(written)?.filter(is_free) else {
            let detail = format!("a declared function needs a namespace of its own, as in local:{}", written.local);
            return Err(Failure::new("XQST0045", detail).at(written.at));
        };
        let (mut parameters, mut result) = (Vec::new(), None);
        let body = self.body(|parser| {
            parser.expect("(")?;
            if !parser.sees(")") {
                parameters = parser.list(Parser::bind_parameter)?;
            }
            parser.expect(")")?;
            if is_updating && parser.sees("as") {
                return parser.error("XUST0028", "an updating function has no result type");
            }
            result = parser.declared_type()?;
            if parser.sees("external") {
                return parser.unsupported("XPST0017", "an external function");
            }
            parser.enclosed()
        })?;
        let name = QName { prefix: written.prefix.into(), namespace, local: written.local.into() };
        self.declare_function(written, Function { name, parameters, result, is_updating, body })
    }
}

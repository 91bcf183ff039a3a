//! The declarations that set something for a whole module: namespaces, defaults, formats and options.

use datatypes::DecimalFormat;
use rustc_hash::FxHashSet;
use tree::QName;

use super::Parser;
use super::scope::resolve_prefix;
use crate::error::{Failure, Res};
use crate::library::OUTPUT;
use crate::model::collation::Collation;

/// For a declaration that may stand only once: the code for a repetition, and what it declares.
pub type Once = Option<(&'static str, String)>;

impl<'a> Parser<'a, '_> {
    /// What follows `declare what`, or `import module`.
    pub fn setter(&mut self, what: &str) -> Res<Once> {
        let code = match what {
            "default" => return self.default_declaration(),
            "module" => return Ok(self.module_import()?.map(|prefix| ("XQST0033", prefix))),
            "namespace" => {
                let (prefix, uri) = (self.prefix_to_bind()?, self.uri()?);
                self.bind_prefix(prefix, &uri)?;
                return Ok(Some(("XQST0033", prefix.into())));
            }
            "decimal-format" => {
                let name = self.name("the name of a decimal format")?;
                return self.decimal_format(self.qname(name, false)?);
            }
            "boundary-space" => {
                self.keeps_boundary_space = self.either("preserve", "strip")?;
                "XQST0068"
            }
            "copy-namespaces" => {
                self.settings.copy_mode.preserve = self.either("preserve", "no-preserve")?;
                self.expect(",")?;
                self.settings.copy_mode.inherit = self.either("inherit", "no-inherit")?;
                "XQST0055"
            }
            "base-uri" => {
                self.settings.base_uri = Some(self.uri()?.into());
                "XQST0032"
            }
            // Without types, and with all results in order, these two change nothing.
            "construction" => self.either("preserve", "strip").map(|_| "XQST0067")?,
            "ordering" => self.either("ordered", "unordered").map(|_| "XQST0065")?,
            _ if self.eat("skip") => "XUST0003",
            _ => return self.unsupported("XUST0026", "revalidation other than `skip`"),
        };
        Ok(Some((code, what.into())))
    }

    /// `prefix =`
    pub fn prefix_to_bind(&mut self) -> Res<&'a str> {
        let prefix = self.word();
        if prefix.is_empty() {
            return self.expected("a prefix");
        } else if prefix == "xml" && self.is_strict() {
            return self.error("XQST0070", "the prefix xml cannot be declared");
        }
        self.advance(prefix.len());
        self.expect("=").map(|()| prefix)
    }

    fn default_declaration(&mut self) -> Res<Once> {
        let (code, what) = if self.eat_all(&["element", "namespace"]) {
            let uri = self.uri()?;
            self.bind_prefix("", &uri)?;
            ("XQST0066", "the default element namespace")
        } else if self.eat_all(&["function", "namespace"]) {
            let uri = self.uri()?;
            if [tree::XML_NAMESPACE, crate::model::names::XMLNS].contains(&&*uri) {
                return self.error("XQST0070", "the namespaces of xml and xmlns cannot be a default");
            }
            self.function_namespace = Some(uri.into());
            ("XQST0066", "the default function namespace")
        } else if self.eat_all(&["order", "empty"]) {
            self.empty_greatest = self.either("greatest", "least")?;
            ("XQST0069", "the default order")
        } else if self.eat("collation") {
            self.settings.collation = self.collation("XQST0038")?;
            ("XQST0038", "the default collation")
        } else if self.eat("decimal-format") {
            return self.decimal_format(QName::default());
        } else {
            return self
                .expected("`element namespace`, `function namespace`, `order empty`, `collation` or `decimal-format`");
        };
        Ok(Some((code, what.into())))
    }

    pub fn collation(&mut self, code: &'static str) -> Res<Collation> {
        let (at, uri) = (self.here(), self.uri()?);
        Collation::named(&uri, self.settings.base_uri.as_deref(), code).map_err(|failure| failure.at(at))
    }

    fn decimal_format(&mut self, name: QName) -> Res<Once> {
        let (mut format, mut seen) = (DecimalFormat::default(), FxHashSet::default());
        while !self.word().is_empty() {
            let (at, property) = (self.here(), self.word());
            if !seen.insert(property) {
                return self.error("XQST0114", format!("the decimal format sets {property} twice"));
            }
            self.advance(property.len());
            self.expect("=")?;
            format.set(property, &self.string()?).map_err(|error| Failure::from(error).at(at))?;
        }
        format.check().map_err(|error| Failure::from(error).at(self.here()))?;
        let what = format!("the decimal format Q{{{}}}{}", name.namespace, name.local);
        self.settings.decimal_formats.push((name, format));
        Ok(Some(("XQST0111", what)))
    }

    /// What follows `declare option`. The standard has an option that an implementation does not know ignored.
    pub fn option(&mut self) -> Res<Once> {
        let name = self.name("the name of an option")?;
        let (namespace, value) = (self.namespace(name, false)?, self.string()?);
        if *namespace != *OUTPUT {
            return Ok(None);
        } else if self.target.is_some() {
            return Err(Failure::new("XQST0108", "a library module cannot declare how results are written").at(name.at));
        }
        let resolve = |prefix: &str| resolve_prefix(&self.namespaces, prefix);
        let set = self.output.get_or_insert_default().set(name.local, &value, &resolve);
        set.map_err(|error| Failure::from(error).at(name.at))?;
        Ok(Some(("XQST0110", format!("the option output:{}", name.local))))
    }
}

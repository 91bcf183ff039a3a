//! The version, and the order of the declarations before the expression.

use rustc_hash::FxHashSet;

use super::Parser;
use super::scanner::ncname;
use crate::error::{Failure, Res, quoted};
use crate::model::dialect::Dialect;

/// The declarations that come first. Each sets something for the whole module.
const SETTERS: [&str; 9] = [
    "namespace",
    "default",
    "boundary-space",
    "copy-namespaces",
    "construction",
    "ordering",
    "revalidation",
    "base-uri",
    "decimal-format",
];

const DECLARATIONS: [&str; 5] = ["variable", "function", "updating", "option", "context"];

impl Parser<'_, '_> {
    /// Reads the version declaration, and gives the dialect that it asks for.
    pub fn version(&mut self) -> Res<Option<Dialect>> {
        if !self.sees_all(&["xquery", "version"]) && !self.sees_all(&["xquery", "encoding"]) {
            return Ok(None);
        }
        self.expect("xquery")?;
        let dialect = match self.eat("version").then(|| self.string()).transpose()?.as_deref() {
            None | Some("1.0") => None,
            Some("3.0" | "3.1") => Some(Dialect::XQuery),
            Some(other) => return self.unsupported("XQST0031", &format!("XQuery {}", quoted(other))),
        };
        if self.eat("encoding") {
            let name = self.string()?;
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
            if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || !name.chars().all(is_allowed) {
                return self.error("XQST0087", format!("{} is not the name of an encoding", quoted(&name)));
            }
        }
        self.expect(";").map(|()| dialect)
    }

    pub fn prolog(&mut self) -> Res<()> {
        let (mut seen, mut has_declarations) = (FxHashSet::default(), false);
        loop {
            self.declared_namespaces = self.namespaces.len();
            let (at, word) = (self.here(), self.word());
            let (after, what) = (self.after(word.len()), ncname(self.after(word.len())));
            let once = match (word, what) {
                ("import", "schema") => return self.unsupported("XQST0009", "`import schema`"),
                ("declare", _) if after.starts_with('%') || DECLARATIONS.contains(&what) => {
                    has_declarations = true;
                    self.expect("declare")?;
                    self.declaration()?
                }
                ("import", "module") | ("declare", _) if word == "import" || SETTERS.contains(&what) => {
                    if has_declarations && self.is_strict() {
                        return self.error(
                            "XPST0003",
                            format!("`{word} {what}` must come before variables, functions and options"),
                        );
                    }
                    self.eat_all(&[word, what]);
                    self.setter(what)?
                }
                _ => break,
            };
            if let Some((code, setting)) = once
                && !seen.insert((code, setting.clone()))
            {
                return Err(Failure::new(code, format!("{setting} is declared twice")).at(at));
            }
            self.expect(";")?;
        }
        self.settings.namespaces = self.namespaces.clone();
        Ok(())
    }
}

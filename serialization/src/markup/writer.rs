//! Tags, text and the prolog.

use std::sync::Arc;

use tree::{Attribute, Binding, QName};

use crate::error::Error;
use crate::lexical::is_blank;
use crate::markup::syntax::Syntax;
use crate::namespaces::Scope;
use crate::output::{Controls, Output, Place, normalize};
use crate::parameters::NormalizationForm;
use crate::sequence::{Step, Tag};

/// An element that has begun.
struct Open {
    /// The name as it is written.
    name: QName,
    has_cdata: bool,
    is_raw: bool,
}

struct Writer<'a, 'o> {
    output: &'a mut Output<'o>,
    syntax: Syntax,
    scope: Scope,
    open: Vec<Open>,
    /// Whether the latest start tag still lacks its `>`.
    is_in_tag: bool,
}

pub(super) fn write(steps: &[Step], syntax: Syntax, has_prolog: bool, output: &mut Output) -> Result<(), Error> {
    let scope = Scope::new(output.parameters.undeclare_prefixes && !syntax.is_html());
    let mut writer = Writer { output, syntax, scope, open: Vec::new(), is_in_tag: false };
    if has_prolog && !syntax.is_html() {
        writer.check_prolog(steps)?;
        writer.declaration(steps.first())?;
    }
    let mut awaits_root = has_prolog;
    for (at, step) in steps.iter().enumerate() {
        if awaits_root && let Step::Start(tag) = step {
            awaits_root = false;
            writer.doctype(tag.name, &steps[..at])?;
        }
        writer.step(step)?;
    }
    Ok(())
}

impl Writer<'_, '_> {
    fn check_prolog(&self, steps: &[Step]) -> Result<(), Error> {
        let parameters = self.output.parameters;
        let is_standalone_given = parameters.standalone.is_some();
        let has_doctype = parameters.doctype_system.is_some();
        let needs_declaration = is_standalone_given || has_doctype && self.syntax.controls == Controls::Xml11;
        if needs_declaration && parameters.omit_xml_declaration {
            let detail = "standalone, and XML 1.1 with a document type, need omit-xml-declaration to be no";
            return Err(Error::coded("SEPM0009", detail));
        }
        if (is_standalone_given || has_doctype) && is_fragment(steps) {
            let detail = "with standalone or doctype-system, the top level can have no text and only one element";
            return Err(Error::coded("SEPM0004", detail));
        }
        Ok(())
    }

    fn declaration(&mut self, next: Option<&Step>) -> Result<(), Error> {
        let parameters = self.output.parameters;
        if parameters.omit_xml_declaration {
            return Ok(());
        }
        let version = parameters.version.as_deref().unwrap_or("1.0");
        self.output.push_all(&["<?xml version=\"", version, "\" encoding=\"", parameters.encoding.name(), "\""])?;
        if let Some(standalone) = parameters.standalone {
            self.output.push_all(&[" standalone=\"", if standalone { "yes" } else { "no" }, "\""])?;
        }
        self.output.push("?>")?;
        if matches!(next, None | Some(Step::Text(_))) { Ok(()) } else { self.output.line(0) }
    }

    fn doctype(&mut self, root: &QName, before: &[Step]) -> Result<(), Error> {
        let parameters = self.output.parameters;
        let system = parameters.doctype_system.as_deref();
        let public = parameters.doctype_public.as_deref().filter(|_| system.is_some() || self.syntax.is_html());
        let is_page = self.syntax.is_html5
            && self.syntax.is_one_of(root, "html")
            && !before.iter().any(|step| matches!(step, Step::Text(text) if !is_blank(text)));
        if system.is_none() && public.is_none() && !is_page {
            return Ok(());
        }
        let name = if self.syntax.is_html() { "html".into() } else { self.written_name(root).to_string() };
        self.output.push_all(&["<!DOCTYPE ", &name])?;
        if let Some(public) = public {
            self.output.push_all(&[" PUBLIC \"", public, "\""])?;
        }
        if let Some(system) = system {
            let quote = if system.contains('"') { "'" } else { "\"" };
            self.output.push_all(&[if public.is_some() { " " } else { " SYSTEM " }, quote, system, quote])?;
        }
        self.output.push(">")?;
        self.output.line(0)
    }

    fn step(&mut self, step: &Step) -> Result<(), Error> {
        if !matches!(step, Step::End) && std::mem::take(&mut self.is_in_tag) {
            self.output.push(">")?;
        }
        match step {
            Step::Start(tag) => self.start(*tag),
            Step::End => self.end(),
            Step::Text(text) => match self.open.last() {
                Some(Open { is_raw: true, .. }) => self.output.content(text, Place::Verbatim),
                Some(Open { has_cdata: true, .. }) => self.output.cdata(text, self.syntax.controls),
                _ => self.output.content(text, Place::Text(self.syntax.controls)),
            },
            Step::Comment(text) => self.output.push_all(&["<!--", &self.output.normalized(text)?, "-->"]),
            Step::Instruction { target, data } => self.instruction(target, data),
            Step::ContentType(head) => self.content_type(head),
            Step::Line(depth) => self.output.line(*depth),
        }
    }

    fn written_name(&self, name: &QName) -> QName {
        let prefix = if self.syntax.drops_prefix(&name.namespace) { Arc::default() } else { name.prefix.clone() };
        QName { prefix, ..name.clone() }
    }

    fn name(&mut self, before: &str, prefix: &str, local: &str) -> Result<(), Error> {
        if prefix.is_empty() {
            self.output.push_all(&[before, local])
        } else {
            self.output.push_all(&[before, prefix, ":", local])
        }
    }

    fn start(&mut self, tag: Tag) -> Result<(), Error> {
        let syntax = self.syntax;
        let listed = &self.output.parameters.cdata_section_elements;
        self.output.budget.work(tag.bindings.len() + listed.len())?;
        let name = self.written_name(tag.name);
        let is_kept = |(prefix, uri): &&Binding| prefix.is_empty() || !syntax.drops_prefix(uri);
        self.scope.enter(&name, tag.bindings.iter().filter(is_kept));
        let prefixes = self.scope.qualify(&name, tag.attributes, self.output.budget)?;

        self.name("<", &name.prefix, &name.local)?;
        for (prefix, uri) in self.scope.declared() {
            self.output.push_all(&[if prefix.is_empty() { " xmlns" } else { " xmlns:" }, prefix, "=\""])?;
            self.output.escaped(uri, Place::Attribute(syntax.controls))?;
            self.output.push("\"")?;
        }
        let is_html = syntax.is_html() && syntax.is_html_element(&name);
        let is_inside_raw = self.open.last().is_some_and(|parent| parent.is_raw);
        let place = match (is_inside_raw, is_html) {
            (true, _) => Place::Verbatim,
            (false, true) => Place::HtmlAttribute(syntax.controls),
            (false, false) => Place::Attribute(syntax.controls),
        };
        for (attribute, prefix) in tag.attributes.iter().zip(prefixes) {
            self.name(" ", &prefix, &attribute.name.local)?;
            self.attribute_value(tag, attribute, place)?;
        }

        let is_listed = listed.iter().any(|other| other.local == name.local && other.namespace == name.namespace);
        let is_raw = is_inside_raw || syntax.is_raw_text(&name);
        self.open.push(Open { name, has_cdata: is_listed && !is_html, is_raw });
        self.is_in_tag = true;
        Ok(())
    }

    fn attribute_value(&mut self, tag: Tag, attribute: &Attribute, place: Place) -> Result<(), Error> {
        if self.syntax.is_minimized(tag.name, attribute) {
            return Ok(());
        }
        self.output.push("=\"")?;
        if self.output.parameters.escape_uri_attributes && self.syntax.holds_uri(tag, &attribute.name) {
            let uri = normalize(&attribute.value, NormalizationForm::Nfc, self.output.budget)?;
            self.output.escaped(&percent_encoded(&uri), place)?;
        } else {
            self.output.content(&attribute.value, place)?;
        }
        self.output.push("\"")
    }

    fn end(&mut self) -> Result<(), Error> {
        let Some(Open { name, .. }) = self.open.pop() else { return Ok(()) };
        self.scope.leave();
        let syntax = self.syntax;
        if std::mem::take(&mut self.is_in_tag) {
            if syntax.is_xml() || syntax.is_html() && !syntax.is_html_element(&name) {
                return self.output.push("/>");
            }
            if syntax.is_void(&name) {
                return self.output.push(if syntax.is_html() { ">" } else { " />" });
            }
            self.output.push(">")?;
        }
        self.name("</", &name.prefix, &name.local)?;
        self.output.push(">")
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Error> {
        if self.syntax.is_html() && data.contains('>') {
            return Err(Error::coded("SERE0015", format!("in HTML the instruction {target} cannot contain \">\"")));
        }
        let space = if data.is_empty() { "" } else { " " };
        let end = if self.syntax.is_html() { ">" } else { "?>" };
        self.output.push_all(&["<?", target, space, &self.output.normalized(data)?, end])
    }

    fn content_type(&mut self, head: &QName) -> Result<(), Error> {
        let attribute =
            |local: &str, value| Attribute { name: QName { local: local.into(), ..QName::default() }, value };
        let attributes = [
            attribute("http-equiv", "Content-Type".into()),
            attribute("content", self.output.parameters.media_type_or("text/html")),
        ];
        let name = QName { local: "meta".into(), ..head.clone() };
        self.start(Tag { name: &name, bindings: &[], attributes: &attributes })?;
        self.end()
    }
}

/// Whether the top level has text or several elements, as no well-formed document does.
fn is_fragment(steps: &[Step]) -> bool {
    let mut depth = 0_usize;
    let mut roots = 0;
    for step in steps {
        match step {
            Step::Start(_) => {
                roots += usize::from(depth == 0);
                depth += 1;
            }
            Step::End => depth = depth.saturating_sub(1),
            Step::Text(_) if depth == 0 => return true,
            _ => {}
        }
    }
    roots > 1
}

fn percent_encoded(uri: &str) -> String {
    let mut encoded = String::with_capacity(uri.len());
    for byte in uri.bytes() {
        match byte {
            b' '..=b'~' => encoded.push(char::from(byte)),
            _ => encoded.push_str(&format!("%{byte:02X}")),
        }
    }
    encoded
}

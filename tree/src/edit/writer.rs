//! Writes new nodes for one document: with its line ends, and with the bytes of those of its nodes that they copy.
//!
//! ```text
//! original       <p  by='&co;'>&co;<![CDATA[<]]></p >
//! same document  <p  by='&co;'>&co;<![CDATA[<]]></p >
//! another one    <p by="Acme">Acme<![CDATA[<]]></p>
//! ```
//!
//! **Invariant.** Stored bytes are used only after they have been found to mean, at their new place, what the event
//! says. Whoever made the copy has recorded its read of the original, so nothing is recorded here.

use std::ops::Range;
use std::sync::Arc;

use dataguide::Kind;

use super::allowance::Allowance;
use super::content::{Content, Spelling};
use crate::fragment::state::Document;
use crate::fragment::text::escape_at_seam;
use crate::intake::{LineEnd, line_ends};
use crate::model::content::{Attribute, Binding, Event, QName};
use crate::model::fault::Fault;
use crate::model::markup::{
    Scope, WrittenAttribute, escape_quoted, escape_text, write_attribute, write_declaration, write_instruction,
};
use crate::view::{At, Node, View};

pub(super) struct Writer<'a> {
    view: &'a View,
    document: Arc<Document>,
    allowance: &'a Allowance,
    /// How many bytes of `xml` have been credited to the allowance.
    credited: usize,
    /// It is looked up when the first line break is written.
    line_end: Option<LineEnd>,
    pub xml: String,
    /// How deep the elements nest that have been written.
    pub depth: usize,
}

/// An element whose end is still to come.
struct Open<'e> {
    name: &'e QName,
    /// How many bindings are in scope outside it.
    outer: usize,
    original: Option<Node>,
}

impl<'a> Writer<'a> {
    /// A writer for the document that a node lies in.
    pub fn new(view: &'a View, within: &At, allowance: &'a Allowance) -> Writer<'a> {
        let document = within.page.document.clone();
        Writer { view, document, allowance, credited: 0, line_end: None, xml: String::new(), depth: 0 }
    }

    /// Writes nodes for a place where `scope` holds. Returns the offsets of the top-level ones that were asked for.
    pub fn content(&mut self, content: &Content, scope: &mut Scope) -> Result<Vec<usize>, Fault> {
        let (mut open, mut tops) = (Vec::<Open>::new(), Vec::new());
        // Whether the last start tag still lacks its `>`.
        let mut in_tag = false;
        for (event, spellings) in content.spelled() {
            if matches!(event, Event::Text(text) if text.is_empty()) && (spellings.is_empty() || open.is_empty()) {
                continue;
            }
            if in_tag && *event != Event::End {
                self.xml.push('>');
            }
            if open.is_empty() && !spellings.contains(&Spelling::Indentation) {
                tops.push(self.xml.len());
            }
            match event {
                Event::Start { name, bindings, attributes } => {
                    let original = self.copied(spellings, Kind::Element)?;
                    open.push(Open { name, outer: scope.0.len(), original: original.as_ref().map(At::node) });
                    self.depth = self.depth.max(open.len());
                    self.start(name, bindings, attributes, spellings, original, scope)?;
                }
                Event::End => {
                    let Some(element) = open.pop() else { continue };
                    scope.0.truncate(element.outer);
                    self.end(&element, in_tag)?;
                }
                Event::Text(text) => self.text(text, spellings)?,
                Event::Comment(text) => match self.copied(spellings, Kind::Comment)? {
                    Some(original) if has_value(&original, text) => self.xml.push_str(raw(&original)),
                    _ => self.comment(text)?,
                },
                Event::Instruction { target, data } => match self.copied(spellings, Kind::Instruction)? {
                    Some(original) if has_value(&original, data) && written_name(&original) == target => {
                        self.xml.push_str(raw(&original));
                    }
                    _ => self.instruction(target, data)?,
                },
            }
            in_tag = matches!(event, Event::Start { .. });
        }
        Ok(tops)
    }

    /// A stored node, if it is of this kind and lies in this document.
    fn own(&self, original: Node, kind: Kind) -> Result<Option<At>, Fault> {
        let at = self.view.at(original)?;
        Ok((at.kind() == kind && at.page.document.identity.id == self.document.identity.id).then_some(at))
    }

    /// The node of this document that an event is a copy of.
    fn copied(&self, spellings: &[Spelling], kind: Kind) -> Result<Option<At>, Fault> {
        match spellings.first() {
            Some(Spelling::Copy { original }) => self.own(*original, kind),
            _ => Ok(None),
        }
    }

    /// Writes a start tag up to its `>` or `/>`.
    fn start(
        &mut self,
        name: &QName,
        bindings: &[Binding],
        attributes: &[Attribute],
        spellings: &[Spelling],
        original: Option<At>,
        scope: &mut Scope,
    ) -> Result<(), Fault> {
        let (element, outer) = (name.to_string(), scope.0.len());
        let own: Vec<(usize, Binding)> = original.iter().flat_map(At::declarations).collect();
        // The bindings in scope on an element do not show that it undeclares the default namespace.
        let undeclared = own.iter().map(|(_, binding)| binding).filter(|binding| binding.1.is_empty());
        let bindings: Vec<Binding> = undeclared.chain(bindings).cloned().collect();
        let prefixes = scope.enter(name, &bindings, attributes);
        let mut declared = Vec::new();
        for (node, (prefix, uri)) in own.into_iter().filter(|(_, (prefix, uri))| scope.uri(prefix) == Some(uri)) {
            if let Some(original) = &original
                && self.keeps_value(&original.to(node), &element, None, &uri)?
            {
                declared.push((node, prefix));
            }
        }
        self.xml.extend(["<", &element]);
        for (prefix, uri) in scope.0[outer..].iter().filter(|new| declared.iter().all(|(_, own)| *own != new.0)) {
            write_declaration(prefix, uri, &mut self.xml);
        }
        // The original's declarations keep their places among its attributes.
        let mut declared = declared.into_iter().map(|(node, _)| node).peekable();
        let mut unused = original.as_ref().map_or(0..0, |original| original.outline().in_tag(original.index));
        for (position, (attribute, prefix)) in attributes.iter().zip(prefixes).enumerate() {
            let written = QName { prefix, ..attribute.name.clone() }.to_string();
            self.view.budget().work(1 + (unused.len() + spellings.len()) / 16)?;
            let in_place = original.as_ref().and_then(|original| {
                unused.clone().map(|node| original.to(node)).find(|found| written_name(found) == written)
            });
            if let Some(found) = &in_place {
                while let Some(declaration) = declared.next_if(|&node| node < found.index) {
                    self.xml.push_str(found.outline().raw(declaration));
                }
                unused.start = found.index + 1;
            }
            let copied = spellings.iter().find_map(|spelling| match spelling {
                Spelling::Attribute { position: own, original } if *own as usize == position => Some(*original),
                _ => None,
            });
            match in_place
                .filter(|found| copied.is_none_or(|copied| [found.node(), found.up().node()].contains(&copied)))
            {
                Some(found) => self.respell(&found, space_before(&found), &element, &written, &attribute.value)?,
                None => self.attribute(&element, &written, &attribute.value, copied)?,
            }
        }
        if let Some(original) = original {
            let outline = original.outline();
            self.xml.extend(declared.map(|node| outline.raw(node)));
            self.xml.push_str(outline.tag_spaces(original.index).0);
        }
        Ok(())
    }

    fn end(&mut self, element: &Open, in_tag: bool) -> Result<(), Fault> {
        let original = element.original.map(|original| self.view.at(original)).transpose()?;
        let original = original.filter(|original| !original.outline().is_self_closed(original.index));
        if in_tag && original.is_none() {
            self.xml.push_str("/>");
            return Ok(());
        }
        self.xml.extend([if in_tag { "></" } else { "</" }, &element.name.to_string()]);
        self.xml.extend(original.map(|original| self.view.end_tag_space(&original)).transpose()?.flatten());
        self.xml.push('>');
        Ok(())
    }

    /// Writes an attribute of an element, with a space before it. Both names are as they are written.
    pub fn attribute(&mut self, element: &str, name: &str, value: &str, original: Option<Node>) -> Result<(), Fault> {
        match original.map(|original| self.stored_attribute(original, name)).transpose()?.flatten() {
            Some(original) => self.respell(&original, " ", element, name, value)?,
            None => write_attribute(name, value, &mut self.xml),
        }
        Ok(())
    }

    /// An attribute of this document: the node itself, or the one of this name on it.
    fn stored_attribute(&self, original: Node, name: &str) -> Result<Option<At>, Fault> {
        let Some(element) = self.own(original, Kind::Element)? else { return self.own(original, Kind::Attribute) };
        let in_tag = element.outline().in_tag(element.index);
        self.view.budget().work(in_tag.len() / 16)?;
        Ok(in_tag.map(|node| element.to(node)).find(|found| written_name(found) == name))
    }

    /// Writes an attribute in the quotes of a stored one, and with its very value if that can be kept.
    fn respell(&mut self, original: &At, space: &str, element: &str, name: &str, value: &str) -> Result<(), Fault> {
        let outline = original.outline();
        let (xml, old_value) = (&outline.piece.xml, outline.value_span(original.index));
        let quote = char::from(xml.as_bytes()[old_value.end]);
        self.xml.extend([space, name, &xml[outline.name_span(original.index).end..old_value.start]]);
        if self.keeps_value(original, element, Some(name), value)? {
            self.xml.push_str(&xml[old_value]);
        } else {
            escape_quoted(value, quote, &mut self.xml);
        }
        self.xml.push(quote);
        Ok(())
    }

    /// Whether a stored attribute's bytes have this value on another element, and perhaps under another name. A DTD
    /// may give it another type there.
    fn keeps_value(&mut self, original: &At, element: &str, name: Option<&str>, value: &str) -> Result<bool, Fault> {
        let bytes = &original.outline().piece.xml[original.outline().value_span(original.index)];
        let name = name.unwrap_or_else(|| written_name(original));
        Ok(original.doctype().attribute(element, name, bytes) == value && self.affords(original, bytes)?)
    }

    /// Whether the bytes of a text or value of this document, which are to be written next, may keep their references.
    fn affords(&mut self, original: &At, bytes: &str) -> Result<bool, Fault> {
        let expansion = original.doctype().expansion(bytes);
        if expansion == 0 {
            return Ok(true);
        }
        self.view.budget().work(1 + expansion / 8)?;
        let written = self.credited.max(self.xml.len() + bytes.len());
        self.allowance.earn(written - std::mem::replace(&mut self.credited, written));
        Ok(self.allowance.spend(original.label(), expansion))
    }

    pub fn text(&mut self, text: &str, spellings: &[Spelling]) -> Result<(), Fault> {
        let mut done = 0;
        for spelling in spellings {
            let (Spelling::Text { part, .. } | Spelling::Cdata { part }) = spelling else { continue };
            let Range { start, end } = part.start as usize..part.end as usize;
            let (Some(before), Some(value)) = (text.get(done..start), text.get(start..end)) else { continue };
            self.characters(before)?;
            match spelling {
                Spelling::Text { original, .. } => self.copy_text(*original, value)?,
                _ => self.section(value)?,
            }
            done = end;
        }
        self.characters(&text[done..])
    }

    /// Writes the stored pieces of text, from `original` on, that make up `value`.
    fn copy_text(&mut self, original: Node, mut value: &str) -> Result<(), Fault> {
        let is_own = self.own(original, Kind::Text)?.is_some();
        let mut next = Some(self.view.at(original)?);
        while let Some(piece) = next.take().filter(|piece| piece.kind() == Kind::Text) {
            self.view.budget().work(1 + raw(&piece).len() / 64)?;
            let own = self.view.value_in_page(&piece)?;
            let Some(rest) = value.strip_prefix(&*own) else { break };
            if is_own && self.affords(&piece, raw(&piece))? {
                self.join(raw(&piece));
            } else {
                self.text(&own, &Spelling::of_sections(raw(&piece), &own, piece.doctype()))?;
            }
            value = rest;
            if !value.is_empty() {
                next = self.view.stored_next(&piece)?;
            }
        }
        self.characters(value)
    }

    /// Appends markup of text that did not follow what is written so far.
    fn join(&mut self, text: &str) {
        match escape_at_seam(self.xml.as_bytes(), text) {
            Some((at, escape)) => self.xml.extend([&text[..at], escape, &text[at + 1..]]),
            None => self.xml.push_str(text),
        }
    }

    fn characters(&mut self, text: &str) -> Result<(), Fault> {
        let mut escaped = String::new();
        escape_text(text, &mut escaped);
        let escaped = self.with_line_ends(escaped)?;
        self.join(&escaped);
        Ok(())
    }

    fn section(&mut self, text: &str) -> Result<(), Fault> {
        if text.contains('\r') || text.contains("]]>") {
            return self.characters(text);
        }
        self.markup(format!("<![CDATA[{text}]]>"))
    }

    pub fn comment(&mut self, text: &str) -> Result<(), Fault> {
        self.markup(format!("<!--{text}-->"))
    }

    pub fn instruction(&mut self, target: &str, data: &str) -> Result<(), Fault> {
        let mut markup = String::new();
        write_instruction(target, data, &mut markup);
        self.markup(markup)
    }

    fn markup(&mut self, markup: String) -> Result<(), Fault> {
        let markup = self.with_line_ends(markup)?;
        self.xml.push_str(&markup);
        Ok(())
    }

    fn with_line_ends(&mut self, markup: String) -> Result<String, Fault> {
        if !markup.contains(['\n', '\r']) {
            return Ok(markup);
        }
        let line_end = self.line_end.map_or_else(|| self.find_line_end(), Ok)?;
        self.line_end = Some(line_end);
        Ok(line_ends(&markup).replace('\n', line_end.as_str()))
    }

    /// Intake notes the line end of a document that has a CR, but older formats lack that note. What stands around the
    /// root element tells then. No edit changes either, so there is nothing to lock.
    fn find_line_end(&self) -> Result<LineEnd, Fault> {
        if let Some(line_end) = self.document.identity.doctype.line_end() {
            return Ok(line_end);
        }
        let label = self.document.label();
        let mut next = self.view.child_from(&self.document, &label, &label.content_start())?;
        while let Some(child) = next {
            self.view.budget().work(1)?;
            if child.kind() == Kind::Prolog && raw(&child).contains(['\n', '\r']) {
                return Ok(LineEnd::commonest(raw(&child)).unwrap_or(LineEnd::Lf));
            }
            next = self.view.stored_next(&child)?;
        }
        Ok(LineEnd::Lf)
    }
}

fn raw(at: &At) -> &str {
    at.outline().raw(at.index)
}

fn written_name(at: &At) -> &str {
    at.outline().name(at.index)
}

fn has_value(at: &At, value: &str) -> bool {
    at.image().value(at.index, at.doctype()) == value
}

fn space_before(attribute: &At) -> &str {
    WrittenAttribute::of(raw(attribute)).space
}

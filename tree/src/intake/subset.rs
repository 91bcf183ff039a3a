//! The DOCTYPE and its internal subset: checked in full, and kept as far as it changes what the document says.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::chars::line_ends;
use super::cursor::{Cursor, Reference};
use super::doctype::Tokenized;
use super::entities::{Entities, Entity, Expansion, circular};
use super::error::{Fault, brief};

#[derive(Default)]
pub(super) struct Declarations {
    pub entities: Entities,
    /// By element, in the order of their declarations.
    pub defaults: HashMap<String, Vec<AttributeDefault>>,
}

pub(super) struct AttributeDefault {
    pub name: String,
    /// ` name="value"`, ready for a start tag.
    pub markup: String,
}

/// Takes the DOCTYPE that is next.
pub(super) fn doctype(cursor: &mut Cursor, standalone: bool, expansion: &mut Expansion) -> Result<Declarations, Fault> {
    let start = cursor.at;
    let mut subset = Subset {
        declarations: Declarations::default(),
        parameters: HashMap::new(),
        attributes: HashMap::new(),
        inclusions: Vec::new(),
        standalone,
        expansion,
    };
    cursor.expect("<!DOCTYPE")?;
    cursor.expect_spaces()?;
    cursor.qname()?;
    if cursor.spaces() && !matches!(cursor.peek(), Some(b'[' | b'>')) {
        external_id(cursor, false)?;
        subset.declarations.entities.partial = !standalone;
        cursor.spaces();
    }
    if cursor.eat("[") {
        subset.read(cursor)?;
        cursor.spaces();
    }
    cursor.expect(">")?;
    cursor.check_chars(start)?;
    Ok(subset.declarations)
}

enum Parameter {
    Internal(Rc<str>),
    /// Internal, and being read.
    Included,
    External,
}

/// A parameter entity that is being read.
struct Inclusion {
    name: String,
    text: Rc<str>,
    at: usize,
}

struct Subset<'x> {
    declarations: Declarations,
    parameters: HashMap<String, Parameter>,
    /// The attributes declared so far, by element: of several declarations the first one holds.
    attributes: HashMap<String, HashSet<String>>,
    inclusions: Vec<Inclusion>,
    standalone: bool,
    expansion: &'x mut Expansion,
}

impl Subset<'_> {
    /// Takes declarations up to and including the closing bracket.
    fn read(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        loop {
            cursor.spaces();
            if cursor.eat("]") {
                return Ok(());
            }
            let start = cursor.at;
            self.declaration(cursor)?;
            while let Some(innermost) = self.inclusions.len().checked_sub(1) {
                self.advance(innermost)
                    .map_err(|fault| fault.within(&format!("%{};", brief(&self.inclusions[innermost].name)), start))?;
            }
        }
    }

    /// Takes one declaration from the innermost inclusion, or ends it.
    fn advance(&mut self, innermost: usize) -> Result<(), Fault> {
        let text = self.inclusions[innermost].text.clone();
        let mut cursor = Cursor { text: &text, at: self.inclusions[innermost].at };
        cursor.spaces();
        if cursor.peek().is_some() {
            self.declaration(&mut cursor)?;
            self.inclusions[innermost].at = cursor.at;
        } else if let Some(ended) = self.inclusions.pop() {
            self.parameters.insert(ended.name, Parameter::Internal(ended.text));
        }
        Ok(())
    }

    fn declaration(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        if cursor.remark()? {
            return Ok(());
        }
        if cursor.sees("%") {
            return self.include(cursor);
        }
        self.markup_declaration(cursor).map_err(|fault| match fault {
            Fault::Malformed { at, .. } if cursor.text.as_bytes().get(at) == Some(&b'%') => {
                Fault::at(at, "in the internal subset, a parameter entity may be referred to only between declarations")
            }
            fault => fault,
        })
    }

    fn markup_declaration(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        if cursor.eat("<!ENTITY") {
            self.entity(cursor)?;
        } else if cursor.eat("<!ATTLIST") {
            self.attribute_list(cursor)?;
        } else if cursor.eat("<!ELEMENT") {
            element(cursor)?;
        } else if cursor.eat("<!NOTATION") {
            cursor.expect_spaces()?;
            cursor.ncname()?;
            cursor.expect_spaces()?;
            external_id(cursor, true)?;
        } else {
            return Err(cursor.expected("<!ELEMENT, <!ATTLIST, <!ENTITY, <!NOTATION or the ']' that ends the subset"));
        }
        cursor.spaces();
        cursor.expect(">")
    }

    fn include(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        let start = cursor.at;
        cursor.expect("%")?;
        let name = cursor.ncname()?;
        cursor.expect(";")?;
        match self.parameters.get(name) {
            Some(Parameter::Internal(text)) => {
                self.expansion.spend(text.len())?;
                self.inclusions.push(Inclusion { name: name.into(), text: text.clone(), at: 0 });
                self.parameters.insert(name.into(), Parameter::Included);
            }
            Some(Parameter::Included) => return Err(Fault::at(start, circular('%', name))),
            None if self.standalone => {
                return Err(Fault::at(start, format!("the entity %{}; is not declared", brief(name))));
            }
            Some(Parameter::External) | None => self.declarations.entities.partial = !self.standalone,
        }
        Ok(())
    }

    fn entity(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        cursor.expect_spaces()?;
        let parameter = cursor.eat("%");
        if parameter {
            cursor.expect_spaces()?;
        }
        let name = cursor.ncname()?.to_owned();
        cursor.expect_spaces()?;
        let entity = if matches!(cursor.peek(), Some(b'"' | b'\'')) {
            Entity::Internal(self.replacement_text(cursor.literal()?)?)
        } else {
            external_id(cursor, false)?;
            if !parameter && cursor.spaces() && cursor.eat("NDATA") {
                cursor.expect_spaces()?;
                cursor.ncname()?;
                Entity::Unparsed
            } else {
                Entity::External
            }
        };
        if parameter {
            self.parameters.entry(name).or_insert(match entity {
                Entity::Internal(text) => Parameter::Internal(text.into()),
                _ => Parameter::External,
            });
        } else {
            self.declarations.entities.declared.entry(name).or_insert(entity);
        }
        Ok(())
    }

    /// Resolves the character references of an entity's value; references to entities wait until it is used.
    fn replacement_text(&self, mut value: Cursor) -> Result<String, Fault> {
        let mut text = String::new();
        while let Some(offset) = memchr::memchr2(b'&', b'%', value.bytes()) {
            self.push_literal(&mut text, &value.rest()[..offset]);
            value.at += offset;
            let start = value.at;
            if value.sees("%") {
                return Err(value.expected("&#37;"));
            }
            match value.reference()? {
                Reference::Numeric(c) => text.push(c),
                _ => text.push_str(&value.text[start..value.at]),
            }
        }
        self.push_literal(&mut text, value.rest());
        Ok(text)
    }

    /// Line ends are normalized once, in the document's own text.
    fn push_literal(&self, out: &mut String, raw: &str) {
        if self.inclusions.is_empty() { out.push_str(&line_ends(raw)) } else { out.push_str(raw) }
    }

    fn attribute_list(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        cursor.expect_spaces()?;
        let element = cursor.qname()?;
        let mut declared = self.attributes.remove(element).unwrap_or_default();
        let (mut types, mut defaults) = (Vec::new(), Vec::new());
        while cursor.spaces() && !cursor.sees(">") {
            let name = cursor.qname()?;
            cursor.expect_spaces()?;
            let tokenized = attribute_type(cursor)?;
            cursor.expect_spaces()?;
            let default = self.attribute_default(cursor, name)?;
            if declared.insert(name.into()) {
                types.extend(tokenized.map(|kind| (name.to_owned(), kind)));
                defaults.extend(default);
            }
        }
        self.attributes.insert(element.into(), declared);
        if !types.is_empty() {
            self.expansion.doctype.attributes.entry(element.into()).or_default().extend(types);
        }
        if !defaults.is_empty() {
            self.declarations.defaults.entry(element.into()).or_default().extend(defaults);
        }
        Ok(())
    }

    fn attribute_default(&mut self, cursor: &mut Cursor, name: &str) -> Result<Option<AttributeDefault>, Fault> {
        if cursor.eat("#REQUIRED") || cursor.eat("#IMPLIED") {
            return Ok(None);
        }
        if cursor.eat("#FIXED") {
            cursor.expect_spaces()?;
        }
        let start = cursor.at;
        let mut value = cursor.literal()?;
        if let Some(offset) = value.rest().find('<') {
            return Err(Fault::at(value.at + offset, "an attribute value cannot hold '<': write &lt;"));
        }
        if self.declarations.entities.partial {
            // Its entities may be declared out of sight, which matters only if the default is ever used.
            while value.seek_reference() {
                value.reference()?;
            }
        } else {
            self.expansion.in_attribute(&self.declarations.entities, value)?;
        }
        let mut markup = format!(" {name}=");
        self.push_literal(&mut markup, &cursor.text[start..cursor.at]);
        Ok(Some(AttributeDefault { name: name.into(), markup: markup.replace('\r', " ") }))
    }
}

fn attribute_type(cursor: &mut Cursor) -> Result<Option<Tokenized>, Fault> {
    if cursor.sees("(") {
        return enumeration(cursor, Cursor::name_token);
    }
    let start = cursor.at;
    match cursor.name()? {
        "CDATA" => Ok(None),
        "ID" => Ok(Some(Tokenized::Id)),
        "IDREF" | "IDREFS" | "ENTITY" | "ENTITIES" | "NMTOKEN" | "NMTOKENS" => Ok(Some(Tokenized::Tokens)),
        "NOTATION" => {
            cursor.expect_spaces()?;
            enumeration(cursor, Cursor::ncname)
        }
        other => Err(Fault::at(start, format!("'{}' is not an attribute type", brief(other)))),
    }
}

fn enumeration<'a>(
    cursor: &mut Cursor<'a>,
    item: fn(&mut Cursor<'a>) -> Result<&'a str, Fault>,
) -> Result<Option<Tokenized>, Fault> {
    cursor.expect("(")?;
    loop {
        cursor.spaces();
        item(cursor)?;
        cursor.spaces();
        if !cursor.eat("|") {
            return cursor.expect(")").map(|()| Some(Tokenized::Tokens));
        }
    }
}

/// Takes `SYSTEM "…"` or `PUBLIC "…" "…"`. A notation may leave out the second literal.
fn external_id(cursor: &mut Cursor, notation: bool) -> Result<(), Fault> {
    if cursor.eat("PUBLIC") {
        cursor.expect_spaces()?;
        let mut id = cursor.literal()?;
        let allowed = |c: char| c.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(c);
        if let Some(offset) = id.rest().find(|c| !allowed(c)) {
            id.at += offset;
            return Err(id.expected("a character of a public identifier"));
        }
        let mut ahead = *cursor;
        ahead.spaces();
        if notation && ahead.sees(">") {
            return Ok(());
        }
    } else if !cursor.eat("SYSTEM") {
        return Err(cursor.expected("SYSTEM or PUBLIC"));
    }
    cursor.expect_spaces()?;
    cursor.literal().map(drop)
}

fn element(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.expect_spaces()?;
    cursor.qname()?;
    cursor.expect_spaces()?;
    if cursor.eat("EMPTY") || cursor.eat("ANY") {
        return Ok(());
    }
    cursor.expect("(")?;
    cursor.spaces();
    if cursor.eat("#PCDATA") { mixed_content(cursor) } else { element_content(cursor) }
}

/// Takes what follows `(#PCDATA`.
fn mixed_content(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.spaces();
    if cursor.eat(")*") || cursor.eat(")") {
        return Ok(());
    }
    while cursor.eat("|") {
        cursor.spaces();
        cursor.qname()?;
        cursor.spaces();
    }
    cursor.expect(")*")
}

/// Takes a content model after its first parenthesis.
fn element_content(cursor: &mut Cursor) -> Result<(), Fault> {
    // The separator of each open group, once it has shown one.
    let mut groups = vec![None];
    loop {
        cursor.spaces();
        if cursor.eat("(") {
            groups.push(None);
            continue;
        }
        cursor.qname()?;
        loop {
            _ = cursor.eat("?") || cursor.eat("*") || cursor.eat("+");
            let Some(separator) = groups.last_mut() else { return Ok(()) };
            cursor.spaces();
            match cursor.peek() {
                Some(b')') => {
                    cursor.at += 1;
                    groups.pop();
                }
                Some(next @ (b',' | b'|')) if *separator.get_or_insert(next) == next => {
                    cursor.at += 1;
                    break;
                }
                _ => return Err(cursor.expected("')' or the group's one separator, ',' or '|'")),
            }
        }
    }
}

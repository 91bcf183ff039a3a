//! General entities: what a reference means, and what expanding it costs.
//!
//! An entity is markup if a `<` stands in its text or in that of an entity it refers to; the body writes those out.
//! Any other is text, and is never expanded here. Its cost is the length of its own replacement text plus the cost
//! of each reference in that, worked out once an entity:
//!
//! ```text
//! <!ENTITY a "ha">        2
//! <!ENTITY b "&a;&a;">    6 + 2 + 2   = 10
//! <!ENTITY c "&b;&b;">    6 + 10 + 10 = 26
//! ```
//!
//! References count as well as what they produce, so the cost bounds the work even where the result is empty.

use std::collections::HashMap;

use super::cursor::{CDATA_END, Cursor, Reference};
use super::doctype::Doctype;
use super::error::{Fault, brief};
use super::limits::Limits;
use super::standard;

pub(super) enum Entity {
    /// With its replacement text.
    Internal(String),
    External,
    Unparsed,
}

/// The general entities that a document declares.
#[derive(Default)]
pub(super) struct Entities {
    pub declared: HashMap<String, Entity>,
    /// Whether more may be declared in an external DTD or parameter entity, which is not read.
    pub partial: bool,
}

impl Entities {
    /// The replacement text of `name`, or why it has none.
    fn text(&self, name: &str) -> Result<&str, String> {
        let reason = match self.declared.get(name) {
            Some(Entity::Internal(text)) => return Ok(text),
            Some(Entity::External) => "is external, and nothing external is read: put its content in the document",
            Some(Entity::Unparsed) => "is unparsed (NDATA), so it cannot be referred to",
            None => match (standard::ENTITIES.get(name), self.partial) {
                (Some(text), true) => return Ok(text),
                (Some(_), false) => "is not declared: write the character itself, or declare it in the DOCTYPE",
                (None, true) => {
                    "is not declared in the document, and an external DTD is not read: declare it in the DOCTYPE"
                }
                (None, false) => "is not declared",
            },
        };
        Err(format!("the entity &{}; {reason}", brief(name)))
    }
}

#[derive(Clone, Copy)]
enum Kind {
    /// Being measured: to meet it again is to have gone in a circle.
    Pending,
    Markup,
    /// `ends_cdata` is whether it holds `]]>`, which only an attribute value may.
    Text {
        cost: usize,
        ends_cdata: bool,
    },
}

/// The entities met so far, and what is left of the allowance for expansion.
pub(super) struct Expansion {
    pub doctype: Doctype,
    kinds: HashMap<String, Kind>,
    allowed: usize,
    memory: usize,
    spent: usize,
}

impl Expansion {
    pub fn new(limits: &Limits, input: usize) -> Self {
        let allowed = input.saturating_mul(limits.entity_factor).saturating_add(limits.entity_bytes);
        Expansion { doctype: Doctype::default(), kinds: HashMap::new(), allowed, memory: limits.memory, spent: 0 }
    }

    pub fn spend(&mut self, bytes: usize) -> Result<(), Fault> {
        self.spent = self.spent.saturating_add(bytes);
        if self.spent <= self.allowed.min(self.memory) {
            return Ok(());
        }
        if self.memory < self.allowed {
            return Err(Fault::Limit(format!(
                "entities and attribute defaults expand to more than {} bytes, which is all that there is memory for \
                 (total_request_memory_mb)",
                self.memory
            )));
        }
        Err(Fault::Limit(format!(
            "entities and attribute defaults expand to more than {} bytes \
             (entity_expansion_factor times the document's size, plus entity_expansion_mb)",
            self.allowed
        )))
    }

    /// Accounts for a reference in content. Returns the replacement text if that is to be written out.
    pub fn in_content<'e>(&mut self, entities: &'e Entities, name: &str, at: usize) -> Result<Option<&'e str>, Fault> {
        let malformed = |detail| Fault::at(at, detail);
        match self.kind(entities, name).map_err(malformed)? {
            Kind::Text { ends_cdata: true, .. } => {
                Err(malformed(format!("the entity &{}; holds ']]>', which text cannot", brief(name))))
            }
            Kind::Text { cost, .. } => self.spend(cost).map(|()| None),
            _ => {
                let text = entities.text(name).map_err(malformed)?;
                self.spend(text.len()).map(|()| Some(text))
            }
        }
    }

    /// Checks and accounts for the references in an attribute value. Returns whether any is to a declared entity.
    pub fn in_attribute(&mut self, entities: &Entities, mut value: Cursor) -> Result<bool, Fault> {
        let mut any = false;
        while value.seek_reference() {
            let at = value.at;
            let Reference::Entity(name) = value.reference()? else { continue };
            let Kind::Text { cost, .. } = self.kind(entities, name).map_err(|detail| Fault::at(at, detail))? else {
                let detail = format!("the entity &{}; holds '<', which an attribute value cannot", brief(name));
                return Err(Fault::at(at, detail));
            };
            self.spend(cost)?;
            any = true;
        }
        Ok(any)
    }

    /// Classifies `name` and the entities it refers to, depth first, and enters those that are text in the doctype.
    fn kind(&mut self, entities: &Entities, name: &str) -> Result<Kind, String> {
        if let Some(&kind) = self.kinds.get(name) {
            return Ok(kind);
        }
        let (mut entity, mut outer) = (self.begin(entities, name)?, Vec::new());
        loop {
            if matches!(entity.kind, Kind::Text { .. }) && entity.cursor.seek_reference() {
                match entity.cursor.reference() {
                    Ok(Reference::Entity(inner)) => match self.kinds.get(inner) {
                        Some(Kind::Pending) => return Err(circular('&', inner)),
                        Some(&kind) => entity.include(kind),
                        None => outer.push(std::mem::replace(&mut entity, self.begin(entities, inner)?)),
                    },
                    Ok(_) => {}
                    Err(_) => {
                        return Err(format!(
                            "the text of &{}; has an '&' that starts no valid reference",
                            brief(entity.name)
                        ));
                    }
                }
                continue;
            }
            let kind = entity.kind;
            self.kinds.insert(entity.name.into(), kind);
            if let Kind::Text { .. } = kind {
                self.doctype.entities.insert(entity.name.into(), entity.cursor.text.into());
            }
            let Some(resumed) = outer.pop() else { return Ok(kind) };
            entity = resumed;
            entity.include(kind);
        }
    }

    fn begin<'e>(&mut self, entities: &'e Entities, name: &'e str) -> Result<Measuring<'e>, String> {
        let text = entities.text(name)?;
        self.kinds.insert(name.into(), Kind::Pending);
        let kind = match text.contains('<') {
            true => Kind::Markup,
            false => Kind::Text { cost: text.len(), ends_cdata: text.contains(CDATA_END) },
        };
        Ok(Measuring { name, cursor: Cursor::new(text), kind })
    }
}

/// An entity, and its kind as far as the cursor has got.
struct Measuring<'e> {
    name: &'e str,
    cursor: Cursor<'e>,
    kind: Kind,
}

impl Measuring<'_> {
    fn include(&mut self, inner: Kind) {
        self.kind = match (self.kind, inner) {
            (Kind::Text { cost, ends_cdata }, Kind::Text { cost: more, ends_cdata: too }) => {
                Kind::Text { cost: cost.saturating_add(more), ends_cdata: ends_cdata || too }
            }
            _ => Kind::Markup,
        };
    }
}

pub(super) fn circular(sigil: char, name: &str) -> String {
    format!("the entity {sigil}{}; refers to itself", brief(name))
}

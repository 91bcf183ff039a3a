//! What a constructed tree remembers of how its nodes were written, for the case that an update stores them.
//!
//! The spellings stand in a list beside the entries, and no query sees them. An empty CDATA section is no node, so
//! one that no text stands beside is noted with the tag, comment or instruction that it follows.

use dataguide::Kind;
use tree::{Content, Event, Fault, NewAttribute, Node, Spelling, Spellings, View};

use super::{Built, event_bytes};
use crate::error::Res;
use crate::model::memory::Charge;

/// Where an empty text stands, as seen from a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    First,
    After,
}

/// A stored child, or a document's children, event by event. A text node may come in pieces.
pub fn each_stored(view: &View, node: Node, visit: &mut dyn FnMut(Event, Spellings) -> Res<()>) -> Res<()> {
    let mut visited = Ok(());
    let read = view.each_event(node, |original, event| {
        let spellings = original.map(|original| Spelling::of_copy(&event, original)).into_iter().collect();
        visited = visit(event, spellings);
        if visited.is_ok() { Ok(()) } else { Err(Fault::Interrupted) }
    });
    visited.and(read.map_err(Into::into))
}

/// Appends an event to content that is held until the request ends.
pub fn hold_event(view: &View, out: &mut Content, charge: &mut Charge, event: Event, spellings: Spellings) -> Res<()> {
    charge.grow(view.budget(), event_bytes(&event) + size_of::<Spellings>() * spellings.len().max(1))?;
    out.push(event, spellings);
    Ok(())
}

impl Built {
    /// The spellings that are noted with the entries of a range, each with its entry.
    pub(super) fn noted(&self, entries: std::ops::Range<u32>) -> &[(u32, Spelling)] {
        let from = |entry| self.tree.spellings.partition_point(|(own, _)| *own < entry);
        &self.tree.spellings[from(entries.start)..from(entries.end)]
    }

    /// The spellings of the node itself.
    pub fn spellings(&self) -> Spellings {
        if self.kind() == Kind::Attribute {
            return self.original().map(|original| Spelling::Attribute { position: 0, original }).into_iter().collect();
        }
        self.noted(self.index..self.index + 1).iter().map(|(_, spelling)| spelling.clone()).collect()
    }

    /// The stored attribute that this one is a copy of, or else the stored element that its element is a copy of.
    fn original(&self) -> Option<Node> {
        let of = |node: &Built| {
            node.noted(node.index..node.index + 1).iter().find_map(|(_, spelling)| match spelling {
                Spelling::Attribute { original, .. } | Spelling::Copy { original } => Some(*original),
                _ => None,
            })
        };
        of(self).or_else(|| of(&self.parent()?))
    }

    pub fn new_attribute(&self) -> NewAttribute {
        NewAttribute { original: self.original(), ..self.attribute().into() }
    }

    /// The spellings of an element's start tag.
    pub(super) fn tag_spellings(&self) -> Spellings {
        let numbered = |(entry, spelling): &(u32, Spelling)| match *spelling {
            Spelling::Attribute { original, .. } => Spelling::Attribute { position: entry - self.index - 1, original },
            _ => spelling.clone(),
        };
        self.noted(self.index..self.index + 1 + self.attributes().count() as u32).iter().map(numbered).collect()
    }

    /// The spellings of the empty text at a place, if there is one.
    pub fn empty_text(&self, slot: Slot) -> Option<Spellings> {
        self.tree.empty_texts.get(&(self.index, slot)).cloned()
    }
}

//! Constructed nodes: a tree is one array in document order, so nothing here recurses on its depth.
//!
//! ```text
//! <a n="1"><b/>x</a>     index   0   1    2   3
//!                        node    a   @n   b   "x"
//!                        end     4   2    3   4       the index after the node's subtree
//! ```

mod builder;
mod spelled;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use dataguide::Kind;
use tree::{Attribute, Binding, Budget, Event, QName, Spelling, Spellings};

use super::memory::{Charge, Writer};
use crate::error::Res;
pub use builder::{Builder, CopyMode};
pub use spelled::{Slot, each_stored, hold_event};

#[derive(Debug)]
struct Entry {
    kind: Kind,
    /// An element that takes no namespaces from its ancestors.
    isolated: bool,
    parent: u32,
    end: u32,
    name: Option<Arc<QName>>,
    value: Range<usize>,
    /// Declared on an element. Those that its names imply are in scope too.
    bindings: Box<[Binding]>,
}

#[derive(Debug, Default)]
struct Tree {
    /// Orders the trees of one evaluation among each other.
    serial: u64,
    entries: Vec<Entry>,
    values: Writer,
    /// In the order of their entries.
    spellings: Vec<(u32, Spelling)>,
    empty_texts: BTreeMap<(u32, Slot), Spellings>,
    charge: Charge,
}

#[derive(Clone, Debug)]
pub struct Built {
    tree: Arc<Tree>,
    index: u32,
}

impl Built {
    fn entry(&self) -> &Entry {
        &self.tree.entries[self.index as usize]
    }

    /// Names the node, and sorts in document order.
    pub fn key(&self) -> (u64, u32) {
        (self.tree.serial, self.index)
    }

    /// The node of the same tree at an index.
    pub fn at(&self, index: u32) -> Built {
        Built { tree: self.tree.clone(), index }
    }

    /// The indexes of the node's subtree.
    pub fn span(&self) -> Range<u32> {
        self.index..self.entry().end
    }

    pub fn kind(&self) -> Kind {
        self.entry().kind
    }

    pub fn name(&self) -> Option<&Arc<QName>> {
        self.entry().name.as_ref()
    }

    pub fn parent(&self) -> Option<Built> {
        (self.index > 0).then(|| self.at(self.entry().parent))
    }

    /// The value of a node that has no children.
    pub fn own_value(&self) -> &str {
        &self.tree.values[self.entry().value.clone()]
    }

    pub fn with_value<T>(&self, budget: &Budget, read: impl FnOnce(&str) -> T) -> Res<T> {
        if !matches!(self.kind(), Kind::Element | Kind::Document) {
            budget.work(self.own_value().len() / 64)?;
            return Ok(read(self.own_value()));
        }
        let below = &self.tree.entries[self.index as usize..self.entry().end as usize];
        let texts = below.iter().filter(|entry| entry.kind == Kind::Text);
        let value: String = texts.map(|entry| &self.tree.values[entry.value.clone()]).collect();
        budget.work(below.len() + value.len() / 64)?;
        Ok(read(&value))
    }

    /// Attributes, then children.
    pub fn members(&self) -> impl Iterator<Item = Built> + use<> {
        let end = self.entry().end;
        let within = move |node: &Built, index| (index < end).then(|| node.at(index));
        std::iter::successors(within(self, self.index + 1), move |node| within(node, node.entry().end))
    }

    pub fn attributes(&self) -> impl Iterator<Item = Built> + use<> {
        self.members().take_while(|member| member.kind() == Kind::Attribute)
    }

    pub fn children(&self) -> impl Iterator<Item = Built> + use<> {
        self.members().skip_while(|member| member.kind() == Kind::Attribute)
    }

    /// The sibling before a child.
    pub fn previous(&self) -> Option<Built> {
        let parent = self.parent()?;
        let mut before = Some(self.at(self.index - 1)).filter(|before| before.index != parent.index)?;
        while before.entry().parent != parent.index {
            before.index = before.entry().parent;
        }
        Some(before).filter(|before| before.kind() != Kind::Attribute)
    }

    /// The sibling after a child.
    pub fn next(&self) -> Option<Built> {
        (self.entry().end < self.parent()?.entry().end).then(|| self.at(self.entry().end))
    }

    pub fn declarations(&self) -> &[Binding] {
        &self.entry().bindings
    }

    /// The namespaces in scope, without `xml`.
    pub fn namespaces(&self, budget: &Budget) -> Res<Vec<Binding>> {
        let mut found: Vec<Binding> = Vec::new();
        let mut next = Some(self.clone());
        while let Some(element) = next {
            let prefixed = element.attributes().filter_map(|a| a.name().filter(|n| !n.prefix.is_empty()).cloned());
            let implied = element.name().cloned().into_iter().chain(prefixed).map(|name| binding_of(&name));
            for binding in implied.chain(element.declarations().iter().cloned()) {
                budget.work(1 + found.len() / 8)?;
                if found.iter().all(|(prefix, _)| *prefix != binding.0) {
                    found.push(binding);
                }
            }
            next = element.parent().filter(|_| !element.entry().isolated);
        }
        found.retain(|(prefix, uri)| !uri.is_empty() && &**prefix != "xml");
        Ok(found)
    }

    pub fn attribute(&self) -> Attribute {
        Attribute { name: self.name().map(|name| (**name).clone()).unwrap_or_default(), value: self.own_value().into() }
    }

    /// A deep copy, in the form that the view gives for stored nodes.
    pub fn events(&self, budget: &Budget, visit: &mut dyn FnMut(Event) -> Res<()>) -> Res<()> {
        self.spelled_events(budget, &mut |event, spellings| match &event {
            Event::Text(text) if text.is_empty() && !spellings.is_empty() => Ok(()),
            _ => visit(event),
        })
    }

    /// The same with their spellings, and with an empty text for an empty CDATA section.
    pub fn spelled_events(&self, budget: &Budget, visit: &mut dyn FnMut(Event, Spellings) -> Res<()>) -> Res<()> {
        budget.work(self.span().len())?;
        // Visits an event, and then the empty text that follows it within this node.
        let mut visit = |event: Event, spellings: Spellings, node: &Built| {
            let slot = if matches!(event, Event::Start { .. }) { Slot::First } else { Slot::After };
            visit(event, spellings)?;
            let empty = node.empty_text(slot).filter(|_| slot == Slot::First || node.index != self.index);
            empty.map_or(Ok(()), |spellings| visit(Event::Text(String::new()), spellings))
        };
        let mut open: Vec<Built> = Vec::new();
        let mut node = self.clone();
        for index in self.span() {
            while let Some(element) = open.pop_if(|element| element.entry().end == index) {
                visit(Event::End, Spellings::new(), &element)?;
            }
            node.index = index;
            let name = || node.name().map(|name| (**name).clone()).unwrap_or_default();
            let leaf = match node.kind() {
                Kind::Element => {
                    let inherits = index == self.index && index > 0;
                    let bindings = if inherits { node.namespaces(budget)? } else { node.declarations().to_vec() };
                    let attributes = node.attributes().map(|attribute| attribute.attribute()).collect();
                    open.push(node.clone());
                    visit(Event::Start { name: name(), bindings, attributes }, node.tag_spellings(), &node)?;
                    continue;
                }
                Kind::Text => Event::Text(node.own_value().into()),
                Kind::Comment => Event::Comment(node.own_value().into()),
                Kind::Instruction => {
                    Event::Instruction { target: name().local.to_string(), data: node.own_value().into() }
                }
                _ => continue,
            };
            visit(leaf, node.spellings(), &node)?;
        }
        open.iter().rev().try_for_each(|element| visit(Event::End, Spellings::new(), element))
    }
}

/// Names are shared in memory, but they count in full, since that is how they will be written.
pub fn name_bytes(name: &QName) -> usize {
    name.prefix.len() + name.namespace.len() + name.local.len()
}

fn binding_bytes(bindings: &[Binding]) -> usize {
    bindings.iter().map(|(prefix, uri)| size_of::<Binding>() + prefix.len() + uri.len()).sum()
}

fn attribute_bytes(attribute: &Attribute) -> usize {
    size_of::<Attribute>() + name_bytes(&attribute.name) + attribute.value.len()
}

pub fn event_bytes(event: &Event) -> usize {
    size_of::<Event>()
        + match event {
            Event::Start { name, bindings, attributes } => {
                name_bytes(name) + binding_bytes(bindings) + attributes.iter().map(attribute_bytes).sum::<usize>()
            }
            Event::Text(text) | Event::Comment(text) => text.len(),
            Event::Instruction { target, data } => target.len() + data.len(),
            Event::End => 0,
        }
}

pub fn binding_of(name: &QName) -> Binding {
    (name.prefix.clone(), name.namespace.clone())
}

pub fn plain_name(local: &str) -> QName {
    QName { local: local.into(), ..QName::default() }
}

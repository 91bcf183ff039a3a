//! Writes a tree of constructed nodes, from first to last.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dataguide::Kind;
use tree::{Attribute, Binding, Budget, Event, QName};

use super::{Built, Entry, Tree, binding_bytes, name_bytes, plain_name};
use crate::error::{Res, fail};

/// What `declare copy-namespaces` says of the namespaces of a copied element.
#[derive(Clone, Copy, Debug)]
pub struct CopyMode {
    /// It keeps those that its names do not use.
    pub preserve: bool,
    /// It takes on those of its new parent.
    pub inherit: bool,
}

/// Builds one tree, joining adjacent text and dropping empty text.
pub struct Builder<'a> {
    budget: &'a Budget,
    mode: CopyMode,
    tree: Tree,
    /// The innermost element or document that is not closed yet.
    open: Option<u32>,
}

impl<'a> Builder<'a> {
    pub fn new(budget: &'a Budget, mode: CopyMode) -> Builder<'a> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        Builder {
            budget,
            mode,
            tree: Tree { serial: SERIAL.fetch_add(1, Ordering::Relaxed), ..Tree::default() },
            open: None,
        }
    }

    fn push(&mut self, kind: Kind, name: Option<Arc<QName>>, value: &str, bindings: Box<[Binding]>) -> Res<()> {
        self.tree.charge.grow(
            self.budget,
            2 * size_of::<Entry>() + name.as_deref().map_or(0, name_bytes) + binding_bytes(&bindings),
        )?;
        let start = self.tree.values.len();
        self.tree.values.push(self.budget, value)?;
        let (parent, end) = (self.open.unwrap_or(0), self.tree.entries.len() as u32 + 1);
        let value = start..start + value.len();
        self.tree.entries.push(Entry { kind, isolated: false, parent, end, name, value, bindings });
        Ok(())
    }

    /// Opens an element, or without a name a document.
    pub fn open(&mut self, name: Option<Arc<QName>>, bindings: &[Binding]) -> Res<()> {
        self.push(if name.is_some() { Kind::Element } else { Kind::Document }, name, "", bindings.into())?;
        self.open = Some(self.tree.entries.len() as u32 - 1);
        Ok(())
    }

    /// Keeps the element just opened from taking on its ancestors' namespaces.
    pub fn isolate(&mut self) {
        if let Some(element) = self.tree.entries.last_mut() {
            element.isolated = true;
        }
    }

    pub fn close(&mut self) {
        let end = self.tree.entries.len() as u32;
        if let Some(index) = self.open {
            let entry = &mut self.tree.entries[index as usize];
            entry.end = end;
            self.open = (index > 0).then_some(entry.parent);
        }
    }

    pub fn attribute(&mut self, mut name: Arc<QName>, value: &str) -> Res<()> {
        if let Some(index) = self.open {
            let (element, earlier) = (&self.tree.entries[index as usize], &self.tree.entries[index as usize + 1..]);
            if element.kind == Kind::Document {
                return fail("XPTY0004", format!("a document cannot hold the attribute {name}"));
            }
            self.budget.work(earlier.len())?;
            if earlier.iter().any(|entry| entry.kind != Kind::Attribute) {
                return fail("XQTY0024", format!("the attribute {name} comes after other content of its element"));
            }
            let names = || earlier.iter().filter_map(|entry| entry.name.as_deref());
            if names().any(|other| other.local == name.local && other.namespace == name.namespace) {
                return fail("XQDY0025", format!("the element has the attribute {name} twice"));
            }
            let is_taken = |prefix: &str| {
                let implied = names().chain(element.name.as_deref()).map(|other| (&other.prefix, &other.namespace));
                let mut bound = implied.chain(element.bindings.iter().map(|(prefix, uri)| (prefix, uri)));
                bound.any(|(other, uri)| **other == *prefix && *uri != name.namespace)
            };
            if !name.prefix.is_empty() && is_taken(&name.prefix) {
                let free = (1..).map(|serial| format!("{}{serial}", name.prefix)).find(|prefix| !is_taken(prefix));
                name = Arc::new(QName { prefix: free.unwrap_or_default().into(), ..(*name).clone() });
            }
        }
        self.push(Kind::Attribute, Some(name), value, Box::default())
    }

    pub fn text(&mut self, text: &str) -> Res<()> {
        match self.tree.entries.last_mut() {
            Some(_) if text.is_empty() => Ok(()),
            Some(last) if last.kind == Kind::Text && Some(last.parent) == self.open => {
                last.value.end += text.len();
                self.tree.values.push(self.budget, text)
            }
            _ => self.push(Kind::Text, None, text, Box::default()),
        }
    }

    /// Adds a node without children. `name` is that of an attribute, or the target of an instruction.
    pub fn leaf(&mut self, kind: Kind, name: Option<Arc<QName>>, value: &str) -> Res<()> {
        match (kind, name) {
            (Kind::Text, _) => self.text(value),
            (Kind::Attribute, Some(name)) => self.attribute(name, value),
            (_, name) => self.push(kind, name, value, Box::default()),
        }
    }

    fn open_copy(&mut self, name: Option<Arc<QName>>, bindings: &[Binding], is_top: bool) -> Res<()> {
        self.open(name, if self.mode.preserve { bindings } else { &[] })?;
        if is_top && !self.mode.inherit {
            self.isolate();
        }
        Ok(())
    }

    /// Adds the copies of nodes that `source` gives.
    pub fn events(&mut self, source: impl FnOnce(&mut dyn FnMut(Event) -> Res<()>) -> Res<()>) -> Res<()> {
        let outer = self.open;
        source(&mut |event| match event {
            Event::Start { name, bindings, attributes } => {
                self.open_copy(Some(Arc::new(name)), &bindings, self.open == outer)?;
                attributes.into_iter().try_for_each(|Attribute { name, value }| {
                    self.push(Kind::Attribute, Some(Arc::new(name)), &value, Box::default())
                })
            }
            Event::End => {
                self.close();
                Ok(())
            }
            Event::Text(text) => self.text(&text),
            Event::Comment(text) => self.leaf(Kind::Comment, None, &text),
            Event::Instruction { target, data } => {
                self.leaf(Kind::Instruction, Some(Arc::new(plain_name(&target))), &data)
            }
        })
    }

    /// Adds a copy of a node, or of a document's children.
    pub fn copy(&mut self, node: &Built) -> Res<()> {
        match node.kind() {
            Kind::Document => return node.children().try_for_each(|child| self.copy(&child)),
            Kind::Element if node.index == 0 => self.open_copy(node.name().cloned(), node.declarations(), true)?,
            Kind::Element => self.open_copy(node.name().cloned(), &node.namespaces(self.budget)?, true)?,
            kind => return self.leaf(kind, node.name().cloned(), node.own_value()),
        }
        let top = self.tree.entries.len() as u32 - 1;
        for entry in &node.tree.entries[node.index as usize + 1..node.entry().end as usize] {
            let bindings = if self.mode.preserve { entry.bindings.clone() } else { Box::default() };
            self.push(entry.kind, entry.name.clone(), &node.tree.values[entry.value.clone()], bindings)?;
            if let Some(copy) = self.tree.entries.last_mut() {
                (copy.parent, copy.end) = (entry.parent - node.index + top, entry.end - node.index + top);
                copy.isolated = entry.isolated;
            }
        }
        self.close();
        Ok(())
    }

    /// The root. One node must have been added.
    pub fn finish(self) -> Built {
        Built { tree: Arc::new(self.tree), index: 0 }
    }
}

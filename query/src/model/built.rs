//! Constructed nodes: a tree is one array in document order, so nothing here recurses on its depth.
//!
//! ```text
//! <a n="1"><b/>x</a>     index   0   1    2   3
//!                        node    a   @n   b   "x"
//!                        end     4   2    3   4       the index after the node's subtree
//! ```

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dataguide::Kind;
use tree::{Attribute, Binding, Budget, Event, QName};

use super::memory::{Charge, Writer};
use crate::error::{Res, fail};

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
    pub fn events(&self, budget: &Budget, out: &mut Vec<Event>) -> Res<()> {
        budget.work(self.span().len())?;
        let mut open: Vec<u32> = Vec::new();
        let mut node = self.clone();
        for index in self.span() {
            while open.pop_if(|end| *end == index).is_some() {
                out.push(Event::End);
            }
            node.index = index;
            let name = || node.name().map(|name| (**name).clone()).unwrap_or_default();
            match node.kind() {
                Kind::Element => {
                    let inherits = index == self.index && index > 0;
                    let bindings = if inherits { node.namespaces(budget)? } else { node.declarations().to_vec() };
                    let attributes = node.attributes().map(|attribute| attribute.attribute()).collect();
                    out.push(Event::Start { name: name(), bindings, attributes });
                    open.push(node.entry().end);
                }
                Kind::Text => out.push(Event::Text(node.own_value().into())),
                Kind::Comment => out.push(Event::Comment(node.own_value().into())),
                Kind::Instruction => {
                    out.push(Event::Instruction { target: name().local.to_string(), data: node.own_value().into() });
                }
                _ => {}
            }
        }
        out.extend(open.iter().map(|_| Event::End));
        Ok(())
    }
}

pub fn binding_of(name: &QName) -> Binding {
    (name.prefix.clone(), name.namespace.clone())
}

pub fn plain_name(local: &str) -> QName {
    QName { local: local.into(), ..QName::default() }
}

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
        self.tree.charge.grow(self.budget, 2 * size_of::<Entry>() + size_of_val(&*bindings))?;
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

    /// Adds copies of nodes.
    pub fn events(&mut self, events: impl IntoIterator<Item = Event>) -> Res<()> {
        let outer = self.open;
        for event in events {
            match event {
                Event::Start { name, bindings, attributes } => {
                    self.open_copy(Some(Arc::new(name)), &bindings, self.open == outer)?;
                    for Attribute { name, value } in attributes {
                        self.push(Kind::Attribute, Some(Arc::new(name)), &value, Box::default())?;
                    }
                }
                Event::End => self.close(),
                Event::Text(text) => self.text(&text)?,
                Event::Comment(text) => self.leaf(Kind::Comment, None, &text)?,
                Event::Instruction { target, data } => {
                    self.leaf(Kind::Instruction, Some(Arc::new(plain_name(&target))), &data)?;
                }
            }
        }
        Ok(())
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

//! Writes a tree of constructed nodes, from first to last.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dataguide::Kind;
use rustc_hash::FxHashSet;
use tree::{Attribute, Binding, Budget, Content, Event, Node, QName, Spelling, Spellings, View};

use super::{Built, Entry, Slot, Tree, binding_bytes, each_stored, name_bytes, plain_name};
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

    /// Binds a prefix on the open element. A name there that has the prefix for another namespace gets a new one.
    pub fn declare(&mut self, prefix: &str, uri: &str) -> Res<()> {
        let own = &mut self.tree.entries[self.open.unwrap_or(0) as usize..];
        self.budget.work(own.len() + own[0].bindings.len())?;
        if own[0].kind == Kind::Document {
            return fail("XPTY0004", "a document cannot hold a namespace node");
        } else if own[1..].iter().any(|entry| entry.kind != Kind::Attribute) {
            return fail("XQTY0024", "a namespace node comes after other content of its element");
        }
        let is_unqualified = prefix.is_empty() && own[0].name.as_ref().is_some_and(|name| name.namespace.is_empty());
        match own[0].bindings.iter().find(|(bound, _)| **bound == *prefix) {
            Some((_, same)) if **same == *uri => return Ok(()),
            None if prefix == "xml" => return Ok(()),
            None if !is_unqualified => {}
            _ => return fail("XQDY0102", format!("the prefix {prefix:?} means another namespace on this element")),
        }
        let names = own.iter().filter_map(|entry| entry.name.as_ref().map(|name| &name.prefix));
        let taken: FxHashSet<&str> =
            names.chain(own[0].bindings.iter().map(|binding| &binding.0)).map(|it| &**it).collect();
        let stem = if prefix.is_empty() { "ns" } else { prefix };
        let free: Arc<str> =
            (1..).map(|serial| format!("{stem}{serial}")).find(|it| !taken.contains(&**it)).unwrap_or_default().into();
        for name in own.iter_mut().filter_map(|entry| entry.name.as_mut()) {
            if *name.prefix == *prefix && *name.namespace != *uri && !name.namespace.is_empty() {
                Arc::make_mut(name).prefix = free.clone();
            }
        }
        let binding = [(prefix.into(), uri.into())];
        own[0].bindings = [&own[0].bindings[..], &binding].concat().into();
        self.tree.charge.grow(self.budget, binding_bytes(&binding))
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

    /// Notes how the node that was added last, or the element just opened, was written.
    pub fn spell(&mut self, spellings: impl IntoIterator<Item = Spelling>) -> Res<()> {
        let entry = self.tree.entries.len() as u32 - 1;
        spellings.into_iter().try_for_each(|spelling| self.note(entry, spelling))
    }

    fn note(&mut self, entry: u32, spelling: Spelling) -> Res<()> {
        self.tree.spellings.push((entry, spelling));
        self.tree.charge.grow(self.budget, size_of::<(u32, Spelling)>())
    }

    pub fn spelled_text(&mut self, text: &str, spellings: Spellings) -> Res<()> {
        self.text(text)?;
        let entries = &self.tree.entries;
        match (entries.last(), self.open) {
            _ if spellings.is_empty() => Ok(()),
            (Some(last), open) if last.kind == Kind::Text && open.is_none_or(|open| open == last.parent) => {
                let earlier = last.value.len() - text.len();
                self.spell(spellings.into_iter().map(|spelling| spelling.shifted(earlier)))
            }
            (_, Some(open)) => {
                let mut before = entries.len() as u32 - 1;
                while before != open && entries[before as usize].parent != open {
                    before = entries[before as usize].parent;
                }
                let is_first = before == open || entries[before as usize].kind == Kind::Attribute;
                self.note_empty_text(if is_first { (open, Slot::First) } else { (before, Slot::After) }, spellings)
            }
            (_, None) => Ok(()),
        }
    }

    fn note_empty_text(&mut self, place: (u32, Slot), spellings: Spellings) -> Res<()> {
        self.tree.charge.grow(self.budget, 2 * size_of::<Spellings>() * spellings.len())?;
        self.tree.empty_texts.entry(place).or_default().extend(spellings);
        Ok(())
    }

    /// Adds text that is to be stored as a CDATA section.
    pub fn cdata(&mut self, text: &str) -> Res<()> {
        self.spelled_text(text, [Spelling::Cdata { part: 0..text.len() as u32 }].into())
    }

    /// Adds a node without children. `name` is that of an attribute, or the target of an instruction.
    pub fn leaf(&mut self, kind: Kind, name: Option<Arc<QName>>, value: &str) -> Res<()> {
        match (kind, name) {
            (Kind::Text, _) => self.text(value),
            (Kind::Attribute, Some(name)) => self.attribute(name, value),
            (_, name) => self.push(kind, name, value, Box::default()),
        }
    }

    pub fn spelled_leaf(&mut self, kind: Kind, name: Option<Arc<QName>>, value: &str, spellings: Spellings) -> Res<()> {
        match kind {
            Kind::Text => self.spelled_text(value, spellings),
            _ => self.leaf(kind, name, value).and_then(|()| self.spell(spellings)),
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
    fn events(&mut self, source: impl FnOnce(&mut dyn FnMut(Event, Spellings) -> Res<()>) -> Res<()>) -> Res<()> {
        let outer = self.open;
        source(&mut |event, spellings| match event {
            Event::Start { name, bindings, attributes } => {
                self.open_copy(Some(Arc::new(name)), &bindings, self.open == outer)?;
                let element = self.tree.entries.len() as u32 - 1;
                for spelling in spellings {
                    let position = if let Spelling::Attribute { position, .. } = spelling { position + 1 } else { 0 };
                    self.note(element + position, spelling)?;
                }
                attributes.into_iter().try_for_each(|Attribute { name, value }| {
                    self.push(Kind::Attribute, Some(Arc::new(name)), &value, Box::default())
                })
            }
            Event::End => {
                self.close();
                Ok(())
            }
            Event::Text(text) => self.spelled_text(&text, spellings),
            Event::Comment(text) => self.spelled_leaf(Kind::Comment, None, &text, spellings),
            Event::Instruction { target, data } => {
                self.spelled_leaf(Kind::Instruction, Some(Arc::new(plain_name(&target))), &data, spellings)
            }
        })
    }

    /// Adds new nodes, which keep their spelling if an update stores them.
    pub fn content(&mut self, content: &Content) -> Res<()> {
        self.events(|add| {
            content.spelled().try_for_each(|(event, spellings)| add(event.clone(), spellings.to_vec().into()))
        })
    }

    /// Adds a copy of a stored node, or of a document's children.
    pub fn copy_stored(&mut self, view: &View, original: Node) -> Res<()> {
        if view.kind(original) != Kind::Attribute {
            return self.events(|add| each_stored(view, original, add));
        }
        let name = Arc::new(view.qname(original)?);
        view.with_value(original, |value| self.attribute(name, value))??;
        self.spell([Spelling::Attribute { position: 0, original }])
    }

    /// Adds a copy of a node, or of a document's children.
    pub fn copy(&mut self, node: &Built) -> Res<()> {
        match node.kind() {
            Kind::Document => return node.children().try_for_each(|child| self.copy(&child)),
            Kind::Element if node.index == 0 => self.open_copy(node.name().cloned(), node.declarations(), true)?,
            Kind::Element => self.open_copy(node.name().cloned(), &node.namespaces(self.budget)?, true)?,
            kind => return self.spelled_leaf(kind, node.name().cloned(), node.own_value(), node.spellings()),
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
        for (entry, spelling) in node.noted(node.span()) {
            self.note(entry - node.index + top, spelling.clone())?;
        }
        let within = node.tree.empty_texts.range((node.index, Slot::First)..(node.span().end, Slot::First));
        for (&(entry, slot), spellings) in within.filter(|(place, _)| **place != (node.index, Slot::After)) {
            self.note_empty_text((entry - node.index + top, slot), spellings.clone())?;
        }
        self.close();
        Ok(())
    }

    /// The root. One node must have been added.
    pub fn finish(self) -> Built {
        Built { tree: Arc::new(self.tree), index: 0 }
    }
}

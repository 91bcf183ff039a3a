//! Applies a pending list to a copy, by building the tree anew.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashMap;
use tree::{Budget, NewAttribute, Place, QName, Spelling, Spellings};

use super::primitive::{Action, Primitive};
use crate::error::Res;
use crate::model::built::{Builder, Built, CopyMode, Slot, binding_of};
use crate::model::node::NodeRef;

pub fn rewrite(root: &Built, list: &[Primitive], budget: &Budget, mode: CopyMode) -> Res<Built> {
    let mut actions: FxHashMap<u32, Vec<&Action>> = FxHashMap::default();
    for Primitive { target, action, .. } in list {
        if let NodeRef::Built(node) = target
            && node.key().0 == root.key().0
        {
            actions.entry(node.key().1).or_default().push(action);
        }
    }
    if actions.is_empty() {
        return Ok(root.clone());
    }
    let mut rewriter = Rewriter { builder: Builder::new(budget, mode), budget, mode };
    let changes = |node: &Built| Changes(actions.get(&node.key().1).map_or(&[], Vec::as_slice));
    let (mut open, mut index) = (Vec::<Built>::new(), 0);
    loop {
        while let Some(done) = open.pop_if(|parent| parent.span().end == index) {
            rewriter.insert(changes(&done), &[Place::Into, Place::Last])?;
            rewriter.builder.close();
            rewriter.insert(changes(&done), &[Place::After])?;
            rewriter.empty_text(&done, Slot::After)?;
        }
        if index == root.span().end {
            return Ok(rewriter.builder.finish());
        }
        let node = root.at(index);
        if rewriter.enter(&node, &changes)? {
            index += 1 + node.attributes().count() as u32;
            open.push(node);
        } else {
            index = node.span().end;
            rewriter.insert(changes(&node), &[Place::After])?;
            rewriter.empty_text(&node, Slot::After)?;
        }
    }
}

/// The actions on one node.
#[derive(Clone, Copy)]
struct Changes<'a>(&'a [&'a Action]);

impl<'a> Changes<'a> {
    fn name(self) -> Option<Arc<QName>> {
        self.0
            .iter()
            .find_map(|action| if let Action::Rename(name) = action { Some(Arc::new(name.clone())) } else { None })
    }

    fn value(self) -> Option<&'a str> {
        self.0.iter().find_map(|action| if let Action::ReplaceValue(value) = action { Some(&**value) } else { None })
    }
}

struct Rewriter<'a> {
    builder: Builder<'a>,
    budget: &'a Budget,
    mode: CopyMode,
}

impl Rewriter<'_> {
    /// Writes a node, or the start of one. True if its children are to follow.
    fn enter<'c>(&mut self, node: &Built, changes: &dyn Fn(&Built) -> Changes<'c>) -> Res<bool> {
        let own = changes(node);
        self.insert(own, &[Place::Before])?;
        let mut is_gone = false;
        for action in own.0.iter().filter(|_| node.parent().is_some()) {
            match action {
                Action::Replace(content) => self.builder.content(content)?,
                Action::ReplaceAttribute(new) => self.attributes(new)?,
                Action::Delete { .. } => {}
                _ => continue,
            }
            is_gone = true;
        }
        if is_gone {
            return Ok(false);
        }
        let name = own.name().or_else(|| node.name().cloned());
        if !matches!(node.kind(), Kind::Element | Kind::Document) {
            let is_new_text = node.kind() == Kind::Text && own.value().is_some();
            let spellings = if is_new_text { Spellings::new() } else { node.spellings() };
            let value = own.value().unwrap_or(node.own_value());
            return self.builder.spelled_leaf(node.kind(), name, value, spellings).map(|()| false);
        }
        if self.mode.inherit {
            // What its old name bound stays in scope.
            let old =
                node.name().filter(|old| own.name().is_some() && !old.namespace.is_empty()).map(|old| binding_of(old));
            let old = old.filter(|old| !node.declarations().contains(old) && &*old.0 != "xml");
            self.builder.open(name, &[node.declarations(), old.as_slice()].concat())?;
        } else {
            self.builder.open(name, &node.namespaces(self.budget)?)?;
            self.builder.isolate();
        }
        self.builder.spell(node.spellings())?;
        node.attributes().try_for_each(|attribute| self.enter(&attribute, changes).map(drop))?;
        for action in own.0 {
            if let Action::InsertAttributes(new) = action {
                self.attributes(new)?;
            }
        }
        if let Some(value) = own.value() {
            self.builder.text(value)?;
            self.builder.close();
            return Ok(false);
        }
        self.empty_text(node, Slot::First)?;
        self.insert(own, &[Place::First]).map(|()| true)
    }

    fn empty_text(&mut self, node: &Built, slot: Slot) -> Res<()> {
        node.empty_text(slot).map_or(Ok(()), |spellings| self.builder.spelled_text("", spellings))
    }

    fn attributes(&mut self, new: &[NewAttribute]) -> Res<()> {
        new.iter().try_for_each(|NewAttribute { name, value, original }| {
            self.builder.attribute(Arc::new(name.clone()), value)?;
            self.builder.spell(original.map(|original| Spelling::Attribute { position: 0, original }))
        })
    }

    fn insert(&mut self, changes: Changes, places: &[Place]) -> Res<()> {
        for wanted in places {
            for action in changes.0 {
                if let Action::Insert(place, content) = action
                    && place == wanted
                {
                    self.builder.content(content)?;
                }
            }
        }
        Ok(())
    }
}

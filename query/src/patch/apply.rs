//! Turns one operation into updates of the node that it selects.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use tree::{Attribute, Content, Event, Fault, Node, Origin, Place, Update, View, XML_NAMESPACE};

use super::prefixes::Prefixes;
use super::{Directive, Operation, refused};
use crate::error::{Error, quoted};
use crate::model::atomic::SPACE;
use crate::model::names::XMLNS;
use crate::model::node::{NodeRef, kind_name};
use crate::pending::check_updates;

impl Operation {
    fn refuse<T>(&self, code: &'static str, why: &str) -> Result<T, Error> {
        Err(refused((code, format!("sel={}: {why}", quoted(&self.sel))), self.position))
    }

    pub(super) fn updates(&self, view: &View, document: &str) -> Result<Vec<Update>, Error> {
        let found = match self.selector.evaluate(view, Some(document), &[]) {
            Err(Error::Dynamic { code, detail, .. }) if code != "not-found" => {
                return self.refuse("unlocated-node", &detail);
            }
            found => found?.items,
        };
        let updates = match (found.first().and_then(|item| item.0.node()), found.len()) {
            (Some(NodeRef::Stored(node)), 1) => self.on_node(view, *node)?,
            (Some(NodeRef::Namespace(node)), 1) => match node.element {
                NodeRef::Stored(element) => self.on_namespace(view, element, &node.binding.0)?,
                _ => return self.refuse("unlocated-node", "it selects no node of the document"),
            },
            (_, 0 | 1) => return self.refuse("unlocated-node", "it selects no node of the document"),
            (_, count) => return self.refuse("unlocated-node", &format!("it selects {count} nodes, not one")),
        };
        check_updates(view, &updates).map(|()| updates)
    }

    /// The content as a value.
    fn text(&self) -> Result<&str, Error> {
        match &self.content[..] {
            [] => Ok(""),
            [Event::Text(text)] => Ok(text),
            _ => self.refuse("invalid-node-types", "the content must be text"),
        }
    }

    /// The content without the white space around its nodes.
    fn trimmed(&self) -> Content {
        self.content.clone().without_outer_text(is_blank)
    }

    fn on_node(&self, view: &View, target: Node) -> Result<Vec<Update>, Error> {
        let kind = view.kind(target);
        let update = match &self.directive {
            Directive::Add(place) => return self.add(view, target, *place),
            Directive::Remove(spaces) => return self.remove(view, target, *spaces),
            Directive::Replace if matches!(kind, Kind::Attribute | Kind::Text) => {
                let value = self.text()?.into();
                match self.content.spelled().next().filter(|(_, spellings)| kind == Kind::Text && !spellings.is_empty())
                {
                    Some((_, spellings)) => Update::ReplaceText { target, value, spellings: spellings.to_vec().into() },
                    None => Update::ReplaceValue { target, value },
                }
            }
            Directive::Replace => {
                let content = self.trimmed();
                let Some(parent) = view.parent(target)?.filter(|_| top_kinds(&content) == [kind]) else {
                    return self.refuse(
                        "invalid-node-types",
                        &format!("the content must be one {}, as the node is", kind_name(kind)),
                    );
                };
                Update::Replace { target, content: Prefixes::at(view, parent)?.adapt(content) }
            }
            _ if kind != Kind::Element => {
                return self.refuse("invalid-node-types", "only an element has attributes and namespaces");
            }
            Directive::AddAttribute(name) => {
                let pattern = Pattern::child(Test::named(Kind::Attribute, &name.namespace, &name.local));
                if view.select(Origin::Node(target), &pattern, None)?.next().transpose()?.is_some() {
                    return self
                        .refuse("invalid-attribute-value", &format!("the element has the attribute {name} already"));
                }
                let name = Prefixes::at(view, target)?.added_attribute(name);
                let value =
                    self.text().or_else(|_| self.refuse("invalid-attribute-value", "the content must be text"))?.into();
                Update::InsertAttributes { target, attributes: vec![Attribute { name, value }.into()] }
            }
            Directive::AddNamespace(prefix) => {
                if matches!(&**prefix, "xml" | "xmlns") || declares(view, target, prefix)? {
                    return self
                        .refuse("invalid-namespace-prefix", &format!("the prefix {prefix} is declared already"));
                }
                Update::Declare { target, prefix: prefix.as_str().into(), uri: Some(self.uri()?) }
            }
        };
        Ok(vec![update])
    }

    fn add(&self, view: &View, target: Node, place: Place) -> Result<Vec<Update>, Error> {
        let parent = match (place, view.kind(target)) {
            (Place::Before | Place::After, kind) if kind.is_child() => view.parent(target)?,
            (Place::First | Place::Last, Kind::Element | Kind::Document) => Some(target),
            _ => None,
        };
        let Some(parent) = parent else {
            return self.refuse(
                "invalid-node-types",
                &format!("nothing can be added so to this {}", kind_name(view.kind(target))),
            );
        };
        let mut content = Prefixes::at(view, parent)?.adapt(self.content.clone());
        if view.kind(parent) == Kind::Document {
            content = content.without_outer_text(is_blank);
            if top_kinds(&content).iter().any(|kind| matches!(kind, Kind::Element | Kind::Text)) {
                return self.refuse(
                    "invalid-root-element-operation",
                    "only comments and processing instructions can stand beside the root",
                );
            }
        }
        Ok(if content.is_empty() { Vec::new() } else { vec![Update::Insert { target, place, content }] })
    }

    fn remove(&self, view: &View, target: Node, spaces: [bool; 2]) -> Result<Vec<Update>, Error> {
        let kind = view.kind(target);
        let is_at_top =
            || Ok::<_, Fault>(view.parent(target)?.is_none_or(|parent| view.kind(parent) == Kind::Document));
        if !self.trimmed().is_empty() {
            return self.refuse("invalid-diff-format", "<remove> has no content");
        } else if matches!(kind, Kind::Element | Kind::Document) && is_at_top()? {
            return self.refuse("invalid-root-element-operation", "the root element cannot be removed");
        } else if matches!(kind, Kind::Attribute | Kind::Text) && spaces != [false; 2] {
            return self.refuse("invalid-patch-directive", "ws is for elements, comments and processing instructions");
        }
        let mut updates = vec![Update::Delete(target)];
        for (forward, side) in
            [(false, "before"), (true, "after")].into_iter().filter(|(forward, _)| spaces[usize::from(*forward)])
        {
            match view.siblings(target, forward, &Test::default())?.next().transpose()? {
                Some(next) if view.kind(next) == Kind::Text && view.with_value(next, is_blank)? => {
                    updates.push(Update::Delete(next))
                }
                _ => {
                    return self
                        .refuse("invalid-whitespace-directive", &format!("there is no white space node {side} it"));
                }
            }
        }
        Ok(updates)
    }

    fn uri(&self) -> Result<Arc<str>, Error> {
        match self.text()? {
            uri @ ("" | XML_NAMESPACE | XMLNS) => {
                self.refuse("invalid-namespace-uri", &format!("no prefix can be bound to {}", quoted(uri)))
            }
            uri => Ok(uri.into()),
        }
    }

    fn on_namespace(&self, view: &View, target: Node, prefix: &Arc<str>) -> Result<Vec<Update>, Error> {
        let uri = match self.directive {
            Directive::Remove([true, _] | [_, true]) => {
                return self.refuse("invalid-patch-directive", "ws is not for namespaces");
            }
            Directive::Remove(_) | Directive::Replace if !declares(view, target, prefix)? => {
                return self
                    .refuse("unlocated-node", "the namespace is in scope on the element, but not declared on it");
            }
            Directive::Remove(_) if would_be_missed(view, target, prefix)? => {
                return self.refuse("invalid-namespace-prefix", &format!("the prefix {prefix} is still in use"));
            }
            Directive::Remove(_) => None,
            Directive::Replace => Some(self.uri()?),
            _ => return self.refuse("invalid-node-types", "nothing can be added to a namespace"),
        };
        Ok(vec![Update::Declare { target, prefix: prefix.clone(), uri }])
    }
}

fn is_blank(text: &str) -> bool {
    text.trim_matches(SPACE).is_empty()
}

/// The kinds of the nodes at the top of some content.
fn top_kinds(content: &[Event]) -> Vec<Kind> {
    let (mut kinds, mut depth) = (Vec::new(), 0);
    for event in content {
        let (kind, change) = match event {
            Event::Start { .. } => (Kind::Element, 1),
            Event::End => (Kind::Element, -1),
            Event::Text(_) => (Kind::Text, 0),
            Event::Comment(_) => (Kind::Comment, 0),
            Event::Instruction { .. } => (Kind::Instruction, 0),
        };
        kinds.extend((depth == 0).then_some(kind));
        depth += change;
    }
    kinds
}

fn declares(view: &View, element: Node, prefix: &str) -> Result<bool, Fault> {
    Ok(view.declarations(element)?.iter().any(|(declared, _)| **declared == *prefix))
}

/// Whether a name would be left with an unbound prefix if the element did not declare it.
fn would_be_missed(view: &View, element: Node, prefix: &str) -> Result<bool, Fault> {
    let parent = view.parent(element)?.filter(|parent| view.kind(*parent) == Kind::Element);
    let outer = parent.map(|parent| view.namespaces(parent)).transpose()?.unwrap_or_default();
    if prefix.is_empty() || outer.iter().any(|(bound, _)| **bound == *prefix) {
        return Ok(false);
    }
    let (mut events, mut redeclared) = (Vec::new(), Vec::new());
    view.events(element, &mut events)?;
    Ok(events.iter().any(|event| {
        let Event::Start { name, bindings, attributes } = event else {
            redeclared.truncate(redeclared.len() - usize::from(*event == Event::End));
            return false;
        };
        let is_covered =
            redeclared.last().is_some_and(|above| *above || bindings.iter().any(|(bound, _)| **bound == *prefix));
        redeclared.push(is_covered);
        !is_covered
            && attributes.iter().map(|attribute| &attribute.name).chain([name]).any(|name| *name.prefix == *prefix)
    }))
}

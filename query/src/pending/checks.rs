//! Checks a pending list: each change on its own, then the changes against each other.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use rustc_hash::{FxHashMap, FxHashSet};
use tree::{Event, Fault, NewAttribute, QName, View};

use super::primitive::{Action, Primitive, Rule};
use crate::error::{Res, fail, quoted};
use crate::model::axes::{ancestry, select};
use crate::model::built::plain_name;
use crate::model::names::{check_characters, check_name, check_value};
use crate::model::node::NodeRef;
use crate::model::sequence::Flow;

/// Checks the list, and drops repeated deletes from it.
pub fn check(view: &View, list: &mut Vec<Primitive>) -> Res<()> {
    each(list, |primitive| check_one(view, primitive))?;
    check_once_each(view, list)?;
    check_moves(view, list)?;
    check_bindings(view, list)?;
    check_attributes(view, list)?;
    if list.len() > 1 {
        let mut deleted = FxHashSet::default();
        list.retain(|p| !matches!(p.action, Action::Delete { .. }) || deleted.insert(p.target.clone()));
    }
    Ok(())
}

fn each<'a>(list: &'a [Primitive], mut check: impl FnMut(&'a Primitive) -> Res<()>) -> Res<()> {
    list.iter().try_for_each(|primitive| check(primitive).map_err(|failure| primitive.locate(failure)))
}

fn check_one(view: &View, Primitive { target, action, .. }: &Primitive) -> Res<()> {
    view.budget().work(1)?;
    let kind = target.kind(view);
    match action {
        Action::Insert(place, content) => {
            Rule::of_place(*place).check(view, target).and_then(|()| check_content(content))
        }
        Action::InsertAttributes(_) if kind == Kind::Document => fail("XUTY0022", "a document cannot hold attributes"),
        Action::InsertAttributes(new) => Rule::Into.check(view, target).and_then(|()| check_new_attributes(new)),
        Action::Delete { .. } if kind == Kind::Document => fail("XUTY0007", "a document node cannot be deleted"),
        Action::Delete { .. } => Ok(()),
        Action::Replace(_) if kind == Kind::Attribute => {
            fail("XUTY0011", "an attribute can only be replaced by attributes")
        }
        Action::Replace(content) => Rule::Replace.check(view, target).and_then(|()| check_content(content)),
        Action::ReplaceAttribute(_) if kind != Kind::Attribute => {
            fail("XUTY0010", "only an attribute can be replaced by attributes")
        }
        Action::ReplaceAttribute(new) => check_new_attributes(new),
        Action::ReplaceValue(value) => Rule::Replace.check(view, target).and_then(|()| check_value(kind, value)),
        Action::Rename(name) => Rule::Rename.check(view, target).and_then(|()| check_name(kind, name)),
    }
}

fn check_attribute(name: &QName, value: &str) -> Res<()> {
    check_name(Kind::Attribute, name).and_then(|()| check_characters(value))
}

fn check_new_attributes(attributes: &[NewAttribute]) -> Res<()> {
    attributes.iter().try_for_each(|new| check_attribute(&new.name, &new.value))
}

fn check_content(content: &[Event]) -> Res<()> {
    content.iter().try_for_each(|event| match event {
        Event::Start { name, bindings, attributes } => {
            check_name(Kind::Element, name)?;
            bindings.iter().try_for_each(|(_, uri)| check_characters(uri))?;
            attributes.iter().try_for_each(|new| check_attribute(&new.name, &new.value))
        }
        Event::End => Ok(()),
        Event::Text(text) => check_characters(text),
        Event::Comment(text) => check_value(Kind::Comment, text),
        Event::Instruction { target, data } => {
            check_name(Kind::Instruction, &plain_name(target)).and_then(|()| check_value(Kind::Instruction, data))
        }
    })
}

fn check_once_each(view: &View, list: &[Primitive]) -> Res<()> {
    let mut seen = FxHashSet::default();
    each(if list.len() > 1 { list } else { &[] }, |Primitive { target, action, .. }| {
        let (code, what) = match action {
            Action::Rename(_) => ("XUDY0015", "is renamed"),
            Action::Replace(_) | Action::ReplaceAttribute(_) => ("XUDY0016", "is replaced"),
            Action::ReplaceValue(_) => ("XUDY0017", "has its value replaced"),
            _ => return Ok(()),
        };
        if seen.insert((target, code)) { Ok(()) } else { fail(code, format!("{} {what} twice", target.describe(view))) }
    })
}

/// What is moved is a copy of the node as it was, so any other change within it would be lost without a word. That
/// includes a move of a node into itself.
fn check_moves(view: &View, list: &[Primitive]) -> Res<()> {
    let refuse = |node: &NodeRef, why| {
        Err(Fault::InvalidDocument(format!("{} is moved, and {why}", node.describe(view))).into())
    };
    let mut moved = FxHashSet::default();
    for Primitive { target, .. } in list.iter().filter(|p| matches!(p.action, Action::Delete { is_moved: true })) {
        if !moved.insert(target) {
            return refuse(target, "cannot be moved again by the same request");
        }
    }
    each(if moved.is_empty() { &[] } else { list }, |Primitive { target, action, .. }| {
        let changed = match action {
            Action::Delete { is_moved: true } => target.parent(view)?,
            Action::Insert(place, _) if Rule::of_place(*place) == Rule::Beside => target.parent(view)?,
            _ => Some(target.clone()),
        };
        let why = "the same request cannot change it, or put anything into it";
        ancestry(view, changed, |node| {
            if moved.contains(&node) { refuse(&node, why).map(|()| Flow::Stop) } else { Ok(Flow::More) }
        })
        .map(drop)
    })
}

/// The names that a change puts into a start tag, the element of that tag, and whether they are names of attributes.
fn new_names<'a>(view: &View, primitive: &'a Primitive) -> Res<Option<(NodeRef, Vec<&'a QName>, bool)>> {
    let Primitive { target, action, .. } = primitive;
    let names = match action {
        Action::InsertAttributes(new) | Action::ReplaceAttribute(new) => new.iter().map(|new| &new.name).collect(),
        Action::Rename(name) => vec![name],
        _ => return Ok(None),
    };
    Ok(match target.kind(view) {
        Kind::Attribute => target.parent(view)?.map(|element| (element, names, true)),
        Kind::Element => Some((target.clone(), names, !matches!(action, Action::Rename(_)))),
        _ => None,
    })
}

fn check_bindings(view: &View, list: &[Primitive]) -> Res<()> {
    let mut added: FxHashMap<(NodeRef, &str), &str> = FxHashMap::default();
    each(list, |primitive| {
        let Some((element, mut names, are_attributes)) = new_names(view, primitive)? else { return Ok(()) };
        names.retain(|name| !(are_attributes && name.prefix.is_empty()));
        let in_scope = if names.is_empty() { Vec::new() } else { element.namespaces(view)? };
        names.into_iter().try_for_each(|name| {
            let conflict = |code, uri: &str| {
                let prefix =
                    if name.prefix.is_empty() { "no prefix".into() } else { format!("the prefix {}", name.prefix) };
                let wanted = quoted(&name.namespace);
                fail(
                    code,
                    format!("{name} is in the namespace {wanted}, but {prefix} means {} on its element", quoted(uri)),
                )
            };
            if let Some((_, uri)) =
                in_scope.iter().find(|(prefix, uri)| *prefix == name.prefix && *uri != name.namespace)
            {
                return conflict("XUDY0023", uri);
            }
            match added.insert((element.clone(), &name.prefix), &name.namespace) {
                Some(uri) if *uri != *name.namespace => conflict("XUDY0024", uri),
                _ => Ok(()),
            }
        })
    })
}

/// No element may end up with two attributes of one name. Only attributes of the new names are read.
fn check_attributes(view: &View, list: &[Primitive]) -> Res<()> {
    let targets = |wanted: fn(&Action) -> bool| -> FxHashSet<&NodeRef> {
        list.iter().filter(|p| wanted(&p.action) && p.target.kind(view) == Kind::Attribute).map(|p| &p.target).collect()
    };
    let removed = targets(|action| matches!(action, Action::Delete { .. } | Action::ReplaceAttribute(_)));
    let renamed = targets(|action| matches!(action, Action::Rename(_)));
    let mut added: FxHashSet<(NodeRef, Arc<str>, Arc<str>)> = FxHashSet::default();
    each(list, |primitive| {
        let Some((element, names, true)) = new_names(view, primitive)? else { return Ok(()) };
        if matches!(primitive.action, Action::Rename(_)) && removed.contains(&primitive.target) {
            return Ok(());
        }
        names.into_iter().try_for_each(|name| {
            let pattern = Pattern::child(Test::named(Kind::Attribute, &name.namespace, &name.local));
            let stays = |old: &NodeRef| !removed.contains(old) && !renamed.contains(old);
            let is_taken = !added.insert((element.clone(), name.namespace.clone(), name.local.clone()))
                || select(view, &element, &pattern, &mut |old| Ok(Flow::stop_if(old.node().is_some_and(stays))))?
                    == Flow::Stop;
            if is_taken {
                fail("XUDY0021", format!("{} would have the attribute {name} twice", element.describe(view)))
            } else {
                Ok(())
            }
        })
    })
}

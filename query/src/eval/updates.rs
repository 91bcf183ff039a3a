//! Updating expressions, which add to the pending list, and `copy … modify`, which applies a list of its own.

use dataguide::Kind;
use tree::{Content, Event, NewAttribute, Place, Spellings};

use super::Context;
use crate::error::{Failure, Res, fail};
use crate::model::atomic::SPACE;
use crate::model::built::{each_stored, hold_event, name_bytes};
use crate::model::memory::{Charge, Writer};
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq};
use crate::pending::{self, Action, Primitive, Rule};
use crate::syntax::{Expr, Op, Transform, UpdateExpr, Verb};

/// Copies of the items to insert.
#[derive(Default)]
struct Copies {
    attributes: Vec<NewAttribute>,
    children: Content,
    /// An attribute came after a child.
    is_mixed: bool,
}

fn is_arithmetic(expr: &Expr) -> bool {
    match &expr.op {
        Op::Hoisted(_, inner) => is_arithmetic(inner),
        op => matches!(op, Op::Arithmetic(..)),
    }
}

impl Context<'_> {
    fn hold(&self, bytes: usize) -> Res<()> {
        self.machine.pending.borrow_mut().1.grow(self.budget(), bytes)
    }

    fn add(&self, target: NodeRef, action: Action, at: u32) -> Res<()> {
        self.hold(3 * size_of::<Primitive>())?;
        self.machine.pending.borrow_mut().0.push(Primitive { target, action, at: Some(at) });
        Ok(())
    }

    fn target(&self, expr: &Expr, rule: Rule) -> Res<NodeRef> {
        let mut found = Vec::new();
        self.each(expr, &mut |item| {
            found.push(item);
            Ok(Flow::stop_if(found.len() > 1))
        })?;
        match &found[..] {
            [] => fail("XUDY0027", "the target of the update matches nothing"),
            [Item::Node(node)] => rule.check(self.view, node).map(|()| node.clone()),
            [other] => rule.refuse(&other.describe(self.view)),
            _ => rule.refuse("several items (use `for` to update each)"),
        }
        .map_err(|failure| failure.at(expr.at))
    }

    fn copies(&self, items: &Seq) -> Res<Copies> {
        let (mut content, mut after_atomic) = (Copies::default(), false);
        let mut add = |item: Item| {
            match &item {
                Item::Node(node) if node.kind(self.view) == Kind::Attribute => {
                    let attribute = self.copy_attribute(node)?;
                    self.hold(size_of::<NewAttribute>() + name_bytes(&attribute.name) + attribute.value.len())?;
                    content.attributes.push(attribute);
                    content.is_mixed |= !content.children.is_empty();
                }
                Item::Node(node) => self.copy_child(node, &mut content.children)?,
                Item::Map(_) | Item::Array(_) | Item::Function(_) => return self.no_content(&item),
                Item::Atomic(value) => {
                    self.machine.ambiguities.note_written(value);
                    let text = value.lexical();
                    self.hold(text.len() + 1)?;
                    if after_atomic || !text.is_empty() {
                        content.children.push(Event::Text([if after_atomic { " " } else { "" }, &text].concat()), []);
                    }
                }
            }
            after_atomic = item.node().is_none();
            Ok(Flow::More)
        };
        items.stream(self.budget(), &mut |item| item.flatten(self.view, &mut add))?;
        for event in content.children.events_mut().iter_mut().filter(|_| !self.settings().copy_mode.preserve) {
            if let Event::Start { bindings, .. } = event {
                bindings.clear();
            }
        }
        Ok(content)
    }

    fn copy_attribute(&self, node: &NodeRef) -> Res<NewAttribute> {
        match node {
            NodeRef::Stored(node) => Ok(self.view.copy_attribute(*node)?),
            NodeRef::Built(node) => Ok(node.new_attribute()),
            NodeRef::Namespace(_) => fail("XPTY0004", "a namespace node cannot be copied"),
        }
    }

    /// Appends a copy of a child, or of a document's children.
    fn copy_child(&self, node: &NodeRef, out: &mut Content) -> Res<()> {
        let (view, is_text) = (self.view, node.kind(self.view) == Kind::Text);
        let charge = &mut self.machine.pending.borrow_mut().1;
        let add = &mut |event: Event, spellings: Spellings| match &event {
            Event::Text(text) if is_text && text.is_empty() => Ok(()),
            _ => hold_event(view, out, charge, event, spellings),
        };
        match node {
            NodeRef::Stored(node) => each_stored(view, *node, add),
            NodeRef::Built(node) if node.kind() != Kind::Namespace => node.spelled_events(view.budget(), add),
            _ => fail("XPTY0004", "a namespace node cannot be copied"),
        }
    }

    pub(super) fn update(&self, UpdateExpr { verb, target, source }: &UpdateExpr, at: u32) -> Res<()> {
        match verb {
            Verb::Insert(place) => self.insert(&self.value(source)?, *place, target, at),
            Verb::Delete => self.delete(&self.value(target)?, false, at),
            Verb::Move(place) => {
                let nodes = self.value(source)?;
                self.delete(&nodes, true, at)?;
                self.insert(&nodes, *place, target, at)
            }
            Verb::Replace => {
                let Copies { attributes, children, .. } = self.copies(&self.value(source)?)?;
                let target = self.target(target, Rule::Replace)?;
                if matches!(&target, NodeRef::Built(node) if node.parent().is_none()) {
                    return fail("XUDY0009", "the node to replace has no parent");
                }
                let action = match target.kind(self.view) {
                    Kind::Attribute if children.is_empty() => Action::ReplaceAttribute(attributes),
                    Kind::Attribute => return fail("XUTY0011", "an attribute can only be replaced by attributes"),
                    _ if attributes.is_empty() => Action::Replace(children),
                    _ => return fail("XUTY0010", "only an attribute can be replaced by attributes"),
                };
                self.add(target, action, at)
            }
            Verb::ReplaceValue => {
                let (target, mut value) = (self.target(target, Rule::Replace)?, Writer::default());
                if !self.join_values(source, " ", &mut value)? && is_arithmetic(source) {
                    self.machine.ambiguities.note_emptied();
                }
                self.hold(value.len())?;
                let value =
                    if target.kind(self.view) == Kind::Instruction { value.trim_start_matches(SPACE) } else { &value };
                self.add(target, Action::ReplaceValue(value.into()), at)
            }
            Verb::Rename(namespaces) => {
                let target = self.target(target, Rule::Rename)?;
                let name = self.node_name(target.kind(self.view), source, namespaces)?;
                self.hold(name_bytes(&name))?;
                self.add(target, Action::Rename((*name).clone()), at)
            }
        }
    }

    fn insert(&self, items: &Seq, place: Place, target: &Expr, at: u32) -> Res<()> {
        let Copies { attributes, children, is_mixed } = self.copies(items)?;
        if is_mixed {
            return fail("XUTY0004", "attributes must come first among the nodes to insert");
        }
        let rule = Rule::of_place(place);
        let target = self.target(target, rule)?;
        if rule == Rule::Beside && matches!(&target, NodeRef::Built(node) if node.parent().is_none()) {
            return fail("XUDY0029", "nothing can be inserted beside a node that has no parent");
        }
        if !attributes.is_empty() {
            let element = if rule == Rule::Beside { target.parent(self.view)? } else { Some(target.clone()) };
            let code = if rule == Rule::Beside { "XUDY0030" } else { "XUTY0022" };
            let element = element.filter(|element| element.kind(self.view) == Kind::Element);
            let element = element.ok_or_else(|| Failure::new(code, "a document cannot hold attributes"))?;
            self.add(element, Action::InsertAttributes(attributes), at)?;
        }
        if children.is_empty() { Ok(()) } else { self.add(target, Action::Insert(place, children), at) }
    }

    fn delete(&self, items: &Seq, is_moved: bool, at: u32) -> Res<()> {
        items.iter().try_for_each(|item| match item.node().map(|node| (node, node.kind(self.view))) {
            // The standard leaves a node that has no parent alone.
            Some((_, Kind::Document)) if !is_moved => Ok(()),
            Some((node, kind)) if kind.is_child() || kind == Kind::Attribute => {
                self.add(node.clone(), Action::Delete { is_moved }, at)
            }
            _ => fail(
                "XUTY0007",
                format!("{} cannot be {}", item.describe(self.view), if is_moved { "moved" } else { "deleted" }),
            ),
        })
    }

    pub(super) fn transform(&self, transform: &Transform) -> Res<Seq> {
        let mut copies = Vec::new();
        for (slot, source) in &transform.copies {
            let Seq::One(Item::Node(node)) = self.value(source)? else {
                return Err(Failure::new("XUTY0013", "`copy` needs exactly one node").at(source.at));
            };
            let (mut builder, is_document) = (self.builder(), node.kind(self.view) == Kind::Document);
            if is_document {
                builder.open(None, &[])?;
            }
            node.copy_into(self.view, &mut builder)?;
            builder.close();
            let copy = builder.finish();
            self.bind(*slot, NodeRef::Built(copy.clone()).into());
            copies.push((*slot, copy));
        }
        let outer = self.machine.pending.replace((Vec::new(), Charge::default()));
        let output = self.machine.output.borrow().items.len();
        let modified = self.value(&transform.modify);
        let (mut list, _charge) = self.machine.pending.replace(outer);
        modified?;
        if self.machine.output.borrow().items.len() > output {
            return Err(
                Failure::new("XUDY0037", "update:output() cannot stand within `modify`").at(transform.modify.at)
            );
        }
        let is_copy = |target: &NodeRef| {
            copies.iter().any(|(_, copy)| matches!(target, NodeRef::Built(node) if node.key().0 == copy.key().0))
        };
        self.budget().work(list.len() * copies.len())?;
        if let Some(stray) = list.iter().find(|primitive| !is_copy(&primitive.target)) {
            return Err(stray.locate(Failure::new("XUDY0014", "`modify` may only change the nodes that `copy` made")));
        }
        pending::check(self.view, &mut list)?;
        for (slot, copy) in copies {
            let changed = pending::rewrite(&copy, &list, self.budget(), self.settings().copy_mode)?;
            self.bind(slot, NodeRef::Built(changed).into());
        }
        self.value(&transform.result)
    }
}

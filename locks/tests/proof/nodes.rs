//! The node operations and some path reads, run on a small document.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use tree::footprint::Side;
use tree::{Attribute, Constraint, Event, Fault, Label, Node, Origin, Place, QName, Sandbox, Update, ValueRange, View};

use crate::operations::{Operation, Run};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Get,
    Parent,
    Step(Side),
    Children,
    Attributes,
    Attribute,
    Namespaces,
    Value,
    Fragment,
    /// Depth first from the node, for at most so many steps.
    Walk(usize),
    /// `text()`
    Texts,
    /// `.//x`, a path that only another transaction's write brings about.
    NewPath,
    /// `*[1]`
    FirstElement,
    /// `.//*[. = '2']`
    WithValue,
    /// `//@*[. = 'x']`, over the collection.
    Search,
    SetValue,
    Empty,
    Rename,
    Declare,
    SetAttribute,
    AddAttribute,
    Insert(Place),
    InsertText,
    InsertComment,
    Replace,
    Move,
    Delete,
}

#[derive(Clone, Debug)]
pub struct NodeOperation {
    pub action: Action,
    label: Label,
    writes: bool,
}

/// Every action on every node that it applies to.
fn operations() -> Vec<NodeOperation> {
    use Action::*;
    let view = NodeOperation::sandbox(100).view();
    let patterns = [Test::default(), Test::of_kind(Kind::Attribute)].map(Pattern::descendant);
    let mut all = Vec::new();
    for node in patterns.iter().flat_map(|pattern| select(&view, Origin::Collection, pattern, None).unwrap()) {
        let (kind, label) = (view.kind(node), view.label(node).unwrap());
        let (mut reads, mut writes) = (vec![Get, Parent, Value], vec![SetValue]);
        if kind == Kind::Element {
            reads.extend([Step(Side::FirstChild), Step(Side::LastChild), Children, Attributes, Attribute]);
            reads.extend([Namespaces, Fragment, Texts, NewPath, FirstElement, WithValue, Walk(6), Walk(99)]);
            writes.extend([Rename, Declare, SetAttribute, AddAttribute, InsertComment]);
            writes.extend([Place::Into, Place::First, Place::Last].map(Insert));
        }
        match kind {
            _ if label.steps() == 2 => reads.push(Search),
            Kind::Attribute => writes.extend([Rename, Delete]),
            _ => {
                reads.extend([Step(Side::PreviousSibling), Step(Side::NextSibling)]);
                writes.extend([Insert(Place::Before), Insert(Place::After), InsertText, Replace, Move, Delete]);
                writes.extend((kind == Kind::Text).then_some(Empty));
            }
        }
        for (actions, writes) in [(reads, false), (writes, true)] {
            all.extend(actions.into_iter().map(|action| NodeOperation { action, label: label.clone(), writes }));
        }
    }
    all
}

fn select(view: &View, origin: Origin, pattern: &Pattern, value: Option<&str>) -> Result<Vec<Node>, Fault> {
    let constraint = value.map(|value| Constraint::new(Pattern::new(vec![]), ValueRange::equal(value)));
    view.select(origin, pattern, constraint.as_ref())?.collect()
}

fn walk(view: &View, node: Node, steps: &mut usize) -> Result<Vec<Node>, Fault> {
    let (mut met, mut from, mut side) = (Vec::new(), node, Side::FirstChild);
    while let Some(left) = steps.checked_sub(1) {
        *steps = left;
        let Some(child) = view.neighbour(from, side)? else { break };
        met.push(child);
        met.extend(walk(view, child, steps)?);
        (from, side) = (child, Side::NextSibling);
    }
    Ok(met)
}

fn name(local: &str) -> QName {
    QName { prefix: Arc::default(), namespace: Arc::default(), local: local.into() }
}

fn element(local: &str) -> Vec<Event> {
    let start = Event::Start { name: name(local), bindings: vec![], attributes: vec![] };
    vec![start, Event::Text(local.into()), Event::End]
}

impl Operation for NodeOperation {
    /// It has a parent, a child, an ancestor, a descendant, a neighbour, a further sibling and a cousin for some node.
    const DOCUMENT: &str = r#"<r><a k="1">s<b><c>2</c></b>t<!--n--></a><d/></r>"#;

    fn all() -> Vec<NodeOperation> {
        operations()
    }

    fn writes(&self) -> bool {
        self.writes
    }

    fn run(&self, sandbox: &Sandbox, word: &str) -> Run {
        let view = sandbox.view();
        let (answer, plan) = match view.find(&self.label).unwrap() {
            None => ("gone".into(), None),
            Some(node) if !self.writes => (self.read(&view, node, word).unwrap(), None),
            Some(node) => {
                let manner = tree::Manner { moves: self.action == Action::Move, indent: false };
                let plan = tree::plan_with(&view, self.updates(&view, node, word).unwrap(), manner);
                (format!("{:?}", plan.as_ref().err()), plan.ok())
            }
        };
        Run { answer, footprint: view.footprint(), plan }
    }
}

impl NodeOperation {
    fn read(&self, view: &View, node: Node, word: &str) -> Result<String, Fault> {
        let sought = if word == "x" { "y" } else { "x" };
        let below = |pattern, value| select(view, Origin::Node(node), &pattern, value);
        let elements = || Test::of_kind(Kind::Element);
        let nodes = match self.action {
            Action::Get => vec![node],
            Action::Parent => Vec::from_iter(view.parent(node)?),
            Action::Step(side) => Vec::from_iter(view.neighbour(node, side)?),
            Action::Walk(steps) => view.walking(|| walk(view, node, &mut { steps }))?,
            Action::Children => below(Pattern::child(Test::default()), None)?,
            Action::Attributes => below(Pattern::child(Test::of_kind(Kind::Attribute)), None)?,
            Action::Attribute => below(Pattern::child(Test::named(Kind::Attribute, "", "k")), None)?,
            Action::Texts => below(Pattern::child(Test::of_kind(Kind::Text)), None)?,
            Action::NewPath => below(Pattern::descendant(Test::named(Kind::Element, "", sought)), None)?,
            Action::WithValue => below(Pattern::descendant(elements()), Some("2"))?,
            Action::FirstElement => {
                Vec::from_iter(view.select(Origin::Node(node), &Pattern::child(elements()), None)?.next().transpose()?)
            }
            Action::Search => {
                select(view, Origin::Collection, &Pattern::descendant(Test::of_kind(Kind::Attribute)), Some(sought))?
            }
            Action::Namespaces => return Ok(format!("{:?}", view.namespaces(node)?)),
            Action::Value => return view.value(node),
            _ => {
                let mut xml = String::new();
                return view.serialize(node, &mut xml).map(|()| xml);
            }
        };
        // A new node's label differs from run to run.
        let id = |node| view.label(node).map(|label| Some(label.to_string()).filter(|label| !label.contains('~')));
        nodes.into_iter().map(|node| Ok(format!("{:?} {};", id(node)?, view.name(node)))).collect()
    }

    fn updates(&self, view: &View, target: Node, word: &str) -> Result<Vec<Update>, Fault> {
        let insert = |place, events: Vec<Event>| Update::Insert { target, place, content: events.into() };
        let set = |local: &str| {
            let pattern = Pattern::child(Test::named(Kind::Attribute, "", local));
            Ok::<_, Fault>(match select(view, Origin::Node(target), &pattern, None)?.first() {
                Some(&target) => Update::ReplaceValue { target, value: word.into() },
                None => {
                    let attributes = vec![Attribute { name: name(local), value: word.into() }.into()];
                    Update::InsertAttributes { target, attributes }
                }
            })
        };
        Ok(vec![match self.action {
            Action::SetValue => Update::ReplaceValue { target, value: word.into() },
            Action::Empty => Update::ReplaceValue { target, value: String::new() },
            Action::Rename if view.kind(target) == Kind::Attribute => {
                Update::Rename { target, name: name(&format!("{word}2")) }
            }
            Action::Rename => Update::Rename { target, name: name(word) },
            Action::Declare => Update::Declare { target, prefix: word.into(), uri: Some("urn:p".into()) },
            Action::SetAttribute => set("k")?,
            Action::AddAttribute => set(word)?,
            // The order of two of these is left open, so both insert the same.
            Action::Insert(Place::Into) => insert(Place::Into, element("z")),
            Action::Insert(place) => insert(place, element(word)),
            Action::InsertText => insert(Place::After, vec![Event::Text(word.into())]),
            Action::InsertComment => insert(Place::Last, vec![Event::Comment(word.into())]),
            Action::Replace => Update::Replace { target, content: element(word).into() },
            Action::Move => {
                let content = view.copy(target)?;
                let root = view.find(&self.label.at_depth(1).unwrap())?.unwrap();
                return Ok(vec![Update::Delete(target), Update::Insert { target: root, place: Place::First, content }]);
            }
            _ => Update::Delete(target),
        }])
    }
}

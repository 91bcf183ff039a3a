//! What a simulated request does with its view. It is put together from the same parts as the server's handlers.

use dataguide::{GuideId, Kind, Pattern, Test};
use query::{Editor, Environment, Item, Limits, NodeEdit, Outcome, Patch, Rendered, Value};
use tree::footprint::Side;
use tree::{Binding, Fault, Label, Node, Origin, Place, Sandbox, View, WriteSet};
use xmltm_transactions::{Evaluated, WorkError};

use crate::body::Body;
use crate::expression::Expression;
use crate::grammar::{Request, patch_text};
use crate::naive::{self, NodeId};
use crate::saving::{Prepared, Row, Saving};

#[derive(Clone, Debug)]
pub enum Action {
    Request(Request),
    Expression(Expression),
    Nodes(Vec<NodeStep>),
    /// Lists the label paths, and asks for hints. Both are about the stored commits, so it runs on a snapshot.
    Census,
    /// Saves an edit of the text that a document had so many versions ago.
    Merge {
        name: &'static str,
        age: usize,
        body: Body,
    },
    /// Undoes the commit of so many versions ago.
    Revert {
        age: usize,
    },
    /// Makes documents equal to texts, in one evaluation for each list, and overtakes whoever is in its way.
    Import(Vec<Vec<Row>>),
    Commit,
}

/// A node whose id the client once got: the first that a path found so many versions ago.
#[derive(Clone, Debug)]
pub struct Pick {
    pub path: String,
    pub age: usize,
}

#[derive(Clone, Debug)]
pub struct NodeStep {
    pub node: Pick,
    pub operation: NodeOperation,
}

#[derive(Clone, Debug)]
pub enum NodeOperation {
    Get,
    Parent,
    Neighbour(Side),
    Members,
    SetValue(&'static str),
    Rename(&'static str),
    SetAttribute(&'static str, &'static str),
    Insert(Place, String),
    Replace(String),
    Move(Place, Pick),
    Delete,
}

/// One node, as the product knows it and as the model does.
#[derive(Clone, Debug)]
pub struct Handle {
    pub label: Label,
    pub id: NodeId,
}

/// An action as it was sent.
#[derive(Debug)]
pub struct Job {
    pub action: Action,
    /// For each node step, its node and the destination of a move. Any other step has its node twice.
    pub handles: Vec<[Handle; 2]>,
    pub indent: bool,
    pub saving: Option<Saving>,
}

#[derive(Default)]
pub struct Answer {
    pub text: String,
    /// The labels of the new top-level nodes.
    pub inserted: Vec<Label>,
    /// What it has changed, if anything.
    pub edits: Option<WriteSet>,
    /// Of a document that was read whole: its revision and its text.
    pub document: Option<(u64, String)>,
}

/// The code of an error that the data decided. Any other is a fault of the product, since the database never fails a read.
#[derive(Debug)]
pub struct Failure(pub String);

pub const INVALID: &str = "invalid-document";
/// In an answer, it stands before each hint.
pub const HINT: &str = "hint: ";

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Failure {
        assert!(matches!(fault, Fault::InvalidDocument(_)), "{fault}");
        Failure(INVALID.into())
    }
}

impl From<query::Error> for Failure {
    fn from(error: query::Error) -> Failure {
        match error {
            query::Error::Dynamic { code, .. } => Failure(code),
            query::Error::Fault(fault) => fault.into(),
            error @ query::Error::Static { .. } => panic!("{error}"),
        }
    }
}

impl WorkError for Failure {
    fn is_result(&self) -> bool {
        true
    }
}

pub fn not_found() -> Failure {
    Failure("not-found".into())
}

/// The collection's own prefixes.
pub fn namespaces() -> [Binding; 1] {
    [("p".into(), "u".into())]
}

pub fn evaluate(view: &View, text: &str) -> Result<Outcome, Failure> {
    Ok(query::compile(text, &Environment::default())?.evaluate(view, None, &[])?)
}

fn canonical(xml: &str) -> String {
    naive::Node::parse(xml).expect("an answer is well-formed").canonical()
}

pub fn query(view: &View, text: &str) -> Result<String, Failure> {
    shown(view, &evaluate(view, text)?)
}

/// The items, and then the hints.
pub fn shown(view: &View, outcome: &Outcome) -> Result<String, Failure> {
    let shown = |item: &Item| {
        let Rendered { kind, name, value, .. } = item.render(view)?;
        Ok(match value {
            Value::Text(xml) if matches!(kind, "element" | "document") => canonical(&xml) + "; ",
            value => format!("{} {value:?}; ", name.as_deref().unwrap_or(kind)),
        })
    };
    outcome.items.iter().map(shown).chain(outcome.hints.iter().map(|hint| Ok(format!("{HINT}{hint}; ")))).collect()
}

pub fn census(view: &View) -> Result<String, Failure> {
    let guide = view.guide();
    let is_shown = |&id: &GuideId| !matches!(guide.node(id).kind, Kind::Prolog | Kind::Namespace);
    let ids = Vec::from_iter((1..guide.size() as u32).map(GuideId).filter(is_shown));
    let mut lines = Vec::from_iter(view.committed_paths(&ids)?.into_iter().map(|id| guide.path(id)));
    lines.extend(query::compile("//a, //c, //n, //@k", &Environment::default())?.hints(view)?);
    lines.sort();
    Ok(lines.join("\n"))
}

/// A node's attributes, and then its children.
pub fn members(view: &View, node: Node) -> Result<Vec<Node>, Fault> {
    let mut members = Vec::new();
    for test in [Test::of_kind(Kind::Attribute), Test::default()] {
        members.extend(view.select(Origin::Node(node), &Pattern::child(test), None)?.collect::<Result<Vec<_>, _>>()?);
    }
    Ok(members)
}

impl NodeOperation {
    /// `target` is the destination of a move.
    pub fn edit(&self, target: Node) -> Option<NodeEdit<'_>> {
        Some(match self {
            Self::Get | Self::Parent | Self::Neighbour(_) | Self::Members => return None,
            Self::SetValue(value) => NodeEdit::SetValue(value),
            Self::Rename(name) => NodeEdit::Rename(name),
            Self::SetAttribute(name, value) => NodeEdit::SetAttribute { name, value },
            Self::Insert(place, xml) => NodeEdit::Insert { place: *place, xml },
            Self::Replace(xml) => NodeEdit::Replace { xml },
            Self::Move(place, _) => NodeEdit::Move { place: *place, target },
            Self::Delete => NodeEdit::Delete,
        })
    }

    fn writes(&self) -> bool {
        !matches!(self, Self::Get | Self::Parent | Self::Neighbour(_) | Self::Members)
    }

    /// As in the node API, the value of an element is left out.
    pub fn read(&self, view: &View, node: Node) -> Result<String, Failure> {
        let found = match self {
            Self::Parent => Vec::from_iter(view.parent(node)?),
            Self::Neighbour(side) => Vec::from_iter(view.neighbour(node, *side)?),
            Self::Members => members(view, node)?,
            _ => vec![node],
        };
        let shown = |node| match view.kind(node) {
            Kind::Document => Ok("document; ".to_owned()),
            Kind::Element => Ok(format!("{:?}; ", view.qname(node)?)),
            _ => Ok(Item::from(node).render(view).map(|item| format!("{:?} {:?}; ", item.name, item.value))?),
        };
        found.into_iter().map(shown).collect()
    }
}

impl Action {
    pub fn may_write(&self) -> bool {
        match self {
            Action::Request(request) => !matches!(request, Request::Query(_) | Request::Get(_)),
            Action::Expression(expression) => expression.is_updating,
            Action::Nodes(steps) => steps.iter().any(|step| step.operation.writes()),
            Action::Merge { .. } | Action::Revert { .. } | Action::Import(_) => true,
            Action::Census | Action::Commit => false,
        }
    }
}

impl Job {
    pub fn run(&self, view: &View, prepared: &Prepared) -> Result<Evaluated<Answer>, Failure> {
        let read = |text| Evaluated::read(Answer { text, ..Answer::default() });
        let write = |text, write_set: WriteSet, changes| {
            let (inserted, edits) = (write_set.inserted.clone(), (changes > 0).then(|| Sandbox::edits_of(&write_set)));
            Evaluated::write(Answer { text, inserted, edits, document: None }, write_set, changes)
        };
        let request = match &self.action {
            Action::Request(request) => request,
            Action::Expression(expression) => {
                let (Outcome { updates, changes, .. }, text) = expression.evaluate(view)?;
                if !expression.is_updating {
                    return Ok(read(text));
                }
                return Ok(write(text, query::plan(view, updates, self.indent)?, changes));
            }
            Action::Nodes(steps) => {
                let run =
                    || self.run_nodes(view, steps).map(|(text, editor)| write(text, editor.write_set, editor.changes));
                return if self.action.may_write() { run() } else { view.walking(run) };
            }
            Action::Census => return census(view).map(read),
            Action::Merge { .. } | Action::Revert { .. } | Action::Import(_) => {
                let (write_set, changes) = prepared.plan(view)?;
                return Ok(write(format!("{changes} changes"), write_set, changes));
            }
            Action::Commit => unreachable!("a commit is not evaluated"),
        };
        Ok(match request {
            Request::Query(text) => read(query(view, text)?),
            Request::Update(text) => {
                let Outcome { updates, changes, .. } = evaluate(view, text)?;
                write(format!("{changes} changes"), query::plan(view, updates, self.indent)?, changes)
            }
            Request::Patch(name, operations) => {
                let mut editor = Editor::new(view, self.indent);
                editor.patch(&Patch::parse(&patch_text(operations), &Limits::default())?, name)?;
                write("patched".into(), editor.write_set, editor.changes)
            }
            Request::Get(name) => {
                let revision = view.whole(name).ok_or_else(not_found)?.revision;
                let xml = Sandbox::text_in(view, name);
                Evaluated::read(Answer { text: canonical(&xml), document: Some((revision, xml)), ..Answer::default() })
            }
            Request::Put(..) => {
                let (write_set, changes) = prepared.plan(view)?;
                write(format!("replaced: {}", write_set.deletes()), write_set, changes)
            }
            Request::Delete(name) => match WriteSet::delete(view, name)? {
                write_set if write_set.deletes() => write("deleted".into(), write_set, 1),
                _ => return Err(not_found()),
            },
        })
    }

    fn run_nodes<'a>(&self, view: &'a View, steps: &[NodeStep]) -> Result<(String, Editor<'a>), Failure> {
        let mut editor = Editor::new(view, self.indent);
        let mut text = String::new();
        for (NodeStep { operation, .. }, [node, target]) in steps.iter().zip(&self.handles) {
            let find = |handle: &Handle| editor.view().find(&handle.label)?.ok_or_else(not_found);
            let (node, target) = (find(node)?, find(target)?);
            match operation.edit(target) {
                Some(edit) => drop(editor.edit(node, edit, &namespaces())?),
                None => text += &operation.read(editor.view(), node)?,
            }
        }
        Ok((text, editor))
    }
}

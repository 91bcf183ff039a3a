//! A list of node operations as one request. A request with a single operation is a list of one.

use dataguide::Kind;
use query::{Editor, Item, Rendered, Value as Text};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use transactions::Evaluated;
use tree::{Binding, Label, Node, View};

use super::operation::{Found, Operation, Reference, perform};
use super::scope::Scope;
use crate::error::{Code, Error, Result};
use crate::node_id::{label_in, node_id};
use crate::service::no_document;

#[derive(Deserialize, JsonSchema)]
pub(super) struct Step {
    /// Without it, the node that the step before has found.
    pub node: Option<Reference>,
    #[serde(flatten)]
    pub operation: Operation,
}

pub(super) struct Batch {
    pub collection: u64,
    pub namespaces: Vec<Binding>,
    pub steps: Vec<Step>,
    pub scope: Scope,
    pub indents: bool,
}

pub(super) fn find(view: &View, collection: u64, id: &str) -> Result<Node> {
    let found = label_in(collection, id).map(|label| view.find(&label)).transpose()?.flatten();
    found
        .ok_or_else(|| Code::NotFound.because(format!("there is no node {id:.80?}; it may have been deleted or moved")))
}

pub(super) fn writes(steps: &[Step]) -> bool {
    steps.iter().any(|step| step.operation.writes())
}

impl Batch {
    /// One result for each step.
    pub fn run(&self, view: &View) -> Result<Evaluated<Vec<Map<String, Value>>>> {
        if writes(&self.steps) { self.run_steps(view) } else { view.walking(|| self.run_steps(view)) }
    }

    fn run_steps(&self, view: &View) -> Result<Evaluated<Vec<Map<String, Value>>>> {
        let (mut editor, mut found, mut results) = (Editor::new(view, self.indents), Vec::new(), Vec::new());
        for (number, step) in self.steps.iter().enumerate() {
            let (labels, result) = self.step(&mut editor, step, &found).map_err(|error| match self.steps.len() {
                1 => error,
                _ => Error { detail: format!("step {number}: {}", error.detail), ..error },
            })?;
            found.push(labels);
            results.push(result);
        }
        Ok(Evaluated::write(results, editor.write_set, editor.changes))
    }

    fn step(
        &self,
        editor: &mut Editor,
        step: &Step,
        earlier: &[Vec<Label>],
    ) -> Result<(Vec<Label>, Map<String, Value>)> {
        let previous = earlier.len().checked_sub(1).map(Reference::Step);
        let reference = step.node.as_ref().or(previous.as_ref());
        let reference = reference.ok_or_else(|| Code::BadRequest.because("the first step needs a node"))?;
        let destination = match &step.operation {
            Operation::Move { to, .. } => self.resolve(editor.view(), to, earlier)?,
            _ => None,
        };
        let subject = self.resolve(editor.view(), reference, earlier)?;
        for node in subject.into_iter().chain(destination) {
            self.scope.admit(editor.base, editor.view(), node, step.operation.writes())?;
        }
        let found = match subject {
            Some(node) => perform(editor, node, &step.operation, destination, &self.namespaces)?,
            None if step.operation.writes() => {
                return Err(Code::NotFound.because("the step that it names found no such node"));
            }
            // A walk may run off the end of the tree.
            None => match step.operation {
                Operation::Children {} | Operation::Attributes {} => Found::Many(Vec::new()),
                _ => Found::One(None),
            },
        };
        let (view, mut labels) = (editor.view(), Vec::new());
        let mut item = |node: Node| {
            labels.push(view.label(node)?);
            self.item(view, node, &labels[labels.len() - 1])
        };
        let entry = match found {
            Found::One(node) => Some(("node", node.map(item).transpose()?.into())),
            Found::Many(nodes) => Some(("nodes", nodes.into_iter().map(&mut item).collect::<Result<Value>>()?)),
            Found::Xml(xml) => Some(("xml", xml.into())),
            Found::Nothing => None,
        };
        Ok((labels, entry.map(|(key, value)| (key.to_owned(), value)).into_iter().collect()))
    }

    fn resolve(&self, view: &View, reference: &Reference, earlier: &[Vec<Label>]) -> Result<Option<Node>> {
        let (step, index) = match reference {
            Reference::Id(id) => return find(view, self.collection, id).map(Some),
            Reference::Document { document } => {
                return Ok(Some(view.document(document)?.ok_or_else(|| no_document(document))?));
            }
            Reference::Step(step) => (*step, 0),
            Reference::Among(step, index) => (*step, *index),
        };
        let labels =
            earlier.get(step).ok_or_else(|| Code::BadRequest.because(format!("step {step} is no earlier step")))?;
        Ok(labels.get(index).map(|label| view.find(label)).transpose()?.flatten())
    }

    /// An element's or a document's value is left out, so that a step to it reads nothing below it.
    fn item(&self, view: &View, node: Node, label: &Label) -> Result<Value> {
        let (kind, name, value) = match view.kind(node) {
            Kind::Document => ("document", None, None),
            Kind::Element => ("element", Some(view.qname(node)?.to_string()), None),
            _ => match Item::from(node).render(view)? {
                Rendered { kind, name, value: Text::Text(text), .. } => (kind, name, Some(text)),
                Rendered { kind, name, .. } => (kind, name, None),
            },
        };
        view.budget().allocate(1024 + value.as_ref().map_or(0, String::len))?;
        let mut item =
            json!({"type": kind, "document": view.document_name(node), "id": node_id(self.collection, label)});
        let namespace = Some(view.name(node).namespace.to_string()).filter(|uri| !uri.is_empty());
        for (key, text) in [("name", name), ("namespace", namespace), ("value", value)] {
            if let Some(text) = text {
                item[key] = text.into();
            }
        }
        Ok(item)
    }
}

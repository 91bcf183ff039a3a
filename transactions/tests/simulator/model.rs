//! The collection as it would be if transactions ran one at a time.
//!
//! The state is a set of naive trees. To find out what an expression reads and which updates it asks for, the language
//! runs on a copy that has just been loaded from them, in one fragment. The updates are then applied to the naive trees,
//! so no label, edit, lock or version of the product has a part in the next state. Indentation counts as part of the
//! language: it rewrites the updates on that copy.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use dataguide::Kind;
use query::{AtNode, Limits, Patch};
use tree::{Content, Event, Label, NewAttribute, Node, Place, QName, Sandbox, Spelling, Update, View};

use crate::grammar::{DOCUMENTS, Request, patch_text};
use crate::naive::{self, Changes, New, NodeId};
use crate::work::{self, Action, Failure, Handle, INVALID, Job, members, not_found};

#[derive(Clone, Default)]
pub struct Model {
    pub documents: BTreeMap<&'static str, Rc<naive::Node>>,
    copy: Rc<OnceCell<Sandbox>>,
}

/// What the product chose where it had a choice: the place of the nodes of a plain `into`.
pub struct Choices<'a> {
    pub inserted: &'a [Label],
    /// The version when the request was evaluated. Its nodes must come after all siblings that were there by then.
    pub version: u64,
}

impl Model {
    pub fn put(&mut self, name: &'static str, document: naive::Node) -> bool {
        self.copy = Rc::default();
        self.documents.insert(name, Rc::new(document)).is_some()
    }

    /// The documents of a view in which a merge has changed this model's. A node is one of this model if its label
    /// says so.
    pub fn adopt<'a>(&self, view: &View, labels: impl Iterator<Item = (&'a Label, NodeId)>) -> Result<Model, String> {
        let mut own = BTreeMap::new();
        self.documents
            .values()
            .for_each(|document| document.each(&mut |node| own.extend(node.ids.iter().map(|id| (*id, node)))));
        let mut heirs = Heirs::new();
        for (label, id) in labels {
            if let Some(&old) = own.get(&id)
                && let Some(node) = view.find(label).unwrap()
            {
                heirs.entry(node).or_default().push((label, id, old));
            }
        }
        let mut model = Model::default();
        for (name, node) in DOCUMENTS.into_iter().filter_map(|name| Some((name, view.document(name).unwrap()?))) {
            let mut document = naive::Node::parse(&Sandbox::text_in(view, name))?;
            inherit(&mut document, view, node, &heirs);
            model.put(name, document);
        }
        Ok(model)
    }

    fn view(&self) -> View {
        let load = || {
            let mut copy = Sandbox::new(1_000_000);
            self.documents.iter().for_each(|(name, document)| copy.put(name, document.xml()).unwrap());
            copy
        };
        self.copy.get_or_init(load).snapshot()
    }

    /// The first stored node that a path finds.
    pub fn pick(&self, path: &str) -> Option<Handle> {
        let view = self.view();
        let node = work::evaluate(&view, path).ok()?.items.first()?.render(&view).ok()?.stored?;
        let node = self.counterpart(&view, node);
        Some(Handle { label: Label::parse(&node.committed.as_ref()?.0)?, id: node.ids[0] })
    }

    /// The naive node that stands where a node of the view does.
    fn counterpart(&self, view: &View, node: Node) -> &naive::Node {
        let Some(parent) = view.parent(node).unwrap() else { return &self.documents[&*view.document_name(node)] };
        let at = members(view, parent).unwrap().iter().position(|&member| member == node).unwrap();
        self.counterpart(view, parent).members().nth(at).unwrap()
    }

    /// The node of the view that stands where the naive node with this id does.
    pub fn find(&self, view: &View, id: NodeId) -> Option<Node> {
        let (name, path) = self.documents.iter().find_map(|(name, document)| Some((name, document.path_to(id)?)))?;
        Some(path.into_iter().fold(view.document(name).unwrap()?, |node, at| members(view, node).unwrap()[at]))
    }

    /// Answers a request. One that fails changes nothing.
    pub fn run(&mut self, job: &Job, choices: &Choices) -> Result<String, Failure> {
        let mut next = self.clone();
        let answer = next.run_steps(job, choices)?;
        *self = next;
        Ok(answer)
    }

    fn run_steps(&mut self, job: &Job, choices: &Choices) -> Result<String, Failure> {
        let mut text = String::new();
        match &job.action {
            Action::Request(request) => return self.run_request(request, job.indent, choices),
            Action::Expression(expression) => {
                let view = self.view();
                let (outcome, text) = expression.replay(&view)?;
                return self.apply(&view, outcome.updates, job.indent, choices).map(|()| text);
            }
            Action::Nodes(steps) => {
                for (step, [node, target]) in steps.iter().zip(&job.handles) {
                    let view = &self.view();
                    let find = |handle: &Handle| self.find(view, handle.id).ok_or_else(not_found);
                    let (node, target) = (find(node)?, find(target)?);
                    let at = AtNode { view, node, namespaces: &work::namespaces() };
                    match step.operation.edit(target) {
                        Some(edit) => self.apply(view, at.updates(edit)?, job.indent, choices)?,
                        None => text += &step.operation.read(view, node)?,
                    }
                }
            }
            Action::Census => text = work::census(&self.view())?,
            action => unreachable!("{action} is not replayed on the model"),
        }
        Ok(text)
    }

    fn run_request(&mut self, request: &Request, indent: bool, choices: &Choices) -> Result<String, Failure> {
        Ok(match request {
            Request::Query(text) => work::query(&self.view(), text)?,
            Request::Update(text) => {
                let view = self.view();
                let outcome = work::evaluate(&view, text)?;
                self.apply(&view, outcome.updates, indent, choices)?;
                format!("{} changes", outcome.changes)
            }
            Request::Patch(name, operations) => {
                let patch = Patch::parse(&patch_text(operations), &Limits::default())?;
                for operation in 0..patch.len() {
                    let view = self.view();
                    self.apply(&view, patch.updates(operation, &view, name)?, indent, choices)?;
                }
                "patched".into()
            }
            Request::Get(name) => self.documents.get(name).ok_or_else(not_found)?.canonical(),
            Request::Put(name, xml) => format!("replaced: {}", self.put(name, naive::Node::parse(xml).unwrap())),
            Request::Delete(name) => {
                self.copy = Rc::default();
                self.documents.remove(name).map(|_| "deleted".into()).ok_or_else(not_found)?
            }
        })
    }

    /// The updates with their white space. The nodes of a plain `into` go before the lines that the product has put
    /// after them.
    fn indented(&self, view: &View, updates: Vec<Update>, choices: &Choices) -> Result<Vec<Update>, Failure> {
        let mut indented = Sandbox::indented(view, updates.clone())?;
        for (position, update) in &mut indented {
            if let Some(Update::Insert { target: parent, place: Place::Into, .. }) = updates.get(*position)
                && let Update::Insert { target, place: Place::Before, .. } = update
            {
                let (siblings, parent) = (members(view, *parent)?, self.counterpart(view, *parent));
                let later = choices.children_after(parent, parent.children.len() - 1);
                *target = siblings[siblings.len() - 1 - later.next_multiple_of(2)];
            }
        }
        Ok(indented.into_iter().map(|(_, update)| update).collect())
    }

    /// A copy within its document has the declarations of its original, and the attributes as they are written there.
    fn new_nodes(&self, view: &View, target: Node, content: &Content) -> Vec<New> {
        let new = |(event, spellings): (&Event, &[Spelling])| match (event.clone(), spellings.first()) {
            (Event::Start { name, bindings, mut attributes }, Some(&Spelling::Copy { original }))
                if view.root(original) == view.root(target) =>
            {
                let original = self.counterpart(view, original);
                attributes.iter_mut().zip(&original.attributes).for_each(|(new, old)| new.value = old.value.clone());
                (Event::Start { name, bindings, attributes }, original.declarations.clone())
            }
            (event, _) => (event, Vec::new()),
        };
        content.spelled().map(new).collect()
    }

    /// A copy stays as it is written on an element of the same name, where the DTD gives it the same type.
    fn new_attribute(&self, view: &View, target: Node, new: NewAttribute) -> (QName, String) {
        let element =
            |node| if view.kind(node) == Kind::Attribute { view.parent(node).unwrap().unwrap() } else { node };
        let place = |node| (view.root(node), view.qname(element(node)).unwrap().to_string());
        let kept = new.original.filter(|&original| place(original) == place(target));
        (new.name, kept.map_or(new.value, |original| self.counterpart(view, original).value.clone()))
    }

    fn apply(&mut self, view: &View, updates: Vec<Update>, indent: bool, choices: &Choices) -> Result<(), Failure> {
        let mut by_document: BTreeMap<_, BTreeMap<NodeId, Changes>> = BTreeMap::new();
        for update in if indent { self.indented(view, updates, choices)? } else { updates } {
            let target = update.target();
            let node = self.counterpart(view, target);
            let changes = by_document.entry(view.document_name(target)).or_default().entry(node.ids[0]).or_default();
            changes.is_removed |=
                matches!(update, Update::Delete(_) | Update::Replace { .. } | Update::ReplaceAttribute { .. });
            match update {
                Update::Insert { place, content, .. } => {
                    if place == Place::Into {
                        changes.children_after_into = choices.children_after(node, node.children.len());
                    }
                    changes.inserts.entry(place).or_default().extend(self.new_nodes(view, target, &content));
                }
                Update::InsertAttributes { attributes, .. } | Update::ReplaceAttribute { attributes, .. } => {
                    changes
                        .new_attributes
                        .extend(attributes.into_iter().map(|new| self.new_attribute(view, target, new)));
                }
                Update::Delete(_) => {}
                Update::Replace { content, .. } => changes.replacement = self.new_nodes(view, target, &content),
                Update::ReplaceValue { value, .. } | Update::ReplaceText { value, .. } => changes.value = Some(value),
                Update::Rename { name, .. } => changes.name = Some(name),
                Update::Declare { prefix, uri, .. } => {
                    changes.declarations.push((prefix.to_string(), uri.map(|uri| uri.to_string())));
                }
            }
        }
        for (name, changes) in by_document {
            self.copy = Rc::default();
            let document = Rc::make_mut(self.documents.get_mut(&*name).unwrap());
            if !document.update(&changes) {
                return Err(Failure(INVALID.into()));
            }
        }
        Ok(())
    }
}

/// For the nodes of a view, the known labels that lead to each, with the id and the naive node that they stood for.
type Heirs<'a> = HashMap<Node, Vec<(&'a Label, NodeId, &'a naive::Node)>>;

fn inherit(naive: &mut naive::Node, view: &View, node: Node, heirs: &Heirs) {
    for &(label, id, old) in heirs.get(&node).into_iter().flatten() {
        if view.label(node).unwrap() == *label {
            naive.ids[0] = id;
            naive.committed = old.committed.clone().filter(|(bytes, _)| bytes == label.as_bytes());
        } else {
            naive.ids.push(id);
        }
    }
    let naive_members = naive.attributes.iter_mut().chain(&mut naive.children);
    naive_members.zip(members(view, node).unwrap()).for_each(|(naive, node)| inherit(naive, view, node, heirs));
}

impl Choices<'_> {
    /// How many of a parent's last children before `end` the product has put after the request's new ones. Only those count that
    /// others have committed since the request was evaluated.
    fn children_after(&self, parent: &naive::Node, end: usize) -> usize {
        let Some((parent_label, _)) = &parent.committed else { return 0 };
        let siblings = self.inserted.iter().filter(|label| label.parent().as_bytes() == parent_label);
        let Some(last) = siblings.map(Label::as_bytes).max() else { return 0 };
        let follows = |child: &&naive::Node| {
            child.committed.as_ref().is_some_and(|(label, version)| *version > self.version && **label > *last)
        };
        parent.children[..end].iter().rev().take_while(follows).count()
    }
}

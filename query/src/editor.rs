//! Requests with several edits, of which each sees the outcome of those before it: patches, and lists of node edits.

use tree::{Binding, Label, Manner, Node, Update, View, WriteSet};

use crate::error::Error;
use crate::nodes::{AtNode, NodeEdit};
use crate::patch::Patch;

/// Plans the updates of one expression. With `indent`, elements come and go with their lines.
pub fn plan(view: &View, updates: Vec<Update>, indent: bool) -> Result<WriteSet, Error> {
    Ok(tree::plan_with(view, updates, Manner { indent, moves: false })?)
}

/// The state of such a request between two edits.
pub struct Editor<'a> {
    /// The view before the first edit.
    pub base: &'a View,
    after: Option<View>,
    indent: bool,
    pub write_set: WriteSet,
    /// The number of edits so far.
    pub changes: usize,
}

impl<'a> Editor<'a> {
    pub fn new(base: &'a View, indent: bool) -> Editor<'a> {
        Editor { base, after: None, indent, write_set: WriteSet::default(), changes: 0 }
    }

    /// The documents as the edits so far have left them.
    pub fn view(&self) -> &View {
        self.after.as_ref().unwrap_or(self.base)
    }

    pub fn patch(&mut self, patch: &Patch, document: &str) -> Result<(), Error> {
        for operation in 0..patch.len() {
            self.add(plan(self.view(), patch.updates(operation, self.view(), document)?, self.indent)?);
        }
        Ok(())
    }

    /// Returns the node that has a new name or value, or else the new nodes.
    pub fn edit(&mut self, node: Node, edit: NodeEdit, namespaces: &[Binding]) -> Result<Vec<Node>, Error> {
        let view = self.view();
        let updates = AtNode { view, node, namespaces }.updates(edit)?;
        let changed = match updates[..] {
            [Update::ReplaceValue { target, .. } | Update::Rename { target, .. }] => Some(view.label(target)?),
            _ => None,
        };
        let moves = matches!(edit, NodeEdit::Move { .. });
        let step = tree::plan_with(view, updates, Manner { indent: self.indent, moves })?;
        let labels: Vec<Label> = changed.map_or_else(|| step.inserted.clone(), |label| vec![label]);
        self.add(step);
        Ok(labels.iter().filter_map(|label| self.view().find(label).transpose()).collect::<Result<_, _>>()?)
    }

    fn add(&mut self, step: WriteSet) {
        self.after = Some(step.view(self.view()));
        self.write_set.extend(step);
        self.changes += 1;
    }
}

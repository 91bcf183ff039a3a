//! From updates on nodes to edits on labels, tried out on a copy of the state.
//!
//! Planning changes nothing. It records the writes in the view's footprint, and makes the new images, so that the
//! version store has little left to do once the locks are held.

mod bindings;
mod draft;
mod extents;
mod limit;
mod placing;
mod planner;
mod wellformed;

use std::sync::Arc;

use dataguide::GuideId;

pub(crate) use draft::{Draft, Step};

use crate::fragment::state::{Document, Identity};
use crate::fragment::text::Edit;
use crate::model::content::{Attribute, Event, QName};
use crate::model::fault::Fault;
use crate::model::footprint::{Span, Target, Write};
use crate::model::label::Label;
use crate::view::{Node, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Place {
    /// At the end, with no promise of order among concurrent inserts of this kind.
    Into,
    First,
    Last,
    Before,
    After,
}

/// The caller has checked kinds, names and characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Update {
    Insert {
        target: Node,
        place: Place,
        content: Vec<Event>,
    },
    InsertAttributes {
        target: Node,
        attributes: Vec<Attribute>,
    },
    Delete(Node),
    Replace {
        target: Node,
        content: Vec<Event>,
    },
    ReplaceAttribute {
        target: Node,
        attributes: Vec<Attribute>,
    },
    ReplaceValue {
        target: Node,
        value: String,
    },
    Rename {
        target: Node,
        name: QName,
    },
    /// Adds, changes or removes a namespace declaration. The names that use its prefix follow it.
    Declare {
        target: Node,
        prefix: Arc<str>,
        uri: Option<Arc<str>>,
    },
}

/// How updates are carried out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Manner {
    /// Among indented siblings, a node that comes gets a line of its own, and one that goes takes its line along.
    pub indent: bool,
    /// The updates are the delete of a node and the insert of its copy, and the locks are told that they are a move.
    pub moves: bool,
}

/// What a request is about to change.
#[derive(Default)]
pub struct WriteSet {
    pub(crate) steps: Vec<Vec<Edit>>,
    pub(crate) draft: Draft,
    /// Documents that come (true) or go.
    pub(crate) listings: Vec<(Arc<Identity>, bool)>,
    /// The labels of the new top-level nodes.
    pub inserted: Vec<Label>,
}

/// Plans updates with the outcome that the XQuery Update Facility gives them, whatever their order.
pub fn plan(view: &View, updates: &[Update]) -> Result<WriteSet, Fault> {
    plan_with(view, updates, Manner::default())
}

pub fn plan_with(view: &View, updates: &[Update], manner: Manner) -> Result<WriteSet, Fault> {
    planner::plan(view, updates, manner.moves)
}

impl WriteSet {
    /// Gives a staged document its name, which another document may have to give up.
    pub fn put(view: &View, staged: &Identity) -> Result<WriteSet, Fault> {
        let mut write_set = WriteSet::delete(view, &staged.name)?;
        let document = view.state.documents.get(&staged.id);
        write_set.list(view, document.ok_or_else(|| Fault::Damaged("a staged document is gone".into()))?, true)?;
        Ok(write_set)
    }

    /// Deletes the document of this name, if there is one.
    pub fn delete(view: &View, name: &str) -> Result<WriteSet, Fault> {
        let mut write_set = WriteSet::default();
        view.named(name).map(|document| write_set.list(view, document, false)).transpose()?;
        Ok(write_set)
    }

    fn list(&mut self, view: &View, document: &Arc<Document>, listed: bool) -> Result<(), Fault> {
        let (label, name) = (document.label(), document.identity.name.clone());
        let extents = match view.existing(document, &label).and_then(|root| view.extents(&root)) {
            // One that cannot be read must still be able to go.
            Err(Fault::Damaged(_)) if !listed => view.possible_extents(document, GuideId::ROOT)?,
            extents => extents?,
        };
        let node = Target { span: Span::subtree(&label), label, guide: GuideId::ROOT };
        view.record_write(Write::Document { name, node, extents });
        self.listings.push((document.identity.clone(), listed));
        Ok(())
    }

    /// Whether a document goes.
    pub fn deletes(&self) -> bool {
        self.listings.iter().any(|(_, listed)| !listed)
    }

    /// The view that this write set was made with, as it would be afterwards. Both add to one footprint.
    pub fn view(&self, before: &View) -> View {
        let state = self.draft.applied_to(&before.state);
        before.see_writes();
        before.of(state, self.draft.changed.values().map(|changed| changed.base.address.clone()))
    }

    /// Adds a write set of updates that was made with [`WriteSet::view`].
    pub fn extend(&mut self, later: WriteSet) {
        self.steps.extend(later.steps);
        self.draft.extend(later.draft);
        self.inserted.extend(later.inserted);
    }
}

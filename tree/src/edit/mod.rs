//! From updates on nodes to edits on labels, tried out on a copy of the state.
//!
//! Planning changes nothing. It records the writes in the view's footprint, and makes the new images, so that the
//! version store has little left to do once the locks are held.

mod allowance;
mod bindings;
mod content;
mod draft;
mod extents;
mod indent;
mod limit;
mod placing;
mod planner;
mod verbatim;
mod wellformed;
mod wishes;
mod writer;

use std::collections::BTreeMap;
use std::sync::Arc;

use dataguide::GuideId;

pub(crate) use bindings::Bindings;
pub use content::{Content, NewAttribute, Spelling, Spellings};
pub(crate) use draft::{Draft, Step};
pub(crate) use indent::indent;
pub(crate) use verbatim::{Splice, keep_to_allowance, outline_of, plan_splices};

use crate::fragment::state::{Document, Identity};
use crate::fragment::text::Edit;
use crate::model::content::QName;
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
        content: Content,
    },
    InsertAttributes {
        target: Node,
        attributes: Vec<NewAttribute>,
    },
    Delete(Node),
    Replace {
        target: Node,
        content: Content,
    },
    ReplaceAttribute {
        target: Node,
        attributes: Vec<NewAttribute>,
    },
    ReplaceValue {
        target: Node,
        value: String,
    },
    /// A new value for a text node, in which some parts are CDATA sections.
    ReplaceText {
        target: Node,
        value: String,
        spellings: Spellings,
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

impl Update {
    pub fn target(&self) -> Node {
        let (Update::Insert { target, .. }
        | Update::InsertAttributes { target, .. }
        | Update::Delete(target)
        | Update::Replace { target, .. }
        | Update::ReplaceAttribute { target, .. }
        | Update::ReplaceValue { target, .. }
        | Update::ReplaceText { target, .. }
        | Update::Rename { target, .. }
        | Update::Declare { target, .. }) = self;
        *target
    }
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
    /// The labels of the nodes that the updates put in, in their order, without descendants and indentation.
    pub inserted: Vec<Label>,
}

/// Plans updates with the outcome that the XQuery Update Facility gives them, whatever their order.
pub fn plan(view: &View, updates: &[Update]) -> Result<WriteSet, Fault> {
    planner::plan(view, updates.iter().enumerate(), &BTreeMap::new(), false)
}

pub fn plan_with(view: &View, updates: Vec<Update>, manner: Manner) -> Result<WriteSet, Fault> {
    if !manner.indent {
        return planner::plan(view, updates.iter().enumerate(), &BTreeMap::new(), manner.moves);
    }
    let indented = indent(view, updates)?;
    let updates = indented.updates.iter().map(|(position, update)| (*position, update));
    planner::plan(view, updates, &indented.shared, manner.moves)
}

impl WriteSet {
    /// Gives a staged document its name, which another document may have to give up.
    pub fn put(view: &View, staged: &Identity) -> Result<WriteSet, Fault> {
        let mut write_set = WriteSet::delete(view, &staged.name)?;
        write_set.list(view, view.staged(staged)?, true)?;
        Ok(write_set)
    }

    /// Deletes the document of this name, if there is one.
    pub fn delete(view: &View, name: &str) -> Result<WriteSet, Fault> {
        let mut write_set = WriteSet::default();
        view.named(name).map(|document| write_set.list(view, document, false)).transpose()?;
        Ok(write_set)
    }

    /// Like [`WriteSet::delete`], but the name counts as written even if no document has it.
    pub fn vacate(view: &View, name: &str) -> Result<WriteSet, Fault> {
        let write_set = WriteSet::delete(view, name)?;
        if !write_set.deletes() {
            let label = Label::document(view.context.stamp());
            let node = Target { span: Span::subtree(&label), label, guide: GuideId::ROOT };
            view.record_write(Write::Document { name: name.into(), node, extents: Vec::new() });
        }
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

    /// Adds a write set that was made with [`WriteSet::view`], or that concerns other documents.
    pub fn extend(&mut self, later: WriteSet) {
        self.steps.extend(later.steps);
        self.draft.extend(later.draft);
        self.listings.extend(later.listings);
        self.inserted.extend(later.inserted);
    }
}

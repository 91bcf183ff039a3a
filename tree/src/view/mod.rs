//! The one way to read stored nodes. It records the footprint of every read, so no expression can leave one out.
//!
//! `walk` moves between nodes and records nothing; the other files are the public reads built on it.

mod census;
mod constraint;
mod count;
mod excerpt;
mod lookup;
mod navigate;
mod page;
mod path;
mod read;
mod rows;
mod scan;
mod select;
mod text;
mod trail;
mod walk;

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::Bound;
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{Guide, GuideId, Kind, Name, Pattern};
use rustc_hash::FxHashMap;

pub use constraint::Constraint;
pub(crate) use excerpt::cut;
pub use navigate::Siblings;
pub(crate) use page::At;
pub(crate) use path::PathFinder;
pub use rows::{Portion, RowChanges};
pub use select::{Origin, Selection};
pub use text::DocumentText;

use crate::budget::Budget;
use crate::context::Context;
use crate::fragment::cache::Address;
use crate::fragment::state::{Document, State};
use crate::model::fault::Fault;
use crate::model::footprint::{Footprint, Read, Scope, Span, Write};
use crate::model::label::Label;

/// A stored node. It is valid for the view that gave it, and keeps no image in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    page: u32,
    index: u32,
    guide: GuideId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recording {
    /// For snapshots, which take no locks.
    Nothing,
    Reads,
    /// Also the last node that each path finds, so that update locks can leave out nodes that a request only passes.
    ReadsForUpdate,
    /// Also each node that a path finds, for locks that outlast those on the path.
    ReadsAndFinds,
}

/// What a view and those derived from it have in common.
struct Account {
    budget: Budget,
    footprint: RefCell<Footprint>,
    fragments: Cell<usize>,
    side_tables: RefCell<BTreeSet<String>>,
}

pub struct View {
    pub(crate) context: Arc<Context>,
    pub(crate) state: State,
    /// Beside a working state: the committed one, which has the nodes that a rollback would bring back.
    committed: Option<State>,
    /// Beside a working state: the one that snapshots see, if that may be behind the committed one.
    stored: Option<State>,
    /// Fragments that a request under way has changed. No index knows their values.
    unindexed: Vec<Arc<Address>>,
    recording: Cell<Recording>,
    account: Rc<Account>,
    pages: RefCell<page::Pages>,
    resolved: RefCell<FxHashMap<(GuideId, Pattern), Rc<scan::Paths>>>,
    trail: RefCell<Option<trail::Trail>>,
}

impl View {
    pub fn new(context: Arc<Context>, state: State, committed: Option<State>, how: Recording, budget: Budget) -> View {
        let (footprint, fragments, side_tables) = Default::default();
        let account = Rc::new(Account { budget, footprint, fragments, side_tables });
        let (pages, resolved, trail) = Default::default();
        let (unindexed, recording) = (Vec::new(), Cell::new(how));
        View { context, state, committed, stored: None, unindexed, recording, account, pages, resolved, trail }
    }

    /// Tells a view of the working state which commits are stored.
    pub fn with_stored(self, stored: State) -> View {
        View { stored: Some(stored), ..self }
    }

    /// A view of another state that adds to this one's footprint and budget.
    pub(crate) fn of(&self, state: State, changed: impl Iterator<Item = Arc<Address>>) -> View {
        View {
            context: self.context.clone(),
            state,
            committed: self.committed.clone(),
            stored: self.stored.clone(),
            unindexed: self.unindexed.iter().cloned().chain(changed).collect(),
            recording: self.recording.clone(),
            account: self.account.clone(),
            pages: RefCell::default(),
            resolved: RefCell::default(),
            trail: RefCell::default(),
        }
    }

    pub(crate) fn of_committed(&self) -> Option<View> {
        Some(self.of(self.committed.clone()?, std::iter::empty()))
    }

    /// A view of a past state, or of any other that is committed. It records nothing, and shares this one's budget.
    pub fn of_past(&self, state: &State) -> View {
        let view = self.of(state.clone(), std::iter::empty());
        View { committed: None, stored: None, unindexed: Vec::new(), recording: Cell::new(Recording::Nothing), ..view }
    }

    /// A view of what anyone may see without a lock.
    fn of_stored(&self) -> View {
        let state = self.stored.as_ref().or(self.committed.as_ref()).unwrap_or(&self.state);
        self.of(state.clone(), std::iter::empty())
    }

    pub fn budget(&self) -> &Budget {
        &self.account.budget
    }

    pub fn guide(&self) -> &Guide {
        self.state.past.as_ref().and_then(|past| past.own_guide.as_ref()).unwrap_or(&self.context.guide)
    }

    pub(crate) fn see_writes(&self) {
        self.account.footprint.borrow_mut().see_writes();
    }

    /// Takes what was recorded so far.
    pub fn footprint(&self) -> Footprint {
        self.account.footprint.take()
    }

    /// How many fragments were looked into.
    pub fn fragments_read(&self) -> usize {
        self.account.fragments.get()
    }

    /// The names of the side tables that gave candidates.
    pub fn side_tables_read(&self) -> Vec<String> {
        self.account.side_tables.borrow().iter().cloned().collect()
    }

    /// Whether what is read will be locked.
    pub fn records(&self) -> bool {
        self.recording.get() != Recording::Nothing
    }

    fn record(&self, read: Read, node: Label, span: Span) {
        if self.records() {
            self.account.footprint.borrow_mut().record(read, Scope::new(Some(node), span));
        }
    }

    /// Records a read of one node.
    pub(crate) fn record_at(&self, at: &At, read: fn(GuideId) -> Read) -> Result<(), Fault> {
        if self.records() && !self.trail.borrow_mut().as_mut().is_some_and(|trail| trail.takes_read(at.node(), read)) {
            let read = if at.kind() == Kind::Text { Read::Value } else { read };
            self.record(read(at.guide()), at.label(), self.reach(at)?);
        }
        Ok(())
    }

    pub(crate) fn record_write(&self, write: Write) {
        self.account.footprint.borrow_mut().writes.push(write);
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Arc<Document>> {
        let document = self.state.document(name);
        if self.records() {
            let read = Read::Document { name: name.into(), exists: document.is_some() };
            self.record(read, Label::collection(), Span::everything());
        }
        document
    }

    pub fn document(&self, name: &str) -> Result<Option<Node>, Fault> {
        Ok(self.named(name).map(|document| self.document_node(document)))
    }

    /// The documents whose names begin with a prefix.
    pub fn documents(&self, prefix: &str) -> Result<Vec<Node>, Fault> {
        let listed =
            self.list(Bound::Included(prefix)).take_while(|document| document.identity.name.starts_with(prefix));
        listed.map(|document| self.budget().work(1).map(|()| self.document_node(document))).collect()
    }

    fn list<'a>(&'a self, from: Bound<&str>) -> impl Iterator<Item = &'a Arc<Document>> + use<'a> {
        self.record(Read::Documents, Label::collection(), Span::everything());
        self.state.documents(from)
    }

    /// Up to `limit` documents by name, with their sizes and revisions: that reads all of each.
    pub fn listing(&self, prefix: &str, after: Option<&str>, limit: usize) -> Vec<Arc<Document>> {
        let from = after.filter(|after| *after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let listed = self.list(from).take_while(|document| document.identity.name.starts_with(prefix));
        listed.take(limit).map(|document| self.read_whole(document)).collect()
    }

    /// A document for reading its text or revision.
    pub fn whole(&self, name: &str) -> Option<Arc<Document>> {
        self.named(name).map(|document| self.read_whole(document))
    }

    fn read_whole(&self, document: &Arc<Document>) -> Arc<Document> {
        self.record(Read::Subtree(GuideId::ROOT), document.label(), Span::subtree(&document.label()));
        document.clone()
    }

    pub fn document_name(&self, node: Node) -> Arc<str> {
        self.pages.borrow().document(node).identity.name.clone()
    }

    /// The document node above a node.
    pub fn root(&self, node: Node) -> Result<Node, Fault> {
        let document = self.pages.borrow().document(node).clone();
        Ok(self.document_node(&document))
    }

    pub fn kind(&self, node: Node) -> Kind {
        self.guide().node(node.guide).kind
    }

    pub fn name(&self, node: Node) -> &Name {
        &self.guide().node(node.guide).name
    }

    /// Document order, with documents ordered by name.
    pub fn order(&self, a: Node, b: Node) -> Ordering {
        if a.page == b.page { a.index.cmp(&b.index) } else { self.pages.borrow().order(a, b) }
    }

    pub fn label(&self, node: Node) -> Result<Label, Fault> {
        Ok(self.at(node)?.label())
    }

    /// Whether `node` lies in the subtree of `ancestor`, which includes `ancestor` itself.
    pub fn contains(&self, ancestor: Node, node: Node) -> Result<bool, Fault> {
        if ancestor.page == node.page {
            let at = self.at(ancestor)?;
            return Ok((at.index..at.outline().next(at.index)).contains(&(node.index as usize)));
        }
        let above = |path: GuideId| path == ancestor.guide;
        Ok(self.guide().ancestors(node.guide).any(above) && self.label(ancestor)?.contains(&self.label(node)?))
    }

    /// The node with a label. Any piece of a joined text node stands for all of it.
    pub fn find(&self, label: &Label) -> Result<Option<Node>, Fault> {
        let recorded = |view: &View| {
            let Some(at) = view.named_by(label)? else { return Ok(None) };
            let at = view.run_start(at)?;
            view.record_at(&at, Read::Node).map(|()| Some(at.node()))
        };
        let found = recorded(self)?;
        // It is gone only once its delete is committed and stored. Until then, whoever deleted it holds it locked.
        if found.is_none() && self.records() {
            recorded(&self.of_stored())?;
        }
        Ok(found)
    }
}

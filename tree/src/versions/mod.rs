//! The committed and the working state of a collection, and the redo records between them.
//!
//! ```text
//! committed image  +  redo of T1, T2        =  working image
//!
//! T1 commits       committed  :=  committed + redo of T1
//! T1 rolls back    working    :=  committed + redo of T2
//! a crash          working    :=  committed
//! ```
//!
//! All three are one function, [`rebuild`]: the before-image, which is the committed one, plus the redo records of a
//! chosen set of transactions. It gives the same result in any order of transactions, because edits are addressed by
//! label and the locks let only edits that commute be open together.
//!
//! **Invariant.** Both states have the same fragment boundaries, and a fragment without redo records is the very same
//! in both.
//!
//! The version store does no I/O. It notes what the database does not have yet, and hands that over as [`Changes`].

mod changes;
mod commit;
mod loading;
mod preview;
mod revisions;
mod split;
mod storable;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use changes::{Changes, Redo};
pub use commit::{ChangedDocument, Commit, NewCommit};
pub use loading::{Loading, Staged};
pub(crate) use split::divide;
pub use storable::refuse_unstorable;

use self::revisions::Writers;
use crate::budget::Budget;
use crate::context::Context;
use crate::edit::{Draft, Step, WriteSet};
use crate::fragment::cache::{Address, Fragment};
use crate::fragment::directory::Directory;
use crate::fragment::image::Image;
use crate::fragment::state::{Document, Identity, State};
use crate::fragment::summary::Summary;
use crate::fragment::text::{Edit, KeyRange, Outline};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::transaction::TransactionId;

/// A document as the database lists it.
pub struct StoredDocument {
    pub identity: Identity,
    pub revision: u64,
    pub bytes: u64,
    /// Each fragment's id, the bytes of the label at which it starts, and its summary.
    pub fragments: Vec<(u64, Vec<u8>, Summary)>,
}

/// What a transaction has changed.
#[derive(Default)]
struct Open {
    /// The starts of the fragments in which the transaction has redo records.
    fragments: BTreeSet<Label>,
    /// The ids of the documents that it has edited.
    documents: BTreeSet<u64>,
    listings: Vec<(Arc<Identity>, bool)>,
    /// The elements that it has given a value in place of their children.
    replaced: Vec<Label>,
}

pub struct VersionStore {
    context: Arc<Context>,
    committed: State,
    working: State,
    /// The redo records of each fragment, by the fragment's start. They are in the order in which they were applied.
    redo: BTreeMap<Label, Vec<(TransactionId, Step)>>,
    open: FxHashMap<TransactionId, Open>,
    /// The open transactions that have edited each document, by the document's id.
    writers: FxHashMap<u64, Writers>,
    /// No edit makes a document longer than this.
    max_document_bytes: u64,
    /// Whether commits are kept for the history.
    keeps_history: bool,
    /// Fragments that the indexes have not seen yet.
    fresh: Vec<(Arc<Identity>, Arc<Fragment>)>,
    unwritten: changes::Unwritten,
}

/// A before-image with redo records applied.
pub(crate) fn rebuild<'a>(
    before: &Outline,
    steps: impl IntoIterator<Item = &'a Step>,
) -> Result<Option<Outline>, Fault> {
    steps
        .into_iter()
        .try_fold(None, |rebuilt: Option<Outline>, step| rebuilt.as_ref().unwrap_or(before).edited(step).map(Some))
}

/// One fragment as the committed state has it and as the working state has it.
struct Pair {
    identity: Arc<Identity>,
    committed: Arc<Fragment>,
    working: Arc<Fragment>,
}

impl VersionStore {
    /// A version store over committed documents. All paths of the context's guide count as stored.
    pub fn new(context: Arc<Context>, documents: Vec<StoredDocument>) -> Result<VersionStore, Fault> {
        let mut state = State::default();
        for StoredDocument { identity, revision, bytes, mut fragments } in documents {
            fragments.sort_unstable_by(|a, b| a.1.cmp(&b.1));
            let fragments = fragments.into_iter().map(|(id, start, summary)| {
                let address = Address { document: identity.id, id, start: Label::from_bytes(&start) };
                Fragment::stored(&context.cache, Arc::new(address), summary)
            });
            let directory = Directory::new(fragments.collect())
                .ok_or_else(|| Fault::Damaged(format!("'{}' has no fragments", identity.name)))?;
            state.names.insert(identity.name.clone(), identity.id);
            let document = Document { identity: Arc::new(identity), revision, bytes, listed: true, directory };
            state.documents.insert(document.identity.id, Arc::new(document));
        }
        context.indexes.advance([state.clone(), state.clone()], &[]);
        let (redo, open, writers, fresh) = Default::default();
        let unwritten = changes::Unwritten::new(context.guide.size());
        let (committed, max_document_bytes) = (state.clone(), u64::MAX);
        Ok(VersionStore {
            context,
            committed,
            working: state,
            redo,
            open,
            writers,
            max_document_bytes,
            keeps_history: false,
            fresh,
            unwritten,
        })
    }

    pub fn with_max_document_bytes(self, max_document_bytes: u64) -> VersionStore {
        VersionStore { max_document_bytes, ..self }
    }

    /// Takes effect with the next commit. Says whether commits were kept until now.
    pub fn keep_history(&mut self, keeps: bool) -> bool {
        std::mem::replace(&mut self.keeps_history, keeps)
    }

    /// The revision of a document as an open transaction sees it. For one that has ended, it is the committed revision.
    pub fn revision(&mut self, transaction: TransactionId, name: &str) -> Option<u64> {
        let id = self.working.document(name)?.identity.id;
        let committed = self.committed.documents.get(&id)?.revision;
        Some(self.writers.get_mut(&id).map_or(committed, |all| all.revision_for(transaction, committed, &self.context)))
    }

    pub fn committed(&self) -> &State {
        &self.committed
    }

    pub fn working(&self) -> &State {
        &self.working
    }

    /// Makes a write set part of the working state. The transaction must hold the locks for it.
    ///
    /// [`Fault::Damaged`], here and in the other methods, leaves the version store unfit for use. After any other fault
    /// nothing has changed; [`Fault::Interrupted`] asks for the write set to be made again.
    pub fn apply(&mut self, transaction: TransactionId, write_set: WriteSet) -> Result<(), Fault> {
        let WriteSet { steps, mut draft, listings, .. } = write_set;
        if !draft.fits(&self.working) {
            let mut state = self.working.clone();
            draft = Draft::default();
            for edits in &steps {
                let next = Draft::new(&self.context, &state, edits, &Budget::resident_only())?;
                state = next.applied_to(&state);
                draft.extend(next);
            }
        }
        self.refuse_unstorable(&steps, &draft)?;
        let growth = draft.growth();
        growth.iter().try_for_each(|(&id, &change)| self.refuse_oversize(transaction, id, change))?;
        let open = self.open.entry(transaction).or_default();
        open.documents.extend(growth.keys());
        open.replaced.extend(steps.iter().flatten().filter_map(Edit::emptied));
        self.unwritten.log(transaction, steps, self.context.stamp());
        for (start, changed) in draft.changed {
            changed.base.pin(&changed.base_image);
            self.touch(&start);
            self.working.replace(&changed.base, changed.base_image.own().len(), vec![changed.result.clone()]);
            self.note_redo(&start, changed.steps.into_iter().map(|step| (transaction, step)));
            self.fresh.push((changed.identity, changed.result));
            self.split(&start).map_err(Fault::into_damage)?;
        }
        for (id, change) in growth {
            let (writers, committed) = (self.writers.entry(id).or_default(), self.committed.documents[&id].revision);
            writers.edit(transaction, change, committed, &self.context);
            self.working.change(id, |document| document.revision = writers.working_revision(committed, &self.context));
        }
        for (identity, listed) in listings {
            self.working.set_listed(&identity, listed);
            self.open.entry(transaction).or_default().listings.push((identity, listed));
        }
        self.advance();
        Ok(())
    }

    /// Refuses a change of size after which the document could pass its limit, whichever open transactions commit.
    fn refuse_oversize(&self, transaction: TransactionId, id: u64, change: i64) -> Result<(), Fault> {
        let (committed, working) = (&self.committed.documents[&id], &self.working.documents[&id]);
        let growth = self.writers.get(&id).map_or(change, |writers| writers.most_growth_with(transaction, change));
        let most = committed.bytes.saturating_add_signed(growth).max(working.bytes.saturating_add_signed(change));
        if change <= 0 || most <= self.max_document_bytes {
            return Ok(());
        }
        let (name, limit) = (&working.identity.name, self.max_document_bytes >> 20);
        Err(Fault::Limit(format!(
            "the document {name:?} would have {most} bytes, with what open transactions have added, and may have \
             {limit} MiB (max_document_mb)"
        )))
    }

    /// Gives what the history needs of the commit, if one is kept.
    pub fn commit(&mut self, transaction: TransactionId) -> Result<Option<NewCommit>, Fault> {
        let Open { fragments, documents, listings, mut replaced } = self.open.remove(&transaction).unwrap_or_default();
        let before = self.keeps_history.then(|| self.committed.clone());
        let was_listed = |id| before.as_ref().is_some_and(|state| state.documents.get(&id).is_some_and(|it| it.listed));
        let (mut ranges, mut images) = (Vec::new(), Vec::new());
        self.unwritten.end(transaction);
        for start in &fragments {
            let [old, new] = self.settle(start, transaction, true).map_err(Fault::into_damage)?;
            if let Some(before) = before.as_ref().filter(|_| was_listed(old.address.document)) {
                ranges.push(before.documents[&old.address.document].range(&old));
                images.push([old.pinned_image(), new.pinned_image()]);
            }
        }
        documents.iter().for_each(|&id| self.revise(id, transaction, true));
        for (identity, listed) in &listings {
            self.committed.set_listed(identity, *listed);
            self.unwritten.documents.insert(identity.id);
            if was_listed(identity.id) {
                self.unwritten.kept.insert(identity.id, self.committed.documents[&identity.id].clone());
            }
        }
        let edited = documents.iter().filter(|_| self.keeps_history).map(|id| &self.committed.documents[id].identity);
        let names = edited.chain(listings.iter().map(|(identity, _)| identity)).map(|it| it.name.clone()).collect();
        listings.iter().for_each(|(identity, _)| self.discard(identity));
        self.advance();
        replaced.sort_unstable();
        let commit = |before| Commit { replaced, ..Commit::new(before, self.committed.clone(), names, ranges) };
        Ok(before.map(|before| NewCommit { commit: commit(before), images }))
    }

    pub fn roll_back(&mut self, transaction: TransactionId) -> Result<(), Fault> {
        self.take_back(transaction)?.iter().for_each(|(identity, _)| self.discard(identity));
        Ok(())
    }

    /// Like a rollback, but the documents that the transaction has put stay staged. Gives those that it had put or deleted.
    pub fn take_back(&mut self, transaction: TransactionId) -> Result<Vec<(Arc<Identity>, bool)>, Fault> {
        let Some(Open { fragments, documents, listings, .. }) = self.open.remove(&transaction) else {
            return Ok(Vec::new());
        };
        self.unwritten.end(transaction);
        for start in &fragments {
            self.settle(start, transaction, false).map_err(Fault::into_damage)?;
        }
        documents.into_iter().for_each(|id| self.revise(id, transaction, false));
        listings.iter().rev().for_each(|(identity, listed)| self.working.set_listed(identity, !listed));
        self.advance();
        Ok(listings)
    }

    /// Takes a transaction's redo records out of a fragment. A commit adds them to the committed image, and a rollback
    /// rebuilds the working image without them. Gives the version that was replaced, and the one in its place.
    fn settle(
        &mut self,
        start: &Label,
        transaction: TransactionId,
        commits: bool,
    ) -> Result<[Arc<Fragment>; 2], Fault> {
        self.touch(start);
        let pair = self.pair(start);
        let records = self.redo.remove(start).unwrap_or_default();
        let (own, others): (Vec<_>, Vec<_>) = records.into_iter().partition(|record| record.0 == transaction);
        let (old, other) = if commits { (&pair.committed, &pair.working) } else { (&pair.working, &pair.committed) };
        let chosen = if others.is_empty() {
            &[][..]
        } else if commits {
            &own
        } else {
            &others
        };
        let new = match rebuild(&pair.committed.pinned_image().outline, chosen.iter().map(|record| &record.1))? {
            Some(outline) => {
                let image = self.context.make_image(outline, &self.range(&pair.working), &pair.identity)?;
                self.fragment(&pair.identity, old.address.clone(), image)
            }
            None => other.clone(),
        };
        let (id, is_last) = (pair.identity.id, others.is_empty() && !self.has_redo(pair.identity.id));
        let (state, twin) =
            if commits { (&mut self.committed, &self.working) } else { (&mut self.working, &self.committed) };
        match twin.documents.get(&id).filter(|_| is_last) {
            Some(twin) => state.change(id, |own| (own.directory, own.bytes) = (twin.directory.clone(), twin.bytes)),
            None => state.replace(old, old.pinned_image().own().len(), vec![new.clone()]),
        }
        old.retire();
        if !others.is_empty() {
            self.redo.insert(start.clone(), others);
        } else if new.pinned_image().own().is_empty() && start.steps() > 1 {
            self.committed.replace(&new, 0, Vec::new());
            self.working.replace(&new, 0, Vec::new());
            new.retire();
        }
        Ok([old.clone(), new])
    }

    fn has_redo(&self, document: u64) -> bool {
        let label = Label::document(document);
        self.redo.range(label.clone()..label.end()).next().is_some()
    }

    /// Gives a document its revisions after the end of a transaction that has edited it.
    fn revise(&mut self, id: u64, transaction: TransactionId, commits: bool) {
        let (writers, mut committed) = (self.writers.entry(id).or_default(), self.committed.documents[&id].revision);
        if commits {
            committed = writers.revision_for(transaction, committed, &self.context);
            self.committed.change(id, |document| document.revision = committed);
            self.unwritten.documents.insert(id);
        }
        writers.remove(transaction);
        self.working.change(id, |document| document.revision = writers.working_revision(committed, &self.context));
        if writers.is_empty() {
            self.writers.remove(&id);
        }
    }

    /// Forgets a document unless a state lists it. Its rows go once no snapshot has it any more.
    pub fn discard(&mut self, identity: &Arc<Identity>) {
        let listed = |state: &State| state.documents.get(&identity.id).is_some_and(|document| document.listed);
        if !listed(&self.committed) && !listed(&self.working) && self.working.documents.remove(&identity.id).is_some() {
            let last = self.committed.documents.remove(&identity.id);
            self.unwritten.remove_document(identity, last);
            self.advance();
        }
    }

    fn pair(&self, start: &Label) -> Pair {
        let [committed, working] = [&self.committed, &self.working]
            .map(|state| state.holder(start).expect("a changed document is in both states"));
        Pair {
            identity: working.identity.clone(),
            committed: committed.directory.at(start).clone(),
            working: working.directory.at(start).clone(),
        }
    }

    fn range(&self, fragment: &Fragment) -> KeyRange {
        self.working.documents[&fragment.address.document].range(fragment)
    }

    fn fragment(&mut self, identity: &Arc<Identity>, address: Arc<Address>, image: Image) -> Arc<Fragment> {
        let fragment = Fragment::new(&self.context.cache, address, image);
        self.fresh.push((identity.clone(), fragment.clone()));
        fragment
    }

    fn note_redo(&mut self, start: &Label, records: impl IntoIterator<Item = (TransactionId, Step)>) {
        for record in records {
            self.open.entry(record.0).or_default().fragments.insert(start.clone());
            self.redo.entry(start.clone()).or_default().push(record);
        }
    }

    fn advance(&mut self) {
        self.working.tick += 1;
        self.committed.tick = self.working.tick;
        self.context.indexes.advance([self.committed.clone(), self.working.clone()], &std::mem::take(&mut self.fresh));
    }
}

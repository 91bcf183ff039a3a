//! What the database does not have yet.
//!
//! The ledger notes which rows it has touched and what they held. [`Ledger::take_changes`] compares that with the
//! present, so a hundred updates of one fragment cost one row, and a transaction that begins and commits between two
//! writes leaves neither a before-image nor a redo record.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Ledger;
use crate::cache::{Address, Fragment};
use crate::image::Image;
use crate::label::Label;
use crate::state::{Document, Identity, State};
use crate::summary::Summary;
use crate::text::Edit;

/// One step of an open transaction.
pub struct Redo {
    pub transaction: u64,
    /// Orders the steps, together with their position in one request.
    pub sequence: (u64, u32),
    edits: Vec<Edit>,
}

impl Redo {
    pub fn encode(&self) -> Vec<u8> {
        Edit::encode(&self.edits)
    }
}

/// The rows of one storage transaction.
#[derive(Default)]
pub struct Changes {
    /// The ids of the new guide nodes.
    pub paths: Range<usize>,
    /// Each with whether the committed state lists it.
    pub documents: Vec<(Arc<Document>, bool)>,
    /// Those of them that may have no row yet.
    pub staged: BTreeSet<u64>,
    /// Documents that go with all their rows.
    pub purged: Vec<u64>,
    /// Fragments that are new or have new paths. The summary covers both images.
    pub fragments: Vec<(Arc<Address>, Summary)>,
    pub dropped: Vec<Arc<Address>>,
    pub images: Vec<(Arc<Address>, Arc<Image>)>,
    pub before_images: Vec<(Arc<Address>, Arc<Image>)>,
    /// Fragments that need their before-image no more.
    pub settled: Vec<Arc<Address>>,
    pub redo: Vec<Redo>,
    /// Transactions whose redo records go.
    pub ended: Vec<u64>,
    /// What snapshots may see once this is stored.
    pub committed: State,
    /// The versions that can be loaded again once this is stored.
    loadable: Vec<Arc<Fragment>>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.are_in_place() && self.documents.is_empty() && self.images.is_empty()
    }

    /// Whether they only change documents and images that have their rows already.
    pub fn are_in_place(&self) -> bool {
        let may_be_new = self.documents.iter().any(|(document, _)| self.staged.contains(&document.identity.id));
        let rows = [self.paths.len(), self.purged.len(), self.fragments.len(), self.dropped.len()];
        let log = [self.before_images.len(), self.settled.len(), self.redo.len(), self.ended.len()];
        !may_be_new && rows.iter().chain(&log).all(|&count| count == 0)
    }
}

/// A fragment's rows as the database has them.
struct Rows {
    address: Arc<Address>,
    working: Option<Arc<Fragment>>,
    before: Option<Arc<Fragment>>,
}

#[derive(Default)]
pub(super) struct Unwritten {
    stored_paths: usize,
    pub documents: BTreeSet<u64>,
    pub staged: BTreeSet<u64>,
    fragments: FxHashMap<u64, Rows>,
    redo: FxHashMap<u64, Vec<Redo>>,
    /// The transactions of which the database has redo records.
    logged: FxHashSet<u64>,
    ended: Vec<u64>,
    /// Documents that have just gone, and must lose their names.
    unlisted: Vec<Arc<Document>>,
    buried: Vec<(u64, Weak<Identity>)>,
}

impl Unwritten {
    pub fn new(stored_paths: usize) -> Unwritten {
        Unwritten { stored_paths, ..Unwritten::default() }
    }

    pub fn add(&mut self, address: &Arc<Address>) {
        self.fragments.insert(address.id, Rows { address: address.clone(), working: None, before: None });
    }

    pub fn log(&mut self, transaction: u64, steps: Vec<Vec<Edit>>, stamp: u64) {
        let records = (0..).zip(steps).map(|(step, edits)| Redo { transaction, sequence: (stamp, step), edits });
        self.redo.entry(transaction).or_default().extend(records);
    }

    pub fn end(&mut self, transaction: u64) {
        self.redo.remove(&transaction);
        self.ended.extend(self.logged.take(&transaction));
    }

    pub fn bury(&mut self, identity: &Arc<Identity>, last: Option<Arc<Document>>) {
        self.unlisted.extend(last);
        self.buried.push((identity.id, Arc::downgrade(identity)));
    }
}

impl Ledger {
    /// To be called before a fragment changes.
    pub(super) fn touch(&mut self, start: &Label) {
        let pair = self.pair(start);
        let before = self.redo.contains_key(start).then_some(pair.committed);
        let address = pair.working.address.clone();
        self.unwritten.fragments.entry(address.id).or_insert(Rows { address, working: Some(pair.working), before });
    }

    /// Whether there are documents whose rows can go.
    pub fn has_garbage(&self) -> bool {
        !self.unwritten.unlisted.is_empty() || self.unwritten.buried.iter().any(|buried| buried.1.strong_count() == 0)
    }

    /// Everything since the last call. It must be stored, and [`Ledger::stored`] be called, before the next.
    pub fn take_changes(&mut self) -> Changes {
        let unwritten = &mut self.unwritten;
        let paths = std::mem::replace(&mut unwritten.stored_paths, self.context.guide.size());
        let mut changes = Changes {
            paths: paths..unwritten.stored_paths,
            redo: std::mem::take(&mut unwritten.redo).into_values().flatten().collect(),
            ended: std::mem::take(&mut unwritten.ended),
            staged: std::mem::take(&mut unwritten.staged),
            committed: self.committed.clone(),
            ..Changes::default()
        };
        unwritten.logged.extend(changes.redo.iter().map(|record| record.transaction));
        let documents = std::mem::take(&mut unwritten.documents).into_iter();
        let documents = documents.filter_map(|id| self.committed.documents.get(&id).cloned());
        changes.documents =
            documents.chain(unwritten.unlisted.drain(..)).map(|row| (row.clone(), row.listed)).collect();
        changes.purged =
            unwritten.buried.extract_if(.., |buried| buried.1.strong_count() == 0).map(|buried| buried.0).collect();
        for rows in std::mem::take(&mut unwritten.fragments).into_values() {
            self.compare(rows, &mut changes);
        }
        changes
    }

    fn compare(&self, rows: Rows, changes: &mut Changes) {
        let Rows { address, working: stored, before: stored_before } = rows;
        if !self.working.documents.contains_key(&address.document) {
            return;
        }
        let pair = self.pair(&address.start);
        let before = self.redo.contains_key(&address.start).then_some(&pair.committed);
        if stored_before.is_some() && (before.is_none() || pair.working.address.id != address.id) {
            changes.settled.push(address.clone());
        }
        if pair.working.address.id != address.id {
            return changes.dropped.extend(stored.map(|_| address));
        }
        let differs = |old: &Option<Arc<Fragment>>, new| old.as_ref().is_none_or(|old| !Arc::ptr_eq(old, new));
        let summary = pair.working.summary.union(&pair.committed.summary);
        let covered = [&stored, &stored_before]
            .into_iter()
            .flatten()
            .fold(Summary::default(), |all, old| all.union(&old.summary));
        if stored.is_none() || !covered.covers(&summary) {
            changes.fragments.push((address.clone(), summary));
        }
        if differs(&stored, &pair.working) {
            changes.images.push((address.clone(), pair.working.pinned_image()));
        }
        match before {
            Some(before) if differs(&stored_before, before) => {
                changes.before_images.push((address, before.pinned_image()))
            }
            Some(_) => {}
            None => changes.loadable.push(pair.working),
        }
    }

    /// Lets the images that the database now holds leave memory.
    pub fn stored(&mut self, changes: &Changes) {
        for fragment in &changes.loadable {
            if !self.unwritten.fragments.contains_key(&fragment.address.id) {
                fragment.unpin();
            }
        }
    }
}

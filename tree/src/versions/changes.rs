//! What the database does not have yet.
//!
//! The version store notes which rows it has touched and what they held. [`VersionStore::take_changes`] compares that
//! with the present, so a hundred updates of one fragment cost one row, and a transaction that begins and commits
//! between two writes leaves neither a before-image nor a redo record.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Pair, VersionStore};
use crate::fragment::cache::{Address, Fragment};
use crate::fragment::image::Image;
use crate::fragment::state::{Document, Identity, State};
use crate::fragment::summary::Summary;
use crate::fragment::text::Edit;
use crate::model::label::Label;
use crate::model::transaction::TransactionId;

/// The edits of one step of an open transaction, as a row of the redo log.
pub struct Redo {
    pub transaction: TransactionId,
    /// The request's stamp and the step's position in that request. Records are replayed in this order.
    pub sequence: (u64, u32),
    edits: Vec<Edit>,
}

impl Redo {
    pub fn encode(&self) -> Vec<u8> {
        Edit::encode(&self.edits)
    }

    pub fn encoded_len(&self) -> usize {
        super::storable::encoded_len(&self.edits)
    }
}

/// The rows of one storage transaction.
#[derive(Default)]
pub struct Changes {
    /// The ids of the label paths that the DataGuide has gained.
    pub paths: Range<usize>,
    /// The documents whose rows have changed. The flag says whether the row gets its name, as a committed document
    /// does.
    pub documents: Vec<(Arc<Document>, bool)>,
    /// The ids of the documents that are being loaded, and so may have no row yet.
    pub staged: BTreeSet<u64>,
    /// The ids of the documents that are deleted with all their rows.
    pub purged: Vec<u64>,
    /// The fragments that are new or have new label paths. Each summary covers the working image and the before-image.
    pub fragments: Vec<(Arc<Address>, Summary)>,
    pub dropped: Vec<Arc<Address>>,
    pub images: Vec<(Arc<Address>, Arc<Image>)>,
    pub before_images: Vec<(Arc<Address>, Arc<Image>)>,
    /// The fragments whose before-images are deleted, because no open transaction has changes in them any more.
    pub settled: Vec<Arc<Address>>,
    pub redo: Vec<Redo>,
    /// The transactions that have ended, and whose redo records are deleted.
    pub ended: Vec<TransactionId>,
    /// What snapshots may see once this is stored.
    pub committed: State,
    /// The fragments whose images may leave memory once this is stored, since they can then be loaded again.
    loadable: Vec<Arc<Fragment>>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        let documents = [self.paths.len(), self.documents.len(), self.purged.len()];
        let fragments = [self.fragments.len(), self.dropped.len(), self.images.len()];
        let log = [self.before_images.len(), self.settled.len(), self.redo.len(), self.ended.len()];
        documents.iter().chain(&fragments).chain(&log).all(|&count| count == 0)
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
    redo: FxHashMap<TransactionId, Vec<Redo>>,
    /// The transactions of which the database has redo records.
    logged: FxHashSet<TransactionId>,
    ended: Vec<TransactionId>,
    /// The documents that have been deleted or replaced since the last batch. Their rows must lose their names.
    unlisted: Vec<Arc<Document>>,
    /// Those of them that the history keeps, by id. Their rows must come to hold what was last committed.
    pub kept: FxHashMap<u64, Arc<Document>>,
    /// The documents that are gone. The rows of one are deleted once no snapshot holds its identity any more.
    removed: Vec<(u64, Weak<Identity>)>,
}

impl Unwritten {
    pub fn new(stored_paths: usize) -> Unwritten {
        Unwritten { stored_paths, ..Unwritten::default() }
    }

    pub fn add(&mut self, address: &Arc<Address>) {
        self.fragments.insert(address.id, Rows { address: address.clone(), working: None, before: None });
    }

    pub fn log(&mut self, transaction: TransactionId, steps: Vec<Vec<Edit>>, stamp: u64) {
        let records = (0..).zip(steps).map(|(step, edits)| Redo { transaction, sequence: (stamp, step), edits });
        self.redo.entry(transaction).or_default().extend(records);
    }

    pub fn end(&mut self, transaction: TransactionId) {
        self.redo.remove(&transaction);
        self.ended.extend(self.logged.take(&transaction));
    }

    pub fn remove_document(&mut self, identity: &Arc<Identity>, last: Option<Arc<Document>>) {
        self.unlisted.extend(last);
        self.removed.push((identity.id, Arc::downgrade(identity)));
    }
}

impl VersionStore {
    /// Remembers what the database holds of a fragment. It must be called before the fragment changes.
    pub(super) fn touch(&mut self, start: &Label) {
        let pair = self.pair(start);
        let before = self.redo.contains_key(start).then_some(pair.committed);
        let address = pair.working.address.clone();
        self.unwritten.fragments.entry(address.id).or_insert(Rows { address, working: Some(pair.working), before });
    }

    /// Whether a batch would have work to do for documents that are gone.
    pub fn has_garbage(&self) -> bool {
        !self.unwritten.unlisted.is_empty()
            || self.unwritten.removed.iter().any(|removed| removed.1.strong_count() == 0)
    }

    /// The ids of the documents that are gone, and whose rows a snapshot may still read.
    pub fn held_documents(&self) -> Vec<u64> {
        self.unwritten.removed.iter().map(|removed| removed.0).collect()
    }

    /// Takes all changes since the last call. They must be stored and given to [`VersionStore::stored`] before the next
    /// call.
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
        changes.purged = unwritten
            .removed
            .extract_if(.., |removed| removed.1.strong_count() == 0)
            .map(|removed| removed.0)
            .collect();
        for rows in std::mem::take(&mut unwritten.fragments).into_values() {
            self.compare(rows, &mut changes);
        }
        self.unwritten.kept.clear();
        changes
    }

    fn compare(&self, rows: Rows, changes: &mut Changes) {
        let Rows { address, working: stored, before: stored_before } = rows;
        let pair = match self.unwritten.kept.get(&address.document) {
            _ if self.working.documents.contains_key(&address.document) => self.pair(&address.start),
            Some(kept) => {
                let last = kept.directory.at(&address.start);
                Pair { identity: kept.identity.clone(), committed: last.clone(), working: last.clone() }
            }
            None => return,
        };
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

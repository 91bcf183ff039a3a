//! The tables of one collection, in memory. Storing and recovering do what the SQL does.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use dataguide::{Guide, GuideId};
use tree::history::{PastDocument, StepId};
use tree::intake::Doctype;
use tree::{
    Address, Fault, FragmentRows, Identity, Image, Loader, RedoLog, StoredDocument, StoredImage, Summary,
    TransactionId, verify,
};
use xmltm_transactions::{Batch, Version};

use crate::history::{CommitRow, History};

const MOST_PATHS: usize = 1 << 20;

/// By document and fragment.
type Table<T> = BTreeMap<(u64, u64), T>;

struct DocumentRow {
    name: Option<Arc<str>>,
    revision: u64,
    bytes: u64,
    doctype: Doctype,
}

pub struct Tables {
    pub epoch: u64,
    pub version: Version,
    paths: Guide,
    documents: BTreeMap<u64, DocumentRow>,
    fragments: Table<(Vec<u8>, Summary)>,
    images: Table<StoredImage>,
    before_images: Table<StoredImage>,
    redo: BTreeMap<(u64, u32), (TransactionId, Vec<u8>)>,
    /// The answers of the commit markers, by key.
    pub outcomes: BTreeMap<String, String>,
    pub history: History,
}

#[derive(Clone)]
pub struct Database(pub Arc<Mutex<Tables>>);

fn key(address: &Address) -> (u64, u64) {
    (address.document, address.id)
}

fn copy_paths(from: &Guide, ids: std::ops::Range<usize>, to: &Guide) {
    for id in ids.map(|id| GuideId(id as u32)) {
        let path = from.node(id);
        let copy = to.child(path.parent.unwrap(), path.kind, &path.name.namespace, &path.name.local);
        assert_eq!(copy.ok(), Some(id), "each path is stored once, after its parent");
    }
}

impl Default for Database {
    fn default() -> Database {
        Database(Arc::new(Mutex::new(Tables {
            epoch: 0,
            version: Version(0),
            paths: Guide::new(MOST_PATHS),
            documents: BTreeMap::new(),
            fragments: Table::new(),
            images: Table::new(),
            before_images: Table::new(),
            redo: BTreeMap::new(),
            outcomes: BTreeMap::new(),
            history: History::default(),
        })))
    }
}

impl Loader for Database {
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
        let tables = self.0.lock().unwrap();
        Ok(addresses.iter().map(|address| tables.images.get(&key(address)).cloned()).collect())
    }

    fn load_steps(&self, steps: &[StepId]) -> Result<Vec<Option<Vec<u8>>>, Fault> {
        let tables = self.0.lock().unwrap();
        Ok(steps.iter().map(|step| tables.history.step(step)).collect())
    }
}

impl Tables {
    /// One storage transaction.
    pub fn store(&mut self, batch: &Batch, commits: Vec<CommitRow>, guide: &Guide) {
        let changes = &batch.changes;
        self.version = batch.version;
        copy_paths(guide, changes.paths.clone(), &self.paths);
        for (document, is_listed) in &changes.documents {
            let Identity { id, name, doctype } = &*document.identity;
            let is_new = !self.documents.contains_key(id);
            assert!(!is_new || changes.staged.contains(id), "a document that is not staged has no row");
            let (revision, bytes) = (document.revision, document.bytes);
            let name = is_listed.then(|| name.clone());
            self.documents.insert(*id, DocumentRow { name, revision, bytes, doctype: doctype.clone() });
        }
        for (address, summary) in &changes.fragments {
            self.fragments.insert(key(address), (address.start.as_bytes().into(), *summary));
        }
        let row = |(address, image): &(Arc<Address>, Arc<Image>)| {
            (key(address), StoredImage { piece: image.piece().clone(), own: image.own() })
        };
        self.images.extend(changes.images.iter().map(row));
        self.before_images.extend(changes.before_images.iter().map(row));
        self.redo.extend(changes.redo.iter().map(|record| (record.sequence, (record.transaction, record.encode()))));
        self.outcomes.extend(batch.outcomes.iter().map(|outcome| (outcome.key.clone(), outcome.answer.clone())));
        commits.into_iter().for_each(|row| self.history.add(row));
        self.history.oldest = batch.history_start.unwrap_or_default().max(self.history.oldest);
        for address in &changes.settled {
            self.before_images.remove(&key(address));
        }
        for address in &changes.dropped {
            self.fragments.remove(&key(address));
            self.images.remove(&key(address));
        }
        self.redo.retain(|_, (transaction, _)| !changes.ended.contains(transaction));
        changes.purged.iter().for_each(|&id| self.purge(id));
    }

    fn purge(&mut self, document: u64) {
        if self.history.past_documents.contains_key(&document) {
            return;
        }
        self.documents.remove(&document);
        self.fragments.retain(|key, _| key.0 != document);
        self.images.retain(|key, _| key.0 != document);
        self.before_images.retain(|key, _| key.0 != document);
    }

    /// Begins a new epoch, undoes all that is not committed, and reads the collection.
    pub fn recover(&mut self) -> (Guide, Vec<StoredDocument>) {
        self.epoch += 1;
        self.images.append(&mut self.before_images);
        self.redo.clear();
        let nameless = Vec::from_iter(self.documents.iter().filter(|(_, row)| row.name.is_none()).map(|(&id, _)| id));
        nameless.into_iter().for_each(|id| self.purge(id));
        let guide = Guide::new(MOST_PATHS);
        copy_paths(&self.paths, 1..self.paths.size(), &guide);
        let documents = self.named().map(|(identity, row)| StoredDocument {
            fragments: self.directory(identity.id),
            identity,
            revision: row.revision,
            bytes: row.bytes,
        });
        (guide, documents.collect())
    }

    pub fn past_document(&self, id: u64) -> Option<PastDocument> {
        let (name, row) = (self.history.past_documents.get(&id)?, self.documents.get(&id)?);
        let identity = Identity { id, name: name.clone(), doctype: row.doctype.clone() };
        Some(PastDocument { identity, fragments: self.directory(id) })
    }

    fn directory(&self, document: u64) -> Vec<(u64, Vec<u8>, Summary)> {
        self.fragments_of(document).map(|(key, row)| (key.1, row.0.clone(), row.1)).collect()
    }

    fn named(&self) -> impl Iterator<Item = (Identity, &DocumentRow)> {
        let identity =
            |id, row: &DocumentRow| Some(Identity { id, name: row.name.clone()?, doctype: row.doctype.clone() });
        self.documents.iter().filter_map(move |(&id, row)| Some((identity(id, row)?, row)))
    }

    fn fragments_of(&self, document: u64) -> impl Iterator<Item = (&(u64, u64), &(Vec<u8>, Summary))> {
        self.fragments.range((document, 0)..(document + 1, 0))
    }

    /// Checks the rows as `xmltm check` does, and that the committed text in them, which SQL sees, is this one.
    pub fn check(&self, expected: &BTreeMap<String, String>) -> Result<(), String> {
        let log = RedoLog::decode(self.redo.values().map(|record| &record.1[..])).map_err(|fault| fault.to_string())?;
        let stored_paths = self.paths.size();
        let mut texts = Vec::new();
        for (identity, row) in self.named() {
            let mut rows = Vec::from_iter(self.fragments_of(identity.id).map(|(key, (start, summary))| FragmentRows {
                start: start.clone(),
                summary: *summary,
                image: self.images.get(key).cloned(),
                before_image: self.before_images.get(key).cloned(),
            }));
            rows.sort_by(|a, b| a.start.cmp(&b.start));
            let committed = rows.iter().filter_map(|row| row.before_image.as_ref().or(row.image.as_ref()));
            let text = String::from_iter(committed.map(|image| &image.piece.xml[image.own.clone()]));
            if let Some(problem) = verify(&self.paths, &log, &identity, row.bytes, rows).pop() {
                return Err(format!("the rows of {}: {problem}", identity.name));
            }
            texts.push((identity.name.to_string(), text));
        }
        texts.sort();
        match () {
            () if self.paths.size() > stored_paths => Err("the rows have a label path that is not stored".into()),
            () if texts != Vec::from_iter(expected.clone()) => {
                Err(format!("the rows hold {texts:?}, not {expected:?}"))
            }
            () => Ok(()),
        }
    }

    /// Whether nothing is left of transactions that have ended or of documents that are gone and not in the history.
    pub fn is_clean(&self) -> bool {
        self.redo.is_empty()
            && self.before_images.is_empty()
            && self.named().count() + self.history.past_documents.len() == self.documents.len()
            && self.fragments.keys().eq(self.images.keys())
            && self.fragments.keys().all(|key| self.documents.contains_key(&key.0))
    }
}

//! A collection whose database is a map in memory, for the tests of this crate and of those built on it.

mod history;

use std::collections::BTreeMap;
use std::sync::Arc;

use dataguide::Guide;
use parking_lot::Mutex;

use crate::budget::Budget;
use crate::context::{Context, Loader, StoredImage};
use crate::edit::{self, Draft, Update, WriteSet};
use crate::fragment::cache::{Address, Cache};
use crate::fragment::image::Image;
use crate::fragment::past::StepId;
use crate::fragment::state::Identity;
use crate::fragment::summary::Summary;
use crate::index::IndexPool;
use crate::intake::{self, Limits, Source};
use crate::model::fault::Fault;
use crate::model::transaction::TransactionId;
use crate::verify::{FragmentRows, RedoLog, verify};
use crate::versions::{Changes, Loading, VersionStore};
use crate::view::{DocumentText, Recording, View};

/// By document and fragment.
type Table<T> = BTreeMap<(u64, u64), T>;

#[derive(Default)]
struct Rows {
    fragments: Table<(Vec<u8>, Summary)>,
    images: Table<StoredImage>,
    before_images: Table<StoredImage>,
    redo: BTreeMap<(u64, u32), (TransactionId, Vec<u8>)>,
    log: history::Log,
}

fn key(address: &Address) -> (u64, u64) {
    (address.document, address.id)
}

impl Rows {
    fn of_document(&self, id: u64) -> Vec<FragmentRows> {
        let fragments = self.fragments.range((id, 0)..(id + 1, 0)).map(|(key, (start, summary))| FragmentRows {
            start: start.clone(),
            summary: *summary,
            image: self.images.get(key).cloned(),
            before_image: self.before_images.get(key).cloned(),
        });
        fragments.collect()
    }

    fn write(&mut self, changes: &Changes) {
        let row = |(address, image): &(Arc<Address>, Arc<Image>)| {
            (key(address), StoredImage { piece: image.piece().clone(), own: image.own() })
        };
        let listed = changes.fragments.iter();
        self.fragments
            .extend(listed.map(|(address, summary)| (key(address), (address.start.as_bytes().into(), *summary))));
        self.images.extend(changes.images.iter().map(row));
        self.before_images.extend(changes.before_images.iter().map(row));
        self.redo.extend(changes.redo.iter().map(|record| (record.sequence, (record.transaction, record.encode()))));
        self.redo.retain(|_, (transaction, _)| !changes.ended.contains(transaction));
        for address in &changes.settled {
            self.before_images.remove(&key(address));
        }
        for address in &changes.dropped {
            self.fragments.remove(&key(address));
            self.images.remove(&key(address));
        }
        self.images.retain(|(document, _), _| !changes.purged.contains(document));
    }
}

impl Loader for Arc<Mutex<Rows>> {
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
        Ok(addresses.iter().map(|address| self.lock().images.get(&key(address)).cloned()).collect())
    }

    fn load_steps(&self, steps: &[StepId]) -> Result<Vec<Option<Vec<u8>>>, Fault> {
        let records = &self.lock().log.records;
        Ok(steps
            .iter()
            .map(|id| records.get(id.version as usize - 1)?.steps.get(id.number as usize).cloned())
            .collect())
    }
}

pub struct Sandbox {
    context: Arc<Context>,
    versions: VersionStore,
    rows: Arc<Mutex<Rows>>,
}

impl Sandbox {
    pub fn new(fragment_nodes: usize) -> Sandbox {
        Sandbox::with_cache(fragment_nodes, usize::MAX)
    }

    pub fn with_cache(fragment_nodes: usize, cache_bytes: usize) -> Sandbox {
        let rows = Arc::<Mutex<Rows>>::default();
        let (guide, depth) = (Guide::new(1 << 20), Limits::default().depth);
        let context = Context::new(
            guide,
            Cache::new(cache_bytes),
            IndexPool::new(cache_bytes / 4),
            Box::new(rows.clone()),
            1,
            depth,
        );
        context.set_fragment_nodes(fragment_nodes);
        let versions =
            VersionStore::new(context.clone(), Vec::new()).expect("no document is damaged, for there is none");
        Sandbox { context, versions, rows }
    }

    pub fn guide(&self) -> &Arc<Guide> {
        &self.context.guide
    }

    pub fn put(&mut self, name: &str, xml: impl AsRef<[u8]>) -> Result<(), Fault> {
        let staged = self.stage(name, xml)?;
        self.commit(WriteSet::put(&self.view(), &staged)?)
    }

    /// Loads a document that [`WriteSet::put`] has yet to give its name.
    pub fn stage(&mut self, name: &str, xml: impl AsRef<[u8]>) -> Result<Arc<Identity>, Fault> {
        let source = intake::read(xml.as_ref().to_vec(), None, &Limits::default());
        self.stage_source(name, source.map_err(|error| Fault::InvalidDocument(error.to_string()))?)
    }

    pub fn stage_source(&mut self, name: &str, source: Source) -> Result<Arc<Identity>, Fault> {
        let mut loading = Loading::new(self.context.clone(), name, source, usize::MAX)?;
        while !loading.is_done() {
            self.versions.stage(loading.next_batch(1 << 12)?);
        }
        Ok(loading.identity().clone())
    }

    /// A recording view of the working state.
    pub fn view(&self) -> View {
        self.view_with(Budget::unlimited())
    }

    pub fn view_with(&self, budget: Budget) -> View {
        let (working, committed) = (self.versions.working().clone(), self.versions.committed().clone());
        View::new(self.context.clone(), working, Some(committed), Recording::Reads, budget)
    }

    /// A view of the committed state.
    pub fn snapshot(&self) -> View {
        View::new(
            self.context.clone(),
            self.versions.committed().clone(),
            None,
            Recording::Nothing,
            Budget::unlimited(),
        )
    }

    pub fn plan(&self, view: &View, updates: &[Update]) -> Result<WriteSet, Fault> {
        edit::plan(view, updates)
    }

    /// The updates that are planned in place of these when they are indented, each with the position of its origin.
    pub fn indented(view: &View, updates: Vec<Update>) -> Result<Vec<(usize, Update)>, Fault> {
        Ok(edit::indent(view, updates)?.updates)
    }

    /// The edits of a write set, for [`Sandbox::redone`].
    pub fn edits_of(write_set: &WriteSet) -> WriteSet {
        WriteSet { steps: write_set.steps.clone(), listings: write_set.listings.clone(), ..WriteSet::default() }
    }

    /// A view after edits that may have been planned on another state. It records nothing, and suits no index.
    pub fn redone(view: &View, edits: &WriteSet) -> Result<View, Fault> {
        let mut state = view.state.clone();
        for step in &edits.steps {
            let draft = Draft::new(&view.context, &state, step, view.budget())?;
            state = draft.applied_to(&state);
            for id in draft.growth().into_keys() {
                state.change(id, |document| document.revision = view.context.stamp());
            }
        }
        edits.listings.iter().for_each(|(identity, listed)| state.set_listed(identity, *listed));
        Ok(View::new(view.context.clone(), state, None, Recording::Nothing, Budget::unlimited()))
    }

    /// Applies a write set as a transaction of its own.
    pub fn commit(&mut self, write_set: WriteSet) -> Result<(), Fault> {
        self.versions.apply(TransactionId(u64::MAX), write_set)?;
        self.end(u64::MAX, true)
    }

    /// Applies a write set in a transaction that stays open.
    pub fn apply(&mut self, transaction: u64, write_set: WriteSet) -> Result<(), Fault> {
        self.versions.apply(TransactionId(transaction), write_set).map(|()| self.store())
    }

    pub fn end(&mut self, transaction: u64, commits: bool) -> Result<(), Fault> {
        let transaction = TransactionId(transaction);
        if !commits {
            self.versions.roll_back(transaction)?;
        } else if let Some(commit) = self.versions.commit(transaction)? {
            self.rows.lock().log.add(commit);
        }
        self.store();
        Ok(())
    }

    fn store(&mut self) {
        let changes = self.versions.take_changes();
        self.rows.lock().write(&changes);
        self.versions.stored(&changes);
    }

    /// A document's text in the working state. It must exist.
    pub fn text(&self, name: &str) -> String {
        Sandbox::text_in(&self.view(), name)
    }

    pub fn text_in(view: &View, name: &str) -> String {
        let (document, mut text) = (view.whole(name).expect("the document exists"), String::new());
        let read = DocumentText::new(view.context.clone(), document).read(usize::MAX, view.budget(), &mut text);
        read.expect("the document's rows are whole");
        text
    }

    /// What is wrong with the stored rows.
    pub fn problems(&self) -> Result<Vec<String>, Fault> {
        let rows = self.rows.lock();
        let log = RedoLog::decode(rows.redo.values().map(|record| &record.1[..]))?;
        let documents = self.versions.committed().documents(std::ops::Bound::Unbounded);
        let problems = documents.flat_map(|document| {
            verify(self.guide(), &log, &document.identity, document.bytes, rows.of_document(document.identity.id))
        });
        Ok(problems.collect())
    }
}

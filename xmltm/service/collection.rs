//! One collection in memory, for one epoch. If a write fails it is closed, and the next request recovers a new one.

use std::sync::Arc;

use parking_lot::RwLock;
use transactions::{BatchNumber, TransactionManager};
use tree::{Context, VersionStore};

use super::documents::Documents;
use super::inspect::Inspector;
use super::modules::Modules;
use super::options::{Options, OptionsChange};
use super::requests::Requests;
use super::transactions::Transactions;
use crate::error::Result;
use crate::history::{Feed, History, Retention};
use crate::manager::SharedManager;
use crate::precondition::Presence;
use crate::relational::{SideTables, SourceTable};
use crate::scheduler::to_the_end;
use crate::shared::Shared;
use crate::store::{Definition, Lease, Recovered, SPARE_PATHS};
use crate::writer::Writer;

pub struct Collection {
    pub name: Arc<str>,
    pub sql_view: Option<String>,
    pub sql_history_view: Option<String>,
    pub transactions: Arc<Transactions>,
    pub requests: Arc<Requests>,
    pub documents: Arc<Documents>,
    pub history: Arc<History>,
    pub feed: Arc<Feed>,
    pub retention: Arc<Retention>,
    pub modules: Arc<Modules>,
    pub side_tables: Arc<SideTables>,
    pub source: Arc<SourceTable>,
    pub inspector: Inspector,
    pub(super) lease: Lease,
    pub(super) manager: Arc<SharedManager>,
    options: RwLock<Arc<Options>>,
    /// Once the DataGuide has more paths than this, the collection is opened anew to drop the unused ones.
    most_paths: usize,
    /// The number of references to the context while no view and no download has one.
    idle_references: usize,
}

impl Collection {
    pub(super) fn open(shared: &Arc<Shared>, name: &str, recovered: Recovered) -> Result<Arc<Collection>> {
        let Recovered { lease, version, settings, guide, documents, exposure, modules, history } = recovered;
        let options = Options::from_json(&settings)?;
        let most_paths = guide.limit().max(guide.size() + SPARE_PATHS);
        let loader = shared.store.loader(lease);
        let max_depth = shared.settings.max_depth;
        let context =
            Context::new(guide, shared.cache.clone(), shared.indexes.clone(), loader, lease.epoch as u64, max_depth);
        context.set_fragment_nodes(options.fragment_nodes);
        let versions = VersionStore::new(context.clone(), documents)?
            .with_max_document_bytes((shared.settings.max_document_mb as u64) << 20);
        let mut manager = TransactionManager::new(context.clone(), versions, version, options.to_locking()?);
        manager.keep_history(options.history_days > 0);
        let manager = SharedManager::new(name.into(), context, manager);
        let idle_references = Arc::strong_count(&manager.context);

        let writer = Writer::start(manager.clone(), shared.store.clone(), lease, exposure.side_tables, history);
        let history = History::new(shared.clone(), writer.clone());
        let feed = Feed::new(shared.store.clone(), lease.collection, manager.clone(), history.clone());
        let source = SourceTable::new(shared.clone(), writer.clone(), exposure.source);
        let transactions = Transactions::new(shared.clone(), manager.clone(), lease, source.clone(), history.clone());
        let requests = Requests::new(shared.clone(), manager.clone(), lease, transactions.clone());
        let documents = Documents::new(shared.clone(), manager.clone(), requests.clone(), history.clone());
        source.follow(Arc::downgrade(&documents));
        Ok(Arc::new(Collection {
            name: name.into(),
            sql_view: exposure.view,
            sql_history_view: exposure.history_view,
            transactions,
            requests,
            documents,
            retention: Retention::new(shared.store.clone(), lease, manager.clone(), history.clone(), feed.clone()),
            feed,
            history,
            modules: Modules::new(shared.clone(), writer.clone(), modules),
            side_tables: SideTables::new(shared.store.clone(), writer),
            source,
            inspector: Inspector::new(shared.clone(), manager.clone()),
            lease,
            manager,
            options: RwLock::new(Arc::new(options)),
            most_paths,
            idle_references,
        }))
    }

    pub fn options(&self) -> Arc<Options> {
        self.options.read().clone()
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.manager.context
    }

    /// An id that no other collection has had, even under the same name.
    pub fn id(&self) -> u64 {
        self.lease.collection as u64
    }

    /// Makes a side table whose paths may use the collection's prefixes. Says whether the name is new.
    pub async fn put_side_table(&self, name: String, mut definition: Definition, presence: Presence) -> Result<bool> {
        let own = std::mem::replace(&mut definition.namespaces, self.options().namespaces.clone());
        Options::bindings(&own)?;
        definition.namespaces.extend(own);
        self.side_tables.put(name, definition, presence).await
    }

    /// Changes the settings and attaches the source, or does neither.
    pub(super) async fn configure(self: &Arc<Self>, mut change: OptionsChange) -> Result<()> {
        let days = self.options().history_days;
        let batch = match change.source.take() {
            None => self.change_options(change)?,
            Some(source) => {
                let collection = self.clone();
                to_the_end(async move {
                    let importer = Arc::downgrade(&collection.documents);
                    collection.source.attach(source, importer, || collection.change_options(change)).await
                })
                .await?
            }
        };
        self.manager.stored(batch).await?;
        if self.options().history_days < days {
            self.retention.start_trimming();
        }
        Ok(())
    }

    /// Returns the batch that stores the new settings.
    fn change_options(&self, change: OptionsChange) -> Result<BatchNumber> {
        self.manager.step_attaching(|manager, attachments| {
            let old = self.options();
            let new = old.changed(change)?;
            if (&new.locking, new.lock_depth) != (&old.locking, old.lock_depth) {
                manager.set_locking(new.to_locking()?)?;
            }
            manager.keep_history(new.history_days > 0);
            attachments.settings = Some(new.to_json());
            self.context().set_fragment_nodes(new.fragment_nodes);
            *self.options.write() = Arc::new(new);
            Ok(manager.request_batch())
        })
    }

    /// Whether opening it anew would rid its guide of many paths that no document has.
    pub(super) fn has_overgrown_guide(&self) -> bool {
        self.context().guide.size() > self.most_paths
    }

    /// Whether no request or transaction uses the collection. The caller's reference must be the registry's own.
    pub(super) fn is_idle(self: &Arc<Self>) -> bool {
        // The source's follower holds the documents while it takes rows in. A side table's filling and the storing of a
        // module outlast their requests too.
        let holders = [
            Arc::strong_count(self),
            Arc::strong_count(&self.documents),
            Arc::strong_count(&self.side_tables),
            Arc::strong_count(&self.modules),
        ];
        holders == [1; 4]
            && Arc::strong_count(self.context()) <= self.idle_references
            && self.manager.step(|manager| Ok(manager.monitor().is_idle())).unwrap_or(false)
    }
}

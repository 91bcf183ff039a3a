//! The collections by name: making, opening, recovering and deleting them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use serde::Serialize;
use tokio::sync::Semaphore;
use tree::{Budget, Cache};

use super::collection::{Collection, Commons};
use super::options::{Options, OptionsChange};
use super::{janitor, writer};
use crate::error::{Code, Error, Result};
use crate::settings::Settings;
use crate::store::Store;

/// How many requests may run on threads of their own at once.
const THREADS: usize = 64;
/// Opening, making and deleting take turns among names that fall in the same one of these.
const TURNS: usize = 64;

pub struct Service {
    pub(super) commons: Arc<Commons>,
    collections: RwLock<FxHashMap<Arc<str>, Arc<Collection>>>,
    turns: [tokio::sync::Mutex<()>; TURNS],
    stopping: AtomicBool,
}

#[derive(Serialize)]
pub struct Listed {
    name: String,
    #[serde(flatten)]
    options: Options,
    documents: u64,
    bytes: u64,
    version: u64,
}

fn not_found(name: &str) -> Error {
    Code::NotFound.because(format!("there is no collection {name:?}"))
}

fn stopping() -> Error {
    Code::Unavailable.because("the server is stopping")
}

impl Service {
    /// Recovers the collections that need it. The others open when they are first asked for.
    pub async fn start(store: Store, settings: Settings) -> Result<Arc<Service>> {
        let (cache, threads) = (Cache::new(settings.cache_mb << 20), Arc::new(Semaphore::new(THREADS)));
        let service = Arc::new(Service {
            commons: Arc::new(Commons { store, settings, cache, open_transactions: Arc::default(), threads }),
            collections: RwLock::default(),
            turns: std::array::from_fn(|_| tokio::sync::Mutex::new(())),
            stopping: AtomicBool::new(false),
        });
        for name in service.commons.store.interrupted_collections().await? {
            if let Err(error) = service.collection(&name).await {
                tracing::error!(collection = ?name, "cannot recover: {error}");
            }
        }
        tokio::spawn(janitor::run(service.clone()));
        Ok(service)
    }

    pub fn settings(&self) -> &Settings {
        &self.commons.settings
    }

    pub async fn health(&self) -> Result<()> {
        if self.stopping.load(Relaxed) { Err(stopping()) } else { self.commons.store.ping().await }
    }

    /// Runs a job on the request's own thread if that is brief, and else on one that may block.
    pub async fn evaluate<T: Send + 'static>(&self, job: impl Fn(Budget) -> Result<T> + Send + 'static) -> Result<T> {
        self.commons.evaluate(job).await
    }

    /// Runs a job on a thread that may block.
    pub async fn elsewhere<T: Send + 'static>(
        &self,
        job: impl FnOnce(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.commons.elsewhere(job).await
    }

    pub(super) fn open_collections(&self) -> Vec<Arc<Collection>> {
        self.collections.read().values().cloned().collect()
    }

    fn opened(&self, name: &str) -> Option<Arc<Collection>> {
        self.collections.read().get(name).filter(|collection| collection.is_open()).cloned()
    }

    /// Runs a change of the registry to its end, even if the client hangs up, and alone for its name.
    async fn in_turn<T, F>(
        self: &Arc<Self>,
        name: &str,
        change: impl FnOnce(Arc<Service>, String) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let (service, name) = (self.clone(), name.to_owned());
        let task = tokio::spawn(async move {
            // Without a database, everyone in the queue would wait for the others' failures too.
            service.health().await?;
            let _turn = service.turns[tree::value_key(&name) as usize % TURNS].lock().await;
            service.commons.store.within_reason(change(service.clone(), name)).await
        });
        task.await.map_err(|_| Code::Internal.because("opening the collection failed unexpectedly"))?
    }

    pub async fn collection(self: &Arc<Self>, name: &str) -> Result<Arc<Collection>> {
        match self.opened(name) {
            Some(collection) => Ok(collection),
            None => {
                self.in_turn(name, async |service, name| service.open(&name).await?.ok_or_else(|| not_found(&name)))
                    .await
            }
        }
    }

    /// To be called in the name's turn.
    async fn open(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        if let Some(collection) = self.opened(name) {
            return Ok(Some(collection));
        }
        self.collections.write().remove(name);
        let store = &self.commons.store;
        let Some(id) = store.find_collection(name).await? else { return Ok(None) };
        let Some(recovered) = store.recover(id, self.settings().max_label_paths).await? else { return Ok(None) };
        let collection =
            Arc::new(tokio::task::block_in_place(|| Collection::new(self.commons.clone(), name, recovered))?);
        tokio::spawn(writer::run(collection.clone()));
        self.collections.write().insert(name.into(), collection.clone());
        Ok(Some(collection))
    }

    /// Opens a collection, which is made with these settings if there is none. Says whether it was made.
    pub async fn open_or_create(
        self: &Arc<Self>,
        name: &str,
        change: OptionsChange,
    ) -> Result<(Arc<Collection>, bool)> {
        if let Some(collection) = self.opened(name) {
            return Ok((collection, false));
        }
        let settings = Options::default().changed(change)?.to_json();
        self.in_turn(name, async move |service, name| {
            let created = service.commons.store.create_collection(&name, &settings).await?.is_some();
            Ok((service.open(&name).await?.ok_or_else(|| not_found(&name))?, created))
        })
        .await
    }

    /// Makes a collection or changes its settings. Says whether it was made.
    pub async fn configure(self: &Arc<Self>, name: &str, change: OptionsChange) -> Result<(Arc<Collection>, bool)> {
        let (collection, created) = self.open_or_create(name, change.clone()).await?;
        if !created {
            collection.change_options(change).await?;
        }
        Ok((collection, created))
    }

    pub async fn delete(self: &Arc<Self>, name: &str) -> Result<()> {
        self.in_turn(name, async |service, name| {
            let id = service.commons.store.find_collection(&name).await?.ok_or_else(|| not_found(&name))?;
            let open = service.collections.write().remove(name.as_str());
            if let Some(collection) = open {
                collection.close(Code::NotFound.because(format!("the collection {name:?} was deleted")));
            }
            service.commons.store.delete_collection(id).await
        })
        .await
    }

    pub async fn list(&self) -> Result<Vec<Listed>> {
        self.health().await?;
        let rows = self.commons.store.list_collections().await?.into_iter().map(|row| {
            let options = Options::from_json(&row.settings)?;
            Ok(Listed { name: row.name, options, documents: row.documents, bytes: row.bytes, version: row.version })
        });
        rows.collect()
    }

    /// Rolls back the open transactions, stores what is under way, and refuses further requests.
    pub async fn stop(&self) {
        self.stopping.store(true, Relaxed);
        for collection in self.open_collections() {
            let batch = collection.at_desk(|desk| {
                let open: Vec<_> = desk.transactions.keys().copied().collect();
                open.into_iter().try_for_each(|owner| desk.abort(owner, "the server stopped"))?;
                Ok(desk.next_batch())
            });
            if let Ok(batch) = batch {
                // What is not stored now, the next start undoes.
                collection.stored(batch, false).await.ok();
            }
            collection.close(stopping());
        }
    }
}

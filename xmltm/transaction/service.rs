//! The collections by name: making, opening, recovering and deleting them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;
use tree::{Budget, Cache, Memory};

use super::collection::{Collection, Commons};
use super::options::{Options, OptionsChange};
use super::placement::{Place, Placement};
use super::tenure::{Tenure, lost, stopping};
use super::threads::Threads;
use super::writer;
use crate::error::{Code, Error, Result};
use crate::settings::Settings;
use crate::store::Store;

/// Opening, making and deleting take turns among names that fall in the same one of these.
const TURNS: usize = 64;

pub struct Service {
    pub(super) commons: Arc<Commons>,
    pub placement: Placement,
    collections: RwLock<FxHashMap<Arc<str>, Held>>,
    turns: [tokio::sync::Mutex<()>; TURNS],
    stopping: AtomicBool,
}

/// A collection in memory, and the tenure under which its lease was taken.
struct Held {
    collection: Arc<Collection>,
    tenure: Arc<Tenure>,
}

impl Held {
    fn is_current(&self) -> bool {
        self.collection.is_open() && self.tenure.holds()
    }
}

#[derive(Serialize, JsonSchema)]
pub struct Listed {
    pub name: String,
    #[serde(flatten)]
    options: Options,
    documents: u64,
    bytes: u64,
    version: u64,
}

fn not_found(name: &str) -> Error {
    Code::NotFound.because(format!("there is no collection {name:?}"))
}

fn taken(name: &str) -> Error {
    Code::Unavailable.because(format!("another instance has just taken the collection {name:?}"))
}

impl Service {
    /// Recovers the collections that need it. The others open when they are first asked for.
    /// Other instances reach this one at `url`.
    pub async fn start(store: Store, settings: Settings, url: String) -> Result<Arc<Service>> {
        let placement = Placement::start(store.clone(), url, settings.database_url.is_none()).await?;
        let (cache, threads) = (Cache::new(settings.cache_mb << 20), Threads::new(settings.max_long_requests));
        let memory = Memory::new(settings.total_request_memory_mb << 20);
        let service = Arc::new(Service {
            commons: Arc::new(Commons { store, settings, cache, open_transactions: Arc::default(), threads, memory }),
            placement,
            collections: RwLock::default(),
            turns: std::array::from_fn(|_| tokio::sync::Mutex::new(())),
            stopping: AtomicBool::new(false),
        });
        for name in service.commons.store.interrupted_collections().await? {
            if matches!(service.place(&name).await, Ok(Place::With(_))) {
                continue;
            }
            if let Err(error) = service.collection(&name).await {
                tracing::error!(collection = ?name, "cannot recover: {error}");
            }
        }
        tokio::spawn(service.clone().keep_house());
        tokio::spawn(service.clone().open_sources());
        Ok(service)
    }

    pub fn settings(&self) -> &Settings {
        &self.commons.settings
    }

    pub fn memory(&self) -> &Arc<Memory> {
        &self.commons.memory
    }

    pub async fn health(&self) -> Result<()> {
        if self.stopping.load(Relaxed) {
            return Err(stopping());
        }
        self.commons.store.ping().await?;
        self.placement.heartbeat.tenure().await.map(drop)
    }

    /// If the collection is open here and its lease certainly held, the tenure that holds it.
    pub fn open_here(&self, name: &str) -> Option<Arc<Tenure>> {
        self.collections.read().get(name).filter(|held| held.is_current()).map(|held| held.tenure.clone())
    }

    /// Which instance serves a collection. If none does, this one begins to.
    pub async fn place(&self, name: &str) -> Result<Place> {
        if let Some(held) = self.collections.read().get(name).filter(|held| held.is_current()) {
            return Ok(Place::Here(held.collection.lease.collection, held.tenure.clone()));
        }
        self.health().await?;
        self.commons.store.within_reason(self.placement.claim(name)).await
    }

    /// Succeeds if no other instance can have changed what has been read under this tenure.
    pub async fn confirm(&self, tenure: &Tenure) -> Result<()> {
        // A stopping server lets in no request after it has handed its leases back, and may finish those it has.
        if tenure.holds() || self.stopping.load(Relaxed) || Box::pin(self.placement.own_id()).await? == tenure.id {
            return Ok(());
        }
        Err(lost())
    }

    /// Drops the collections whose leases another instance has ended.
    pub(super) fn close_lost_collections(&self) {
        if self.collections.read().values().any(|held| held.tenure.has_ended()) {
            let gone: Vec<_> = self.collections.write().extract_if(|_, held| held.tenure.has_ended()).collect();
            gone.into_iter().for_each(|(_, held)| held.collection.close(lost()));
        }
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
        self.collections.read().values().map(|held| held.collection.clone()).collect()
    }

    fn opened(&self, name: &str) -> Option<Arc<Collection>> {
        self.collections.read().get(name).filter(|held| held.is_current()).map(|held| held.collection.clone())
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
                let open = async |service: Arc<Service>, name: String| {
                    service.open(&name).await?.ok_or_else(|| not_found(&name))
                };
                Box::pin(self.in_turn(name, open)).await
            }
        }
    }

    /// The id of a collection whose lease this instance has or can take. `None` if there is no such collection.
    async fn claim(&self, name: &str) -> Result<Option<(i64, Arc<Tenure>)>> {
        match self.placement.claim(name).await? {
            Place::Here(id, tenure) => Ok(Some((id, tenure))),
            Place::With(_) => Err(taken(name)),
            Place::Nowhere => Ok(None),
        }
    }

    /// To be called in the name's turn.
    async fn open(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        if let Some(collection) = self.opened(name) {
            return Ok(Some(collection));
        }
        let Some((id, tenure)) = self.claim(name).await? else { return Ok(None) };
        // Only the deadline may have been missed.
        if let Some(held) = self.collections.read().get(name)
            && held.collection.is_open()
            && held.tenure.id == tenure.id
        {
            return Ok(Some(held.collection.clone()));
        }
        let stale = self.collections.write().remove(name);
        stale.inspect(|held| held.collection.close(lost()));
        let recovered = self.commons.store.recover(id, tenure.id, self.settings().max_label_paths).await?;
        let recovered = recovered.ok_or_else(|| taken(name))?;
        // Under a later epoch, what was read may not fit together.
        self.confirm(&tenure).await?;
        let collection = tokio::task::block_in_place(|| Collection::new(self.commons.clone(), name, recovered))?;
        tokio::spawn(writer::run(collection.clone()));
        self.collections.write().insert(name.into(), Held { collection: collection.clone(), tenure });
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
            let owner = service.placement.own_id().await?;
            let created = service.commons.store.create_collection(&name, &settings, owner).await?.is_some();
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
            let (id, tenure) = service.claim(&name).await?.ok_or_else(|| not_found(&name))?;
            let open = service.collections.write().remove(name.as_str());
            if let Some(Held { collection, .. }) = open {
                collection.close(Code::NotFound.because(format!("the collection {name:?} was deleted")));
            }
            service.commons.store.delete_collection(id, tenure.id).await?.then_some(()).ok_or_else(|| taken(&name))
        })
        .await
    }

    pub async fn list(&self) -> Result<Vec<Listed>> {
        self.health().await?;
        let store = &self.commons.store;
        let rows = store.within_reason(store.list_collections()).await?.into_iter().map(|row| {
            let options = Options::from_json(&row.settings)?;
            Ok(Listed { name: row.name, options, documents: row.documents, bytes: row.bytes, version: row.version })
        });
        rows.collect()
    }

    /// Rolls back the open transactions, stores what is under way, refuses further requests, and hands the leases back.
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
        self.placement.resign().await;
    }
}

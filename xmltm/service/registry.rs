//! The collections by name: making, opening, recovering and deleting them.

use std::sync::Arc;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::collection::Collection;
use super::options::{Options, OptionsChange};
use crate::cluster::{InstanceLease, Place, Placement, lost, stopping};
use crate::error::{Code, Error, Result};
use crate::precondition::Presence;
use crate::scheduler::Scheduler;
use crate::settings::Settings;
use crate::shared::Shared;
use crate::store::Store;

/// The number of mutexes for opening, making and deleting collections. A name's hash chooses its mutex.
const TURNS: usize = 64;

pub struct Service {
    pub shared: Arc<Shared>,
    pub placement: Placement,
    collections: RwLock<FxHashMap<Arc<str>, Held>>,
    turns: [tokio::sync::Mutex<()>; TURNS],
    stopping: CancellationToken,
}

/// A collection in memory, and the instance's lease under which it was taken.
struct Held {
    collection: Arc<Collection>,
    lease: Arc<InstanceLease>,
}

impl Held {
    fn is_current(&self) -> bool {
        self.collection.manager.is_open() && self.lease.holds()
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
        let service = Arc::new(Service {
            shared: Arc::new(Shared::new(store, settings)),
            placement,
            collections: RwLock::default(),
            turns: std::array::from_fn(|_| tokio::sync::Mutex::new(())),
            stopping: CancellationToken::new(),
        });
        for name in service.shared.store.interrupted_collections().await? {
            if matches!(service.place(&name).await, Ok(Place::With(_))) {
                continue;
            }
            if let Err(error) = service.collection(&name).await {
                tracing::error!(collection = ?name, "cannot recover: {error}");
            }
        }
        Ok(service)
    }

    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    pub fn scheduler(&self) -> &Scheduler {
        &self.shared.scheduler
    }

    pub async fn health(&self) -> Result<()> {
        if self.stopping.is_cancelled() {
            return Err(stopping());
        }
        self.shared.store.ping().await?;
        self.placement.heartbeat.lease().await.map(drop)
    }

    /// If the collection is open here and certainly still this instance's, the lease under which it is held.
    pub fn open_here(&self, name: &str) -> Option<Arc<InstanceLease>> {
        self.collections.read().get(name).filter(|held| held.is_current()).map(|held| held.lease.clone())
    }

    /// Finds the instance that owns a collection. If none does, this one takes the lease.
    pub async fn place(&self, name: &str) -> Result<Place> {
        if let Some(held) = self.collections.read().get(name).filter(|held| held.is_current()) {
            return Ok(Place::Here(held.collection.lease.collection, held.lease.clone()));
        }
        self.health().await?;
        self.shared.store.within_reason(self.placement.claim(name)).await
    }

    /// Succeeds if no other instance can have changed what has been read under this lease.
    pub async fn confirm(&self, lease: &InstanceLease) -> Result<()> {
        // A stopping server lets in no request after it has handed its leases back, and may finish those it has.
        if lease.holds() || self.stopping.is_cancelled() || Box::pin(self.placement.own_id()).await? == lease.id {
            return Ok(());
        }
        Err(lost())
    }

    /// Drops the collections whose leases another instance has ended.
    pub(super) fn close_lost_collections(&self) {
        if self.collections.read().values().any(|held| held.lease.has_ended()) {
            let gone: Vec<_> = self.collections.write().extract_if(|_, held| held.lease.has_ended()).collect();
            gone.into_iter().for_each(|(_, held)| held.collection.manager.close(lost()));
        }
    }

    pub(super) fn open_collections(&self) -> Vec<Arc<Collection>> {
        self.collections.read().values().map(|held| held.collection.clone()).collect()
    }

    /// A collection that is open. One whose guide is overgrown is closed first if it is idle, to be opened with a new one.
    fn opened(&self, name: &str) -> Option<Arc<Collection>> {
        let collection = self.current(name)?;
        if !collection.has_overgrown_guide() {
            return Some(collection);
        }
        drop(collection);
        let mut collections = self.collections.write();
        if collections.get(name).is_some_and(|held| held.collection.is_idle()) {
            collections
                .remove(name)?
                .collection
                .manager
                .close(Code::Unavailable.because("the collection is being opened anew"));
        }
        drop(collections);
        self.current(name)
    }

    fn current(&self, name: &str) -> Option<Arc<Collection>> {
        self.collections.read().get(name).filter(|held| held.is_current()).map(|held| held.collection.clone())
    }

    /// Runs a change of the registry under its name's mutex, and to its end even if the client hangs up.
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
            // While the database is away, fail at once. Each request would otherwise wait at the mutex for the timeouts
            // of all before it.
            service.health().await?;
            let _turn = service.turns[tree::value_key(&name) as usize % TURNS].lock().await;
            service.shared.store.within_reason(change(service.clone(), name)).await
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
    async fn claim(&self, name: &str) -> Result<Option<(i64, Arc<InstanceLease>)>> {
        match self.placement.claim(name).await? {
            Place::Here(id, lease) => Ok(Some((id, lease))),
            Place::With(_) => Err(taken(name)),
            Place::Nowhere => Ok(None),
        }
    }

    /// Whether the collection is in memory here, even if it has been closed.
    pub(super) fn has_in_memory(&self, name: &str) -> bool {
        self.collections.read().contains_key(name)
    }

    /// Takes a collection's lease, and runs a job with its id during which it is not opened. Gives `None` if the
    /// collection is in memory already.
    pub(super) async fn while_unopened<T, F>(
        self: &Arc<Self>,
        name: &str,
        job: impl FnOnce(i64, Arc<InstanceLease>) -> F + Send + 'static,
    ) -> Result<Option<T>>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        self.in_turn(name, async move |service, name| {
            if service.has_in_memory(&name) {
                return Ok(None);
            }
            let (id, lease) = service.claim(&name).await?.ok_or_else(|| not_found(&name))?;
            job(id, lease).await.map(Some)
        })
        .await
    }

    /// Recovers a collection unless it is open. The caller must hold the name's mutex.
    async fn open(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        if let Some(collection) = self.opened(name) {
            return Ok(Some(collection));
        }
        let Some((id, lease)) = self.claim(name).await? else { return Ok(None) };
        // If the lease has only missed a deadline and was then renewed, the collection in memory is still good.
        if let Some(held) = self.collections.read().get(name)
            && held.collection.manager.is_open()
            && held.lease.id == lease.id
        {
            return Ok(Some(held.collection.clone()));
        }
        let stale = self.collections.write().remove(name);
        stale.inspect(|held| held.collection.manager.close(lost()));
        let recovered = self.shared.store.recover(id, lease.id, self.settings().max_label_paths).await?;
        let recovered = recovered.ok_or_else(|| taken(name))?;
        // If another instance has taken the lease meanwhile, the rows that were read may be from different states.
        self.confirm(&lease).await?;
        let collection = tokio::task::block_in_place(|| Collection::open(&self.shared, name, recovered))?;
        self.collections.write().insert(name.into(), Held { collection: collection.clone(), lease });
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
        let source = change.source.clone();
        let settings = Options::default().changed(change)?.to_json();
        self.in_turn(name, async move |service, name| {
            let owner = service.placement.own_id().await?;
            let created = service.shared.store.create_collection(&name, &settings, source.as_ref(), owner).await?;
            Ok((service.open(&name).await?.ok_or_else(|| not_found(&name))?, created))
        })
        .await
    }

    /// Makes a collection or changes its settings, and waits a while for the rows of a source that it is given. Says
    /// whether it was made.
    pub async fn configure(
        self: &Arc<Self>,
        name: &str,
        change: OptionsChange,
        presence: Presence,
    ) -> Result<(Arc<Collection>, bool)> {
        let (collection, created) = match presence.if_absent {
            Ok(()) => self.open_or_create(name, change.clone()).await?,
            Err(refusal) => match self.collection(name).await {
                Err(Error { code: Code::NotFound, .. }) => return Err(refusal),
                found => (found?, false),
            },
        };
        let has_source = change.source.is_some();
        if !created {
            presence.if_present?;
            collection.configure(change).await?;
        }
        if has_source {
            collection.source.catch_up().await;
        }
        Ok((collection, created))
    }

    /// If the database refuses, the collection stays open, and so do its transactions.
    pub async fn delete(self: &Arc<Self>, name: &str) -> Result<()> {
        self.in_turn(name, async |service, name| {
            let (id, lease) = service.claim(&name).await?.ok_or_else(|| not_found(&name))?;
            // Dropping a source's trigger would wait for them, and they for the lease.
            let _paused = match service.current(&name) {
                Some(collection) => collection.source.pause().await,
                None => None,
            };
            let close = || {
                let open = service.collections.write().remove(name.as_str());
                if let Some(Held { collection, .. }) = open {
                    collection.manager.close(Code::NotFound.because(format!("the collection {name:?} was deleted")));
                }
            };
            let is_deleted = service.shared.store.delete_collection(id, lease.id, close).await?;
            is_deleted.then_some(()).ok_or_else(|| taken(&name))
        })
        .await
    }

    pub async fn list(&self) -> Result<Vec<Listed>> {
        self.health().await?;
        let store = &self.shared.store;
        let rows = store.within_reason(store.list_collections()).await?.into_iter().map(|row| {
            let options = Options::from_json(&row.settings)?;
            Ok(Listed { name: row.name, options, documents: row.documents, bytes: row.bytes, version: row.version })
        });
        rows.collect()
    }

    /// Waits until the server begins to stop.
    pub async fn stopped(&self) {
        self.stopping.cancelled().await
    }

    /// Rolls back the open transactions, stores what is under way, refuses further requests, and hands the leases back.
    pub async fn stop(&self) {
        self.stopping.cancel();
        for collection in self.open_collections() {
            let batch = collection.manager.step(|manager| {
                manager.abort_all("the server stopped")?;
                Ok(manager.request_batch())
            });
            if let Ok(batch) = batch {
                // If this batch is not stored, recovery undoes the open transactions at the next start.
                collection.manager.stored(batch).await.ok();
            }
            collection.manager.close(stopping());
        }
        self.placement.resign().await;
    }
}

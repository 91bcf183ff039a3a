//! What must happen although no request asks: expiring transactions and snapshots, trimming the cache, the commit
//! markers and the histories, and keeping the collections with a source open.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::collection::Collection;
use super::registry::Service;
use crate::allocator;
use crate::error::{Code, Result};
use crate::history::Clearing;
use crate::manager::SharedManager;
use crate::shared::Shared;

const ROUND: Duration = Duration::from_millis(100);
const ROUNDS_PER_CACHE_TRIM: u64 = 10;
const ROUNDS_PER_MARKER_TRIM: u64 = 6000;
/// How often sources whose collections are not open are looked for.
const SOURCE_SEARCH: Duration = Duration::from_secs(1);
/// How long the search for histories to trim rests between two rounds.
const HISTORY_SEARCH: Duration = Duration::from_secs(60);
/// Snapshots may keep half the cache's size in old versions, and at least this much.
const RETIRED_BYTES: usize = 8 << 20;

pub fn start_janitor(service: &Arc<Service>) {
    tokio::spawn(make_rounds(service.clone()));
    tokio::spawn(open_sources(service.clone()));
    tokio::spawn(trim_histories(service.clone()));
}

async fn make_rounds(service: Arc<Service>) {
    let shared = &service.shared;
    for round in 0.. {
        tokio::time::sleep(ROUND).await;
        service.close_lost_collections();
        let collections = service.open_collections();
        collections.iter().for_each(|collection| tick(&collection.manager));
        collections.iter().for_each(|collection| collection.history.tick());
        expire_snapshots(shared, &collections);
        let requests = shared.scheduler.memory().limit();
        allocator::charge_waste(shared.cache.budget() + requests, requests / 2);
        if round % ROUNDS_PER_CACHE_TRIM == 0 {
            let shared = shared.clone();
            // Freeing a large index takes too long for a thread that serves requests.
            tokio::task::spawn_blocking(move || {
                shared.indexes.trim();
                shared.cache.trim();
            });
        }
        if round % ROUNDS_PER_MARKER_TRIM == 0 {
            let store = shared.store.clone();
            // If it fails, a later round deletes the same markers.
            tokio::spawn(async move { store.trim_outcomes().await.ok() });
        }
    }
}

fn tick(manager: &SharedManager) {
    if manager.context.needs_new_epoch() {
        manager.close(
            Code::Unavailable.because("the collection is being opened anew; open transactions were rolled back"),
        );
    }
    // A closed collection has nothing to expire.
    manager.step(|manager| Ok(manager.tick(Instant::now())?)).ok();
}

/// Ends the oldest read-only transactions for as long as old versions take too much memory.
fn expire_snapshots(Shared { cache, .. }: &Shared, collections: &[Arc<Collection>]) {
    let is_over = || cache.retired() > (cache.budget() / 2).max(RETIRED_BYTES);
    if !is_over() {
        return;
    }
    let mut old = Vec::new();
    for collection in collections {
        let found =
            collection.manager.step(|manager| Ok(manager.monitor().snapshots_before(manager.snapshot().version)));
        old.extend(found.into_iter().flatten().map(|(began, transaction)| (began, transaction, collection)));
    }
    old.sort_unstable_by_key(|(began, ..)| *began);
    for (_, transaction, collection) in old.into_iter().take_while(|_| is_over()) {
        let reason = "its snapshot was so old that keeping it took more than half of the cache (cache_mb)";
        collection.manager.step(|manager| Ok(manager.abort(transaction, reason)?)).ok();
    }
}

/// The view and the side tables of a collection with a source must follow it even if no request opens the collection.
async fn open_sources(service: Arc<Service>) {
    loop {
        for name in service.shared.store.source_collections().await.unwrap_or_default() {
            // It may be another instance's. If it cannot be opened, the next request for it says why.
            service.collection(&name).await.ok();
        }
        tokio::time::sleep(SOURCE_SEARCH).await;
    }
}

/// One statement finds the collections that have something to delete, so the others cost nothing more.
async fn trim_histories(service: Arc<Service>) {
    loop {
        let due = async { service.shared.store.collections_to_trim(service.placement.own_id().await?).await };
        let due = due.await.inspect_err(|error| tracing::warn!("cannot look for histories to trim: {error}"));
        for name in due.unwrap_or_default() {
            match trim_history(&service, &name).await {
                Err(error) if error.code == Code::Internal => {
                    tracing::error!(collection = ?name, "cannot trim the history: {error}");
                }
                Err(error) => tracing::info!(collection = ?name, "trimming the history is put off: {error}"),
                Ok(()) => {}
            }
        }
        tokio::time::sleep(HISTORY_SEARCH).await;
    }
}

/// A collection is not opened for this, or every one that was ever written to would come to stay in memory.
async fn trim_history(service: &Arc<Service>, name: &str) -> Result<()> {
    let store = &service.shared.store;
    loop {
        let own_store = store.clone();
        let advanced = service.while_unopened(name, async move |id, lease| {
            let has_advanced = match own_store.expired_commit(id).await? {
                Some(oldest) => own_store.advance_unopened(id, lease.id, oldest).await?,
                None => false,
            };
            Ok((!has_advanced).then_some((id, lease)))
        });
        let (collection, lease) = match advanced.await? {
            Some(Some(done)) => done,
            Some(None) => continue,
            None => break,
        };
        let held = Box::new(|| {
            let is_unopened = lease.holds() && !service.has_in_memory(name);
            is_unopened.then(Vec::new).ok_or_else(|| Code::Unavailable.because("the collection has changed hands"))
        });
        let oldest = store.stored_oldest(collection).await?;
        match (Clearing { store, collection, oldest, is_awaited: false, held }).finish().await {
            Err(_) if service.has_in_memory(name) => break,
            cleared => return cleared,
        }
    }
    let retention = service.collection(name).await?.retention.clone();
    retention.trim().await
}

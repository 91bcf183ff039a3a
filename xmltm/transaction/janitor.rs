//! What must happen although no request asks: expiring transactions and snapshots, and trimming the stored log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::Owner;
use uuid::Uuid;

use super::collection::Collection;
use super::service::Service;
use crate::error::Code;

const ROUND: Duration = Duration::from_millis(100);
const ROUNDS_PER_TRIM: u64 = 6000;
/// Snapshots may keep half the cache's size in old versions, and at least this much.
const RETIRED_BYTES: usize = 8 << 20;

impl Service {
    pub(super) async fn keep_house(self: Arc<Self>) {
        for round in 0.. {
            tokio::time::sleep(ROUND).await;
            self.close_lost_collections();
            let collections = self.open_collections();
            collections.iter().for_each(|collection| collection.tidy());
            expire_snapshots(&self, &collections);
            if round % ROUNDS_PER_TRIM == 0 {
                let store = self.commons.store.clone();
                // It is tried again in the next turn.
                tokio::spawn(async move { store.trim_outcomes().await.ok() });
            }
        }
    }
}

/// Ends the oldest read-only transactions for as long as old versions take too much memory.
fn expire_snapshots(service: &Service, collections: &[Arc<Collection>]) {
    let cache = &service.commons.cache;
    let is_over = || cache.retired() > (cache.budget() / 2).max(RETIRED_BYTES);
    if !is_over() {
        return;
    }
    let mut old: Vec<(Instant, Owner, &Collection)> = Vec::new();
    for collection in collections {
        old.extend(collection.old_snapshots().into_iter().map(|(started, owner)| (started, owner, &**collection)));
    }
    old.sort_unstable_by_key(|snapshot| snapshot.0);
    for (_, owner, collection) in old.into_iter().take_while(|_| is_over()) {
        let reason = "its snapshot was so old that keeping it took more than half of the cache (cache_mb)";
        collection.at_desk(|desk| desk.abort(owner, reason)).ok();
    }
}

impl Collection {
    fn tidy(&self) {
        if self.context.needs_new_epoch() {
            self.close(
                Code::Unavailable.because("the collection is being opened anew; open transactions were rolled back"),
            );
        }
        let tidied = self.at_desk(|desk| {
            let sessions = desk.transactions.values().filter_map(|transaction| transaction.session.as_ref());
            let idle: Vec<Uuid> = sessions.filter(|session| session.has_expired()).map(|session| session.id).collect();
            desk.has_work |= desk.ledger.has_garbage();
            idle.into_iter().try_for_each(|id| desk.expire(id))
        });
        // A closed collection has nothing to tidy.
        tidied.ok();
    }

    fn old_snapshots(&self) -> Vec<(Instant, Owner)> {
        let version = self.published.read().version;
        let found = self.at_desk(|desk| {
            let old = desk.transactions.iter().filter(|(_, transaction)| {
                let snapshot = transaction.session.as_ref().and_then(|session| session.snapshot.as_ref());
                snapshot.is_some_and(|snapshot| snapshot.version < version)
            });
            Ok(old.map(|(&owner, transaction)| (transaction.started, owner)).collect())
        });
        found.unwrap_or_default()
    }
}

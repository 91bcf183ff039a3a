//! What all collections of a server share.

use std::sync::Arc;

use tokio::sync::Semaphore;
use transactions::TransactionLimit;
use tree::{Cache, IndexPool, Memory};

use crate::scheduler::Scheduler;
use crate::settings::Settings;
use crate::store::Store;

pub struct Shared {
    pub store: Store,
    pub settings: Settings,
    pub cache: Arc<Cache>,
    pub indexes: Arc<IndexPool>,
    pub transaction_limit: TransactionLimit,
    /// Bounds the commits that keep a connection to themselves while they write to a source.
    pub commits_apart: Arc<Semaphore>,
    pub scheduler: Scheduler,
}

impl Shared {
    pub fn new(store: Store, settings: Settings) -> Shared {
        let request_bytes = settings.total_request_memory_mb << 20;
        let cache = Cache::beside_requests(settings.cache_mb << 20, request_bytes);
        Shared {
            indexes: IndexPool::new(cache.budget() / 4),
            transaction_limit: TransactionLimit::new(settings.max_transactions),
            commits_apart: Semaphore::new((settings.database_connections as usize / 4).max(1)).into(),
            scheduler: Scheduler::new(&settings, Memory::new(request_bytes, cache.clone())),
            cache,
            store,
            settings,
        }
    }
}

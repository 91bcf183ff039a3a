//! Taking turns at the rows of a source, in the order of arrival.

use std::sync::{Arc, Weak};

use rustc_hash::FxHashMap;
use tokio::sync::{Mutex, OwnedMutexGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

/// The rows that nobody wants any more are forgotten when there are this many, and twice as many as the last time.
const FEW_ROWS: usize = 256;

#[derive(Default)]
pub(super) struct Turns {
    rows: parking_lot::Mutex<Rows>,
    /// Every turn shares it.
    table: Arc<RwLock<()>>,
}

#[derive(Default)]
struct Rows {
    by_key: FxHashMap<Arc<str>, Weak<Mutex<()>>>,
    last_count: usize,
}

/// The turn at some rows, until it is dropped.
pub(super) type Turn = (OwnedRwLockReadGuard<()>, Vec<OwnedMutexGuard<()>>);

impl Turns {
    /// The keys must be in order, so that two commits cannot wait for each other.
    pub async fn take(&self, keys: &[Arc<str>]) -> Turn {
        let (table, mut rows) = (self.table.clone().read_owned().await, Vec::with_capacity(keys.len()));
        for key in keys {
            rows.push(self.row(key).lock_owned().await);
        }
        (table, rows)
    }

    pub async fn take_all(&self) -> OwnedRwLockWriteGuard<()> {
        self.table.clone().write_owned().await
    }

    fn row(&self, key: &Arc<str>) -> Arc<Mutex<()>> {
        let rows = &mut *self.rows.lock();
        if rows.by_key.len() > FEW_ROWS.max(2 * rows.last_count) {
            rows.by_key.retain(|_, row| row.strong_count() > 0);
            rows.last_count = rows.by_key.len();
        }
        let known = rows.by_key.entry(key.clone()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let row = Arc::default();
            *known = Arc::downgrade(&row);
            row
        })
    }
}

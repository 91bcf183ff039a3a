//! A mutex for each idempotency key that is in use.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

/// The keys of the requests under way.
#[derive(Default)]
pub(super) struct Keys(Mutex<FxHashMap<String, Weak<tokio::sync::Mutex<()>>>>);

impl Keys {
    pub fn mutex(&self, key: &str) -> Arc<tokio::sync::Mutex<()>> {
        let mut keys = self.0.lock();
        if keys.len() == keys.capacity() {
            keys.retain(|_, mutex| mutex.strong_count() > 0);
        }
        let mutex = keys.get(key).and_then(Weak::upgrade).unwrap_or_default();
        keys.insert(key.into(), Arc::downgrade(&mutex));
        mutex
    }
}

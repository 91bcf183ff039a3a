//! Writes that are applied once, however often they are sent.
//!
//! The first answer is stored with the commit. A request holds its key from before it looks for that answer until
//! its own is stored, so a repetition finds either the answer or no trace.

use std::sync::{Arc, Weak};
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, OwnedMutexGuard};
use transactions::{BatchNumber, Outcome, TransactionManager};

use crate::error::{Code, Result};
use crate::manager::Attachments;
use crate::store::{Lease, Store};

#[derive(Clone)]
pub struct Idempotency {
    pub key: String,
    /// A digest of the whole request.
    pub fingerprint: Vec<u8>,
}

pub(super) struct IdempotencyKeys {
    store: Store,
    lease: Lease,
    /// A mutex for the key of each request that is under way.
    in_use: parking_lot::Mutex<FxHashMap<String, Weak<Mutex<()>>>>,
}

/// A key that has no answer yet, and that no other request can get meanwhile.
pub(super) struct Claim {
    outcome_key: String,
    fingerprint: Vec<u8>,
    held: OwnedMutexGuard<()>,
}

pub(super) enum Claimed<T> {
    First(Claim),
    Answered(T),
}

/// An answer that is too long to be stored must fail its request before that changes anything.
pub(super) fn refuse_long_answer(value: &impl Serialize) -> Result<()> {
    let bytes = serde_json::to_vec(value).map_or(0, |json| json.len());
    Ok(tree::refuse_unstorable("the answer that is kept for the Idempotency-Key", bytes)?)
}

impl Claim {
    /// Puts the answer into the next batch, and returns that batch's number.
    pub fn settle(
        self,
        manager: &mut TransactionManager,
        attachments: &mut Attachments,
        answer: String,
    ) -> BatchNumber {
        attachments.keys.push(self.held);
        manager.record_outcome(Outcome { key: self.outcome_key, fingerprint: self.fingerprint, answer })
    }
}

impl IdempotencyKeys {
    pub fn new(store: Store, lease: Lease) -> IdempotencyKeys {
        IdempotencyKeys { store, lease, in_use: Default::default() }
    }

    pub async fn claim<T: DeserializeOwned>(&self, idempotency: &Idempotency, timeout: Duration) -> Result<Claimed<T>> {
        let Idempotency { key, fingerprint } = idempotency;
        let held = tokio::time::timeout(timeout, self.mutex(key).lock_owned()).await.map_err(|_| {
            Code::LockTimeout.because(format!(
                "a request with this Idempotency-Key was still under way after {} ms (lock_timeout_ms)",
                timeout.as_millis()
            ))
        })?;
        let outcome_key = format!("request {key}");
        let Some(outcome) = self.store.outcome(self.lease.collection, &outcome_key).await? else {
            return Ok(Claimed::First(Claim { outcome_key, fingerprint: fingerprint.clone(), held }));
        };
        let answer = serde_json::from_str(&outcome.answer).ok().filter(|_| outcome.fingerprint == *fingerprint);
        let reused = || Code::Conflict.because("the Idempotency-Key was used for another request");
        answer.map(Claimed::Answered).ok_or_else(reused)
    }

    fn mutex(&self, key: &str) -> Arc<Mutex<()>> {
        let mut keys = self.in_use.lock();
        if keys.len() == keys.capacity() {
            keys.retain(|_, mutex| mutex.strong_count() > 0);
        }
        let mutex = keys.get(key).and_then(Weak::upgrade).unwrap_or_default();
        keys.insert(key.into(), Arc::downgrade(&mutex));
        mutex
    }
}

//! Writes that are applied once, however often they are sent.
//!
//! The first answer is stored with the commit. A request holds its key from before it looks for that answer until
//! its own is stored, so a repetition finds either the answer or no trace.

use std::time::Duration;

use serde::de::DeserializeOwned;
use tokio::sync::OwnedMutexGuard;

use super::collection::Collection;
use super::desk::Desk;
use crate::error::{Code, Result};
use crate::store::Outcome;

#[derive(Clone)]
pub struct Idempotency {
    pub key: String,
    /// A digest of the whole request.
    pub fingerprint: Vec<u8>,
}

pub(super) struct Claim<'a> {
    idempotency: &'a Idempotency,
    held: Option<OwnedMutexGuard<()>>,
}

pub(super) enum Claimed<'a, T> {
    First(Claim<'a>),
    Answered(T),
}

impl Idempotency {
    fn outcome_key(&self) -> String {
        format!("request {}", self.key)
    }
}

impl Claim<'_> {
    /// Puts the answer into the next batch, and returns that batch's number.
    pub fn settle(&mut self, desk: &mut Desk, answer: String) -> u64 {
        let (key, fingerprint) = (self.idempotency.outcome_key(), self.idempotency.fingerprint.clone());
        desk.queue.outcomes.push(Outcome { key, fingerprint, answer });
        desk.queue.keys.extend(self.held.take());
        desk.next_batch()
    }
}

impl Collection {
    pub(super) async fn claim<'a, T: DeserializeOwned>(
        &self,
        idempotency: &'a Idempotency,
        timeout: Duration,
    ) -> Result<Claimed<'a, T>> {
        let key = &idempotency.key;
        let held = Some(tokio::time::timeout(timeout, self.keys.mutex(key).lock_owned()).await.map_err(|_| {
            Code::LockTimeout.because(format!(
                "a request with this Idempotency-Key was still under way after {} ms (lock_timeout_ms)",
                timeout.as_millis()
            ))
        })?);
        let Some(outcome) = self.commons.store.outcome(self.lease.collection, &idempotency.outcome_key()).await? else {
            return Ok(Claimed::First(Claim { idempotency, held }));
        };
        let answer =
            serde_json::from_str(&outcome.answer).ok().filter(|_| outcome.fingerprint == idempotency.fingerprint);
        let reused = || Code::Conflict.because("the Idempotency-Key was used for another request");
        answer.map(Claimed::Answered).ok_or_else(reused)
    }
}

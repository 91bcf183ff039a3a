//! What a commit carries from one attempt at the source to the next, so that SQL cannot overtake it for ever.
//!
//! After two setbacks it locks its rows before it catches up. If what comes in then overtakes a request on its own, the
//! rows stay locked while that is evaluated again.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;

use super::turns::Turn;
use crate::store::StorageTransaction;

const SETBACKS_BEFORE_LOCKING: usize = 2;
/// The longest that SQL's writers wait for an evaluation.
const LONGEST_HOLD: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct Attempts {
    setbacks: usize,
    held: Option<Box<Held>>,
}

/// Rows that are locked, and with which the collection has caught up.
pub(super) struct Held {
    pub keys: Vec<Arc<str>>,
    pub turn: Turn,
    pub connection: OwnConnection,
}

/// A transaction in the database that one commit has to itself.
pub(super) struct OwnConnection {
    pub storage: StorageTransaction,
    pub _permit: OwnedSemaphorePermit,
}

impl Attempts {
    /// Counts a time that SQL was ahead of the commit, or has overtaken it.
    pub fn note_setback(&mut self) {
        self.setbacks += 1;
    }

    pub(super) fn must_lock(&self) -> bool {
        self.setbacks >= SETBACKS_BEFORE_LOCKING
    }

    pub(super) fn hold(&mut self, held: Held) {
        self.held = Some(held.into());
    }

    /// The rows that are held, if they are these. Any others are let go.
    pub(super) fn take_held(&mut self, keys: &[Arc<str>]) -> Option<Held> {
        self.held.take().map(|held| *held).filter(|held| held.keys == keys)
    }

    /// Waits for an evaluation. The rows are let go if that takes long, or if it is found waiting for a lock.
    pub async fn during<T>(&mut self, evaluation: impl Future<Output = T>, is_waiting: impl Fn() -> bool) -> T {
        let (mut evaluation, mut held_for) = (pin!(evaluation), Duration::ZERO);
        while self.held.is_some() {
            if let Ok(value) = Box::pin(tokio::time::timeout(CHECK_EVERY, &mut evaluation)).await {
                return value;
            }
            held_for += CHECK_EVERY;
            // Whoever has the lock may be waiting for the rows.
            self.held.take_if(|_| held_for >= LONGEST_HOLD || is_waiting());
        }
        evaluation.await
    }
}

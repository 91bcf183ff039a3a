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
/// The longest that SQL's writers wait for an evaluation. That may itself wait for a commit that needs the rows.
const LONGEST_HOLD: Duration = Duration::from_secs(2);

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

    /// Waits for an evaluation, and lets the rows go if that takes long.
    pub async fn during<T>(&mut self, evaluation: impl Future<Output = T>) -> T {
        let mut evaluation = pin!(evaluation);
        if self.held.is_some() {
            match Box::pin(tokio::time::timeout(LONGEST_HOLD, &mut evaluation)).await {
                Ok(value) => return value,
                Err(_) => self.held = None,
            }
        }
        evaluation.await
    }
}

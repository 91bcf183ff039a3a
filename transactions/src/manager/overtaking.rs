//! Requests that bring in what has been committed elsewhere. Such a request cannot wait or lose, so whoever is in its way
//! is *overtaken*: a transaction that a client began is rolled back, and a request on its own starts again.

use tree::TransactionId;

use super::TransactionManager;
use crate::error::{Error, Result};
use crate::request::Request;
use crate::transaction::{Abortion, Ending};

const REASON: &str = "SQL has changed what it read or wrote, and it was rolled back; run it again";

impl TransactionManager {
    /// Readies a request on its own, which has applied an evaluation, for a further one. It keeps its locks and writes.
    pub fn continue_request(&mut self, request: &mut Request) {
        self.locks.end_request(request.transaction(), true);
        request.start_afresh();
    }

    /// Fails unless the transaction is open, and still has the writes that it has applied.
    pub fn ensure_standing(&self, id: TransactionId) -> Result<()> {
        match self.transactions.open.get(&id) {
            None => Err(Error::NotOpen),
            Some(transaction) if transaction.is_overtaken => Err(Error::Overtaken),
            Some(_) => Ok(()),
        }
    }

    /// Overtakes all others that have changes, because they may have used up what this one needs. Says whether there were
    /// any.
    pub fn overtake_writers(&mut self, request: &Request) -> Result<bool> {
        let writers =
            self.transactions.open.iter().filter(|(id, open)| **id != request.transaction() && open.updates > 0);
        let writers = Vec::from_iter(writers.map(|(&id, _)| id));
        writers.iter().try_for_each(|&id| self.overtake(id)).map(|()| !writers.is_empty())
    }

    /// Clears the way for a request that has begun to wait. Only a commit that is not stored yet can stay in it.
    pub(super) fn clear_way(&mut self, id: TransactionId) -> Result<()> {
        let mut overtaken = Vec::new();
        loop {
            let mut others = self.locks.waits_for(id);
            others.retain(|other| self.transactions.open.contains_key(other));
            // Those that only wait have seen nothing yet. They ask again, and are then behind it.
            let waiters = Vec::from_iter(others.iter().copied().filter(|&other| self.locks.is_waiting(other)));
            for &waiter in &waiters {
                self.locks.cancel(waiter);
                self.wake_running_request(waiter);
            }
            match others.first() {
                None => break,
                Some(_) if !waiters.is_empty() => {}
                Some(_) => {
                    others.iter().try_for_each(|&holder| self.overtake(holder))?;
                    overtaken.append(&mut others);
                }
            }
        }
        // Those that start again are the next in line, so that they do not lose to their own waiters too.
        for id in overtaken {
            let transaction = self.transactions.open.get(&id).filter(|transaction| transaction.is_overtaken);
            if let Some(locks) = transaction.and_then(|transaction| transaction.locks.as_ref()) {
                self.locks.acquire(id, locks, 0, true);
            }
        }
        Ok(())
    }

    fn overtake(&mut self, id: TransactionId) -> Result<()> {
        let Some(transaction) = self.transactions.open.get_mut(&id) else { return Ok(()) };
        if transaction.explicit.is_some() {
            return self.undo(id, || Ending::Aborted { reason: REASON.into(), cause: Abortion::Overtaken }).map(drop);
        }
        // One that has changed nothing has its answer, which simply comes before the overtaking request.
        transaction.is_overtaken |= std::mem::take(&mut transaction.updates) > 0;
        transaction.read_at = Some(self.stored.version);
        self.versions.take_back(id)?;
        self.release_locks(id);
        Ok(())
    }
}

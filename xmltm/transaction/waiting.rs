//! Waiting for locks, and the three ways in which a wait fails: time, a deadlock, and the transaction's end.

use std::time::{Duration, Instant};

use locks::{Conflict, Deadlock, Owner};
use tokio::sync::oneshot;

use super::desk::{Desk, Transaction, Wake};
use super::request::Visit;
use crate::error::{Code, Error, Result};
use crate::metrics::METRICS;

impl Desk {
    /// Registers a wait that the table has begun, and ends each deadlock that it closes.
    pub(super) fn enqueue(&mut self, owner: Owner) -> Result<oneshot::Receiver<Wake>> {
        let (waiter, wake) = oneshot::channel();
        if let Some(transaction) = self.transactions.get_mut(&owner) {
            transaction.waiter = Some(waiter);
        }
        while let Some(Deadlock { victim, conflict }) = self.table.deadlock(owner) {
            METRICS.deadlocks.inc();
            let cause = self.describe(&conflict);
            if self.id_of(victim).is_some() {
                self.wake(victim, Wake::Victim(cause.clone()));
                self.abort(victim, &format!("it was rolled back to end a deadlock: {cause}"))?;
            } else {
                // A request on its own has applied nothing yet. It starts again, as old as it was.
                self.release(victim);
                self.wake(victim, Wake::Granted);
            }
        }
        Ok(wake)
    }

    pub(super) fn timed_out(&self, conflict: &Conflict, timeout: Duration) -> Error {
        METRICS.lock_timeouts.inc();
        let (timeout, cause) = (timeout.as_millis(), self.describe(conflict));
        Code::LockTimeout.because(format!("the request got no lock within {timeout} ms (lock_timeout_ms): {cause}"))
    }
}

impl Visit<'_> {
    /// The transaction, unless it has ended during this request.
    pub(super) fn transaction<'d>(&self, desk: &'d mut Desk) -> Result<&'d mut Transaction> {
        let ended = self.session.as_ref().and_then(|(id, _)| Some(desk.endings.get(id)?.refusal(*id)));
        let gone = || match self.session {
            Some(_) => ended.unwrap_or_else(|| Code::TransactionEnded.because("the transaction has ended")),
            // Nothing else ends a request that is its own transaction.
            None => Code::Unavailable.because("the collection is being closed, and the request has changed nothing"),
        };
        desk.transactions.get_mut(&self.owner).ok_or_else(gone)
    }

    /// Waits until the request should be evaluated again, and returns how long that took.
    pub(super) async fn wait(
        &self,
        mut wake: oneshot::Receiver<Wake>,
        left: Duration,
        timeout: Duration,
    ) -> Result<Duration> {
        let (began, _timer) = (Instant::now(), METRICS.lock_wait_seconds.start_timer());
        let woken = match tokio::time::timeout(left, &mut wake).await {
            Ok(woken) => woken.ok(),
            Err(_) => {
                self.collection.at_desk(|desk| match desk.table.cancel(self.owner) {
                    Some(conflict) => Err(desk.timed_out(&conflict, timeout)),
                    None => Ok(()),
                })?;
                wake.try_recv().ok()
            }
        };
        match woken {
            Some(Wake::Victim(cause)) => {
                Err(Code::Deadlock.because(format!("the transaction was rolled back to end a deadlock: {cause}")))
            }
            // If the transaction has ended, the next step says why.
            Some(Wake::Granted) | None => Ok(began.elapsed()),
        }
    }
}

//! The open transactions of a collection, and how the latest ones ended.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use locks::Isolation;
use rustc_hash::FxHashMap;
use tree::{Fault, TransactionId};
use uuid::Uuid;

use crate::batch::{BatchNumber, Snapshot, Version};
use crate::request::{Authorship, RequestId};

/// How many endings are remembered. The commits that changed something also have markers in the database.
const ENDINGS_KEPT: usize = 100_000;

/// Bounds the transactions that clients have open, in all collections together.
pub struct TransactionLimit {
    open: Arc<AtomicUsize>,
    most: usize,
}

/// The right to keep one transaction open.
pub struct Permit(Arc<AtomicUsize>);

impl TransactionLimit {
    pub fn new(most: usize) -> TransactionLimit {
        TransactionLimit { open: Arc::default(), most }
    }

    pub fn open(&self) -> usize {
        self.open.load(Relaxed)
    }

    pub fn permit(&self) -> Result<Permit, Fault> {
        let permit = Permit(self.open.clone());
        if self.open.fetch_add(1, Relaxed) >= self.most {
            return Err(Fault::Limit(format!("{} transactions are open already (max_transactions)", self.most)));
        }
        Ok(permit)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// What a client asks for when it begins a transaction.
pub struct Begin {
    pub id: Uuid,
    pub authorship: Authorship,
    pub is_read_only: bool,
    /// What a read-only transaction reads in place of the latest snapshot.
    pub past: Option<Snapshot>,
    pub isolation: Isolation,
    pub idle_timeout: Duration,
    /// How many of its requests may wait behind the one that runs.
    pub max_queued_requests: usize,
    pub permit: Permit,
}

/// What a transaction has if a client began it. A request that is its own transaction has none of this.
pub(crate) struct Explicit {
    pub begin: Begin,
    /// What a read-only transaction reads.
    pub snapshot: Option<Snapshot>,
    pub last_used: Instant,
    /// The requests under way, in the order of their arrival. Only the first runs.
    pub requests: VecDeque<RequestId>,
    pub requests_so_far: u64,
}

impl Explicit {
    pub fn has_expired(&self, now: Instant) -> bool {
        self.requests.is_empty() && now - self.last_used > self.begin.idle_timeout
    }
}

pub(crate) struct Transaction {
    pub explicit: Option<Explicit>,
    pub started: Instant,
    /// The number of update primitives that it has applied.
    pub updates: usize,
    /// Whether its writes have been taken back. Only a request on its own stays open after that.
    pub is_overtaken: bool,
    /// The locks that a request on its own has applied its writes with. It asks for them again if it is overtaken.
    pub locks: Option<locks::Request>,
    /// The version that a request on its own has read, once it has been overtaken and so has lost its locks.
    pub read_at: Option<Version>,
    pub authorship: Authorship,
}

impl Transaction {
    pub fn isolation(&self) -> Isolation {
        self.explicit.as_ref().map_or(Isolation::Serializable, |explicit| explicit.begin.isolation)
    }

    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.explicit.as_ref()?.snapshot.as_ref()
    }

    /// Its requests, of which the first runs.
    pub fn requests(&self, id: TransactionId) -> impl Iterator<Item = RequestId> {
        let only = self.explicit.is_none().then_some(RequestId { transaction: id, number: 0 });
        self.explicit.iter().flat_map(|explicit| explicit.requests.iter().copied()).chain(only)
    }
}

/// How a transaction that a client began has ended.
#[derive(Clone, Debug)]
pub enum Ending {
    /// It may be reported only once the batch, if there is one, is stored.
    Committed {
        version: Version,
        batch: Option<BatchNumber>,
    },
    Aborted {
        reason: Arc<str>,
        cause: Abortion,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Abortion {
    /// Its client, an administrator or a limit has ended it.
    Ordinary,
    /// With the conflict in which it waited.
    Deadlock(Arc<str>),
    /// It was in the way of what has been committed elsewhere.
    Overtaken,
}

#[derive(Default)]
pub(crate) struct Committing {
    pub client_id: Option<Uuid>,
    pub author: Option<Arc<str>>,
}

#[derive(Default)]
pub(crate) struct TransactionTable {
    pub open: FxHashMap<TransactionId, Transaction>,
    by_client_id: FxHashMap<Uuid, TransactionId>,
    /// The transactions whose commits are not stored yet. They still hold their locks.
    pub committing: FxHashMap<TransactionId, Committing>,
    endings: FxHashMap<Uuid, Ending>,
    ending_order: VecDeque<(TransactionId, Uuid)>,
    last_id: TransactionId,
}

impl TransactionTable {
    pub fn add(&mut self, explicit: Option<Explicit>, authorship: Authorship, now: Instant) -> TransactionId {
        self.last_id.0 += 1;
        self.by_client_id.extend(explicit.as_ref().map(|explicit| (explicit.begin.id, self.last_id)));
        let transaction = Transaction {
            explicit,
            started: now,
            updates: 0,
            is_overtaken: false,
            locks: None,
            read_at: None,
            authorship,
        };
        self.open.insert(self.last_id, transaction);
        self.last_id
    }

    /// The ending is made only for a transaction that a client began.
    pub fn remove(&mut self, id: TransactionId, ending: impl FnOnce() -> Ending) -> Option<Transaction> {
        let transaction = self.open.remove(&id)?;
        if let Some(Explicit { begin: Begin { id: client_id, .. }, .. }) = transaction.explicit {
            self.by_client_id.remove(&client_id);
            self.endings.insert(client_id, ending());
            self.ending_order.push_back((id, client_id));
            self.forget_old_endings();
        }
        Some(transaction)
    }

    /// A commit that is not stored yet has no marker in the database, so its ending stays however old it is.
    fn forget_old_endings(&mut self) {
        while self.ending_order.len() > ENDINGS_KEPT + self.committing.len()
            && let Some((id, client_id)) = self.ending_order.pop_front()
        {
            if self.committing.contains_key(&id) {
                self.ending_order.push_back((id, client_id));
            } else {
                self.endings.remove(&client_id);
            }
        }
    }

    pub fn find(&self, client_id: Uuid) -> Option<TransactionId> {
        self.by_client_id.get(&client_id).copied()
    }

    pub fn explicit(&mut self, id: TransactionId) -> Option<&mut Explicit> {
        self.open.get_mut(&id)?.explicit.as_mut()
    }

    pub fn ending(&self, client_id: Uuid) -> Option<&Ending> {
        self.endings.get(&client_id)
    }

    /// The id under which its client knows a transaction that is open or still holds locks.
    pub fn client_id(&self, id: TransactionId) -> Option<Uuid> {
        match self.open.get(&id) {
            Some(transaction) => transaction.explicit.as_ref().map(|explicit| explicit.begin.id),
            None => self.committing.get(&id).and_then(|committing| committing.client_id),
        }
    }

    /// The author of a transaction that is open or still holds locks.
    pub fn author(&self, id: TransactionId) -> Option<&Arc<str>> {
        match self.open.get(&id) {
            Some(transaction) => transaction.authorship.author.as_ref(),
            None => self.committing.get(&id)?.author.as_ref(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn begin_and_end(table: &mut TransactionTable, client_id: Uuid) -> TransactionId {
        let (permit, now) = (TransactionLimit::new(1).permit().unwrap(), Instant::now());
        let (isolation, idle_timeout) = (Isolation::Serializable, Duration::ZERO);
        let begin = Begin {
            id: client_id,
            authorship: Authorship::default(),
            is_read_only: false,
            past: None,
            isolation,
            idle_timeout,
            max_queued_requests: 0,
            permit,
        };
        let explicit =
            Explicit { begin, snapshot: None, last_used: now, requests: VecDeque::new(), requests_so_far: 0 };
        let id = table.add(Some(explicit), Authorship::default(), now);
        table.remove(id, || Ending::Committed { version: Version(1), batch: None });
        id
    }

    #[test]
    fn a_commit_is_remembered_until_it_is_stored() {
        let mut table = TransactionTable::default();
        let mut client_ids = (0..).map(Uuid::from_u128);
        let slow = client_ids.next().unwrap();
        let id = begin_and_end(&mut table, slow);
        table.committing.insert(id, Committing::default());
        let mut end_many = |table: &mut TransactionTable| {
            for client_id in client_ids.by_ref().take(ENDINGS_KEPT + 10) {
                begin_and_end(table, client_id);
            }
        };
        end_many(&mut table);
        assert!(table.ending(slow).is_some());
        table.committing.remove(&id);
        end_many(&mut table);
        assert!(table.ending(slow).is_none());
        assert_eq!(table.endings.len(), ENDINGS_KEPT);
    }
}

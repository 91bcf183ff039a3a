//! All that changes together under a collection's mutex: the ledger, the lock table and the open transactions.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use dataguide::Guide;
use locks::{Conflict, Isolation, Owner, Protocol, Releases, Table};
use rustc_hash::FxHashMap;
use tokio::sync::{OwnedMutexGuard, oneshot};
use tree::{Ledger, State};
use uuid::Uuid;

use crate::error::{Code, Error, Result};
use crate::store::{Outcome, SeenRow};

/// How many ended transactions are remembered. Those that changed something are also in the database.
const ENDINGS_KEPT: usize = 100_000;

/// A committed and durable state.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub state: State,
    pub version: u64,
}

/// One of the `max_transactions` that may be open.
pub(super) struct Seat(Arc<AtomicUsize>);

impl Seat {
    pub fn take(taken: &Arc<AtomicUsize>, limit: usize) -> Result<Seat> {
        let seat = Seat(taken.clone());
        if taken.fetch_add(1, Relaxed) >= limit {
            return Err(
                Code::LimitExceeded.because(format!("{limit} transactions are open already (max_transactions)"))
            );
        }
        Ok(seat)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// What a transaction has if a client began it, and a request on its own has not.
pub(super) struct Session {
    pub id: Uuid,
    pub snapshot: Option<Snapshot>,
    pub idle_timeout: Duration,
    pub last_used: Instant,
    /// Held by the request that runs in it; others take turns.
    pub turn: Arc<tokio::sync::Mutex<()>>,
    pub _seat: Seat,
}

pub(super) enum Wake {
    /// It should evaluate again: it has its locks, or has lost them all and starts over.
    Granted,
    /// It was chosen to end a deadlock, while waiting for this.
    Victim(String),
}

pub(super) struct Transaction {
    pub session: Option<Session>,
    pub isolation: Isolation,
    pub started: Instant,
    /// The update primitives that it has applied.
    pub updates: usize,
    /// Dropped if the transaction ends during the wait.
    pub waiter: Option<oneshot::Sender<Wake>>,
}

#[derive(Clone)]
pub(super) enum Ending {
    /// It counts once this batch is stored.
    Committed {
        version: u64,
        batch: u64,
    },
    Aborted(Arc<str>),
}

/// What goes with the next batch.
#[derive(Default)]
pub(super) struct Queue {
    pub outcomes: Vec<Outcome>,
    pub settings: Option<String>,
    pub seen_rows: Vec<SeenRow>,
    /// Transactions that hold their locks until it is stored.
    pub commits: Vec<Owner>,
    /// Idempotency keys, likewise.
    pub keys: Vec<OwnedMutexGuard<()>>,
}

pub(super) struct Desk {
    pub ledger: Ledger,
    pub table: Table,
    pub guide: Arc<Guide>,
    pub protocol: &'static dyn Protocol,
    pub lock_depth: Option<u32>,
    pub transactions: FxHashMap<Owner, Transaction>,
    pub owners: FxHashMap<Uuid, Owner>,
    /// The transactions whose commit is being stored, for naming them in messages.
    pub committing: FxHashMap<Owner, Option<Uuid>>,
    pub endings: FxHashMap<Uuid, Ending>,
    ending_order: VecDeque<Uuid>,
    last_owner: Owner,
    /// The version of the last commit, stored or not.
    pub version: u64,
    pub queue: Queue,
    /// The number of batches that the writer has taken.
    pub batches: u64,
    pub has_work: bool,
    pub releases: Releases,
    pub closed: Option<Error>,
}

impl Desk {
    pub fn new(
        ledger: Ledger,
        guide: Arc<Guide>,
        version: u64,
        protocol: &'static dyn Protocol,
        depth: Option<u32>,
    ) -> Desk {
        Desk {
            ledger,
            table: Table::new(guide.clone()),
            guide,
            protocol,
            lock_depth: depth,
            transactions: FxHashMap::default(),
            owners: FxHashMap::default(),
            committing: FxHashMap::default(),
            endings: FxHashMap::default(),
            ending_order: VecDeque::new(),
            last_owner: 0,
            version,
            queue: Queue::default(),
            batches: 0,
            has_work: false,
            releases: Releases::default(),
            closed: None,
        }
    }

    /// Asks the writer for a batch with all that has happened so far, and returns its number.
    pub fn next_batch(&mut self) -> u64 {
        self.has_work = true;
        self.batches + 1
    }

    pub fn open(&mut self, session: Option<Session>, isolation: Isolation) -> Owner {
        self.last_owner += 1;
        self.owners.extend(session.as_ref().map(|session| (session.id, self.last_owner)));
        let transaction = Transaction { session, isolation, started: Instant::now(), updates: 0, waiter: None };
        self.transactions.insert(self.last_owner, transaction);
        self.last_owner
    }

    fn remove(&mut self, owner: Owner, ending: Ending) -> Option<Transaction> {
        let transaction = self.transactions.remove(&owner)?;
        if let Some(Session { id, .. }) = transaction.session {
            self.owners.remove(&id);
            self.endings.insert(id, ending);
            self.ending_order.push_back(id);
            if self.ending_order.len() > ENDINGS_KEPT {
                self.ending_order.pop_front().map(|oldest| self.endings.remove(&oldest));
            }
        }
        Some(transaction)
    }

    /// Commits in memory, and returns the version and the batch to wait for. One that changed nothing has `seen`.
    pub fn commit(&mut self, owner: Owner, seen: u64) -> Result<(u64, u64)> {
        let changed = self.transactions.get(&owner).is_some_and(|transaction| transaction.updates > 0);
        if !changed {
            self.remove(owner, Ending::Committed { version: seen, batch: 0 });
            self.release(owner);
            return Ok((seen, 0));
        }
        self.ledger.commit(owner)?;
        self.version += 1;
        let (version, batch) = (self.version, self.next_batch());
        let session = self.remove(owner, Ending::Committed { version, batch }).and_then(|ended| ended.session);
        self.committing.insert(owner, session.map(|session| session.id));
        self.queue.commits.push(owner);
        Ok((version, batch))
    }

    /// Rolls a transaction back. Its locks go at once: if the undo is never stored, recovery does the same.
    pub fn abort(&mut self, owner: Owner, reason: &str) -> Result<()> {
        if let Some(transaction) = self.remove(owner, Ending::Aborted(reason.into())) {
            self.ledger.roll_back(owner)?;
            self.release(owner);
            self.has_work |= transaction.updates > 0;
        }
        Ok(())
    }

    pub fn release(&mut self, owner: Owner) {
        self.committing.remove(&owner);
        self.releases.push(self.table.release(owner));
    }

    pub fn wake_granted(&mut self) {
        for owner in self.table.take_granted() {
            self.wake(owner, Wake::Granted);
        }
    }

    pub fn wake(&mut self, owner: Owner, wake: Wake) {
        if let Some(waiter) = self.transactions.get_mut(&owner).and_then(|transaction| transaction.waiter.take()) {
            // A waiter that has gone has left a guard that cleans up.
            waiter.send(wake).ok();
        }
    }

    pub fn change_protocol(&mut self, protocol: &'static dyn Protocol, depth: Option<u32>) -> Result<()> {
        let locks =
            |transaction: &&Transaction| transaction.session.as_ref().is_none_or(|open| open.snapshot.is_none());
        match self.transactions.values().filter(locks).count() + self.committing.len() {
            0 => (self.protocol, self.lock_depth) = (protocol, depth),
            open => {
                let detail = format!("locking and lock_depth cannot change while transactions are open; {open} are");
                return Err(Code::Conflict.because(detail));
            }
        }
        Ok(())
    }

    pub fn close(&mut self, reason: Error) {
        self.closed.get_or_insert(reason);
        self.transactions.clear();
        self.queue = Queue::default();
        self.has_work = true;
    }

    /// The id of an owner's transaction, unless it is a request on its own.
    pub fn id_of(&self, owner: Owner) -> Option<Uuid> {
        match self.transactions.get(&owner) {
            Some(transaction) => transaction.session.as_ref().map(|session| session.id),
            None => self.committing.get(&owner).copied().flatten(),
        }
    }

    /// Names the locks and the other transaction.
    pub fn describe(&self, Conflict { wanted, held }: &Conflict) -> String {
        let other =
            self.id_of(held.owner).map_or("a request without a transaction".into(), |id| format!("transaction {id}"));
        format!(
            "it needs {wanted}, and {other} {} {held}",
            if held.granted { "holds" } else { "waits ahead of it for" }
        )
    }
}

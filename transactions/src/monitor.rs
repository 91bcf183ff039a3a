//! The transactions and locks of a collection, as people are shown them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::{Conflict, Isolation, LockInfo, Table};
use rustc_hash::FxHashMap;
use tree::TransactionId;
use uuid::Uuid;

use crate::batch::Version;
use crate::transaction::TransactionTable;

pub struct Monitor<'a> {
    pub(crate) transactions: &'a TransactionTable,
    pub(crate) locks: &'a Table,
}

/// A transaction that a client has begun.
pub struct OpenTransaction {
    pub id: Uuid,
    pub author: Option<Arc<str>>,
    pub is_read_only: bool,
    pub isolation: Isolation,
    pub age: Duration,
    pub idle: Duration,
    pub updates: usize,
    pub locks: usize,
    pub waits_for: Vec<String>,
}

pub struct LockEntry {
    pub lock: LockInfo,
    pub transaction: String,
    pub author: Option<Arc<str>>,
    pub waits_for: Vec<String>,
}

impl Monitor<'_> {
    /// Whether no transaction is open or holds locks.
    pub fn is_idle(&self) -> bool {
        self.transactions.open.is_empty() && self.transactions.committing.is_empty()
    }

    pub fn is_waiting(&self, id: TransactionId) -> bool {
        self.locks.is_waiting(id)
    }

    /// Oldest first.
    pub fn transactions(&self, now: Instant) -> Vec<OpenTransaction> {
        let mut open = Vec::from_iter(&self.transactions.open);
        open.sort_unstable_by_key(|(id, _)| **id);
        let described = open.into_iter().filter_map(|(&id, transaction)| {
            let explicit = transaction.explicit.as_ref()?;
            Some(OpenTransaction {
                id: explicit.begin.id,
                author: transaction.authorship.author.clone(),
                is_read_only: explicit.begin.is_read_only,
                isolation: explicit.begin.isolation,
                age: now - transaction.started,
                idle: now - explicit.last_used,
                updates: transaction.updates,
                locks: self.locks.count(id),
                waits_for: self.waits_for(id),
            })
        });
        described.collect()
    }

    pub fn locks(&self) -> Vec<LockEntry> {
        // A waiter may want thousands of locks, and finding its blockers tests them all.
        let mut blockers = FxHashMap::default();
        let mut waits_for = |id| blockers.entry(id).or_insert_with(|| self.waits_for(id)).clone();
        let entry = |lock: LockInfo| LockEntry {
            transaction: self.name(lock.owner),
            author: self.transactions.author(lock.owner).cloned(),
            waits_for: if lock.granted { Vec::new() } else { waits_for(lock.owner) },
            lock,
        };
        self.locks.locks().into_iter().map(entry).collect()
    }

    /// The read-only transactions that read a version before this one, each with the time at which it began.
    pub fn snapshots_before(&self, version: Version) -> Vec<(Instant, TransactionId)> {
        let open = self.transactions.open.iter();
        let old = open.filter(|(_, open)| open.snapshot().is_some_and(|snapshot| snapshot.version < version));
        old.map(|(&id, transaction)| (transaction.started, id)).collect()
    }

    /// Names the two locks, and the transaction that is in the way.
    pub(crate) fn describe(&self, Conflict { wanted, held }: &Conflict) -> String {
        let other = match self.transactions.client_id(held.owner) {
            Some(id) => format!("transaction {id}"),
            None => "a request without a transaction".into(),
        };
        let author = self.transactions.author(held.owner).map(|author| format!(" by {author:?}")).unwrap_or_default();
        let verb = if held.granted { "holds" } else { "waits ahead of it for" };
        format!("it needs {wanted}, and {other}{author} {verb} {held}")
    }

    fn name(&self, id: TransactionId) -> String {
        self.transactions.client_id(id).map_or_else(|| format!("request-{}", id.0), |id| id.to_string())
    }

    fn waits_for(&self, id: TransactionId) -> Vec<String> {
        self.locks.waits_for(id).into_iter().map(|other| self.name(other)).collect()
    }
}

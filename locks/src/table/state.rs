//! The lock table's state: each lock in the index belongs to one holder or to one wait.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use tree::TransactionId;

use crate::index::{Entry, Index};
use crate::intervals::Id;
use crate::lock::Lock;

#[derive(Default)]
pub struct State {
    pub index: Index,
    pub holders: FxHashMap<TransactionId, Holder>,
    pub waits: FxHashMap<TransactionId, Wait>,
    /// The waiters, by the blocker that they watch and their ticket.
    pub watchers: BTreeMap<(TransactionId, u64), TransactionId>,
}

#[derive(Default)]
pub struct Holder {
    /// The long locks of earlier requests. They are all claimed in the index.
    pub settled: FxHashSet<Id>,
    /// The locks of the request at hand.
    pub fresh: Vec<Id>,
    /// It does not try to escalate again before it has this many locks.
    pub allowed: usize,
}

impl Holder {
    pub fn locks(&self) -> impl Iterator<Item = Id> {
        self.settled.iter().chain(&self.fresh).copied()
    }
}

pub struct Wait {
    pub turn: Turn,
    pub locks: Vec<Id>,
    /// One of the transactions that it waits for. It is looked at again when that one gives up a lock.
    pub watched: TransactionId,
    pub updates: usize,
}

/// A place in the queue.
pub struct Turn {
    pub ticket: u64,
    /// The earlier tickets that it has gone ahead of.
    pub passed: FxHashSet<u64>,
}

impl Turn {
    pub fn is_before(&self, other: &Turn) -> bool {
        if self.ticket < other.ticket {
            !other.passed.contains(&self.ticket)
        } else {
            self.passed.contains(&other.ticket)
        }
    }
}

impl State {
    pub fn wanted<'a>(&'a self, wait: &'a Wait) -> impl Iterator<Item = &'a Lock> {
        wait.locks.iter().map(|&id| &self.index.get(id).lock)
    }

    pub fn hold(&mut self, owner: TransactionId, locks: Vec<Lock>) {
        let ids = locks.into_iter().map(|lock| self.index.insert(Entry { owner, granted: true, lock }));
        self.holders.entry(owner).or_default().fresh.extend(ids);
    }

    /// Ends the owner's wait, if any, and gives the locks that it was for.
    pub fn dequeue(&mut self, owner: TransactionId) -> Vec<Lock> {
        let Some(wait) = self.waits.remove(&owner) else { return Vec::new() };
        self.watchers.remove(&(wait.watched, wait.turn.ticket));
        wait.locks.into_iter().map(|id| self.index.remove(id).lock).collect()
    }

    /// Adds a lock that comes and goes with another.
    pub fn add_beside(&mut self, other: Id, lock: Lock) {
        let &Entry { owner, granted, .. } = self.index.get(other);
        let id = self.index.insert(Entry { owner, granted, lock });
        match (self.holders.get_mut(&owner), self.waits.get_mut(&owner)) {
            (_, Some(wait)) if !granted => wait.locks.push(id),
            (Some(holder), _) if holder.settled.contains(&other) => {
                holder.settled.insert(id);
                self.index.claim(id);
            }
            (Some(holder), _) => holder.fresh.push(id),
            (None, _) => unreachable!("a granted lock has a holder"),
        }
    }
}

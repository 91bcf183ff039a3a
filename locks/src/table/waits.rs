//! The waits-for graph, read from the index.
//!
//! A waits for B if one of the locks that A wants cannot be granted beside one that B holds, or wants and is ahead
//! with. An edge between two waiters only appears when one of them starts to wait, so each new cycle runs through
//! the newest waiter.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use rustc_hash::{FxHashMap, FxHashSet};
use tree::TransactionId;

use super::state::{State, Turn};
use crate::index::{Entry, until};
use crate::lock::Lock;

/// A breadth-first search that can be taken a step at a time.
struct Search {
    open: VecDeque<TransactionId>,
    /// Each owner found, with the one that it was found from.
    found: FxHashMap<TransactionId, TransactionId>,
}

impl Search {
    fn from(owner: TransactionId) -> Search {
        Search { open: VecDeque::from([owner]), found: FxHashMap::default() }
    }

    /// `None` when all has been found.
    fn step(&mut self, edges: impl Fn(TransactionId) -> Vec<TransactionId>) -> Option<()> {
        let from = self.open.pop_front()?;
        for next in edges(from) {
            self.found.entry(next).or_insert_with(|| {
                self.open.push_back(next);
                from
            });
        }
        Some(())
    }

    /// The way back from `start` to itself, against the direction of the search.
    fn cycle(&self, start: TransactionId) -> Option<Vec<TransactionId>> {
        let last = *self.found.get(&start)?;
        Some(std::iter::successors(Some(last), |&owner| (owner != start).then(|| self.found[&owner])).collect())
    }
}

fn distinct(mut owners: Vec<TransactionId>) -> Vec<TransactionId> {
    owners.sort_unstable();
    owners.dedup();
    owners
}

impl State {
    /// Visits each wanted lock with each lock that stands in its way.
    fn obstacles<'a, B>(
        &'a self,
        owner: TransactionId,
        turn: &Turn,
        mut wanted: impl Iterator<Item = &'a Lock>,
        mut visit: impl FnMut(&'a Lock, &'a Entry) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        wanted.try_for_each(|lock| {
            self.index.meeting(
                lock,
                |mode, _| lock.mode.waits_for(mode),
                |_, entry| {
                    if entry.owner != owner && (entry.granted || self.waits[&entry.owner].turn.is_before(turn)) {
                        visit(lock, entry)?;
                    }
                    ControlFlow::Continue(())
                },
            )
        })
    }

    pub fn obstacles_of<'a, B>(
        &'a self,
        waiter: TransactionId,
        visit: impl FnMut(&'a Lock, &'a Entry) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let Some(wait) = self.waits.get(&waiter) else { return ControlFlow::Continue(()) };
        self.obstacles(waiter, &wait.turn, self.wanted(wait), visit)
    }

    /// The obstacle to name to the user: a granted lock if there is one.
    pub fn blocker<'a>(
        &'a self,
        owner: TransactionId,
        turn: &Turn,
        wanted: impl Iterator<Item = &'a Lock>,
    ) -> Option<(&'a Lock, &'a Entry)> {
        let mut found = None;
        let _ = self.obstacles(owner, turn, wanted, |lock, entry| {
            found = Some((lock, entry));
            until(entry.granted)
        });
        found
    }

    /// The blocker that will probably be the last to go: the one just ahead in the queue, or else a holder. So one
    /// release does not wake a whole queue.
    pub fn to_watch<'a>(
        &'a self,
        owner: TransactionId,
        turn: &Turn,
        wanted: impl Iterator<Item = &'a Lock>,
    ) -> Option<TransactionId> {
        let mut last = None;
        let _ = self.obstacles(owner, turn, wanted, |_, entry| {
            let ticket = (!entry.granted).then(|| self.waits[&entry.owner].turn.ticket);
            last = last.max(Some((ticket, entry.owner)));
            until(self.waits.is_empty())
        });
        last.map(|(_, owner)| owner)
    }

    pub fn blockers(&self, waiter: TransactionId) -> Vec<TransactionId> {
        let mut blockers = Vec::new();
        let _ = self.obstacles_of(waiter, |_, entry| {
            blockers.push(entry.owner);
            until(false)
        });
        distinct(blockers)
    }

    /// Those who wait for `owner`.
    fn blocked(&self, owner: TransactionId) -> Vec<TransactionId> {
        let wait = self.waits.get(&owner);
        let held = self.holders.get(&owner).into_iter().flat_map(|holder| holder.locks());
        let mut blocked = Vec::new();
        for id in held.chain(wait.iter().flat_map(|wait| wait.locks.iter().copied())) {
            let own = self.index.get(id);
            let _ = self.index.meeting(
                &own.lock,
                |mode, granted| !granted && mode.waits_for(own.lock.mode),
                |_, entry| {
                    let ahead = || wait.is_some_and(|wait| wait.turn.is_before(&self.waits[&entry.owner].turn));
                    if entry.owner != owner && (own.granted || ahead()) {
                        blocked.push(entry.owner);
                    }
                    until(false)
                },
            );
        }
        distinct(blocked)
    }

    /// The place of a new request: last, but ahead of those who wait for its owner, directly or through others.
    pub fn turn(&self, owner: TransactionId, wanted: &[Lock], ticket: u64) -> Turn {
        let mut turn = Turn { ticket, passed: FxHashSet::default() };
        if self.waits.is_empty() || !self.holders.contains_key(&owner) {
            return turn;
        }
        let mut ahead = FxHashSet::default();
        for lock in wanted {
            let _ = self.index.meeting(
                lock,
                |mode, granted| !granted && lock.mode.waits_for(mode),
                |_, entry| {
                    ahead.insert(entry.owner);
                    until(false)
                },
            );
        }
        let mut search = Search::from(owner);
        while !ahead.is_empty() && search.step(|owner| self.blocked(owner)).is_some() {
            let passed = ahead.extract_if(|waiter| search.found.contains_key(waiter));
            turn.passed.extend(passed.map(|waiter| self.waits[&waiter].turn.ticket));
        }
        turn
    }

    /// A shortest cycle through `owner`, in which each waits for the next. It is sought in both directions at once,
    /// so a long queue ahead of the owner or behind it costs nothing unless there is one on the other side too.
    pub fn cycle(&self, owner: TransactionId) -> Option<Vec<TransactionId>> {
        self.waits.get(&owner)?;
        let (mut forward, mut backward) = (Search::from(owner), Search::from(owner));
        loop {
            backward.step(|owner| self.blocked(owner))?;
            if let Some(cycle) = backward.cycle(owner) {
                return Some(cycle);
            }
            forward.step(|owner| self.blockers(owner))?;
            if let Some(cycle) = forward.cycle(owner) {
                return Some(cycle.into_iter().rev().collect());
            }
        }
    }
}

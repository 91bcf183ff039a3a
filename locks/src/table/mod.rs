//! The lock table: who holds what, who waits, and in which order they are served.
//!
//! ```text
//! T1 holds S      T2 wants X: waits for T1
//!                 T3 wants S: waits for T2, which came first
//!                 T1 wants X: goes ahead of T2 and T3, which wait for it anyway
//! ```
//!
//! A request's locks are granted together. Until then they sit in the index as waiting locks, where later requests
//! meet them and queue behind. Who waits for whom is never stored but read from the index, so it is always exact.
//! A waiter only watches one of its blockers, and is looked at again when that one gives something up.

mod state;
#[cfg(test)]
mod tests;
mod waits;

use std::ops::ControlFlow;
use std::sync::Arc;

use dataguide::Guide;
use tree::TransactionId;
use tree::footprint::Span;

use self::state::{State, Wait};
use crate::escalation::{MANY_LOCKS, escalate};
use crate::index::{Entry, until};
use crate::lock::{Conflict, Lock, LockInfo, Resource, Values};
use crate::mode::{IS, Mode};
use crate::request::{Released, Request};

#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "it is matched at once, never stored")]
pub enum Acquired {
    /// The locks that the transaction held already cover the whole request.
    Held,
    Granted,
    Waiting,
    /// It would have to wait, and was told not to. Nothing has changed.
    Refused(Conflict),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deadlock {
    pub victim: TransactionId,
    /// What the victim waits for.
    pub conflict: Conflict,
}

/// Up to this many locks an owner escalates only if that needs no wait.
const TOO_MANY_LOCKS: usize = 8 * MANY_LOCKS;
/// The most memory for the stretches and value digests that narrow locks. Beyond it, new locks lose theirs and so are
/// wider.
const DETAIL_BYTES: usize = 8 << 20;

pub struct Table {
    guide: Arc<Guide>,
    /// The kept patterns have been applied to this many of the guide's paths.
    paths: usize,
    state: State,
    tickets: u64,
    granted: Vec<TransactionId>,
}

impl Table {
    pub fn new(guide: Arc<Guide>) -> Table {
        Table { paths: guide.size(), guide, state: State::default(), tickets: 0, granted: Vec::new() }
    }

    /// Asks for all of a request's locks. `updates` is the work that the owner would lose as a deadlock's victim.
    /// An owner has one wait at a time: asking again gives up the earlier one.
    pub fn acquire(&mut self, owner: TransactionId, request: &Request, updates: usize, wait: bool) -> Acquired {
        self.cancel(owner);
        self.apply_patterns();
        let State { index, holders, .. } = &mut self.state;
        holders.get(&owner).into_iter().flat_map(|holder| &holder.fresh).for_each(|&id| index.claim(id));
        let late = request.late_locks(&self.guide, self.paths);
        let mut wanted = self.missing(owner, request.locks().iter().chain(&late), request.conversions);
        if wanted.is_empty() {
            return Acquired::Held;
        }
        if let Some(wide) = self.escalated(owner, &wanted) {
            wanted = wide;
        }
        if self.state.index.detail_bytes + wanted.iter().map(Lock::detail_bytes).sum::<usize>() > DETAIL_BYTES {
            wanted.iter_mut().for_each(Lock::drop_detail);
        }
        self.tickets += 1;
        let turn = self.state.turn(owner, &wanted, self.tickets);
        if !wait && let Some((lock, blocker)) = self.state.blocker(owner, &turn, wanted.iter()) {
            return Acquired::Refused(self.conflict(owner, lock, blocker));
        }
        let Some(watched) = wait.then(|| self.state.to_watch(owner, &turn, wanted.iter())).flatten() else {
            self.state.hold(owner, wanted);
            return Acquired::Granted;
        };
        let index = &mut self.state.index;
        let locks = wanted.into_iter().map(|lock| index.insert(Entry { owner, granted: false, lock })).collect();
        self.state.watchers.insert((watched, turn.ticket), owner);
        self.state.waits.insert(owner, Wait { turn, locks, watched, updates });
        Acquired::Waiting
    }

    /// A cycle of waits through `owner`, if there is one. Its victim has done the fewest updates, is the youngest
    /// such, and is never the oldest in the cycle. Release the victim and ask again: there may be another cycle.
    pub fn deadlock(&self, owner: TransactionId) -> Option<Deadlock> {
        let cycle = self.state.cycle(owner)?;
        let oldest = *cycle.iter().min()?;
        let at = (0..cycle.len())
            .filter(|&at| cycle[at] != oldest)
            .min_by_key(|&at| (self.state.waits[&cycle[at]].updates, std::cmp::Reverse(cycle[at])))?;
        let (victim, next) = (cycle[at], cycle[(at + 1) % cycle.len()]);
        let found = self.state.obstacles_of(victim, |lock, entry| {
            if entry.owner == next { ControlFlow::Break((lock, entry)) } else { ControlFlow::Continue(()) }
        });
        let (lock, blocker) = found.break_value()?;
        Some(Deadlock { victim, conflict: self.conflict(victim, lock, blocker) })
    }

    /// Gives up a wait, and tells what it was for. `None` if the owner does not wait (any more).
    pub fn cancel(&mut self, owner: TransactionId) -> Option<Conflict> {
        let wait = self.state.waits.get(&owner)?;
        let blocker = self.state.blocker(owner, &wait.turn, self.state.wanted(wait));
        let conflict = blocker.map(|(lock, blocker)| self.conflict(owner, lock, blocker));
        self.state.dequeue(owner);
        self.wake(owner);
        conflict
    }

    /// Ends a request of the owner. With `keep` only its short locks are dropped, and otherwise all that the request
    /// gained.
    pub fn end_request(&mut self, owner: TransactionId, keep: bool) {
        self.cancel(owner);
        let State { index, holders, .. } = &mut self.state;
        let Some(holder) = holders.get_mut(&owner) else { return };
        let mut kept = std::mem::take(&mut holder.fresh);
        let gained = kept.len();
        kept.retain(|&id| {
            let stays = keep && index.get(id).lock.long;
            if stays {
                index.claim(id);
            } else {
                index.remove(id);
            }
            stays
        });
        let dropped = kept.len() < gained;
        // Conversions and escalations make older locks needless, but only now that they are sure to stay.
        let mut needless = Vec::new();
        for &id in &kept {
            let lock = &index.get(id).lock;
            let _ = index.owned(owner, lock, |older, held| {
                if lock.covers(held) && holder.settled.remove(&older) {
                    needless.push(older);
                }
                until(false)
            });
        }
        for id in needless {
            index.remove(id);
        }
        holder.settled.extend(kept);
        if holder.settled.is_empty() {
            holders.remove(&owner);
        }
        if dropped {
            self.wake(owner);
        }
    }

    /// Drops all of the owner's locks, and its wait.
    pub fn release(&mut self, owner: TransactionId) -> Released {
        self.state.dequeue(owner);
        self.granted.retain(|&granted| granted != owner);
        let holder = self.state.holders.remove(&owner).unwrap_or_default();
        let locks = holder.locks().map(|id| self.state.index.remove(id).lock);
        let released = Released(locks.filter(|lock| lock.mode.writes).collect());
        self.wake(owner);
        released
    }

    /// The waiters that have been granted their locks since the last call.
    pub fn take_granted(&mut self) -> Vec<TransactionId> {
        std::mem::take(&mut self.granted)
    }

    /// Every lock, by owner.
    pub fn locks(&self) -> Vec<LockInfo> {
        let mut locks: Vec<_> = self.state.index.iter().map(|(_, entry)| self.describe(entry)).collect();
        locks.sort_by(|a, b| (a.owner, !a.granted, &a.path).cmp(&(b.owner, !b.granted, &b.path)));
        locks
    }

    pub fn is_waiting(&self, owner: TransactionId) -> bool {
        self.state.waits.contains_key(&owner)
    }

    pub fn waits_for(&self, owner: TransactionId) -> Vec<TransactionId> {
        self.state.blockers(owner)
    }

    /// The number of locks that the owner holds.
    pub fn count(&self, owner: TransactionId) -> usize {
        self.state.holders.get(&owner).map_or(0, |holder| holder.settled.len() + holder.fresh.len())
    }

    fn describe(&self, entry: &Entry) -> LockInfo {
        entry.lock.describe(entry.owner, entry.granted, &self.guide)
    }

    fn conflict(&self, owner: TransactionId, wanted: &Lock, blocker: &Entry) -> Conflict {
        Conflict { wanted: wanted.describe(owner, false, &self.guide), held: self.describe(blocker) }
    }

    /// The wanted locks that the owner's do not cover. Where it holds another mode on the same resource, the two are
    /// combined.
    fn missing<'a>(
        &self,
        owner: TransactionId,
        locks: impl Iterator<Item = &'a Lock>,
        modes: &[&'static Mode],
    ) -> Vec<Lock> {
        if !self.state.holders.contains_key(&owner) {
            return locks.cloned().collect();
        }
        let uncovered = |lock: &Lock| {
            let mut mode = lock.mode;
            let covered = self.state.index.owned(owner, lock, |_, held| {
                mode = lock.conversion(held, modes).unwrap_or(mode);
                until(held.covers(lock))
            });
            covered.is_continue().then(|| Lock { mode, ..lock.clone() })
        };
        locks.filter_map(uncovered).collect()
    }

    /// What to ask for instead of `wanted`, if the owner has too many locks.
    fn escalated(&mut self, owner: TransactionId, wanted: &[Lock]) -> Option<Vec<Lock>> {
        let count = self.count(owner) + wanted.len();
        let holder = self.state.holders.get(&owner).filter(|holder| count > holder.allowed.max(MANY_LOCKS))?;
        let (wide, rest) = escalate(holder.locks().map(|id| &self.state.index.get(id).lock).chain(wanted));
        let left = wide.len() + rest.len();
        let narrow = wanted.iter().filter(|lock| !wide.iter().any(|wide| wide.covers(lock)));
        let instead = self.missing(owner, wide.iter().chain(narrow), &[]);
        let turn = self.state.turn(owner, &instead, self.tickets + 1);
        let put_off = count <= TOO_MANY_LOCKS && self.state.blocker(owner, &turn, instead.iter()).is_some();
        self.state.holders.get_mut(&owner)?.allowed = 2 * if put_off { count } else { left };
        (!put_off).then_some(instead)
    }

    /// Turns the patterns of holders and waiters into locks on the paths that the guide has gained.
    fn apply_patterns(&mut self) {
        let new = self.paths..self.guide.size();
        if new.is_empty() {
            return;
        }
        self.paths = new.end;
        let mut yielded = Vec::new();
        for resource in self.state.index.resources() {
            let Resource::Pattern(reach) = resource else { continue };
            for path in reach.among(&self.guide, new.clone()) {
                let (resource, span) = (resource.clone(), Span::everything());
                let all = Lock { resource, mode: &IS, span, stretches: None, values: Values::Any, long: true };
                let _ = self.state.index.meeting(
                    &all,
                    |_, _| true,
                    |id, entry| {
                        yielded.push((id, entry.lock.on_new_path(path, &self.guide)));
                        until(false)
                    },
                );
            }
        }
        for (pattern, lock) in yielded {
            self.state.add_beside(pattern, lock);
        }
    }

    /// Looks again at the waiters that watch `owner`, in the order in which they came.
    fn wake(&mut self, owner: TransactionId) {
        let watchers = self.state.watchers.range((owner, 0)..=(owner, u64::MAX));
        for waiter in watchers.map(|(_, &waiter)| waiter).collect::<Vec<_>>() {
            let wait = &self.state.waits[&waiter];
            let ticket = wait.turn.ticket;
            if let Some(next) = self.state.to_watch(waiter, &wait.turn, self.state.wanted(wait)) {
                self.state.watchers.remove(&(owner, ticket));
                self.state.watchers.insert((next, ticket), waiter);
                self.state.waits.entry(waiter).and_modify(|wait| wait.watched = next);
            } else {
                let locks = self.state.dequeue(waiter);
                self.state.hold(waiter, locks);
                self.granted.push(waiter);
            }
        }
    }
}

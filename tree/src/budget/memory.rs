//! The memory that all requests draw on together, and the ceiling above the whole heap.
//!
//! ```text
//!  0                 cache_mb + total_request_memory_mb + a base        an eighth more
//!  ├── cache ──┼── requests ──┼── locks, DataGuides, connections … ──┤───────────────┤
//!                                                 the cache gives way ┘               └ no share grows
//! ```
//!
//! A share grows only if all that its holder may still come to need, its *claim*, is free at that moment. So the
//! holder that grew last can always finish, and holders that know their claims never wait for each other in a circle.
//! Those that do not know them may, and give up when no share has moved for a while.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::fragment::cache::Cache;
use crate::heap;
use crate::model::fault::Fault;

/// A wait for memory ends if no holder has got on for so long.
const STANDSTILL: Duration = Duration::from_secs(10);
/// The same if there is no other holder, so that only the writers can make room.
const LONE_STANDSTILL: Duration = Duration::from_secs(3);
/// One request at a time may take this much above the ceiling, so that a full server can be read and emptied.
const RESERVE_BYTES: usize = 8 << 20;

pub struct Memory {
    limit: usize,
    drawn: AtomicUsize,
    cache: Arc<Cache>,
    /// Counts the signs of life of those who hold memory.
    progress: AtomicUsize,
    /// Counts the tries of [`Share::resize`] that were in vain.
    refusals: AtomicUsize,
    /// How many evaluations stand still for want of memory, by rank.
    pub(crate) stalled: [AtomicUsize; 3],
}

impl Memory {
    pub fn new(limit: usize, cache: Arc<Cache>) -> Arc<Memory> {
        let (drawn, progress, refusals, stalled) = Default::default();
        Arc::new(Memory { limit, drawn, cache, progress, refusals, stalled })
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn drawn(&self) -> usize {
        self.drawn.load(Relaxed)
    }

    /// Whether the heap is so full that the cache is giving way.
    pub fn is_crowded(&self) -> bool {
        self.cache.is_crowded()
    }

    /// Whether the heap can grow by so much and stay under its ceiling. The cache gives way if that is needed.
    pub fn has_room(&self, bytes: usize) -> bool {
        self.has_room_beside(heap::charged, bytes)
    }

    fn has_room_beside(&self, heap: fn() -> usize, bytes: usize) -> bool {
        let ceiling = self.cache.heap_limit().saturating_add(self.cache.heap_limit() / 8);
        let fits = || heap() + bytes <= ceiling;
        fits() || {
            self.cache.give_way(bytes);
            fits()
        }
    }

    /// Whether an evaluation stands still for want of memory.
    pub fn is_awaited(&self) -> bool {
        self.stalled.iter().any(|count| count.load(Relaxed) > 0)
    }
}

/// One holder's part, which it gives back when it is dropped.
pub struct Share {
    memory: Arc<Memory>,
    drawn: usize,
    /// What its holder has in another share, and cannot give back first.
    beside: usize,
}

impl Share {
    /// Shares are drawn in multiples of this, rounded down: so a small request never waits for the large ones.
    pub const FREE_BYTES: usize = 64 << 10;

    pub fn new(memory: Arc<Memory>) -> Share {
        Share { memory, drawn: 0, beside: 0 }
    }

    /// Says that its holder keeps so many bytes in another share. Waiting for those would be in vain.
    pub fn beside(mut self, bytes: usize) -> Share {
        self.beside = bytes;
        self
    }

    /// The most that it could ever have.
    pub(crate) fn most(&self) -> usize {
        self.memory.limit.saturating_sub(self.beside)
    }

    /// For bytes that exist already. They may exceed the bound, and others then wait until they are gone.
    pub fn overdrawing(memory: Arc<Memory>, bytes: usize) -> Share {
        memory.drawn.fetch_add(bytes, Relaxed);
        Share { memory, drawn: bytes, beside: 0 }
    }

    pub fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    pub fn bytes(&self) -> usize {
        self.drawn
    }

    /// Grows or shrinks to so many bytes, on the way to `claim`, and says whether it could. It fails if it never can.
    pub fn resize(&mut self, bytes: usize, claim: usize) -> Result<bool, Fault> {
        let (growth, rest) = (bytes.saturating_sub(self.drawn), claim.saturating_sub(bytes));
        let is_resized = self.settle(bytes, claim, |memory| match rest {
            // One that has been let in must be able to finish, whatever the allocator has come to waste since.
            0 => memory.has_room_beside(heap::in_use, growth),
            _ => memory.has_room(growth + rest.min(memory.limit / 4)),
        })?;
        if !is_resized {
            self.memory.refusals.fetch_add(1, Relaxed);
        }
        Ok(is_resized)
    }

    /// Like [`Share::resize`] without a claim, where `allocated` of the bytes are in the heap already. With
    /// `has_reserve`, a small share may pass the ceiling.
    pub(crate) fn cover(&mut self, bytes: usize, allocated: usize, has_reserve: bool) -> Result<bool, Fault> {
        let growth = bytes.saturating_sub(self.drawn.max(allocated));
        self.settle(bytes, 0, |memory| memory.has_room(growth) || (has_reserve && bytes <= RESERVE_BYTES))
    }

    fn settle(&mut self, bytes: usize, claim: usize, has_room: impl Fn(&Memory) -> bool) -> Result<bool, Fault> {
        let (wanted, Memory { limit, drawn, .. }) = (bytes - bytes % Share::FREE_BYTES, &*self.memory);
        if wanted > self.most() {
            let limit = limit >> 20;
            return Err(Fault::Limit(format!(
                "the request needs more than {limit} MB of memory (total_request_memory_mb)"
            )));
        }
        if wanted > self.drawn {
            let still_needed = claim.clamp(wanted, *limit) - self.drawn;
            let grown = |all: usize| (all + still_needed <= *limit).then(|| all + wanted - self.drawn);
            // The first look keeps the cache from giving way in vain.
            let fits = grown(drawn.load(Relaxed)).is_some() && has_room(&self.memory);
            if !fits || drawn.fetch_update(Relaxed, Relaxed, grown).is_err() {
                return Ok(false);
            }
        } else if wanted < self.drawn {
            drawn.fetch_sub(self.drawn - wanted, Relaxed);
        }
        self.note_progress();
        self.drawn = wanted;
        Ok(true)
    }

    /// Tells those who wait for memory that this holder is getting on.
    pub fn note_progress(&self) {
        if self.drawn > 0 {
            self.memory.progress.fetch_add(1, Relaxed);
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.drawn > 0 {
            self.memory.drawn.fetch_sub(self.drawn, Relaxed);
            self.note_progress();
        }
    }
}

/// One wait for memory. The heap shrinks without telling anyone, so the waiter looks again after each pause.
pub struct Shortage {
    began: Instant,
    timeout: Duration,
    /// The holders' progress, and since when it has been the same.
    seen: (usize, Instant),
    /// The refusals of others until then.
    refusals: usize,
}

impl Shortage {
    pub const LONGEST_PAUSE: Duration = Duration::from_millis(100);

    pub fn new(now: Instant, timeout: Duration) -> Shortage {
        Shortage { began: now, timeout, seen: (usize::MAX, now), refusals: 0 }
    }

    /// How long to pause before the next try, unless it is time to give up. The waiter holds `own` bytes.
    pub fn pause(&mut self, memory: &Memory, own: usize, now: Instant) -> Result<Duration, Fault> {
        let progress = memory.progress.load(Relaxed);
        if progress != self.seen.0 {
            (self.seen, self.refusals) = ((progress, now), memory.refusals.load(Relaxed));
        }
        let patience = if memory.drawn() > own { STANDSTILL } else { LONE_STANDSTILL };
        if now - self.began > self.timeout || now - self.seen.1 > patience {
            return Err(Shortage::fault());
        }
        Ok(((now - self.began) / 4).clamp(Duration::from_millis(1), Shortage::LONGEST_PAUSE))
    }

    /// Whether nobody has got on for a while although a body asks for memory: it may need what this waiter holds.
    pub(crate) fn may_be_in_the_way(&self, memory: &Memory, now: Instant) -> bool {
        now - self.seen.1 > 10 * Shortage::LONGEST_PAUSE && memory.refusals.load(Relaxed) != self.refusals
    }

    pub fn fault() -> Fault {
        Fault::Unavailable(
            "other requests, open transactions or DataGuides hold the memory that this request needs \
             (total_request_memory_mb)"
                .into(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares<const N: usize>(megabytes: usize) -> [Share; N] {
        let memory = Memory::new(megabytes << 20, Cache::new(0));
        std::array::from_fn(|_| Share::new(memory.clone()))
    }

    #[test]
    fn shares_are_bounded_together_and_given_back() {
        let [mut first, mut second] = shares(4);
        assert_eq!(first.resize(3 << 20, 0), Ok(true));
        assert_eq!(second.resize(2 << 20, 0), Ok(false));
        assert!(matches!(second.resize(5 << 20, 0), Err(Fault::Limit(_))));
        let answer = Share::overdrawing(first.memory().clone(), 2 << 20);
        assert_eq!(second.resize(Share::FREE_BYTES - 1, 0), Ok(true));
        assert_eq!(first.resize(0, 0), Ok(true));
        assert_eq!(second.resize(2 << 20, 0), Ok(true));
        drop((answer, second));
        assert_eq!(first.memory().drawn(), 0);
    }

    #[test]
    fn holders_that_grow_side_by_side_all_reach_their_claims() {
        let mut growing = Vec::from(shares::<5>(8));
        for _ in 0..5 * 6 {
            growing.retain_mut(|share| {
                share.resize(share.bytes() + (1 << 20), 6 << 20).unwrap();
                share.bytes() < 6 << 20
            });
        }
        assert_eq!(growing.len(), 0);
    }

    #[test]
    fn no_share_grows_past_the_ceiling_of_the_heap() {
        let mut share = Share::new(Memory::new(1 << 30, Cache::beside_requests(0, 0)));
        assert_eq!((share.resize(1 << 20, 0), share.resize(100 << 20, 0)), (Ok(true), Ok(false)));
    }

    #[test]
    fn a_wait_lasts_while_a_holder_gets_on_and_at_most_until_its_timeout() {
        let ([mut holder], start) = (shares(4), Instant::now());
        holder.resize(1 << 20, 0).unwrap();
        let goes_on =
            |wait: &mut Shortage, seconds| wait.pause(holder.memory(), 0, start + Duration::from_secs(seconds));
        let [mut stuck, mut moving] = [(); 2].map(|()| Shortage::new(start, Duration::from_secs(60)));
        assert!(goes_on(&mut stuck, 0).is_ok() && goes_on(&mut stuck, 11).is_err());
        for seconds in [11, 40, 61] {
            holder.note_progress();
            assert_eq!(goes_on(&mut moving, seconds).is_ok(), seconds < 60);
        }
    }
}

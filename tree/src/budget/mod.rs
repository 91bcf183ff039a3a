//! The time and memory that one request may use.
//!
//! Its own limit on memory goes by what the evaluator counts, which is the same on every run. Its share of all
//! requests' memory is at least what its thread has really allocated, with its stack.
//!
//! If the share cannot grow, the request ends with [`Fault::Interrupted`] and so gives all back. It is then run again
//! with the *turn*, which one request has at a time, and which lets it wait where it is. A request that has
//! begun to send its answer cannot start over, so it waits too, and even the one with the turn makes way for it.

pub(crate) mod memory;

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::budget::memory::{Share, Shortage};
use crate::heap;
use crate::model::fault::Fault;

/// Units of work between two looks at the clock.
const STRIDE: usize = 4096;
/// A request with up to this much memory does not make way for one that waits.
const MODEST_BYTES: usize = 1 << 20;

/// Decides when a request may compute, among others that want to.
pub trait Pace: Send {
    /// Whether it may go on computing. Before it says no, it has waited a while.
    fn compute(&mut self, now: Instant) -> Result<bool, Fault>;

    /// It is about to wait for something else.
    fn block(&mut self, now: Instant) -> Result<(), Fault>;
}

pub struct Budget {
    started: Instant,
    timeout: Duration,
    memory: usize,
    used: Cell<usize>,
    fuel: Cell<usize>,
    /// Set by whoever no longer wants the result. Without it the budget is brief.
    abandoned: Option<Arc<AtomicBool>>,
    shared: Option<Box<RefCell<Shared>>>,
}

/// A request's part in what all requests have.
struct Shared {
    share: Share,
    pace: Box<dyn Pace>,
    /// The thread's count of the heap and the place of its stack, when the request began.
    heap_base: isize,
    stack_base: usize,
    /// A stack stays resident as deep as it has been.
    stack_bytes: usize,
    /// The share is no smaller than this, for the sake of work that allocates much without looking at the budget.
    floor: usize,
    /// The largest that the share has been.
    peak: usize,
    rank: Rank,
    turn: Option<Box<dyn Send>>,
}

/// A request gives its memory back rather than take more while one of a higher rank waits.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rank {
    Ordinary,
    HasTurn,
    CannotRestart,
}

impl Shared {
    fn allocated(&self) -> usize {
        (heap::of_thread() - self.heap_base).max(0) as usize
    }

    /// Makes the share what the request has or has counted, and says whether it could.
    fn settle(&mut self, counted: usize) -> Result<bool, Fault> {
        self.stack_bytes = self.stack_bytes.max(self.stack_base.abs_diff(heap::stack_address()));
        let allocated = self.allocated();
        let bytes = allocated.max(counted).max(self.floor) + self.stack_bytes;
        let grows_large = bytes >= (self.share.bytes() + Share::FREE_BYTES).max(MODEST_BYTES);
        self.peak = self.peak.max(bytes - self.stack_bytes);
        if grows_large && self.is_outranked() {
            Ok(false)
        } else {
            self.share.cover(bytes, allocated, self.rank == Rank::HasTurn)
        }
    }

    fn is_outranked(&self) -> bool {
        self.share.memory().stalled[self.rank as usize + 1..].iter().any(|count| count.load(Ordering::Relaxed) > 0)
    }
}

impl Budget {
    pub fn new(started: Instant, timeout: Duration, memory: usize, abandoned: Arc<AtomicBool>) -> Budget {
        Budget { abandoned: Some(abandoned), timeout, started, ..Budget::brief(memory) }
    }

    /// Makes it draw its memory from what all requests have, and take turns with them. To be called on the thread that
    /// does the work.
    pub fn shared(self, share: Share, pace: impl Pace + 'static, turn: Option<Box<dyn Send>>) -> Budget {
        let shared = Shared {
            share,
            pace: Box::new(pace),
            heap_base: heap::of_thread(),
            stack_base: heap::stack_address(),
            stack_bytes: 0,
            floor: 0,
            peak: 0,
            rank: if turn.is_some() { Rank::HasTurn } else { Rank::Ordinary },
            turn,
        };
        Budget { shared: Some(Box::new(RefCell::new(shared))), ..self }
    }

    /// Says that the work cannot be run again. It may be slow from here on, so it passes the turn on. First it takes
    /// for good the most memory that it has had, since several that wait for more could wait for each other.
    pub fn forgo_restart(&self) -> Result<(), Fault> {
        let Some(shared) = self.shared.as_ref().filter(|shared| shared.borrow().rank != Rank::CannotRestart) else {
            return Ok(());
        };
        let peak = shared.borrow().peak;
        if peak > 0 {
            shared.borrow_mut().floor = peak;
            self.refuel()?;
        }
        let mut shared = shared.borrow_mut();
        (shared.rank, shared.turn) = (Rank::CannotRestart, None);
        Ok(())
    }

    /// For work on a thread that must not block: after a few thousand units of work, or at the first fragment that
    /// is not in memory, it ends with [`Fault::Interrupted`], to be run again elsewhere.
    pub fn brief(memory: usize) -> Budget {
        let (used, fuel) = (Cell::new(0), Cell::new(STRIDE));
        Budget { started: Instant::now(), timeout: Duration::MAX, memory, used, fuel, abandoned: None, shared: None }
    }

    /// For work under a mutex: it may take long, but ends at the first fragment that is not in memory.
    pub(crate) fn resident_only() -> Budget {
        Budget { fuel: Cell::new(usize::MAX), ..Budget::brief(usize::MAX) }
    }

    pub fn unlimited() -> Budget {
        Budget::new(Instant::now(), Duration::MAX, usize::MAX, Arc::default())
    }

    pub(crate) fn is_brief(&self) -> bool {
        self.abandoned.is_none()
    }

    /// So many units of work are sure to end a brief request, and no more need be done to find that out.
    pub(crate) fn most_work(&self) -> usize {
        if self.is_brief() { self.fuel.get().saturating_add(1) } else { usize::MAX }
    }

    /// Counts work. A unit is some tens of nanoseconds: a node visited, a step evaluated, 64 bytes scanned.
    #[inline]
    pub fn work(&self, units: usize) -> Result<(), Fault> {
        match self.fuel.get().checked_sub(units) {
            Some(left) => {
                self.fuel.set(left);
                Ok(())
            }
            None => self.refuel(),
        }
    }

    /// An allocation is work too, so the share is never more than a stride behind.
    #[cold]
    fn refuel(&self) -> Result<(), Fault> {
        let mut now = self.check()?;
        if let Some(shared) = &self.shared {
            let shared = &mut *shared.borrow_mut();
            if !shared.settle(self.used.get())? {
                let memory = shared.share.memory().clone();
                memory.stalled[shared.rank as usize].fetch_add(1, Ordering::Relaxed);
                let waited = self.wait_for_memory(shared);
                memory.stalled[shared.rank as usize].fetch_sub(1, Ordering::Relaxed);
                now = waited?;
            }
            while !shared.pace.compute(now)? {
                now = self.check()?;
            }
        }
        self.fuel.set(STRIDE);
        Ok(())
    }

    fn wait_for_memory(&self, shared: &mut Shared) -> Result<Instant, Fault> {
        let mut shortage = Shortage::new(Instant::now(), self.timeout.saturating_sub(self.started.elapsed()));
        while shared.rank != Rank::Ordinary && !shared.is_outranked() && !self.is_abandoned() {
            shared.pace.block(Instant::now())?;
            std::thread::sleep(shortage.pause(shared.share.memory(), shared.share.bytes(), Instant::now())?);
            if shared.settle(self.used.get())? {
                return Ok(Instant::now());
            }
            let holds = shared.rank == Rank::HasTurn && shared.share.bytes() > 0;
            if holds && shortage.may_be_in_the_way(shared.share.memory(), Instant::now()) {
                break;
            }
        }
        Err(Fault::Interrupted)
    }

    /// Fails unless the request may go on, and may block its thread.
    #[cold]
    pub fn may_wait(&self) -> Result<(), Fault> {
        let now = self.check()?;
        self.shared.as_ref().map_or(Ok(()), |shared| shared.borrow_mut().pace.block(now))
    }

    fn is_abandoned(&self) -> bool {
        self.abandoned.as_ref().is_none_or(|abandoned| abandoned.load(Ordering::Relaxed))
    }

    fn check(&self) -> Result<Instant, Fault> {
        if self.is_abandoned() {
            return Err(Fault::Interrupted);
        }
        let now = Instant::now();
        if now - self.started > self.timeout {
            let limit = self.timeout.as_millis();
            return Err(Fault::Limit(format!("the request ran longer than {limit} ms (request_timeout_ms)")));
        }
        Ok(now)
    }

    /// Counts memory that the request is about to hold, and the work of filling it.
    #[inline]
    pub fn allocate(&self, bytes: usize) -> Result<(), Fault> {
        self.used.set(self.used.get().saturating_add(bytes));
        if self.used.get() > self.memory {
            let limit = self.memory >> 20;
            return Err(Fault::Limit(format!("the request needs more than {limit} MB of memory (request_memory_mb)")));
        }
        self.work(bytes / 64)
    }

    /// Makes room for work that is about to allocate so much without looking at the budget.
    pub fn expect(&self, bytes: usize) -> Result<(), Fault> {
        if let Some(shared) = &self.shared {
            let mut shared = shared.borrow_mut();
            shared.floor = shared.floor.max(shared.allocated().saturating_add(bytes));
        }
        self.work(bytes / 64)
    }

    /// Like [`Budget::expect`], for a guess that is no reason to refuse the request. So it asks for half of what
    /// the request could have, at most.
    pub fn expect_roughly(&self, bytes: usize) -> Result<(), Fault> {
        let most = self.shared.as_ref().map_or(usize::MAX, |shared| shared.borrow().share.most() / 2);
        if bytes < Share::FREE_BYTES { Ok(()) } else { self.expect(bytes.min(most)) }
    }

    /// Gives back memory counted by [`Budget::allocate`].
    #[inline]
    pub fn release(&self, bytes: usize) {
        self.used.set(self.used.get().saturating_sub(bytes));
    }

    /// Says that so many allocated bytes have gone to another thread, which will free them.
    pub fn hand_over(&self, bytes: usize) {
        if let Some(shared) = &self.shared {
            shared.borrow_mut().heap_base += bytes.cast_signed();
        }
    }

    /// The memory counted now.
    pub fn used(&self) -> usize {
        self.used.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cache, Memory};

    struct Free;

    impl Pace for Free {
        fn compute(&mut self, _: Instant) -> Result<bool, Fault> {
            Ok(true)
        }

        fn block(&mut self, _: Instant) -> Result<(), Fault> {
            Ok(())
        }
    }

    fn budget(memory: &Arc<Memory>, turn: Option<Box<dyn Send>>) -> Budget {
        Budget::unlimited().shared(Share::new(memory.clone()), Free, turn)
    }

    #[test]
    fn what_was_allocated_and_not_counted_is_drawn_all_the_same() {
        let memory = Memory::new(4 << 20, Cache::new(0));
        let budget = budget(&memory, None);
        heap::note(3 << 20);
        budget.work(2 * STRIDE).unwrap();
        assert_eq!((budget.used(), memory.drawn()), (0, 3 << 20));
        assert!(matches!(budget.expect(2 << 20), Err(Fault::Limit(_))));
        heap::note(-(3 << 20));
    }

    #[test]
    fn short_of_memory_a_request_starts_over_unless_it_has_the_turn() {
        let memory = Memory::new(8 << 20, Cache::new(0));
        let holder = budget(&memory, None);
        holder.allocate(4 << 20).unwrap();
        assert_eq!(budget(&memory, None).allocate(6 << 20), Err(Fault::Interrupted));
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| budget(&memory, Some(Box::new(()))).allocate(6 << 20));
            while !memory.is_awaited() && !waiter.is_finished() {
                std::thread::yield_now();
            }
            assert_eq!(holder.allocate(1 << 20), Err(Fault::Interrupted));
            drop(holder);
            assert_eq!(waiter.join().unwrap(), Ok(()));
        });
    }
}

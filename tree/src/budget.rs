//! The time and memory that one request may use.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::fault::Fault;
use crate::memory::Share;

/// Units of work between two looks at the clock.
const STRIDE: usize = 4096;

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
    shared: Option<RefCell<(Share, Box<dyn Pace>)>>,
}

impl Budget {
    pub fn new(started: Instant, timeout: Duration, memory: usize, abandoned: Arc<AtomicBool>) -> Budget {
        Budget { abandoned: Some(abandoned), timeout, started, ..Budget::brief(memory) }
    }

    /// Makes it draw its memory from what all requests have, and take turns with them.
    pub fn shared(self, share: Share, pace: impl Pace + 'static) -> Budget {
        Budget { shared: Some(RefCell::new((share, Box::new(pace)))), ..self }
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
            let (share, pace) = &mut *shared.borrow_mut();
            share.resize(self.used.get())?;
            while !pace.compute(now)? {
                now = self.check()?;
            }
        }
        self.fuel.set(STRIDE);
        Ok(())
    }

    /// Fails unless the request may go on, and may block its thread.
    #[cold]
    pub fn may_wait(&self) -> Result<(), Fault> {
        let now = self.check()?;
        self.shared.as_ref().map_or(Ok(()), |shared| shared.borrow_mut().1.block(now))
    }

    fn check(&self) -> Result<Instant, Fault> {
        if self.abandoned.as_ref().is_none_or(|abandoned| abandoned.load(Ordering::Relaxed)) {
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

    /// Gives back memory counted by [`Budget::allocate`].
    #[inline]
    pub fn release(&self, bytes: usize) {
        self.used.set(self.used.get().saturating_sub(bytes));
    }

    /// The memory counted now.
    pub fn used(&self) -> usize {
        self.used.get()
    }
}

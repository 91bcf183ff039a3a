//! The time and memory that one request may use.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::fault::Fault;

/// Units of work between two looks at the clock.
const STRIDE: usize = 4096;

pub struct Budget {
    started: Instant,
    timeout: Duration,
    memory: usize,
    used: Cell<usize>,
    fuel: Cell<usize>,
    /// Set by whoever no longer wants the result. Without it the budget is brief.
    abandoned: Option<Arc<AtomicBool>>,
}

impl Budget {
    pub fn new(started: Instant, timeout: Duration, memory: usize, abandoned: Arc<AtomicBool>) -> Budget {
        Budget { abandoned: Some(abandoned), timeout, started, ..Budget::brief(memory) }
    }

    /// For work on a thread that must not block: after a few thousand units of work, or at the first fragment that
    /// is not in memory, it ends with [`Fault::Interrupted`], to be run again elsewhere.
    pub fn brief(memory: usize) -> Budget {
        let (used, fuel) = (Cell::new(0), Cell::new(STRIDE));
        Budget { started: Instant::now(), timeout: Duration::MAX, memory, used, fuel, abandoned: None }
    }

    /// For work under a mutex: it may take long, but ends at the first fragment that is not in memory.
    pub(crate) fn resident_only() -> Budget {
        Budget { fuel: Cell::new(usize::MAX), ..Budget::brief(usize::MAX) }
    }

    pub fn unlimited() -> Budget {
        Budget::new(Instant::now(), Duration::MAX, usize::MAX, Arc::default())
    }

    /// Counts work. A unit is some tens of nanoseconds: a node visited, a step evaluated, 64 bytes scanned.
    #[inline]
    pub fn work(&self, units: usize) -> Result<(), Fault> {
        match self.fuel.get().checked_sub(units) {
            Some(left) => {
                self.fuel.set(left);
                Ok(())
            }
            None => self.may_wait(),
        }
    }

    /// Fails unless the request may go on, and may block its thread.
    #[cold]
    pub fn may_wait(&self) -> Result<(), Fault> {
        if self.abandoned.as_ref().is_none_or(|abandoned| abandoned.load(Ordering::Relaxed)) {
            return Err(Fault::Interrupted);
        }
        if self.started.elapsed() > self.timeout {
            let limit = self.timeout.as_millis();
            return Err(Fault::Limit(format!("the request ran longer than {limit} ms (request_timeout_ms)")));
        }
        self.fuel.set(STRIDE);
        Ok(())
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

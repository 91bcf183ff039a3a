//! How many bytes are allocated, by the process and by each thread. The program's allocator reports them to [`note`].
//!
//! Estimates miss whatever nobody thought of, so the bounds on memory rest on these counts. In a program that reports
//! nothing they stay at zero, and the estimates alone decide.

use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

/// A thread adds to the process's count only in steps of this size, so that most allocations share no cache line.
const STEP: usize = 64 << 10;

static IN_USE: AtomicIsize = AtomicIsize::new(0);
static SURCHARGE: AtomicUsize = AtomicUsize::new(0);

struct Tally {
    /// What the process's count does not have yet.
    unpublished: Cell<isize>,
    /// The rest of what the thread has allocated and not freed, leaving out what it did [`apart`].
    published: Cell<isize>,
    /// The thread's count at the time when it began to work apart.
    frozen: Cell<Option<isize>>,
}

thread_local! {
    static TALLY: Tally = const { Tally { unpublished: Cell::new(0), published: Cell::new(0), frozen: Cell::new(None) } };
}

/// Counts an allocation or, if negative, a release. Returns by how much that has changed the process's count.
#[inline]
pub fn note(bytes: isize) -> isize {
    let unpublished = TALLY.with(|tally| {
        tally.unpublished.set(tally.unpublished.get() + bytes);
        tally.unpublished.get()
    });
    if unpublished.unsigned_abs() < STEP { 0 } else { publish() }
}

/// Brings the process's count up to date with this thread, which must do so before it ends. Returns the change.
#[cold]
pub fn publish() -> isize {
    TALLY.with(|tally| {
        let bytes = tally.unpublished.take();
        tally.published.set(tally.published.get() + bytes);
        IN_USE.fetch_add(bytes, Relaxed);
        bytes
    })
}

pub fn in_use() -> usize {
    IN_USE.load(Relaxed).max(0) as usize
}

/// Has so many bytes count as if they were allocated, because they are resident all the same.
pub fn set_surcharge(bytes: usize) {
    SURCHARGE.store(bytes, Relaxed);
}

/// What counts against the bounds on the heap.
pub(crate) fn charged() -> usize {
    in_use() + SURCHARGE.load(Relaxed)
}

/// What this thread has allocated, less what it has freed. Only the difference between two readings means anything.
pub(crate) fn of_thread() -> isize {
    TALLY.with(|tally| tally.frozen.get().unwrap_or(tally.published.get() + tally.unpublished.get()))
}

/// About where this thread's stack ends at the moment.
pub fn stack_address() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

/// Runs work whose memory belongs to the cache, and so is left out of this thread's count.
pub(crate) fn apart<T>(work: impl FnOnce() -> T) -> T {
    struct Thaw(Option<isize>);

    impl Drop for Thaw {
        fn drop(&mut self) {
            let count = of_thread();
            TALLY.with(|tally| {
                tally.frozen.set(self.0);
                tally.published.set(count - tally.unpublished.get());
            });
        }
    }

    let count = of_thread();
    let _thaw = Thaw(TALLY.with(|tally| tally.frozen.replace(Some(count))));
    work()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_apart_is_left_out_of_a_threads_count() {
        note(100);
        apart(|| {
            note(1 << 20);
            apart(|| note(7));
            assert_eq!(of_thread(), 100);
        });
        note(-30);
        assert_eq!(of_thread(), 70);
    }
}

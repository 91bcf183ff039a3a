//! The allocator. It is mimalloc, with every allocation counted, and with a bound on the freed memory that it keeps.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use mimalloc::MiMalloc;
use nix::sys::mman::{MmapAdvise, madvise};
use nix::unistd::{SysconfVar, sysconf};
use tokio::runtime::Runtime;
use tree::heap;

/// Parsers and the evaluator recurse as deep as `max_depth` and `max_expression_depth` allow.
const THREAD_STACK_BYTES: usize = 64 << 20;
/// Below this bound, huge pages waste too much: each is resident as a whole for as long as any part of it is in use.
const HUGE_PAGES_FROM: usize = 1 << 30;
/// So much may be resident beside the heap, and an eighth of its bound: the program, stacks, and gaps between blocks.
const OVERHEAD_BYTES: usize = 48 << 20;

/// How much has been freed since free pages were last given back, and how much may be.
static FREED: AtomicUsize = AtomicUsize::new(0);
static MOST_FREED: AtomicUsize = AtomicUsize::new(usize::MAX);
/// Whether more is resident and unused than the bound on memory allows for.
static IS_WASTEFUL: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// An address near the top of the stack, in the threads whose stacks are known to have [`THREAD_STACK_BYTES`].
    static STACK_TOP: Cell<Option<usize>> = const { Cell::new(None) };
}

unsafe extern "C" {
    /// With `force`, gives the thread's and the process's free pages back to the system, which mimalloc otherwise does
    /// after a second or more.
    safe fn mi_collect(force: bool);
}

pub struct Counting;

// Inlined, the counting is copied to every place that allocates, which makes the program larger and slower.
//
// SAFETY: each call goes to mimalloc unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        heap::note(layout.size().cast_signed());
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline(never)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        heap::note(layout.size().cast_signed());
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { MiMalloc.dealloc(block, layout) };
        note_freed(layout.size());
    }

    #[inline(never)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        heap::note(size.cast_signed());
        let block = unsafe { MiMalloc.realloc(block, layout, size) };
        note_freed(layout.size());
        block
    }
}

#[inline]
fn note_freed(bytes: usize) {
    let freed = heap::note(-bytes.cast_signed()).unsigned_abs();
    if freed > 0 && FREED.fetch_add(freed, Relaxed) + freed > MOST_FREED.load(Relaxed) {
        FREED.store(0, Relaxed);
        mi_collect(true);
    }
}

/// Keeps what is resident and not in use small beside a heap of so many bytes.
pub fn fit_to(heap_bytes: usize) {
    MOST_FREED.store((heap_bytes / 8).max(16 << 20), Relaxed);
    #[cfg(target_os = "linux")]
    if heap_bytes < HUGE_PAGES_FROM
        && let Err(error) = nix::sys::prctl::set_thp_disable(true)
    {
        tracing::warn!("cannot do without huge pages, so more memory may be resident: {error}");
    }
}

/// Counts against the heap what is resident beyond the usual overhead, up to `most`. Gaps between blocks can be used
/// again, so they must never shut requests out altogether.
pub fn charge_waste(heap_bytes: usize, most: usize) {
    let waste = resident().unwrap_or(0).saturating_sub(heap::in_use() + OVERHEAD_BYTES + heap_bytes / 8);
    heap::set_surcharge(waste.min(most));
    IS_WASTEFUL.store(waste > 0, Relaxed);
    collect_if_wasteful();
}

/// Only Linux tells.
fn resident() -> Option<usize> {
    let pages: usize = std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * sysconf(SysconfVar::PAGE_SIZE).ok()?? as usize)
}

fn collect_if_wasteful() {
    if IS_WASTEFUL.load(Relaxed) {
        mi_collect(true);
    }
}

/// A runtime whose threads have deep stacks, and keep the count of the heap right.
pub fn runtime(workers: usize) -> std::io::Result<Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.on_thread_start(|| STACK_TOP.set(Some(heap::stack_address())));
    builder.on_thread_stop(|| _ = heap::publish());
    builder.worker_threads(workers).enable_all().thread_stack_size(THREAD_STACK_BYTES).build()
}

/// Gives back what a job has left resident in its thread: free pages, and those that deep recursion has touched.
pub fn tidy_thread() {
    collect_if_wasteful();
    release_stack();
}

fn release_stack() {
    /// A multiple of any page size, and more than the frames of this call take.
    const MARGIN: usize = 256 << 10;
    let Some(top) = STACK_TOP.get() else { return };
    let start = (top - THREAD_STACK_BYTES / 4 * 3).next_multiple_of(MARGIN);
    let end = heap::stack_address() / MARGIN * MARGIN - MARGIN;
    if let Some((start, length)) = NonNull::new(std::ptr::without_provenance_mut(start)).zip(end.checked_sub(start)) {
        // SAFETY: the range is aligned, lies within this thread's stack, and ends well below the deepest live frame.
        unsafe { madvise(start, length, MmapAdvise::MADV_DONTNEED) }.ok();
    }
}

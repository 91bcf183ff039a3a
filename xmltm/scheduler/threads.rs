//! The threads that may block, shared out so that long requests cannot crowd out short ones.
//!
//! ```text
//!   waits for a permit ─► short: runs freely ─────────────► long: takes turns on the cores
//!                            10 ms of computing, or 1 s        whoever has computed least goes first
//!                            gives its permit back ─┘          on half of the cores while short requests come
//! ```
//!
//! So a permit is never held for long by an expression, and a runaway one sinks behind every newer request. A request
//! that is about to block, on the database or on its client, gives up its turn.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tree::{Fault, Pace};

use crate::metrics::METRICS;

/// Twice this and the most long requests stay below the 512 blocking threads that tokio allows.
const PERMITS: usize = 64;
const SHORT_WORK: Duration = Duration::from_millis(10);
const SHORT_LIFE: Duration = Duration::from_secs(1);
const TURN: Duration = Duration::from_millis(5);
/// How often a request that waits for its turn looks whether it is still wanted.
const PATIENCE: Duration = Duration::from_millis(100);
/// For so long after a short request, cores are kept free for the next.
const COURTESY: Duration = Duration::from_millis(100);

/// Work that never looks at its budget, such as parsing, has permits of its own, since it keeps them to its end.
#[derive(Clone, Copy)]
pub(super) enum Lane {
    Evaluation,
    Chore,
}

pub(super) struct Threads {
    permits: [Arc<Semaphore>; 2],
    long_permits: Arc<Semaphore>,
    cores: usize,
    tickets: AtomicU64,
    short_seen: AtomicBool,
    queue: Mutex<Queue>,
}

/// How long a request has computed, and a number to tell equals apart.
type Place = (Duration, u64);

#[derive(Default)]
struct Queue {
    running: usize,
    waiting: BTreeMap<Place, Thread>,
    last_short: Option<Instant>,
}

impl Threads {
    pub fn new(long_requests: usize) -> Arc<Threads> {
        Threads::on(thread::available_parallelism().map_or(1, usize::from), long_requests)
    }

    fn on(cores: usize, long_requests: usize) -> Arc<Threads> {
        Arc::new(Threads {
            permits: [PERMITS; 2].map(|permits| Arc::new(Semaphore::new(permits))),
            long_permits: Arc::new(Semaphore::new(long_requests)),
            cores,
            tickets: AtomicU64::new(0),
            short_seen: AtomicBool::new(false),
            queue: Mutex::default(),
        })
    }

    pub fn note_short_request(&self) {
        // Reading first keeps the cache line shared.
        if !self.short_seen.load(Relaxed) {
            self.short_seen.store(true, Relaxed);
        }
    }

    pub async fn admit(self: &Arc<Self>, lane: Lane) -> Runner {
        let permit = self.permits[lane as usize].clone().acquire_owned().await.expect("permits are never closed");
        let (threads, admitted) = (self.clone(), Instant::now());
        Runner { threads, permit, admitted, long: false, computed: Duration::ZERO, since: None, turn: Turn::None }
    }

    /// Hands the free cores to those first in the queue.
    fn call_next(&self, queue: &mut Queue) {
        if self.short_seen.swap(false, Relaxed) {
            queue.last_short = Some(Instant::now());
        }
        let shared = queue.last_short.is_some_and(|seen| seen.elapsed() < COURTESY);
        while queue.running < if shared { self.cores.div_ceil(2) } else { self.cores } {
            let Some((_, thread)) = queue.waiting.pop_first() else { break };
            queue.running += 1;
            thread.unpark();
        }
    }
}

#[derive(Clone, Copy)]
enum Turn {
    None,
    /// It has been called once its place is gone from the queue.
    Asked(Place),
    Since(Instant),
}

/// One job's hold on a thread.
pub(super) struct Runner {
    threads: Arc<Threads>,
    permit: OwnedSemaphorePermit,
    admitted: Instant,
    long: bool,
    computed: Duration,
    /// From when it has been computing without a break, if it has.
    since: Option<Instant>,
    turn: Turn,
}

impl Runner {
    /// Counts the time computed, and moves a request that has become long to a permit for those.
    fn reckon(&mut self, now: Instant) -> Result<(), Fault> {
        self.computed += self.since.take().map_or(Duration::ZERO, |since| now - since);
        if !self.long && (self.computed > SHORT_WORK || now - self.admitted > SHORT_LIFE) {
            let full = |_| Fault::Unavailable("too many long requests are running already (max_long_requests)".into());
            self.permit = self.threads.long_permits.clone().try_acquire_owned().map_err(full)?;
            self.long = true;
            METRICS.long_requests.inc();
        }
        Ok(())
    }

    fn give_up_turn(&mut self) {
        let turn = std::mem::replace(&mut self.turn, Turn::None);
        if !matches!(turn, Turn::None) {
            let mut queue = self.threads.queue.lock();
            if !matches!(turn, Turn::Asked(place) if queue.waiting.remove(&place).is_some()) {
                queue.running -= 1;
            }
            self.threads.call_next(&mut queue);
        }
    }

    /// Joins the queue unless it is in it, and says whether it has been called.
    fn ask_for_turn(&mut self) -> bool {
        let mut queue = self.threads.queue.lock();
        let place = match self.turn {
            Turn::Asked(place) => place,
            held => {
                let place = (self.computed, self.threads.tickets.fetch_add(1, Relaxed));
                queue.running -= usize::from(matches!(held, Turn::Since(_)));
                queue.waiting.insert(place, thread::current());
                place
            }
        };
        self.threads.call_next(&mut queue);
        let called = !queue.waiting.contains_key(&place);
        self.turn = if called { Turn::Since(Instant::now()) } else { Turn::Asked(place) };
        called
    }
}

impl Pace for Runner {
    fn compute(&mut self, now: Instant) -> Result<bool, Fault> {
        self.reckon(now)?;
        self.since = match self.turn {
            _ if !self.long => Some(now),
            Turn::Since(began) if now - began < TURN => Some(now),
            _ => self.ask_for_turn().then(Instant::now),
        };
        if self.since.is_none() {
            thread::park_timeout(PATIENCE);
        } else if self.long && self.threads.short_seen.load(Relaxed) {
            // Or a short request that woke on this core would sit out the rest of this thread's time slice.
            thread::yield_now();
        }
        Ok(self.since.is_some())
    }

    fn block(&mut self, now: Instant) -> Result<(), Fault> {
        self.give_up_turn();
        self.reckon(now)
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.give_up_turn();
        if self.long { METRICS.long_requests.dec() } else { self.threads.note_short_request() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn after(threads: &Arc<Threads>, seconds: u64) -> Runner {
        let mut runner = threads.admit(Lane::Evaluation).await;
        runner.computed = Duration::from_secs(seconds);
        runner
    }

    fn computes(runner: &mut Runner) -> bool {
        runner.compute(Instant::now()).unwrap()
    }

    #[tokio::test]
    async fn whoever_has_computed_least_goes_first() {
        let threads = Threads::on(1, 3);
        let (mut first, mut old, mut young) =
            (after(&threads, 5).await, after(&threads, 9).await, after(&threads, 1).await);
        assert!(computes(&mut first) && !computes(&mut old) && !computes(&mut young));
        first.block(Instant::now()).unwrap();
        assert!(!computes(&mut old) && computes(&mut young));
        drop(young);
        assert!(computes(&mut old));
    }

    #[tokio::test]
    async fn long_requests_leave_their_permits_and_half_of_the_cores_to_short_ones() {
        let threads = Threads::on(2, 2);
        let (mut first, mut second) = (after(&threads, 1).await, after(&threads, 1).await);
        assert!(computes(&mut first));
        threads.note_short_request();
        assert!(!computes(&mut second));
        assert_eq!(threads.permits[Lane::Evaluation as usize].available_permits(), PERMITS);
        threads.queue.lock().last_short = None;
        assert!(computes(&mut second));
        assert!(matches!(after(&threads, 1).await.compute(Instant::now()), Err(Fault::Unavailable(_))));
    }
}

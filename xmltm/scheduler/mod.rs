//! Where requests compute, and with how much memory.
//!
//! Most work is over in microseconds, so it is first tried on the thread that has the request, with a brief budget.
//! Work that runs longer, or needs the database, starts again on a thread that may block. Work that finds too little
//! memory there starts over once more, when it has the turn to wait for it.

mod tasks;
mod threads;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tree::{Budget, Fault, Memory, Share, Shortage};

pub use self::tasks::{blocking, to_the_end};
use self::threads::{Lane, Threads};
use crate::allocator;
use crate::error::{Code, Error, Result};
use crate::settings::Settings;

/// Dense text takes up to this many times its size as an outline, images, rows and label paths.
const LOADING_WEIGHT: usize = 64;

pub struct Scheduler {
    threads: Arc<Threads>,
    memory: Arc<Memory>,
    /// Held by the one evaluation that may wait for memory without giving back what it has.
    memory_turn: Arc<tokio::sync::Mutex<()>>,
    pub request_timeout: Duration,
    /// The most bytes that one evaluation may count.
    pub request_memory: usize,
}

/// Tells the work to stop when its request is dropped.
struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Scheduler {
    pub fn new(settings: &Settings, memory: Arc<Memory>) -> Scheduler {
        Scheduler {
            threads: Threads::new(settings.max_long_requests),
            memory,
            memory_turn: Arc::default(),
            request_timeout: Duration::from_millis(settings.request_timeout_ms),
            request_memory: settings.request_memory_mb << 20,
        }
    }

    pub fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    /// The most memory in which a document is cut into fragments and stored, whatever its length.
    pub fn most_loading_memory(&self) -> usize {
        self.memory.limit() / 4
    }

    /// The memory in which a document of this length is loaded. Its request holds twice the length beside that.
    pub fn loading_memory(&self, length: usize) -> usize {
        let left = self.memory.limit().saturating_sub(2 * length);
        (length * LOADING_WEIGHT).min(self.most_loading_memory()).min(left)
    }

    /// Tries to resize a share until that succeeds.
    pub async fn draw(&self, mut resize: impl FnMut() -> Result<bool, Fault>) -> Result<()> {
        let mut shortage = None;
        while !resize()? {
            let now = Instant::now();
            let shortage = shortage.get_or_insert_with(|| Shortage::new(now, self.request_timeout));
            Box::pin(tokio::time::sleep(shortage.pause(&self.memory, 0, now)?)).await;
        }
        Ok(())
    }

    /// Runs a job here if that is brief, and else on another thread.
    pub async fn evaluate<T: Send + 'static>(&self, job: impl Fn(Budget) -> Result<T> + Send + 'static) -> Result<T> {
        self.evaluate_beside(0, job).await
    }

    /// Like [`Scheduler::evaluate`], for a request that holds so many bytes for its body meanwhile.
    pub async fn evaluate_beside<T: Send + 'static>(
        &self,
        body_bytes: usize,
        job: impl Fn(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let brief = catch_unwind(AssertUnwindSafe(|| job(Budget::brief(self.request_memory))));
        match brief.map_err(|_| Error::panicked())? {
            Err(Error { code: Code::Interrupted, .. }) => Box::pin(self.evaluate_at_length(body_bytes, job)).await,
            done => {
                self.threads.note_short_request();
                done
            }
        }
    }

    async fn evaluate_at_length<T: Send + 'static>(
        &self,
        body_bytes: usize,
        mut job: impl Fn(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut turn = None;
        let mut deadline = None;
        loop {
            let share = Share::new(self.memory.clone()).beside(body_bytes);
            let outcome;
            (outcome, job) =
                self.on_thread(Lane::Evaluation, share, turn, move |budget| Ok((job(budget), job))).await?;
            if !matches!(outcome, Err(Error { code: Code::Interrupted, .. })) {
                return outcome;
            }
            if deadline.is_some() {
                // It has had the turn, and has made way. Those who need its memory look again within this time.
                tokio::time::sleep(2 * Shortage::LONGEST_PAUSE).await;
            }
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.request_timeout);
            let waited = tokio::time::timeout_at(deadline.into(), self.memory_turn.clone().lock_owned()).await;
            turn = Some(Box::new(waited.ok().filter(|_| Instant::now() < deadline).ok_or_else(Shortage::fault)?));
            self.draw(|| Ok(!self.memory.is_awaited())).await?;
        }
    }

    /// Runs a job once, on a thread that may block.
    pub async fn elsewhere<T: Send + 'static>(
        &self,
        job: impl FnOnce(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let once = |budget: Budget| {
            budget.forgo_restart()?;
            job(budget)
        };
        self.on_thread(Lane::Chore, Share::new(self.memory.clone()), None, once).await
    }

    async fn on_thread<T: Send + 'static>(
        &self,
        lane: Lane,
        share: Share,
        turn: Option<Box<dyn Send>>,
        job: impl FnOnce(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let started = Instant::now();
        let runner = Box::pin(tokio::time::timeout(self.request_timeout, self.threads.admit(lane))).await;
        let runner = runner.map_err(|_| Code::Unavailable.because("the server is busy with other long requests"))?;
        let abandon = Abandon(Arc::default());
        let budget = Budget::new(started, self.request_timeout, self.request_memory, abandon.0.clone());
        let run = move || {
            let outcome = job(budget.shared(share, runner, turn));
            allocator::tidy_thread();
            outcome
        };
        tokio::task::spawn_blocking(run).await.map_err(|_| Error::panicked())?
    }
}

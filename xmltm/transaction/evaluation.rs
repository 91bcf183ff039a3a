//! Running a request's work. Most is over in microseconds, so it is first tried on the thread that has the request,
//! with a brief budget; what runs longer, or needs the database, starts again on a thread that may block.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tree::{Budget, Plan, Share, View};

use super::collection::Commons;
use super::threads::Lane;
use crate::error::{Code, Error, Result};

/// What a request found, and what it wants to change.
pub struct Evaluated<T> {
    pub value: T,
    /// With the number of its update primitives, which is above 0.
    pub plan: Option<(Plan, usize)>,
}

impl<T> Evaluated<T> {
    pub fn read(value: T) -> Evaluated<T> {
        Evaluated { value, plan: None }
    }

    pub fn write(value: T, plan: Plan, updates: usize) -> Evaluated<T> {
        Evaluated { value, plan: (updates > 0).then_some((plan, updates)) }
    }
}

/// A request's work. It may be run any number of times, and has no effect but its result.
pub trait Work<T>: Fn(&View) -> Result<Evaluated<T>> + Send + Sync + 'static {}

impl<T, F: Fn(&View) -> Result<Evaluated<T>> + Send + Sync + 'static> Work<T> for F {}

/// Tells the work to stop when its request is dropped.
struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Commons {
    pub fn request_timeout(&self) -> Duration {
        Duration::from_millis(self.settings.request_timeout_ms)
    }

    pub fn request_memory(&self) -> usize {
        self.settings.request_memory_mb << 20
    }

    /// Runs a job here if that is brief, and else on another thread.
    pub async fn evaluate<T: Send + 'static>(&self, job: impl Fn(Budget) -> Result<T> + Send + 'static) -> Result<T> {
        let brief = catch_unwind(AssertUnwindSafe(|| job(Budget::brief(self.request_memory()))));
        match brief.map_err(|_| Error::panicked())? {
            Err(Error { code: Code::Interrupted, .. }) => self.on_thread(Lane::Evaluation, job).await,
            done => {
                self.threads.note_short_request();
                done
            }
        }
    }

    /// Runs a job on a thread that may block.
    pub async fn elsewhere<T: Send + 'static>(
        &self,
        job: impl FnOnce(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.on_thread(Lane::Chore, job).await
    }

    async fn on_thread<T: Send + 'static>(
        &self,
        lane: Lane,
        job: impl FnOnce(Budget) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (started, timeout, memory) = (Instant::now(), self.request_timeout(), self.request_memory());
        let runner = Box::pin(tokio::time::timeout(timeout, self.threads.seat(lane))).await;
        let runner = runner.map_err(|_| Code::Unavailable.because("the server is busy with other long requests"))?;
        let abandon = Abandon(Arc::default());
        let budget = Budget::new(started, timeout, memory, abandon.0.clone());
        let budget = budget.shared(Share::new(self.memory.clone()), runner);
        tokio::task::spawn_blocking(move || job(budget)).await.map_err(|_| Error::panicked())?
    }
}

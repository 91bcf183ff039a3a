//! For how long this instance may act on its leases.
//!
//! ```text
//!  this instance   asks ──────────── MARGIN less than TERM ──────────┤ deadline: it shows nothing more
//!  the database         renews ──────────────────── TERM ──────────────────┤ others may evict it
//! ```
//!
//! The deadline counts from before the renewal was sent, so it comes first however long that took. It guards reads.
//! Writes need no clock: the epoch fences them.
//!
//! A missed deadline alone costs nothing. If the next renewal still finds the instance's row, nobody has evicted it,
//! so nobody has taken a lease from it, and it goes on with its open transactions. If the row is gone, the lease
//! has ended for good, and the instance begins another under a new id, with no leases.
//!
//! Renewals have a thread and a connection of their own, so that neither busy workers nor a busy pool delay them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use tokio::sync::{Notify, oneshot, watch};
use uuid::Uuid;

use crate::error::{Code, Error, Result};
use crate::store::{DedicatedConnection, Store};

const TERM: Duration = Duration::from_secs(6);
/// How much earlier than the database an instance takes its term to be over. This allows for clocks that differ in
/// rate, and for a database clock that is set forward a little.
const MARGIN: Duration = Duration::from_secs(1);
const RENEWAL: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(100);

/// Unlike that of `Instant`, this clock runs on while the machine is suspended.
#[cfg(any(target_os = "linux", target_os = "android"))]
const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;

fn now() -> Option<Duration> {
    clock_gettime(CLOCK).ok().map(Duration::from)
}

/// The right of this instance to own collections. It lasts as long as its row in the table of instances.
pub struct InstanceLease {
    pub id: Uuid,
    /// In milliseconds of [`CLOCK`].
    deadline: AtomicU64,
    ended: AtomicBool,
}

impl InstanceLease {
    /// Whether every lease that was taken under this id is certainly still held.
    pub fn holds(&self) -> bool {
        now().is_some_and(|now| (now.as_millis() as u64) < self.deadline.load(SeqCst))
    }

    pub fn has_ended(&self) -> bool {
        self.ended.load(SeqCst)
    }

    fn end(&self) {
        self.deadline.store(0, SeqCst);
        self.ended.store(true, SeqCst);
    }
}

/// What the latest attempt to renew has shown.
struct Standing {
    lease: Arc<InstanceLease>,
    /// The instances whose terms ran at the latest renewal.
    present: Vec<Uuid>,
    failure: Option<Error>,
}

pub struct Heartbeat {
    standing: watch::Receiver<Standing>,
    resign: Arc<Notify>,
}

/// The state of the thread that renews the lease.
struct Renewer {
    connection: DedicatedConnection,
    url: String,
    liveness: Option<String>,
}

impl Renewer {
    async fn renew(&mut self, lease: Arc<InstanceLease>) -> Result<Option<Standing>> {
        let asked = now().unwrap_or_default();
        let Some(present) = self.connection.renew(lease.id, TERM).await? else {
            tracing::warn!("this instance was silent for too long, and another has ended its leases");
            lease.end();
            return Ok(None);
        };
        lease.deadline.store((asked + TERM - MARGIN).as_millis() as u64, SeqCst);
        Ok(Some(Standing { lease, present, failure: None }))
    }

    /// Renews the lease if that can be done, and else begins one.
    async fn beat(&mut self, lease: Option<Arc<InstanceLease>>) -> Result<Standing> {
        if let Some(lease) = lease.filter(|lease| !lease.has_ended())
            && let Some(standing) = self.renew(lease).await?
        {
            return Ok(standing);
        }
        let id = self.connection.enrol(&self.url, self.liveness.as_deref()).await?;
        let lease = Arc::new(InstanceLease { id, deadline: AtomicU64::new(0), ended: AtomicBool::new(false) });
        self.renew(lease).await?.ok_or_else(lost)
    }

    async fn run(mut self, started: oneshot::Sender<Result<Heartbeat>>) {
        let standing = match self.beat(None).await {
            Ok(first) => watch::Sender::new(first),
            Err(error) => return drop(started.send(Err(error))),
        };
        let resign = Arc::new(Notify::new());
        started.send(Ok(Heartbeat { standing: standing.subscribe(), resign: resign.clone() })).ok();
        let lease = || standing.borrow().lease.clone();
        let renewing = async {
            loop {
                let is_well = standing.borrow().failure.is_none() && lease().holds();
                tokio::time::sleep(if is_well { RENEWAL } else { RETRY }).await;
                match self.beat(Some(lease())).await {
                    Ok(next) => drop(standing.send_replace(next)),
                    Err(error) => standing.send_modify(|standing| standing.failure = Some(error)),
                }
            }
        };
        tokio::select! {
            () = renewing => {}
            () = resign.notified() => {}
        }
        lease().end();
        if let Err(error) = self.connection.resign(lease().id).await {
            tracing::warn!("cannot hand the leases back, so they end within {} s: {error}", TERM.as_secs());
        }
    }
}

pub fn lost() -> Error {
    Code::Unavailable.because("this instance has lost the collection's lease; open transactions were rolled back")
}

pub fn stopping() -> Error {
    Code::Unavailable.because("the server is stopping")
}

impl Heartbeat {
    pub async fn start(store: &Store, url: String, liveness: Option<String>) -> Result<Heartbeat> {
        let failed = |error: std::io::Error| Code::Internal.because(format!("cannot start renewing leases: {error}"));
        let (renewer, (started, heartbeat)) =
            (Renewer { connection: store.dedicated_connection(TERM), url, liveness }, oneshot::channel());
        let thread = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(renewer.run(started)),
            Err(error) => drop(started.send(Err(failed(error)))),
        };
        std::thread::Builder::new().name("leases".into()).spawn(thread).map_err(failed)?;
        heartbeat.await.map_err(|_| stopping())?
    }

    /// A lease that holds now. After a missed deadline this waits for the renewal, and fails if that does.
    pub async fn lease(&self) -> Result<Arc<InstanceLease>> {
        let mut standing = self.standing.clone();
        // The first attempt may have begun before whatever was wrong was put right.
        for attempts_left in (0..3).rev() {
            let lease = standing.borrow_and_update().lease.clone();
            if lease.holds() {
                return Ok(lease);
            }
            if attempts_left > 0 {
                let attempt = tokio::time::timeout(TERM, standing.changed()).await;
                let Ok(ended) = attempt else { break };
                ended.map_err(|_| stopping())?;
            }
        }
        let cause = standing.borrow().failure.as_ref().map_or("the database is slow".into(), ToString::to_string);
        Err(Code::Unavailable.because(format!("this instance cannot renew its leases: {cause}")))
    }

    /// Whether another instance's term ran at the latest renewal.
    pub fn has_seen(&self, other: Uuid) -> bool {
        let standing = self.standing.borrow();
        standing.present.contains(&other) && standing.lease.holds()
    }

    /// Waits until another instance's term is over, or this one can no longer tell.
    pub async fn absence(&self, other: Uuid) {
        let mut standing = self.standing.clone();
        standing.mark_unchanged();
        // The renewal that is under way may have looked before the other one began.
        standing.changed().await.ok();
        while standing.changed().await.is_ok() {
            if !self.has_seen(other) {
                return;
            }
        }
        // This instance is stopping, and gives the answer what time it has.
        std::future::pending().await
    }

    /// Hands all leases back.
    pub async fn resign(&self) {
        self.resign.notify_one();
        let mut standing = self.standing.clone();
        while standing.changed().await.is_ok() {}
    }
}

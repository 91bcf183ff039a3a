//! Beginning and ending transactions. Every commit of a client goes through [`Transactions::commit_request`].

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::Isolation;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use transactions::{Abortion, Authorship, Ending, Outcome, Receipt, RequestOptions, Snapshot, Version};
use uuid::Uuid;

use super::idempotency::Claim;
use crate::error::{Code, Error, Result};
use crate::history::{History, Moment};
use crate::manager::{RequestGuard, SharedManager};
use crate::relational::{Approval, Attempts, SourceTable};
use crate::shared::Shared;
use crate::store::Lease;

const DEFAULT_IDLE_MS: u64 = 60_000;
const MAX_IDLE_MS: u64 = 86_400_000;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(remote = "Isolation", rename_all = "lowercase")]
pub(super) enum IsolationName {
    Serializable,
    Repeatable,
    Committed,
    Uncommitted,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Begin {
    read_only: bool,
    /// The past state that a read-only transaction reads.
    #[schemars(skip_serializing)]
    at: Option<Moment>,
    #[serde(with = "IsolationName")]
    isolation: Isolation,
    #[schemars(range(min = 1, max = MAX_IDLE_MS))]
    idle_timeout_ms: u64,
}

impl Default for Begin {
    fn default() -> Begin {
        Begin { read_only: false, at: None, isolation: Isolation::Serializable, idle_timeout_ms: DEFAULT_IDLE_MS }
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(tag = "state", rename_all = "lowercase")]
pub enum Status {
    Active,
    Committed {
        #[schemars(with = "u64")]
        version: Version,
    },
    Aborted {
        reason: Arc<str>,
    },
}

pub struct Transactions {
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
    lease: Lease,
    pub(super) source: Arc<SourceTable>,
    history: Arc<History>,
}

/// The answer to a request in a transaction that has ended.
fn refusal(id: Uuid, ending: &Ending) -> Error {
    let is_overtaken = matches!(ending, Ending::Aborted { cause: Abortion::Overtaken, .. });
    if is_overtaken { Code::Overtaken } else { Code::TransactionEnded }.because(match ending {
        Ending::Committed { .. } => format!("transaction {id} has committed"),
        Ending::Aborted { reason, .. } => format!("transaction {id} has ended: {reason}"),
    })
}

impl Transactions {
    pub(super) fn new(
        shared: Arc<Shared>,
        manager: Arc<SharedManager>,
        lease: Lease,
        source: Arc<SourceTable>,
        history: Arc<History>,
    ) -> Arc<Self> {
        Arc::new(Transactions { shared, manager, lease, source, history })
    }

    /// The state at a moment, or else the present one. With `may_be_stale`, it need not have what SQL has just done to the
    /// source.
    pub(super) async fn snapshot(&self, at: Option<Moment>, may_be_stale: bool) -> Result<Snapshot> {
        // A time may stand for the present.
        if !may_be_stale && !matches!(at, Some(Moment::Version(_))) {
            self.source.refresh().await?;
        }
        match at {
            Some(moment) => Box::pin(self.history.at(moment)).await,
            None => Ok(self.manager.snapshot()),
        }
    }

    pub async fn begin(&self, id: Uuid, begin: Begin, authorship: Authorship, may_be_stale: bool) -> Result<Uuid> {
        if !(1..=MAX_IDLE_MS).contains(&begin.idle_timeout_ms) {
            return Err(Code::BadRequest.because(format!("idle_timeout_ms must be from 1 to {MAX_IDLE_MS}")));
        }
        let past = match begin.at {
            Some(_) if !begin.read_only => return Err(Code::BadRequest.because("at goes only with read_only")),
            Some(moment) => Some(self.snapshot(Some(moment), may_be_stale).await?),
            None if begin.read_only && !may_be_stale => self.source.refresh().await.map(|()| None)?,
            _ => None,
        };
        let begin = transactions::Begin {
            id,
            authorship,
            past,
            is_read_only: begin.read_only,
            isolation: begin.isolation,
            idle_timeout: Duration::from_millis(begin.idle_timeout_ms),
            max_queued_requests: self.shared.settings.max_queued_requests,
            permit: self.shared.transaction_limit.permit()?,
        };
        self.manager.step(|manager| {
            manager.begin(begin, Instant::now());
            Ok(id)
        })
    }

    /// Commits a client's transaction, or repeats the answer of the commit that it has had.
    pub async fn commit(&self, id: Uuid, authorship: Authorship) -> Result<Version> {
        let committed = async {
            let mut guard = self.manager.open_request(Some(id), RequestOptions { authorship, ..Default::default() })?;
            guard.wait_for(|manager, request| manager.take_turn(request)).await?;
            let approval = self.source.approve(guard.request.transaction(), &mut Attempts::default()).await?;
            // SQL may have overtaken the reads of one that has written nothing.
            if approval.is_none() {
                self.refresh_for(&mut guard).await?;
            }
            self.commit_request(&mut guard, approval, None::<(Claim, fn(Receipt) -> String)>).await
        };
        match committed.await {
            Ok(Receipt { version: Some(version), .. }) => Ok(version),
            Err(error) if error.code != Code::TransactionEnded => Err(error),
            _ => match self.ending(id).await? {
                Ending::Committed { version, .. } => Ok(version),
                aborted => Err(refusal(id, &aborted)),
            },
        }
    }

    /// Commits the transaction of a request that has its turn and the source's approval, and waits until that is stored.
    ///
    /// `marker` is the request's idempotency key, with the way to make its answer. It is stored with the commit.
    pub(super) async fn commit_request(
        &self,
        guard: &mut RequestGuard<'_>,
        approval: Option<Approval>,
        marker: Option<(Claim, impl FnOnce(Receipt) -> String)>,
    ) -> Result<Receipt> {
        let (receipt, kept) = self.manager.step_attaching(|manager, attachments| {
            let mut receipt = manager.commit(&mut guard.request)?;
            if let Some((claim, answer)) = marker {
                receipt.batch = Some(claim.settle(manager, attachments, answer(receipt)));
            }
            Ok((receipt, receipt.version.and_then(|version| manager.kept_commit(version))))
        })?;
        if let Some(approval) = approval {
            Box::pin(approval.confirm(receipt.batch)).await;
        }
        kept.into_iter().for_each(|commit| commit.prepare(&self.manager.context));
        self.manager.committed(receipt.batch).await.map(|()| receipt)
    }

    /// Lets in what SQL has done to the source, unless the request's transaction has its snapshot already.
    pub(super) async fn refresh_for(&self, guard: &mut RequestGuard<'_>) -> Result<()> {
        if self.source.is_attached() && !guard.step(|manager, request| manager.has_snapshot(request))? {
            self.source.refresh().await?;
        }
        Ok(())
    }

    /// Rolls back at once, even while a request in the transaction waits.
    pub async fn roll_back(&self, id: Uuid) -> Result<()> {
        let undone = self.manager.step(|manager| {
            let open = manager.find(id, Instant::now())?;
            Ok(open.map(|open| manager.abort(open, "it was rolled back")).transpose()?)
        })?;
        match undone {
            // If the undo is not stored, recovery does it.
            Some(batch) => self.manager.stored(batch).await.or(Ok(())),
            None => match self.ending(id).await? {
                Ending::Aborted { .. } => Ok(()),
                committed => Err(refusal(id, &committed)),
            },
        }
    }

    pub async fn status(&self, id: Uuid) -> Result<Status> {
        if self.manager.step(|manager| Ok(manager.find(id, Instant::now())?))?.is_some() {
            return Ok(Status::Active);
        }
        Ok(match self.ending(id).await? {
            Ending::Committed { version, .. } => Status::Committed { version },
            Ending::Aborted { reason, .. } => Status::Aborted { reason },
        })
    }

    /// If a request has failed because its transaction is not open, says how that transaction ended.
    pub(super) async fn explained<T>(&self, id: Option<Uuid>, outcome: Result<T>) -> Result<T> {
        match (id, outcome) {
            (Some(id), Err(Error { code: Code::TransactionEnded, .. })) => {
                Err(refusal(id, &Box::pin(self.ending(id)).await?))
            }
            (_, outcome) => outcome,
        }
    }

    /// How a transaction that is not open has ended. A commit counts only once it is stored.
    async fn ending(&self, id: Uuid) -> Result<Ending> {
        if let Some(ending) = self.manager.step(|manager| Ok(manager.ending(id)))? {
            if let Ending::Committed { batch, .. } = ending {
                self.manager.committed(batch).await?;
            }
            return Ok(ending);
        }
        let outcome = self.shared.store.outcome(self.lease.collection, &Outcome::key_of(id)).await?;
        let version = outcome.and_then(|outcome| outcome.answer.parse().ok()).ok_or_else(|| {
            Code::NotFound.because(format!(
                "no transaction {id} is known in this collection; if it was open when the server or its database \
                 failed, it has been rolled back"
            ))
        })?;
        Ok(Ending::Committed { version: Version(version), batch: None })
    }
}

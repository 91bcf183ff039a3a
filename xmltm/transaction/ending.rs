//! Transactions that clients begin and end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use locks::Isolation;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::collection::Collection;
use super::desk::{Desk, Ending, Seat, Session, Snapshot};
use super::request::Visit;
use crate::error::{Code, Error, Result};
use crate::store::Outcome;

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
    #[serde(with = "IsolationName")]
    isolation: Isolation,
    #[schemars(range(min = 1, max = MAX_IDLE_MS))]
    idle_timeout_ms: u64,
}

impl Default for Begin {
    fn default() -> Begin {
        Begin { read_only: false, isolation: Isolation::Serializable, idle_timeout_ms: DEFAULT_IDLE_MS }
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(tag = "state", rename_all = "lowercase")]
pub enum Status {
    Active,
    Committed { version: u64 },
    Aborted { reason: Arc<str> },
}

impl Ending {
    /// The answer to a request in a transaction that ended so.
    pub(super) fn refusal(&self, id: Uuid) -> Error {
        Code::TransactionEnded.because(match self {
            Ending::Committed { .. } => format!("transaction {id} has committed"),
            Ending::Aborted(reason) => format!("transaction {id} has ended: {reason}"),
        })
    }
}

impl Session {
    pub(super) fn has_expired(&self) -> bool {
        self.last_used.elapsed() > self.idle_timeout && Arc::strong_count(&self.turn) == 1
    }
}

impl Desk {
    fn session(&self, id: Uuid) -> Option<(locks::Owner, &Session)> {
        let owner = *self.owners.get(&id)?;
        Some((owner, self.transactions.get(&owner)?.session.as_ref()?))
    }

    pub(super) fn expire(&mut self, id: Uuid) -> Result<()> {
        let Some((owner, session)) = self.session(id).filter(|(_, session)| session.has_expired()) else {
            return Ok(());
        };
        let reason = format!("it was idle for more than {} ms (idle_timeout_ms)", session.idle_timeout.as_millis());
        self.abort(owner, &reason)
    }
}

fn outcome_key(id: Uuid) -> String {
    format!("transaction {id}")
}

impl Collection {
    pub fn begin(&self, id: Uuid, begin: Begin) -> Result<Uuid> {
        if !(1..=MAX_IDLE_MS).contains(&begin.idle_timeout_ms) {
            return Err(Code::BadRequest.because(format!("idle_timeout_ms must be from 1 to {MAX_IDLE_MS}")));
        }
        let session = Session {
            id,
            snapshot: begin.read_only.then(|| self.published.read().clone()),
            idle_timeout: Duration::from_millis(begin.idle_timeout_ms),
            last_used: Instant::now(),
            turn: Arc::default(),
            _seat: Seat::take(&self.commons.open_transactions, self.commons.settings.max_transactions)?,
        };
        self.at_desk(|desk| Ok(desk.open(Some(session), begin.isolation)))?;
        Ok(id)
    }

    /// Takes a turn in an open transaction, or gives `None` if it is not open.
    async fn try_visit(&self, id: Uuid) -> Result<Option<(Visit<'_>, Option<Snapshot>)>> {
        let found = self.at_desk(|desk| {
            desk.expire(id)?;
            Ok(desk.session(id).map(|(owner, session)| (owner, session.turn.clone(), session.snapshot.clone())))
        })?;
        let Some((owner, turn, snapshot)) = found else { return Ok(None) };
        // The session has one handle on the turn, the running request another, and each that waits one more.
        let most = self.commons.settings.max_queued_requests;
        if Arc::strong_count(&turn) > most + 2 {
            let detail = format!("{most} requests wait in transaction {id} already (max_queued_requests)");
            return Err(Code::LimitExceeded.because(detail));
        }
        let turn = turn.lock_owned().await;
        Ok(Some((Visit { collection: self, owner, session: Some((id, turn)), finished: false }, snapshot)))
    }

    /// Takes a turn in an open transaction. A read-only one comes with its snapshot.
    pub(super) async fn visit(&self, id: Uuid) -> Result<(Visit<'_>, Option<Snapshot>)> {
        match self.try_visit(id).await? {
            Some(visit) => Ok(visit),
            None => Err(self.ending(id).await?.refusal(id)),
        }
    }

    /// How a transaction that is not open has ended. A commit counts only once it is stored.
    async fn ending(&self, id: Uuid) -> Result<Ending> {
        if let Some(ending) = self.at_desk(|desk| Ok(desk.endings.get(&id).cloned()))? {
            if let Ending::Committed { batch, .. } = ending {
                self.stored(batch, true).await?;
            }
            return Ok(ending);
        }
        let outcome = self.commons.store.outcome(self.lease.collection, &outcome_key(id)).await?;
        let version = outcome.and_then(|outcome| outcome.answer.parse().ok()).ok_or_else(|| {
            Code::NotFound.because(format!(
                "no transaction {id} is known in this collection; if it was open when the server or its database \
                 failed, it has been rolled back"
            ))
        })?;
        Ok(Ending::Committed { version, batch: 0 })
    }

    /// Commits, or repeats the answer of the commit that was made.
    pub async fn commit(&self, id: Uuid) -> Result<u64> {
        if let Some((version, batch)) = self.commit_if_open(id).await? {
            return self.stored(batch, true).await.map(|()| version);
        }
        match self.ending(id).await? {
            Ending::Committed { version, .. } => Ok(version),
            aborted => Err(aborted.refusal(id)),
        }
    }

    /// Gives the version, and the batch to wait for.
    async fn commit_if_open(&self, id: Uuid) -> Result<Option<(u64, u64)>> {
        let Some((visit, snapshot)) = self.try_visit(id).await? else { return Ok(None) };
        self.committing(visit.owner, |desk| {
            // Another commit may have had the turn before. Its locks must stay until it is stored.
            if desk.session(id).is_none() {
                return Ok(None);
            }
            let seen = snapshot.map_or_else(|| self.published.read().version, |snapshot| snapshot.version);
            let (version, batch) = desk.commit(visit.owner, seen)?;
            if batch > 0 {
                let (key, answer) = (outcome_key(id), version.to_string());
                desk.queue.outcomes.push(Outcome { key, fingerprint: Vec::new(), answer });
            }
            Ok(Some((version, batch)))
        })
        .await
    }

    /// Rolls back at once, even while a request in the transaction waits.
    pub async fn roll_back(&self, id: Uuid) -> Result<()> {
        let batch = self.at_desk(|desk| {
            let Some((owner, _)) = desk.session(id) else { return Ok(None) };
            desk.abort(owner, "it was rolled back")?;
            Ok(Some(if desk.has_work { desk.next_batch() } else { 0 }))
        })?;
        match batch {
            // If the undo is not stored, recovery undoes it.
            Some(batch) => self.stored(batch, false).await.or(Ok(())),
            None => match self.ending(id).await? {
                Ending::Aborted(_) => Ok(()),
                committed => Err(committed.refusal(id)),
            },
        }
    }

    pub async fn status(&self, id: Uuid) -> Result<Status> {
        if self.at_desk(|desk| desk.expire(id).map(|()| desk.owners.contains_key(&id)))? {
            return Ok(Status::Active);
        }
        Ok(match self.ending(id).await? {
            Ending::Committed { version, .. } => Status::Committed { version },
            Ending::Aborted(reason) => Status::Aborted { reason },
        })
    }
}

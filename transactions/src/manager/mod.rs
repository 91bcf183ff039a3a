//! All that changes together in a collection: the documents' versions, the lock table and the open transactions.

mod overtaking;

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::sync::Arc;
use std::time::Instant;

use locks::{Acquired, Conflict, Deadlock, Policy, Protocol, Releases, Table};
use tree::{Context, Document, Fault, Identity, Staged, TransactionId, VersionStore};
use uuid::Uuid;

use crate::batch::{Batch, BatchNumber, KeptCommit, Outcome, Snapshot, Version};
use crate::error::{Error, Result};
use crate::evaluation::{Evaluated, Evaluation, Input};
use crate::monitor::Monitor;
use crate::request::{Next, Receipt, Request, RequestId, RequestOptions, Started, Step};
use crate::transaction::{Abortion, Begin, Committing, Ending, Explicit, Transaction, TransactionTable};

/// How a collection locks.
#[derive(Clone, Copy)]
pub struct Locking {
    pub protocol: &'static dyn Protocol,
    /// Nodes below this depth are locked through their ancestor at it.
    pub depth: Option<u32>,
}

/// What the caller must act on after a step.
#[derive(Default)]
pub struct Events {
    /// The requests that may take their next step. One that is not waiting ignores this.
    pub woken: Vec<RequestId>,
    /// Whether the writer should take a batch.
    pub wants_batch: bool,
    pub deadlocks: u64,
}

pub struct TransactionManager {
    context: Arc<Context>,
    versions: VersionStore,
    locking: Locking,
    locks: Table,
    releases: Releases,
    transactions: TransactionTable,
    /// The version of the last commit, which may not be stored yet.
    version: Version,
    stored: Snapshot,
    last_batch: BatchNumber,
    /// The commits and the commit markers for the next batch.
    commits: Vec<TransactionId>,
    outcomes: Vec<Outcome>,
    /// What the next batch does to the history.
    history: Vec<Arc<KeptCommit>>,
    history_start: Option<Version>,
    events: Events,
}

/// Opening, and looking on.
impl TransactionManager {
    /// `versions` holds what the database has at `version`.
    pub fn new(context: Arc<Context>, versions: VersionStore, version: Version, locking: Locking) -> Self {
        TransactionManager {
            locks: Table::new(context.guide.clone()),
            stored: Snapshot { state: versions.committed().clone(), version },
            context,
            versions,
            locking,
            releases: Releases::default(),
            transactions: TransactionTable::default(),
            version,
            last_batch: BatchNumber::default(),
            commits: Vec::new(),
            outcomes: Vec::new(),
            history: Vec::new(),
            history_start: None,
            events: Events::default(),
        }
    }

    pub fn take_events(&mut self) -> Events {
        for id in self.locks.take_granted() {
            self.wake_running_request(id);
        }
        take(&mut self.events)
    }

    pub fn versions(&self) -> &VersionStore {
        &self.versions
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.stored
    }

    pub fn monitor(&self) -> Monitor<'_> {
        Monitor { transactions: &self.transactions, locks: &self.locks }
    }

    pub fn locking(&self) -> Locking {
        self.locking
    }

    /// The locks of two protocols do not see each other, so this fails while a transaction may hold any.
    pub fn set_locking(&mut self, locking: Locking) -> Result<()> {
        let locking_transactions = self.transactions.open.values().filter(|open| open.snapshot().is_none());
        let open = locking_transactions.count() + self.transactions.committing.len();
        if open > 0 {
            let detail = format!("locking and lock_depth cannot change while transactions are open; {open} are");
            return Err(Error::Conflict(detail));
        }
        self.locking = locking;
        Ok(())
    }

    /// Says whether the commits from now on go into the history. If they do not, the history ends here.
    pub fn keep_history(&mut self, keeps: bool) {
        if self.versions.keep_history(keeps) && !keeps {
            self.history_start = Some(self.version);
        }
    }

    fn wake_running_request(&mut self, id: TransactionId) {
        self.events.woken.extend(self.transactions.open.get(&id).and_then(|open| open.requests(id).next()));
    }
}

/// The steps of a request, in their order.
impl TransactionManager {
    /// Enters a request into the transaction that a client began or, without `client_id`, into one of its own.
    pub fn open_request(&mut self, client_id: Option<Uuid>, options: RequestOptions, now: Instant) -> Result<Request> {
        let Some(id) = client_id else {
            let transaction = self.transactions.add(None, options.authorship.clone(), now);
            return Ok(Request::new(RequestId { transaction, number: 0 }, None, options));
        };
        let transaction = self.find(id, now)?.ok_or(Error::NotOpen)?;
        let explicit = self.transactions.explicit(transaction).ok_or(Error::NotOpen)?;
        let most = explicit.begin.max_queued_requests;
        if explicit.requests.len() > most {
            let detail = format!("{most} requests wait in transaction {id} already (max_queued_requests)");
            return Err(Fault::Limit(detail).into());
        }
        if options.may_write && explicit.begin.is_read_only {
            return Err(Error::ReadOnly(format!("transaction {id} is read-only")));
        }
        explicit.requests_so_far += 1;
        let id = RequestId { transaction, number: explicit.requests_so_far };
        explicit.requests.push_back(id);
        Ok(Request::new(id, client_id, options))
    }

    /// Waits for the earlier requests of the same transaction.
    pub fn take_turn(&self, request: &Request) -> Result<Step<()>> {
        let is_first = self.transaction_of(request)?.requests(request.transaction()).next() == Some(request.id);
        Ok(if is_first { Step::Ready(()) } else { Step::Wait { deadline: None } })
    }

    /// Waits for the request's turn and for the locks that it last asked for, and then gives the state to evaluate on.
    pub fn start(&mut self, request: &mut Request, now: Instant) -> Result<Step<Started>> {
        if let Step::Wait { deadline } = self.take_turn(request)? {
            return Ok(Step::Wait { deadline });
        }
        if let Some(since) = request.waiting_since.filter(|_| self.locks.is_waiting(request.transaction())) {
            let deadline = since + request.time_left_to_wait();
            if now < deadline {
                return Ok(Step::Wait { deadline: Some(deadline) });
            }
            if let Some(conflict) = self.locks.cancel(request.transaction()) {
                return Err(self.lock_timeout(request, &conflict));
            }
        }
        request.begin_evaluation(now)?;
        let transaction = self.transaction_of(request)?;
        if let Some(snapshot) = transaction.snapshot() {
            return Ok(Step::Ready(Started::OnSnapshot(snapshot.clone())));
        }
        let RequestOptions { may_write, for_update, .. } = request.options;
        Ok(Step::Ready(Started::Locking(Input {
            context: self.context.clone(),
            working: self.versions.working().clone(),
            committed: self.versions.committed().clone(),
            stored: self.stored.state.clone(),
            protocol: self.locking.protocol,
            policy: Policy { depth: self.locking.depth, for_update, isolation: transaction.isolation() },
            may_write,
            releases: self.releases.count(),
        })))
    }

    /// Asks for an evaluation's locks. If it gets them, and nobody has changed what it read, its writes are applied.
    pub fn acquire<T, E>(
        &mut self,
        request: &mut Request,
        evaluation: Evaluation<T, E>,
        now: Instant,
    ) -> Result<Next<Result<T, E>>> {
        let updates = self.transaction_of(request)?.updates;
        self.transactions.open.entry(request.transaction()).and_modify(|transaction| {
            transaction.is_overtaken = false;
            transaction.read_at = None;
        });
        let wanted = if request.widens_locks() { evaluation.locks.widened() } else { evaluation.locks };
        let may_wait = !request.time_left_to_wait().is_zero();
        match self.locks.acquire(request.transaction(), &wanted, updates, may_wait) {
            Acquired::Refused(conflict) => Err(self.lock_timeout(request, &conflict)),
            Acquired::Waiting => {
                request.waiting_since = Some(now);
                if request.options.overtakes {
                    self.clear_way(request.transaction())?;
                } else {
                    self.break_deadlocks(request.transaction())?;
                }
                Ok(Next::StartAgain)
            }
            // A writer that is still open would have been in the way. One that has ended since the start was not.
            Acquired::Granted if self.releases.outdate(&wanted, evaluation.releases, &self.context.guide) => {
                request.outdated += 1;
                Ok(Next::StartAgain)
            }
            Acquired::Granted | Acquired::Held => {
                if request.client_id.is_none() {
                    self.transactions.open.entry(request.transaction()).and_modify(|own| own.locks = Some(wanted));
                }
                self.apply(request, evaluation.result)
            }
        }
    }

    fn apply<T, E>(
        &mut self,
        request: &mut Request,
        mut result: Result<Evaluated<T>, E>,
    ) -> Result<Next<Result<T, E>>> {
        let id = request.transaction();
        let writes = result.as_mut().ok().and_then(|evaluated| evaluated.writes.take());
        let has_writes = writes.is_some();
        let base_revision = request.client_id.and_then(|_| self.revision(request));
        if let Some((write_set, updates)) = writes {
            match self.versions.apply(id, write_set) {
                // A fragment that it needs has left memory, and only an evaluation may load it.
                Err(Fault::Interrupted) => {
                    request.outdated += 1;
                    return Ok(Next::StartAgain);
                }
                applied => applied?,
            }
            self.transactions.open.entry(id).and_modify(|transaction| {
                transaction.updates += updates;
                transaction.authorship.update(&request.options.authorship);
            });
        }
        let value = result.map(|evaluated| evaluated.value);
        if request.client_id.is_none() {
            return Ok(Next::Commit(value));
        }
        self.locks.end_request(id, true);
        request.is_finished = true;
        let batch = has_writes.then(|| self.request_batch());
        Ok(Next::Answer(value, Receipt { version: None, revision: self.revision(request), base_revision, batch }))
    }

    /// Commits the request's transaction in memory. The request must have its turn. If the transaction has changed
    /// anything, it keeps its locks until the receipt's batch is stored.
    pub fn commit(&mut self, request: &mut Request) -> Result<Receipt> {
        let id = request.transaction();
        let transaction = self.transaction_of(request)?;
        self.ensure_standing(id)?;
        let document = request.options.document.as_ref().and_then(|name| self.versions.committed().document(name));
        let base_revision = document.map(|document| document.revision);
        let (version, batch) = if transaction.updates == 0 {
            // No commit that is still to be stored can have written what it read, since that commit holds its locks.
            let version = transaction.read_at.unwrap_or(transaction.snapshot().unwrap_or(&self.stored).version);
            self.release_locks(id);
            (version, None)
        } else {
            let mut authorship = transaction.authorship.clone();
            authorship.update(&request.options.authorship);
            let kept = self.versions.commit(id)?;
            self.version.0 += 1;
            let (version, author) = (self.version, authorship.author.clone());
            self.transactions.committing.insert(id, Committing { client_id: request.client_id, author });
            self.commits.push(id);
            match kept {
                Some(commit) => self.history.push(KeptCommit::new(version, authorship, commit)),
                None => self.history_start = Some(version),
            }
            let marker =
                |id| Outcome { key: Outcome::key_of(id), fingerprint: Vec::new(), answer: version.to_string() };
            self.outcomes.extend(request.client_id.map(marker));
            (version, Some(self.request_batch()))
        };
        self.remove(id, || Ending::Committed { version, batch });
        request.is_finished = true;
        Ok(Receipt { version: Some(version), revision: self.revision(request), base_revision, batch })
    }

    /// Lets the transaction's next request run. If this one has no answer, it gives back the locks that it gained, and
    /// a transaction of its own is rolled back.
    pub fn end_request(&mut self, request: &Request, now: Instant) -> Result<()> {
        let id = request.transaction();
        let Some(explicit) = self.transactions.explicit(id) else { return self.abort(id, "").map(drop) };
        let was_running = explicit.requests.front() == Some(&request.id);
        explicit.requests.retain(|&other| other != request.id);
        explicit.last_used = now;
        if was_running {
            if !request.is_finished {
                self.locks.end_request(id, false);
            }
            self.wake_running_request(id);
        }
        Ok(())
    }

    /// The request's transaction, unless that has ended.
    fn transaction_of(&self, request: &Request) -> Result<&Transaction> {
        self.transactions.open.get(&request.transaction()).ok_or_else(|| {
            match request.client_id.and_then(|id| self.transactions.ending(id)) {
                Some(Ending::Aborted { cause: Abortion::Deadlock(cause), .. }) if request.waiting_since.is_some() => {
                    Error::Deadlock(format!("the transaction was rolled back to end a deadlock: {cause}"))
                }
                _ => request.gone(),
            }
        })
    }

    fn revision(&mut self, request: &Request) -> Option<u64> {
        self.versions.revision(request.transaction(), request.options.document.as_ref()?)
    }

    fn lock_timeout(&self, request: &Request, conflict: &Conflict) -> Error {
        let timeout = request.options.lock_timeout.as_millis();
        let cause = self.monitor().describe(conflict);
        Error::LockTimeout(format!("the request got no lock within {timeout} ms (lock_timeout_ms): {cause}"))
    }

    /// Ends each cycle of waits that a new waiter has closed.
    fn break_deadlocks(&mut self, waiter: TransactionId) -> Result<()> {
        while let Some(Deadlock { victim, conflict }) = self.locks.deadlock(waiter) {
            self.events.deadlocks += 1;
            if self.transactions.client_id(victim).is_some() {
                let cause = self.monitor().describe(&conflict);
                let reason = format!("it was rolled back to end a deadlock: {cause}");
                self.undo(victim, || Ending::Aborted {
                    reason: reason.into(),
                    cause: Abortion::Deadlock(cause.into()),
                })?;
            } else {
                // A request on its own has applied nothing while it waits. It starts again, and keeps its age.
                self.release_locks(victim);
                self.wake_running_request(victim);
            }
        }
        Ok(())
    }
}

/// Transactions as wholes.
impl TransactionManager {
    pub fn begin(&mut self, mut begin: Begin, now: Instant) {
        let snapshot = begin.is_read_only.then(|| begin.past.take().unwrap_or_else(|| self.stored.clone()));
        let authorship = begin.authorship.clone();
        let explicit = Explicit { begin, snapshot, last_used: now, requests: VecDeque::new(), requests_so_far: 0 };
        self.transactions.add(Some(explicit), authorship, now);
    }

    /// The open transaction that a client knows by this id. One that has been idle for too long is rolled back first.
    pub fn find(&mut self, client_id: Uuid, now: Instant) -> Result<Option<TransactionId>> {
        let Some(id) = self.transactions.find(client_id) else { return Ok(None) };
        let Some(expired) = self.transactions.explicit(id).filter(|open| open.has_expired(now)) else {
            return Ok(Some(id));
        };
        let timeout = expired.begin.idle_timeout.as_millis();
        self.abort(id, &format!("it was idle for more than {timeout} ms (idle_timeout_ms)")).map(|_| None)
    }

    /// How a transaction has ended, if that was lately.
    pub fn ending(&self, client_id: Uuid) -> Option<Ending> {
        self.transactions.ending(client_id).cloned()
    }

    pub fn has_changes(&self, id: TransactionId) -> Result<bool> {
        self.ensure_standing(id).map(|()| self.transactions.open[&id].updates > 0)
    }

    /// Whether the request's transaction is read-only, and so has its state already.
    pub fn has_snapshot(&self, request: &Request) -> Result<bool> {
        Ok(self.transaction_of(request)?.snapshot().is_some())
    }

    /// The documents that a transaction changes, as they would be if it committed now. A deleted one is `None`.
    pub fn preview(&self, id: TransactionId) -> Result<BTreeMap<Arc<str>, Option<Arc<Document>>>> {
        self.ensure_standing(id)?;
        Ok(self.versions.preview(id)?)
    }

    /// Rolls a transaction back if it is open, even while a request runs in it. Returns the batch that stores the undo.
    pub fn abort(&mut self, id: TransactionId, reason: &str) -> Result<Option<BatchNumber>> {
        self.undo(id, || Ending::Aborted { reason: reason.into(), cause: Abortion::Ordinary })
    }

    pub fn abort_all(&mut self, reason: &str) -> Result<()> {
        let open = Vec::from_iter(self.transactions.open.keys().copied());
        open.into_iter().try_for_each(|id| self.abort(id, reason).map(drop))
    }

    /// Does what is due although no request asks for it: ending idle transactions, and deleting unneeded rows.
    pub fn tick(&mut self, now: Instant) -> Result<()> {
        self.events.wants_batch |= self.versions.has_garbage();
        let explicit = self.transactions.open.values().filter_map(|transaction| transaction.explicit.as_ref());
        let expired = Vec::from_iter(explicit.filter(|open| open.has_expired(now)).map(|open| open.begin.id));
        expired.into_iter().try_for_each(|id| self.find(id, now).map(drop))
    }

    /// The locks go before the undo is stored, because recovery would undo the same.
    fn undo(&mut self, id: TransactionId, ending: impl FnOnce() -> Ending) -> Result<Option<BatchNumber>> {
        let Some(transaction) = self.remove(id, ending) else { return Ok(None) };
        self.versions.roll_back(id)?;
        self.release_locks(id);
        Ok((transaction.updates > 0).then(|| self.request_batch()))
    }

    /// Wakes the requests of a client's transaction, so that they find it gone.
    fn remove(&mut self, id: TransactionId, ending: impl FnOnce() -> Ending) -> Option<Transaction> {
        let transaction = self.transactions.remove(id, ending)?;
        if transaction.explicit.is_some() || self.locks.is_waiting(id) {
            self.events.woken.extend(transaction.requests(id));
        }
        Some(transaction)
    }

    fn release_locks(&mut self, id: TransactionId) {
        self.releases.push(self.locks.release(id));
    }
}

/// Documents that are being loaded. They have no name yet, so nobody can read them and they need no locks.
impl TransactionManager {
    pub fn stage(&mut self, fragments: Staged) {
        self.versions.stage(fragments);
    }

    /// Forgets a staged document unless a request has given it its name.
    pub fn discard(&mut self, document: &Arc<Identity>) {
        self.versions.discard(document);
    }
}

/// The steps of the writer.
impl TransactionManager {
    /// Asks for a batch with all that has happened so far, and returns its number.
    pub fn request_batch(&mut self) -> BatchNumber {
        self.events.wants_batch = true;
        self.last_batch.next()
    }

    /// The commit of this version, if it is the last one that waits to go into the history.
    pub fn kept_commit(&self, version: Version) -> Option<Arc<KeptCommit>> {
        self.history.last().filter(|last| last.version == version).cloned()
    }

    /// Adds a commit marker to the next batch. Called right after [`Self::commit`], it is stored with that commit.
    pub fn record_outcome(&mut self, outcome: Outcome) -> BatchNumber {
        self.outcomes.push(outcome);
        self.request_batch()
    }

    /// The batch before it must have been given to [`Self::stored`].
    pub fn take_batch(&mut self) -> Batch {
        self.last_batch = self.last_batch.next();
        Batch {
            number: self.last_batch,
            changes: self.versions.take_changes(),
            version: self.version,
            outcomes: take(&mut self.outcomes),
            history: take(&mut self.history),
            history_start: self.history_start.take(),
            commits: take(&mut self.commits),
        }
    }

    /// Shows the batch's commits to snapshots, and releases their locks.
    pub fn stored(&mut self, batch: &Batch) {
        self.stored = batch.snapshot();
        self.versions.stored(&batch.changes);
        for &id in &batch.commits {
            self.transactions.committing.remove(&id);
            self.release_locks(id);
        }
    }

    /// Ends all transactions without undoing them, which is left to recovery. No step but [`Self::take_events`] may
    /// follow. This is the way on after a failed write, when memory and the database may no longer agree.
    pub fn close(&mut self) {
        for (id, transaction) in take(&mut self.transactions).open {
            self.events.woken.extend(transaction.requests(id));
        }
        self.events.wants_batch = true;
    }
}

//! One request under way: which of the manager's steps it takes next, and what it waits for.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Budget, Context, Identity, Loading};
use uuid::Uuid;
use xmltm_transactions::{
    Error, Evaluation, Input, Next, Receipt, Request, RequestOptions, Snapshot, Started, Step, TransactionManager,
    Version,
};

use crate::database::Database;
use crate::grammar::{self, DOCUMENTS};
use crate::oracle::Applied;
use crate::saving::{Preparation, Prepared, Saving};
use crate::script::Call;
use crate::work::{Action, Answer, Failure, Job};

/// A staged document comes in batches of about this size, so that even a small one takes several.
const STAGED_BYTES: usize = 200;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

type WorkResult = Result<Answer, Failure>;

enum Phase {
    Prepare,
    Stage(Vec<Loading>),
    Open,
    Start,
    Read(Snapshot),
    Evaluate(Input),
    Acquire(Evaluation<Answer, Failure>),
    Commit(Option<WorkResult>),
    /// It answers once the receipt's batch is stored.
    Answer(Receipt),
}

/// What a step has done that the oracle must know.
pub enum Progress {
    None,
    Read(Version, WorkResult),
    /// It has applied its writes to a transaction that a client began.
    Applied(WorkResult, Receipt),
    /// A request on its own has failed, with its locks held.
    Failed(WorkResult),
    /// A request on its own has its locks and changes nothing. It has yet to commit.
    Unchanged(Applied),
    /// With the request's result, if it was a transaction of its own.
    Committed(Option<WorkResult>, Receipt),
    /// The writes of a request on its own have been taken back, and it starts again.
    Overtaken,
    /// The version that it starts from is no longer in the history.
    Expired,
    MustWait,
    StartsAgain,
}

pub struct Client {
    pub call: Call,
    pub job: Rc<Job>,
    pub transaction: Option<Uuid>,
    pub request: Option<Request>,
    /// Set while it waits, to the deadline of the wait if that has one.
    pub waits: Option<Option<Instant>>,
    /// The version of the last commit when its evaluation started.
    pub evaluated_at: Version,
    pub was_overtaken: bool,
    /// The documents that are discarded at its end.
    pub staged: Vec<Arc<Identity>>,
    prepared: Rc<Prepared>,
    /// How many evaluations an import has applied.
    parts: usize,
    phase: Phase,
}

impl Client {
    pub fn new(call: Call, job: Job, transaction: Option<Uuid>) -> Client {
        let is_prepared = job.saving.is_some() || matches!(job.action, Action::Request(grammar::Request::Put(..)));
        let phase = if is_prepared { Phase::Prepare } else { Phase::Open };
        Client {
            call,
            job: Rc::new(job),
            transaction,
            request: None,
            waits: None,
            evaluated_at: Version(0),
            was_overtaken: false,
            staged: Vec::new(),
            prepared: Rc::default(),
            parts: 0,
            phase,
        }
    }

    /// The document whose revision a write is answered with.
    pub fn document(&self) -> &'static str {
        use grammar::Request::{Delete, Get, Patch, Put};
        match self.job.action {
            Action::Request(Put(name, _) | Patch(name, _) | Get(name) | Delete(name)) | Action::Merge { name, .. } => {
                name
            }
            _ => DOCUMENTS[0],
        }
    }

    /// What it will answer with, if it has nothing left to do but wait for that to be stored.
    pub fn receipt(&self) -> Option<Receipt> {
        if let Phase::Answer(receipt) = self.phase { Some(receipt) } else { None }
    }

    /// Whether it is an import that has not committed, and so keeps the commits of others out.
    pub fn closes_gate(&self) -> bool {
        self.imports() && self.receipt().is_none()
    }

    pub fn imports(&self) -> bool {
        matches!(self.job.action, Action::Import(_))
    }

    /// Whether its next step is a commit that would make a version.
    pub fn commits_changes(&self, manager: &TransactionManager) -> bool {
        let request = self.request.as_ref().filter(|_| matches!(self.phase, Phase::Commit(_)));
        request.is_some_and(|request| manager.has_changes(request.transaction()) == Ok(true))
    }

    pub fn applied(&self, result: WorkResult) -> Applied {
        let (job, prepared) = (self.job.clone(), self.prepared.clone());
        Applied { job, prepared, result, for_update: self.call.for_update, evaluated_at: self.evaluated_at }
    }

    /// Takes the next step. After an error the request is over.
    pub fn advance(
        &mut self,
        manager: &mut TransactionManager,
        (context, database): (&Arc<Context>, &Database),
        latest: Version,
        now: Instant,
    ) -> Result<Progress, Error> {
        self.waits = None;
        let (imports, prepared) = (self.imports(), self.prepared.clone());
        let work = |view: &_| self.job.run(view, &prepared);
        let progress;
        (self.phase, progress) = match (std::mem::replace(&mut self.phase, Phase::Start), &mut self.request) {
            (Phase::Prepare, _) => {
                let preparation = Preparation { context, database, present: manager.snapshot(), loadings: Vec::new() };
                match self.prepare(preparation) {
                    Some(loadings) => (self.after_staging(loadings), Progress::None),
                    None => (Phase::Answer(Receipt::default()), Progress::Expired),
                }
            }
            (Phase::Stage(mut loadings), _) => {
                manager.stage(loadings[0].next_batch(STAGED_BYTES)?);
                manager.request_batch();
                if loadings[0].is_done() {
                    loadings.remove(0);
                }
                (self.after_staging(loadings), Progress::None)
            }
            (Phase::Open, _) if self.transaction.is_none() && !self.job.action.may_write() => {
                (Phase::Read(manager.snapshot().clone()), Progress::None)
            }
            (Phase::Open, _) => {
                let options = RequestOptions {
                    may_write: self.job.action.may_write(),
                    overtakes: imports,
                    for_update: self.call.for_update,
                    lock_timeout: Duration::from_millis(self.call.lock_timeout_ms),
                    timeout: REQUEST_TIMEOUT,
                    document: self.job.action.may_write().then(|| self.document().into()),
                    authorship: Default::default(),
                };
                self.request = Some(manager.open_request(self.transaction, options, now)?);
                (Phase::Start, Progress::None)
            }
            (Phase::Start, Some(request)) => {
                self.evaluated_at = latest;
                let is_commit = matches!(self.job.action, Action::Commit);
                if is_commit && matches!(manager.take_turn(request)?, Step::Ready(())) {
                    (Phase::Commit(None), Progress::None)
                } else {
                    match manager.start(request, now)? {
                        Step::Ready(Started::OnSnapshot(snapshot)) => (Phase::Read(snapshot), Progress::None),
                        Step::Ready(Started::Locking(input)) => (Phase::Evaluate(input), Progress::None),
                        Step::Wait { deadline } => {
                            self.waits = Some(deadline);
                            (Phase::Start, if deadline.is_some() { Progress::MustWait } else { Progress::None })
                        }
                    }
                }
            }
            (Phase::Read(snapshot), _) => {
                let result = work(&snapshot.view(context, Budget::unlimited())).map(|evaluated| evaluated.value);
                let receipt = Receipt { version: Some(snapshot.version), ..Receipt::default() };
                (Phase::Answer(receipt), Progress::Read(snapshot.version, result))
            }
            (Phase::Evaluate(input), _) => (
                Phase::Acquire(input.evaluate(Budget::unlimited(), work).expect("every error is a result")),
                Progress::None,
            ),
            (Phase::Acquire(evaluation), Some(request)) => match manager.acquire(request, evaluation, now)? {
                Next::StartAgain => (Phase::Start, Progress::StartsAgain),
                Next::Answer(result, receipt) => (Phase::Answer(receipt), Progress::Applied(result, receipt)),
                Next::Commit(Ok(answer)) => self.after_applying(answer, manager),
                Next::Commit(failure) => (Phase::Answer(Receipt::default()), Progress::Failed(failure)),
            },
            (Phase::Commit(result), Some(request)) => match manager.commit(request) {
                Ok(receipt) => (Phase::Answer(receipt), Progress::Committed(result, receipt)),
                Err(Error::Overtaken) => {
                    self.was_overtaken = true;
                    (Phase::Start, Progress::Overtaken)
                }
                Err(error) => return Err(error),
            },
            _ => unreachable!("the request is not open, or has no further step"),
        };
        Ok(progress)
    }

    /// Gives the documents that must be staged.
    fn prepare(&mut self, mut preparation: Preparation) -> Option<Vec<Loading>> {
        self.prepared = Rc::new(match &self.job.action {
            Action::Request(grammar::Request::Put(name, xml)) => preparation.put(name, xml),
            _ => preparation.prepare(self.job.saving.as_ref()?, self.parts)?,
        });
        self.staged.extend(preparation.loadings.iter().map(|loading| loading.identity().clone()));
        Some(preparation.loadings)
    }

    fn after_staging(&self, loadings: Vec<Loading>) -> Phase {
        match self.request {
            _ if !loadings.is_empty() => Phase::Stage(loadings),
            Some(_) => Phase::Start,
            None => Phase::Open,
        }
    }

    /// A request on its own has applied an evaluation.
    fn after_applying(&mut self, answer: Answer, manager: &mut TransactionManager) -> (Phase, Progress) {
        if let (Some(Saving::Import(parts)), Some(request)) = (&self.job.saving, &mut self.request) {
            manager.continue_request(request);
            self.parts += 1;
            return (if self.parts < parts.len() { Phase::Prepare } else { Phase::Commit(None) }, Progress::None);
        }
        let progress = match answer.edits {
            Some(_) => Progress::None,
            None => Progress::Unchanged(self.applied(Ok(Answer { text: answer.text.clone(), ..Answer::default() }))),
        };
        (Phase::Commit(Some(Ok(answer))), progress)
    }

    /// What the server's guards do when a request is answered or dropped.
    pub fn end(self, manager: &mut TransactionManager, now: Instant) -> Result<(), Error> {
        self.request
            .iter()
            .filter(|request| !request.has_ended())
            .try_for_each(|request| manager.end_request(request, now))?;
        self.staged.iter().for_each(|document| manager.discard(document));
        Ok(())
    }
}

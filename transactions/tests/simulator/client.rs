//! One request under way: which of the manager's steps it takes next, and what it waits for.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Budget, Context, Identity, Loading, intake};
use uuid::Uuid;
use xmltm_transactions::{
    Error, Evaluation, Input, Next, Receipt, Request, RequestOptions, Snapshot, Started, Step, TransactionManager,
    Version,
};

use crate::grammar::{self, DOCUMENTS};
use crate::oracle::Applied;
use crate::script::Call;
use crate::work::{Action, Answer, Failure, Job};

/// A staged document comes in batches of about this size, so that even a small one takes several.
const STAGED_BYTES: usize = 200;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

type WorkResult = Result<Answer, Failure>;

enum Phase {
    Stage(Box<Loading>),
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
    /// With the request's result, if it was a transaction of its own.
    Committed(Option<WorkResult>, Receipt),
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
    staged: Option<Arc<Identity>>,
    phase: Phase,
}

impl Client {
    pub fn new(call: Call, job: Job, transaction: Option<Uuid>, context: &Arc<Context>) -> Client {
        let (staged, phase) = match &job.action {
            Action::Request(grammar::Request::Put(name, xml)) => {
                let source = intake::read(xml.clone().into(), None, &intake::Limits::default()).unwrap();
                let loading = Loading::new(context.clone(), name, source, usize::MAX).unwrap();
                (Some(loading.identity().clone()), Phase::Stage(Box::new(loading)))
            }
            _ => (None, Phase::Open),
        };
        Client {
            call,
            job: Rc::new(job),
            transaction,
            request: None,
            waits: None,
            evaluated_at: Version(0),
            staged,
            phase,
        }
    }

    /// The document whose revision a write is answered with.
    pub fn document(&self) -> &'static str {
        use grammar::Request::{Delete, Get, Patch, Put};
        match self.job.action {
            Action::Request(Put(name, _) | Patch(name, _) | Get(name) | Delete(name)) => name,
            _ => DOCUMENTS[0],
        }
    }

    /// What it will answer with, if it has nothing left to do but wait for that to be stored.
    pub fn receipt(&self) -> Option<Receipt> {
        if let Phase::Answer(receipt) = self.phase { Some(receipt) } else { None }
    }

    pub fn applied(&self, result: WorkResult) -> Applied {
        Applied { job: self.job.clone(), result, for_update: self.call.for_update, evaluated_at: self.evaluated_at }
    }

    /// Takes the next step. After an error the request is over.
    pub fn advance(
        &mut self,
        manager: &mut TransactionManager,
        context: &Arc<Context>,
        latest: Version,
        now: Instant,
    ) -> Result<Progress, Error> {
        self.waits = None;
        let work = |view: &_| self.job.run(view, self.staged.as_ref());
        let progress;
        (self.phase, progress) = match (std::mem::replace(&mut self.phase, Phase::Start), &mut self.request) {
            (Phase::Stage(mut loading), _) => {
                manager.stage(loading.next_batch(STAGED_BYTES)?);
                manager.request_batch();
                (if loading.is_done() { Phase::Open } else { Phase::Stage(loading) }, Progress::None)
            }
            (Phase::Open, _) if self.transaction.is_none() && !self.job.action.may_write() => {
                (Phase::Read(manager.snapshot().clone()), Progress::None)
            }
            (Phase::Open, _) => {
                let options = RequestOptions {
                    may_write: self.job.action.may_write(),
                    for_update: self.call.for_update,
                    overtakes: false,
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
                Next::Commit(result @ Ok(_)) => (Phase::Commit(Some(result)), Progress::None),
                Next::Commit(failure) => (Phase::Answer(Receipt::default()), Progress::Failed(failure)),
            },
            (Phase::Commit(result), Some(request)) => {
                let receipt = manager.commit(request)?;
                (Phase::Answer(receipt), Progress::Committed(result, receipt))
            }
            _ => unreachable!("the request is not open, or has no further step"),
        };
        Ok(progress)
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

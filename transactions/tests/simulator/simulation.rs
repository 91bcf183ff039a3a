//! One collection with its clients, its writer and its database, taken through a script one step at a time.

use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Budget, Cache, Context, Fault, IndexPool, Recording, State, VersionStore, View};
use uuid::Uuid;
use xmltm_transactions::{
    Batch, Begin, Durability, Ending, Error, Locking, Outcome, Receipt, TransactionLimit, TransactionManager, Version,
};

use crate::client::{Client, Progress};
use crate::database::Database;
use crate::expression::{AMBIGUOUS, FAILED_CAST};
use crate::grammar::Request;
use crate::oracle::{Applied, Checked, Oracle};
use crate::script::{CLIENTS, Call, Setup, Step, TRANSACTIONS};
use crate::statistics::Statistics;
use crate::work::{Action, HINT, Job};

const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_QUEUED_REQUESTS: usize = 1;
/// A request that is left alone needs far fewer steps than this.
const MOST_STEPS: usize = 10_000;

/// A transaction that a client has begun.
struct Transaction {
    id: Uuid,
    /// What a read-only one reads.
    snapshot: Option<Version>,
    applied: Vec<Applied>,
    /// The revision of a document that it was last told, and the version of the last commit at that time.
    told: Option<(&'static str, u64, Version)>,
}

enum Writer {
    Idle,
    Writing(Batch),
    /// The database has committed the batch, and its answer is on the way.
    Written(Batch),
}

/// What a crash takes away.
struct Server {
    context: Arc<Context>,
    manager: TransactionManager,
    progress: xmltm_transactions::Progress,
    writer: Writer,
    wants_batch: bool,
    clients: [Option<Client>; CLIENTS],
    transactions: [Option<Transaction>; TRANSACTIONS],
}

pub struct Simulation {
    setup: Setup,
    database: Database,
    server: Server,
    oracle: Oracle,
    limit: TransactionLimit,
    now: Instant,
    transactions_begun: u128,
    statistics: Statistics,
}

impl Server {
    fn open(setup: &Setup, database: &Database) -> Server {
        let mut tables = database.0.lock().unwrap();
        let (guide, documents) = tables.recover();
        let cache = Cache::new(setup.cache_bytes);
        let context = Context::new(guide, cache, IndexPool::new(0), Box::new(database.clone()), tables.epoch, 512);
        context.set_fragment_nodes(setup.fragment_nodes);
        let versions = VersionStore::new(context.clone(), documents).unwrap();
        let locking = Locking { protocol: locks::protocol(setup.locking).unwrap(), depth: setup.lock_depth };
        Server {
            manager: TransactionManager::new(context.clone(), versions, tables.version, locking),
            context,
            progress: Default::default(),
            writer: Writer::Idle,
            wants_batch: false,
            clients: Default::default(),
            transactions: Default::default(),
        }
    }

    fn view_of(&self, state: &State) -> View {
        View::new(self.context.clone(), state.clone(), None, Recording::Nothing, Budget::unlimited())
    }

    fn committed(&self) -> (View, &State) {
        let state = self.manager.versions().committed();
        (self.view_of(state), state)
    }
}

impl Simulation {
    pub fn new(setup: &Setup) -> Result<Simulation, String> {
        let database = Database::default();
        let mut simulation = Simulation {
            setup: setup.clone(),
            server: Server::open(setup, &database),
            database,
            oracle: Oracle::new(setup.isolation == locks::Isolation::Serializable),
            limit: TransactionLimit::new(TRANSACTIONS + 1),
            now: Instant::now(),
            transactions_begun: 0,
            statistics: Statistics::default(),
        };
        for (name, xml) in &setup.documents {
            let action = Action::Request(Request::Put(name, xml.clone()));
            let call = Call { transaction: None, action, for_update: false, lock_timeout_ms: 0 };
            simulation.take(&Step::Send(0, call))?;
            simulation.settle()?;
        }
        simulation.statistics = Statistics::default();
        Ok(simulation)
    }

    pub fn oracle(&self) -> &Oracle {
        &self.oracle
    }

    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// The documents with the changes of all open transactions.
    pub fn working_view(&self) -> View {
        self.server.view_of(self.server.manager.versions().working())
    }

    pub fn working_bytes(&self) -> u64 {
        self.server.manager.versions().working().documents(Bound::Unbounded).map(|document| document.bytes).sum()
    }

    pub fn is_busy(&self, client: usize) -> bool {
        self.server.clients[client].is_some()
    }

    /// Whether a client's request has been woken, or has waited long enough, or never waited.
    pub fn can_advance(&self, client: usize) -> bool {
        self.server.clients[client].as_ref().is_some_and(|client| match (client.receipt(), client.waits) {
            (Some(Receipt { batch: Some(batch), .. }), _) => {
                self.server.progress.durability(batch) != Durability::Pending
            }
            (_, Some(deadline)) => deadline.is_some_and(|deadline| deadline <= self.now),
            _ => true,
        })
    }

    pub fn can_write(&self) -> bool {
        self.server.wants_batch || !matches!(self.server.writer, Writer::Idle)
    }

    pub fn take(&mut self, step: &Step) -> Checked {
        match *step {
            Step::Send(client, ref call) => self.send(client, call)?,
            Step::Advance(client) => self.advance(client)?,
            Step::Run(client) => return self.repeat(&Step::Advance(client), |it| it.can_advance(client)),
            Step::HangUp(client) => {
                self.statistics.count("hang-ups", self.is_busy(client));
                self.end_request(client)?;
            }
            Step::Probe(ref query) => self.probe(query)?,
            Step::RollBack(transaction) => self.roll_back(transaction)?,
            Step::Write => self.write()?,
            Step::Flush => return self.repeat(&Step::Write, Simulation::can_write),
            Step::Tick(milliseconds) => {
                self.now += Duration::from_millis(milliseconds);
                self.server.manager.tick(self.now).map_err(|error| error.to_string())?;
            }
            Step::FailWrite { .. } if matches!(self.server.writer, Writer::Idle) => {}
            Step::FailWrite { is_doubtful } => {
                // A database that has committed cannot refuse any more. It can only fail to answer.
                self.server.progress.note_failure(is_doubtful || matches!(self.server.writer, Writer::Written(_)));
                self.reopen()?;
            }
            Step::Crash => self.reopen()?,
        }
        self.dispatch_events()
    }

    fn repeat(&mut self, step: &Step, goes_on: impl Fn(&Simulation) -> bool) -> Checked {
        for _ in 0..MOST_STEPS {
            if !goes_on(self) {
                return Ok(());
            }
            self.take(step)?;
        }
        Err(format!("{step:?} never comes to an end"))
    }

    /// Lets all that can go on do so, while the clock stands still.
    fn settle(&mut self) -> Checked {
        while self.can_write() || (0..CLIENTS).any(|client| self.can_advance(client)) {
            (0..CLIENTS).try_for_each(|client| self.take(&Step::Run(client)))?;
            self.take(&Step::Flush)?;
        }
        Ok(())
    }

    /// Commits the open transactions. All requests must then end without a timeout, and leave nothing behind.
    pub fn finish(mut self) -> Result<Statistics, String> {
        for transaction in (0..TRANSACTIONS).cycle().take(TRANSACTIONS * TRANSACTIONS) {
            self.settle()?;
            let is_in_use =
                self.server.clients.iter().flatten().any(|client| client.call.transaction == Some(transaction));
            if self.server.transactions[transaction].is_some() && !is_in_use {
                let commit = Call {
                    transaction: Some(transaction),
                    action: Action::Commit,
                    for_update: false,
                    lock_timeout_ms: 0,
                };
                let free = (0..CLIENTS).find(|&client| !self.is_busy(client));
                self.take(&free.map_or(Step::RollBack(transaction), |client| Step::Send(client, commit)))?;
            }
        }
        // A document's rows go in the batch after the one that takes its name.
        for _ in 0..3 {
            self.settle()?;
            self.take(&Step::Tick(0))?;
        }
        if let Some(client) = self.server.clients.iter().flatten().next() {
            return Err(format!("this waits for ever: {}", client.job.action));
        }
        let monitor = self.server.manager.monitor();
        if !monitor.is_idle() || !monitor.locks().is_empty() || self.limit.open() > 0 {
            return Err("a transaction or a lock is left over".into());
        }
        if !self.database.0.lock().unwrap().is_clean() {
            return Err("rows are left over".into());
        }
        self.oracle.check_ids(&self.server.committed().0, 200)?;
        Ok(self.statistics)
    }

    fn send(&mut self, client: usize, call: &Call) -> Checked {
        let Some(job) = self.oracle.job(&call.action).filter(|_| !self.is_busy(client)) else { return Ok(()) };
        let job = Job { indent: self.setup.indenting[client], ..job };
        let transaction = call.transaction.map(|number| self.begin(number)).transpose()?;
        self.statistics.count("requests", !matches!(call.action, Action::Commit));
        self.server.clients[client] = Some(Client::new(call.clone(), job, transaction, &self.server.context));
        Ok(())
    }

    /// Begins a transaction unless it is open.
    fn begin(&mut self, number: usize) -> Result<Uuid, String> {
        if let Some(open) = &self.server.transactions[number] {
            return Ok(open.id);
        }
        let is_read_only = number == TRANSACTIONS - 1;
        let id = self.begin_new(is_read_only, self.setup.isolation)?;
        let snapshot = is_read_only.then_some(self.server.manager.snapshot().version);
        self.oracle.check_fresh(self.server.manager.snapshot().version)?;
        self.server.transactions[number] = Some(Transaction { id, snapshot, applied: Vec::new(), told: None });
        Ok(id)
    }

    fn begin_new(&mut self, is_read_only: bool, isolation: locks::Isolation) -> Result<Uuid, String> {
        self.transactions_begun += 1;
        let id = Uuid::from_u128(self.transactions_begun);
        let begin = Begin {
            id,
            authorship: Default::default(),
            is_read_only,
            past: None,
            isolation,
            idle_timeout: IDLE_TIMEOUT,
            max_queued_requests: MAX_QUEUED_REQUESTS,
            permit: self.limit.permit().map_err(|fault| fault.to_string())?,
        };
        self.server.manager.begin(begin, self.now);
        Ok(id)
    }

    /// If the query gets its locks, it must see what is committed and nothing else.
    fn probe(&mut self, query: &Action) -> Checked {
        self.statistics.count("probes", true);
        let id = self.begin_new(false, locks::Isolation::Serializable)?;
        let job = self.oracle.job(query).expect("a query names no node");
        let call = Call { transaction: None, action: query.clone(), for_update: false, lock_timeout_ms: 0 };
        let Server { manager, context, .. } = &mut self.server;
        let latest = self.oracle.latest();
        let mut client = Client::new(call, job, Some(id), context);
        let result = loop {
            match client.advance(manager, context, latest, self.now) {
                Ok(Progress::Applied(result, _)) => break Some(result),
                Ok(_) => {}
                Err(Error::LockTimeout(_)) => break None,
                Err(error) => return Err(format!("{query}\nfailed: {error}")),
            }
        };
        let applied = result.map(|result| client.applied(result));
        client.end(manager, self.now).map_err(|error| error.to_string())?;
        self.abort(id)?;
        self.oracle.check_reads(latest, applied.as_slice())
    }

    fn advance(&mut self, number: usize) -> Checked {
        if !self.can_advance(number) {
            return Ok(());
        }
        let Server { clients, manager, context, .. } = &mut self.server;
        let client = clients[number].as_mut().expect("it can advance");
        if let Some(receipt) = client.receipt() {
            receipt.version.into_iter().for_each(|version| self.oracle.acknowledge(version));
            return self.end_request(number);
        }
        // A commit keeps its locks until it is stored, and its neighbours may have to wait for that one write.
        let must_not_wait = self.setup.is_disjoint && manager.snapshot().version == self.oracle.latest();
        let event = match client.advance(manager, context, self.oracle.latest(), self.now) {
            Ok(progress) => return self.check_progress(number, progress),
            Err(Error::LockTimeout(cause)) if must_not_wait => {
                return Err(format!("a needless wait: {cause}"));
            }
            Err(Error::LockTimeout(_)) => Some("lock timeouts"),
            Err(Error::NotOpen) => Some("requests in ended transactions"),
            Err(Error::Fault(Fault::Limit(limit))) if limit.contains("max_queued_requests") => {
                Some("queued requests refused")
            }
            Err(Error::Fault(Fault::Limit(limit))) if limit.contains("request_timeout_ms") => None,
            Err(Error::Deadlock(_) | Error::ReadOnly(_)) => None,
            Err(error) => return Err(format!("{}\nfailed: {error}", client.job.action)),
        };
        event.into_iter().for_each(|event| self.statistics.count(event, true));
        self.end_request(number)
    }

    /// Tells the oracle what a client's step has done.
    fn check_progress(&mut self, number: usize, progress: Progress) -> Checked {
        let client = self.server.clients[number].as_ref().expect("it has just advanced");
        let applied = |result| client.applied(result);
        let has_written = matches!(progress, Progress::Applied(Ok(_), _)) && client.job.action.may_write();
        self.statistics.count("writes", has_written);
        if let Progress::Applied(result, _) = &progress {
            let has = |part| result.as_ref().map_or_else(|failure| &failure.0, |answer| &answer.text).contains(part);
            self.statistics.count("answers with hints", has(HINT));
            self.statistics.count("ambiguous updates", has(AMBIGUOUS));
            self.statistics.count("failed casts", has(FAILED_CAST));
        }
        let own = client
            .call
            .transaction
            .filter(|&own| self.server.transactions[own].as_ref().map(|it| it.id) == client.transaction);
        match progress {
            Progress::None => {}
            Progress::MustWait => self.statistics.count("waits", true),
            Progress::StartsAgain => self.statistics.count("restarts", true),
            Progress::Read(version, result) => {
                let began_at = own.and_then(|own| self.server.transactions[own].as_ref()?.snapshot);
                if let Some((revision, text)) = result.as_ref().ok().and_then(|answer| answer.document.as_ref()) {
                    self.oracle.check_revision(*revision, text)?;
                }
                self.oracle.check_reads(began_at.unwrap_or(version), &[applied(result)])?;
            }
            Progress::Applied(result, receipt) => {
                let (applied, document) = (applied(result), client.document());
                return self.note_applied(own.expect("its transaction is open"), applied, document, receipt);
            }
            Progress::Failed(result) => {
                self.oracle.check_reads(self.server.manager.snapshot().version, &[applied(result)])?
            }
            Progress::Committed(result, receipt) => {
                let mut requests = Vec::from_iter(result.map(applied));
                requests.extend(
                    own.and_then(|own| self.server.transactions[own].take()).into_iter().flat_map(|it| it.applied),
                );
                let version = receipt.version.expect("a commit has a version");
                if receipt.batch.is_none() {
                    self.oracle.check_reads(self.oracle.latest(), &requests)?;
                    return self.oracle.check_reads(version, &requests);
                }
                self.statistics.count("commits", true);
                let (view, state) = self.server.committed();
                self.oracle.commit(version, &requests, &view, state)?;
            }
        }
        Ok(())
    }

    fn note_applied(&mut self, own: usize, applied: Applied, document: &'static str, receipt: Receipt) -> Checked {
        let mut transaction = self.server.transactions[own].take().expect("it is open");
        let others = || self.server.transactions.iter().flatten();
        others().try_for_each(|other| self.oracle.check_turns(&applied, &other.applied))?;
        let has_written =
            |other: &Transaction| other.applied.iter().any(|it| it.job.action.may_write() && it.result.is_ok());
        self.statistics.count("requests beside uncommitted changes", others().any(has_written));

        let latest = self.oracle.latest();
        // A dirty read must show even if its writer goes on to commit first.
        if !has_written(&transaction) && !applied.job.action.may_write() {
            self.oracle.check_reads(latest, std::slice::from_ref(&applied))?;
        }
        if let Some((revision, text)) = applied.result.as_ref().ok().and_then(|answer| answer.document.as_ref()) {
            self.oracle.check_revision(*revision, text)?;
            let is_serializable = self.setup.isolation == locks::Isolation::Serializable;
            let told = transaction.told.filter(|told| is_serializable && (told.0, told.2) == (document, latest));
            if told.is_some_and(|told| told.1 != *revision) {
                return Err(format!("the revision of {document} has changed in T{own}, although nobody has committed"));
            }
        } else if applied.job.action.may_write() {
            transaction.told = receipt.revision.map(|revision| (document, revision, latest));
        }
        transaction.applied.push(applied);
        self.server.transactions[own] = Some(transaction);
        Ok(())
    }

    fn end_request(&mut self, client: usize) -> Checked {
        let Some(client) = self.server.clients[client].take() else { return Ok(()) };
        client.end(&mut self.server.manager, self.now).map_err(|error| error.to_string())
    }

    fn roll_back(&mut self, transaction: usize) -> Checked {
        let id = self.server.transactions[transaction].as_ref().map(|open| open.id);
        id.into_iter().try_for_each(|id| self.abort(id))
    }

    fn abort(&mut self, id: Uuid) -> Checked {
        let manager = &mut self.server.manager;
        let found = manager.find(id, self.now).and_then(|open| open.map(|open| manager.abort(open, "")).transpose());
        found.map(drop).map_err(|error| error.to_string())
    }

    /// Wakes those whom the manager says to wake, and checks the transactions that it has rolled back.
    fn dispatch_events(&mut self) -> Checked {
        let Server { manager, clients, transactions, wants_batch, .. } = &mut self.server;
        let events = manager.take_events();
        *wants_batch |= events.wants_batch;
        self.statistics.count("deadlocks", events.deadlocks);
        for client in clients.iter_mut().flatten() {
            if client.request.as_ref().is_some_and(|request| events.woken.contains(&request.id())) {
                client.waits = None;
            }
        }
        let is_aborted = |open: &mut Transaction| matches!(manager.ending(open.id), Some(Ending::Aborted { .. }));
        for aborted in transactions.iter_mut().filter_map(|open| open.take_if(is_aborted)) {
            self.statistics.count("rollbacks", true);
            self.oracle.check_reads(self.oracle.latest(), &aborted.applied)?;
        }
        Ok(())
    }

    fn write(&mut self) -> Checked {
        let Server { manager, writer, wants_batch, progress, context, .. } = &mut self.server;
        *writer = match std::mem::replace(writer, Writer::Idle) {
            Writer::Idle if std::mem::take(wants_batch) => Writer::Writing(manager.take_batch()),
            Writer::Idle => Writer::Idle,
            Writer::Writing(batch) => {
                if !batch.is_empty() {
                    self.statistics.count("batches", true);
                    let mut tables = self.database.0.lock().unwrap();
                    tables.store(&batch, &context.guide);
                    tables.check(self.oracle.texts_at(batch.version))?;
                }
                Writer::Written(batch)
            }
            Writer::Written(batch) => {
                manager.stored(&batch);
                progress.note_stored(batch.number);
                Writer::Idle
            }
        };
        Ok(())
    }

    /// Drops all that is in memory, and recovers. What the waiting commits are told must be true.
    fn reopen(&mut self) -> Checked {
        for open in self.server.transactions.iter().flatten() {
            self.oracle.check_reads(self.oracle.latest(), &open.applied)?;
        }
        let old = std::mem::replace(&mut self.server, Server::open(&self.setup, &self.database));
        let recovered = self.server.manager.snapshot().version;
        for client in old.clients.iter().flatten() {
            let Some(Receipt { version: Some(version), batch: Some(batch), .. }) = client.receipt() else { continue };
            let is_stored = version <= recovered;
            let has_marker = |id| self.database.0.lock().unwrap().outcomes.contains_key(&Outcome::key_of(id));
            match old.progress.durability(batch) {
                _ if client.transaction.is_some_and(|id| has_marker(id) != is_stored) => {
                    return Err(format!("the marker of version {version} is wrong"));
                }
                told @ (Durability::Stored | Durability::Lost) if (told == Durability::Stored) != is_stored => {
                    return Err(format!("version {version} was said to be {told:?}"));
                }
                Durability::Unknown if is_stored => self.statistics.count("doubtful commits that were stored", true),
                Durability::Unknown => self.statistics.count("doubtful commits that were lost", true),
                _ => {}
            }
        }
        self.statistics.count("recoveries", true);
        let (view, state) = self.server.committed();
        self.oracle.recover(recovered, &view, state)
    }
}

//! One collection with its clients, its writer and its database, taken through a script one step at a time.

mod past;
mod requests;
mod storing;

use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Budget, Cache, Context, Identity, IndexPool, Recording, State, VersionStore, View};
use uuid::Uuid;
use xmltm_transactions::{
    Abortion, Batch, Begin, Durability, Ending, Error, Locking, Receipt, Snapshot, TransactionLimit,
    TransactionManager, Version,
};

pub use self::past::KEPT_STATES;
use self::past::Past;
use crate::client::{Client, Progress};
use crate::database::Database;
use crate::grammar::Request;
use crate::oracle::{Applied, Checked, Oracle};
use crate::saving::Saving;
use crate::script::{CLIENTS, Call, Setup, Step, TRANSACTIONS};
use crate::statistics::Statistics;
use crate::work::{Action, Job};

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
    /// The documents that its merges and reverts have staged. They stay until its end, for the replay needs them.
    staged: Vec<Arc<Identity>>,
    /// The revision of a document that it was last told, and the version of the last commit at that time.
    told: Option<(&'static str, u64, Version)>,
}

/// Whether the history is kept, and with which version it must therefore begin.
#[derive(Clone, Copy)]
struct Setting {
    keeps_history: bool,
    oldest: Version,
}

enum Writer {
    Idle,
    Writing(Batch, Setting),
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
    setting: Setting,
    /// The newest first.
    pasts: Vec<Past>,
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
        let mut manager = TransactionManager::new(context.clone(), versions, tables.version, locking);
        manager.keep_history(tables.history.is_kept);
        Server {
            manager,
            setting: Setting { keeps_history: tables.history.is_kept, oldest: tables.history.oldest },
            pasts: Vec::new(),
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

    fn discard(&mut self, ended: Transaction) {
        ended.staged.iter().for_each(|document| self.manager.discard(document));
    }

    fn is_gate_closed(&self) -> bool {
        self.clients.iter().flatten().any(Client::closes_gate)
    }
}

impl Simulation {
    pub fn new(setup: &Setup) -> Result<Simulation, String> {
        let database = Database::default();
        database.0.lock().unwrap().history.is_kept = setup.keeps_history;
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

    /// Whether a client's request has been woken, or has waited long enough, or never waited. An import begins once all
    /// commits are stored, and nobody else commits a change until it has.
    pub fn can_advance(&self, client: usize) -> bool {
        self.server.clients[client].as_ref().is_some_and(|client| match (client.receipt(), client.waits) {
            (Some(Receipt { batch: Some(batch), .. }), _) => {
                self.server.progress.durability(batch) != Durability::Pending
            }
            _ if client.closes_gate() && self.server.manager.snapshot().version < self.oracle.latest() => false,
            _ if self.server.is_gate_closed() && !client.imports() && client.commits_changes(&self.server.manager) => {
                false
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
            Step::Recall { age, run } => self.recall(age, run),
            Step::Revisit(number, ref query) => self.revisit(number, query.as_ref())?,
            Step::KeepHistory(keeps) => self.keep_history(keeps),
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
        self.settle()?;
        (0..KEPT_STATES).try_for_each(|number| self.revisit(number, None))?;
        self.server.pasts.clear();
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
        let saving = Saving::of(&call.action, &self.oracle, self.readable());
        match call.action {
            Action::Merge { .. } | Action::Revert { .. } if saving.is_none() => return Ok(()),
            Action::Import(_) if self.server.is_gate_closed() => return Ok(()),
            _ => {}
        }
        let job = Job { indent: self.setup.indenting[client], saving, ..job };
        let transaction = call.transaction.map(|number| self.begin(number)).transpose()?;
        self.statistics.count("requests", !matches!(call.action, Action::Commit));
        self.server.clients[client] = Some(Client::new(call.clone(), job, transaction));
        Ok(())
    }

    /// Begins a transaction unless it is open.
    fn begin(&mut self, number: usize) -> Result<Uuid, String> {
        if let Some(open) = &self.server.transactions[number] {
            return Ok(open.id);
        }
        let is_read_only = number == TRANSACTIONS - 1;
        let past = self.server.pasts.first_mut().filter(|_| is_read_only);
        let past = past.and_then(|past| std::mem::take(&mut past.is_new).then(|| past.snapshot.clone()));
        self.statistics.count("transactions in the past", past.is_some());
        let snapshot = is_read_only.then_some(past.as_ref().unwrap_or(self.server.manager.snapshot()).version);
        let id = self.begin_new(is_read_only, past, self.setup.isolation)?;
        self.oracle.check_fresh(self.server.manager.snapshot().version)?;
        self.server.transactions[number] =
            Some(Transaction { id, snapshot, applied: Vec::new(), staged: Vec::new(), told: None });
        Ok(id)
    }

    fn begin_new(
        &mut self,
        is_read_only: bool,
        past: Option<Snapshot>,
        isolation: locks::Isolation,
    ) -> Result<Uuid, String> {
        self.transactions_begun += 1;
        let id = Uuid::from_u128(self.transactions_begun);
        let begin = Begin {
            id,
            authorship: Default::default(),
            is_read_only,
            past,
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
        let id = self.begin_new(false, None, locks::Isolation::Serializable)?;
        let job = self.oracle.job(query).expect("a query names no node");
        let call = Call { transaction: None, action: query.clone(), for_update: false, lock_timeout_ms: 0 };
        let Server { manager, context, .. } = &mut self.server;
        let latest = self.oracle.latest();
        let mut client = Client::new(call, job, Some(id));
        let result = loop {
            match client.advance(manager, (context, &self.database), latest, self.now) {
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
        for aborted in Vec::from_iter(transactions.iter_mut().filter_map(|open| open.take_if(is_aborted))) {
            let ending = self.server.manager.ending(aborted.id);
            let is_overtaken = matches!(ending, Some(Ending::Aborted { cause: Abortion::Overtaken, .. }));
            if is_overtaken && self.setup.is_disjoint {
                return Err("a transaction was needlessly overtaken".into());
            }
            self.statistics.count("rollbacks", true);
            self.statistics.count("overtaken transactions", is_overtaken);
            self.oracle.check_reads(self.oracle.latest(), &aborted.applied)?;
            self.server.discard(aborted);
        }
        Ok(())
    }
}

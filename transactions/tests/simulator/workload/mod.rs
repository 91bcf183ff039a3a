//! From a seed to a history: the collection's settings, the requests, and who takes the next step.
//!
//! Each seed has its own odds for everything, and leaves some kinds of requests out altogether. The rest then meet much
//! more often than they would in an even mix. For the same reason clients repeat each other's requests, some requests
//! stall for long between two steps, and many aim at a node that exists. After a write, probes try to read it.
//!
//! Most histories let all clients run freely. Some are *disjoint*: each client keeps to its own data, so that no wait is
//! allowed. Some consist of *pairs* of transactions, which no third one can hold up.

mod past;
mod saving;

use std::collections::VecDeque;

use locks::Isolation;
use tree::Place;
use tree::footprint::Side;

use self::past::Historian;
use self::saving::{IMPORTED_ITEM, Saver, price_import};
use crate::aim::{Aim, revealing_queries};
use crate::grammar::{DOCUMENTS, Grammar, Request};
use crate::oracle::Oracle;
use crate::records::Records;
use crate::script::{CLIENTS, Call, Setup, Step, TRANSACTIONS};
use crate::simulation::Simulation;
use crate::work::{Action, NodeOperation, NodeStep};

const REQUESTS: usize = 40;
/// A history ends once its documents have grown this large. Repeated copies would otherwise double them again and again.
const MOST_BYTES: u64 = 4000;
const RECENT: usize = 4;
const PROBES_PER_WRITE: usize = 12;
const PROBES_OF_VALUES: usize = 6;
/// The transactions that take locks. In a disjoint history each has a client, and every third item of the shop.
const WRITERS: usize = TRANSACTIONS - 1;

/// What the histories of a test are about. Each has seeds of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    /// Nodes of every kind, and all the ways to read and to change them.
    Trees,
    /// Numbers, strings and dates, under both dialects at once.
    Values,
    /// Merges, reverts and imports, among the requests of the first kind.
    Saving,
}

pub struct Workload {
    grammar: Grammar,
    /// In a history about values.
    records: Option<Records>,
    /// In a history about saving.
    saver: Option<Saver>,
    historian: Historian,
    aim: Aim,
    requests_left: usize,
    /// The number of items in the shop of a disjoint history.
    items: Option<usize>,
    has_pairs: bool,
    /// How often each client, and last the writer, gets to take a step.
    speeds: [u32; CLIENTS + 1],
    /// How many of the clients work in transactions. The others send requests on their own.
    in_transactions: usize,
    /// For each client: how many more steps its request takes before it stalls, and for how many steps of others.
    stalls: [(u32, u32); CLIENTS],
    /// The latest requests, the newest first.
    recent: Vec<Action>,
    /// Steps that come before any other is chosen.
    planned: VecDeque<Step>,
    /// How many writes there had been when probes were last planned.
    probed_writes: u64,
    /// Each of these is in a hundred.
    repetitions: u32,
    counts: u32,
    aimed_updates: u32,
    stalling: u32,
    rollbacks: u32,
    undisturbed: u32,
    commits: u32,
    node_requests: u32,
    reads_for_update: u32,
    mishaps: u32,
}

impl Workload {
    pub fn new(subject: Subject, seed: u64) -> Workload {
        let mut grammar = Grammar::new(seed, true);
        let records = (subject == Subject::Values).then(|| Records::new(&mut grammar));
        // A few shops are so large that one request reads hundreds of separate nodes.
        let items = (records.is_none() && grammar.chance(8)).then(|| if grammar.chance(8) { 900 } else { 9 });
        let saver = (subject == Subject::Saving).then(|| Saver::new(&mut grammar));
        let items = items.map(|items| if saver.is_some() { 9 } else { items });
        Workload {
            requests_left: if items > Some(100) { REQUESTS / 2 } else { REQUESTS },
            items,
            records,
            has_pairs: items.is_none() && grammar.chance(if saver.is_some() { 20 } else { 35 }),
            saver,
            historian: Historian::new(seed),
            aim: Aim::new(&mut grammar),
            speeds: std::array::from_fn(|_| grammar.pick(&[1, 4, 4, 12])),
            in_transactions: grammar.pick(&[2, 2, WRITERS, WRITERS]),
            stalls: Default::default(),
            recent: Vec::new(),
            aimed_updates: grammar.pick(&[0, 60, 90, 90]),
            stalling: grammar.pick(&[0, 30, 60]),
            rollbacks: grammar.pick(&[10, 30, 60]),
            repetitions: grammar.pick(&[0, 20, 50]),
            planned: VecDeque::new(),
            probed_writes: 0,
            counts: grammar.pick(&[0, 0, 30]),
            undisturbed: grammar.pick(&[0, 20, 60]),
            commits: grammar.pick(&[12, 25, 40]),
            node_requests: grammar.pick(&[0, 10, 10, 60]),
            reads_for_update: grammar.pick(&[0, 0, 10, 70]),
            mishaps: grammar.pick(&[0, 0, 1, 4]),
            grammar,
        }
    }

    pub fn setup(&mut self) -> Setup {
        let grammar = &mut self.grammar;
        let protocols = locks::protocol_names();
        let mut setup = Setup {
            documents: Vec::new(),
            fragment_nodes: grammar.pick(&[2, 2, 3, 5, 12, 40, 256]),
            cache_bytes: grammar.pick(&[0, 20_000, usize::MAX, usize::MAX]),
            locking: protocols[0],
            lock_depth: None,
            isolation: Isolation::Serializable,
            is_disjoint: self.items.is_some(),
            indenting: [false; CLIENTS],
            keeps_history: self.historian.keeps_history,
        };
        if let Some(items) = self.items {
            let first = if self.saver.is_some() { IMPORTED_ITEM } else { "" };
            setup.documents.push((DOCUMENTS[0], shop(first, 0..items)));
            setup.fragment_nodes = setup.fragment_nodes.max(items / 4);
            // A request whose fragment keeps changing and leaving memory starts again, and in the end widens its locks.
            if self.saver.is_some() {
                setup.cache_bytes = usize::MAX;
            }
            return setup;
        }
        if self.records.is_none() && grammar.chance(30) {
            let percent = grammar.pick(&[60, 100]);
            setup.indenting = std::array::from_fn(|_| grammar.chance(percent));
            grammar.is_formatted = true;
        }
        for &name in &DOCUMENTS[..grammar.pick(&[1, 2])] {
            let xml = match self.records {
                Some(records) => records.document(grammar, name),
                None => grammar.document(),
            };
            setup.documents.push((name, xml));
        }
        setup.locking = if grammar.chance(65) { protocols[0] } else { grammar.pick(&protocols) };
        setup.lock_depth = grammar.chance(15).then(|| grammar.random.u32(..5));
        if grammar.chance(8) {
            setup.isolation = grammar.pick(&[Isolation::Repeatable, Isolation::Committed, Isolation::Uncommitted]);
        }
        setup
    }

    pub fn next_step(&mut self, simulation: &Simulation) -> Option<Step> {
        self.plan_probes(simulation);
        // The largest shops would take too long to compare.
        if self.items < Some(100) {
            self.historian
                .steps(simulation, self.records)
                .into_iter()
                .rev()
                .for_each(|step| self.planned.push_front(step));
        }
        if let Some(step) = self.planned.pop_front() {
            return Some(step);
        }
        if self.requests_left == 0 || self.items.is_none() && simulation.working_bytes() > MOST_BYTES {
            return None;
        }
        if self.has_pairs {
            self.plan_pair(simulation);
            return self.planned.pop_front();
        }
        if self.grammar.chance(self.mishaps) {
            return Some(self.mishap());
        }
        let clients = if self.items.is_some() { WRITERS + usize::from(self.saver.is_some()) } else { CLIENTS };
        for (before, length) in &mut self.stalls {
            *length = length.saturating_sub((*before == 0).into());
        }
        let is_stalled = |client: usize| matches!(self.stalls[client], (0, 1..));
        let is_ready =
            |&client: &usize| !simulation.is_busy(client) || simulation.can_advance(client) && !is_stalled(client);
        let ready = (0..clients).filter(is_ready).chain(simulation.can_write().then_some(CLIENTS));
        let lots = Vec::from_iter(ready.flat_map(|actor| std::iter::repeat_n(actor, self.speeds[actor] as usize)));
        if lots.is_empty() {
            let stalled = (0..clients).find(|&client| simulation.can_advance(client));
            self.stalls = Default::default();
            if let Some(client) = stalled {
                return Some(Step::Advance(client));
            }
            // All wait for a transaction that has no request under way.
            return Some(Step::RollBack(self.grammar.random.usize(..WRITERS)));
        }
        let is_undisturbed = self.grammar.chance(self.undisturbed);
        Some(match self.grammar.pick(&lots) {
            CLIENTS if is_undisturbed => Step::Flush,
            CLIENTS => Step::Write,
            client if !simulation.is_busy(client) => {
                let stall = (self.grammar.random.u32(2..5), self.grammar.random.u32(10..100));
                self.stalls[client] = if self.grammar.chance(self.stalling) { stall } else { (0, 0) };
                match self.call(client, simulation) {
                    Call { action: Action::Commit, transaction: Some(own), .. }
                        if self.grammar.chance(self.rollbacks) =>
                    {
                        Step::RollBack(own)
                    }
                    call => Step::Send(client, call),
                }
            }
            client if self.stalls[client].0 > 0 => {
                self.stalls[client].0 -= 1;
                Step::Advance(client)
            }
            client if is_undisturbed => Step::Run(client),
            client => Step::Advance(client),
        })
    }

    fn plan_probes(&mut self, simulation: &Simulation) {
        let writes = simulation.statistics().of("writes");
        if std::mem::replace(&mut self.probed_writes, writes) == writes || self.items.is_some() {
            return;
        }
        let probes: Vec<_> = if let Some(records) = self.records {
            (0..PROBES_OF_VALUES).map(|_| Action::Expression(records.probe(&mut self.grammar))).collect()
        } else {
            let queries = revealing_queries(simulation.oracle().model(0), &simulation.working_view());
            let queries = self.grammar.random.choose_multiple(queries, PROBES_PER_WRITE);
            queries.into_iter().map(|query| Action::Request(Request::Query(query))).collect()
        };
        probes.into_iter().for_each(|probe| self.planned.push_front(Step::Probe(probe)));
    }

    /// Two transactions of one request each, on nodes that are close. Each starts, gets its answer and ends, and these
    /// stages of the two are shuffled together.
    fn plan_pair(&mut self, simulation: &Simulation) {
        let Workload { grammar, aim, records, .. } = self;
        let oracle = simulation.oracle();
        let mut actions = [Aim::target, Aim::target_nearby].map(|target| {
            if let Some(records) = records {
                return Action::Expression(records.request(grammar));
            }
            loop {
                let target = target(aim, grammar, oracle.model(0));
                let action = Action::Request(Request::Update(any_change(grammar, &target)));
                if grammar.chance(3) || oracle.has_effect(&action) {
                    break action;
                }
            }
        });
        match grammar.random.u8(..8) {
            0 => actions[1] = actions[0].clone(),
            1 | 2 => actions[1] = self.action(simulation, true),
            _ => {}
        }
        let Workload { grammar, aim, saver, .. } = self;
        if let Some(saver) = saver {
            for action in &mut actions {
                if grammar.chance(saver.share) {
                    *action = saver.action(grammar, aim, oracle);
                }
            }
        }
        let mut stages = [0, 1].map(|client| {
            let send = |action| {
                Step::Send(client, Call { transaction: Some(client), action, for_update: false, lock_timeout_ms: 0 })
            };
            let complete = [Step::Run(client), Step::Flush, Step::Run(client)];
            let is_prepared = matches!(actions[client], Action::Merge { .. } | Action::Revert { .. });
            let start = vec![Step::Advance(client); grammar.random.usize(2..4) + usize::from(is_prepared)];
            let end = if grammar.chance(self.rollbacks) { Step::RollBack(client) } else { send(Action::Commit) };
            [[vec![send(actions[client].clone())], start].concat(), complete.to_vec(), [&[end], &complete[..]].concat()]
                .into_iter()
        });
        let mut turns = [0, 0, 0, 1, 1, 1];
        grammar.random.shuffle(&mut turns);
        self.planned.extend(turns.into_iter().filter_map(|client| stages[client].next()).flatten());
        self.requests_left -= 2;
    }

    fn mishap(&mut self) -> Step {
        let grammar = &mut self.grammar;
        match grammar.random.u8(..20) {
            0..7 => Step::HangUp(grammar.random.usize(..CLIENTS)),
            7..14 => Step::Tick(grammar.pick(&[1, 100, 100, 11_000, 31_000])),
            14..16 => Step::RollBack(grammar.random.usize(..TRANSACTIONS)),
            16..19 => Step::FailWrite { is_doubtful: grammar.chance(50) },
            _ => Step::Crash,
        }
    }

    fn call(&mut self, client: usize, simulation: &Simulation) -> Call {
        let grammar = &mut self.grammar;
        if let Some(saver) = self.saver.as_mut().filter(|_| client >= WRITERS)
            && (self.items.is_some() || grammar.chance(saver.imports))
        {
            self.requests_left -= 1;
            let action = if self.items.is_some() { price_import(grammar) } else { saver.import(grammar) };
            return Call { transaction: None, action, for_update: false, lock_timeout_ms: 10_000 };
        }
        // Most clients keep to one transaction, so that a request seldom queues behind another.
        let transaction = match client {
            _ if self.items.is_some() => Some(client),
            _ if grammar.chance(8) => Some(grammar.random.usize(..TRANSACTIONS)),
            _ => (client < self.in_transactions).then_some(client),
        };
        let lock_timeout_ms = if self.items.is_some() { 0 } else { grammar.pick(&[0, 0, 100, 10_000, 10_000]) };
        if transaction.is_some() && grammar.chance(self.commits) {
            return Call { transaction, action: Action::Commit, for_update: false, lock_timeout_ms };
        }
        self.requests_left -= 1;
        let mut for_update = grammar.chance(self.reads_for_update);
        let action = match self.items {
            Some(items) => Action::Request(own_request(grammar, client, items, &mut for_update)),
            None if transaction.is_none() && grammar.chance(3) => Action::Census,
            None => self.action(simulation, transaction.is_some()),
        };
        Call { transaction, for_update: for_update && !action.may_write(), action, lock_timeout_ms }
    }

    fn action(&mut self, simulation: &Simulation, is_in_transaction: bool) -> Action {
        let oracle = simulation.oracle();
        let Workload { grammar, aim, saver, .. } = self;
        // Outside a transaction a query reads a snapshot, and tries no lock.
        if is_in_transaction && grammar.chance(self.counts) {
            let (path, value) = aim.label_path(grammar, oracle.model(0));
            let predicate = if grammar.chance(50) { format!("[. = '{value}']") } else { String::new() };
            return Action::Request(Request::Query(format!("count({path}{predicate})")));
        }
        if !self.recent.is_empty() && grammar.chance(self.repetitions) {
            return self.recent[grammar.pick(&[0, 0, 1, 2, 3]) % self.recent.len()].clone();
        }
        let action = loop {
            let action = if let Some(records) = self.records.filter(|_| grammar.chance(90)) {
                break on_records(grammar, records);
            } else if let Some(saver) = saver
                && grammar.chance(saver.share)
            {
                break saver.action(grammar, aim, oracle);
            } else if grammar.chance(self.node_requests) {
                Action::Nodes((0..grammar.pick(&[1, 1, 1, 2, 3])).map(|_| node_step(grammar, aim, oracle)).collect())
            } else if grammar.chance(self.aimed_updates) {
                let target = aim.target(grammar, oracle.model(0));
                Action::Request(Request::Update(grammar.change(&target)))
            } else {
                Action::Request(grammar.request())
            };
            if grammar.chance(10) || oracle.has_effect(&action) {
                break action;
            }
        };
        self.recent.truncate(RECENT - 1);
        self.recent.insert(0, action.clone());
        action
    }
}

/// Documents come and go too, and with them many values at once.
fn on_records(grammar: &mut Grammar, records: Records) -> Action {
    let name = grammar.pick(&DOCUMENTS);
    match grammar.random.u8(..30) {
        0 | 1 => Action::Request(Request::Put(name, records.document(grammar, name))),
        2 if name != DOCUMENTS[0] => Action::Request(Request::Delete(name)),
        _ => Action::Expression(records.request(grammar)),
    }
}

/// A change of any kind, even of one that this history otherwise leaves out.
fn any_change(grammar: &mut Grammar, target: &str) -> String {
    let breadth = std::mem::replace(&mut grammar.breadth, 100);
    let change = grammar.change(target);
    grammar.breadth = breadth;
    change
}

fn node_step(grammar: &mut Grammar, aim: &mut Aim, oracle: &Oracle) -> NodeStep {
    let place = grammar.pick(&[Place::First, Place::Last, Place::Before, Place::After]);
    let value = grammar.pick(&["1", "2", "x", ""]);
    let xml = if grammar.chance(50) { grammar.element(0) } else { grammar.pick(&["1", "<n/>2", "<!--1-->"]).into() };
    let operation = match grammar.choose("node operation", 14) {
        0..3 => NodeOperation::Get,
        3 => NodeOperation::Parent,
        4 | 5 => NodeOperation::Neighbour(grammar.pick(&[
            Side::FirstChild,
            Side::LastChild,
            Side::NextSibling,
            Side::PreviousSibling,
        ])),
        6 => NodeOperation::Members,
        7 => NodeOperation::SetValue(value),
        8 => NodeOperation::Rename(grammar.pick(&["a", "b", "k", "p:a"])),
        9 => NodeOperation::SetAttribute(grammar.pick(&["k", "m", "p:k"]), value),
        10 => NodeOperation::Insert(place, xml),
        11 => NodeOperation::Replace(xml),
        12 => NodeOperation::Move(place, aim.pick(grammar, oracle)),
        _ => NodeOperation::Delete,
    };
    NodeStep { node: aim.pick(grammar, oracle), operation }
}

fn item(number: usize) -> String {
    format!("<item id='i{number}' cat='x' owner='{}'><price>{}</price></item>", number % WRITERS, 10 + number)
}

fn shop(first: &str, numbers: std::ops::Range<usize>) -> String {
    format!("<shop>{first}{}</shop>", String::from_iter(numbers.map(item)))
}

/// Everyday work on a client's own items, or on values that no item has.
fn own_request(grammar: &mut Grammar, client: usize, items: usize, for_update: &mut bool) -> Request {
    let number = grammar.random.usize(..3) * WRITERS + client;
    let own = format!("item[@id='i{number}']");
    let price = grammar.random.u16(..1000);
    let kind = grammar.random.u8(..10);
    *for_update &= (3..6).contains(&kind);
    match kind {
        0 => Request::Update(format!("replace value of node /shop/{own}/price with {price}")),
        1 => Request::Update(format!("replace value of node /shop/{own}/price/text() with {price}")),
        2 => Request::Update(format!("replace node /shop/{own} with {}", item(number))),
        3 => Request::Query(format!("string(//{own}/price)")),
        4 => Request::Query(format!("string(doc('d')/shop/{own}[1]/price)")),
        5 => Request::Query(format!("let $s := doc('d')/shop return string($s/{own}/price)")),
        6 => Request::Query(format!("string(/shop/item[@cat='x' and @id='i{number}']/price)")),
        7 => Request::Query(format!("sum(doc('d')/shop/item[@owner='{client}']/price)")),
        8 if client > 0 => Request::Put(DOCUMENTS[client], shop("", items + 100 * client..items + 100 * client + 40)),
        _ => Request::Query("count(//item[price > 100000])".into()),
    }
}

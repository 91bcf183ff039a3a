//! The tree, the language and the lock table put together as the service does, but with no server and no database.

use std::panic::{AssertUnwindSafe, catch_unwind};

use locks::{Acquired, Isolation, Policy, Protocol, Released, Table};
use query::{Error, Limits, Patch, Value};
use tree::{Fault, Plan, Sandbox, View};

use crate::grammar::{DOCUMENTS, Grammar, Request, patch_text};
use crate::history::{ALONE, Documents, History, Step, System, canonical, seeds};

/// The code of an error. One that is no result is a fault of the product.
pub fn code(error: Error) -> String {
    match error {
        Error::Dynamic { code, .. } => code,
        Error::Fault(Fault::InvalidDocument(_)) => "invalid-document".into(),
        error => panic!("{error:?}"),
    }
}

/// The values of an expression's items.
pub fn values(view: &View, text: &str) -> Result<Vec<String>, Error> {
    let outcome = query::compile(text, &[], &[], &Limits::default())?.evaluate(view, None, &[])?;
    let value = |item: &query::Item| match item.render(view)?.value {
        Value::Text(text) | Value::Number(text) => Ok(text),
        Value::Boolean(truth) => Ok(truth.to_string()),
    };
    outcome.items.iter().map(value).collect()
}

pub fn shown(values: &[String]) -> String {
    values.iter().map(|value| canonical(value) + "; ").collect()
}

fn evaluate(sandbox: &mut Sandbox, request: &Request) -> (View, Result<(String, Option<Plan>), Error>) {
    let staged = if let Request::Put(name, xml) = request { Some(sandbox.stage(name, xml).unwrap()) } else { None };
    let view = sandbox.view();
    let work = || match request {
        Request::Query(text) => Ok((shown(&values(&view, text)?), None)),
        Request::Update(text) => {
            let outcome = query::compile(text, &[], &[], &Limits::default())?.evaluate(&view, None, &[])?;
            Ok((format!("done {}", outcome.changes), Some(tree::plan(&view, &outcome.updates)?)))
        }
        Request::Patch(name, operations) => {
            let (patch, mut plan) = (Patch::parse(&patch_text(operations), &Limits::default())?, Plan::default());
            let mut after = None;
            for operation in 0..patch.len() {
                let before = after.as_ref().unwrap_or(&view);
                let step = tree::plan(before, &patch.updates(operation, before, name)?)?;
                after = Some(step.view(before));
                plan.extend(step);
            }
            Ok(("done".into(), Some(plan)))
        }
        Request::Get(name) => {
            Ok((view.whole(name).map_or("not-found".into(), |_| canonical(&Sandbox::text_in(&view, name))), None))
        }
        Request::Put(name, _) | Request::Delete(name) => {
            let plan = staged.as_ref().map_or_else(|| Plan::delete(&view, name), |new| Plan::put(&view, new))?;
            Ok((format!("done {}", plan.deletes()), Some(plan)))
        }
    };
    let evaluated = work();
    (view, evaluated)
}

fn stored(documents: &Documents, fragment_nodes: usize) -> Sandbox {
    let mut sandbox = Sandbox::new(fragment_nodes);
    documents.iter().for_each(|(name, xml)| sandbox.put(name, xml).unwrap());
    sandbox
}

fn committed(sandbox: &Sandbox) -> Documents {
    let view = sandbox.snapshot();
    let present = DOCUMENTS.into_iter().filter(|name| view.whole(name).is_some());
    present.map(|name| (name, Sandbox::text_in(&view, name))).collect()
}

/// Runs a request on documents that were just loaded, each into one fragment.
fn on_a_fresh_copy(documents: &mut Documents, request: &Request) -> String {
    let mut sandbox = stored(documents, 10_000);
    let (answer, plan) = evaluate(&mut sandbox, request).1.unwrap_or_else(|error| (code(error), None));
    if let Some(plan) = plan {
        sandbox.commit(plan).unwrap();
        *documents = committed(&sandbox);
    }
    answer
}

/// An evaluation that has not asked for its locks yet.
struct Attempt {
    request: String,
    answer: String,
    plan: Option<Plan>,
    locks: locks::Request,
    releases: usize,
}

struct Memory {
    sandbox: Sandbox,
    table: Table,
    protocol: &'static dyn Protocol,
    policy: Policy,
    foreseen: [Option<Attempt>; ALONE + 1],
    releases: Vec<Released>,
}

impl Memory {
    fn new(history: &History, isolation: Isolation) -> Memory {
        let sandbox = stored(&history.documents, history.fragment_nodes);
        Memory {
            table: Table::new(sandbox.guide().clone()),
            sandbox,
            protocol: locks::protocol(history.locking).unwrap(),
            policy: Policy { depth: history.lock_depth, isolation, for_update: false },
            foreseen: Default::default(),
            releases: Vec::new(),
        }
    }

    fn attempt(&mut self, request: &Request) -> Attempt {
        let (view, evaluated) = evaluate(&mut self.sandbox, request);
        let mut footprint = view.footprint();
        let (answer, plan) = evaluated.unwrap_or_else(|error| {
            footprint.writes.clear();
            (code(error), None)
        });
        let locks = locks::request(self.protocol, &footprint, self.sandbox.guide(), self.policy);
        Attempt { request: format!("{request:?}"), answer, plan, locks, releases: self.releases.len() }
    }
}

impl System for Memory {
    fn foresee(&mut self, transaction: usize, request: &Request) {
        self.foreseen[transaction] = Some(self.attempt(request));
    }

    fn send(&mut self, transaction: usize, request: &Request) -> Option<String> {
        let (owner, guide) = (transaction as u64, self.sandbox.guide().clone());
        let mut foreseen = self.foreseen[transaction].take().filter(|early| early.request == format!("{request:?}"));
        let answer = loop {
            let attempt = foreseen.take().unwrap_or_else(|| self.attempt(request));
            let conflicts = |released| attempt.locks.conflicts_with(released, &guide);
            match self.table.acquire(owner, &attempt.locks, 0, false) {
                Acquired::Refused(_) => break None,
                Acquired::Granted if self.releases[attempt.releases..].iter().any(conflicts) => {}
                _ => {
                    attempt.plan.into_iter().for_each(|plan| self.sandbox.apply(owner, plan).unwrap());
                    break Some(attempt.answer);
                }
            }
        };
        self.table.end_request(owner, answer.is_some());
        if transaction == ALONE {
            self.end(ALONE, true);
        }
        answer
    }

    fn end(&mut self, transaction: usize, commits: bool) {
        self.foreseen[transaction] = None;
        self.sandbox.end(transaction as u64, commits).unwrap();
        self.releases.push(self.table.release(transaction as u64));
    }

    fn crash(&mut self) {
        (0..ALONE).for_each(|transaction| self.end(transaction, false));
    }

    fn committed(&mut self) -> Documents {
        committed(&self.sandbox)
    }
}

/// Checks histories with `run`, and that they leave whole rows and no lock.
fn for_each_history(usual: std::ops::Range<u64>, isolation: Isolation, run: fn(&History, &mut Memory) -> Checked) {
    let check = |history: &History| {
        let checked = catch_unwind(AssertUnwindSafe(|| {
            let mut memory = Memory::new(history, isolation);
            let overlaps = run(history, &mut memory)?;
            assert_eq!(memory.sandbox.problems().unwrap(), [""; 0]);
            memory.crash();
            assert_eq!(memory.table.locks(), []);
            Ok(overlaps)
        }));
        checked.unwrap_or_else(|panic| Err(format!("it panicked: {:?}", panic.downcast_ref::<String>())))
    };
    let (seeds, mut overlaps) = (seeds(usual), 0);
    for seed in seeds.clone() {
        let history = History::random(Grammar::new(seed, true), 60);
        overlaps += check(&history).unwrap_or_else(|fault| history.report(seed, check, fault));
    }
    println!("{overlaps} requests ran beside another transaction's changes");
    assert!(overlaps >= seeds.count(), "the locks let too little run together to show anything");
}

type Checked = Result<usize, String>;

#[test]
fn histories_are_serializable_in_commit_order() {
    for_each_history(0..150, Isolation::Serializable, |history, memory| history.check(memory, on_a_fresh_copy));
}

/// No serial order explains such a history, but no document may come to harm in it.
#[test]
fn short_read_locks_keep_documents_well_formed() {
    for_each_history(0..60, Isolation::Committed, |history, memory| {
        let mut answered = 0;
        for step in &history.steps {
            match *step {
                Step::Foresee(transaction, ref request) => memory.foresee(transaction, request),
                Step::Send(transaction, ref request) => answered += memory.send(transaction, request).iter().count(),
                Step::Commit(transaction) => memory.end(transaction, true),
                Step::Rollback(transaction) => memory.end(transaction, false),
                Step::Crash => memory.crash(),
            }
            if let Step::Commit(_) = step {
                for xml in memory.committed().values() {
                    roxmltree::Document::parse(xml).map_err(|error| format!("{error} in {xml}"))?;
                }
            }
        }
        Ok(answered)
    });
}

/// The service relies on this to get a slow insert through among quick commits.
#[test]
fn widened_locks_cover_the_next_evaluation_of_an_insert() {
    let insert = Request::Update("for $b in /a/b return insert nodes (<c k='1'>x</c>, 'y') into $b".into());
    for locking in locks::protocol_names() {
        let documents = Documents::from([("d", "<a><b>x</b><b/></a>".into())]);
        let history = History { documents, fragment_nodes: 2, locking, lock_depth: None, steps: Vec::new() };
        let mut memory = Memory::new(&history, Isolation::Serializable);
        let [first, second] = [(); 2].map(|()| memory.attempt(&insert).locks.widened());
        assert_eq!(memory.table.acquire(0, &first, 0, false), Acquired::Granted);
        assert_eq!(memory.table.acquire(0, &second, 0, false), Acquired::Held, "{locking}");
    }
}

#[test]
fn an_evaluation_is_outdated_by_a_commit_on_a_path_that_it_did_not_know() {
    let (count, insert) = (Request::Query("count(//n)".into()), Request::Update("insert node <n/> into /a".into()));
    let steps = vec![Step::Foresee(0, count.clone()), Step::Send(ALONE, insert), Step::Send(0, count), Step::Commit(0)];
    let documents = Documents::from([("d", "<a/>".into())]);
    let history = History { documents, fragment_nodes: 2, locking: "dglock", lock_depth: None, steps };
    assert_eq!(history.check(&mut Memory::new(&history, Isolation::Serializable), on_a_fresh_copy), Ok(0));
}

//! Random interleavings of several transactions, with rollbacks. What pairs cannot show happens here: a third
//! transaction beside nodes that are deleted but may come back, joined text, and locks that are converted.

use tree::TransactionId;
use tree::footprint::{Footprint, Scope};
use xmltm_locks::{Acquired, Isolation, Policy, Table, protocol, protocol_names, request};

use crate::nodes::NodeOperation;
use crate::operations::Operation;

/// An operation with its word and its answer.
type Done<'a> = (&'a NodeOperation, &'static str, String);

/// The footprint as it would be if each read were one of very many.
fn merged(footprint: Footprint) -> Footprint {
    let mut merged = Footprint::default();
    for (read, scope) in footprint.reads() {
        merged.record(read.clone(), Scope::new(None, scope.span.clone()));
    }
    merged.writes = footprint.writes;
    merged
}

/// Runs one history, and checks it against its committed transactions run one after the other. Returns how many
/// writes were made while another transaction had some open.
fn check(name: &str, policy: Policy, seed: u64, operations: &[NodeOperation]) -> usize {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut concurrent = NodeOperation::sandbox(random.usize(2..12));
    let guide = concurrent.guide().clone();
    let mut table = Table::new(guide.clone());
    let (mut open, mut committed): ([Vec<Done>; 3], Vec<Done>) = Default::default();
    let mut overlapping = 0;
    for step in 0..33 {
        let (owner, last) = if step < 30 { (random.usize(..3), false) } else { (step - 30, true) };
        if last || random.u8(..6) == 0 {
            let (commits, done) = (random.u8(..3) > 0, std::mem::take(&mut open[owner]));
            concurrent.end(owner as u64, commits).unwrap();
            table.release(TransactionId(owner as u64));
            committed.extend(done.into_iter().filter(|_| commits));
            continue;
        }
        let (operation, word) = (&operations[random.usize(..operations.len())], ["x", "y", "w"][owner]);
        let mut run = operation.run(&concurrent, word);
        if random.u8(..4) == 0 {
            run.footprint = merged(run.footprint);
        }
        let wanted = request(protocol(name).unwrap(), &run.footprint, &guide, policy);
        if !matches!(table.acquire(TransactionId(owner as u64), &wanted, 0, false), Acquired::Refused(_)) {
            table.end_request(TransactionId(owner as u64), true);
            open[owner].push((operation, word, run.apply(&mut concurrent, owner as u64)));
            let writers = open.iter().filter(|done| done.iter().any(|(operation, ..)| operation.writes()));
            overlapping += usize::from(operation.writes() && writers.count() > 1);
        }
    }
    let case = format!("{name}, {policy:?}, seed {seed}");
    assert_eq!(concurrent.problems().unwrap(), [""; 0], "{case}");
    if policy.isolation == Isolation::Serializable {
        let mut serial = NodeOperation::sandbox(100);
        for (operation, word, answer) in &committed {
            assert_eq!(operation.run(&serial, word).apply(&mut serial, 1), *answer, "{case}: {committed:#?}");
        }
        assert_eq!(concurrent.text("d.xml"), serial.text("d.xml"), "{case}: {committed:#?}");
    }
    overlapping
}

const SEEDS: u64 = 150;

#[test]
fn histories_are_serializable_in_commit_order() {
    let operations = NodeOperation::all();
    for name in protocol_names() {
        let policy = |seed| Policy { depth: [None, None, Some(2), Some(3)][seed as usize % 4], ..Policy::default() };
        let overlapping: usize = (0..SEEDS).map(|seed| check(name, policy(seed), seed, &operations)).sum();
        assert!(overlapping > 100 || name == "document");
    }
}

#[test]
fn write_locks_alone_keep_the_stored_document_whole() {
    let operations = NodeOperation::all();
    let policy = Policy { isolation: Isolation::Committed, ..Policy::default() };
    for name in protocol_names() {
        let overlapping: usize = (0..SEEDS / 2).map(|seed| check(name, policy, seed, &operations)).sum();
        assert!(overlapping > 50 || name == "document");
    }
}

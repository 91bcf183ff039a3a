//! Each pair of operations at each pair of nodes is run in both orders. If the answers or the documents differ, the
//! second must wait for the first under every protocol.

use tree::Sandbox;
use tree::TransactionId;
use tree::footprint::Footprint;
use xmltm_locks::{Acquired, Isolation, Policy, Protocol, Table, protocol, protocol_names, request};

use crate::expressions::Expression;
use crate::nodes::{Action, NodeOperation};
use crate::operations::Operation;

/// An operation with the word that it writes.
type Turn<'a, O> = (&'a O, &'static str);
type Setting = (&'static dyn Protocol, Policy);

fn settings(depths: &[Option<u32>]) -> Vec<Setting> {
    let at = |&depth| protocol_names().into_iter().map(move |name| (name, Policy { depth, ..Policy::default() }));
    depths.iter().flat_map(at).map(|(name, policy)| (protocol(name).unwrap(), policy)).collect()
}

/// The pairs with a write, each in one order.
fn pairs<O: Operation>(operations: &[O]) -> impl Iterator<Item = (Turn<'_, O>, Turn<'_, O>)> {
    let all = operations.iter().enumerate().flat_map(|(at, a)| operations[at..].iter().map(move |b| (a, b)));
    all.filter(|(a, b)| a.writes() || b.writes()).map(|(a, b)| ((a, "x"), (b, "y")))
}

fn commute<O: Operation>(sandbox: &mut Sandbox, a: Turn<O>, b: Turn<O>) -> bool {
    let mut serially = |turns: [Turn<O>; 2]| {
        let answers = turns.map(|(operation, word)| operation.run(sandbox, word).apply(sandbox, 1));
        let text = sandbox.text("d.xml");
        sandbox.end(1, false).unwrap();
        (answers, text)
    };
    let (([a1, b1], first), ([b2, a2], second)) = (serially([a, b]), serially([b, a]));
    (a1, b1, first) == (a2, b2, second)
}

/// For each setting, whether `second` waits for `first`, both if it was evaluated before `first` made its change and
/// if after. The first's locks are in the table before the second adds any path to the guide.
fn waits<O: Operation>(first: Turn<O>, second: Turn<O>, settings: &[Setting]) -> Vec<bool> {
    let mut sandbox = O::sandbox(100);
    let guide = sandbox.guide().clone();
    let acquire = |table: &mut Table, owner, (protocol, policy): Setting, footprint: &Footprint| {
        let acquired = table.acquire(TransactionId(owner), &request(protocol, footprint, &guide, policy), 0, false);
        table.end_request(TransactionId(owner), owner == 1);
        !matches!(acquired, Acquired::Refused(_))
    };
    let run = first.0.run(&sandbox, first.1);
    let mut tables: Vec<Table> = settings.iter().map(|_| Table::new(guide.clone())).collect();
    assert!(tables.iter_mut().zip(settings).all(|(table, &setting)| acquire(table, 1, setting, &run.footprint)));

    let mut wanted = vec![second.0.run(&sandbox, second.1).footprint];
    if first.0.writes() {
        run.apply(&mut sandbox, 1);
        wanted.push(second.0.run(&sandbox, second.1).footprint);
    }
    let waits = |(table, &setting): (&mut Table, _)| wanted.iter().all(|wanted| !acquire(table, 2, setting, wanted));
    tables.iter_mut().zip(settings).map(waits).collect()
}

/// Returns how many ordered pairs do not commute.
fn check_waits<O: Operation>() -> usize {
    let (operations, mut sandbox) = (O::all(), O::sandbox(100));
    let settings = settings(&[None, Some(0), Some(2), Some(3)]);
    let mut conflicting = 0;
    for (a, b) in pairs(&operations).filter(|&(a, b)| !commute(&mut sandbox, a, b)) {
        for (first, second) in [(a, b), (b, a)] {
            conflicting += 1;
            for (waits, (protocol, policy)) in waits(first, second, &settings).into_iter().zip(&settings) {
                assert!(waits, "{} at depth {:?}: {second:?} passed {first:?}", protocol.name(), policy.depth);
            }
        }
    }
    println!("{} operations, {conflicting} conflicting pairs", operations.len());
    conflicting
}

#[test]
fn what_does_not_commute_waits() {
    assert!(check_waits::<NodeOperation>() > 1000);
}

#[test]
fn what_changes_a_result_an_error_or_a_hint_waits() {
    assert!(check_waits::<Expression>() > 500);
}

/// The first setting under which an evaluation of `second` still counts after `first` has committed and has released its
/// locks, although it then gives another answer or document than a new evaluation.
fn stale_evaluation_counts<O: Operation>(first: Turn<O>, second: Turn<O>, settings: &[Setting]) -> Option<Setting> {
    let mut sandbox = O::sandbox(100);
    let guide = sandbox.guide().clone();
    let [stale, committed] = [second, first].map(|(operation, word)| operation.run(&sandbox, word));
    let counts = |&(protocol, policy): &Setting| {
        let mut table = Table::new(guide.clone());
        table.acquire(TransactionId(1), &request(protocol, &committed.footprint, &guide, policy), 0, false);
        !request(protocol, &stale.footprint, &guide, policy).conflicts_with(&table.release(TransactionId(1)), &guide)
    };
    let setting = settings.iter().copied().find(counts)?;
    committed.apply(&mut sandbox, 1);
    sandbox.end(1, true).unwrap();
    let [stale, new] = [stale, second.0.run(&sandbox, second.1)].map(|run| {
        let outcome = (run.apply(&mut sandbox, 2), sandbox.text("d.xml"));
        sandbox.end(2, false).unwrap();
        outcome
    });
    (stale != new).then_some(setting)
}

/// Only the write locks of a commit are remembered, so a conflict with one of its other locks is not enough here.
fn check_outdating<O: Operation>() {
    let (operations, settings) = (O::all(), settings(&[None, Some(3)]));
    let ordered = pairs(&operations).flat_map(|(a, b)| [(a, b), (b, a)]);
    for (first, second) in ordered.filter(|(first, _)| first.0.writes()) {
        if let Some((protocol, policy)) = stale_evaluation_counts(first, second, &settings) {
            panic!("{} at depth {:?}: {second:?} outlived {first:?}", protocol.name(), policy.depth);
        }
    }
}

#[test]
fn a_commit_outdates_every_evaluation_that_it_would_change() {
    check_outdating::<NodeOperation>();
}

#[test]
fn a_commit_outdates_every_result_error_and_hint_that_it_would_change() {
    check_outdating::<Expression>();
}

#[test]
fn changes_of_one_node_wait_without_read_locks_too() {
    let (mut operations, mut sandbox, mut settings) =
        (NodeOperation::all(), NodeOperation::sandbox(100), settings(&[None]));
    operations.retain(|operation| matches!(operation.action, Action::SetValue | Action::Rename | Action::Delete));
    settings.iter_mut().for_each(|(_, policy)| policy.isolation = Isolation::Committed);
    let conflicting: Vec<_> = pairs(&operations).filter(|&(a, b)| !commute(&mut sandbox, a, b)).collect();
    assert!(conflicting.len() > 50);
    for (first, second) in conflicting.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
        assert_eq!(waits(first, second, &settings), vec![true; settings.len()], "{second:?} after {first:?}");
    }
}

/// Prints each protocol's share in a hundred, from a fifth of the pairs, and gives it by the protocol's name.
fn shares<O: Operation>() -> impl Fn(&str) -> f64 {
    let (operations, mut sandbox, settings) = (O::all(), O::sandbox(100), settings(&[None]));
    let mut random = fastrand::Rng::with_seed(1);
    let (mut commuting, mut together) = (0, vec![0; settings.len()]);
    for (a, b) in pairs(&operations).filter(|&(a, b)| random.u8(..5) == 0 && commute(&mut sandbox, a, b)) {
        for (first, second) in [(a, b), (b, a)] {
            commuting += 1;
            together.iter_mut().zip(waits(first, second, &settings)).for_each(|(n, waits)| *n += u32::from(!waits));
        }
    }
    let share = move |name: &str| {
        let at = settings.iter().position(|(protocol, _)| protocol.name() == name).unwrap();
        100.0 * f64::from(together[at]) / f64::from(commuting)
    };
    protocol_names().into_iter().for_each(|name| println!("{name:9}{:3.0}% of {commuting} pairs", share(name)));
    share
}

#[test]
fn expressions_on_values_apart_run_together() {
    assert!(shares::<Expression>()("dglock") > 90.0);
}

#[test]
fn much_of_what_commutes_runs_together() {
    let share = shares::<NodeOperation>();
    assert!(share("document") == 0.0 && share("dglock") > 85.0);
    assert!(share("semantic") > share("tadom3+") && share("tadom3+") > share("urix").max(share("node2pl")));
}

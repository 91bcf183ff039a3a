//! Queues, deadlocks and escalation, on documents that are no more than their numbers.

use dataguide::{GuideId, Kind, Pattern, Test};
use tree::footprint::{Extent, Footprint, KnownValues, Read, Scope, Target, Write};
use tree::{CastType, Comparison, Label, ValueRange};

use super::*;
use crate::Acquired::{Granted, Held, Waiting};
use crate::{Isolation, Policy, protocol, protocol_names, request};

const T1: TransactionId = TransactionId(1);
const T2: TransactionId = TransactionId(2);
const T3: TransactionId = TransactionId(3);
const T4: TransactionId = TransactionId(4);
const PROBE: TransactionId = TransactionId(u64::MAX);

struct Scene {
    table: Table,
    protocol: &'static str,
    policy: Policy,
}

fn scene(protocol: &'static str) -> Scene {
    Scene { table: Table::new(Arc::new(Guide::new(1000))), protocol, policy: Policy::default() }
}

fn document(number: u64) -> Target {
    let label = Label::document(number);
    Target { span: Span::subtree(&label), label, guide: GuideId::ROOT }
}

fn touch(reads: impl IntoIterator<Item = u64>, writes: impl IntoIterator<Item = u64>) -> Footprint {
    let mut footprint = Footprint::default();
    for Target { label, span, guide } in reads.into_iter().map(document) {
        footprint.record(Read::Subtree(guide), Scope::new(Some(label), span));
    }
    let extents = || vec![Extent { guide: GuideId::ROOT, values: KnownValues::Unknown }];
    let write = |node| Write::Rename { node, before: extents(), after: extents(), bindings: true };
    footprint.writes.extend(writes.into_iter().map(document).map(write));
    footprint
}

fn reads(number: u64) -> Footprint {
    touch([number], [])
}

fn writes(number: u64) -> Footprint {
    touch([], [number])
}

fn searches(pattern: Pattern, range: Option<ValueRange>) -> Footprint {
    let mut footprint = Footprint::default();
    let scope = Scope::new(None, Span::everything());
    footprint.record(Read::Path { anchor: GuideId::ROOT, pattern, range }, scope);
    footprint
}

fn any_price() -> Pattern {
    Pattern::descendant(Test::named(Kind::Element, "", "price"))
}

impl Scene {
    fn request(&self, footprint: &Footprint) -> Request {
        request(protocol(self.protocol).unwrap(), footprint, &self.table.guide, self.policy)
    }

    fn ask(&mut self, owner: TransactionId, footprint: Footprint) -> Acquired {
        self.table.acquire(owner, &self.request(&footprint), 0, true)
    }

    /// A whole request that need not wait.
    fn run(&mut self, owner: TransactionId, footprint: Footprint) {
        assert!(matches!(self.ask(owner, footprint), Granted | Held));
        self.table.end_request(owner, true);
    }

    fn is_free(&mut self, footprint: Footprint) -> bool {
        let acquired = self.table.acquire(PROBE, &self.request(&footprint), 0, false);
        self.table.release(PROBE);
        acquired == Granted
    }

    fn release(&mut self, owner: TransactionId) -> Vec<TransactionId> {
        self.table.release(owner);
        self.table.take_granted()
    }

    /// A new document with a `price` of this value below its root element.
    fn adds_price(&self, number: u64, root: &str, value: &str) -> Footprint {
        let root = self.table.guide.child(GuideId::ROOT, Kind::Element, "", root).unwrap();
        let price = self.table.guide.child(root, Kind::Element, "", "price").unwrap();
        let extents =
            [GuideId::ROOT, root, price].map(|guide| Extent { guide, values: KnownValues::Listed(vec![value.into()]) });
        let mut footprint = Footprint::default();
        let name = number.to_string().into();
        footprint.writes.push(Write::Document { name, node: document(number), extents: extents.into() });
        footprint
    }
}

#[test]
fn a_reader_queues_behind_a_waiting_writer() {
    let mut s = scene("document");
    s.run(T1, reads(1));
    assert_eq!([s.ask(T2, writes(1)), s.ask(T3, reads(1)), s.ask(T4, reads(1))], [Waiting, Waiting, Waiting]);
    assert_eq!([T2, T3, T4].map(|owner| s.table.waits_for(owner)), [[T1], [T2], [T2]]);
    assert_eq!(s.release(T1), [T2]);
    assert_eq!(s.release(T2), [T3, T4]);
}

#[test]
fn a_big_request_is_not_overtaken_on_what_is_free() {
    let mut s = scene("document");
    s.run(T1, writes(1));
    assert_eq!([s.ask(T2, touch([1, 2], [])), s.ask(T3, writes(2))], [Waiting, Waiting]);
    assert_eq!(s.table.count(T2), 0);
    assert_eq!(s.table.cancel(T2).unwrap().held.owner, T1);
    assert_eq!((s.table.take_granted(), s.table.cancel(T3)), (vec![T3], None));
}

#[test]
fn a_holder_goes_ahead_of_those_who_wait_for_it() {
    let mut s = scene("document");
    s.run(T1, reads(1));
    assert_eq!([s.ask(T2, writes(1)), s.ask(T3, touch([1, 2], []))], [Waiting, Waiting]);
    assert_eq!([s.ask(T1, reads(1)), s.ask(T1, writes(2)), s.ask(T1, writes(1))], [Held, Granted, Granted]);
    assert_eq!(s.table.waits_for(T3), [T1, T2]);
}

#[test]
fn a_refusal_names_both_locks_and_changes_nothing() {
    let mut s = scene("dglock");
    s.run(T1, searches(any_price(), Some(ValueRange::equal("5"))));
    let wanted = s.request(&s.adds_price(7, "a", "5"));
    let Acquired::Refused(conflict) = s.table.acquire(T2, &wanted, 0, false) else { panic!("it was not refused") };
    assert_eq!(conflict.wanted.to_string(), r#"X on /a/price [. = "5"] within 7"#);
    assert_eq!(conflict.held.to_string(), r#"S on /a/price [. = "5"]"#);
    assert!(s.table.locks().iter().all(|lock| lock.owner == T1));
}

#[test]
fn the_victim_has_the_fewest_updates_but_is_not_the_oldest() {
    let mut s = scene("document");
    [T1, T2, T3].into_iter().for_each(|owner| s.run(owner, writes(owner.0)));
    for (owner, updates) in [(T1, 0), (T2, 5), (T3, 9)] {
        assert_eq!(s.table.acquire(owner, &s.request(&writes(owner.0 % 3 + 1)), updates, true), Waiting);
        assert_eq!(s.table.deadlock(owner).is_some(), owner == T3);
    }
    let Deadlock { victim, conflict } = s.table.deadlock(T3).unwrap();
    assert_eq!((victim, conflict.wanted.owner, conflict.held.owner), (T2, T2, T3));
    assert_eq!((s.release(T2), s.table.deadlock(T3)), (vec![T1], None));
}

#[test]
fn readers_for_update_take_turns() {
    for name in protocol_names() {
        let mut s = scene(name);
        s.run(T1, reads(1));
        s.policy.for_update = true;
        assert_eq!([s.ask(T2, reads(1)), s.ask(T3, reads(1))], [Granted, Waiting], "{name}");
        s.release(T1);
        assert_eq!(s.ask(T2, writes(1)), Granted, "{name}");
    }
}

#[test]
fn a_failed_request_gives_back_only_what_it_gained() {
    let mut s = scene("document");
    s.run(T1, reads(1));
    assert_eq!([s.ask(T1, writes(1)), s.ask(T2, reads(1))], [Granted, Waiting]);
    s.table.end_request(T1, false);
    assert_eq!(s.table.take_granted(), [T2]);
    s.release(T2);
    assert!(!s.is_free(writes(1)));
}

#[test]
fn each_isolation_level_keeps_its_own_read_locks() {
    use Isolation::*;
    for (isolation, kept) in
        [(Serializable, [true; 3]), (Repeatable, [true, true, false]), (Committed, [true, false, false])]
    {
        let mut s = scene("dglock");
        s.policy.isolation = isolation;
        s.run(T1, touch([2], [1]));
        s.run(T1, searches(any_price(), None));
        let probes = [reads(1), writes(2), s.adds_price(3, "a", "5")];
        assert_eq!(probes.map(|probe| !s.is_free(probe)), kept, "{isolation:?}");
    }
}

#[test]
fn the_patterns_of_waiters_and_of_old_requests_hold_on_new_paths() {
    let mut s = scene("dglock");
    let old = s.request(&searches(any_price(), None));
    s.run(T1, s.adds_price(1, "a", "5"));
    assert_eq!(s.table.acquire(T2, &old, 0, true), Waiting);
    assert_eq!(s.ask(T3, s.adds_price(2, "b", "5")), Waiting);
    let released = s.table.release(T1);
    assert!(old.conflicts_with(&released, &s.table.guide));
    assert!(!s.request(&reads(9)).conflicts_with(&released, &s.table.guide));
    assert_eq!((s.table.take_granted(), s.table.waits_for(T3)), (vec![T2], vec![T2]));
}

#[test]
fn a_new_document_waits_for_those_who_missed_it() {
    let names = |read| {
        let mut footprint = Footprint::default();
        footprint.record(read, Scope::new(Some(Label::collection()), Span::everything()));
        footprint
    };
    for name in protocol_names() {
        for (read, waits) in [
            (names(Read::Document { name: "7".into(), exists: false }), true),
            (names(Read::Document { name: "8".into(), exists: false }), false),
            (names(Read::Documents), true),
            (searches(any_price(), None), true),
            (reads(8), false),
        ] {
            let mut s = scene(name);
            s.run(T1, read.clone());
            assert_eq!(!s.is_free(s.adds_price(7, "a", "5")), waits, "{name}: {read:?}");
        }
    }
}

#[test]
fn equalities_that_cast_are_not_compared_with_every_holder() {
    let casts = |number| searches(any_price(), Some(ValueRange::Cast(CastType::Double, Comparison::Equal, number)));
    let mut s = scene("dglock");
    for number in 0..1000 {
        s.run(TransactionId(number), s.adds_price(number, "a", &number.to_string()));
        s.run(TransactionId(number), casts(number as f64 + 0.5));
    }
    s.table.state.index.compared.set(0);
    let probes = [casts(-1.0), s.adds_price(1000, "a", "-1"), casts(7.0), s.adds_price(1000, "a", "abc")];
    assert_eq!(probes.map(|probe| s.is_free(probe)), [true, true, false, false]);
    assert!(s.table.state.index.compared.get() < 50, "{}", s.table.state.index.compared.get());
}

#[test]
fn a_test_compares_no_more_locks_beside_ten_thousand_holders_than_beside_ten() {
    let compared = |holders: u64| {
        let mut s = scene("dglock");
        for number in 0..holders {
            let owner = TransactionId(number);
            s.run(owner, s.adds_price(number, "a", &format!("held {number}")));
            s.run(owner, searches(any_price(), Some(ValueRange::equal(&format!("sought {number}")))));
        }
        s.table.state.index.compared.set(0);
        let probes = [
            s.adds_price(holders, "a", "new"),
            searches(any_price(), Some(ValueRange::equal("new"))),
            s.adds_price(holders, "a", "sought 5"),
            reads(5),
        ];
        assert_eq!(probes.map(|probe| s.is_free(probe)), [true, true, false, false]);
        s.table.state.index.compared.get()
    };
    let [ten, hundred, ten_thousand] = [10, 100, 10_000].map(compared);
    assert!(ten_thousand <= ten && ten_thousand == hundred, "{ten}, {hundred}, {ten_thousand}");
}

#[test]
fn a_huge_footprint_escalates_before_it_reaches_the_table() {
    for name in ["dglock", "tadom3+"] {
        let mut s = scene(name);
        s.run(T1, touch([], 1..=100_000));
        assert!(s.table.count(T1) <= MANY_LOCKS);
        assert_eq!([1, 54_321, 100_000, 100_001].map(|n| s.is_free(reads(n))), [false, false, false, true]);
    }
}

#[test]
fn many_small_requests_escalate() {
    let mut s = scene("document");
    (0..5000).for_each(|n| s.run(T1, writes(2 * n)));
    assert!(s.table.count(T1) < 1000);
    assert_eq!([0, 1, 9998, 9999].map(|n| s.is_free(reads(n))), [false, false, false, true]);
}

#[test]
fn escalation_is_put_off_beside_another_holder_and_at_last_waits_for_it() {
    let mut s = scene("document");
    s.run(T2, reads(1));
    let waited = (0..4 * TOO_MANY_LOCKS as u64).find(|n| {
        let waits = s.ask(T1, writes(2 * n)) == Waiting;
        if !waits {
            s.table.end_request(T1, true);
        }
        waits
    });
    assert!(waited.unwrap() >= TOO_MANY_LOCKS as u64);
    assert_eq!(s.release(T2), [T1]);
    s.table.end_request(T1, true);
    assert_eq!(s.table.count(T1), 1);
}

#[test]
fn a_conversion_is_at_least_as_strong_as_both_of_its_modes() {
    let mut converted = 0;
    for modes in protocol_names().into_iter().map(|name| protocol(name).unwrap().conversions()) {
        for (a, b) in modes.iter().flat_map(|a| modes.iter().map(move |b| (a, b))) {
            let Some(both) = crate::mode::conversion(modes, a, b) else { continue };
            converted += 1;
            assert_eq!(both.writes, a.writes || b.writes);
            for other in modes {
                assert_eq!(other.waits_for(both), other.waits_for(a) || other.waits_for(b));
                assert_eq!(both.waits_for(other), a.waits_for(other) || b.waits_for(other));
            }
        }
    }
    assert!(converted > 500);
}

#[test]
fn the_plus_protocols_hold_one_lock_where_the_others_hold_two() {
    for (name, modes) in [("tadom3", vec!["CX", "SR"]), ("tadom3+", vec!["SRCX"]), ("urix", vec!["RIX"])] {
        let mut s = scene(name);
        s.run(T1, searches(any_price(), None));
        s.run(T1, writes(1));
        let on_collection = |lock: &LockInfo| lock.span.as_ref().is_some_and(|span| span.last == Label::collection());
        let mut held: Vec<_> = s.table.locks().into_iter().filter(on_collection).map(|lock| lock.mode).collect();
        held.sort_unstable();
        assert_eq!(held, modes);
    }
}

/// Whatever happens, granted locks are compatible, every waiter has a blocker, no cycle stays, and all can finish.
#[test]
fn random_traffic_keeps_the_invariants() {
    let mut deadlocks = 0;
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut s = scene(["document", "tadom3+", "dglock"][seed as usize % 3]);
        for _ in 0..300 {
            let owner = TransactionId(random.u64(..8));
            match random.u8(..10) {
                0 => _ = s.table.release(owner),
                1 => _ = s.table.cancel(owner),
                2 | 3 => s.table.end_request(owner, random.bool()),
                _ => {
                    s.policy.for_update = random.u8(..5) == 0;
                    s.policy.isolation = if random.bool() { Isolation::Committed } else { Isolation::Serializable };
                    let mut some = || (0..random.u8(..3)).map(|_| random.u64(..8)).collect::<Vec<_>>();
                    s.ask(owner, touch(some(), some()));
                    while let Some(Deadlock { victim, .. }) = s.table.deadlock(owner) {
                        s.table.release(victim);
                        deadlocks += 1;
                    }
                }
            }
            let granted = || s.table.state.index.iter().map(|(_, entry)| entry).filter(|entry| entry.granted);
            for (a, b) in granted().flat_map(|a| granted().map(move |b| (a, b))) {
                assert!(a.owner == b.owner || !(a.lock.waits_for(&b.lock) && b.lock.waits_for(&a.lock)), "seed {seed}");
            }
            for (&waiter, wait) in &s.table.state.waits {
                assert!(s.table.waits_for(waiter).contains(&wait.watched), "seed {seed}");
                assert_eq!(s.table.deadlock(waiter), None, "seed {seed}");
            }
        }
        for owner in (0..8).map(TransactionId).cycle().take(64) {
            if !s.table.state.waits.contains_key(&owner) {
                s.table.release(owner);
            }
        }
        assert!(s.table.locks().is_empty() && s.table.state.watchers.is_empty(), "seed {seed}");
        assert_eq!(s.table.state.index.resources().count(), 0);
    }
    assert!(deadlocks > 100);
}

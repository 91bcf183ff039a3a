//! Who is served when: update locks, fairness, deadlocks and timeouts.

use std::thread;

use serde_json::json;

use super::SHOP;
use super::script::{locks, play, waiting};
use crate::support::{Client, Server, wait_until};

const THREE: &str = "<t><x>1</x><y>1</y><z>1</z></t>";

#[test]
fn reads_for_update_take_turns_and_admit_readers() {
    let script = "
        T1?for_update=true: string(/t/x)        ⇒ 1
        T2: string(/t/x)                        ⇒ 1
        T2: commit
        T3?for_update=true: string(/t/x)        ⇒ waits, 2
        T1: replace value of node /t/x with 2
        T1: commit
        T3: replace value of node /t/x with 3
        T3: commit";
    play(THREE, &[script]);
}

#[test]
fn later_readers_do_not_starve_a_large_writer() {
    let script = "
        T1: string(/t/x)                                        ⇒ 1
        R: for $e in /t/* return replace value of node $e with 2  ⇒ waits, ok
        T2: string(/t/y)                                        ⇒ waits, 2
        T1: commit";
    play(THREE, &[script]);
}

#[test]
fn later_writers_do_not_starve_a_large_reader() {
    let script = "
        T1: replace value of node /t/x with 2
        T2: string(/t)                          ⇒ waits, 211
        R: replace value of node /t/y with 3    ⇒ waits, ok
        T1: commit
        T2: commit";
    play(THREE, &[script]);
}

#[test]
fn a_holder_goes_ahead_of_those_who_wait_for_it() {
    let script = "
        T1: string(/t/x)                        ⇒ 1
        T2: replace value of node /t/x with /t/x * 10   ⇒ waits, ok
        T1: replace value of node /t/x with 2
        T1: commit
        T2: string(/t/x)                        ⇒ 20";
    play(THREE, &[script]);
}

#[test]
fn the_victim_has_the_fewest_updates_but_is_never_the_oldest() {
    let fewest = "
        T1: replace value of node /t/x with 2
        T2: replace value of node /t/y with 2
        T3: replace value of node /t/z with 2, insert node <w/> into /t
        T1: string(/t/y)    ⇒ waits, 1
        T2: string(/t/z)    ⇒ waits, deadlock
        T3: string(/t/x)    ⇒ waits, 2
        T2: string(/t/z)    ⇒ transaction-ended
        T1: commit";
    let oldest = "
        T1: string(/t/x)    ⇒ 1
        T2: replace value of node /t/y with 2, replace value of node /t/z with 2
        T2: replace value of node /t/x with 2   ⇒ waits, deadlock
        T1: string(/t/y)    ⇒ 1";
    play(THREE, &[fewest, oldest]);
}

/// `R` is granted `x`, finds there that it needs `y` too, and so holds one lock while it waits for another.
#[test]
fn a_request_on_its_own_is_run_again_instead_of_failing() {
    let script = "
        T1: replace value of node /t/x with 5
        T2: replace value of node /t/y with 2
        R: replace value of node /t/x with (if (/t/x = 5) then 0 else /t/x + /t/y)   ⇒ waits, ok
        T1: rollback
        T2: replace value of node /t/x with 10
        T2: commit
        R: string(/t/x)     ⇒ 12";
    play(THREE, &[script]);
}

#[test]
fn a_timeout_names_the_conflict_and_leaves_the_transaction_open() {
    let script = "
        T1: count(//item[price > 10])                                                   ⇒ 1
        T2: replace value of node /shop/note/b with 'ink'
        T2?lock_timeout_ms=0: replace value of node //item[@id='a']/price with 15       ⇒ lock-timeout
        T2: commit
        R: string(/shop/note), sum(//price)                                             ⇒ old ink only 25";
    let details = play(SHOP, &[script]);
    for named in ["lock_timeout_ms", "/shop/item/price", ". > 10", "transaction T1"] {
        assert!(details[0].contains(named), "{named} is not in {details:?}");
    }
}

#[test]
fn a_deadlock_names_the_conflict() {
    let script = "
        T1: count(//item[price > 10])                               ⇒ 1
        T2: count(//item[price > 11])                               ⇒ 1
        T1: replace value of node //item[@id='a']/price with 15     ⇒ waits, ok
        T2: insert node <item><price>30</price></item> into /shop   ⇒ deadlock
        T2: commit                                                  ⇒ transaction-ended";
    for detail in play(SHOP, &[script]) {
        for named in ["deadlock", "/shop/item/price", ". > 10", "transaction T1"] {
            assert!(detail.contains(named), "{named} is not in {detail}");
        }
    }
}

fn with_three(server: &Server) -> Client {
    let collection = server.collection(json!({}));
    collection.put("d", THREE).ok();
    collection
}

#[test]
fn a_wait_that_runs_out_leaves_the_queue() {
    let server = Server::start();
    let collection = with_three(&server);
    let [reader, writer, later] = [(); 3].map(|()| collection.begin(json!({})));
    reader.query("string(/t/x)").ok();
    let refused = writer.param("lock_timeout_ms", 30).update("replace value of node /t/x with 2");
    assert_eq!((refused.code().as_str(), &refused.json()["retryable"]), ("lock-timeout", &json!(true)));
    assert!(refused.text().contains(reader.id()), "{refused:?}");
    assert!(locks(&collection).iter().all(|lock| lock["transaction"] == reader.id()));
    assert_eq!(later.param("lock_timeout_ms", 0).query("string(/t/x)").values(), ["1"]);
}

#[test]
fn a_rollback_ends_its_own_wait_and_frees_those_behind() {
    let server = Server::start();
    let collection = with_three(&server);
    let [reader, writer, later] = [(); 3].map(|()| collection.begin(json!({})).param("lock_timeout_ms", 100_000));
    reader.query("string(/t/x)").ok();
    thread::scope(|scope| {
        let write = scope.spawn(|| writer.update("replace value of node /t/x with 2"));
        wait_until("the writer to wait", || waiting(&collection) == 1);
        let read = scope.spawn(|| later.query("string(/t/x)"));
        wait_until("the reader to wait", || waiting(&collection) == 2);
        writer.rollback().ok();
        assert_eq!(write.join().unwrap().code(), "transaction-ended");
        assert_eq!(read.join().unwrap().values(), ["1"]);
    });
}

/// Six clients add 1 to one attribute a hundred times each.
fn count_to_600(add_one: fn(&Client)) {
    let server = Server::start();
    let collection = server.collection(json!({})).param("lock_timeout_ms", 100_000);
    collection.put("d", "<counter n='0'/>").ok();
    thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| (0..100).for_each(|_| add_one(&collection)));
        }
    });
    assert_eq!(collection.query("string(/counter/@n)").values(), ["600"]);
    assert!(locks(&collection).is_empty());
    server.assert_sound();
}

#[test]
fn requests_on_their_own_lose_no_update() {
    count_to_600(|collection| drop(collection.update("replace value of node /counter/@n with /counter/@n + 1").ok()));
}

#[test]
fn transactions_that_read_for_update_never_deadlock() {
    count_to_600(|collection| {
        let transaction = collection.begin(json!({}));
        let n = transaction.param("for_update", true).query("string(/counter/@n)").values().remove(0);
        transaction.update(&format!("replace value of node /counter/@n with {n} + 1")).ok();
        transaction.commit().ok();
    });
}

//! A commit whose connection is cut, or that is slow to be stored.

use std::thread;

use serde_json::json;

use super::*;
use crate::support::Moment;

#[test]
fn after_a_cut_commit_the_state_tells_the_truth() {
    let mut rig = Rig::start();
    let shop = stocked(&rig.server);
    let (mut applied, mut told) = (0, Vec::new());
    for moment in [Moment::Before, Moment::During, Moment::After] {
        let (transaction, bystander) = (begun(&shop, &add_one("a")), begun(&shop, &add_one("b")));
        let _trap = rig.proxy.cut(moment, 1, is_write);
        let answer = transaction.commit();
        assert_eq!((answer.code().as_str(), &answer.json()["retryable"]), ("outcome-unknown", &json!(false)));

        let outcome = state(&shop, &transaction);
        assert!(moment == Moment::During || (outcome == "committed") == (moment == Moment::After), "{moment:?}");
        applied += usize::from(outcome == "committed");
        assert_eq!(counts(&shop), format!("{applied} 0 0"), "{moment:?}");
        assert_eq!(transaction.commit().status, if outcome == "committed" { 200 } else { 404 });
        assert_eq!(state(&shop, &bystander), "unknown");
        assert_at_rest(&rig.server);
        told.push((transaction, outcome));
    }
    rig.server.restart();
    told.iter().for_each(|(transaction, outcome)| assert_eq!(state(&shop, transaction), *outcome));
}

#[test]
fn a_commit_that_arrives_after_recovery_is_fenced_off() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let transaction = begun(&shop, &add_one("a"));
    let late = proxy.delay(1, is_write);
    assert_eq!(transaction.commit().code(), "outcome-unknown");
    assert_eq!(state(&shop, &transaction), "unknown");
    shop.update(&add_one("b")).ok();

    late.deliver();
    assert_eq!(state(&shop, &transaction), "unknown");
    assert_eq!(server.sql("SELECT xml FROM images"), [STOCK.replace("b n='0'", "b n='1'")]);
    assert_at_rest(server);
}

#[test]
fn nobody_sees_a_commit_before_it_is_stored() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let (transaction, reader) = (begun(&shop, &add_one("a")), shop.begin(json!({})).param("lock_timeout_ms", 0));
    let held = proxy.hold(1, is_write);
    thread::scope(|scope| {
        let commit = scope.spawn(|| transaction.commit());
        held.wait();
        let outcome = scope.spawn(|| state(&shop, &transaction));
        assert_eq!(counts(&shop), "0 0 0");
        assert_eq!(reader.query("/stock/a/@n").code(), "lock-timeout");
        proxy.cut_all();
        assert_eq!(commit.join().unwrap().code(), "outcome-unknown");
        assert_eq!(outcome.join().unwrap(), "unknown");
    });
    assert_eq!(counts(&shop), "0 0 0");
    assert_at_rest(server);
}

#[test]
fn a_commit_that_is_sent_twice_keeps_its_locks_until_it_is_stored() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let reader = shop.begin(json!({})).param("lock_timeout_ms", 0);
    // Both commits must find the transaction open. They do if they come while its update is being stored.
    for round in 1..=5 {
        let transaction = shop.begin(json!({}));
        let (update, commit) = (proxy.hold(1, is_write), proxy.hold(2, is_write));
        thread::scope(|scope| {
            scope.spawn(|| transaction.update(&add_one("a")).ok());
            update.wait();
            let commits = [(); 2].map(|()| scope.spawn(|| transaction.commit().ok().json()));
            (0..10).for_each(|_| assert_eq!(state(&shop, &transaction), "active"));
            drop(update);
            commit.wait();
            let read = reader.query("/stock/a/@n");
            drop(commit);
            assert_eq!(read.code(), "lock-timeout");
            commits.into_iter().for_each(|it| assert_eq!(it.join().unwrap(), json!({"version": round + 1})));
        });
    }
    assert_eq!(counts(&shop), "5 0 0");
    assert_at_rest(server);
}

#[test]
fn an_outcome_lasts_a_day_and_across_restarts() {
    let mut server = Server::start();
    let shop = stocked(&server);
    let [old, recent] = ["a", "b"].map(|item| begun(&shop, &add_one(item)));
    old.commit().ok();
    server.sql("UPDATE outcomes SET at = now() - interval '3 hours'");
    let answer = recent.commit().ok().json();
    server.sql("UPDATE outcomes SET at = (at AT TIME ZONE 'UTC' - interval '23 hours 50 minutes') AT TIME ZONE 'UTC'");

    server.restart();
    wait_until("the old outcome to go", || state(&shop, &old) == "unknown");
    assert_eq!(recent.commit().json(), answer);
    assert_eq!(recent.rollback().code(), "transaction-ended");
    assert_eq!(recent.update(&add_one("b")).code(), "transaction-ended");
    assert_eq!(counts(&shop), "1 1 0");
    assert_at_rest(&server);
}

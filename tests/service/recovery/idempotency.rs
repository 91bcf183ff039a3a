//! A write with an `Idempotency-Key` is applied once, and always gets its first answer.

use std::thread;

use super::*;
use crate::support::Moment;

fn keyed(shop: &Client, key: impl ToString) -> Client {
    shop.header("Idempotency-Key", key)
}

#[test]
fn every_kind_of_write_gets_its_first_answer_after_a_crash() {
    let mut server = Server::start();
    let shop = stocked(&server);
    shop.put("old.xml", "<old/>").ok();
    let patch = keyed(&shop, "patch").header("Content-Type", "application/xml-patch+xml");
    let send_all = || {
        let replies = [
            keyed(&shop, "update").update(&add_one("a")),
            keyed(&shop, "nothing").update("delete node /stock/d"),
            patch.send("PATCH", "/documents/stock.xml", "<diff><add sel='/stock'><d n='7'/></add></diff>"),
            keyed(&shop, "put").header("If-None-Match", "*").put("new.xml", "<new/>"),
            keyed(&shop, "delete").delete("old.xml"),
        ];
        replies.map(|reply| format!("{:?} {:?}", reply.header("etag").map(String::from), reply.ok()))
    };
    let first = send_all();
    shop.put("new.xml", "<newer/>").ok();
    shop.put("old.xml", "<back/>").ok();
    assert_eq!(send_all(), first);
    server.restart();
    assert_eq!(send_all(), first);
    assert_eq!(counts(&shop), "1 0 0 7");
    assert_eq!(["new.xml", "old.xml"].map(|name| shop.get(name).text().to_owned()), ["<newer/>", "<back/>"]);
    assert_at_rest(&server);
}

#[test]
fn a_write_that_was_cut_is_applied_once_when_it_is_sent_again() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    for (round, moment) in (1..).zip([Moment::Before, Moment::During, Moment::After]) {
        let add = || keyed(&shop, round).update(&add_one("a"));
        let _trap = proxy.cut(moment, 1, is_write);
        assert_eq!(add().code(), "outcome-unknown");
        assert_eq!(patiently(add).json(), json!({"changes": 1, "version": round + 1}));
        assert_eq!(counts(&shop), format!("{round} 0 0"));
        assert_at_rest(server);
    }
}

#[test]
fn repetitions_at_the_same_time_are_applied_once_even_if_the_first_is_cut() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    for (round, moment) in (1..).zip([None, Some(Moment::Before), Some(Moment::During), Some(Moment::After)]) {
        let _trap = moment.map(|moment| proxy.cut(moment, 1, is_write));
        let add = || patiently(|| keyed(&shop, round).update(&add_one("a"))).json();
        let answers = thread::scope(|scope| [(); 8].map(|()| scope.spawn(add)).map(|it| it.join().unwrap()));
        assert_eq!(answers, [(); 8].map(|()| json!({"changes": 1, "version": round + 1})));
        assert_eq!(counts(&shop), format!("{round} 0 0"));
        assert_at_rest(server);
    }
}

#[test]
fn a_repetition_waits_no_longer_than_its_own_lock_timeout() {
    let server = Server::start();
    let shop = stocked(&server);
    let holder = begun(&shop, &add_one("a"));
    let add = |timeout: u64| keyed(&shop, "k").param("lock_timeout_ms", timeout).update(&add_one("a"));
    thread::scope(|scope| {
        let first = scope.spawn(|| add(30_000));
        wait_until("a waiter", || has_waiter(&shop));
        let repeated = add(50);
        holder.commit().ok();
        assert!(repeated.code() == "lock-timeout" && repeated.text().contains("Idempotency-Key"), "{repeated:?}");
        assert_eq!(first.join().unwrap().ok().json(), add(0).json());
    });
    assert_eq!(counts(&shop), "2 0 0");
}

#[test]
fn a_key_belongs_to_one_request_and_a_refusal_does_not_use_it_up() {
    let mut server = Server::start();
    let shop = stocked(&server);
    let client = keyed(&shop, "k'; --");
    assert_eq!(client.delete("late.xml").status, 404);
    shop.put("late.xml", "<late/>").ok();
    assert_eq!(client.delete("late.xml").status, 204);

    server.restart();
    for other in [client.delete("stock.xml"), client.put("late.xml", "<late/>"), client.update(&add_one("a"))] {
        assert_eq!(other.code(), "conflict");
    }
    assert_eq!((counts(&shop), shop.get("late.xml").status), ("0 0 0".into(), 404));
    assert_at_rest(&server);
}

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use nix::sys::signal::Signal;
use serde_json::json;

use super::{INCREMENT, beside, count, counting, once_served, owner, url};
use crate::support::{Database, Launch, Proxy, Raw, Server, is_write, wait_until};

/// Puts off the end of every term, so that nothing can be owed to it.
fn prolong_terms(server: &Server) {
    server.sql("UPDATE instances SET expires = now() + interval '1 hour'");
}

#[test]
fn a_killed_owner_is_replaced_under_load_with_every_answered_commit() {
    let mut first = Server::start();
    let others = [beside(&first).start(), beside(&first).start()];
    counting(&first).put("log", "<log/>").ok();
    let open = first.named("c").begin(json!({}));
    open.update("replace value of node /n with 'dirty'").ok();

    let (answered, done) = (AtomicUsize::new(0), AtomicBool::new(false));
    // Sends each entry until it is answered. Its key makes that safe after `outcome-unknown` too.
    let write = |writer: usize| {
        let collection = others[writer % 2].named("c");
        let entries = (0..).map(|number| format!("{writer}-{number}")).take_while(|_| !done.load(SeqCst));
        let send = |entry: &String| {
            wait_until("an answer", || {
                let keyed = collection.header("Idempotency-Key", entry);
                let reply = keyed.update(&format!("insert node <e>{entry}</e> into /log"));
                assert!(matches!(reply.status, 200 | 503), "{reply:?}");
                reply.status == 200
            });
            answered.fetch_add(1, SeqCst);
        };
        entries.inspect(send).collect::<Vec<_>>()
    };
    let mut expected: Vec<String> = thread::scope(|scope| {
        let writers: Vec<_> = (0..4).map(|writer| scope.spawn(move || write(writer))).collect();
        let wait_for_commits = || {
            let before = answered.load(SeqCst);
            wait_until("commits", || answered.load(SeqCst) > before + 40 || writers.iter().any(|it| it.is_finished()));
        };
        wait_for_commits();
        first.kill9();
        let terms = first.sql("SELECT max(expires) <= clock_timestamp() + interval '6 s' FROM instances");
        wait_for_commits();
        done.store(true, SeqCst);
        assert_eq!(terms, ["t"]);
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    expected.sort();
    for server in &others {
        let mut found = server.named("c").query("/log/e/text()").values();
        found.sort();
        assert_eq!(found, expected);
        assert_eq!(count(&server.named("c")), "0");
        let latest = expected.len() as u64 + 2;
        assert_eq!(server.named("c").versions(), Vec::from_iter(1..=latest));
        for version in (2..latest).step_by(7) {
            let entries = server.named("c").param("at", version).query("count(/log/e)");
            assert_eq!(entries.values(), [(version - 2).to_string()]);
        }
        assert_eq!(server.named("c").param("txn", open.id()).commit().status, 404);
    }
    assert!(others.iter().any(|server| url(server) == owner(server)));
    others[0].assert_sound();
}

#[test]
fn a_paused_owner_wakes_to_neither_write_nor_serve_what_is_stale() {
    let first = Server::start();
    let second = beside(&first).start();
    let (old, new) = (counting(&first), second.named("c"));
    let (writing, reading) = (old.begin(json!({})), old.begin(json!({"read_only": true})));
    writing.update("replace value of node /n with 100").ok();
    let mut sockets = [(); 5].map(|()| Raw::to(&first));

    first.signal(Signal::SIGSTOP);
    let mut stuck = Raw::to(&second);
    stuck.send("POST /v1/collections/c/update", "()");
    assert_eq!(once_served(&new), "0");
    stuck.reply().refused(503, "outcome-unknown", "gone silent");
    new.update(INCREMENT).ok();
    // These lie in the sockets when it wakes, and race with its finding out.
    let [query, document, commit, state, update] = &mut sockets;
    query.send("POST /v1/collections/c/query", "/n > 0");
    document.send("GET /v1/collections/c/documents/n", "");
    commit.send(&format!("POST /v1/collections/c/transactions/{}/commit", writing.id()), "");
    state.send(&format!("GET /v1/collections/c/transactions/{}", reading.id()), "");
    update.send("POST /v1/collections/c/update", INCREMENT);
    first.signal(Signal::SIGCONT);

    assert_eq!(query.reply().values(), ["true"]);
    assert_ne!(document.reply().ok().text(), "<n>0</n>");
    assert_eq!((commit.reply().status, state.reply().status, update.reply().status), (404, 404, 200));
    assert_eq!((count(&old), count(&new), owner(&first)), ("2".into(), "2".into(), url(&second)));
    first.named("another").put("a", "<a/>").ok();
    second.assert_sound();
}

#[test]
fn a_pause_that_nobody_made_use_of_costs_nothing() {
    let server = Server::start();
    let open = counting(&server).begin(json!({}));
    open.update(INCREMENT).ok();
    server.signal(Signal::SIGSTOP);
    wait_until("the term's end", || server.sql("SELECT expires < now() FROM instances") == ["t"]);
    server.signal(Signal::SIGCONT);
    open.commit().ok();
    assert_eq!(count(&server.named("c")), "1");
}

#[test]
fn an_owner_that_is_cut_off_from_the_database_stops_reading() {
    let (second, proxy) = (Server::start(), Proxy::to(&Database::shared()));
    let mut launch = beside(&second);
    launch.database = Some(proxy.database());
    let first = launch.start();
    let (old, new) = (counting(&first), second.named("c"));
    proxy.silence();
    wait_until("a takeover", || new.query("1").status == 200 && owner(&second) == url(&second));
    new.update(INCREMENT).ok();
    old.query("string(/n)").refused(503, "unavailable", "database");
    proxy.resume();
    assert_eq!(once_served(&old), "1");
}

#[test]
fn a_write_that_is_under_way_at_a_takeover_is_fenced() {
    let (second, proxy) = (Server::start(), Proxy::to(&Database::shared()));
    let mut launch = beside(&second);
    launch.database = Some(proxy.database());
    let first = launch.start();
    counting(&first);
    let (late, mut update) = (proxy.hold(1, is_write), Raw::to(&first));
    update.send("POST /v1/collections/c/update", "replace value of node /n with 100");
    late.wait();
    second.sql(&format!("DELETE FROM instances WHERE url = '{}'", url(&first)));
    second.named("c").update(INCREMENT).ok();
    drop(late);
    update.reply().refused(503, "unavailable", "is over");
    assert_eq!((once_served(&first.named("c")), count(&second.named("c"))), ("1".into(), "1".into()));
    assert_eq!(second.named("c").versions(), [1, 2]);
}

#[test]
fn a_read_is_withheld_if_the_lease_went_while_it_ran() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).start();
    counting(&server);
    let (slow, mut read) = (proxy.hold(1, |statement| statement.contains("answer FROM")), Raw::to(&server));
    read.send(&format!("GET /v1/collections/c/transactions/{}", uuid::Uuid::new_v4()), "");
    slow.wait();
    server.sql("DELETE FROM instances");
    wait_until("the server to notice", || server.log().contains("ended its leases"));
    drop(slow);
    read.reply().refused(503, "unavailable", "lost the collection's lease");
    assert_eq!(once_served(&server.named("c")), "0");
}

#[test]
fn sigterm_hands_the_leases_back() {
    let mut first = Server::start();
    let second = beside(&first).start();
    counting(&first).begin(json!({})).update(INCREMENT).ok();
    assert_eq!(count(&second.named("c")), "0");
    assert!(first.terminate().success());
    assert_eq!(first.sql("SELECT url FROM instances"), [url(&second)]);
    second.named("c").update(INCREMENT).ok();
    assert_eq!(count(&second.named("c")), "1");
    let files = first.launch.scratch().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(Vec::from_iter(files), ["log"]);
}

#[test]
fn a_restarted_server_has_its_collections_back_at_once() {
    for launch in [Launch::on(&Database::shared()), Launch::private()] {
        let mut server = launch.start();
        counting(&server).update(INCREMENT).ok();
        server.kill9();
        prolong_terms(&server);
        server.restart();
        assert_eq!(count(&server.named("c")), "1");
        assert_eq!(server.sql("SELECT url FROM instances"), [url(&server)]);
    }
}

#[test]
fn on_one_machine_a_death_is_seen_and_a_pause_is_not_taken_for_one() {
    let mut first = Server::start();
    counting(&first);
    first.signal(Signal::SIGSTOP);
    prolong_terms(&first);
    let mut launch = beside(&first);
    launch.env.push(("TMPDIR", first.launch.scratch().display().to_string()));
    let second = launch.start();
    assert_eq!(owner(&second), url(&first));
    first.kill9();
    assert_eq!(count(&second.named("c")), "0");
}

#[test]
fn the_same_address_is_no_proof_of_death() {
    let first = Server::with(&["--advertise-url", "http://127.0.0.1:1"]);
    let open = counting(&first).begin(json!({}));
    open.update(INCREMENT).ok();
    let second = beside(&first).args(&["--advertise-url", "http://127.0.0.1:1"]).start();
    assert_eq!(second.sql("SELECT count(*) FROM instances"), ["2"]);
    open.commit().ok();
}

#[test]
fn a_busy_pool_costs_no_lease() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).args(&["--database-connections", "3"]).start();
    let names = ["a", "b", "c"];
    for name in names {
        server.named(name).put("n", "<n>0</n>").ok();
    }
    let busy = names.map(|name| {
        let (slow, mut update) = (proxy.hold(1, is_write), Raw::to(&server));
        update.send(&format!("POST /v1/collections/{name}/update"), INCREMENT);
        slow.wait();
        (slow, update)
    });
    let before = server.sql("SELECT expires FROM instances").concat();
    let renewed = format!("SELECT expires > timestamptz '{before}' + interval '1.5 s' FROM instances");
    wait_until("two renewals", || server.sql(&renewed) == ["t"]);
    for (slow, mut update) in busy {
        drop(slow);
        update.reply().ok();
    }
}

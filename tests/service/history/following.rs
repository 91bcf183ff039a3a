//! Waiting for commits: long polls, and streams of events.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use serde_json::json;

use super::feed::{commits, price, shop, versions};
use crate::support::{Client, Database, Event, Launch, Moment, Proxy, Raw, Server, is_write, wait_for, wait_until};

fn wait_for_subscribers(server: &Server, count: usize) {
    wait_until("subscribers", || server.metric("subscribers") == count as f64);
}

/// A connection that has asked for the events of `c`, and has read nothing yet.
fn unread_stream(server: &Server) -> Raw {
    let mut raw = Raw::to(server);
    raw.say("GET /v1/collections/c/changes HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\n\r\n");
    raw
}

/// Reads the commits up to `last` as an `EventSource` would, and hangs up after every few. Gives their versions.
fn follow(collection: &Client, last: impl Fn() -> Option<u64>) -> Vec<u64> {
    let mut seen = Vec::new();
    loop {
        let resuming = collection.param("since", 0).header("Last-Event-ID", seen.last().unwrap_or(&0));
        let mut events = wait_for("a stream", || resuming.try_events());
        for _ in 0..7 {
            if last().is_some_and(|last| seen.last() == Some(&last)) {
                return seen;
            }
            match events.block() {
                Some(Event { name: None, id, data: Some(_) }) => seen.extend(id),
                Some(Event { name: None, .. }) => {}
                _ => break,
            }
        }
    }
}

#[test]
fn a_long_poll_ends_with_the_first_commit_that_passes_its_filter() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    let later = c.param("since", 1);
    assert_eq!(later.param("wait_ms", 20).send("GET", "/changes", "").json(), json!({"commits": [], "next": 1}));
    let patient = later.param("wait_ms", u64::MAX);
    assert!(versions(&patient.param("until", 1)).is_empty());
    thread::scope(|scope| {
        let anns = patient.param("author", "ann");
        let polls = [patient.clone(), anns.param("order", "newest"), anns];
        let [any, newest, oldest] = polls.map(|client| scope.spawn(move || versions(&client)));
        wait_for_subscribers(&server, 3);
        price(&c, 1, 6);
        assert_eq!(any.join().unwrap(), [2]);
        price(&c.header("Xmltm-Author", "ann"), 1, 7);
        assert_eq!([newest.join().unwrap(), oldest.join().unwrap()], [[3], [3]]);

        let orphan = scope.spawn(|| patient.param("since", 3).send("GET", "/changes", ""));
        wait_for_subscribers(&server, 1);
        c.send("DELETE", "", "").ok();
        assert_eq!(orphan.join().unwrap().status, 404);
    });
}

#[test]
fn a_stream_has_the_commits_of_the_pages_and_then_the_later_ones() {
    let server = Server::start();
    let c = shop(server.collection(json!({})));
    price(&c, 1, 6);
    let (mut all, mut later) = (c.events(), c.param("since", 0).header("Last-Event-ID", 2).events());
    let mut others = c.param("document", "other.xml").events();
    price(&c, 1, 7);
    c.put("other.xml", "<other/>").ok();
    let expected = commits(&c);
    assert_eq!([(); 4].map(|()| all.commit()), expected[..]);
    assert_eq!([later.commit(), later.commit()], expected[2..]);
    assert_eq!(others.commit(), expected[3]);
    drop((later, others));
    wait_for_subscribers(&server, 1);

    let streaming = c.header("Accept", "text/event-stream");
    for query in ["limit=1", "until=1", "wait_ms=1", "order=newest", "since=5"] {
        streaming.send("GET", &format!("/changes?{query}"), "").refused(400, "bad-request", "");
    }
    c.send("DELETE", "", "").ok();
    shop(c);
    assert_eq!(all.error(), "not-found");
}

#[test]
fn a_quiet_stream_outlasts_the_timeouts_and_moves_its_place_past_what_it_drops() {
    let server = Server::with(&["--client-timeout-ms", "400", "--keep-alive-ms", "100"]);
    let c = shop(server.collection(json!({})));
    let mut events = c.param("since", 1).param("author", "ann").events();
    for _ in 0..10 {
        assert!(matches!(events.block(), Some(Event { name: None, id: None, data: None })));
    }
    price(&c, 1, 6);
    let moved = wait_for("an id", || events.block().unwrap().id);
    price(&c.header("Xmltm-Author", "ann"), 1, 7);
    assert_eq!((moved, events.commit()["version"].clone()), (2, json!(3)));
}

#[test]
fn a_stream_ends_rather_than_skip_commits_that_are_not_kept() {
    let server = Server::start();
    let c = shop(server.collection(json!({"history_days": 0})));
    let mut events = c.events();
    price(&c, 1, 6);
    assert_eq!(events.error(), "history-expired");
}

#[test]
fn all_subscribers_share_one_read_of_a_commit() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).start();
    let c = shop(server.collection(json!({})));
    let mut streams: Vec<_> = (0..200).map(|_| c.param("since", 1).events()).collect();
    static READS: AtomicUsize = AtomicUsize::new(0);
    let _counting = proxy.hold(1, |sql| {
        READS.fetch_add(sql.contains("h.earlier").into(), SeqCst);
        false
    });
    price(&c, 1, 6);
    streams.iter_mut().for_each(|events| assert_eq!(events.commit()["version"], 2));
    // A statement that a connection has not seen takes one round trip more, to be prepared.
    assert!(matches!(READS.load(SeqCst), 1 | 2), "{READS:?}");
}

#[test]
fn a_stream_goes_on_through_a_recovery_of_its_collection() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).start();
    let c = shop(server.collection(json!({})));
    let mut events = c.param("since", 1).events();
    let trap = proxy.cut(Moment::After, 1, is_write);
    c.update("delete node //tag");
    trap.wait();
    let last = price(&c, 1, 6);
    let seen: Vec<_> = (2..=last).map(|_| events.commit()).collect();
    assert_eq!(seen, commits(&c)[1..]);
}

#[test]
fn no_commit_is_missed_or_doubled_across_reconnections_and_a_failover() {
    let mut first = Server::start();
    let mut launch = Launch::on(&Database::shared()).args(&["--client-timeout-ms", "2000"]);
    launch.schema = first.launch.schema.clone();
    let second = launch.start();
    shop(first.named("c"));
    let (c, done, last) = (&second.named("c"), AtomicBool::new(false), std::sync::OnceLock::new());
    let version = || wait_for("an owner", || c.send("GET", "", "").json()["version"].as_u64());
    let write = || {
        while !done.load(SeqCst) {
            let status = c.update("insert node <e/> into /shop").status;
            assert!(matches!(status, 200 | 503), "{status}");
        }
    };
    let seen = thread::scope(|scope| {
        let writers = [(); 3].map(|()| scope.spawn(write));
        let followers = [(); 2].map(|()| scope.spawn(|| follow(c, || last.get().copied())));
        let wait_for_commits = || {
            let before = version();
            wait_until("commits", || version() > before + 60);
        };
        wait_for_commits();
        first.kill9();
        wait_for_commits();
        done.store(true, SeqCst);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        last.set(version()).unwrap();
        followers.map(|follower| follower.join().unwrap())
    });
    assert_eq!(seen, [(); 2].map(|()| Vec::from_iter(1..=version())));
}

#[test]
fn a_forwarded_stream_says_why_it_ends_and_holds_up_no_exit() {
    let mut owner = Server::start();
    let [mut leaving, staying] = [(); 2].map(|()| {
        let mut launch = Launch::on(&Database::shared());
        launch.schema = owner.launch.schema.clone();
        launch.start()
    });
    let c = shop(owner.named("c"));
    let mut streams = [&leaving, &staying].map(|server| server.named("c").param("since", 1).events());
    price(&c, 1, 6);
    streams.iter_mut().for_each(|events| assert_eq!(events.commit()["version"], 2));

    let waiting = leaving.named("c").param("since", 2).param("wait_ms", 600_000);
    let poll = thread::spawn(move || waiting.send("GET", "/changes", ""));
    wait_for_subscribers(&owner, 3);
    assert!(leaving.terminate().success() && !leaving.log().contains("still in use"));
    poll.join().unwrap().refused(503, "unavailable", "");
    assert_eq!(streams[0].error(), "unavailable");
    wait_for_subscribers(&owner, 1);
    owner.kill9();
    assert_eq!(streams[1].error(), "unavailable");
}

#[test]
fn a_subscriber_that_never_reads_holds_up_nothing() {
    let mut server = Server::start();
    let c = shop(server.named("c"));
    price(&c, 1, 6);
    // Far more than the sockets' buffers take.
    server.terminate();
    server.sql(
        "INSERT INTO history SELECT collection, n, time, author, repeat('m', 4000), changes, touched, undo \
         FROM history, generate_series(3, 10000) n WHERE version = 2; \
         UPDATE leases SET version = 10000",
    );
    server.restart();
    let mut reading = c.param("since", 10000).events();
    let heap = server.metric("heap_bytes");
    let _stalled = [(); 4].map(|()| unread_stream(&server));
    wait_for_subscribers(&server, 5);
    for n in 0..20 {
        assert_eq!(price(&c, 1, n + 10), reading.commit()["version"]);
    }
    assert_eq!(versions(&c.param("limit", 1)), [1]);
    assert_eq!(server.metric("request_memory_bytes"), 0.0);
    assert!(server.metric("heap_bytes") < heap + 10e6);
    assert!(server.terminate().success() && !server.log().contains("still in use"));
    assert_eq!(reading.error(), "unavailable");
}

#[test]
fn a_subscriber_does_not_keep_its_collection_from_being_opened_anew() {
    let server = Server::with(&["--max-label-paths", "10000"]);
    let c = server.collection(json!({}));
    let mut events = c.events();
    let epoch = || server.sql("SELECT epoch FROM leases");
    let (first, mut round) = (epoch(), 0);
    wait_until("a new epoch", || {
        round += 1;
        c.put("d", format!("<r>{}</r>", (0..9000).map(|n| format!("<e{round}-{n}/>")).collect::<String>())).ok();
        assert_eq!(events.commit()["version"], round);
        epoch() != first
    });
    c.delete("d").ok();
    assert_eq!(events.commit()["version"], round + 1);
}

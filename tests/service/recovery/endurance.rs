//! What must stay bounded however long, and however many, transactions are open.

use std::thread;

use super::*;

#[test]
fn ten_thousand_open_writers_need_only_the_ordinary_pool() {
    const OPEN: usize = 10_000;
    const CLIENTS: usize = 20;
    let mut rig = Rig::start();
    let shop = rig.server.collection(json!({"fragment_nodes": 16}));
    let items: String = (0..OPEN).map(|key| format!("<i k='{key}' n='0'/>")).collect();
    shop.put("many.xml", format!("<many>{items}</many>")).ok();
    let write = |key: usize| begun(&shop, &format!("replace value of node /many/i[@k = '{key}']/@n with 1"));
    let open: Vec<Client> = thread::scope(|scope| {
        let share = |client| scope.spawn(move || (client..OPEN).step_by(CLIENTS).map(write).collect::<Vec<_>>());
        (0..CLIENTS).map(share).collect::<Vec<_>>().into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    // The pool has 8, and a few stand apart from it.
    assert!(rig.proxy.connections() <= 12, "{} connections", rig.proxy.connections());
    assert_eq!(number(&rig.server, "SELECT count(DISTINCT transaction) FROM redo"), OPEN);
    for pair in open.chunks(2).step_by(100) {
        pair[0].commit().ok();
        pair[1].rollback().ok();
    }
    rig.server.assert_sound();

    rig.server.restart();
    assert_eq!(shop.query("sum(/many/i/@n)").values(), ["50"]);
    assert_at_rest(&rig.server);
}

#[test]
fn a_snapshot_reads_documents_that_were_changed_replaced_deleted_and_evicted() {
    let server = Server::with(&["--cache-mb", "1"]);
    let shelf = server.collection(json!({"fragment_nodes": 16}));
    let (names, book) = (["changed", "replaced", "deleted", "kept"], bulky(300));
    names.iter().for_each(|name| drop(shelf.put(name, &book).ok()));
    let snapshot = shelf.begin(json!({"read_only": true, "idle_timeout_ms": 3_600_000}));

    let changed = shelf.param("document", "changed");
    changed.update("for $p in /book/p[position() mod 3 = 0] return replace value of node $p/@n with 1").ok();
    changed.update("insert nodes (for $i in 1 to 100 return <q/>) after /book/p[7]").ok();
    changed.update("delete nodes /book/p[position() > 200]").ok();
    let open = begun(&shelf, "for $p in /book/p[1] return replace value of node $p/@n with 2");
    open.delete("kept").ok();
    assert_eq!(shelf.get("kept").text(), book);
    open.rollback().ok();
    shelf.put("replaced", bulky(299)).ok();
    shelf.delete("deleted").ok();
    for _ in 0..2 {
        names.iter().for_each(|name| assert!(snapshot.get(name).ok().text() == book, "{name}"));
        assert_eq!(snapshot.query("count(/book/p[@n = '0']), count(//q)").values(), ["1200", "0"]);
        assert_eq!(shelf.query("count(/book/p[@n = '0']), count(//q)").values(), ["733", "100"]);
    }
    assert_eq!(number(&server, "SELECT count(*) FROM documents WHERE name IS NULL"), 2);
    snapshot.commit().ok();
    assert_at_rest(&server);
}

#[test]
fn a_snapshot_that_keeps_too_much_is_ended() {
    let server = Server::with(&["--cache-mb", "1"]);
    let shelf = server.collection(json!({}));
    let names = ["1", "2", "3", "4", "5"];
    names.iter().for_each(|name| drop(shelf.put(name, bulky(500)).ok()));
    let begin = || shelf.begin(json!({"read_only": true, "idle_timeout_ms": 3_600_000}));
    let change = |name| shelf.param("document", name).update("for $n in //@n return replace value of node $n with 1");
    let old = begin();
    names[..4].iter().for_each(|name| drop(change(name).ok()));
    let young = begin();
    change(&names[4]).ok();

    wait_until("the old snapshot to be ended", || state(&shelf, &old) == "aborted");
    let refusal = old.query("sum(//@n)");
    assert!(refusal.code() == "transaction-ended" && refusal.text().contains("cache_mb"), "{refusal:?}");
    assert_eq!(young.query("sum(//@n)").values(), ["2000"]);
    assert_at_rest(&server);
}

#[test]
fn a_queue_that_is_never_at_rest_stays_small() {
    const ROUNDS: usize = 300;
    const LENGTH: usize = 40;
    let server = Server::start();
    let queue = server.collection(json!({"fragment_nodes": 4}));
    queue.put("queue.xml", "<queue><jobs/><log/></queue>").ok();
    let push = |job: usize| begun(&queue, &format!("insert node <job k='{job}'/> into /queue/jobs"));
    let ancient = begun(&queue, "insert node <begun/> into /queue/log");
    let mut open = push(0);
    for job in 1..=ROUNDS {
        std::mem::replace(&mut open, push(job)).commit().ok();
        if let Some(done) = job.checked_sub(LENGTH) {
            assert_eq!(queue.update(&format!("delete node /queue/jobs/job[@k = '{done}']")).changes(), 1);
        }
        if job % 100 == 0 {
            assert_eq!(number(&server, "SELECT count(*) FROM redo"), 2);
            assert!(number(&server, "SELECT count(*) FROM before_images") <= 4);
            assert!(number(&server, "SELECT count(*) FROM fragments") <= LENGTH);
            assert!(number(&server, "SELECT max(length(xml)) FROM images") < 200);
            assert!(number(&server, "SELECT max(length(start)) FROM fragments") < 32);
            server.assert_sound();
        }
    }
    ancient.rollback().ok();
    open.commit().ok();
    let left: String = (ROUNDS - LENGTH + 1..=ROUNDS).map(|job| format!("<job k=\"{job}\"/>")).collect();
    assert_eq!(queue.get("queue.xml").text(), format!("<queue><jobs>{left}</jobs><log/></queue>"));
    assert_at_rest(&server);
}

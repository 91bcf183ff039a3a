//! The server or its database goes away.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use serde_json::json;

use super::*;

/// Leaves three transactions' edits in the same fragments: one committed, one rolled back and one open.
fn interleave(shop: &Client) -> [Client; 3] {
    shop.put("old.xml", "<old/>").ok();
    let [open, committed, undone] = ["a", "b", "c"].map(|item| {
        let transaction = begun(shop, &add_one(item));
        transaction.update(&format!("insert node <{item}{item}><x/><x/><x/><x/></{item}{item}> into /stock")).ok();
        transaction
    });
    open.put("new.xml", "<new/>").ok();
    open.delete("old.xml").ok();
    committed.commit().ok();
    undone.rollback().ok();
    [open, committed, undone]
}

#[track_caller]
fn assert_only_the_commit_remains(shop: &Client, [open, committed, undone]: &[Client; 3]) {
    let stock = patiently(|| shop.get("stock.xml"));
    assert_eq!(stock.text(), "<stock><a n='0'/><b n='1'/><c n='0'/><bb><x/><x/><x/><x/></bb></stock>");
    assert_eq!((shop.get("old.xml").status, shop.get("new.xml").status), (200, 404));
    assert_eq!([open, committed, undone].map(|it| state(shop, it)), ["unknown", "committed", "unknown"]);
    assert_eq!(open.commit().status, 404);
    assert_eq!(shop.versions(), [1, 2, 3]);
    assert_eq!(shop.param("at", 2).get("stock.xml").text(), STOCK);
}

#[test]
fn a_kill_keeps_the_commit_and_nothing_of_its_neighbours() {
    let mut server = Server::start();
    let shops = [2, 256].map(|nodes| {
        let shop = server.collection(json!({"fragment_nodes": nodes}));
        shop.put("stock.xml", STOCK).ok();
        let transactions = interleave(&shop);
        (shop, transactions)
    });
    server.kill9();
    assert!(log_rows(&server) > 0);
    server.assert_sound();

    server.restart();
    assert_at_rest(&server);
    shops.iter().for_each(|(shop, transactions)| assert_only_the_commit_remains(shop, transactions));
}

#[test]
fn recovery_can_be_killed_before_each_of_its_statements() {
    let mut rig = Rig::start();
    let shop = stocked(&rig.server);
    let transactions = interleave(&shop);
    rig.server.kill9();
    let mut met = String::new();
    for nth in (1..).take_while(|nth| *nth < 100) {
        // How many statements come before the one that raises the epoch depends on the kills so far.
        let begun = AtomicBool::new(false);
        let trap = rig.proxy.hold(nth, move |sql| {
            begun.fetch_or(sql.contains("epoch + 1"), SeqCst);
            begun.load(SeqCst) && is_no_renewal(sql)
        });
        rig.server.respawn();
        met += trap.wait();
        rig.server.kill9();
        rig.proxy.cut_all();
        rig.server.assert_sound();
        if log_rows(&rig.server) == 0 {
            break;
        }
    }
    assert!(met.contains("before_images") && met.contains("COMMIT") && log_rows(&rig.server) == 0, "{met}");
    rig.server.restart();
    assert_only_the_commit_remains(&shop, &transactions);
    assert_at_rest(&rig.server);
}

#[test]
fn an_immediate_stop_of_postgresql_loses_no_answered_commit() {
    let database = Database::own();
    // XMLTM must not inherit this.
    database.sql("ALTER ROLE xmltm SET synchronous_commit = off");
    let server = Launch::on(&database).start();
    let shop = stocked(&server);
    let transactions = interleave(&shop);
    let tally = server.named("tally");
    tally.put("stock.xml", STOCK).ok();

    let answered = thread::scope(|scope| {
        let writer = scope.spawn(|| (0..).take_while(|_| tally.update(&add_one("a")).status == 200).count());
        wait_until("some commits", || tally.query("/stock/a/@n > 20").values() == ["true"]);
        database.stop_immediately();
        writer.join().unwrap()
    });
    assert_eq!(server.client().send("GET", "/health", "").code(), "unavailable");
    assert_eq!(tally.get("stock.xml").code(), "unavailable");
    // It was never sent, so its outcome is no riddle.
    assert_eq!(shop.update(&add_one("c")).code(), "unavailable");

    database.start();
    patiently(|| server.client().send("GET", "/health", "")).ok();
    assert!([answered, answered + 1].map(|count| format!("{count} 0 0")).contains(&counts(&tally)));
    assert_eq!(counts(&tally), format!("{} 0 0", tally.versions().len() - 1));
    assert_only_the_commit_remains(&shop, &transactions);
    assert_at_rest(&server);
}

#[test]
fn a_silent_database_is_given_up_and_found_again() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let trap = proxy.silence_at(1, is_write);
    assert_eq!(shop.update(&add_one("a")).code(), "outcome-unknown");
    assert_eq!(shop.get("stock.xml").code(), "unavailable");
    drop(trap);
    proxy.resume();
    assert_eq!(counts(&shop), "0 0 0");
    assert_at_rest(server);
}

#[test]
fn connections_that_stay_silent_for_good_are_replaced() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).args(&["--database-connections", "3"]).start();
    let shop = stocked(&server);
    let health = || server.client().send("GET", "/health", "");
    let _ping = proxy.silence_at(1, |sql| sql.trim() == "SELECT 1");
    assert_eq!(health().code(), "unavailable");
    proxy.resume();
    patiently(health).ok();

    // One more than the pool has.
    for key in 0..4 {
        let lookup = proxy.silence_at(1, |sql| sql.contains("SELECT fingerprint"));
        let add = || shop.header("Idempotency-Key", key).update(&add_one("a"));
        wait_until("a request to meet the silence", || add().status == 503 && lookup.caught().is_some());
        proxy.resume();
        patiently(add).ok();
    }
    assert_eq!(counts(&shop), "4 0 0");
    assert_at_rest(&server);
}

#[test]
fn a_full_disk_fails_the_write_and_spoils_nothing() {
    let server = Server::start();
    let shop = stocked(&server);
    server.sql(
        "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS
         $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$",
    );
    for table in ["paths", "documents", "fragments", "images", "before_images", "redo", "outcomes", "history"] {
        let bystander = begun(&shop, &add_one("c"));
        let writer = shop.begin(json!({}));
        server.sql(&format!("CREATE TRIGGER full_disk BEFORE INSERT ON {table} EXECUTE FUNCTION full_disk()"));
        let steps: [&dyn Fn() -> Reply; 3] = [
            &|| writer.put("new.xml", format!("<{table}><x n='0'/></{table}>")),
            &|| writer.param("document", "new.xml").update("delete node //x"),
            &|| writer.commit(),
        ];
        let refused = steps.iter().map(|step| step()).find(|reply| reply.status >= 300).expect(table);
        assert_eq!(refused.code(), "unavailable", "{table}");
        assert!(refused.text().contains("No space left"), "{refused:?}");

        // Reading needs no room.
        assert_eq!((counts(&shop), shop.get("new.xml").status), ("0 0 0".into(), 404), "{table}");
        assert_eq!([&writer, &bystander].map(|it| state(&shop, it)), ["unknown"; 2]);
        assert_at_rest(&server);
        server.sql(&format!("DROP TRIGGER full_disk ON {table}"));
    }
    shop.update(&add_one("a")).ok();
    assert_eq!(counts(&shop), "1 0 0");
}

#[test]
fn node_ids_and_etags_are_never_given_again() {
    let mut server = Server::start();
    let shop = stocked(&server);
    let mut seen = BTreeSet::new();
    let mut note = |client: &Client| {
        client.update("insert node <new/> after /stock/a").ok();
        client.put("new.xml", "<new/>").ok();
        let nodes = client.query("//new").json()["items"].take();
        let ids = nodes.as_array().unwrap().iter().map(|item| item["id"].to_string());
        let tags = ["stock.xml", "new.xml"].map(|name| client.get(name).header("etag").unwrap().to_owned());
        let before = seen.len();
        seen.extend(ids.chain(tags));
        assert_eq!(seen.len(), before + 4, "{seen:?}");
    };
    let kept =
        || (shop.query("/stock/b").json()["items"].take(), shop.get("stock.xml").header("etag").map(String::from));
    let first = kept();
    for crashes in [false, false, true, true] {
        let transaction = shop.begin(json!({}));
        note(&transaction);
        if crashes {
            server.restart()
        } else {
            drop(transaction.rollback().ok())
        }
        assert_eq!(kept(), first);
    }
    note(&shop);
    shop.send("DELETE", "", "").ok();
    server.restart();
    note(&stocked(&server));
    assert_at_rest(&server);
}

#[test]
fn sigterm_rolls_back_and_tells_those_who_wait_to_come_again() {
    let mut server = Server::start();
    let shop = stocked(&server);
    let transactions = interleave(&shop);
    let waiter = thread::spawn({
        let shop = shop.param("lock_timeout_ms", 100_000);
        move || shop.update(&add_one("a"))
    });
    wait_until("a waiter", || has_waiter(&shop));
    assert!(server.terminate().success());
    assert_eq!(waiter.join().unwrap().code(), "unavailable");
    assert_eq!(number(&server, "SELECT (SELECT count(*) FROM redo) + (SELECT count(*) FROM before_images)"), 0);
    server.assert_sound();

    server.restart();
    assert_only_the_commit_remains(&shop, &transactions);
    assert_at_rest(&server);
}

#[test]
fn a_later_format_is_refused_and_left_alone() {
    let mut server = Server::start();
    begun(&stocked(&server), &add_one("a"));
    server.kill9();
    server.sql("INSERT INTO migrations (version) VALUES (1000)");
    let rows = log_rows(&server);
    server.respawn();
    assert!(!server.wait_exit().success());
    assert!(server.log().contains("format 1000, from a later release"), "{}", server.log());
    assert!(String::from_utf8_lossy(&server.check().stderr).contains("format 1000"));
    assert_eq!(log_rows(&server), rows);
}

#[test]
fn a_length_counts_the_escapes_between_fragments_after_a_restart_too() {
    let mut server = Server::start();
    let shop = server.collection(json!({"fragment_nodes": 2}));
    shop.put("seams.xml", "<r>]]<x a='' b=''/>>\r<x a='' b=''/>\n]<x a='' b=''/>]<x a='' b=''/>>]<y/></r>").ok();
    shop.update("delete nodes //x").ok();
    let text = "<r>]]&gt;\r&#10;]]&gt;]<y/></r>";
    for _ in 0..2 {
        let head = shop.send("HEAD", "/documents/seams.xml", "");
        assert_eq!(head.header("content-length"), Some(&*text.len().to_string()));
        assert_eq!(shop.send("GET", "/documents", "").json()["documents"][0]["bytes"], text.len());
        assert_eq!(shop.get("seams.xml").text(), text);
        server.restart();
    }
    assert!(number(&server, "SELECT bytes FROM documents") < text.len(), "no seam lies between fragments");
    assert_at_rest(&server);
}

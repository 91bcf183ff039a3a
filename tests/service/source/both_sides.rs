//! What holds between SQL's transactions and XMLTM's.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;

use serde_json::{Value, json};

use super::{Orders, order, set};
use crate::support::{Client, Database, Launch, Proxy, Reply, Server, wait_for, wait_until};

#[track_caller]
fn assert_overtaken(reply: Reply) {
    assert_eq!((reply.status, reply.code(), reply.json()["retryable"].take()), (409, "conflict".into(), json!(true)));
}

fn replace(id: u32, old: &str, new: &str) -> String {
    format!("UPDATE orders SET body = replace(body::text, '{old}', '{new}')::xml WHERE id = {id}")
}

#[test]
fn a_read_has_every_sql_transaction_before_it_unless_it_may_be_stale() {
    let proxy = Proxy::to(&Database::shared());
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "xml");
    let c = &orders.collection;
    c.json("PUT", "", &orders.settings()).ok();
    let readers: [&dyn Fn() -> Client; 3] =
        [&|| c.clone(), &|| c.begin(json!({"read_only": true})), &|| c.begin(json!({"isolation": "committed"}))];
    for (n, reader) in (1..).zip(readers.iter().cycle().take(12)) {
        orders.sql(&format!("UPDATE orders SET body = '{}'", order(n, 0)));
        assert_eq!(reader().query("sum(/o/n)").values(), [(2 * n).to_string()]);
    }
    let slow = proxy.hold(1, |sql| sql.contains("look_at_source"));
    slow.wait();
    orders.sql("DELETE FROM orders");
    let stale = c.param("stale", true);
    assert_eq!(stale.query("sum(/o/n)").values(), ["24"]);
    assert_eq!(stale.update(&set(1, "n", 1)).status, 400);
    drop(slow);
    assert_eq!(c.query("sum(/o/n)").values(), ["0"]);
}

#[test]
fn only_what_sql_has_really_overtaken_is_rolled_back() {
    let orders = Orders::new("xml", "");
    let c = &orders.collection;
    let id = || c.query("doc('1')/o/m").json()["items"][0]["id"].take();
    let (kept_id, [reader, dependent, writer, beside]) = (id(), [(); 4].map(|()| c.begin(json!({}))));
    reader.query("string(doc('1')/o/n)").ok();
    dependent.update("if (doc('1')/o/n = 0) then insert node <sold/> into doc('2')/o else ()").ok();
    writer.update(&set(2, "n", 1)).ok();
    beside.update(&set(1, "m", 2)).ok();
    orders.sql(&format!("{}; {}", replace(1, "<n>0", "<n>7"), replace(2, "<n>0", "<n>8")));
    assert_overtaken(reader.commit());
    assert_overtaken(dependent.commit());
    assert_overtaken(writer.query("1"));
    writer.rollback().ok();
    beside.commit().ok();
    assert_eq!(([orders.body(1), orders.body(2)], id()), ([order(7, 2), order(8, 0)], kept_id));
    let log = c.param("order", "newest").send("GET", "/changes", "").json()["commits"][1].take();
    assert_eq!((log["changes"].as_array().unwrap().len(), &log["changes"][1]["after"]), (2, &json!("8")), "{log}");
    orders.server.assert_sound();
}

#[test]
fn a_write_on_its_own_is_run_again_when_sql_overtakes_it() {
    let proxy = Proxy::to(&Database::shared());
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "xml");
    let c = &orders.collection;
    c.json("PUT", "", &orders.settings()).ok();
    let overtake = |write: &(dyn Fn() -> Reply + Sync), change: &str| {
        let slow = proxy.hold(1, |sql| sql.contains(".write_back("));
        thread::scope(|scope| {
            let write = scope.spawn(write);
            slow.wait();
            orders.sql(change);
            drop(slow);
            write.join().unwrap()
        })
    };
    let sell =
        || c.header("Idempotency-Key", "k").update("if (doc('1')/o/n = 0) then delete node doc('2')/o/m else ()");
    assert_eq!(overtake(&sell, &replace(1, "<n>0", "<n>1")).changes(), 0);
    assert_eq!(orders.body(2), order(0, 0));
    assert_eq!(overtake(&|| c.put("3", "<ours/>"), "INSERT INTO orders VALUES (3, '<sql/>')").status, 200);
    assert_eq!(orders.body(3), "<ours/>");
    let create = || c.header("If-None-Match", "*").put("4", "<ours/>");
    assert_eq!(overtake(&create, "INSERT INTO orders VALUES (4, '<two/><roots/>')").status, 412);
    assert_eq!((create().status, orders.body(4)), (412, "<two/><roots/>".into()));
    c.put("4", "<mended/>").ok();
    c.delete("4").ok();
    assert_eq!(create().status, 201);
    orders.assert_same();
    orders.server.assert_sound();
}

#[test]
fn a_revert_does_not_overwrite_a_row_that_is_no_document() {
    let orders = Orders::new("text", "");
    orders.collection.delete("1").ok();
    let revert = format!("/changes/{}/revert", orders.described()["version"]);
    orders.sql("INSERT INTO orders VALUES (1, '<unfinished>')");
    orders.collection.send("POST", &revert, "").refused(409, "conflict", "skipped_rows");
    assert_eq!(orders.body(1), "<unfinished>");
}

#[test]
fn a_request_that_waits_for_a_lock_keeps_no_row_from_sql() {
    let proxy = Proxy::to(&Database::shared());
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "xml");
    let c = &orders.collection;
    c.json("PUT", "", &orders.settings()).ok();
    let holder = c.begin(json!({}));
    holder.update(&set(2, "n", 5)).ok();
    let traps = [".write_back(", ".lock_source_rows("].map(|name| proxy.hold(1, move |sql| sql.contains(name)));
    thread::scope(|scope| {
        // It is overtaken twice, the second time with its row locked, and only then needs what the other has.
        let update = "replace value of node doc('1')/o/m with if (doc('1')/o/n < 2) then 1 else doc('2')/o/n";
        scope.spawn(|| c.param("lock_timeout_ms", 100_000).update(update).ok());
        for (n, trap) in (1..).zip(traps) {
            trap.wait();
            orders.sql(&format!("UPDATE orders SET body = '{}' WHERE id = 1", order(n, 0)));
        }
        let waits_for_holder = |lock: &Value| lock["waits_for"][0] == holder.id();
        wait_until("the wait", || {
            c.send("GET", "/locks", "").json()["locks"].as_array().unwrap().iter().any(waits_for_holder)
        });
        orders.sql("SET lock_timeout = '1500ms'; UPDATE orders SET status = 'sent' WHERE id = 1");
        holder.commit().ok();
    });
    assert_eq!(orders.body(1), order(2, 5));
}

#[test]
fn a_large_row_that_is_being_written_holds_up_no_small_one() {
    let proxy = Proxy::to(&Database::shared());
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "text");
    orders.sql("UPDATE orders SET body = '<o><n>0</n><m>0</m><p>' || repeat('x', 300000) || '</p></o>' WHERE id = 1");
    let c = &orders.collection;
    c.json("PUT", "", &orders.settings()).ok();
    let slow = proxy.hold(1, |sql| sql.contains(".write_back("));
    thread::scope(|scope| {
        scope.spawn(|| c.update(&set(1, "n", 1)).ok());
        slow.wait();
        c.update(&set(2, "n", 2)).ok();
        // The text that is on its way lacks this change, which comes in before it arrives.
        orders.sql("UPDATE orders SET body = replace(body, '<m>0', '<m>3') WHERE id = 1");
        assert_eq!(c.query("string(doc('1')/o/m)").values(), ["3"]);
        drop(slow);
    });
    assert!(orders.body(1).starts_with("<o><n>1</n><m>3</m>"));
    orders.assert_same();
}

#[test]
fn updates_of_one_part_of_a_row_all_succeed_while_sql_keeps_changing_another() {
    let (orders, is_done) = (Orders::new("text", ""), AtomicBool::new(false));
    let by_sql =
        "UPDATE orders SET body = regexp_replace(body, '<m>\\d+', '<m>' || substring(body from '<m>(\\d+)')::int + 1)";
    let count = thread::scope(|scope| {
        let sql = scope.spawn(|| {
            let mut session = orders.session("SELECT");
            (0..).take_while(|_| !is_done.load(Relaxed)).map(|_| session.run(by_sql)).count()
        });
        let increment = |_| orders.collection.update("replace value of node doc('1')/o/n with doc('1')/o/n + 1");
        let replies = Vec::from_iter((0..20).map(increment));
        is_done.store(true, Relaxed);
        replies.into_iter().for_each(|reply| drop(reply.ok()));
        sql.join().unwrap()
    });
    assert_eq!(orders.body(1), order(20, count as u32));
    orders.assert_same();
}

#[test]
fn writes_on_their_own_get_through_while_sql_keeps_changing_the_same_node() {
    let (orders, is_done) = (Orders::new("text", ""), AtomicBool::new(false));
    let by_sql = "UPDATE orders SET body = format('<o><n>%s</n><m>0</m></o>', substring(body from '\\d+')::int + 1) WHERE id = 1";
    let count = thread::scope(|scope| {
        let sql = scope.spawn(|| {
            let mut session = orders.session("SELECT");
            (0..).take_while(|_| !is_done.load(Relaxed)).map(|_| session.run(by_sql)).count()
        });
        let increment = |_| orders.collection.update("replace value of node doc('1')/o/n with doc('1')/o/n + 1");
        let writers = [(); 3].map(|()| scope.spawn(move || Vec::from_iter((0..5).map(increment))));
        let replies = writers.map(|writer| writer.join());
        is_done.store(true, Relaxed);
        replies.into_iter().flat_map(Result::unwrap).for_each(|reply| drop(reply.ok()));
        sql.join().unwrap()
    });
    assert_eq!(orders.body(1), order(15 + count as u32, 0));
}

#[test]
fn a_change_that_is_too_large_to_be_made_as_edits_comes_in_all_the_same() {
    let orders = Orders::unattached(Server::with(&["--cache-mb", "2", "--request-memory-mb", "4"]), "text");
    orders.sql(
        "INSERT INTO orders SELECT n, '<o>' || repeat('<p>abc</p>', 300) || '</o>' FROM generate_series(3, 202) n",
    );
    let settings = json!({"source": orders.settings()["source"]});
    orders.collection.json("PUT", "", &settings).ok();
    orders.sql("UPDATE orders SET body = replace(body, 'abc', 'abd')");
    orders.assert_same();
}

#[test]
fn a_row_is_not_skipped_for_the_label_paths_of_an_open_transaction() {
    let orders = Orders::unattached(Server::with(&["--max-label-paths", "40"]), "text");
    orders.collection.json("PUT", "", &orders.settings()).ok();
    let names = |prefix: &str, count| String::from_iter((0..count).map(|n| format!("<{prefix}{n}/>")));
    let open = orders.collection.begin(json!({}));
    open.update(&format!("insert node <x>{}</x> into doc('2')/o/m", names("a", 28))).ok();
    orders.sql(&format!("UPDATE orders SET body = '<o>{}</o>' WHERE id = 1", names("b", 15)));
    assert_eq!(orders.collection.query("count(doc('1')/o/*)").values(), ["15"]);
    assert_overtaken(open.commit());
}

#[test]
fn deleting_the_collection_lets_a_commit_at_the_table_end_first() {
    let proxy = Proxy::to(&Database::shared());
    let orders = Orders::unattached(Launch::on(&proxy.database()).start(), "text");
    orders.sql("UPDATE orders SET body = '<o><n>0</n><p>' || repeat('x', 300000) || '</p></o>' WHERE id = 1");
    let c = &orders.collection;
    c.json("PUT", "", &orders.settings()).ok();
    let slow = proxy.hold(1, |sql| sql.contains(".fence("));
    thread::scope(|scope| {
        scope.spawn(|| c.update(&set(1, "n", 1)).ok());
        slow.wait();
        scope.spawn(|| c.send("DELETE", "", "").ok());
        // Asking for its state gives the delete time to arrive.
        (0..5).for_each(|_| drop(orders.described()));
        drop(slow);
    });
    assert!(orders.body(1).starts_with("<o><n>1</n>"));
}

const ACCOUNTS: u32 = 8;

/// Moves money in a transaction, or in a write on its own. Any failure is left at that.
fn transfer(bank: &Client, random: &mut fastrand::Rng) -> Option<()> {
    let [from, to] = [random.u32(1..=ACCOUNTS / 2), random.u32(ACCOUNTS / 2 + 1..=ACCOUNTS)];
    let add = |id, amount| format!("replace value of node doc('{id}')/o/n with doc('{id}')/o/n + {amount}");
    let send =
        |client: &Client, path: &str, body: &str| client.try_send("POST", path, body).ok().filter(|it| it.status < 300);
    if random.bool() {
        return send(bank, "/update", &format!("{}, {}", add(from, -7), add(to, 7))).map(drop);
    }
    let id = send(bank, "/transactions", "")?.json()["id"].as_str()?.to_owned();
    let within = bank.param("txn", &id).param("lock_timeout_ms", 200);
    let moved = (|| {
        for (account, amount) in [(from, 5), (to, -5)] {
            let balance: i64 =
                send(&within, "/query", &format!("string(doc('{account}')/o/n)"))?.values()[0].parse().ok()?;
            send(&within, "/update", &format!("replace value of node doc('{account}')/o/n with {}", balance + amount))?;
        }
        send(bank, &format!("/transactions/{id}/commit"), "")
    })();
    send(bank, &format!("/transactions/{id}/rollback"), "");
    moved.map(drop)
}

#[test]
fn a_bank_keeps_its_total_under_both_kinds_of_writers_through_a_crash_and_a_failover() {
    let mut orders = Orders::unattached(Server::start(), "text");
    let balance = "substring(body from '<n>(-?\\d+)')::int";
    orders.sql(&format!(
        "DELETE FROM orders; INSERT INTO orders SELECT n, '{}' FROM generate_series(1, {ACCOUNTS}) n",
        order(100, 0)
    ));
    orders.collection.json("PUT", "", &orders.settings()).ok();
    let mut launch = Launch::on(&Database::shared());
    launch.schema.clone_from(&orders.server.launch.schema);
    launch.env.push(("TMPDIR", orders.server.launch.scratch().display().to_string()));
    let (mut other, total) = (launch.start(), (100 * ACCOUNTS).to_string());
    let (banks, table) = ([orders.collection.clone(), other.named("orders")], format!("{}.orders", orders.schema));
    let (is_done, counts) = (AtomicBool::new(false), [(); 3].map(|()| AtomicUsize::new(0)));
    let repeat = |count: &AtomicUsize, step: &mut dyn FnMut() -> bool| {
        while !is_done.load(Relaxed) {
            count.fetch_add(usize::from(step()), Relaxed);
        }
    };
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for (seed, bank) in (0..).zip(&banks) {
            let (mut random, counts, total) = (fastrand::Rng::with_seed(seed), &counts, &total);
            threads.push(scope.spawn(move || repeat(&counts[0], &mut || transfer(bank, &mut random).is_some())));
            threads.push(scope.spawn(move || {
                let sum = || bank.param("stale", seed == 0).try_send("POST", "/query", "sum(/o/n)").ok();
                let is_right = |reply: Reply| assert_eq!(reply.values(), [&**total]);
                repeat(&counts[1], &mut || sum().filter(|reply| reply.status == 200).map(is_right).is_some());
            }));
        }
        threads.push(scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(9);
            repeat(&counts[2], &mut || {
                let [from, to] = [random.u32(1..ACCOUNTS), ACCOUNTS];
                let sums = Database::shared().try_sql(&format!(
                    "UPDATE {table} SET body = format('<o><n>%s</n><m>0</m></o>', {balance} + CASE id WHEN {to} THEN 3 ELSE -3 END)
                     WHERE id IN ({from}, {to}); SELECT sum({balance}) FROM {table}"
                ));
                sums.map(|sums| assert_eq!(sums, [&*total])).is_ok()
            });
        }));
        let go_on = || {
            let goals = counts.each_ref().map(|count| count.load(Relaxed) + 15);
            let has_failed = || threads.iter().any(|thread| thread.is_finished());
            wait_until("progress", || {
                has_failed() || counts.iter().zip(goals).all(|(count, goal)| count.load(Relaxed) >= goal)
            });
        };
        // The threads must end even if this one fails.
        let crashes = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            go_on();
            orders.server.kill9();
            go_on();
            orders.server.restart();
            other.restart();
            go_on();
        }));
        is_done.store(true, Relaxed);
        crashes.unwrap();
    });
    let sum = wait_for("an owner", || Some(orders.collection.query("sum(/o/n)")).filter(|reply| reply.status == 200));
    assert_eq!([sum.values(), orders.sql(&format!("SELECT sum({balance}) FROM orders"))], [[&*total]; 2]);
    orders.assert_same();
    orders.server.assert_sound();
}

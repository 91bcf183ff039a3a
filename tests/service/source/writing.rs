//! Commits write rows back, or fail alone.

use std::thread;

use serde_json::json;

use super::{Orders, order, set};

#[test]
fn commits_update_insert_and_delete_rows_and_do_not_echo() {
    for kind in ["xml", "text"] {
        let orders = Orders::new(kind, "");
        let collection = &orders.collection;
        assert_eq!(collection.get("1").text(), order(0, 0));
        collection.update(&set(1, "n", 5)).ok();
        assert_eq!(collection.put("3", "<?xml version='1.0' encoding='UTF-8'?>\n<o  a='ü'/>").status, 201);
        collection.delete("2").ok();
        let version = orders.described()["version"].take();
        assert_eq!(
            orders.sql("SELECT id, body::text, status FROM orders ORDER BY id"),
            [format!("1|{}|paid", order(5, 0)), "3|<?xml version='1.0' encoding='UTF-8'?>\n<o  a='ü'/>|new".into()]
        );
        orders.settle();
        assert_eq!(orders.described()["version"], version);
        for name in ["x", "04", "99999999999"] {
            assert_eq!(collection.put(name, "<o/>").code(), "conflict");
            assert_eq!(collection.get(name).status, 404);
        }
    }
}

#[test]
fn a_row_gets_one_commit_and_nothing_of_another_transaction() {
    let mut orders = Orders::new("xml", "");
    let [first, second, open] = [(); 3].map(|()| orders.collection.begin(json!({})));
    first.update(&set(1, "n", 1)).ok();
    second.update(&set(1, "m", 2)).ok();
    open.update(&set(2, "n", 3)).ok();
    open.put("3", "<o/>").ok();
    assert_eq!(orders.body(1), order(0, 0));
    second.commit().ok();
    assert_eq!(orders.body(1), order(0, 2));
    first.commit().ok();
    assert_eq!(orders.body(1), order(1, 2));
    orders.server.restart();
    assert_eq!(orders.body(2), order(0, 0));
    orders.assert_same();
    orders.server.assert_sound();
}

#[test]
fn a_row_is_not_written_without_its_commit_marker() {
    let orders = Orders::new("xml", "");
    let transaction = orders.collection.begin(json!({}));
    transaction.update(&set(1, "n", 1)).ok();
    orders.server.sql("ALTER TABLE outcomes ADD CHECK (false)");
    assert_eq!(transaction.commit().status, 503);
    assert_eq!((orders.body(1), orders.collection.get("1").text()), (order(0, 0), &*order(0, 0)));
}

const RULES: &str = "
    ALTER TABLE orders ADD CONSTRAINT no_13 CHECK (body NOT LIKE '%>13<%');
    CREATE TABLE lines (id integer REFERENCES orders DEFERRABLE INITIALLY DEFERRED); INSERT INTO lines VALUES (2);
    CREATE TABLE audit (id integer);
    CREATE FUNCTION rule() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$ BEGIN
        INSERT INTO audit VALUES (NEW.id);
        IF NEW.body LIKE '%>14<%' THEN RAISE 'no fourteen'; END IF;
        IF NEW.body LIKE '%>15<%' THEN RETURN NULL; END IF;
        NEW.body := replace(NEW.body, '>16<', '>17<');
        RETURN NEW;
    END $$;
    CREATE TRIGGER rule BEFORE UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION rule()";

#[test]
fn a_refusal_fails_one_commit_and_leaves_no_trace() {
    let orders = Orders::new("text", RULES);
    let (collection, version) = (&orders.collection, orders.described()["version"].take());
    let bystander = collection.begin(json!({}));
    bystander.update(&set(1, "m", 1)).ok();
    for (value, cause) in [(13, "no_13"), (14, "no fourteen"), (15, "kept the row")] {
        let transaction = collection.begin(json!({}));
        transaction.update(&format!("{}, {}", set(1, "n", 1), set(2, "n", value))).ok();
        for reply in [transaction.commit(), collection.header("Idempotency-Key", "k").update(&set(2, "n", value))] {
            assert!(reply.code() == "conflict" && reply.text().contains(cause), "{reply:?}");
        }
        assert_eq!(
            collection.send("GET", &format!("/transactions/{}", transaction.id()), "").json()["state"],
            "aborted"
        );
    }
    assert!(collection.delete("2").text().contains("foreign key"));
    assert_eq!((orders.described()["version"].take(), orders.sql("TABLE audit")), (version, vec![]));
    bystander.commit().ok();
    assert_eq!((orders.body(1), orders.sql("TABLE audit")), (order(0, 1), vec!["1".into()]));
    orders.assert_same();
    orders.server.assert_sound();
}

#[test]
fn what_a_trigger_makes_of_a_row_shows() {
    let orders = Orders::new("text", RULES);
    orders.collection.update(&set(1, "n", 16)).ok();
    orders.assert_same();
    assert_eq!(orders.collection.get("1").text(), order(17, 0));
}

#[test]
fn refusals_among_concurrent_commits_fail_alone() {
    let orders = Orders::new("text", RULES);
    thread::scope(|scope| {
        for (id, child) in [(1, "n"), (1, "m"), (2, "n"), (2, "m")] {
            let collection = &orders.collection;
            scope.spawn(move || {
                for value in [1, 13, 2, 14, 3, 15].repeat(5).into_iter().chain([9]) {
                    assert_eq!(collection.update(&set(id, child, value)).status, if value < 10 { 200 } else { 409 });
                }
            });
        }
    });
    assert_eq!([orders.body(1), orders.body(2)], [order(9, 9), order(9, 9)]);
    assert_eq!(orders.sql("SELECT count(*) FROM audit"), ["64"]);
    orders.assert_same();
}

#[test]
fn a_racing_sql_write_is_never_overwritten() {
    let orders = Orders::new("xml", "");
    for (id, race) in [
        (1, "UPDATE orders SET body = '<sql/>' WHERE id = 1"),
        (2, "DELETE FROM orders WHERE id = 2"),
        (3, "INSERT INTO orders VALUES (3, '<sql/>')"),
        (1, "ALTER TABLE orders DISABLE TRIGGER USER; UPDATE orders SET body = '<unseen/>' WHERE id = 1"),
    ] {
        let transaction = orders.collection.begin(json!({}));
        transaction.put(&id.to_string(), "<ours/>").ok();
        orders.sql(race);
        assert_eq!(transaction.commit().code(), "conflict", "{race}");
        assert_ne!(orders.body(id), "<ours/>");
        orders.assert_same();
    }
}

#[test]
fn a_commit_waits_for_a_locked_row_while_others_go_on() {
    let orders = Orders::new("xml", "");
    for (change, status) in [("status = 'sent'", 200), ("body = '<sql/>'", 409)] {
        let transaction = orders.collection.begin(json!({}));
        transaction.update(&set(1, "n", status)).ok();
        let mut session = orders.session(&format!("BEGIN; UPDATE orders SET {change} WHERE id = 1"));
        thread::scope(|scope| {
            let commit = scope.spawn(|| transaction.commit());
            orders.collection.update(&set(2, "n", status)).ok();
            session.run("COMMIT");
            assert_eq!(u32::from(commit.join().unwrap().status), status);
        });
    }
    let _session = orders.session("BEGIN; SELECT FROM orders WHERE id = 2 FOR UPDATE");
    assert!(orders.collection.update(&set(2, "n", 1)).text().contains("held a lock"));
    orders.assert_same();
}

#[test]
fn increments_from_both_sides_all_count() {
    let orders = Orders::new("text", "");
    let by_sql = "UPDATE orders SET body = format('<o><n>%s</n><m>0</m></o>', substring(body from '\\d+')::int + 1) WHERE id = 1";
    thread::scope(|scope| {
        scope.spawn(|| (0..20).for_each(|_| drop(orders.sql(by_sql))));
        for _ in 0..2 {
            scope.spawn(|| {
                let increment = || orders.collection.update("replace value of node doc('1')/o/n with doc('1')/o/n + 1");
                std::iter::repeat_with(increment).take(20).for_each(|reply| drop(reply.ok()));
            });
        }
    });
    assert_eq!(orders.body(1), order(60, 0));
    orders.assert_same();
}

#[test]
fn a_merge_and_a_revert_are_written_back() {
    let orders = Orders::new("xml", "");
    let collection = &orders.collection;
    let saving = collection.param("base", collection.get("1").header("etag").unwrap());
    orders.sql(&format!("UPDATE orders SET body = '{}' WHERE id = 1", order(0, 7)));
    orders.settle();
    let saved = saving.put("1", order(5, 0)).ok().json();
    assert_eq!((&saved["merged"], orders.body(1)), (&json!(true), order(5, 7)));
    collection.delete("2").ok();
    for version in [saved["version"].clone(), orders.described()["version"].take()] {
        collection.send("POST", &format!("/changes/{version}/revert"), "").ok();
    }
    assert_eq!([orders.body(1), orders.body(2)], [order(0, 7), order(0, 0)]);
    orders.assert_same();
}

//! What a write-back sets off in the database, and what the database says to it.

use serde_json::json;

use super::{Orders, order, set};

/// A trigger that runs this statement after each update that no trigger has made.
fn after_update(statement: &str) -> String {
    format!(
        "CREATE FUNCTION then_do() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT
         AS $$ BEGIN {statement}; RETURN NULL; END $$;
         CREATE TRIGGER then_do AFTER UPDATE ON orders FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION then_do()"
    )
}

#[test]
fn a_commit_leaves_no_entry_but_shows_in_another_collection() {
    for more in [String::new(), after_update("NULL")] {
        let orders = Orders::new("xml", &more);
        orders.settle();
        // This counts the entries that outlast their own transaction.
        orders.server.sql(
            "CREATE SEQUENCE outlasted;
             CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT
             AS $$ BEGIN PERFORM nextval('outlasted'); RETURN NULL; END $$;
             CREATE TRIGGER tally AFTER DELETE ON source_changes FOR EACH ROW
             WHEN (OLD.writer <> pg_current_xact_id()) EXECUTE FUNCTION tally()",
        );
        orders.collection.update(&set(1, "n", 1)).ok();
        orders.collection.put("3", "<o/>").ok();
        orders.collection.delete("2").ok();
        orders.settle();
        assert_eq!(orders.server.sql("SELECT is_called::text FROM outlasted"), ["false"]);

        let other = orders.in_front_of("orders", &json!("id"));
        orders.collection.update(&set(1, "n", 2)).ok();
        other.update(&set(1, "m", 3)).ok();
        assert_eq!(orders.collection.get("1").text(), order(2, 3));
    }
}

#[test]
fn what_triggers_and_cascades_do_to_other_rows_shows() {
    let orders = Orders::new("xml", &after_update("UPDATE orders SET body = NEW.body WHERE id = 2"));
    orders.collection.update(&set(1, "n", 4)).ok();
    assert_eq!(orders.collection.get("2").text(), order(4, 0));

    let orders = Orders::new(
        "xml",
        "ALTER TABLE orders ADD parent integer REFERENCES orders ON DELETE CASCADE; UPDATE orders SET parent = 1 WHERE id = 2",
    );
    orders.collection.delete("1").ok();
    assert_eq!(orders.collection.get("2").status, 404);
    orders.server.assert_sound();
}

#[test]
fn a_commit_of_several_portions_is_not_overtaken_by_its_own_triggers() {
    let more = "INSERT INTO orders SELECT n, '<o><n>0</n></o>' FROM generate_series(3, 5200) n";
    let mark = "UPDATE orders SET body = '<marked/>' WHERE id IN (2, 999) AND NEW.id = 1";
    let orders = Orders::new("xml", &format!("{more}; {}", after_update(mark)));
    orders.collection.update("for $n in /o/n except doc('2')/o/n return replace value of node $n with 1").ok();
    assert_eq!(orders.collection.query("count(/o[n = 0]), name(doc('2')/*)").values(), ["0", "marked"]);
    orders.assert_same();
}

#[test]
fn what_the_type_xml_refuses_is_explained() {
    let orders = Orders::new("xml", "");
    let deep = "<a>".repeat(400) + &"</a>".repeat(400);
    for (text, cause) in [("\u{feff}<?xml version='1.0'?><o/>", "byte order mark"), (&deep, "depth")] {
        let transaction = orders.collection.begin(json!({}));
        transaction.put("1", "<fine/>").ok();
        transaction.put("7", text).ok();
        let reply = transaction.commit();
        reply.refused(409, "conflict", cause);
        assert!(reply.text().contains(r#"the document \"7\""#), "{reply:?}");
    }
    orders.assert_same();
}

#[test]
fn a_row_that_may_be_on_its_way_in_is_not_written_even_if_it_is_as_last_seen() {
    let mut orders = Orders::new("xml", "");
    orders.settle();
    orders.server.kill9();
    orders.sql(&format!("UPDATE orders SET body = '<x/>' WHERE id = 1; UPDATE orders SET body = '{}'", order(0, 0)));
    let verdict = |key: u32| {
        orders.server.sql(&format!(
            "SELECT verdict FROM sources, write_back(collection_id, '{{{key}}}', '{{<o/>}}', true, true)"
        ))
    };
    assert_eq!([1, 2].map(verdict), [["behind"], ["written"]]);
}

//! `xmltm check` compares a collection with its table.

use super::Orders;

impl Orders {
    fn findings(&self) -> String {
        let checked = self.server.check();
        assert!(!checked.status.success(), "{checked:?}");
        String::from_utf8(checked.stdout).unwrap()
    }
}

#[test]
fn rows_that_differ_are_found_and_taken_in_again() {
    let orders = Orders::new("text", "INSERT INTO orders SELECT n, '<o/>' FROM generate_series(3, 5) n");
    orders.settle();
    // A role that may delete entries may also keep the trigger from making them.
    orders.server.sql(&format!(
        "SELECT set_config('xmltm.silenced', trigger_routine(collection_id), true) FROM sources;
         UPDATE {0}.orders SET body = '<unseen/>' WHERE id IN (1, 2); DELETE FROM {0}.orders WHERE id IN (3, 4);
         INSERT INTO {0}.orders VALUES (6, '<o/>'), (7, '<o/>');
         UPDATE source_rows SET digest = digest('<unseen/>') WHERE key = '2';
         UPDATE source_rows SET key = '7' WHERE key = '4'",
        orders.schema
    ));
    let findings = orders.findings();
    for (key, problem) in [
        (1, "SQL has changed the row"),
        (2, "the document's text is not that of its row"),
        (3, "SQL has changed the row"),
        (4, "the document has no row"),
        (6, "SQL has changed the row"),
        (7, "the row has no document"),
    ] {
        assert!(findings.contains(&format!("\"{key}\": {problem}")), "{key}: {findings}");
    }
    assert!(!findings.contains("\"5\""), "{findings}");
    let repaired = orders.server.launch.command("check").arg("--repair").output().unwrap();
    assert!(repaired.status.success(), "{repaired:?}");
    orders.assert_same();
    orders.server.assert_sound();
}

#[test]
fn what_is_pending_skipped_or_rewritten_on_the_way_in_is_sound() {
    let mut orders = Orders::new(
        "text",
        "INSERT INTO orders VALUES (3, '<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><o/>'), (4, '<'), (5, NULL)",
    );
    orders.settle();
    orders.server.kill9();
    for change in ["SELECT", "UPDATE orders SET id = 9, body = '<new/>' WHERE id = 1", "TRUNCATE orders"] {
        orders.sql(change);
        orders.server.assert_sound();
    }
    orders.sql("DROP TABLE orders");
    assert!(orders.findings().contains("the source cannot be compared: there is no table"));
}

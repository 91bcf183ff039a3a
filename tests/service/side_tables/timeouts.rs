//! The timeouts that a role or a database has do not cut XMLTM's work short.

use serde_json::json;

use super::{add, prices, problem, shop};
use crate::support::{Database, Launch, Session};

#[test]
fn a_lock_on_a_side_table_costs_that_table_alone_whatever_the_roles_timeouts() {
    let cluster = Database::own();
    cluster.sql("CREATE ROLE hurried LOGIN; GRANT CREATE ON DATABASE postgres TO hurried");
    let timeouts = "SELECT name FROM pg_settings WHERE name ~ '^(statement|lock|idle_.*session|transaction)_timeout$'";
    let timeouts = cluster.sql(timeouts);
    for name in &timeouts {
        cluster.sql(&format!("ALTER ROLE hurried SET {name} = '1s'"));
    }
    let server = Launch::on(&Database::at(format!("{}&user=hurried", cluster.url()))).start();
    let collection = server.collection(json!({}));
    collection.put("a", shop(2)).ok();
    let (locked, watched) = (add(&collection, "locked", &prices()), add(&collection, "watched", &prices()));
    cluster.sql(&format!(
        "CREATE TABLE seen (name text, source text); GRANT INSERT ON seen TO hurried;
         CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO public.seen SELECT name, source FROM pg_settings WHERE name LIKE '%timeout'; RETURN NULL;
         END $$;
         CREATE TRIGGER see AFTER UPDATE ON {watched} EXECUTE FUNCTION see()"
    ));
    let bystander = collection.begin(json!({}));
    bystander.put("b", "<b/>").ok();

    let _holder = Session::open(&cluster, &format!("BEGIN; LOCK TABLE {locked}"));
    collection.update("replace value of node doc('a')/shop/item[@id = 1]/price with 7").ok();
    bystander.commit().ok();
    assert!(problem(&collection, "locked").as_str().unwrap().contains("lock timeout"));
    assert_eq!(cluster.sql(&format!("SELECT price FROM {watched} ORDER BY id")), ["7", "2"]);
    for name in &timeouts {
        assert_eq!(
            cluster.sql(&format!("SELECT DISTINCT source FROM seen WHERE name = '{name}'")),
            ["session"],
            "{name}"
        );
    }
}

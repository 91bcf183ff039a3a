//! A large batch goes to PostgreSQL in several statements, and is still stored whole or not at all.

use serde_json::json;

use crate::support::{Client, Server};

const GROW: &str = "for $b in /a/b return replace value of node $b with string-join(for $i in 1 to 1000 return $b, '')";

/// A collection in which `GROW` writes 12 MB, and a table `calls` with a row for each statement that stores something.
fn watched(server: &Server) -> Client {
    let shop = server.collection(json!({}));
    shop.put("a", format!("<a>{}</a>", format!("<b>{}</b>", "x".repeat(100)).repeat(120))).ok();
    server.sql(
        "CREATE TABLE calls (transaction bigint DEFAULT txid_current());
         CREATE FUNCTION note_call() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT
         AS 'BEGIN INSERT INTO calls DEFAULT VALUES; RETURN NULL; END';
         CREATE TRIGGER note_call AFTER UPDATE OF version ON leases FOR EACH ROW EXECUTE FUNCTION note_call()",
    );
    shop
}

/// The statements and the storage transactions since the last look.
fn calls(server: &Server) -> [usize; 2] {
    let counts = ["*", "DISTINCT transaction"].map(|what| server.sql(&format!("SELECT count({what}) FROM calls")));
    server.sql("DELETE FROM calls");
    counts.map(|count| count[0].parse().unwrap())
}

#[track_caller]
fn assert_divided(server: &Server, least: usize) {
    let [statements, transactions] = calls(server);
    assert!(statements >= least && transactions == 1, "{statements} statements in {transactions} transactions");
}

fn length(shop: &Client) -> Vec<String> {
    shop.query("string-length(/a)").values()
}

#[test]
fn images_before_images_and_redo_are_divided_and_an_ordinary_batch_is_not() {
    let mut server = Server::start();
    let shop = watched(&server);
    shop.update("insert node <c/> into /a").ok();
    assert_eq!(calls(&server), [1, 1]);
    shop.update(GROW).ok();
    assert_divided(&server, 3);

    let open = shop.begin(json!({}));
    open.update("for $b in /a/b return replace value of node $b with concat($b, 'y')").ok();
    // Redo of 12 MB in one record, before-images of 12 MB, and images of 12 MB.
    assert_divided(&server, 6);
    server.assert_sound();
    server.kill9();
    server.restart();
    assert_eq!(length(&shop), ["12000000"]);
    server.assert_sound();
}

#[test]
fn a_batch_whose_third_statement_fails_leaves_nothing() {
    let server = Server::start();
    let shop = watched(&server);
    server.sql("ALTER TABLE calls ADD number serial CHECK (number <> 3)");
    shop.update(GROW).refused(503, "unavailable", "rolled back");
    assert_eq!(length(&shop), ["12000"]);
    server.assert_sound();
    shop.update(GROW).ok();
    assert_eq!(length(&shop), ["12000000"]);
}

#[test]
fn the_side_table_rows_of_one_fragment_are_divided() {
    let server = Server::start();
    let shop = server.collection(json!({}));
    let mapping = json!({"from": "//a", "columns": [{"name": "value", "path": ".", "type": "text"}]});
    let table = shop.json("PUT", "/side-tables/all", &mapping).ok().json()["table"].as_str().unwrap().to_owned();
    server.sql(&format!(
        "CREATE TABLE calls (transaction bigint DEFAULT txid_current());
         CREATE FUNCTION note_call() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT
         AS 'BEGIN INSERT INTO calls DEFAULT VALUES; RETURN NULL; END';
         CREATE TRIGGER note_call AFTER INSERT ON {table} EXECUTE FUNCTION note_call()"
    ));
    shop.put("a", "<a>".repeat(400) + &"x".repeat(30_000) + &"</a>".repeat(400)).ok();
    assert_divided(&server, 3);
    assert_eq!(server.sql(&format!("SELECT sum(length(value)) FROM {table}")), ["12000000"]);
}

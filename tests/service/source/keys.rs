//! Keys of several columns, keys that the table makes itself, and the names that they give to documents.

use serde_json::{Value, json};

use super::Orders;
use crate::support::{Client, Database, Launch, Server, encode};

impl Orders {
    /// A further collection, in front of the column `body` of another table.
    pub(super) fn in_front_of(&self, table: &str, key: &Value) -> Client {
        let source = json!({"table": format!("{}.{table}", self.schema), "key": key, "column": "body"});
        let collection = self.server.collection(json!({"source": source}));
        assert_eq!(collection.send("GET", "", "").json()["source"], source);
        collection
    }
}

fn names(collection: &Client) -> Vec<String> {
    let listed = collection.send("GET", "/documents", "").ok().json();
    listed["documents"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn the_columns_of_a_key_are_escaped_and_joined() {
    let orders = Orders::unattached(Server::start(), "xml");
    orders.sql(
        "CREATE TABLE lines (shop text, n smallint, body xml, UNIQUE (n, shop));
         INSERT INTO lines VALUES ('x/y', 1, '<a/>'), ('%2F', -2, '<b/>'), ('', 3, '<c/>'), (NULL, 4, '<d/>')",
    );
    let lines = orders.in_front_of("lines", &json!(["shop", "n"]));
    assert_eq!(names(&lines), ["%252F/-2", "/3", "x%2Fy/1"]);
    let document = |method, name: &str, body| lines.send(method, &format!("/documents/{}", encode(name)), body);
    document("PUT", "5%25%2F/7", "<new/>").ok();
    document("PUT", "%252F/-2", "<changed/>").ok();
    document("DELETE", "x%2Fy/1", "").ok();
    assert_eq!(
        orders.sql("SELECT shop, body FROM lines WHERE n <> 4 ORDER BY n"),
        ["%2F|<changed/>", "|<c/>", "5%/|<new/>"]
    );
    for name in ["a", "a/1/2", "a/b", "a/01", "a/40000", "5%/1", "%2f/1"] {
        document("PUT", name, "<no/>").refused(409, "conflict", "is not a key");
    }
    orders.sql("UPDATE lines SET shop = 'z' WHERE n IN (3, 4)");
    assert_eq!(names(&lines), ["%252F/-2", "5%25%2F/7", "z/3", "z/4"]);
    orders.server.assert_sound();
}

#[test]
fn one_column_is_escaped_only_if_it_is_given_as_a_list() {
    let orders = Orders::unattached(Server::start(), "xml");
    orders.sql("CREATE TABLE files (path text PRIMARY KEY, body xml); INSERT INTO files VALUES ('a/1%', '<a/>')");
    assert_eq!(names(&orders.in_front_of("files", &json!("path"))), ["a/1%"]);
    assert_eq!(names(&orders.in_front_of("files", &json!(["path"]))), ["a%2F1%25"]);
}

#[test]
fn a_list_that_is_no_key_is_refused() {
    let orders = Orders::unattached(Server::start(), "xml");
    for (key, cause) in [
        (json!([]), "1 to 32 columns"),
        (json!(["id", "id"]), "twice"),
        (json!(["status"]), "unique"),
        (json!(["id", "body"]), "has the type xml"),
        (json!(["id", "none"]), "has no column"),
        (json!(["id", 1]), "a list of such names"),
    ] {
        let mut settings = orders.settings();
        settings["source"]["key"] = key;
        orders.collection.json("PUT", "", &settings).refused(400, "bad-request", cause);
    }
}

#[test]
fn a_put_gives_its_name_to_an_identity_and_must_agree_with_a_generated_key() {
    let orders = Orders::unattached(Server::start(), "xml");
    orders.sql(
        "CREATE TABLE counted (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body xml);
         CREATE TABLE derived (id text GENERATED ALWAYS AS (substring(body from '<(.)')) STORED PRIMARY KEY, body text)",
    );
    let counted = orders.in_front_of("counted", &json!("id"));
    counted.put("70", "<a/>").ok();
    orders.sql("INSERT INTO counted (body) VALUES ('<b/>')");
    assert_eq!(names(&counted), ["1", "70"]);

    let derived = orders.in_front_of("derived", &json!("id"));
    derived.put("a", "<a/>").ok();
    derived.put("a", "<a>1</a>").ok();
    for name in ["a", "b"] {
        derived.put(name, "<c/>").refused(409, "conflict", "another name");
    }
    assert_eq!(orders.sql("TABLE derived"), ["a|<a>1</a>"]);
}

#[test]
fn domains_keep_their_rules_and_a_name_is_never_rounded_or_cut() {
    let orders = Orders::unattached(Server::start(), "xml");
    orders.sql(
        "CREATE DOMAIN price AS numeric(4, 1); CREATE DOMAIN positive AS price CHECK (VALUE > 0); CREATE DOMAIN page AS xml;
         CREATE TABLE prices (id positive PRIMARY KEY, body page); INSERT INTO prices VALUES (1, '<a/>');
         CREATE TABLE codes (id char(3) COLLATE \"POSIX\" PRIMARY KEY, body text); INSERT INTO codes VALUES ('a', '<a/>')",
    );
    let [prices, codes] = ["prices", "codes"].map(|table| orders.in_front_of(table, &json!("id")));
    for (collection, name) in [(&prices, "1.0"), (&prices, "2.5"), (&codes, "a"), (&codes, "bb")] {
        collection.put(name, "<b/>").ok();
    }
    prices.put("1", "<c/>").refused(409, "conflict", "1.0");
    prices.put("-1.0", "<c/>").refused(409, "conflict", "positive");
    codes.put("long", "<c/>").refused(409, "conflict", "is not a key");
    assert_eq!(orders.sql("TABLE prices ORDER BY id"), ["1.0|<b/>", "2.5|<b/>"]);
    assert_eq!(names(&codes), ["a", "bb"]);
}

#[test]
fn all_works_where_all_identifiers_are_quoted() {
    let database = Database::own();
    database.sql(
        "ALTER DATABASE postgres SET quote_all_identifiers = on;
         CREATE TABLE orders (id uuid PRIMARY KEY, body xml); INSERT INTO orders VALUES (gen_random_uuid(), '<o>1</o>')",
    );
    let mut server = Launch::on(&database).start();
    let source = json!({"source": {"table": "orders", "key": "id", "column": "body"}});
    server.named("c").json("PUT", "", &source).ok();
    let mapping = json!({"from": "/o", "columns": [{"name": "n", "path": ".", "type": "numeric", "index": true}]});
    server.named("c").json("PUT", "/side-tables/t", &mapping).ok();
    // This is how a release that did not turn the setting off noted a side table's columns.
    server.sql("UPDATE side_tables SET shape = shape('side_c__t')");
    server.restart();
    let collection = server.named("c");
    database.sql("UPDATE orders SET body = '<o>2</o>'");
    collection.update("replace value of node /o with /o + 1").ok();
    assert_eq!(collection.send("GET", "/side-tables/t", "").json()["problem"], json!(null));
    assert_eq!(server.sql("SELECT n, xml, body FROM side_c__t, xml_c, public.orders"), ["3|<o>3</o>|<o>3</o>"]);
    server.assert_sound();
}

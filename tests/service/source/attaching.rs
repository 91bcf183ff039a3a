//! Which tables can be a source, what that takes, and what is left afterwards.

use std::thread;

use serde_json::json;

use super::Orders;
use crate::support::{Database, Launch, Proxy, Raw, Server, wait_until};

#[test]
fn a_table_that_will_not_do_leaves_no_collection() {
    let orders = Orders::unattached(Server::start(), "xml");
    orders.sql("CREATE VIEW v AS TABLE orders; CREATE TABLE days (day date PRIMARY KEY, n integer UNIQUE, body xml)");
    let user = |table: &str| format!("{}.{table}", orders.schema);
    for (table, key, column, cause) in [
        (user("none"), "id", "body", "there is no table"),
        (user("orders; DROP TABLE days"), "id", "body", "there is no table"),
        ("\0".into(), "id", "body", "0x00"),
        (user("v"), "id", "body", "plain one"),
        (user("orders"), "ID", "body", "has no column"),
        (user("orders"), "id", "body::text", "has no column"),
        (user("orders"), "status", "body", "unique"),
        (user("days"), "day", "body", "has the type date"),
        (user("days"), "n", "day", "must be xml or text"),
        (format!("{}.collections", orders.server.launch.schema), "id", "name", "cannot be in the schema"),
    ] {
        let reply =
            orders.collection.json("PUT", "", &json!({"source": {"table": table, "key": key, "column": column}}));
        assert!(reply.status == 400 && reply.text().contains(cause), "{table}: {reply:?}");
        assert_eq!(orders.collection.send("GET", "", "").status, 404);
    }
}

#[test]
fn a_document_that_is_stored_while_a_table_is_being_refused_stays() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).start();
    let (collection, mut writer) = (server.named("c"), Raw::to(&server));
    let attaching = proxy.hold(1, |sql| sql.contains("attach_source"));
    let settings = json!({"source": {"table": "public.misspelt", "key": "id", "column": "body"}});
    thread::scope(|scope| {
        let refused = scope.spawn(|| collection.json("PUT", "", &settings));
        attaching.wait();
        writer.send("PUT /v1/collections/c/documents/d", "<d/>");
        server.client().send("GET", "/v1/collections", "").ok();
        drop(attaching);
        assert_eq!(refused.join().unwrap().status, 400);
    });
    writer.reply().ok();
    assert_eq!(collection.get("d").ok().text(), "<d/>");
}

#[test]
fn settings_and_a_source_are_taken_together_or_not_at_all() {
    let mut orders = Orders::unattached(Server::start(), "xml");
    orders.collection.json("PUT", "", &json!({})).ok();
    let before = orders.described();
    let mut settings = orders.settings();
    settings["lock_depth"] = 0.into();
    let mut misspelt = settings.clone();
    misspelt["source"]["column"] = "bdoy".into();
    assert_eq!(orders.collection.json("PUT", "", &misspelt).status, 400);
    assert_eq!(orders.described(), before);

    let open = orders.collection.begin(json!({}));
    assert_eq!(orders.collection.json("PUT", "", &settings).code(), "conflict");
    assert_eq!(orders.described(), before);
    open.rollback().ok();

    orders.collection.json("PUT", "", &settings).ok();
    orders.server.restart();
    orders.collection = orders.server.named("orders");
    let after = orders.described();
    assert_eq!([&after["lock_depth"], &after["source"]], [&settings["lock_depth"], &settings["source"]]);
    orders.assert_same();
}

#[test]
fn only_an_empty_collection_takes_a_source_and_keeps_it() {
    let orders = Orders::unattached(Server::start(), "xml");
    let put = |settings| orders.collection.json("PUT", "", &settings);
    orders.collection.put("a", "<a/>").ok();
    assert_eq!(put(orders.settings()).code(), "conflict");
    orders.collection.delete("a").ok();
    for settings in [orders.settings(), orders.settings(), json!({"fragment_nodes": 9})] {
        assert_eq!(put(settings).ok().json()["source"], orders.settings()["source"]);
    }
    assert_eq!(put(json!({"source": {"table": "other", "key": "id", "column": "body"}})).code(), "conflict");
    orders.assert_same();
}

#[test]
fn names_are_quoted() {
    let orders = Orders::unattached(Server::start(), "xml");
    let (table, key, column) = ("Odd \"; --%s'", "$1 %I \"k\"", "$trigger$'\\");
    let [t, k, c] = [table, key, column].map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
    orders.sql(&format!(
        "CREATE TABLE {t} ({k} text UNIQUE, {c} xml); INSERT INTO {t} VALUES ('a', '<a/>'), (NULL, '<n/>')"
    ));
    let collections = [&t, table].map(|table| {
        orders.server.collection(
            json!({"source": {"table": format!("{}.{table}", orders.schema), "key": key, "column": column}}),
        )
    });
    collections[0].put("'); DROP TABLE orders; --", "<b>'$1%s</b>").ok();
    orders.sql(&format!("UPDATE {t} SET {c} = '<c/>' WHERE {k} = 'a'"));
    for collection in collections {
        wait_until("both rows", || collection.query("/*").values() == ["<b>'$1%s</b>", "<c/>"]);
    }
}

#[test]
fn a_plain_role_is_told_each_privilege_and_leaves_the_table_as_it_was() {
    let database = Database::own();
    database.sql(
        "CREATE ROLE front LOGIN; CREATE ROLE clerk; CREATE SCHEMA front AUTHORIZATION front; CREATE SCHEMA shop;
         CREATE TABLE shop.orders (id uuid PRIMARY KEY, body xml); INSERT INTO shop.orders VALUES (gen_random_uuid(), '<o/>');
         GRANT USAGE ON SCHEMA shop TO clerk; GRANT ALL ON shop.orders TO clerk",
    );
    let mut launch = Launch::on(&Database::at(database.url().replace("user=xmltm", "user=front")));
    launch.schema = "front".into();
    let server = launch.start();
    let collection = server.named("orders");
    let attach =
        || collection.json("PUT", "", &json!({"source": {"table": "shop.orders", "key": "id", "column": "body"}}));
    let name = "00000000-0000-0000-0000-000000000001";
    let (put, delete) = (|| collection.put(name, "<new/>"), || collection.delete(name));
    let lacks = |privilege: &str, object: &str, said: &str| {
        assert!(said.contains(&format!("front lacks the {privilege} privilege on")), "{said}");
        database.sql(&format!("GRANT {privilege} ON {object} TO front"));
    };
    lacks("USAGE", "SCHEMA shop", attach().text());
    for privilege in ["SELECT", "UPDATE", "TRIGGER"] {
        lacks(privilege, "shop.orders", attach().text());
    }
    assert_eq!(attach().ok().json()["documents"], 1);
    lacks("INSERT", "shop.orders", put().text());
    put().ok();
    lacks("DELETE", "shop.orders", delete().text());
    delete().ok();

    collection.json("PUT", "/side-tables/t", &json!({"from": "/*", "columns": [{"name": "n", "path": "@n"}]})).ok();
    database.sql(&format!(
        "SET ROLE clerk; TRUNCATE shop.orders; INSERT INTO shop.orders VALUES ('{name}', '<c n=\"1\"/>')"
    ));
    wait_until("the clerk's change", || collection.query("/*/name()").values() == ["c"]);
    wait_until("its row", || database.sql("SELECT n FROM front.side_orders__t") == ["1"]);
    server.assert_sound();

    collection.send("DELETE", "", "").ok();
    let left =
        "SELECT tgname::text FROM pg_trigger UNION ALL SELECT proname::text FROM pg_proc WHERE proname ~ '^capture_[0-9]'
        UNION ALL SELECT key FROM front.source_rows UNION ALL SELECT key FROM front.source_changes
        UNION ALL SELECT relation FROM front.sources";
    assert_eq!(database.sql(&format!("UPDATE shop.orders SET body = '<d/>'; {left}")), [""; 0]);
    assert_eq!(database.sql("SELECT body FROM shop.orders"), ["<d/>"]);
}

#[test]
fn a_source_needs_the_admin_right_on_all_collections() {
    let tokens = "one:sesame-for-one-collection:admin=orders all:sesame-for-all-collections:admin";
    let orders = Orders::unattached(Server::with(&["--tokens", tokens]), "xml");
    let put = |secret: &str| {
        orders.collection.header("Authorization", format!("Bearer {secret}")).json("PUT", "", &orders.settings()).status
    };
    assert_eq!(["sesame-for-one-collection", "sesame-for-all-collections"].map(put), [403, 201]);
}

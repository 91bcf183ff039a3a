//! Collections in front of existing tables.

mod altering;
mod attaching;
mod both_sides;
mod checking;
mod failures;
mod following;
mod harmless;
mod keys;
mod side_effects;
mod writing;

use serde_json::{Value, json};

use crate::support::{Client, Database, Server, Session, unique, wait_until};

/// A user's schema with the table `orders`, and a collection in front of that.
struct Orders {
    server: Server,
    collection: Client,
    schema: String,
}

impl Orders {
    /// Rows 1 and 2 hold `<o><n>0</n><m>0</m></o>`. `more` runs before the collection is made.
    fn new(kind: &str, more: &str) -> Orders {
        let orders = Orders::unattached(Server::start(), kind);
        orders.sql(more);
        assert_eq!(orders.collection.json("PUT", "", &orders.settings()).ok().status, 201);
        orders
    }

    fn unattached(server: Server, kind: &str) -> Orders {
        let orders = Orders { collection: server.named("orders"), server, schema: unique("user_") };
        orders.sql(&format!(
            "CREATE SCHEMA {}; CREATE TABLE orders (id integer PRIMARY KEY, body {kind}, status text DEFAULT 'new');
             INSERT INTO orders VALUES (1, '{1}', 'paid'), (2, '{1}', 'paid')",
            orders.schema,
            order(0, 0)
        ));
        orders
    }

    fn settings(&self) -> Value {
        json!({"fragment_nodes": 4, "source": {"table": format!("{}.orders", self.schema), "key": "id", "column": "body"}})
    }

    #[track_caller]
    fn sql(&self, statements: &str) -> Vec<String> {
        Database::shared().sql(&format!("SET search_path = {}; {statements}", self.schema))
    }

    fn session(&self, statements: &str) -> Session {
        Session::open(&Database::shared(), &format!("SET search_path = {}; {statements}", self.schema))
    }

    fn body(&self, id: u32) -> String {
        self.sql(&format!("SELECT body FROM orders WHERE id = {id}")).concat()
    }

    fn described(&self) -> Value {
        self.collection.send("GET", "", "").ok().json()
    }

    /// Waits until all changes by SQL have been dealt with.
    fn settle(&self) {
        wait_until("the changes to be taken in", || self.described()["source_status"]["pending"] == 0);
    }

    /// Asserts that the documents are the rows.
    #[track_caller]
    fn assert_same(&self) {
        self.settle();
        let view = self.described()["sql_view"].take();
        let documents = self.sql(&format!("SELECT name, xml FROM {} ORDER BY name::integer", view.as_str().unwrap()));
        assert_eq!(documents, self.sql("SELECT id, body FROM orders ORDER BY id"));
    }
}

impl Drop for Orders {
    fn drop(&mut self) {
        Database::shared().try_sql(&format!("SET lock_timeout = '5s'; DROP SCHEMA {} CASCADE", self.schema)).ok();
    }
}

fn order(n: u32, m: u32) -> String {
    format!("<o><n>{n}</n><m>{m}</m></o>")
}

fn set(id: u32, child: &str, value: u32) -> String {
    format!("replace value of node doc('{id}')/o/{child} with {value}")
}

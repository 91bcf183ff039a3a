//! A PostgreSQL that somebody else runs: roles, encodings, dumps, PgBouncer and Citus.

use std::fs;
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use serde_json::json;

use crate::support::{Database, Launch, Scratch, Server, free_port, wait_until};

/// The same cluster, with other connection parameters.
fn with(database: &Database, parameters: &str) -> Database {
    Database::at(format!("{}&{parameters}", database.url()))
}

fn launch(database: &Database) -> Launch {
    let mut launch = Launch::on(database);
    launch.schema = "xml".into();
    launch
}

#[track_caller]
fn assert_refused(database: &Database, words: &str) {
    let mut server = launch(database).spawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.log().contains(words), "expected {words:?}");
    // The schema is to stay.
    server.launch.database = None;
}

/// Starts a server, and takes it through writing, recovering, checking and deleting.
fn exercise(database: &Database) -> Server {
    let mut server = launch(database).start();
    let collection = server.collection(json!({"fragment_nodes": 2}));
    collection.put("é", "<a><b>é€𝄞</b><c/></a>").ok();
    collection.header("Idempotency-Key", "k").update("delete node /a/c").ok();
    collection.begin(json!({})).update("delete node /a/b").ok();
    collection.send("PUT", "/modules/m", "module namespace m = 'urn:é';").ok();
    server.restart();
    assert_eq!(collection.send("GET", "/modules", "").json()["modules"][0]["namespace"], "urn:é");
    assert_eq!(collection.get("é").text(), "<a><b>é€𝄞</b></a>");
    server.assert_sound();
    assert_eq!(collection.send("DELETE", "", "").status, 204);
    server
}

#[test]
fn a_plain_role_will_do_and_each_missing_privilege_is_named() {
    let cluster = Database::own();
    cluster.sql("CREATE ROLE owner LOGIN; CREATE ROLE runner LOGIN; REVOKE ALL ON DATABASE postgres FROM PUBLIC");
    let (owner, runner) = (with(&cluster, "user=owner"), with(&cluster, "user=runner"));
    assert_refused(&owner, "CONNECT privilege");
    cluster.sql("GRANT CONNECT ON DATABASE postgres TO owner, runner");
    assert_refused(&owner, "CREATE privilege on the database");
    cluster.sql("CREATE SCHEMA xml");
    assert_refused(&owner, "USAGE privilege on the schema \"xml\"");
    cluster.sql("GRANT USAGE ON SCHEMA xml TO owner, runner");
    assert_refused(&owner, "CREATE privilege on the schema \"xml\"");
    cluster.sql("GRANT CREATE ON SCHEMA xml TO owner");
    let _first = exercise(&owner);

    assert_refused(&runner, "SELECT privilege");
    cluster.sql("GRANT SELECT ON ALL TABLES IN SCHEMA xml TO runner");
    let reader = launch(&runner);
    assert!(reader.command("check").output().unwrap().status.success());
    cluster.sql(
        "GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA xml TO runner; REVOKE DELETE ON xml.redo FROM runner",
    );
    assert_refused(&runner, "\"xml\": DELETE on redo\n");
    cluster.sql("GRANT DELETE ON xml.redo TO runner");
    exercise(&runner);
}

#[test]
fn only_a_utf8_database_is_taken() {
    let cluster = Database::own();
    for encoding in ["LATIN1", "SQL_ASCII"] {
        cluster.sql(&format!("CREATE DATABASE \"{encoding}\" ENCODING '{encoding}' TEMPLATE template0"));
        let database = with(&cluster, &format!("dbname={encoding}"));
        assert_refused(&database, &format!("encoding is {encoding}"));
        assert_eq!(database.sql("SELECT to_regnamespace('xml')"), ["NULL"]);
    }
}

#[test]
fn a_roles_own_defaults_change_nothing() {
    let cluster = Database::own();
    for default in ["default_transaction_isolation = serializable", "client_encoding = LATIN1", "search_path = ''"] {
        cluster.sql(&format!("ALTER ROLE xmltm SET {default}"));
    }
    let server = exercise(&cluster);
    // Under `serializable`, writers that touch the same index pages would fail each other.
    thread::scope(|scope| {
        for collection in [(); 4].map(|()| server.collection(json!({}))) {
            scope.spawn(move || (0..25).for_each(|number| drop(collection.put("a", format!("<a{number}/>")).ok())));
        }
    });
}

#[test]
fn a_dump_taken_under_load_restores_to_a_committed_state() {
    let cluster = Database::own();
    cluster.sql("CREATE ROLE plain LOGIN; GRANT CREATE ON DATABASE postgres TO plain");
    cluster.sql("CREATE DATABASE restored OWNER plain");
    let (source, target) = (with(&cluster, "user=plain"), with(&cluster, "user=plain&dbname=restored"));
    let original = Launch::on(&source).start();
    let bank = original.named("bank");
    bank.json("PUT", "", &json!({"fragment_nodes": 3})).ok();
    bank.put("a", format!("<bank><note>clean</note>{}<log/></bank>", "<a>100</a>".repeat(8))).ok();
    let mapping = json!({"from": "/bank/a", "columns": [{"name": "balance", "path": ".", "type": "integer"}]});
    bank.json("PUT", "/side-tables/accounts", &mapping).ok();
    let open = bank.begin(json!({}));
    open.update("replace value of node /bank/note with 'dirty'").ok();
    open.put("unfinished", "<u/>").ok();

    let (dump, commits, done) = (original.launch.scratch().join("dump"), AtomicU64::new(0), AtomicBool::new(false));
    let transfer = |from: usize| {
        while !done.load(SeqCst) {
            let transaction = bank.begin(json!({}));
            for (account, amount) in [(from, -1), (from + 4, 1)] {
                let account = format!("/bank/a[{account}]");
                transaction.update(&format!("replace value of node {account} with {account} + {amount}")).ok();
            }
            transaction.update("insert node <t/> into /bank/log").ok();
            transaction.commit().ok();
            commits.fetch_add(1, SeqCst);
        }
    };
    let (dumped, answered_before) = thread::scope(|scope| {
        let writers = [1, 2].map(|from| scope.spawn(move || transfer(from)));
        wait_until("load", || commits.load(SeqCst) > 10 || writers.iter().any(|writer| writer.is_finished()));
        let answered_before = commits.load(SeqCst);
        let mut pg_dump = cluster.program("pg_dump");
        let dumped = pg_dump.args(["-Fc", "-n", &original.launch.schema, "-d", source.url(), "-f"]).arg(&dump).output();
        done.store(true, SeqCst);
        (dumped.unwrap(), answered_before)
    });
    assert!(dumped.status.success(), "{dumped:?}");
    let restored = cluster.program("pg_restore").args(["-1", "-d", target.url()]).arg(&dump).output().unwrap();
    assert!(restored.status.success(), "{restored:?}");

    // However quick the restore, the original server is no owner there.
    let mut launch = Launch::on(&target);
    launch.schema = original.launch.schema.clone();
    target.sql(&format!("UPDATE {}.instances SET expires = now() + interval '1 hour'", launch.schema));
    let copy = launch.start();
    let state = "/bank/note/text(), count(/u), sum(/bank/a), 400 - sum(/bank/a[position() <= 4]) = count(//t)";
    assert_eq!(copy.named("bank").query(state).values(), ["clean", "0", "800", "true"]);
    assert_eq!(copy.named("bank").query(&format!("count(//t) >= {answered_before}")).values(), ["true"]);
    assert_eq!(copy.sql("SELECT xml FROM xml_bank"), [copy.named("bank").get("a").text()]);
    copy.named("bank").update("replace value of node /bank/a[8] with 101").ok();
    assert_eq!(copy.sql("SELECT sum(balance) FROM side_bank__accounts"), ["801"]);
    copy.named("bank").put("later", "<l/>").ok();
    copy.named("new").put("later", "<l/>").ok();
    assert_eq!(bank.get("later").status, 404);
    copy.assert_sound();
}

struct PgBouncer {
    process: Child,
    database: Database,
    scratch: Scratch,
}

impl PgBouncer {
    fn before(cluster: &Database, mode: &str) -> Self {
        let (scratch, port) = (Scratch::new(), free_port());
        let settings = format!(
            "[databases]\npostgres = host={} user=xmltm\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\npool_mode = {mode}\n",
            cluster.socket_directory().display()
        );
        let file = scratch.path().join("pgbouncer.ini");
        fs::write(&file, settings).unwrap();
        let process = cluster.account().command("pgbouncer").arg(file).stderr(Stdio::null()).spawn().unwrap();
        scratch.watch(Some(&process));
        let database = Database::at(format!("postgres://xmltm@127.0.0.1:{port}/postgres?sslmode=disable"));
        wait_until("PgBouncer", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        Self { process, database, scratch }
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.scratch.watch(None);
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[test]
#[ignore = "needs a PgBouncer older than 1.21 on the PATH"]
fn pgbouncer_works_by_session_and_is_refused_by_transaction() {
    let cluster = Database::own();
    exercise(&PgBouncer::before(&cluster, "session").database);
    let by_transaction = PgBouncer::before(&cluster, "transaction");
    for _ in 0..3 {
        assert_refused(&by_transaction.database, "pool_mode = session");
    }
}

/// With a Citus coordinator in XMLTM_TEST_DATABASE_URL, the harness has distributed every other test's schema too.
#[test]
fn distribute_spreads_every_table_of_a_collection_or_says_that_citus_is_missing() {
    let mut launch = Launch::on(&Database::shared());
    launch.distributes = false;
    let server = launch.start();
    server.named("c").put("a", "<a/>").ok();
    server.sql("CREATE TABLE later (collection bigint, n integer, PRIMARY KEY (collection, n))");
    server.sql("CREATE TABLE unrelated (n integer PRIMARY KEY, collection bigint)");
    let distribute = || server.launch.command("distribute").output().unwrap();
    let output = distribute();
    if !Database::shared().has_citus() {
        assert_eq!(output.status.code(), Some(1));
        return assert!(String::from_utf8_lossy(&output.stderr).contains("CREATE EXTENSION citus"), "{output:?}");
    }
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("images: distributed") && said.contains("later: distributed"), "{output:?}");
    assert!(!said.contains("unrelated"), "{said}");
    let groups = "SELECT count(DISTINCT colocationid) FROM pg_dist_partition JOIN pg_class ON oid = logicalrelid \
                  WHERE partmethod = 'h' AND relnamespace = current_schema::regnamespace";
    assert_eq!(server.sql(groups), ["1"]);
    server.named("c").update("insert node <b/> into /a").ok();
    assert_eq!(server.named("c").get("a").text(), "<a><b/></a>");
    server.assert_sound();
    let again = distribute();
    assert!(again.status.success() && !String::from_utf8_lossy(&again.stdout).contains(": distributed"), "{again:?}");
}

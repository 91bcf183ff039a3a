//! `xmltm backup` and `xmltm restore`, between roles, versions and builds of PostgreSQL.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{env, fs};

use serde_json::json;

use crate::support::{Database, Launch, Server, installed_bin, unique, wait_until};

/// Names and values that a careless reader of the backup's script would take for its own marks.
const SCHEMA: &str = "Odd \"x\" $$;";
const COLUMN: &str = "it's (a;";
const SHOP: &str = "<shop><item><price>5</price></item><note>é€\n\\.\nCOMMIT;\n</note></shop>";

const OPEN_DEFINERS: &str =
    "SELECT count(*) FROM pg_proc WHERE prosecdef AND has_function_privilege('public', oid, 'EXECUTE')";

fn on(database: &Database, parameters: &str) -> Launch {
    let mut launch = Launch::on(&Database::at(format!("{}&{parameters}", database.url())));
    launch.schema = SCHEMA.into();
    launch
}

fn private() -> Launch {
    let mut launch = Launch::private();
    launch.schema = SCHEMA.into();
    launch
}

fn using(mut launch: Launch, bin: &Path) -> Launch {
    launch.env.push(("XMLTM_POSTGRES_BIN", bin.display().to_string()));
    launch
}

/// A server with a document and its history, a side table and an open transaction.
fn stocked(launch: Launch) -> Server {
    let server = launch.start();
    let shop = server.named("shop");
    shop.put("a", "<replaced/>").ok();
    shop.put("a", SHOP.replace('5', "4")).ok();
    shop.update("replace value of node //price with 5").ok();
    let mapping = json!({"from": "/shop/item", "columns": [{"name": COLUMN, "path": "price", "type": "integer"}]});
    shop.json("PUT", "/side-tables/prices", &mapping).ok();
    shop.begin(json!({})).update("replace value of node //note with 'open'").ok();
    server
}

#[track_caller]
fn assert_stocked(launch: Launch) -> Server {
    let server = launch.start();
    let shop = server.named("shop");
    assert_eq!(shop.get("a").ok().text(), SHOP);
    shop.update("replace value of node //price with 6").ok();
    assert_eq!(shop.versions(), [1, 2, 3, 4]);
    assert_eq!(shop.param("at", 1).get("a").text(), "<replaced/>");
    assert_eq!(shop.param("at", 2).get("a").text(), SHOP.replace('5', "4"));
    assert_eq!(server.sql(&format!("SELECT \"{COLUMN}\" FROM side_shop__prices")), ["6"]);
    server.named("later").put("a", "<a/>").ok();
    server.assert_sound();
    server
}

fn run(launch: &Launch, command: &str, file: &Path) -> Output {
    launch.command(command).arg(file).output().unwrap()
}

#[track_caller]
fn backup(launch: &Launch) -> PathBuf {
    let file = launch.scratch().join("backup");
    let output = run(launch, "backup", &file);
    assert!(output.status.success(), "{output:?}");
    file
}

#[track_caller]
fn restored(launch: Launch, file: &Path) -> Launch {
    let output = run(&launch, "restore", file);
    assert!(output.status.success(), "{output:?}");
    launch
}

#[track_caller]
fn assert_failed(output: &Output, words: &str) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && said.contains(words), "expected {words:?}: {output:?}");
}

/// Makes a directory with a client program and no server. The program claims a version, and then runs a script.
fn stand_in(bin: &Path, name: &str, major: u32, script: &str) {
    fs::create_dir_all(bin).unwrap();
    let draft = bin.join("draft");
    fs::write(
        &draft,
        format!("#!/bin/sh\n[ \"$1\" = --version ] && echo '{name} (PostgreSQL) {major}.1' && exit\n{script}\n"),
    )
    .unwrap();
    // A file that this process has open for writing while another thread forks cannot be executed.
    assert!(Command::new("install").arg(draft).arg(bin.join(name)).status().unwrap().success());
}

#[test]
fn a_role_that_owns_an_empty_schema_restores_and_leaves_nothing_to_public() {
    let cluster = Database::own();
    let original = stocked(on(&cluster, ""));
    original.sql(
        "CREATE TABLE public.orders (id integer PRIMARY KEY, body xml); INSERT INTO public.orders VALUES (1, '<o/>');
         CREATE FUNCTION own() RETURNS integer SECURITY DEFINER BEGIN ATOMIC SELECT 1; SELECT 2; END;
         REVOKE ALL ON FUNCTION own FROM PUBLIC",
    );
    let source = json!({"source": {"table": "public.orders", "key": "id", "column": "body"}});
    original.named("orders").json("PUT", "", &source).ok();
    let file = backup(&original.launch);

    cluster.sql("CREATE DATABASE copy");
    cluster.sql("CREATE ROLE plain LOGIN");
    let (target, admin) = (on(&cluster, "dbname=copy&user=plain"), on(&cluster, "dbname=copy").database.unwrap());
    assert_failed(
        &run(&target, "restore", &file),
        "the CREATE privilege on the database, or a schema made for the role",
    );
    admin.sql(&format!("CREATE SCHEMA \"{}\" AUTHORIZATION plain", SCHEMA.replace('"', "\"\"")));
    let target = restored(target, &file);
    assert_eq!(admin.sql(OPEN_DEFINERS), ["0"]);
    assert_eq!(admin.sql("SELECT count(*) FROM pg_proc WHERE prosecdef"), ["3"]);
    assert_failed(&run(&target, "restore", &file), "has XMLTM's tables already");

    // The source's table is not in the backup. Once it is there again, the collection follows it.
    admin.sql("CREATE TABLE orders (id integer PRIMARY KEY, body xml); GRANT ALL ON orders TO plain");
    admin.sql("INSERT INTO orders VALUES (1, '<new/>')");
    let copy = assert_stocked(target);
    wait_until("the row", || copy.named("orders").get("1").text() == "<new/>");
}

#[test]
fn a_start_takes_from_public_what_an_earlier_restore_gave_it() {
    let cluster = Database::own();
    cluster.sql("CREATE TABLE orders (id integer PRIMARY KEY, body xml); CREATE ROLE runner LOGIN");
    let mut server = Launch::on(&cluster).start();
    let source = json!({"source": {"table": "public.orders", "key": "id", "column": "body"}});
    server.named("orders").json("PUT", "", &source).ok();
    let schema = server.launch.schema.clone();
    server.sql(&format!(
        "CREATE FUNCTION theirs() RETURNS integer SECURITY DEFINER RETURN 1;
         GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA {schema} TO PUBLIC;
         GRANT USAGE ON SCHEMA {schema} TO runner; GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO runner"
    ));
    let mut runner = on(&cluster, "user=runner");
    runner.schema = schema;
    let runner = runner.start();
    assert!(runner.log().contains("the owner should run REVOKE EXECUTE"));
    assert_eq!(cluster.sql(OPEN_DEFINERS), ["3"]);
    server.restart();
    assert_eq!(cluster.sql(&OPEN_DEFINERS.replace("count(*)", "proname")), ["theirs"]);
}

/// A backup of the schema `xmltm`, made with the arguments that the releases have used.
fn released_backup(cluster: &Database, target: &Launch) -> PathBuf {
    let file = target.scratch().join("backup");
    let mut dump = cluster.program("pg_dump");
    dump.args(["--format=custom", "--compress=1", "--schema=xmltm", "--dbname", cluster.url(), "--file"]).arg(&file);
    assert!(dump.status().unwrap().success());
    file
}

#[test]
fn format_6_restores() {
    let (cluster, _) = crate::upgrade::with_format_6();
    cluster.sql("CREATE DATABASE copy");
    let mut target = on(&cluster, "dbname=copy");
    target.schema = "xmltm".into();
    let file = released_backup(&cluster, &target);
    let copy = restored(target, &file).start();
    crate::upgrade::assert_has_format_6_shop(&copy);
    // The source's table is not in the backup, and a check would say so.
    copy.sql("CREATE TABLE public.orders (id integer PRIMARY KEY, body xml)");
    copy.assert_sound();
}

#[test]
fn format_4_restores_on_a_server_that_refuses_lz4() {
    let (cluster, original) = crate::upgrade::with_format_4();
    cluster.sql("CREATE DATABASE copy");
    let mut target = on(&cluster, "dbname=copy");
    target.schema = "xmltm".into();
    let file = released_backup(&cluster, &target);
    target.database.as_ref().unwrap().sql(
        "CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
             IF EXISTS (SELECT FROM pg_attribute WHERE attcompression = 'l') THEN RAISE feature_not_supported; END IF;
         END $$;
         CREATE EVENT TRIGGER without_lz4 ON ddl_command_end EXECUTE FUNCTION refuse()",
    );
    let copy = restored(target, &file).start();
    let original = original.start();
    let [copied, kept] = [&copy, &original].map(|server| server.named("shop").get("shop.xml").ok());
    assert_eq!((copied.text(), copied.header("etag")), (kept.text(), kept.header("etag")));
    assert_eq!(
        copy.sql("SELECT attstorage FROM pg_attribute WHERE attrelid = 'images'::regclass AND attname = 'xml'"),
        ["e"]
    );
    copy.assert_sound();
}

#[test]
fn the_client_programs_are_those_of_the_servers_version() {
    let cluster = Database::own();
    let original = stocked(on(&cluster, ""));
    let [older, newer, same] = ["older", "newer", "same"].map(|name| original.launch.scratch().join(name));
    let major: u32 = cluster.sql("SELECT current_setting('server_version_num')::integer / 10000")[0].parse().unwrap();
    for name in ["pg_dump", "pg_restore"] {
        stand_in(&older, name, 13, "echo 'error: aborting because of server version mismatch' >&2; exit 1");
        stand_in(&newer, name, 99, "echo 'the newest was taken' >&2; exit 1");
        stand_in(&same, name, major, &format!(": >\"$0.ran\"; exec {} \"$@\"", installed_bin().join(name).display()));
    }
    let path = format!("{}:{}:{}", newer.display(), older.display(), same.display());
    cluster.sql("CREATE DATABASE copy");
    let (mut source, mut target) = (on(&cluster, ""), on(&cluster, "dbname=copy"));
    source.env.push(("PATH", path.clone()));
    target.env.push(("PATH", path));
    assert_stocked(restored(target, &backup(&source)));
    assert!(same.join("pg_dump.ran").exists() && same.join("pg_restore.ran").exists());

    let too_old = using(on(&cluster, ""), &older);
    assert_failed(&run(&too_old, "backup", "backup".as_ref()), "no pg_dump here is new enough");
    assert_eq!(fs::read_dir(too_old.scratch()).unwrap().count(), 0);
}

#[test]
fn a_failed_restore_names_its_cause_and_leaves_nothing() {
    let cluster = Database::own();
    let original = stocked(on(&cluster, ""));
    // This makes the middle of the file lie within the rows.
    let noise: String = (0..20_000).map(|_| format!("<n>{}</n>", unique(""))).collect();
    original.named("noise").put("a", format!("<r>{noise}</r>")).ok();
    let whole = fs::read(backup(&original.launch)).unwrap();
    cluster.sql("CREATE DATABASE copy");
    cluster.sql("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
    let target = on(&cluster, "dbname=copy");
    let file = target.scratch().join("backup");
    // The seventh byte is the minor version of the archive's format.
    let later = [&whole[..6], &[99], &whole[7..]].concat();
    for (content, cause) in [
        (&b"<not-a-backup/>"[..], "is no backup"),
        (&later, "made by a newer pg_dump"),
        (&whole[..whole.len() / 2], "cannot be read to its end"),
    ] {
        fs::write(&file, content).unwrap();
        assert_failed(&run(&target, "restore", &file), cause);
    }
    fs::write(&file, &whole).unwrap();
    assert_failed(&run(&on(&cluster, "dbname=latin"), "restore", &file), "encoding is LATIN1");
    assert_failed(&run(&on(&cluster, "dbname=absent"), "restore", &file), "\"absent\" does not exist");

    let mut pipe = Command::new("cat").arg(&file).stdout(Stdio::piped()).spawn().unwrap();
    let output = target.command("restore").arg("/dev/stdin").stdin(pipe.stdout.take().unwrap()).output().unwrap();
    pipe.wait().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_stocked(target);
}

#[test]
fn variables_meant_for_another_database_do_not_reach_the_private_one() {
    let astray = || {
        let mut launch = private();
        let variables = [("PGSERVICE", "other"), ("PGCHANNELBINDING", "require"), ("PGSSLROOTCERT", "system")];
        launch.env.extend(variables.map(|(name, value)| (name, value.to_owned())));
        launch
    };
    let original = stocked(astray());
    assert_stocked(restored(astray(), &backup(&original.launch)));
}

#[test]
#[ignore = "needs the bin directories of several builds of PostgreSQL in XMLTM_TEST_POSTGRES_BINS, oldest first"]
fn a_backup_moves_between_builds() {
    let bins = Vec::from_iter(env::split_paths(&env::var_os("XMLTM_TEST_POSTGRES_BINS").unwrap()));
    let [oldest, .., newest] = &bins[..] else { panic!("XMLTM_TEST_POSTGRES_BINS names fewer than two builds") };
    let (old, new) = (stocked(using(private(), oldest)), stocked(using(private(), newest)));

    // The newest client programs alone, as they are installed without a server.
    let clients = old.launch.scratch().join("clients");
    fs::create_dir(&clients).unwrap();
    for name in ["pg_dump", "pg_restore"] {
        symlink(newest.join(name), clients.join(name)).unwrap();
    }
    let path = env::join_paths([&clients, oldest]).unwrap().into_string().unwrap();
    let attached = |server: &Server| {
        let mut launch = private();
        launch.data_dir = server.launch.data_dir.clone();
        launch.env.push(("PATH", path.clone()));
        launch
    };

    // With both installed, the old server's backup is one that its own programs read.
    let beside_newer = attached(&old);
    let from_old = backup(&beside_newer);
    for bin in &bins {
        assert_stocked(restored(using(private(), bin), &from_old));
    }
    assert_failed(&run(&using(attached(&new), oldest), "backup", "backup".as_ref()), "no pg_dump here is new enough");

    // The release always took the newest pg_dump. Such a backup needs the newest pg_restore, on any server.
    let by_newer = using(attached(&old), &clients);
    for file in [backup(&by_newer), backup(&new.launch)] {
        assert_failed(&run(&using(private(), oldest), "restore", &file), "made by a newer pg_dump");
        for bin in &bins[..bins.len() - 1] {
            let mut target = private();
            target.env.push(("PATH", env::join_paths([bin, &clients]).unwrap().into_string().unwrap()));
            assert_stocked(restored(target, &file));
        }
    }
}

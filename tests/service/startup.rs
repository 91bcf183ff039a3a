//! Starting and stopping: settings, signals and the private PostgreSQL.

use std::{
    fs::{self, DirBuilder, Permissions},
    net::TcpListener,
    os::unix::{
        fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink},
        process::CommandExt,
    },
    path::Path,
    process::{Command, Output, Stdio},
};

use nix::{
    sys::signal::Signal,
    unistd::{User, geteuid},
};

use crate::support::{Database, Launch, Postmaster, Server, wait_until};

const REMEMBER: &str = "CREATE TABLE public.kept AS SELECT 'é' AS value";

/// A launch for each kind of user that we can be: ourselves, and under root an unprivileged one too.
fn each_user() -> impl Iterator<Item = Launch> {
    let nobody = geteuid().is_root().then(|| User::from_name("nobody").unwrap().expect("a user `nobody`"));
    std::iter::once_with(Launch::private).chain(nobody.into_iter().map(|user| Launch::private().user(user)))
}

fn remembering(launch: Launch) -> Server {
    let server = launch.start();
    server.sql(REMEMBER);
    server
}

#[track_caller]
fn assert_remembers(server: &Server) {
    assert_eq!(server.sql("SELECT value FROM kept"), ["é"]);
}

/// Runs a server that must fail to start, and gives its log.
#[track_caller]
fn refusal(launch: Launch) -> String {
    let mut server = launch.spawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    server.log()
}

#[track_caller]
fn assert_stops_cleanly(server: &mut Server) {
    let postmaster = server.postmaster();
    assert_eq!(server.terminate().code(), Some(0));
    assert_eq!(Postmaster::of(&server.launch.data_dir), None);
    assert!(!postmaster.socket_directory.exists());
    let log = fs::read_to_string(server.launch.data_dir.join("postgres.log")).unwrap();
    let (_, since_ready) = log.rsplit_once("ready to accept connections").unwrap();
    assert!(since_ready.contains("fast shutdown") && since_ready.contains("database system is shut down"), "{log}");
}

fn wait_for_another_postmaster(server: &mut Server, old: &Postmaster) {
    wait_until("a new postmaster", || server.postmaster().pid != old.pid);
    server.wait_healthy();
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o777
}

fn stderr(output: &Output) -> &str {
    str::from_utf8(&output.stderr).unwrap()
}

#[test]
fn the_private_database_is_durable_and_closed_to_others() {
    for mut launch in each_user() {
        // Meant for some other PostgreSQL.
        let strays = [("PGPORT", "1"), ("PGDATA", "/nowhere"), ("PGUSER", "x"), ("PGSSLMODE", "require")];
        launch.env.extend(strays.map(|(name, value)| (name, value.to_owned())));
        let mut server = remembering(launch);
        assert_eq!(mode(&server.postmaster().socket_directory), 0o700);
        assert_eq!(mode(&server.launch.data_dir), 0o700);
        assert_stops_cleanly(&mut server);

        let careless = "fsync = off\nsynchronous_commit = off\nlisten_addresses = '127.0.0.1'\nwork_mem = 5MB\n";
        fs::write(server.launch.data_dir.join("postgres/postgresql.auto.conf"), careless).unwrap();
        server.restart();
        assert_remembers(&server);
        let show = "SHOW fsync; SHOW synchronous_commit; SHOW listen_addresses; SHOW shared_buffers; SHOW work_mem";
        assert_eq!(server.sql(show), ["on", "on", "", "256MB", "5MB"]);
        let locale = "SELECT pg_encoding_to_char(encoding), datcollate FROM pg_database WHERE datname = 'postgres'";
        assert_eq!(server.sql(locale), ["UTF8|C"]);
    }
}

#[test]
fn the_data_path_may_be_long_and_odd() {
    for mut launch in each_user() {
        launch.data_dir = launch.scratch().join("it's \"my\" data, $HOME; été 数据").join("long".repeat(50));
        let mut server = remembering(launch);
        server.restart();
        assert_remembers(&server);
        assert_stops_cleanly(&mut server);
    }
}

#[test]
fn the_data_may_lie_in_a_closed_home() {
    let mut launch = Launch::private();
    let home = launch.scratch().join("home");
    DirBuilder::new().mode(0o700).create(&home).unwrap();
    launch.data_dir = home.join("xmltm/xmltm-data");
    let mut server = remembering(launch);
    let file = &server.sql("SELECT pg_relation_filepath('kept')")[0];
    assert!(server.launch.data_dir.join("postgres").join(file).is_file());
    assert_stops_cleanly(&mut server);
    assert_eq!((mode(&home), fs::metadata(&home).unwrap().uid()), (0o700, geteuid().as_raw()));
}

#[test]
fn postgres_is_found_on_the_path_or_through_pg_config() {
    // An installation in bin/ whose server can be told by its name, and a pg_config in dev/ that points there.
    const INSTALL: &str = r#"
        script() { printf '#!/bin/sh\n%s\n' "$2" > "$1"; }
        mkdir bin dev
        script bin/initdb "exec '$0/initdb' \"\$@\""
        script bin/postgres "exec '$0/postgres' \"\$@\" -c cluster_name=found"
        script dev/pg_config "echo '$PWD/bin'"
        chmod -R 755 bin dev"#;
    let real = Database::own().sql("SELECT setting FROM pg_config WHERE name = 'BINDIR'").remove(0);
    let mut launch = Launch::private();
    assert!(Command::new("sh").args(["-ec", INSTALL, &real]).current_dir(launch.scratch()).status().unwrap().success());
    launch.env = vec![("PATH", launch.scratch().join("bin").display().to_string())];
    let mut server = launch.start();
    assert_eq!(server.sql("SHOW cluster_name"), ["found"]);

    assert_stops_cleanly(&mut server);
    server.launch.env = vec![("PATH", server.launch.scratch().join("dev").display().to_string())];
    server.restart();
    assert_eq!(server.sql("SHOW cluster_name"), ["found"]);
}

#[test]
fn a_cluster_of_a_missing_version_is_left_alone() {
    let mut server = remembering(Launch::private());
    assert_stops_cleanly(&mut server);
    let version_file = server.launch.data_dir.join("postgres/PG_VERSION");
    let version = fs::read(&version_file).unwrap();
    fs::write(&version_file, "99\n").unwrap();
    server.respawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(
        server.log().contains("made by PostgreSQL 99, which is not installed") && server.log().contains("Install it")
    );
    fs::write(&version_file, version).unwrap();
    server.restart();
    assert_remembers(&server);
}

#[test]
fn a_postgres_that_cannot_start_is_quoted() {
    let mut server = Launch::private().start();
    assert_stops_cleanly(&mut server);
    fs::write(server.launch.data_dir.join("postgres/postgresql.auto.conf"), "work_mem = plenty\n").unwrap();
    server.respawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.log().contains("PostgreSQL did not start") && server.log().contains("plenty"));
}

#[test]
fn an_interrupted_first_start_leaves_nothing_half_made() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGKILL] {
        let mut server = Launch::private().spawn();
        let [unfinished, cluster] = ["postgres.new", "postgres"].map(|name| server.launch.data_dir.join(name));
        wait_until("initdb to be under way", || unfinished.join("PG_VERSION").exists() || cluster.exists());
        server.signal(signal);
        let status = server.wait_exit();
        if signal != Signal::SIGKILL {
            assert_eq!(status.code(), Some(0));
            assert!(!unfinished.exists() && !cluster.join("postmaster.pid").exists());
        }
        server.restart();
        assert_eq!(server.sql("SHOW shared_buffers"), ["256MB"]);
        assert!(!unfinished.exists());
    }
}

#[test]
fn a_killed_servers_postgres_is_adopted_supervised_and_stopped() {
    for launch in each_user() {
        let mut server = remembering(launch);
        let first = server.postmaster();
        server.restart();
        assert_eq!(server.postmaster(), first);

        first.signal(Signal::SIGQUIT);
        wait_for_another_postmaster(&mut server, &first);
        assert_remembers(&server);

        server.restart();
        assert_stops_cleanly(&mut server);
    }
}

#[test]
fn postgres_is_started_again_however_it_ends() {
    let mut server = remembering(Launch::private());
    for signal in [Some(Signal::SIGQUIT), Some(Signal::SIGKILL), Some(Signal::SIGINT), None] {
        let old = server.postmaster();
        match signal {
            Some(signal) => old.signal(signal),
            // As a cleaner of /tmp might.
            None => fs::remove_dir_all(&old.socket_directory).unwrap(),
        }
        wait_for_another_postmaster(&mut server, &old);
        assert_eq!(server.postmaster().socket_directory, old.socket_directory);
        assert_remembers(&server);
    }
    assert_stops_cleanly(&mut server);
}

#[test]
fn a_recycled_process_id_is_neither_obeyed_nor_signalled() {
    let mut server = remembering(Launch::private());
    let old = server.postmaster();
    server.kill9();
    old.signal(Signal::SIGKILL);

    // A process of PostgreSQL's own user, which PostgreSQL would take for a running postmaster.
    let pid_file = server.launch.data_dir.join("postgres/postmaster.pid");
    let uid = fs::metadata(&pid_file).unwrap().uid();
    let mut stranger = Command::new("cat").uid(uid).stdin(Stdio::piped()).spawn().unwrap();
    let stale = fs::read_to_string(&pid_file).unwrap().replacen(&old.pid.to_string(), &stranger.id().to_string(), 1);
    fs::write(&pid_file, stale).unwrap();

    server.restart();
    assert_remembers(&server);
    assert!(!old.socket_directory.exists());
    assert_stops_cleanly(&mut server);
    assert!(stranger.wait().unwrap().success(), "it ends only because its input does");
}

#[test]
fn a_copy_of_a_data_directory_does_not_adopt_the_originals_postgres() {
    let mut original = remembering(Launch::private());
    assert_stops_cleanly(&mut original);
    let launch = Launch::private();
    // Without -p, so that under root the copy has the wrong owner too.
    assert!(
        Command::new("cp").arg("-R").arg(&original.launch.data_dir).arg(&launch.data_dir).status().unwrap().success()
    );
    fs::set_permissions(launch.data_dir.join("postgres"), Permissions::from_mode(0o700)).unwrap();
    original.restart();
    let pid_file = "postgres/postmaster.pid";
    fs::copy(original.launch.data_dir.join(pid_file), launch.data_dir.join(pid_file)).unwrap();
    symlink(original.postmaster().socket_directory, launch.data_dir.join("socket")).unwrap();

    let mut copy = launch.start();
    copy.sql("DROP TABLE kept");
    assert_stops_cleanly(&mut copy);
    assert_remembers(&original);
}

#[test]
fn a_second_server_on_the_directory_is_refused() {
    let first = remembering(Launch::private());
    let mut second = Launch::private();
    second.data_dir = first.launch.data_dir.join("../data");
    assert!(refusal(second).contains(&format!("in use by another xmltm (process {})", first.pid())));
    assert_remembers(&first);
}

#[test]
fn check_works_with_and_without_a_server() {
    for launch in each_user() {
        let nothing = launch.command("check").output().unwrap();
        assert!(stderr(&nothing).contains("holds no database") && !launch.data_dir.exists(), "{nothing:?}");

        let mut server = launch.start();
        let postmaster = server.postmaster();
        server.assert_sound();
        assert_eq!(server.postmaster(), postmaster);

        assert_stops_cleanly(&mut server);
        server.assert_sound();
        assert_eq!(Postmaster::of(&server.launch.data_dir), None);
        assert_eq!(server.launch.command("check").arg("absent").output().unwrap().status.code(), Some(1));
    }
}

#[test]
fn a_taken_port_is_reported_before_anything_is_made() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut launch = Launch::private();
    launch.listen = taken.local_addr().unwrap().to_string();
    let mut server = launch.spawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.log().contains(&format!("{} is already in use", server.launch.listen)));
    assert!(!server.launch.data_dir.exists());
}

#[test]
fn a_database_url_takes_the_place_of_the_private_database() {
    let mut server = Server::with(&["--log-format", "json"]);
    let address = format!("127.0.0.1:{}", server.port());
    let health = server.launch.binary().args(["health", "--listen", &address]).output().unwrap();
    assert!(health.status.success(), "{health:?}");
    server.assert_sound();
    assert_eq!(server.terminate().code(), Some(0));
    assert!(!server.launch.data_dir.exists());
    assert!(server.log().lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok()));
}

#[test]
fn health_fails_while_the_database_is_down() {
    let database = Database::own();
    let mut server = Launch::on(&database).start();
    database.stop_immediately();
    let address = format!("127.0.0.1:{}", server.port());
    let health = || server.launch.binary().args(["health", "--listen", &address]).output().unwrap();
    wait_until("the probe to fail", || health().status.code() == Some(1));
    database.start();
    server.wait_healthy();
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let launch = Launch::private();
    fs::write(launch.scratch().join("xmltm.toml"), "data_dir = 'from-file'").unwrap();
    let mut check = launch.binary();
    check.arg("check").env("XMLTM_CONFIG", "xmltm.toml");
    assert!(stderr(&check.output().unwrap()).contains("from-file holds no database"));
    check.env("XMLTM_DATA_DIR", "from-variable");
    assert!(stderr(&check.output().unwrap()).contains("from-variable holds no database"));
    check.args(["--data-dir", "from-flag"]);
    assert!(stderr(&check.output().unwrap()).contains("from-flag holds no database"));
}

#[test]
fn the_password_is_never_printed() {
    let launch = Launch::private();
    let url = format!("postgres://user:sesame@localhost/db?host={}", launch.scratch().display());
    fs::write(launch.scratch().join("xmltm.toml"), format!("database_url = '{url}'")).unwrap();
    let runs: [(&[&str], i32); 5] = [
        (&["serve", "--config", "xmltm.toml", "--help"], 0),
        (&["serve", &url], 2),
        (&["serve", "--listen", &url], 2),
        (&[&url], 2),
        (&["check"], 1),
    ];
    for (arguments, code) in runs {
        let output = launch.binary().args(arguments).env("XMLTM_DATABASE_URL", &url).output().unwrap();
        assert!(output.status.code() == Some(code) && !format!("{output:?}").contains("sesame"), "{output:?}");
    }
}

//! `xmltm watch`, and the example that follows the feed.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::{Launch, Ran, Server, command, wait_for};

fn next_line(from: &mut impl BufRead) -> String {
    from.lines().next().expect("another line").unwrap()
}

fn next_version(from: &mut impl BufRead) -> u64 {
    serde_json::from_str::<Value>(&next_line(from)).unwrap()["version"].as_u64().unwrap()
}

fn exit_code(child: &mut Child) -> Option<i32> {
    wait_for("the command to end", || child.try_wait().unwrap()).code()
}

#[test]
fn watch_begins_at_the_present_and_ends_with_its_pipe() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", "<a/>").ok();
    let mut watch = command(&server, &["watch", "c", "--document", "a.xml"]).spawn().unwrap();
    assert_eq!(next_line(&mut BufReader::new(watch.stderr.as_mut().unwrap())), "watching after version 1");
    c.put("b.xml", "<b/>").ok();
    c.update("insert node <new/> into /a").ok();
    let mut out = BufReader::new(watch.stdout.take().unwrap());
    assert!(next_line(&mut out).starts_with("version 3 "));
    assert_eq!(next_line(&mut out), "  insert a.xml /a/new: <new/>");
    drop(out);
    assert_eq!(exit_code(&mut watch), Some(0));
}

#[test]
fn watch_outlives_a_crash_of_the_server_and_ends_at_ctrl_c() {
    let mut server = Server::start();
    let c = server.named("c");
    let commit = |n: u64| drop(c.put("a.xml", format!("<a>{n}</a>")).ok());
    (1..=3).for_each(commit);
    let mut watch = command(&server, &["watch", "c", "--since", "1", "--json"]).spawn().unwrap();
    let mut out = BufReader::new(watch.stdout.take().unwrap());
    assert_eq!([next_version(&mut out), next_version(&mut out)], [2, 3]);
    server.launch.listen = format!("127.0.0.1:{}", server.port());
    server.restart();
    (4..=5).for_each(commit);
    assert_eq!([next_version(&mut out), next_version(&mut out)], [4, 5]);
    kill(Pid::from_raw(watch.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!((exit_code(&mut watch), out.lines().count()), (Some(0), 0));

    c.param("before", 4).send("DELETE", "/changes", "").ok();
    let expired = Ran::from(command(&server, &["watch", "c", "--since", "1"]).output().unwrap());
    assert!(expired.code == 1 && expired.err.contains("history-expired"), "{expired:?}");
}

#[test]
fn watch_resumes_after_the_last_whole_event_until_the_history_has_expired() {
    let launch = Launch::private();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let mut watch = launch.binary();
    watch.args(["watch", "c", "--since", "1", "--json", "--url", &url]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let watch = watch.spawn().unwrap();
    let commit = |version: u64| json!({"version": version, "time": "2026-01-01T00:00:00.000Z", "changes": []});
    let event = |version: u64| format!("id: {version}\ndata: {}\n", commit(version));
    for (resumed_after, status, body) in [
        (1, 200, format!("{}\n: alive\n\n{}", event(2), event(3))),
        (2, 502, "no server behind this proxy".into()),
        (2, 503, json!({"code": "unavailable", "retryable": true}).to_string()),
        (2, 200, format!("{}\n", event(3))),
        (3, 410, json!({"code": "history-expired", "retryable": false}).to_string()),
    ] {
        let mut stream = listener.accept().unwrap().0;
        let head: Vec<_> =
            BufReader::new(&stream).lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
        assert!(head.contains(&format!("last-event-id: {resumed_after}")), "{head:?}");
        write!(stream, "HTTP/1.1 {status} Status\r\nConnection: close\r\n\r\n{body}").unwrap();
    }
    let ran = Ran::from(watch.wait_with_output().unwrap());
    assert!(ran.code == 1 && ran.err.contains("history-expired"), "{ran:?}");
    assert_eq!(ran.out, format!("{}\n{}\n", commit(2), commit(3)));
}

#[test]
fn the_search_index_is_right_after_restarts_a_cut_commit_and_an_expired_history() {
    let server = Server::start();
    let c = server.named("c");
    let search = |word: &str| {
        let mut python = Command::new("python3");
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/search.py"));
        python.arg(format!("http://127.0.0.1:{}/v1/collections/c", server.port()));
        Ran::from(python.arg(server.launch.scratch().join("index.db")).arg(word).output().unwrap()).ok()
    };
    c.put("a.xml", "<a><b>oak</b><b>desk</b></a>").ok();
    c.put("dir/b ü.xml", "<b>oak chair</b>").ok();
    assert_eq!(search("oak"), "a.xml\ndir/b ü.xml\n");
    c.update("replace value of node /a/b[1] with 'pine'").ok();
    c.delete("dir/b ü.xml").ok();
    assert_eq!([search("oak"), search("pine")], ["", "a.xml\n"]);

    let txn = c.begin(json!({}));
    txn.update("for $n in 1 to 2000 return insert node <b>many</b> into /a").ok();
    txn.put("z.xml", "<z>last</z>").ok();
    txn.commit().ok();
    assert_eq!(c.param("since", 4).send("GET", "/changes", "").json()["commits"][0]["truncated"], true);
    assert_eq!(search("many OR last"), "a.xml\nz.xml\n");

    c.delete("z.xml").ok();
    let version = c.put("new.xml", "<n>last</n>").json()["version"].take();
    c.param("before", version).send("DELETE", "/changes", "").ok();
    assert_eq!(search("last"), "new.xml\n");
}

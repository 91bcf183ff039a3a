//! The commands that talk to a server, and backup and restore.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener};
use std::path::Path;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Database, Launch, Ran, Raw, Server, xmltm};

fn write(folder: &Path, name: &str, content: impl AsRef<[u8]>) {
    fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    fs::write(folder.join(name), content).unwrap();
}

fn names(server: &Server, collection: &str) -> Vec<String> {
    let listed = server.named(collection).send("GET", "/documents", "").json();
    listed["documents"].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap().into()).collect()
}

#[test]
fn import_reports_a_bad_file_and_takes_the_rest() {
    let server = Server::start();
    let folder = server.launch.scratch().join("in");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(b"<packed/>").unwrap();
    write(&folder, "packed.xml.gz", packed.finish().unwrap());
    for (name, content) in [
        ("a b.xml", "<a/>"),
        ("deep/ü.dita", "\u{feff}\n<topic/>"),
        ("bad.xml", "<a>\n</b>"),
        ("notes.txt", "no"),
        (".git/x.xml", "<x/>"),
    ] {
        write(&folder, name, content);
    }
    let ran = xmltm(&server, &["import", "all", "in", "missing.xml"], "");
    assert_eq!(
        (ran.code, names(&server, "all")),
        (1, ["a b.xml", "deep/ü.dita", "packed.xml"].map(String::from).into())
    );
    assert!(ran.err.contains("in/bad.xml:2:") && ran.err.contains("missing.xml: there is no such file"), "{}", ran.err);
    assert!(ran.out.starts_with("imported 3") && ran.out.contains("failed 2, skipped 1"), "{}", ran.out);

    let ran = xmltm(&server, &["import", "some", "./in/**/*.dita", "in/a b.xml", "--prefix", "p/", "--json"], "");
    assert_eq!((ran.code, names(&server, "some")), (0, ["p/a b.xml", "p/deep/ü.dita"].map(String::from).into()));
    assert_eq!(
        serde_json::from_str::<Value>(&ran.out).unwrap(),
        json!({"imported": 2, "bytes": 16, "skipped": 0, "failed": []})
    );
}

#[test]
fn export_writes_committed_bytes_and_stays_in_its_folder() {
    let server = Server::start();
    let c = server.named("c");
    c.put("dir/a.xml", "<a  k='1'/>\r\n").ok();
    c.send("PUT", "/documents/..%2F..%2Fescape.xml", "<e/>").ok();
    c.begin(json!({})).update("delete node //@k").ok();
    let ran = xmltm(&server, &["export", "c", "out"], "");
    assert!(ran.code == 0 && ran.out.starts_with("exported 2"), "{}{}", ran.out, ran.err);
    let read = |name| fs::read_to_string(server.launch.scratch().join("out").join(name)).unwrap();
    assert_eq!([read("dir/a.xml"), read("%2E%2E/%2E%2E/escape.xml")], ["<a  k='1'/>\r\n", "<e/>"]);
    assert!(xmltm(&server, &["export", "c", "out"], "").err.contains("not empty"));
}

#[test]
fn a_name_that_a_url_would_resolve_is_never_sent() {
    let server = Server::start();
    server.named("c").put("a.xml", "<a/>").ok();
    Raw::to(&server).send("PUT /v1/collections/c/documents/%2E%2E", "<up/>").reply().ok();
    let ran = xmltm(&server, &["export", "c", "out", "--json"], "");
    let summary: Value = serde_json::from_str(&ran.out).unwrap();
    assert_eq!((ran.code, &summary["exported"], &summary["failed"]), (1, &json!(1), &json!([".."])));
    let ran = xmltm(&server, &["query", ".", "1"], "");
    assert!(ran.code == 1 && ran.err.contains("cannot be part of a URL"), "{}", ran.err);
}

#[test]
fn a_command_ignores_proxy_variables_and_redirects_and_knows_an_unanswered_request() {
    let launch = Launch::private();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let redirect = format!("HTTP/1.1 307 Temporary Redirect\r\nLocation: {url}/other\r\nContent-Length: 0\r\n\r\n");
    for (answer, error) in [(redirect.as_str(), "answered 307"), ("", "outcome-unknown")] {
        let mut command = launch.binary();
        command.args(["update", "c", "()", "--url", &url]).stderr(Stdio::piped());
        let child = command.env("http_proxy", &url).env("no_proxy", "").env("NO_PROXY", "").spawn().unwrap();
        let (mut stream, mut request) = (listener.accept().unwrap().0, Vec::new());
        BufReader::new(&stream).read_until(b'}', &mut request).unwrap();
        // A request to a proxy would name the whole URL.
        assert!(request.starts_with(b"POST /v1/collections/c/update"));
        stream.write_all(answer.as_bytes()).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        let ran = Ran::from(child.wait_with_output().unwrap());
        assert!(ran.code == 1 && ran.err.contains(error), "{}", ran.err);
    }
}

#[test]
fn query_and_update_print_results_and_exit_with_the_kind_of_failure() {
    let mut server = Server::start();
    let c = server.named("c");
    c.put("a.xml", "<a xmlns='urn:a'><b>1</b><b>2</b></a>").ok();
    assert_eq!(xmltm(&server, &["query", "c", "//p:b[. = $n]/text()", "-n", "p=urn:a", "--var", "n=2"], "").out, "2\n");
    assert!(xmltm(&server, &["query", "c", "//b"], "").err.contains("urn:a"));
    assert_eq!(xmltm(&server, &["update", "c"], "delete node //*:b[1]").out, "1 change, version 2\n");
    let answer: Value = serde_json::from_str(&xmltm(&server, &["query", "c", "count(//*)", "--json"], "").out).unwrap();
    assert_eq!(answer["items"][0]["value"], 2);

    let syntax = xmltm(&server, &["query", "c", "//a[]"], "");
    assert!(
        syntax.code == 1 && syntax.err.contains("//a[]\n     |     ^") && syntax.err.contains("XPST0003"),
        "{}",
        syntax.err
    );
    c.begin(json!({})).query("/*").ok();
    let blocked = xmltm(&server, &["update", "c", "delete node //*:b", "--lock-timeout-ms", "0", "--json"], "");
    assert!(blocked.code == 3 && blocked.err.contains("\"code\":\"lock-timeout\""), "{}", blocked.err);
    assert_eq!(xmltm(&server, &["query"], "").code, 2);
    assert!(xmltm(&server, &["completions", "bash"], "").out.contains("import"));
    let checked = Ran::from(server.launch.command("check").arg("--json").output().unwrap());
    assert_eq!(checked.out, "{\"collections\":[{\"name\":\"c\",\"problems\":[]}]}\n");
    server.terminate();
    assert_eq!(xmltm(&server, &["query", "c", "1"], "").code, 3);
}

#[test]
fn a_shell_script_runs_transactions_and_stops_at_an_error() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", "<a/>").ok();
    let script = "begin\ninsert node <b/> \\\n into /a\ncount(//b)\ncommit\nbegin repeatable\ndelete node //b\nrollback\n\
                  begin\ndelete node //b\n1 +\ncommit\n";
    let ran = xmltm(&server, &["shell", "c"], script);
    assert_eq!(
        (ran.code, ran.out.as_str()),
        (1, "1 change\n1\ncommitted, version 2\n1 change\nrolled back\n1 change\n")
    );
    assert_eq!(c.get("a.xml").text(), "<a><b/></a>");
    assert_eq!(c.send("GET", "/transactions", "").json(), json!({"transactions": []}));
}

#[test]
fn a_script_means_the_same_however_it_is_spelt_and_saved() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", "<a><b/></a>").ok();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for script in [
        "BEGIN\ndelete node //b\nROLLBACK".into(),
        "\u{feff}Begin;\r\ndelete node \\\r\n//b;\r\n\r\nrollback work;\r\nQUIT\r\ndelete node //b\r\n".into(),
        "-- a trial\nSTART TRANSACTION ISOLATION LEVEL READ COMMITTED;\ndelete node //b\nABORT;\n".into(),
        utf16("\u{feff}begin transaction\r\ndelete node //b\r\nrollback\r\n"),
    ] {
        let ran = xmltm(&server, &["shell", "c"], &script);
        assert_eq!((ran.code, ran.out.as_str()), (0, "1 change\nrolled back\n"), "{}", ran.err);
    }
    for (script, complaint) in [
        ("begn\ndelete node //b\nrollback\n", "\"begn\" is no command"),
        ("begin; delete node //b\nrollback\n", "a line of its own"),
        ("begin\ndelete node //b; commit\n", "XPST0003"),
        ("begin\ndelete node //b\ncommit and chain\n", "no command"),
        ("begin\ndelete node //b\nrolback;\ncommit\n", "\"rolback\" is no command"),
        ("BEGIN READ ONLY\ndelete node //b\nEND\n", "read-only"),
        ("delete node //b \\\n", "was not run"),
    ] {
        let ran = xmltm(&server, &["shell", "c"], script);
        assert!(ran.code == 1 && ran.err.contains(complaint), "{script:?}: {}", ran.err);
    }
    assert_eq!(c.get("a.xml").text(), "<a><b/></a>");
    let ran = xmltm(&server, &["shell", "c"], "a\nb\nBEGIN\nrename node /a as 'new'\nnew\nEND\n");
    assert_eq!(ran.out, "<a><b/></a>\n1 change\n<new><b/></new>\ncommitted, version 2\n", "{}", ran.err);
}

#[test]
fn an_unknown_flag_is_no_expression_but_a_negation_is() {
    let server = Server::start();
    server.named("c").put("a.xml", "<a>2</a>").ok();
    for arguments in [&["--jsn"][..], &["-j"], &["--limt=1"], &["--jsn", "-1"], &["-1", "--jsn"], &["1", "-x"]] {
        for command in ["query", "update"] {
            let ran = xmltm(&server, &[&[command, "c"], arguments].concat(), "");
            assert_eq!((ran.code, ran.out.as_str()), (2, ""), "{arguments:?}");
        }
    }
    let text: Vec<u8> = "\u{feff}-/a\r\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
    write(server.launch.scratch(), "q.xq", text);
    for arguments in [&["-2"][..], &["-sum(/a)", "-d", "a.xml"], &["-/a"], &["-a * 1"], &["--", "-a"], &["-fq.xq"]] {
        let ran = xmltm(&server, &[&["query", "c"], arguments].concat(), "");
        assert_eq!(ran.out, "-2\n", "{arguments:?}: {}", ran.err);
    }
}

#[test]
fn hints_are_shown_without_asking_twice() {
    let server = Server::start();
    server.named("c").put("a.xml", "<r xmlns='urn:é'><c/></r>").ok();
    let ran = xmltm(&server, &["query", "c", "//c"], "");
    assert!(ran.out.is_empty() && ran.err.starts_with("hint: ") && ran.err.contains("urn:é"), "{}", ran.err);
    assert_eq!(server.metric(r#"requests_total{method="POST",resource="query",status="200"}"#), 1.0);
    let ran = xmltm(&server, &["update", "c", "delete nodes //c"], "");
    assert!(ran.out == "0 changes, version 1\n" && ran.err.contains("urn:é"), "{}", ran.err);
    assert!(xmltm(&server, &["shell", "c"], "delete /*:r/*:c\n").err.contains("delete nodes PATH"));
}

#[test]
fn expressions_take_a_language_and_json_and_an_update_prints_its_items() {
    let server = Server::start();
    let c = server.named("c");
    c.put("a.xml", "<r>\n  <a d='2025-01-01'/>\n</r>").ok();
    let recent = "count(//a[@d > '2024-01-01'])";
    assert_eq!(xmltm(&server, &["query", "c", recent, "--language", "xquery-3.1"], "").out, "1\n");
    assert_eq!(xmltm(&server, &["shell", "c", "--language", "xquery-3.1"], recent).out, "1\n");
    let ran = xmltm(&server, &["query", "c", recent], "");
    assert!(ran.out == "0\n" && ran.err.starts_with("hint: "), "{}", ran.err);

    let big = "123456789012345678901234567890";
    let saved: Vec<u8> = format!("{{\"id\": {big}}}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    write(server.launch.scratch(), "order.json", saved);
    let update = "insert node <b>{$order?id}</b> after //a, update:output(($order, $list, 'a \"b\"'))";
    let variables = ["--var-json", "order=@order.json", "--var-json", "list=[1, null]"];
    let ran = xmltm(&server, &[&["update", "c", "--indent", update, "--return-ids"], &variables[..]].concat(), "");
    let id = c.query("//b").json()["items"][0]["id"].take();
    let printed = format!("{{\"id\":{big}}}\n1\na \"b\"\ninserted {}\n1 change, version 2\n", id.as_str().unwrap());
    assert_eq!(ran.out, printed, "{}", ran.err);
    assert_eq!(c.get("a.xml").text(), format!("<r>\n  <a d='2025-01-01'/>\n  <b>{big}</b>\n</r>"));
    let ran = xmltm(&server, &["shell", "c", "--indent", "--json"], format!("delete node //b, update:output({big})"));
    assert!(ran.out.contains(&format!("\"value\":{big}")), "{}", ran.out);
    assert_eq!(c.get("a.xml").text(), "<r>\n  <a d='2025-01-01'/>\n</r>");

    assert!(xmltm(&server, &["query", "c", "$a", "--var", "a=1", "--var-json", "a=2"], "").err.contains("twice"));
    assert!(xmltm(&server, &["query", "c", "$a", "--var-json", "a=word"], "").err.contains("no JSON"));
}

#[test]
fn the_examples_in_the_shells_help_run() {
    let server = Server::start();
    server.named("c").put("shop.xml", include_str!("../../examples/shop.xml")).ok();
    assert!(xmltm(&server, &["shell", "c"], "begin\nhelp").out.contains("--language xquery-3.1"));
    let shell = ["shell", "c", "--language", "xquery-3.1"];
    let help = xmltm(&server, &shell, "help").out;
    assert!(!help.contains("--language"), "{help}");
    let examples: Vec<&str> = help.lines().filter(|line| line.starts_with("  ")).collect();
    let ran = xmltm(&server, &shell, examples.join("\n"));
    assert!(ran.out.contains("\"count\":1") && ran.out.ends_with("2\n1 change, version 2\n"), "{}{}", ran.out, ran.err);
}

#[test]
fn modules_are_kept_from_files_and_a_query_prints_the_output_that_it_declares() {
    let server = Server::start();
    server.named("c").put("shop.xml", include_str!("../../examples/shop.xml")).ok();
    let [module, report] =
        ["shop.xqm", "report.xq"].map(|file| format!("{}/examples/{file}", env!("CARGO_MANIFEST_DIR")));
    assert_eq!(xmltm(&server, &["module", "put", "c", &module], "").out, "shop.xqm\turn:example:shop\n");
    assert_eq!(xmltm(&server, &["module", "list", "c"], "").out, "shop.xqm\turn:example:shop\n");
    assert_eq!(xmltm(&server, &["module", "get", "c", "shop.xqm"], "").out, include_str!("../../examples/shop.xqm"));
    let ran = xmltm(&server, &["query", "c", "--file", &report], "");
    let expected = json!([
        {"range": "cheap", "items": ["Desk lamp"], "worth": "73.50"},
        {"range": "dear", "items": ["Oak desk & chair"], "worth": "310.00"},
    ]);
    assert_eq!(serde_json::from_str::<Value>(&ran.out).ok(), Some(expected), "{}{}", ran.out, ran.err);

    write(server.launch.scratch(), "bad.xqm", "module namespace m = 'urn:m';\ndeclare variable $m:v := ;");
    let ran = xmltm(&server, &["module", "put", "c", "bad.xqm", "--name", "lib/bad"], "");
    assert!(ran.code == 1 && ran.err.contains("   2 | declare variable"), "{}", ran.err);
    assert_eq!([(); 2].map(|()| xmltm(&server, &["module", "delete", "c", "shop.xqm"], "").code), [0, 1]);
    assert_eq!(xmltm(&server, &["module", "list", "c", "--json"], "").out, "{\"modules\":[]}\n");
}

#[test]
fn a_backup_under_open_transactions_restores_to_the_committed_state() {
    let shared = Server::with(&[]);
    let private = Launch::private().start();
    let elsewhere = Database::own();
    for (server, mut target) in [(shared, Launch::private()), (private, Launch::on(&elsewhere))] {
        let c = server.named("c");
        c.put("a.xml", "<a><b>1</b><c>1</c></a>").ok();
        c.begin(json!({})).update("replace value of node //b with 'open'").ok();
        c.update("replace value of node //c with 2").ok();
        c.send("PUT", "/modules/m", "module namespace m = 'urn:m'; declare variable $m:v := 'kept';").ok();
        let file = server.launch.scratch().join("backup.dump");
        let run = |launch: &Launch, command| Ran::from(launch.command(command).arg(&file).output().unwrap());
        let saved = run(&server.launch, "backup");
        assert_eq!(saved.code, 0, "{}", saved.err);
        assert!(run(&server.launch, "backup").err.contains("exists already"));

        target.schema = server.launch.schema.clone();
        let restored = run(&target, "restore");
        assert_eq!(restored.code, 0, "{}", restored.err);
        assert!(run(&target, "restore").err.contains("nothing was restored"));
        drop(server);
        let target = target.start();
        let read = crate::support::wait_for("the old owner's lease to end", || {
            Some(target.named("c").get("a.xml")).filter(|it| it.status != 503)
        });
        assert_eq!(read.text(), "<a><b>1</b><c>2</c></a>");
        assert_eq!(target.named("c").query("import module namespace m = 'urn:m'; $m:v").values(), ["kept"]);
        target.assert_sound();
    }
}

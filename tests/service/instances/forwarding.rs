use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::sync::Barrier;
use std::thread;

use serde_json::json;

use super::{INCREMENT, beside, count, counting, owner, url};
use crate::support::{Database, Launch, Raw, Scratch, Server, certify, wait_until};

#[test]
fn any_instance_answers_any_request() {
    let first = Server::start();
    let second = beside(&first).start();
    let (here, there) = (first.named("shop é"), second.named("shop é"));
    let stored = here.put("a/b c.xml", "<n>0</n>").ok();
    let (tag, epoch) = (stored.header("etag").unwrap(), first.sql("SELECT epoch FROM leases"));

    let read = there.get("a/b c.xml").ok();
    assert_eq!((read.text(), read.header("etag"), read.header("content-length")), ("<n>0</n>", Some(tag), Some("8")));
    assert_eq!(there.send("HEAD", "/documents/a/b%20c.xml", "").header("content-length"), Some("8"));
    assert_eq!(there.header("If-None-Match", tag).get("a/b c.xml").status, 304);
    assert_eq!(there.header("If-Match", "\"other\"").put("a/b c.xml", "<x/>").status, 412);
    assert_eq!(there.query("1 +").json(), here.query("1 +").json());
    let keyed = [&there, &here].map(|client| client.header("Idempotency-Key", "k").update(INCREMENT).ok().json());
    assert_eq!(keyed[0], keyed[1]);

    let begun = there.begin(json!({}));
    here.param("txn", begun.id()).update(INCREMENT).ok();
    assert_eq!((count(&begun), count(&there)), ("2".into(), "1".into()));
    begun.commit().ok();
    assert_eq!(count(&here), "2");
    assert_eq!((owner(&first), first.sql("SELECT epoch FROM leases")), (url(&first), epoch));

    assert_eq!(there.send("DELETE", "", "").status, 204);
    assert_eq!((here.query("1").status, there.query("1").status), (404, 404));
    there.put("new", "<n>7</n>").ok();
    assert_eq!((count(&here), owner(&first)), ("7".into(), url(&second)));
}

#[test]
fn a_target_reaches_the_owner_as_it_was_sent() {
    let first = Server::start();
    let second = beside(&first).start();
    first.named("c").put("b", "<b/>").ok();
    Raw::to(&second).send("PUT /v1/collections/c/documents/a/../b", "<dots/>").reply().ok();
    assert_eq!(first.named("c").send("GET", "/documents/a%2F..%2Fb", "").text(), "<dots/>");
    assert_eq!(first.named("c").get("b").text(), "<b/>");
}

#[test]
fn large_bodies_pass_both_ways_and_so_does_an_early_refusal() {
    let first = Server::with(&["--max-document-mb", "4"]);
    let second = beside(&first).start();
    counting(&first);
    let document = |paragraphs| format!("<a>{}</a>", format!("<p>{}</p>", "é".repeat(500)).repeat(paragraphs));
    second.named("c").put("large", document(3000)).ok();
    assert!(second.named("c").get("large").ok().text() == document(3000));
    second.named("c").put("larger", document(9000)).refused(413, "limit-exceeded", "max_document_mb");
}

#[test]
fn instances_that_make_a_collection_together_agree_on_its_owner() {
    let first = Server::start();
    let (second, start) = (beside(&first).start(), Barrier::new(4));
    for name in ["a", "b", "c", "d", "e"] {
        thread::scope(|scope| {
            for (number, server) in [&first, &second, &first, &second].into_iter().enumerate() {
                let (collection, start) = (server.named(name), &start);
                scope.spawn(move || {
                    start.wait();
                    collection.put(&number.to_string(), "<d/>").ok()
                });
            }
        });
        assert_eq!(second.named(name).query("count(/d)").values(), ["4"]);
    }
}

#[test]
fn a_hang_up_is_passed_on() {
    let first = Server::start();
    let second = beside(&first).start();
    let collection = counting(&first);
    let holder = collection.begin(json!({}));
    holder.update(INCREMENT).ok();
    let is_waiting = || collection.send("GET", "/locks", "").text().contains(r#""granted":false"#);
    let mut client = Raw::to(&second);
    client.send("POST /v1/collections/c/update?lock_timeout_ms=3600000", INCREMENT);
    wait_until("the request to wait", is_waiting);
    drop(client);
    wait_until("the request to go", || !is_waiting());
    holder.commit().ok();
    assert_eq!(count(&collection), "1");
}

/// An owner whose address leads to the test, and another instance.
fn impersonated() -> (TcpListener, Server, Server) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let first = Server::with(&["--advertise-url", &format!("http://{}", listener.local_addr().unwrap())]);
    counting(&first);
    let second = beside(&first).start();
    (listener, first, second)
}

fn accept(listener: &TcpListener) -> Raw {
    Raw(BufReader::new(listener.accept().unwrap().0))
}

/// Reads lines up to one that has these words.
fn read_up_to(connection: &mut Raw, words: &str) -> String {
    let mut text = String::new();
    while !text.contains(words) {
        assert!(connection.0.read_line(&mut text).unwrap() > 0, "no {words:?} in {text:?}");
    }
    text
}

#[test]
fn bodies_stream_and_headers_stay_as_they_are() {
    let (listener, _first, second) = impersonated();
    let mut client = Raw::to(&second);
    client.say(
        "PUT /v1/collections/c/documents/a%2Fb?x=%20 HTTP/1.1\r\nHost: localhost:1\r\nAuthorization: Basic abc\r\n\
         X-Twice: 1\r\nX-Twice: 2\r\nConnection: X-Hop\r\nX-Hop: 1\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nbegin\r\n",
    );
    let mut owner = accept(&listener);
    let got = read_up_to(&mut owner, "begin");
    assert!(got.starts_with("PUT /v1/collections/c/documents/a%2Fb?x=%20 ") && !got.contains("x-hop"), "{got}");
    for header in ["host: localhost:1", "authorization: Basic abc", "x-twice: 1\r\nx-twice: 2", "xmltm-forwarded: "] {
        assert!(got.contains(header), "{got}");
    }
    client.say("3\r\nend\r\n0\r\n\r\n");
    read_up_to(&mut owner, "end\r\n0\r\n\r\n");

    owner.say("HTTP/1.1 200 OK\r\nX-Own: yes\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n");
    assert!(read_up_to(&mut client, "first").contains("x-own: yes"));
    // An answer that breaks off must not look whole.
    drop(owner);
    let mut rest = String::new();
    client.0.read_to_string(&mut rest).ok();
    assert_eq!(rest, "");
}

#[test]
fn losing_the_owner_leaves_a_write_unknown_and_a_read_is_sent_again() {
    let (listener, _first, second) = impersonated();
    let mut client = Raw::to(&second);
    client.send("POST /v1/collections/c/update", "one\n");
    read_up_to(&mut accept(&listener), "one\n");
    client.reply().refused(503, "outcome-unknown", "Idempotency-Key");

    client.send("POST /v1/collections/c/query", "two\n");
    read_up_to(&mut accept(&listener), "two\n");
    let mut owner = accept(&listener);
    read_up_to(&mut owner, "two\n");
    owner.say("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok");
    assert_eq!(client.reply().text(), "ok");
}

#[test]
fn a_wrong_address_makes_no_loop() {
    let first = Server::start();
    let second = beside(&first).start();
    counting(&first);
    first.sql(&format!("UPDATE instances SET url = '{}'", url(&second)));
    second.named("c").update(INCREMENT).refused(503, "unavailable", "advertise_url");
    assert_eq!(count(&first.named("c")), "0");
}

#[test]
fn tokens_hosts_and_origins_hold_across_https() {
    let scratch = Scratch::new();
    let [certificate, key] = certify(scratch.path(), "instances");
    let guards = ["--tokens", "w:0123456789abcdef:admin r:fedcba9876543210:read", "--allowed-hosts", "xml.example"];
    let tls = ["--tls-certificate", &certificate, "--tls-key", &key];
    let first = Launch::on(&Database::shared()).args(&guards).args(&tls).start();
    let send = |server: &Server, line: &str, token: &str| {
        let head = format!(
            "{line} HTTP/1.1\r\nHost: xml.example\r\nOrigin: https://xml.example\r\n\
             Authorization: Bearer {token}\r\nContent-Length: 4\r\n\r\n<a/>"
        );
        match server.log().contains("listening on https") {
            true => Raw::over_tls(server, &certificate).say(head).reply(),
            false => Raw::to(server).say(head).reply(),
        }
    };
    let put = "PUT /v1/collections/c/documents/a";
    assert_eq!(send(&first, put, "0123456789abcdef").status, 201);
    assert_eq!(owner(&first), format!("https://127.0.0.1:{}", first.port()));

    let with_the_same_certificate = beside(&first).args(&guards).args(&tls);
    let mut told_to_trust_it = beside(&first).args(&guards);
    told_to_trust_it.env.push(("SSL_CERT_FILE", certificate.clone()));
    for other in [with_the_same_certificate, told_to_trust_it] {
        let mut other = other.start();
        assert_eq!(send(&other, put, "0123456789abcdef").status, 200);
        assert_eq!(send(&other, put, "fedcba9876543210").status, 403);
        assert_eq!(send(&other, "POST /v1/collections/c/query", "fedcba9876543210").status, 200);
        other.launch.database = None;
    }
    send(&beside(&first).args(&guards).start(), put, "0123456789abcdef").refused(503, "unavailable", "certificate");
}

//! A client that goes away leaves no lock, no waiter and no half-done work.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use super::*;

/// A request to `shop` whose answer nobody will read.
struct Call(TcpStream);

impl Call {
    fn new(server: &Server, method: &str, path: &str, body: &str) -> Call {
        Call::partly(server, method, path, body, body.len())
    }

    fn partly(server: &Server, method: &str, path: &str, body: &str, sent: usize) -> Call {
        let mut stream = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
        let head = format!("{method} /v1/collections/shop{path} HTTP/1.1\r\nHost: localhost\r\n");
        let request = format!("{head}Content-Length: {}\r\n\r\n{}", body.len(), &body[..sent]);
        stream.write_all(request.as_bytes()).unwrap();
        Call(stream)
    }

    /// Returns once the server has noticed.
    fn hang_up(mut self) {
        self.0.shutdown(Shutdown::Write).unwrap();
        let mut answer = String::new();
        self.0.read_to_string(&mut answer).ok();
        assert!(!answer.starts_with("HTTP/1.1 2"), "{answer}");
    }
}

#[track_caller]
fn assert_nothing_is_left(server: &Server, shop: &Client) {
    wait_until("the locks to go", || locks(shop).is_empty());
    assert_eq!(shop.send("GET", "/transactions", "").json()["transactions"], json!([]));
    assert_at_rest(server);
}

#[test]
fn while_waiting() {
    let server = Server::start();
    let shop = stocked(&server);
    let (holder, other) = (begun(&shop, &add_one("a")), begun(&shop, &add_one("b")));
    let wait = "lock_timeout_ms=1000000";
    for (method, path, body) in [
        ("POST", format!("/update?{wait}"), add_one("a")),
        ("POST", format!("/update?{wait}&txn={}", other.id()), add_one("a")),
        ("PUT", format!("/documents/stock.xml?{wait}"), "<gone/>".into()),
        ("DELETE", format!("/documents/stock.xml?{wait}"), String::new()),
    ] {
        let held = locks(&shop).len();
        let call = Call::new(&server, method, &path, &body);
        wait_until("a waiter", || has_waiter(&shop));
        call.hang_up();
        wait_until("the waiter and its locks to go", || !has_waiter(&shop) && locks(&shop).len() == held);
    }
    holder.commit().ok();
    other.commit().ok();
    assert_eq!(counts(&shop), "1 1 0");
    assert_nothing_is_left(&server, &shop);
}

#[test]
fn while_uploading() {
    let server = Server::start();
    let shop = stocked(&server);
    // What has arrived would do by itself.
    Call::partly(&server, "PUT", "/documents/stock.xml", "<short/><!-- and more -->", 8).hang_up();
    Call::partly(&server, "POST", "/update", "delete node /stock/*[1]", 20).hang_up();
    assert_eq!(shop.get("stock.xml").text(), STOCK);
    assert_nothing_is_left(&server, &shop);
}

#[test]
fn while_a_large_document_is_being_stored() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let held = proxy.hold(1, is_write);
    let call = Call::new(server, "PUT", "/documents/stock.xml", &bulky(1200));
    held.wait();
    call.hang_up();
    drop(held);
    shop.update(&add_one("a")).ok();
    assert_eq!(counts(&shop), "1 0 0");
    assert_nothing_is_left(server, &shop);
    assert_eq!(number(server, "SELECT count(*) FROM images"), 1);
}

#[test]
fn while_writing_or_committing() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let transaction = shop.begin(json!({}));
    let all = ["a", "b"].map(add_one).join(", ");
    for (path, body, after) in [
        ("/update".to_owned(), all.as_str(), "1 1 0"),
        (format!("/update?txn={}", transaction.id()), &all, "1 1 0"),
        (format!("/transactions/{}/commit", transaction.id()), "", "2 2 0"),
    ] {
        let held = proxy.hold(1, is_write);
        let call = Call::new(server, "POST", &path, body);
        held.wait();
        call.hang_up();
        drop(held);
        // Writes are stored in order, so this one comes after.
        shop.put("mark.xml", "<mark/>").ok();
        assert_eq!(counts(&shop), after, "{path}");
    }
    assert_eq!(state(&shop, &transaction), "committed");
    assert_nothing_is_left(server, &shop);
}

#[test]
fn an_idle_transaction_expires_and_one_that_waits_does_not() {
    let server = Server::start();
    let shop = stocked(&server);
    let holder = begun(&shop, &add_one("a"));
    let brief = |update: &str| {
        // On a busy machine it can expire before its first request.
        wait_for("a request in time", || {
            let transaction = shop.begin(json!({"idle_timeout_ms": 300})).param("lock_timeout_ms", 1000);
            Some((transaction.update(update), transaction)).filter(|(it, _)| !it.text().contains("idle_timeout_ms"))
        })
    };
    assert_eq!(brief(&add_one("a")).0.code(), "lock-timeout");

    let (update, idle) = brief(&add_one("b"));
    update.ok();
    // Nothing asks about the idle one, yet its lock comes free.
    shop.param("lock_timeout_ms", 100_000).update(&add_one("b")).ok();
    let refusal = idle.commit();
    assert!(refusal.code() == "transaction-ended" && refusal.text().contains("idle_timeout_ms"), "{refusal:?}");
    holder.commit().ok();
    assert_eq!(counts(&shop), "1 1 0");
    assert_nothing_is_left(&server, &shop);
}

//! Plain `into` from several transactions at once, which do not wait for each other.

use std::thread;

use serde_json::{Value, json};

use super::script::{play, play_with};
use crate::support::Server;

#[test]
fn nodes_that_a_transaction_has_inserted_and_deleted_do_not_come_back() {
    let script = "
        T1: insert nodes (<a/>, <b/>, <c/>) into /r
        T1: delete nodes (/r/b, /r/c)
        R: insert node <w/> into /r
        T2: insert node attribute z {1} into /r/k
        T1: commit
        R: /r/*/name()    ⇒ k a w";
    play_with(json!({"fragment_nodes": 256}), "<r><k/></r>", &[script]);
    play("<r><k/></r>", &[script]);
}

#[test]
fn four_clients_append_batches_and_every_element_stays() {
    let server = Server::with(&["--request-threads", "3"]);
    let log = server.collection(json!({"fragment_nodes": 16}));
    log.put("log.xml", "<log/>").ok();
    thread::scope(|scope| {
        for client in 0..4 {
            let log = &log;
            scope.spawn(move || {
                for first in (0..40).map(|batch| 200 * client + 5 * batch) {
                    let entries = format!("for $n in {first} to {} return <e n='{{$n}}'/>", first + 4);
                    log.param("lock_timeout_ms", 0).update(&format!("insert nodes ({entries}) into /log")).ok();
                }
            });
        }
    });
    let stored = log.get("log.xml").ok();
    let document = roxmltree::Document::parse(stored.text()).unwrap();
    let entries = document.root_element().children();
    let mut numbers: Vec<u32> = entries.map(|entry| entry.attribute("n").unwrap().parse().unwrap()).collect();
    assert!(numbers.chunks(5).all(|batch| batch[0] % 5 == 0 && batch[4] == batch[0] + 4), "{numbers:?}");
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..800));

    let found = log.query("/log/e").json();
    let steps = found["items"].as_array().unwrap().iter().map(|item| json!({"node": item["id"], "op": "get"}));
    log.json("POST", "/nodes", &json!({"steps": Value::from_iter(steps)})).ok();
    server.assert_sound();
}

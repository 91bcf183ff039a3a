//! A real server as the system under test.

use std::cell::RefCell;

use serde_json::json;

use crate::grammar::{DOCUMENTS, Grammar, Request, patch_text};
use crate::history::{ALONE, Documents, History, Step, System, canonical, seeds};
use crate::model::{self, FAILED, shown};
use crate::support::{Client, Server};

struct Served<'a> {
    server: &'a mut Server,
    collection: Client,
    open: [Option<Client>; ALONE],
    version: u64,
}

impl System for Served<'_> {
    fn send(&mut self, transaction: usize, request: &Request) -> Option<String> {
        let client = match self.open.get_mut(transaction) {
            Some(open) => open.get_or_insert_with(|| self.collection.begin(json!({"idle_timeout_ms": 600_000}))),
            None => &self.collection,
        };
        let client = client.param("lock_timeout_ms", 0);
        let reply = match request {
            Request::Query(text) => client.query(text),
            Request::Update(text) => client.update(text),
            Request::Patch(name, operations) => client.header("Content-Type", "application/xml-patch+xml").send(
                "PATCH",
                &format!("/documents/{name}"),
                patch_text(operations),
            ),
            Request::Put(name, xml) => client.put(name, xml),
            Request::Get(name) => client.get(name),
            Request::Delete(name) => client.delete(name),
        };
        Some(match (reply.status, request) {
            (409, _) if reply.code() == "lock-timeout" => return None,
            (404 | 422, _) => FAILED.into(),
            (300.., _) => panic!("{request:?}: {reply:?}"),
            (_, Request::Query(_)) => shown(&reply.values()),
            (_, Request::Get(_)) => canonical(reply.text()),
            (status, Request::Put(..)) => format!("done {}", status == 200),
            _ => "done".into(),
        })
    }

    fn end(&mut self, transaction: usize, commits: bool) {
        match self.open[transaction].take() {
            Some(open) if commits => {
                let version = open.commit().ok().json()["version"].as_u64().unwrap();
                assert!(std::mem::replace(&mut self.version, version) <= version, "versions follow the commit order");
            }
            Some(open) => drop(open.rollback().ok()),
            None => {}
        }
    }

    fn crash(&mut self) {
        self.server.restart();
        for open in self.open.iter_mut().filter_map(Option::take) {
            assert!(matches!(open.commit().status, 404 | 409), "what was open at a crash cannot commit");
        }
    }

    fn committed(&mut self) -> Documents {
        let replies = DOCUMENTS.into_iter().map(|name| (name, self.collection.get(name)));
        replies.filter(|(_, reply)| reply.status != 404).map(|(name, reply)| (name, reply.ok().text().into())).collect()
    }
}

#[test]
fn histories_with_crashes_agree_with_whole_documents() {
    let server = RefCell::new(Server::start());
    let check = |history: &History| {
        let History { fragment_nodes, locking, lock_depth, .. } = history;
        let server = &mut *server.borrow_mut();
        let collection =
            server.collection(json!({"fragment_nodes": fragment_nodes, "locking": locking, "lock_depth": lock_depth}));
        history.documents.iter().for_each(|(name, xml)| drop(collection.put(name, xml).ok()));
        history.check(&mut Served { server, collection, open: Default::default(), version: 0 }, model::answer)
    };
    let (seeds, mut overlaps) = (seeds(0..12), 0);
    for seed in seeds.clone() {
        let mut history = History::random(Grammar::new(seed, false), 80);
        history.steps.insert(fastrand::Rng::with_seed(seed).usize(10..70), Step::Crash);
        overlaps += check(&history).unwrap_or_else(|fault| history.report(seed, check, fault));
    }
    assert!(overlaps >= seeds.count(), "the locks let too little run together to show anything");
    server.borrow().assert_sound();
}

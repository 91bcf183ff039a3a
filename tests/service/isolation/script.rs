//! Scripts of named transactions and their steps.
//!
//! ```text
//! T1: replace value of node /a with 2
//! T2?for_update=true: string(/a)       ⇒ waits, 2
//! T1: commit
//! R: string(/a)                        ⇒ 2
//! ```
//!
//! A name with `T` is a transaction, which begins where it is first named. Any other sends requests on their own. A
//! step is `commit`, `rollback`, an expression, a method with a document's name and a body, or `NODE` with a path to a
//! committed node and perhaps an edge. After `⇒` stands its answer: values, an error's code, or by default `ok`.
//! Answers with `|` between them belong to the four isolation levels.
//!
//! The next line runs once every request under way shows as waiting in the lock table. The steps of a transaction that
//! waits are held back until it goes on.

use std::collections::{BTreeMap, BTreeSet};
use std::thread::{self, JoinHandle};

use serde_json::{Value, json};

use crate::support::{Client, Server, wait_until};

pub const LEVELS: [&str; 4] = ["serializable", "repeatable", "committed", "uncommitted"];

/// Marks an answer that no serial order could give.
const ANOMALY: char = '!';

struct Step<'a> {
    name: &'a str,
    parameter: Option<(&'a str, &'a str)>,
    action: &'a str,
    expected: &'a str,
    waited: bool,
    running: Option<JoinHandle<(String, String)>>,
    /// The answer, and an error's detail.
    done: Option<(String, String)>,
}

impl<'a> Step<'a> {
    fn parse(line: &'a str, level: usize) -> Step<'a> {
        let (step, answers) = line.split_once('⇒').unwrap_or((line, "ok"));
        let (who, action) = step.trim().split_once(": ").expect(line);
        let (name, parameter) = who.split_once('?').map_or((who, None), |(name, rest)| (name, rest.split_once('=')));
        let answers: Vec<&str> = answers.split('|').map(str::trim).collect();
        let expected = answers[if answers.len() == 1 { 0 } else { level }];
        Step { name, parameter, action, expected, waited: false, running: None, done: None }
    }
}

fn perform(collection: &Client, client: &Client, action: &str) -> (String, String) {
    let reply = match action.splitn(3, ' ').collect::<Vec<_>>()[..] {
        ["commit"] => client.commit(),
        ["rollback"] => client.rollback(),
        ["PUT", name, xml] => client.put(name, xml),
        ["NODE", path, ref edge @ ..] => {
            let found = collection.query(path).ok().json();
            let node = found["items"][0]["id"].as_str().expect(action);
            client.send("GET", &[&["/nodes", node], edge].concat().join("/"), "")
        }
        ["DELETE", name] => client.delete(name),
        ["PATCH", name, operations] => client.header("Content-Type", "application/xml-patch+xml").send(
            "PATCH",
            &format!("/documents/{name}"),
            format!("<diff>{operations}</diff>"),
        ),
        _ if query::compile(action, &Default::default()).expect(action).is_updating() => client.update(action),
        _ => client.query(action),
    };
    let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let answer = match (&body["items"], body["changes"].as_u64()) {
        _ if reply.status >= 300 => reply.code(),
        (Value::Array(items), _) if items.is_empty() => "()".into(),
        (Value::Array(_), _) => reply.values().join(" "),
        (_, Some(0)) => "unchanged".into(),
        _ if action.starts_with("NODE") => body["node"]["name"].as_str().unwrap_or("()").into(),
        _ => "ok".into(),
    };
    (answer, body["detail"].as_str().unwrap_or_default().into())
}

pub fn locks(collection: &Client) -> Vec<Value> {
    serde_json::from_value(collection.send("GET", "/locks", "").ok().json()["locks"].take()).unwrap()
}

/// How many transactions wait for a lock.
pub fn waiting(collection: &Client) -> usize {
    let wanted = locks(collection).into_iter().filter(|lock| lock["granted"] == false);
    wanted.map(|lock| lock["transaction"].to_string()).collect::<BTreeSet<_>>().len()
}

fn settle(collection: &Client, steps: &mut [Step]) {
    wait_until("every request to be answered or to wait", || {
        for step in steps.iter_mut() {
            if let Some(finished) = step.running.take_if(|running| running.is_finished()) {
                step.done = Some(finished.join().unwrap());
            }
        }
        let running = steps.iter().filter(|step| step.running.is_some()).count();
        running == 0 || running == waiting(collection)
    });
    steps.iter_mut().for_each(|step| step.waited |= step.running.is_some());
}

pub struct Played {
    pub shows_anomaly: bool,
    /// The details of the errors, with the transactions' names in place of their ids.
    pub details: Vec<String>,
}

/// Plays a script on a new collection that holds `xml` as `d`, and checks every answer.
#[track_caller]
pub fn play_at(server: &Server, mut settings: Value, level: usize, xml: &str, script: &str) -> Played {
    if settings["fragment_nodes"].is_null() {
        settings["fragment_nodes"] = 3.into();
    }
    let collection = server.collection(settings);
    collection.put("d", xml).ok();
    let lines = script.lines().filter(|line| !line.trim().is_empty());
    let mut steps: Vec<Step> = lines.map(|line| Step::parse(line, level)).collect();
    let mut clients = BTreeMap::new();
    for reached in 0..steps.len() {
        let name = steps[reached].name;
        clients.entry(name).or_insert_with(|| match name.starts_with('T') {
            true => collection.begin(json!({"isolation": LEVELS[level], "idle_timeout_ms": 600_000})),
            false => collection.clone(),
        });
        let is_due = |steps: &[Step], at: usize| {
            let is_free = steps.iter().all(|other| other.name != steps[at].name || other.running.is_none());
            is_free && steps[at].done.is_none()
        };
        while let Some(due) = (0..=reached).find(|&at| is_due(&steps, at)) {
            let step = &mut steps[due];
            let client = clients[step.name].param("lock_timeout_ms", 100_000);
            let client = step.parameter.map_or(client.clone(), |(name, value)| client.param(name, value));
            let (outside, action) = (collection.clone(), step.action.trim().to_owned());
            step.running = Some(thread::spawn(move || perform(&outside, &client, &action)));
            settle(&collection, &mut steps);
        }
    }
    let mut wrong = String::new();
    for Step { name, action, expected, waited, done, .. } in &steps {
        let answer = done.as_ref().map_or("never answered", |done| &done.0);
        let answer = if *waited { format!("waits, {answer}") } else { answer.into() };
        if answer != expected.trim_start_matches(ANOMALY) {
            wrong += &format!("{name}: {} ⇒ {answer}, not {expected}\n", action.trim());
        }
    }
    assert!(wrong.is_empty(), "at {}:\n{wrong}in{script}", LEVELS[level]);
    clients.retain(|name, _| name.starts_with('T'));
    clients.values().for_each(|client| drop(client.rollback()));
    assert_eq!(locks(&collection), [Value::Null; 0], "locks are left after{script}");
    let named = |detail: String| clients.iter().fold(detail, |text, (name, client)| text.replace(client.id(), name));
    Played {
        shows_anomaly: steps.iter().any(|step| step.expected.starts_with(ANOMALY)),
        details: steps
            .into_iter()
            .flat_map(|step| step.done)
            .map(|done| named(done.1))
            .filter(|it| !it.is_empty())
            .collect(),
    }
}

#[track_caller]
pub fn play_at_every_level(xml: &str, scripts: &[&str]) {
    let server = Server::start();
    for (script, level) in scripts.iter().flat_map(|script| (0..LEVELS.len()).map(move |level| (script, level))) {
        play_at(&server, json!({}), level, xml, script);
    }
}

/// Plays serializable scripts, each on a collection of its own with these settings.
#[track_caller]
pub fn play_with(settings: Value, xml: &str, scripts: &[&str]) -> Vec<String> {
    let server = Server::start();
    scripts.iter().flat_map(|script| play_at(&server, settings.clone(), 0, xml, script).details).collect()
}

#[track_caller]
pub fn play(xml: &str, scripts: &[&str]) -> Vec<String> {
    play_with(json!({}), xml, scripts)
}

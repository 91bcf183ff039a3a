//! A deterministic simulator of one collection: the real transaction manager, lock table, tree and language, with a
//! database in memory and a clock that moves only when told to.
//!
//! ```text
//! seed ─► workload ─► steps ─► simulation ─► answers, commits, stored rows ─► oracle ─► model ─► naive tree
//!                       ▲                                                       │
//!                       └──────────────────── shrink ◄─────────────────── a failure
//! ```
//!
//! A step is one step of one request or of the writer, a hang-up, a tick of the clock, a failed write or a crash. So any
//! request may be overtaken between any two of its steps. A failure prints its seed and the shortest script that still
//! fails. `XMLTM_TEST_SEEDS=1000..9000` runs other seeds.

mod aim;
mod body;
mod client;
mod database;
mod description;
mod expression;
mod grammar;
mod history;
mod marks;
mod model;
mod naive;
mod oracle;
mod records;
mod regressions;
mod saving;
mod script;
mod simulation;
mod statistics;
mod work;
mod workload;

use std::ops::Range;

use crate::script::Script;
use crate::statistics::{EVENTS, EVENTS_OF_SAVING, EVENTS_OF_VALUES, Statistics};
use crate::workload::Subject;

fn given_seeds() -> Option<Range<u64>> {
    let given = std::env::var("XMLTM_TEST_SEEDS").ok()?;
    let (first, end) = given.split_once("..").expect("XMLTM_TEST_SEEDS is a range such as 0..100");
    Some(first.parse().unwrap()..end.parse().unwrap())
}

fn run_seeds(subject: Subject, usual: Range<u64>) -> Statistics {
    let mut all = Statistics::default();
    for seed in given_seeds().unwrap_or(usual) {
        match Script::generate(subject, seed) {
            (_, Ok(statistics)) => all.add(&statistics),
            (script, Err(failure)) => {
                println!("Seed {seed} fails after {} steps, and is being shrunk.", script.steps.len());
                let (script, failure) = script.shrink(failure);
                panic!("{script}{failure}\n\nReplay it with XMLTM_TEST_SEEDS={seed}..{}", seed + 1);
            }
        }
    }
    println!("{all}");
    all
}

/// Checks that the usual seeds have brought about these events.
fn assert_happened(all: &Statistics, events: &[&str]) {
    let missing = Vec::from_iter(events.iter().filter(|event| all.of(event) == 0 && given_seeds().is_none()));
    assert!(missing.is_empty(), "{missing:?} never happened, so the seeds show nothing about them");
}

#[test]
fn random_histories_agree_with_their_serial_replay() {
    assert_happened(&run_seeds(Subject::Trees, 0..150), &EVENTS);
}

#[test]
fn histories_in_both_dialects_agree_with_their_serial_replay() {
    let all = run_seeds(Subject::Values, 0..40);
    assert_happened(&all, &EVENTS_OF_VALUES);
    assert_happened(&all, &["requests beside uncommitted changes", "restarts", "waits", "rollbacks"]);
}

#[test]
fn merges_reverts_and_imports_agree_with_their_serial_replay() {
    assert_happened(&run_seeds(Subject::Saving, 0..100), &EVENTS_OF_SAVING);
}

#[test]
fn a_seed_always_gives_the_same_history_and_its_script_replays_it() {
    for (subject, seed) in
        (0..3).flat_map(|seed| [Subject::Trees, Subject::Values, Subject::Saving].map(|it| (it, seed)))
    {
        let [(first, outcome), (second, again)] = [seed; 2].map(|seed| Script::generate(subject, seed));
        assert_eq!(first.to_string(), second.to_string());
        assert_eq!([&again, &first.run()], [&outcome; 2]);
    }
}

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
mod client;
mod database;
mod grammar;
mod model;
mod naive;
mod oracle;
mod regressions;
mod script;
mod simulation;
mod statistics;
mod work;
mod workload;

use std::ops::Range;

use crate::script::Script;
use crate::statistics::Statistics;

const USUAL_SEEDS: Range<u64> = 0..300;

fn seeds() -> Range<u64> {
    let Ok(given) = std::env::var("XMLTM_TEST_SEEDS") else { return USUAL_SEEDS };
    let (first, end) = given.split_once("..").expect("XMLTM_TEST_SEEDS is a range such as 0..100");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn random_histories_agree_with_their_serial_replay() {
    let mut all = Statistics::default();
    for seed in seeds() {
        match Script::generate(seed) {
            (_, Ok(statistics)) => all.add(&statistics),
            (script, Err(failure)) => {
                println!("Seed {seed} fails after {} steps, and is being shrunk.", script.steps.len());
                let (script, failure) = script.shrink(failure);
                panic!("{script}{failure}\n\nReplay it with XMLTM_TEST_SEEDS={seed}..{}", seed + 1);
            }
        }
    }
    println!("{all}");
    if seeds() == USUAL_SEEDS {
        assert_eq!(all.missing(), [""; 0], "these never happened, so the seeds show nothing about them");
    }
}

#[test]
fn a_seed_always_gives_the_same_history_and_its_script_replays_it() {
    for seed in 0..10 {
        let [(first, outcome), (second, again)] = [seed; 2].map(Script::generate);
        assert_eq!(first.to_string(), second.to_string());
        assert_eq!([&again, &first.run()], [&outcome; 2]);
    }
}

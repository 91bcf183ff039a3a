//! The ten anomalies that Hermitage tests, each at the four levels: serializable | repeatable | committed | uncommitted.

use serde_json::json;

use super::script::{LEVELS, play_at, play_at_every_level};
use crate::support::Server;

const ROWS: &str = "<t><x>10</x><y>20</y></t>";

/// Plays a script at every level, and holds the manual's row against it.
#[track_caller]
fn anomaly(name: &str, script: &str) {
    let server = Server::start();
    let shown = (0..LEVELS.len()).map(|level| play_at(&server, json!({}), level, ROWS, script).shows_anomaly);
    let cells: Vec<&str> = shown.map(|shown| if shown { "possible" } else { "prevented" }).collect();
    let manual = include_str!("../../../docs/isolation.md");
    assert!(manual.contains(&format!("| {} |", LEVELS.map(|level| format!("`{level}`")).join(" | "))));
    let row = manual.lines().find(|line| line.starts_with(&format!("| {name} |"))).expect("a row in the manual");
    assert!(row.ends_with(&format!("| {} |", cells.join(" | "))), "{row} should say {cells:?}");
}

#[test]
fn write_cycles() {
    anomaly(
        "G0",
        "
        T1: replace value of node /t/x with 11
        T2: replace value of node /t/x with 12   ⇒ waits, ok
        T2: replace value of node /t/y with 22
        T1: replace value of node /t/y with 21
        T1: commit
        T2: commit
        R: /t/*/string()                         ⇒ 12 22",
    );
}

#[test]
fn aborted_reads() {
    anomaly(
        "G1a",
        "
        T1: replace value of node /t/x with 11
        T2: string(/t/x)   ⇒ waits, 10 | waits, 10 | waits, 10 | !11
        R: string(/t/x)    ⇒ 10
        T1: rollback
        T2: commit",
    );
}

#[test]
fn intermediate_reads() {
    anomaly(
        "G1b",
        "
        T1: replace value of node /t/x with 99
        T2: string(/t/x)   ⇒ waits, 11 | waits, 11 | waits, 11 | !99
        T1: replace value of node /t/x with 11
        T1: commit
        T2: commit",
    );
}

#[test]
fn circular_information_flow() {
    anomaly(
        "G1c",
        "
        T1: replace value of node /t/x with 11
        T2: replace value of node /t/y with 22
        T1: string(/t/y)   ⇒ waits, 20 | waits, 20 | waits, 20 | 22
        T2: string(/t/x)   ⇒ deadlock | deadlock | deadlock | !11
        T1: commit
        T2: commit         ⇒ transaction-ended | transaction-ended | transaction-ended | ok",
    );
}

#[test]
fn observed_transaction_vanishes() {
    anomaly(
        "OTV",
        "
        T1: replace value of node /t/x with 11, replace value of node /t/y with 21
        T2: replace value of node /t/x with 12   ⇒ waits, ok
        T1: commit
        T3: /t/*/string()   ⇒ waits, 12 22 | waits, 12 22 | waits, 12 22 | !12 21
        T2: replace value of node /t/y with 22
        T2: commit
        T3: commit",
    );
}

#[test]
fn predicate_many_preceders() {
    anomaly(
        "PMP",
        "
        T1: count(/t/*[. = 30])            ⇒ 0
        T2: insert node <z>30</z> into /t  ⇒ waits, ok | ok | ok | ok
        T2: commit
        T1: count(/t/*[. > 25])            ⇒ 0 | !1 | !1 | !1
        T1: commit",
    );
}

#[test]
fn lost_updates() {
    anomaly(
        "P4",
        "
        T1: string(/t/x)                         ⇒ 10
        T2: string(/t/x)                         ⇒ 10
        T1: replace value of node /t/x with 11   ⇒ waits, ok | waits, ok | ok | ok
        T2: replace value of node /t/x with 11   ⇒ deadlock | deadlock | waits, ok | waits, ok
        T1: commit
        T2: commit                               ⇒ transaction-ended | transaction-ended | !ok | !ok",
    );
}

#[test]
fn read_skew() {
    anomaly(
        "G-single",
        "
        T1: string(/t/x)                         ⇒ 10
        T2: replace value of node /t/x with 12   ⇒ waits, ok | waits, ok | ok | ok
        T2: replace value of node /t/y with 18
        T2: commit
        T1: string(/t/y)                         ⇒ 20 | 20 | !18 | !18
        T1: commit",
    );
}

#[test]
fn write_skew() {
    anomaly(
        "G2-item",
        "
        T1: /t/x + /t/y                          ⇒ 30
        T2: /t/x + /t/y                          ⇒ 30
        T1: replace value of node /t/x with 0    ⇒ waits, ok | waits, ok | ok | ok
        T2: replace value of node /t/y with 0    ⇒ deadlock | deadlock | ok | ok
        T1: commit
        T2: commit                               ⇒ transaction-ended | transaction-ended | ok | ok
        R: /t/x + /t/y                           ⇒ 20 | 20 | !0 | !0",
    );
}

#[test]
fn anti_dependency_cycles() {
    anomaly(
        "G2",
        "
        T1: count(/t/*[. > 25])                  ⇒ 0
        T2: count(/t/*[. > 25])                  ⇒ 0
        T1: insert node <z>30</z> into /t        ⇒ waits, ok | ok | ok | ok
        T2: insert node <z>40</z> into /t        ⇒ deadlock | ok | ok | ok
        T1: commit
        T2: commit                               ⇒ transaction-ended | ok | ok | ok
        R: count(/t/*[. > 25])                   ⇒ 1 | !2 | !2 | !2",
    );
}

/// What the table leaves unsaid about the weaker levels.
#[test]
fn found_nodes_stay_and_one_request_is_atomic() {
    let scripts = [
        "
        T1: count(/t/x)            ⇒ 1
        T2: delete node /t/x       ⇒ waits, ok | waits, ok | ok | ok
        T1: commit",
        "
        T1: count(/t/*[. = 10])                  ⇒ 1
        T2: replace value of node /t/x with 11   ⇒ waits, ok | waits, ok | ok | ok
        T1: commit",
        "
        T1: replace value of node /t/x with 99
        T2: replace value of node /t/y with /t/x + 1   ⇒ waits, ok
        T1: rollback
        T2: string(/t/y)                               ⇒ 11",
        "
        T1?for_update=true: string(/t/x)         ⇒ 10
        T2: replace value of node /t/x with 11   ⇒ waits, ok
        T1: commit",
    ];
    play_at_every_level(ROWS, &scripts);
}

//! What has happened in some histories.

use std::collections::BTreeMap;
use std::fmt;

/// What the usual seeds must all bring about.
pub const EVENTS: [&str; 22] = [
    "requests",
    "probes",
    "writes",
    "commits",
    "requests beside uncommitted changes",
    "restarts",
    "waits",
    "lock timeouts",
    "deadlocks",
    "queued requests refused",
    "requests in ended transactions",
    "hang-ups",
    "rollbacks",
    "batches",
    "recoveries",
    "doubtful commits that were stored",
    "doubtful commits that were lost",
    "described commits",
    "switches of the history",
    "reads of the past",
    "reads of a past that was kept during a commit",
    "transactions in the past",
];

/// What the usual seeds about values must bring about in transactions.
pub const EVENTS_OF_VALUES: [&str; 3] = ["answers with hints", "ambiguous updates", "failed casts"];

/// What the usual seeds about saving must bring about.
pub const EVENTS_OF_SAVING: [&str; 10] = [
    "merges of the present",
    "merges beside the changes of others",
    "reverts",
    "conflicts",
    "savings in transactions that have written",
    "expired bases",
    "imports",
    "imports beside clients who keep to their data",
    "overtaken transactions",
    "overtaken requests that committed",
];

fn all_events() -> impl Iterator<Item = &'static str> {
    EVENTS.into_iter().chain(EVENTS_OF_VALUES).chain(EVENTS_OF_SAVING)
}

/// How often each event has happened.
#[derive(Debug, Default, PartialEq)]
pub struct Statistics(BTreeMap<&'static str, u64>);

impl Statistics {
    pub fn count(&mut self, event: &'static str, times: impl Into<u64>) {
        assert!(all_events().any(|known| known == event));
        *self.0.entry(event).or_default() += times.into();
    }

    pub fn of(&self, event: &str) -> u64 {
        self.0.get(event).copied().unwrap_or(0)
    }

    pub fn add(&mut self, other: &Statistics) {
        other.0.iter().for_each(|(event, times)| self.count(event, *times));
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        all_events().try_for_each(|event| writeln!(f, "{:>9} {event}", self.of(event)))
    }
}

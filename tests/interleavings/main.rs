//! Random histories through HTTP and PostgreSQL, with `kill -9`, checked against the same transactions run one at a time.
//!
//! The simulator in `transactions/tests` interleaves the steps of requests, but has neither the server nor its SQL.
//! Here one thread drives all transactions and no request waits, so a seed always gives the same history. A failure
//! prints the shortest history that still shows it. `XMLTM_TEST_SEEDS=1000..9000` runs other seeds.

#[allow(dead_code, unused_imports, reason = "it is shared with the service tests, which use all of it")]
#[path = "../service/support/mod.rs"]
mod support;

#[path = "../../transactions/tests/simulator/grammar.rs"]
mod grammar;
mod history;
mod model;
mod served;

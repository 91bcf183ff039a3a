//! Random interleavings of transactions, checked against the same transactions run one at a time in commit order.
//!
//! ```text
//! seed ─► grammar ─► history ─┬─► memory   the crates alone    against  each request on a fresh copy
//!                             └─► served   HTTP and kill -9    against  model: whole documents as text
//! ```
//!
//! One thread drives all transactions and no request waits, so a seed always gives the same history. A failure prints
//! the shortest history that still shows it. `XMLTM_TEST_SEEDS=1000..9000` runs other seeds.

#[allow(dead_code, unused_imports, reason = "it is shared with the service tests, which use all of it")]
#[path = "../service/support/mod.rs"]
mod support;

mod grammar;
mod history;
mod memory;
mod model;
mod served;

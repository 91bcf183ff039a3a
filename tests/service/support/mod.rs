//! Servers, databases and clients for tests. Everything here panics rather than return an error.
//!
//! ```text
//! let mut server = Server::start();
//! let shop = server.collection(json!({"fragment_nodes": 2}));
//! shop.put("a.xml", "<a n='1'/>").ok();
//! let txn = shop.begin(json!({}));
//! txn.update("replace value of node /a/@n with 2").ok();
//! server.restart();
//! assert_eq!(shop.query("/a/@n").values(), ["1"]);
//! ```

// The tests look for PostgreSQL, and choose a user for it, just as the product does.
#[expect(dead_code, reason = "the tests need only part of it")]
#[path = "../../../xmltm/postgres/account.rs"]
mod account;
#[path = "../../../xmltm/postgres/installation.rs"]
mod installation;

mod client;
mod command;
mod database;
mod events;
mod proxy;
mod raw;
mod scratch;
mod server;
mod session;
mod tls;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use self::{
    client::{Client, Reply},
    command::{Ran, command, xmltm},
    database::{Database, Postmaster, free_port, installed_bin},
    events::{Event, Events},
    proxy::{Moment, Proxy, is_write},
    raw::Raw,
    scratch::Scratch,
    server::{Launch, Server},
    session::Session,
    tls::certify,
};

pub const HISTORY_TABLES: [&str; 6] =
    ["history", "history_steps", "history_summaries", "past_documents", "forgotten_documents", "past_paths"];

/// Bounds a wait that should end by itself. Generous, so that only a hang reaches it.
const PATIENCE: Duration = Duration::from_secs(120);

/// Waits until `probe` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A name that no other test, in this run or another, has.
pub fn unique(prefix: &str) -> String {
    format!("{prefix}{}", uuid::Uuid::new_v4().simple())
}

/// Percent-encodes all but letters, digits and `-._~/`.
pub fn encode(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte);
    text.bytes().map(|byte| if plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") }).collect()
}

//! Who may use a server: tokens, web pages, TLS.

mod deployment;
mod sites;
mod tokens;

use crate::support::{Client, Database, Launch};

/// A token's secret, in these tests.
fn secret(name: &str) -> String {
    format!("sesame-{name}-0123456789")
}

fn bearing(client: &Client, name: &str) -> Client {
    client.header("Authorization", format!("Bearer {}", secret(name)))
}

/// A server with a token of each right on `shop`, a second writer, and one token that may do everything.
fn guarded() -> Launch {
    let rights = [
        ("root", "admin"),
        ("owner", "admin=shop"),
        ("ann", "write=shop"),
        ("bob", "write=shop"),
        ("eve", "read=shop"),
    ];
    let mut launch = Launch::on(&Database::shared());
    launch.env.push(("XMLTM_TOKENS", rights.map(|(name, right)| format!("{name}:{}:{right}", secret(name))).join(" ")));
    launch
}

/// What a server that must not start says.
#[track_caller]
fn refusal(arguments: &[&str]) -> String {
    let mut server = Launch::on(&Database::shared()).args(arguments).spawn();
    assert!(!server.wait_exit().success());
    server.log()
}

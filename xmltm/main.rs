//! XMLTM: serializable transactions on XML documents over HTTP, stored in PostgreSQL.

mod allocator;
mod cli;
mod client;
mod cluster;
mod encoding;
mod error;
mod history;
mod http;
mod manager;
mod metrics;
mod node_id;
mod outbound;
mod postgres;
mod precondition;
mod relational;
mod roots;
mod scheduler;
mod server;
mod service;
mod settings;
mod shared;
mod store;
mod timestamp;
mod tls;
mod writer;

#[global_allocator]
static ALLOCATOR: allocator::Counting = allocator::Counting;

fn main() -> std::process::ExitCode {
    cli::run()
}

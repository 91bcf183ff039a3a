//! XMLTM: serializable transactions on XML documents over HTTP, stored in PostgreSQL.

mod cli;
mod error;
mod http;
mod metrics;
mod node_id;
mod postgres;
mod settings;
mod store;
mod transaction;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}

//! XMLTM: serializable transactions on XML documents over HTTP, stored in PostgreSQL.

mod cli;
mod http;
mod postgres;
mod settings;
mod store;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}

//! The `xmltm` binary, tested from outside: through HTTP, signals and SQL, on real PostgreSQL.

#[allow(dead_code, unused_imports)]
mod support;

mod documents;
mod expressions;
mod nodes;
mod recovery;
mod startup;

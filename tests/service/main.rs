//! The `xmltm` binary, tested from outside: through HTTP, signals and SQL, on real PostgreSQL.

mod support;

mod access;
mod commands;
mod database_setup;
mod documents;
mod download;
mod examples;
mod expressions;
mod instances;
mod isolation;
mod limits;
mod nodes;
mod operation;
mod recovery;
mod side_tables;
mod source;
mod startup;
mod upgrade;

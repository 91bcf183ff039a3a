//! The `xmltm` binary, tested from outside: through HTTP, signals and SQL, on real PostgreSQL.

mod support;

mod access;
mod backup;
mod batches;
mod commands;
mod database_setup;
mod database_url;
mod documents;
mod download;
mod examples;
mod expressions;
mod growth;
mod history;
mod instances;
mod isolation;
mod languages;
mod limits;
mod memory;
mod modules;
mod nodes;
mod operation;
mod recovery;
mod requests;
mod side_tables;
mod source;
mod startup;
mod updates;
mod upgrade;
